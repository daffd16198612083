"""From a database to a live twin, as a new user goes."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
import tomlkit

from tests.support.commissioning import example_history, twin, write_history
from tests.support.historians import LONG, PiMock, Postgres, sqlite_block, utc
from tests.support.plants import DAY, HOUR, START, example, minutes, simulator
from tests.support.replays import files_in, save_plant
from tests.support.service import ServiceProcess, query, stored_rows

CLEANLINESS = 0.82


def long_rows(history, stamp, units=None):
    columns = {tag: history.column(tag).tolist() for tag in history.tags}
    return [
        (stamp(moment), tag, values[step], *([units[tag]] if units else []))
        for step, moment in enumerate(history.times.tolist())
        for tag, values in columns.items()
    ]


def test_from_postgresql_to_a_first_live_row_with_the_learned_cleanliness(tmp_path, monkeypatch):
    """The table already holds the hours to come, which a source does not read until they have passed."""
    plant, now = example("air_preheater"), time.time() // 60 * 60
    times = np.concatenate([np.arange(now - 6 * DAY, now - 600.0, 120.0), np.arange(now - 600.0, now + 1800.0, 5.0)])
    fouling = np.interp(times, [now - 4 * DAY, now - DAY], [1.0, CLEANLINESS])
    history = simulator(plant).run(times, {"cleanliness": fouling})
    units = {tag: own.unit for own in plant.assets["aph"].tags.values() for tag in own.tag}
    monkeypatch.chdir(tmp_path)
    with Postgres() as server:
        server.create("readings", "time timestamptz, tag text, value float8, unit text", long_rows(history, utc, units))
        monkeypatch.setenv("HISTORIAN_PASSWORD", server.password)
        block = server.block(LONG.replace("value", "value, unit"), password="${HISTORIAN_PASSWORD}", poll="1 s")
        (tmp_path / "historian.toml").write_text(tomlkit.dumps({"sources": {"historian": block}}))

        ran = twin("init", "air_preheater", "--source", "historian.toml")
        assert (ran.status, "12 tags in the source historian" in ran.out) == (0, True), ran
        text = (tmp_path / "plant.toml").read_text("utf-8")
        assert server.password not in text
        service = ServiceProcess(tmp_path, text)
        period = ["--source", "historian", "--from", utc(now - 7 * DAY).date(), "--to", utc(now - 300.0).isoformat()]
        assert twin("replay", service.plant_file, *period, "--data", service.data).status == 2

        # The simulated unit is the example's, so its data sheet confirms every value.
        service.plant_file.write_text('period = "1 s"\n' + re.sub("# example value.*", "", text), "utf-8")
        ran = twin("check", service.plant_file, "--source", "historian")
        assert (ran.status, "Warnings" in ran.out) == (0, False), ran
        ran = twin("replay", service.plant_file, *period, "--data", service.data)
        assert ran.status == 0, ran
        replayed, alerts = (
            stored_rows(service.data, "aph"),
            query(service.data, "SELECT id FROM alerts WHERE alert = 'fouling'"),
        )
        assert replayed[-1]["cleanliness"] == pytest.approx(CLEANLINESS, abs=0.03)

        with service:
            service.wait_for(lambda: service.latest()["aph"]["time"] > utc(now).isoformat()[:19], "a live row")
            service.wait_for_status("aph", "ok")
            assert "12 of 12 tags have a good value" in twin("check", service.plant_file, "--wait", 60).out
            service.stop()

    rows = stored_rows(service.data, "aph")
    assert rows[: len(replayed)] == replayed
    first, *others = rows[len(replayed) :]
    assert (first["time"], first["status"]) == (now - 299.0, "ok")
    assert first["cleanliness"] == pytest.approx(replayed[-1]["cleanliness"], abs=0.005)
    assert {row["status"] for row in others if row["time"] < now} == {"ok"}
    assert query(service.data, "SELECT id FROM alerts WHERE alert = 'fouling'") == alerts != []


def test_a_source_gives_what_the_file_gives(tmp_path):
    history = example_history("air_preheater")
    block = sqlite_block(tmp_path / "h.db", "time, tag, value", long_rows(history, lambda t: utc(t).isoformat()))
    plant = save_plant(
        tmp_path / "plant.toml", {"aph": "air_preheater"}, sources={"db": block | {"url": "sqlite:///h.db"}}
    )
    period = ["--from", "2026-01-05 06:00", "--to", "2026-01-06"]
    for name, origin in (("file", [write_history(tmp_path / "h.csv", history)]), ("source", ["--source", "db"])):
        (tmp_path / name).mkdir()
        assert twin("replay", plant, *origin, *period, "--out", tmp_path / name, "--no-report").status == 0
        assert twin("calibrate", plant, *origin, *period, "--out", tmp_path / name / "new.toml").status == 0
    assert files_in(tmp_path / "source") == files_in(tmp_path / "file")
    assert len(pl.read_csv(tmp_path / "file" / "results.csv")) == 42 * 30

    empty = twin(
        "replay", plant, "--source", "db", "--from", "2025-01-01", "--to", "2025-02-01", "--out", tmp_path / "o"
    )
    assert (empty.status, "sources.db has no reading" in empty.error) == (2, True)
    plant.write_text(plant.read_text().replace('"APH.GasIn"', '"APH.GasInlet"'))
    absent = twin("replay", plant, "--source", "db", *period, "--out", tmp_path / "o")
    assert (absent.status, "'APH.GasInlet' is not in the source db" in absent.error) == (2, True), absent
    (tmp_path / "h.db").unlink()
    assert twin("replay", plant, "--source", "db", *period, "--out", tmp_path / "o").status == 1


def test_a_compressed_history_holds_each_value_until_the_next(tmp_path):
    history = simulator(example("air_preheater")).run(minutes(1.5), {"cleanliness": 0.82})
    points, random = {}, np.random.default_rng(1)
    for tag in history.tags:
        kept = random.random(len(history.times)) < 0.4
        stamps = history.times[kept] + random.uniform(0.0, 20.0, kept.sum())
        points[tag] = list(zip(stamps.tolist(), history.column(tag)[kept].tolist(), strict=True))
    points["APH.Speed"] = [(START + 8 * HOUR * count, 2.5) for count in range(5)]
    with PiMock(points) as server:
        plant = save_plant(tmp_path / "plant.toml", {"aph": "air_preheater"}, sources={"pi": server.block()})
        period = ["--from", "2026-01-05 01:00", "--to", "2026-01-06"]
        assert twin("replay", plant, "--source", "pi", *period, "--data", tmp_path).status == 0
    rows = stored_rows(tmp_path, "aph")
    assert [row for row in rows if row["speed"] != 2.5 or row["air_in"] is None] == []
    assert np.mean([row["status"] in ("ok", "learning") for row in rows]) > 0.95
    assert rows[-1]["cleanliness"] == pytest.approx(0.82, abs=0.03)


@pytest.mark.parametrize(("last_day", "left_out"), [("2025-10-26", 2 * 6 * 7), ("2025-10-25", 0)])
def test_the_summary_counts_the_rows_of_the_hour_that_the_clocks_repeat(tmp_path, last_day, left_out):
    """Seven tags every ten minutes, and Berlin's clocks go back on the 26th."""
    history = simulator(example("exchanger")).run(1_761_350_400.0 + 600.0 * np.arange(2 * 144))  # from the 25th
    rows = long_rows(history, lambda t: f"{utc(t).astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}")
    block = sqlite_block(tmp_path / "h.db", "time, tag, value", rows)
    plant = save_plant(tmp_path / "plant.toml", {"hx": "exchanger"}, timezone="Europe/Berlin", sources={"db": block})
    period = ["--from", "2025-10-25 23:00", "--to", last_day]
    ran = twin("replay", plant, "--source", "db", *period, "--out", tmp_path / "out", "--no-report")
    assert ran.status == 0, ran
    assert re.findall(r"Left out (\d+) rows in an hour that", ran.out) == [str(left_out)] * bool(left_out)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_a_replay_that_is_told_to_end_leaves_no_download_behind(tmp_path):
    silent = socket.create_server(("127.0.0.1", 0))
    silent.settimeout(240.0)
    block = {"kind": "influx", "url": f"http://127.0.0.1:{silent.getsockname()[1]}", "bucket": "plant"}
    block["query"] = "SELECT * FROM readings WHERE time >= $start AND time < $end"
    plant = save_plant(tmp_path / "plant.toml", {"hx": "exchanger"}, sources={"db": block})
    (scratch := tmp_path / "scratch").mkdir()
    command = [sys.executable, "-m", "twin", "replay", plant, "--source", "db", "--from", "2026-01-05"]
    command += ["--data", tmp_path / "data"]
    with silent, subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}, stderr=subprocess.PIPE) as replay:
        try:
            with silent.accept()[0]:
                assert list(scratch.iterdir())
                replay.terminate()
                error = replay.communicate(timeout=60)[1]
        finally:
            replay.kill()
    assert (replay.returncode, b"Traceback" in error, list(scratch.iterdir())) == (-signal.SIGTERM, False, []), error
