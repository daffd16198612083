import csv

import numpy as np
import polars as pl
import pytest

from tests.support.influx import InfluxServer
from tests.support.replays import files_in, replay, save_frame, save_plant, simulated_frame
from tests.support.tools import free_port
from twin.plant import load_plant
from twin.replay import blocks, output, progress


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_files_hold_what_the_engine_returns(tmp_path, plant_file, history_file, frame, capsys):
    assert replay(plant_file, history_file, "--out", tmp_path / "out") == 0
    assert sorted(files_in(tmp_path / "out")) == ["alerts.csv", "cleanings.csv", "report.html", "results.csv"]
    twin = load_plant(plant_file).twin("aph")
    results = twin.run(frame["time"].dt.epoch("s"), frame.select(twin.tags).to_numpy())
    written = pl.read_csv(tmp_path / "out/results.csv", infer_schema=False)
    assert written["time"][1] == "2026-01-05T00:01:00Z"
    for column in results.columns:
        np.testing.assert_allclose(written[column.name].cast(float), results[column.name], rtol=5.1e-6, atol=1e-99)
    alerts = rows(tmp_path / "out/alerts.csv")
    assert [alert["message"] for alert in alerts] == [alert.message for alert in results.alerts]
    assert "fouling" in {alert["alert"] for alert in alerts}
    period = "from 2026-01-05 00:00:00 to 2026-01-06 23:59:00 UTC"
    assert f"Read 2,880 rows with 12 tags in {history_file}, {period}" in capsys.readouterr().out
    assert period in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_later_rows_and_the_size_of_blocks_change_no_result(tmp_path, plant_file, frame, monkeypatch):
    frame = frame.with_columns(pl.when(~pl.row_index().is_between(1000, 1300)).then("APH.AirOut"))
    replay(plant_file, save_frame(frame, tmp_path / "all.csv"), "--out", tmp_path / "all", "--no-report")
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 7000)
    replay(plant_file, save_frame(frame[:1100], tmp_path / "part.csv"), "--out", tmp_path / "part", "--no-report")
    whole = rows(tmp_path / "all/results.csv")
    assert rows(tmp_path / "part/results.csv") == whole[:1100]
    assert all(row["air_out"] == "" and row["air_out_pred"] for row in whole[1000:1301])
    assert not (tmp_path / "all/report.html").exists()


def test_assets_of_different_kinds_share_one_file_and_their_names_stay_text(tmp_path, history_file):
    name = '=1+1, "east"'
    plant = save_plant(tmp_path / "two.toml", {name: "air_preheater", "heater": "bath_heater"})
    heater = save_frame(simulated_frame("bath_heater", 0.1), tmp_path / "heater.csv")
    assert replay(plant, history_file, heater, "--out", tmp_path / "out", "--no-report") == 0
    written = rows(tmp_path / "out/results.csv")
    assert [row["asset"] for row in written] == [f"'{name}"] * 2880 + ["heater"] * 144
    assert (written[0]["bath_temp"], written[-1]["leakage"]) == ("", "")
    assert written[0]["leakage"]
    assert written[-1]["bath_temp"]
    assert rows(tmp_path / "out/alerts.csv")[-1]["asset"] == f"'{name}"

    assert replay(plant, heater, "--out", tmp_path / "one", "--asset", "heater", "--no-report") == 0
    assert "leakage" not in rows(tmp_path / "one/results.csv")[0]


