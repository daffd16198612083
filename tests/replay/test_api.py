import re
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import twin
from tests.support.replays import replay, save_frame, save_plant

DOCS = Path(__file__).parents[2] / "docs"


def test_the_documented_example_runs(tmp_path, plant_file, history_file, monkeypatch, capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(encoding="utf-8"), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(example, names)
    assert "fouling" in capsys.readouterr().out
    assert names["step"].row["cleanliness"] == pytest.approx(0.75, abs=0.05)


def test_importing_the_package_loads_no_library_and_every_name_resolves():
    check = "import sys, twin; sys.exit(any(name in sys.modules for name in ('numpy', 'polars', 'pydantic')))"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
    assert [getattr(twin, name).__name__ for name in twin.__all__] == twin.__all__


def test_a_frame_gives_the_tables_of_the_command(tmp_path, plant_file, history_file, frame):
    replay(plant_file, history_file, "--out", tmp_path / "out", "--no-report")
    replayed = twin.replay_frame(twin.load_plant(plant_file), frame)
    for name in ("results", "alerts", "cleanings"):
        table = getattr(replayed, name)
        written = pl.read_csv(tmp_path / f"out/{name}.csv", schema=table.schema)
        assert written.columns == table.columns
        assert written["time"].to_list() == table["time"].to_list()
    assert (
        replayed.results["status"].to_list()
        == pl.read_csv(tmp_path / "out/results.csv", infer_schema=False)["status"].to_list()
    )


@pytest.mark.parametrize("indexed", [False, True])
def test_pandas_goes_in_and_comes_out(plant_file, history_file, frame, indexed):
    plant, table = twin.load_plant(plant_file), pd.read_csv(history_file, nrows=300)
    if indexed:
        table = table.set_index(pd.DatetimeIndex(table.pop("time")).tz_convert("Asia/Tehran").rename(None))
    results, expected = twin.replay_frame(plant, table).results, twin.replay_frame(plant, frame[:300]).results
    assert isinstance(results, pd.DataFrame)
    assert results["cleanliness"].tolist() == expected["cleanliness"].to_list()
    assert results["time"].tolist() == expected["time"].to_list()


def test_steps_with_a_save_between_them_equal_a_replay(plant_file, frame):
    plant = twin.load_plant(plant_file)
    stepped = twin.AssetTwin(plant)
    assert stepped.last_time is None
    for at, row in enumerate(frame[:200].iter_rows(named=True)):
        if at == 133:
            stepped = twin.AssetTwin(plant, "aph", state=stepped.save())
        step = stepped.step(row["time"], row)
    expected = twin.replay_frame(plant, frame[:200]).results.row(-1, named=True)
    assert step.row == pytest.approx(expected | {"time": "2026-01-05T03:19:00Z"})
    assert stepped.last_time == expected["time"]


def test_local_times_step_through_the_repeated_hour(tmp_path):
    plant = twin.load_plant(save_plant(tmp_path / "plant.toml", {"aph": "air_preheater"}, timezone="Europe/Berlin"))
    stepped, clocks = twin.AssetTwin(plant), ("02:00", "02:30", "02:00", "02:30", "03:00")
    times = [stepped.step(datetime.fromisoformat(f"2026-10-25 {clock}"), {}).row["time"] for clock in clocks]
    assert [time[11:16] for time in times] == ["00:00", "00:30", "01:00", "01:30", "02:00"]


def test_wrong_arguments_are_named(plant_file):
    plant, now = twin.load_plant(plant_file), datetime(2026, 1, 5, tzinfo=UTC)
    stepped = twin.AssetTwin(plant)
    stepped.step(now, {"APH.GasIn": 345.0})
    for message, call in {
        "times must rise": lambda: stepped.step(now, {"APH.GasIn": 345.0}),
        "seconds since 1970": lambda: stepped.step(now.timestamp() * 1000, {}),
        "none of the readings is a tag": lambda: stepped.step(now, {"gas_in": 345.0}),
        "a number or None for APH.GasIn": lambda: stepped.step(now, {"APH.GasIn": "hot"}),
        "state is damaged": lambda: twin.AssetTwin(plant, state=stepped.save()[:-30]),
        "a Polars or pandas DataFrame": lambda: twin.replay_frame(plant, "history.csv"),
        "no rows below its header": lambda: twin.replay_frame(plant, pl.DataFrame({"time": []})),
        "no column|no rows": lambda: twin.replay_frame(plant, pl.DataFrame()),
    }.items():
        with pytest.raises(twin.InputError, match=message):
            call()


def test_files_give_what_their_frame_gives(tmp_path, plant_file, frame):
    plant, halves = twin.load_plant(plant_file), [frame[:1000], frame[1000:]]
    paths = [save_frame(half, tmp_path / f"{number}.csv") for number, half in enumerate(halves)]
    assert twin.replay_files(plant, iter(paths)).results.equals(twin.replay_frame(plant, frame).results)
    part = twin.replay_files(plant, str(paths[0]), start=frame["time"][10], end="2026-01-05 01:00")
    assert part.results.equals(twin.replay_frame(plant, frame[10:61]).results)
    for wrong in ([], 5, tmp_path / "absent.csv"):
        with pytest.raises(twin.InputError, match="history"):
            twin.replay_files(plant, wrong)


def test_a_calibration_makes_the_period_count_as_clean(tmp_path, plant_file, frame):
    calibration = twin.calibrate(plant_file, pd.DataFrame(frame.to_dict(as_series=False)), end="2026-01-05")
    assert "design.air_out" in calibration.report
    (tmp_path / "new.toml").write_text(calibration.text, "utf-8")
    replayed = twin.replay_frame(twin.load_plant(tmp_path / "new.toml"), frame)
    assert replayed.results["cleanliness"][-1] == pytest.approx(1.0, abs=0.03)
