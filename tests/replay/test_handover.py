"""`twin replay --data`."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import polars as pl
import pytest

from tests.support.commissioning import twin, write_history
from tests.support.plants import DAY, START, days, example, minutes, simulator
from tests.support.replays import save_frame, save_plant
from tests.support.service import Rig, query, stored_rows
from twin.engine.twin import Twin
from twin.plant import load_plant
from twin.replay import blocks, workers
from twin.service.edits import costs
from twin.store import events
from twin.store.database import Database

TABLES = ("states", "recent", "chunks", "summaries", "alerts", "cleanings", "actions", "outbox")
STEPS = 2880


@pytest.fixture
def data(tmp_path):
    return tmp_path / "data"


@pytest.fixture
def filled(plant_file, history_file, data):
    ran = twin("replay", plant_file, history_file, "--data", data)
    assert ran.status == 0, ran
    return data


@pytest.fixture
def live(data, frame, tmp_path):
    """The plant file and history of a service's asset `a`, which has run on a clean unit from step 2000 to 3500."""
    with Rig(data, step=2000) as rig:
        rig.run(5)
        rig.monitor.log_cleaning("a", None, "washed")
        rig.run(400)
        rig.next_step = 3400
        rig.run(100, keep=lambda reading: reading.tag != "a.GasDP")
        assert ("sensor_missing", "gas_dp", "raised") in rig.alerts()[-3:]
        (tmp_path / "live.toml").write_text(rig.plant.text, "utf-8")
    return tmp_path / "live.toml", save_frame(frame.rename(lambda n: n.replace("APH.", "a.")), tmp_path / "live.csv")


def content(data):
    return {table: query(data, f"SELECT * FROM {table}") for table in TABLES}


def open_alerts(data):
    return query(data, "SELECT alert, subject FROM alerts WHERE is_open")


def test_the_store_holds_what_the_files_hold_and_nothing_waits_to_be_sent(history_file, data, tmp_path):
    mail = {"kind": "email", "server": "127.0.0.1:9", "sender": "twin@plant.example", "to": ["shift@plant.example"]}
    plant = save_plant(tmp_path / "plant.toml", {"aph": "air_preheater"}, outputs={"mail": mail})
    assert twin("replay", plant, history_file, "--data", data, "--out", tmp_path / "out", "--no-report").status == 0
    written, stored = pl.read_csv(tmp_path / "out" / "results.csv"), stored_rows(data, "aph")
    assert [row["time"] for row in stored] == [START + 60.0 * step for step in range(STEPS)]
    assert [row["status"] for row in stored] == written["status"].to_list()
    assert [row["cleanliness"] for row in stored] == pytest.approx(written["cleanliness"].to_list(), rel=1e-5)
    assert (
        query(data, "SELECT alert, state FROM alerts")
        == pl.read_csv(tmp_path / "out" / "alerts.csv")["alert", "state"].rows()
    )
    assert (open_alerts(data), query(data, "SELECT * FROM outbox")) == ([("fouling", "")], [])


def test_a_later_history_goes_on_as_if_it_were_one(plant_file, history_file, filled, tmp_path):
    parts = tmp_path / "parts"
    assert twin("replay", plant_file, history_file, "--data", parts, "--to", "2026-01-05").status == 0
    assert len(stored_rows(parts, "aph")) == DAY / 60
    refused = twin("replay", plant_file, history_file, "--data", parts)
    assert (refused.status, "add --from 2026-01-05T23:59:01Z" in refused.error) == (2, True)
    ran = twin("replay", plant_file, history_file, "--data", parts, "--from", "2026-01-05T23:59:01Z")
    assert "went on from what the store had learned" in ran.out
    assert stored_rows(parts, "aph") == stored_rows(filled, "aph")
    assert [content(parts)[table] for table in ("alerts", "states")] == [
        content(filled)[t] for t in ("alerts", "states")
    ]


