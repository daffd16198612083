"""releases/ holds a store and saved states that each release wrote. Today's code must go on from every one."""

import json
import math
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import twin
from tests.store.client import findings
from tests.store.keep_release import PERIOD, START, STORED, contents
from tests.support.service import HandClock, query
from twin.errors import InputError
from twin.service.edits import costs
from twin.service.service import Service
from twin.store import schema
from twin.store.database import Database, check

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
LEARNED = 0.02  # of cleanliness; a twin that started again would be 0.2 off on the fouled surface


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    shutil.copy(request.param / "twin.db", tmp_path)
    return request.param


def opened(release, data):
    return Service(twin.load_plant(release / "plant.toml"), data, clock=HandClock(START + PERIOD * STORED))


def read(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def as_known_then(now, then):
    """Without the fields that later releases have added."""
    if isinstance(then, dict):
        return {key: as_known_then(now[key], value) for key, value in then.items()}
    return [as_known_then(*pair) for pair in zip(now, then, strict=True)] if isinstance(then, list) else now


def assert_goes_on(row, last_row):
    assert row["status"] in ("ok", "degraded")
    learned = {name: value for name, value in last_row.items() if name.endswith("cleanliness") and value is not None}
    assert min(learned.values()) < 0.85
    assert {name: row[name] for name in learned} == pytest.approx(learned, abs=LEARNED)


def dump(data):
    with closing(sqlite3.connect(data / "twin.db")) as db:
        return db.execute("PRAGMA user_version").fetchone(), list(db.iterdump())


def test_the_store_opens_whole(release, tmp_path):
    expected = read(release, "contents")
    assert all(own["alerts"] and own["cleanings"] and own["actions"] for own in expected.values())
    with opened(release, tmp_path) as service:
        assert as_known_then(contents(service.monitor), expected) == expected
    assert query(tmp_path, "SELECT count(*) FROM outbox") == [(len(expected) - 1,)]
    assert query(tmp_path, "SELECT reason FROM set_aside") == [("field type conflict",)]
    assert check(tmp_path / "twin.db") == schema.FORMAT


def test_check_finds_that_an_upgrade_costs_nothing_and_changes_nothing(release, tmp_path):
    before = dump(tmp_path)
    assert costs(twin.load_plant(release / "plant.toml"), [tmp_path]) == []
    assert dump(tmp_path) == before


def test_every_twin_in_the_store_goes_on(release, tmp_path, caplog):
    expected = read(release, "contents")
    with opened(release, tmp_path) as service:
        assert "learned again" not in caplog.text
        open_before = {entry.id for entry in service.monitor.open_alerts() if entry.alert.alert == "sensor_missing"}
        for asset, steps in read(release, "next_readings").items():
            tags = service.monitor.snapshot(asset).tags
            for time, readings in steps:
                service.ingest(asset, np.array([time]), np.array([[readings[tag] for tag in tags]], float))
                assert_goes_on(service.monitor.latest()[asset], expected[asset]["last_row"])
            assert len(list(service.monitor.rows(asset, -math.inf, math.inf))) == STORED + len(steps)
        assert open_before
        assert open_before <= {entry.id for entry in service.monitor.open_alerts()}


def test_every_state_that_the_library_saved_goes_on(release):
    plant = twin.load_plant(release / "plant.toml")
    for asset, steps in read(release, "next_readings").items():
        resumed = twin.AssetTwin(plant, asset, state=(release / f"{asset}.state").read_bytes())
        assert not resumed.notes
        assert_goes_on(resumed.step(*steps[0]).row, read(release, asset))


def test_a_client_of_the_release_finds_all_that_it_relied_on(release, tmp_path):
    promised = (release / "findings.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(set(promised) - set(findings(release, tmp_path))) == []


def test_a_migration_that_fails_changes_nothing(release, tmp_path, monkeypatch):
    before = dump(tmp_path)
    monkeypatch.setattr(schema, "STEPS", [*schema.STEPS, "DROP TABLE cleanings", "DROP TABLE no_such_table"])
    with pytest.raises(InputError, match="no_such_table"):
        Database(tmp_path)
    assert dump(tmp_path) == before


def test_a_migration_that_is_killed_changes_nothing(release, tmp_path):
    killed = """
import os, sqlite3, sys
from twin.store import schema
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.executescript("PRAGMA journal_mode = WAL; PRAGMA cache_size = 1")
db.create_function("die", 0, lambda: os._exit(9))
schema.STEPS += ["UPDATE chunks SET data = randomblob(100000)", "SELECT die()"]
schema.migrate(db, db.execute("PRAGMA user_version").fetchone()[0])
"""
    before = dump(tmp_path)
    assert subprocess.run([sys.executable, "-c", killed, tmp_path / "twin.db"], check=False).returncode == 9
    assert (tmp_path / "twin.db-wal").stat().st_size > 100_000
    assert dump(tmp_path) == before
