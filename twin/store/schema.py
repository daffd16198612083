"""The store's tables, as the steps that lead from an empty file to each format.

To change them, append a step, and never edit one. A new store takes every step, so it is the same as a migrated one.
"""

import sqlite3
from contextlib import closing

APPLICATION_ID = int.from_bytes(b"HTwn")

STEPS = [
    f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE states (asset TEXT NOT NULL, part TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (asset, part));
CREATE TABLE layouts (id INTEGER PRIMARY KEY, description TEXT NOT NULL);
CREATE TABLE recent (
    asset TEXT NOT NULL, first REAL NOT NULL, last REAL NOT NULL, layout INTEGER NOT NULL, count INTEGER NOT NULL,
    data BLOB NOT NULL, PRIMARY KEY (asset, last)) WITHOUT ROWID;
CREATE TABLE chunks (
    asset TEXT NOT NULL, first REAL NOT NULL, last REAL NOT NULL, layout INTEGER NOT NULL, count INTEGER NOT NULL,
    data BLOB NOT NULL, PRIMARY KEY (asset, last));
CREATE TABLE summaries (
    asset TEXT NOT NULL, first REAL NOT NULL, last REAL NOT NULL, layout INTEGER NOT NULL, count INTEGER NOT NULL,
    data BLOB NOT NULL, PRIMARY KEY (asset, last));
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, asset TEXT NOT NULL, alert TEXT NOT NULL,
    subject TEXT NOT NULL, state TEXT NOT NULL, severity TEXT NOT NULL, message TEXT NOT NULL,
    is_open INTEGER NOT NULL, acknowledged_at REAL, comment TEXT NOT NULL DEFAULT '');
CREATE INDEX alerts_by_asset ON alerts (asset, time);
CREATE UNIQUE INDEX open_alerts ON alerts (asset, alert, subject) WHERE is_open;
CREATE TABLE shelves (
    asset TEXT NOT NULL, alert TEXT NOT NULL, subject TEXT NOT NULL, until REAL NOT NULL,
    PRIMARY KEY (asset, alert, subject));
CREATE TABLE actions (
    time REAL NOT NULL, asset TEXT NOT NULL, action TEXT NOT NULL, about TEXT NOT NULL, comment TEXT NOT NULL);
CREATE INDEX actions_by_asset ON actions (asset, time);
CREATE TABLE cleanings (
    time REAL NOT NULL, asset TEXT NOT NULL, surface TEXT NOT NULL, origin TEXT NOT NULL, cleanliness_before REAL,
    cleanliness_after REAL, dp_ratio_before REAL, dp_ratio_after REAL, PRIMARY KEY (asset, time, surface));
CREATE TABLE outbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, output TEXT NOT NULL, is_result INTEGER NOT NULL, asset TEXT NOT NULL,
    time REAL NOT NULL, payload BLOB NOT NULL);
CREATE INDEX outbox_by_output ON outbox (output, is_result);
CREATE TABLE set_aside (
    id INTEGER PRIMARY KEY, output TEXT NOT NULL, asset TEXT NOT NULL, time REAL NOT NULL, reason TEXT NOT NULL,
    payload BLOB NOT NULL);
INSERT INTO meta VALUES ('identity', lower(hex(randomblob(4))));
""",
    # Who did what, alerts that cleared unseen, and work that is logged after the fact.
    """
ALTER TABLE alerts ADD COLUMN acknowledged_by TEXT NOT NULL DEFAULT '';
ALTER TABLE alerts ADD COLUMN cleared_at REAL;
CREATE INDEX unseen_alerts ON alerts (asset, alert, subject) WHERE cleared_at IS NOT NULL;
ALTER TABLE actions ADD COLUMN user TEXT NOT NULL DEFAULT '';
ALTER TABLE actions ADD COLUMN done_at REAL;
UPDATE actions SET done_at = time WHERE action = 'cleaned';
INSERT INTO meta VALUES ('session_key', lower(hex(randomblob(32))));
""",
    # The state from before a leap in time, and records that are to be sent again.
    """
CREATE TABLE leaps (
    asset TEXT NOT NULL, start REAL NOT NULL, landing REAL NOT NULL, until REAL NOT NULL, part TEXT, data BLOB);
CREATE INDEX leaps_by_asset ON leaps (asset, until);
ALTER TABLE set_aside ADD COLUMN send_again INTEGER NOT NULL DEFAULT 0;
CREATE INDEX set_aside_by_output ON set_aside (output, send_again);
""",
    # A fleet's step lies together, so that it fills a few pages and does not touch one for each asset.
    """
CREATE TABLE by_time (
    asset TEXT NOT NULL, first REAL NOT NULL, last REAL NOT NULL, layout INTEGER NOT NULL, count INTEGER NOT NULL,
    data BLOB NOT NULL, PRIMARY KEY (last, asset)) WITHOUT ROWID;
INSERT INTO by_time SELECT * FROM recent ORDER BY last, asset;
DROP TABLE recent;
ALTER TABLE by_time RENAME TO recent;
CREATE TABLE journal (
    asset TEXT NOT NULL, last REAL NOT NULL, data BLOB NOT NULL, PRIMARY KEY (last, asset)) WITHOUT ROWID;
""",
]
FORMAT = len(STEPS)


def times_of(table: str, since: str = "-9e999", backward: bool = False) -> str:
    """A query of each `time` in a table that is kept by time. One asset's rows are found by a seek at each."""
    pick, beyond = ("max", "<") if backward else ("min", ">")
    return f"""WITH RECURSIVE times (time) AS (
        SELECT {pick}(last) FROM {table} WHERE last >= {since} UNION ALL
        SELECT (SELECT {pick}(last) FROM {table} WHERE last {beyond} time) FROM times WHERE time IS NOT NULL)
        SELECT time FROM times"""


def migrate(db: sqlite3.Connection, found: int) -> None:
    """Take the steps after the format `found` in one transaction: a kill or a full disk leaves that format whole."""
    if steps := STEPS[found:]:
        try:
            db.executescript(f"BEGIN IMMEDIATE; {';'.join(steps)}; PRAGMA user_version = {len(STEPS)}; COMMIT;")
        finally:
            db.rollback()


def tables_of_format(number: int) -> set[str]:
    with closing(sqlite3.connect(":memory:")) as db:
        db.executescript(";".join(STEPS[:number]))
        return tables(db)


def tables(db: sqlite3.Connection) -> set[str]:
    return {name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}


def tables_by_asset(db: sqlite3.Connection) -> list[str]:
    """Those with a column `asset`. Their rows go with the asset to another shard or another key."""
    query = (
        "SELECT t.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table' AND c.name = 'asset'"
    )
    return [name for (name,) in db.execute(query)]