def test_live_rows_are_replaced_only_when_asked_and_only_in_the_period(live, data):
    before, later = content(data), [row for row in stored_rows(data, "a") if row["time"] >= START + 60.0 * STEPS]
    refused = twin("replay", *live, "--data", data)
    assert (refused.status, "--replace" in refused.error, content(data)) == (2, True, before)

    assert twin("replay", *live, "--data", data, "--replace").status == 0
    rows = stored_rows(data, "a")
    assert [row["time"] for row in rows[:STEPS]] == [START + 60.0 * step for step in range(STEPS)]
    assert rows[STEPS - 1]["cleanliness"] == pytest.approx(0.75, abs=0.04)
    assert rows[STEPS:] == later != []
    assert content(data)["actions"] == before["actions"]
    assert query(data, "SELECT origin FROM cleanings") == [("logged",)]
    with Rig(data, step=3500) as rig:
        rig.run()
        assert rig.rows()[-1]["cleanliness"] == pytest.approx(0.75, abs=0.04)
    assert open_alerts(data) == [("fouling", "")]


def test_a_corrected_design_point_is_recomputed_and_other_assets_stay(frame, history_file, data, tmp_path):
    kinds = {"a": "air_preheater", "b": "air_preheater"}
    assert twin("replay", save_plant(tmp_path / "p.toml", kinds), history_file, "--data", data).status == 0
    other, corrected = stored_rows(data, "b"), save_plant(tmp_path / "p.toml", kinds, {"design.air_out": "268 degC"})
    assert twin("replay", corrected, history_file, "--data", data, "--replace", "--asset", "a").status == 0
    assert twin("replay", corrected, history_file, "--data", tmp_path / "new", "--asset", "a").status == 0
    assert stored_rows(data, "a") == stored_rows(tmp_path / "new", "a")
    assert stored_rows(data, "a")[-1]["cleanliness"] > 0.9
    assert stored_rows(data, "b") == other
    assert query(data, "SELECT asset FROM alerts WHERE alert = 'fouling'") == [("b",)]


@pytest.fixture
def fouled(plant_file, data, tmp_path):
    """The arguments that filled a store with a unit that is clean for three days, and at 0.75 from the fourth."""
    times = minutes(7.0, 300.0)
    history = simulator(example("air_preheater")).run(times, {"cleanliness": np.interp(days(times), [3, 4], [1, 0.75])})
    arguments = ["replay", plant_file, write_history(tmp_path / "week.csv", history), "--data", data]
    assert twin(*arguments).status == 0
    with closing(Database(data)) as database, database.writing() as db:
        (entry,) = [entry for entry in events.open_alerts(db, 0.0) if entry.alert.alert == "fouling"]
        events.acknowledge(db, entry.id, times[-1], "work order 4711", "kim")
    return arguments


def acknowledged(data):
    return query(data, "SELECT alert, acknowledged_by, comment FROM alerts WHERE is_open AND acknowledged_at")


@pytest.mark.parametrize("last_day", ["2026-01-06", "2026-01-09"])
def test_replacing_an_old_period_leaves_the_present_as_it_is(fouled, data, last_day):
    state, alerts = content(data)["states"], query(data, "SELECT time, alert, is_open FROM alerts ORDER BY 1, 2")
    ran = twin(*fouled, "--replace", "--to", last_day)
    assert (ran.status, "What was learned since is kept" in ran.out) == (0, True), ran
    assert content(data)["states"] == state
    assert query(data, "SELECT time, alert, is_open FROM alerts ORDER BY 1, 2") == alerts
    assert acknowledged(data) == [("fouling", "kim", "work order 4711")]


def test_an_old_period_gives_the_state_if_the_stored_one_is_of_another_design_point(fouled, plant_file, data):
    save_plant(plant_file, {"aph": "air_preheater"}, {"design.air_out": "268 degC"})
    assert "replaced what was learned" in twin(*fouled, "--replace", "--to", "2026-01-09").out
    assert costs(load_plant(plant_file), [data]) == []


def test_an_alert_that_is_still_open_when_recomputed_stays_acknowledged(fouled, data):
    assert "forgotten" not in twin(*fouled, "--replace").out
    assert acknowledged(data) == [("fouling", "kim", "work order 4711")]


def test_replacing_only_the_last_days_says_what_is_forgotten(fouled):
    assert "since 2026-01-05T00:00:00Z is forgotten" in twin(*fouled, "--replace", "--from", "2026-01-10").out


