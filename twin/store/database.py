"""Opens a data folder: its lock, its format and its transactions."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from twin.errors import InputError, RunError
from twin.store.schema import APPLICATION_ID, FORMAT, migrate, tables, tables_of_format

FILE_NAME, LOCK_NAME = "twin.db", "twin.lock"
LARGEST_CHECKED_WHOLE = 2**30  # bytes; of a larger store only the tables that a start reads are checked
LONGEST_LOG = 64 * 2**20  # bytes that the write-ahead log shrinks back to

_READ_AT_START = ("meta", "states", "layouts", "recent", "journal", "alerts", "shelves")


class Database:
    """The one writer of a data folder. Any thread may use it."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / FILE_NAME
        self._turn = threading.RLock()
        with ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(closing(_lock(folder)))
                found = check(self.path) if self.path.exists() else 0
                self._writer = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
                stack.enter_context(closing(self._writer))
                for setting in ("journal_mode = WAL", "synchronous = FULL", f"journal_size_limit = {LONGEST_LOG}"):
                    self._writer.execute(f"PRAGMA {setting}")
                self._writer.execute("PRAGMA secure_delete = OFF")  # some builds write zeros over every freed page
                migrate(self._writer, found)
                (self.identity,) = self._writer.execute("SELECT value FROM meta WHERE key = 'identity'").fetchone()
            except (OSError, sqlite3.OperationalError) as error:
                reason = getattr(error, "strerror", None) or error
                raise InputError(f"cannot keep data in {folder}: {reason}. Name a writable folder.") from error
            self._resources = stack.pop_all()

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """A transaction, which is on the disk when the block ends."""
        with self._turn:
            self._writer.execute("BEGIN IMMEDIATE")
            try:
                yield self._writer
                self._writer.execute("COMMIT")
            finally:
                if self._writer.in_transaction:
                    self._writer.execute("ROLLBACK")

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """A view of the last commit that does not hold up the writer."""
        with closing(open_read_only(self.path)) as connection:
            connection.execute("BEGIN")
            yield connection

    def checkpoint(self) -> None:
        """Move the log into the store now. From then on, a commit does so only if the log has grown very long."""
        with self._turn:
            (page_size,) = self._writer.execute("PRAGMA page_size").fetchone()
            self._writer.execute(f"PRAGMA wal_autocheckpoint = {LONGEST_LOG // page_size}").fetchall()
            self._writer.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def size(self) -> int:
        return sum(path.stat().st_size for path in (self.path, _log_of(self.path)) if path.exists())

    def close(self) -> None:
        with self._turn:
            self._resources.close()


def open_read_only(path: Path, immutable: bool = False) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode=ro&immutable={immutable:d}"
    return sqlite3.connect(uri, uri=True, isolation_level=None)


def existing_store(folder: Path) -> Path:
    if not (path := folder / FILE_NAME).is_file():
        raise InputError(f"{folder} is not a data folder: it has no {FILE_NAME}")
    return path


@contextmanager
def beside_the_service(folder: Path) -> Iterator[sqlite3.Connection]:
    """A transaction of a command that does not hold the folder's lock."""
    path = existing_store(folder)
    try:
        with closing(open_read_only(path)) as db:
            found = read_format(db, path)
        if found < FORMAT:
            Database(folder).close()
        with closing(sqlite3.connect(path, timeout=30.0)) as db, db:
            yield db
    except sqlite3.OperationalError as error:
        raise RunError(f"cannot use the store {path}: {error}") from error
    except sqlite3.DatabaseError as error:
        raise damaged(path, error) from error


def damaged(path: Path, reason: object) -> RunError:
    return RunError(
        f"the store {path} is damaged ({reason}), and has been left as it is. "
        "Restore a backup, or move its folder aside to start afresh."
    )


def check(path: Path) -> int:
    """The format of a sound store that nobody is writing, or 0 for an empty file. Changes nothing."""
    has_log = _log_of(path).exists()
    try:
        # Without `immutable`, even a reader leaves files beside the store. With it, the log would be ignored.
        with closing(open_read_only(path, immutable=not has_log)) as connection:
            if not (version := read_format(connection, path)):
                return 0
            if missing := tables_of_format(version) - tables(connection):
                raise damaged(path, f"it has no table {min(missing)}")
            is_small = path.stat().st_size <= LARGEST_CHECKED_WHOLE
            for scope in ["1"] if is_small else _READ_AT_START:
                if (verdict := connection.execute(f"PRAGMA quick_check({scope})").fetchone()[0]) != "ok":
                    raise damaged(path, verdict.splitlines()[-1])
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
            raise
        raise damaged(path, error) from error
    return version


def read_format(connection: sqlite3.Connection, path: Path) -> int:
    (version,), (application,), (entries,) = (
        connection.execute(query).fetchone()
        for query in ("PRAGMA user_version", "PRAGMA application_id", "SELECT count(*) FROM sqlite_master")
    )
    if not (version or application or entries):
        return 0
    if application != APPLICATION_ID or version < 1:
        raise RunError(f"{path} is not a heat-twin store, and has been left as it is. Name another data folder.")
    if version > FORMAT:
        raise RunError(
            f"the store {path} has format {version}, from a newer release; this one reads up to format {FORMAT}. "
            "It has been left as it is. Upgrade heat-twin, or restore a backup."
        )
    return int(version)


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def _lock(folder: Path) -> sqlite3.Connection:
    """SQLite's own file lock works on every system, and ends with the process however that ends."""
    lock = sqlite3.connect(folder / LOCK_NAME, timeout=0.5, isolation_level=None, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.DatabaseError as error:
        lock.close()
        if error.sqlite_errorname == "SQLITE_BUSY":
            raise RunError(
                f"the data folder {folder} is in use by another process. Stop that one, or name another folder."
            ) from None
        if error.sqlite_errorname == "SQLITE_NOTADB":
            raise damaged(folder, f"{LOCK_NAME} should be empty") from None
        raise
    return lock
