"""What replay and the service refuse, and what they doubt, as they start."""

import re

import polars as pl
import pytest

import twin as api
from tests.support.commissioning import KINDS, example_history, twin, write_history
from tests.support.replays import save_frame
from tests.support.service import Rig
from twin.checks.drafts import example_keys
from twin.service.doubts import Doubts

SOURCE = '\n[sources.dcs]\nkind = "mqtt"\nurl = "mqtt://127.0.0.1:9"\naddress = "{tag}"\n'
SWAPPED = {"APH.AirOut": "APH.AirIn", "APH.AirIn": "APH.AirOut"}


def draft(folder, kind="air_preheater"):
    assert twin("init", kind, "--out", folder / "draft.toml").status == 0
    return folder / "draft.toml"


def unfilled(path):
    plant = api.load_plant(path)
    return [key.split(".", 2)[2] for key in example_keys(plant, plant.assets)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_draft_does_not_run_and_every_example_value_is_named(kind, tmp_path):
    plant = draft(tmp_path, kind)
    plant.write_text(plant.read_text("utf-8") + SOURCE, "utf-8")
    marked = [line for line in plant.read_text("utf-8").splitlines() if re.match("[^#].*# example value", line)]
    keys = re.findall(r'(\w+) = "-?\d', "\n".join(marked))
    assert len(keys) >= 5
    for ran in (twin("replay", plant, "history.csv", "--out", tmp_path / "out"), twin("run", plant)):
        assert ran.status == 2
        assert [name.rpartition(".")[2] for name in re.findall(r"assets\.[\w.]*\w", ran.error)] == keys
    with pytest.raises(api.InputError, match="is a draft"):
        api.AssetTwin(api.load_plant(plant))
    with pytest.raises(api.InputError, match="is a draft"):
        api.replay_frame(api.load_plant(plant), pl.DataFrame())
    assert [path.name for path in tmp_path.iterdir()] == ["draft.toml"]


def test_a_value_is_filled_in_by_changing_it_or_by_deleting_its_mark(tmp_path):
    plant = draft(tmp_path)
    before = unfilled(plant)
    text = plant.read_text("utf-8").replace('"345 degC"', '"340 degC"').replace("285 degC", "285\u00a0degC")
    plant.write_text(re.sub(r'("45 degC") *# example value', r"\1", text), "utf-8", newline="\r\n")
    assert set(before) - set(unfilled(plant)) == {"design.gas_in", "design.air_in"}


def test_a_calibrated_draft_runs_though_the_period_could_not_show_every_value(tmp_path):
    plant, new = draft(tmp_path), tmp_path / "new.toml"
    text = plant.read_text("utf-8").replace(
        "\n\n# The clean unit", '\narea = "21000 m2"  # example value\n\n# The clean unit'
    )
    plant.write_text(text, "utf-8")
    assert "area" in unfilled(plant)
    history = write_history(tmp_path / "history.csv", example_history("air_preheater"))
    assert twin("calibrate", plant, history, "--out", new).status == 0
    assert '"21000 m2"  # example value' in new.read_text("utf-8")
    assert twin("replay", new, history, "--out", tmp_path / "out", "--no-report").status == 0


def test_a_replay_doubts_swapped_sensors_but_not_a_dirty_unit(plant_file, history_file, frame, tmp_path):
    assert "In doubt" not in twin("replay", plant_file, history_file, "--out", tmp_path / "dirty").out
    swapped = save_frame(frame.rename(SWAPPED), tmp_path / "swapped.csv")
    ran = twin("replay", plant_file, swapped, "--out", tmp_path / "out")
    assert ran.status == 0
    for text in (ran.out, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "air_in (APH.AirIn) and air_out (APH.AirOut) look swapped" in text
    assert "look swapped" in " ".join(api.replay_frame(api.load_plant(plant_file), frame.rename(SWAPPED)).summary)


def test_the_service_doubts_a_wrong_unit_until_the_readings_fit(tmp_path, caplog):
    with Rig(tmp_path, ["a", "b"]) as rig:
        doubts, right = Doubts(rig.stepper.assets.values(), rig._problems, 1e6), rig.readings

        def in_fahrenheit(asset, step):
            return [r._replace(value=1.8 * r.value + 32.0) if r.tag == "b.GasIn" else r for r in right(asset, step)]

        rig.readings = in_fahrenheit
        for looks in range(3):
            assert rig._problems.current() == []
            rig.run(10)
            doubts.look(rig.clock.time)
            assert looks or "b: gas_in (b.GasIn) looks to be in degF" in caplog.text
        (problem,) = rig._problems.current()
        assert problem.startswith("b: gas_in (b.GasIn) looks to be in degF, not degC.")
        assert rig._problems.current(only_blocking=True) == []

        rig.readings = right
        rig.run(11)
        doubts.look(rig.clock.time)
        assert rig._problems.current() == []