def test_a_history_without_a_good_reading_replaces_nothing(plant_file, frame, filled, tmp_path):
    before = content(filled)
    bad = save_frame(frame.with_columns(quality=pl.lit("Bad")), tmp_path / "bad.csv")
    ran = twin("replay", plant_file, bad, "--data", filled, "--replace")
    assert (ran.status, content(filled) == before) == (2, True), ran


def test_a_store_in_use_is_refused(plant_file, history_file, data):
    database = Database(data)
    ran = twin("replay", plant_file, history_file, "--data", data)
    database.close()
    assert (ran.status, "is in use" in ran.error, stored_rows(data, "aph")) == (1, True, [])


def test_a_killed_run_leaves_the_store_as_it_was(plant_file, history_file, filled):
    before = content(filled)
    script = """
import os, signal, sys
from twin.replay import blocks, handover
from twin.cli import main
blocks.BLOCK_VALUES, write, calls = 20_000, handover.Handover._write, []
def dying(self, done):
    write(self, done)
    self._db.execute("PRAGMA cache_size = 1")  # so that what is written reaches the disk
    calls.append(done)
    if len(calls) == 4:
        os.kill(os.getpid(), signal.SIGKILL)
handover.Handover._write = dying
main(sys.argv[1:])
"""
    arguments = ["replay", plant_file, history_file, "--data", filled, "--replace", "--from", "2026-01-05 06:00"]
    assert subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True).returncode == -signal.SIGKILL
    assert (filled / "twin.db-wal").stat().st_size > 0
    Database(filled).close()
    assert content(filled) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["HISTORY"], "expected --out DIR for the result files, --data DIR"),
        (["--data", "d"], "expected either history files or --source"),
        (["HISTORY", "--source", "x", "--data", "d"], "not both"),
        (["--source", "x", "--data", "d"], "--source needs --from"),
        (["--source", "x", "--from", "2026-01-01", "--out", "d"], "has no [sources.x]"),
        (["HISTORY", "--out", "d", "--replace"], "give --data"),
        (["HISTORY", "--data", "d", "--from", "2026-02-01", "--to", "2026-01-01"], "after --to"),
        (["HISTORY", "--out", "d", "--from", "2026-02-01"], "the history runs from 2026-01-05 00:00 UTC"),
        (["HISTORY", "--data", "d", "--to", "soon"], "expected a date"),
    ],
)
def test_wrong_usage_exits_2_and_makes_no_folder(arguments, message, plant_file, history_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = twin("replay", plant_file, *(history_file if word == "HISTORY" else word for word in arguments))
    assert (ran.status, message in ran.error, (tmp_path / "d").exists()) == (2, True, False), ran


def test_other_processes_go_on_from_the_store_too(plant_file, history_file, filled, tmp_path, monkeypatch):
    @contextmanager
    def threads(*_):
        with ThreadPoolExecutor(1) as pool:
            yield blocks.Workers(pool, 2)

    monkeypatch.setattr(workers, "dask_workers", threads)
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 10_000)
    for period in (["--to", "2026-01-05"], ["--from", "2026-01-06"]):
        assert twin("replay", plant_file, history_file, "--data", tmp_path / "d", "--workers", 1, *period).status == 0
    assert stored_rows(tmp_path / "d", "aph") == stored_rows(filled, "aph")


def test_a_recomputed_twin_is_told_what_people_told_the_old_one(plant_file, history_file, filled, monkeypatch):
    noon, told = START + DAY / 2, []
    with closing(Database(filled)) as database, database.writing() as db:
        for action in [
            events.Action(noon + DAY, "aph", "seals_repaired", "", "entered a day late", done_at=noon),
            events.Action(noon, "aph", "cleaned", "", "taken back", done_at=None),
            events.Action(noon + 600.0, "aph", "new_reference", "", ""),
            events.Action(noon, "aph", "offset_accepted", "air_out", "which the new twin does not find"),
        ]:
            events.add_action(db, action)
    for name in ("log_seal_repair", "new_reference"):
        monkeypatch.setattr(Twin, name, lambda self, name=name: told.append((name, self.last_time + 60.0)))
    assert twin("replay", plant_file, history_file, "--data", filled, "--replace").status == 0
    assert told == [("log_seal_repair", noon), ("new_reference", noon + 600.0)]
    assert query(filled, "SELECT * FROM cleanings") == []