@pytest.mark.parametrize(
    ("renamed", "options", "message"),
    [
        ({"APH.GasIn": "APH.GasInn"}, [], "tags.gas_in: the tag 'APH.GasIn' is not in"),
        ({"APH.GasIn": "APH.GasInn"}, [], "did you mean 'APH.GasInn'?"),
        ({"APH.GasIn": "APH.GasIn (°F)"}, [], "the unit is 'degC' here, but"),
        ({"APH.GasFlow": "APH.GasFlow [kg/s]"}, [], "gives APH.GasFlow in 'kg/s'"),
        ({"APH.GasDP": "APH.GasDP (°C)"}, [], "gives APH.GasDP in '°C'"),
        ({}, ["--read", "dateorder=dmy"], "did you mean 'date_order'?"),
        ({}, ["--read", "timezone=Mars"], "expected a time zone"),
        ({}, ["--read", "dmy"], "expected KEY=VALUE"),
        ({}, ["--asset", "ahp"], "no asset 'ahp'"),
        ({}, ["--influx"], "has no [influx] table"),
        ({}, ["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "not both"),
    ],
)
def test_wrong_input_exits_2_with_its_cause(tmp_path, plant_file, frame, capsys, renamed, options, message):
    history = save_frame(frame[:5].rename(renamed), tmp_path / "history.csv")
    assert replay(plant_file, history, "--out", tmp_path / "out", *options) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_other_spellings_of_the_plants_units_are_accepted(tmp_path, plant_file, frame):
    units = {"APH.GasIn": "℃", "APH.AirIn": "deg C", "APH.GasFlow": "tph", "APH.GasDP": "hPa", "APH.Speed": "avg"}
    history = save_frame(frame[:5].rename({tag: f"{tag} ({unit})" for tag, unit in units.items()}), tmp_path / "h.csv")
    assert replay(plant_file, history, "--out", tmp_path / "out", "--no-report") == 0


def test_the_command_line_outranks_the_history_table(tmp_path, frame):
    frame[:5].write_csv(history := tmp_path / "history.csv", datetime_format="%m/%d/%Y %H:%M")
    kinds = {"aph": "air_preheater"}
    plant = save_plant(tmp_path / "plant.toml", kinds, timezone="Asia/Tokyo", history={"date_order": "dmy"})
    for options, first in (([], "2026-04-30T15:00:00Z"), (["--read", "date_order=mdy"], "2026-01-04T15:00:00Z")):
        assert replay(plant, history, "--out", tmp_path / "out", "--no-report", *options) == 0
        assert rows(tmp_path / "out/results.csv")[0]["time"] == first


def test_a_run_that_fails_late_leaves_the_earlier_output(tmp_path, plant_file, history_file, frame, monkeypatch):
    replay(plant_file, save_frame(frame[:10], tmp_path / "short.csv"), "--out", tmp_path / "out")
    before = files_in(tmp_path / "out")

    def disk_full(self):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(output.Output, "write_events", disk_full)
    assert replay(plant_file, history_file, "--out", tmp_path / "out") == 1
    assert files_in(tmp_path / "out") == before


def test_the_results_never_replace_an_input(tmp_path, plant_file, frame, capsys):
    history = save_frame(frame[:10], tmp_path / "results.csv")
    assert replay(plant_file, history, "--out", tmp_path) == 2
    assert replay(plant_file, history, "--out", history) == 2
    assert "which is an input" in (errors := capsys.readouterr().err)
    assert "expected a folder" in errors


def test_a_long_run_shows_progress(tmp_path, plant_file, history_file, monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_TIME", 0.0)
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 20_000)
    replay(plant_file, history_file, "--out", tmp_path / "out", "--no-report")
    assert "replaying " in capsys.readouterr().err


def test_influxdb_is_filled_only_on_request_and_only_once(tmp_path, history_file):
    with InfluxServer(tmp_path) as influx:
        plant = save_plant(tmp_path / "plant.toml", {"aph": "air_preheater"}, influx=influx.block())
        arguments = plant, history_file, "--out", tmp_path / "out", "--no-report"
        assert replay(*arguments) == 0
        assert influx.rows("twin") == []
        assert replay(*arguments, "--influx") == replay(*arguments, "--influx") == 0
        points, alerts = influx.rows("twin"), influx.rows("twin_alerts")
    written = rows(tmp_path / "out/results.csv")
    assert [point["status"] for point in points] == [row["status"] for row in written]
    assert points[-1]["cleanliness"] == pytest.approx(float(written[-1]["cleanliness"]), rel=1e-5)
    assert sorted(x["message"] for x in alerts) == sorted(x["message"] for x in rows(tmp_path / "out/alerts.csv"))


def test_an_absent_influxdb_stops_the_run_before_it_starts(tmp_path, history_file, capsys):
    block = {"url": f"http://127.0.0.1:{free_port()}", "version": 1, "bucket": "plant"}
    plant = save_plant(tmp_path / "plant.toml", {"aph": "air_preheater"}, influx=block)
    assert replay(plant, history_file, "--out", tmp_path / "out", "--influx") == 1
    assert "--influx: " in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_file_that_is_mostly_left_unused_is_warned_of_last(tmp_path, plant_file, frame, capsys):
    long = frame.head(100).unpivot(index="time", variable_name="tag")
    others = [long.with_columns(pl.col("tag").str.replace("APH.", unit)) for unit in ("Mill", "Fan")]
    history = save_frame(pl.concat([long, *others]), tmp_path / "long.csv")
    assert replay(plant_file, history, "--out", tmp_path / "out", "--no-report") == 0
    out, error = capsys.readouterr()
    assert "WARNING" not in out
    assert error.splitlines()[-1].startswith("WARNING: only 1,200 of the 3,600 rows")
