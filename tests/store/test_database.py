import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from tests.support.service import Rig
from twin.errors import RunError
from twin.store.database import FILE_NAME, Database
from twin.store.schema import FORMAT


@pytest.fixture
def store(tmp_path):
    with Rig(tmp_path) as rig:
        rig.run(5)
    return tmp_path / FILE_NAME


def execute(path, sql):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(sql)


def overwrite(path, start, data):
    content = bytearray(path.read_bytes())
    content[start : start + len(data)] = data
    path.write_bytes(content)


SPOILERS = {
    "newer": (lambda path: execute(path, f"PRAGMA user_version = {FORMAT + 1}"), "from a newer release"),
    "foreign": (lambda path: execute(path, "PRAGMA application_id = 0"), "not a heat-twin store"),
    "header": (lambda path: overwrite(path, 0, b"rubbish" * 20), "is damaged"),
    "page": (lambda path: overwrite(path, 3 * 4096, b"\xff" * 4096), "is damaged"),
    "truncated": (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "is damaged"),
    "table": (lambda path: execute(path, "DROP TABLE outbox"), "is damaged"),
    "state": (
        lambda path: execute(path, "UPDATE states SET data = substr(data, 1, 50) WHERE part = 'window'"),
        "is damaged",
    ),
    "lost part": (lambda path: execute(path, "DELETE FROM states WHERE part = 'step'"), "is damaged"),
}


@pytest.mark.parametrize(("spoil", "complaint"), SPOILERS.values(), ids=SPOILERS)
def test_an_unusable_store_is_refused_and_left_untouched(store, spoil, complaint):
    spoil(store)
    before = {path.name: path.read_bytes() for path in store.parent.iterdir()}
    with pytest.raises(RunError, match=complaint):
        Rig(store.parent)
    assert {path.name: path.read_bytes() for path in store.parent.iterdir()} == before


def test_a_newer_store_whose_writer_was_killed_is_left_untouched(store):
    killed = "import os, sqlite3, sys; (db := sqlite3.connect(sys.argv[1])).execute(sys.argv[2]); os._exit(0)"
    subprocess.run([sys.executable, "-c", killed, store, "PRAGMA user_version = 99"], check=True)
    files = [store, store.with_name(f"{FILE_NAME}-wal")]
    before = [path.read_bytes() for path in files]
    with pytest.raises(RunError, match="format 99"):
        Database(store.parent)
    assert [path.read_bytes() for path in files] == before


def test_a_folder_has_one_user_at_a_time_and_keeps_its_identity(tmp_path):
    folder = tmp_path / "Wärme #1 ?100%"
    with closing(Database(folder)) as first, pytest.raises(RunError, match="in use by another process"):
        Database(folder)
    with closing(Database(folder)) as second:
        assert second.identity == first.identity


def test_a_store_that_was_killed_while_being_made_is_made_again(tmp_path):
    execute(tmp_path / FILE_NAME, "PRAGMA journal_mode = WAL")
    with Rig(tmp_path) as rig:
        rig.run(1)
        assert len(rig.rows()) == 1
