"""Runs the plant file's query, with bound parameters, in a transaction that is never committed."""

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from connectors.archive.protocol import Misconfigured
from connectors.archive.tables import TableReader
from connectors.http import quotable
from connectors.sql.settings import SqlSettings
from connectors.sql.times import Times
from connectors.values import Unreachable, address_of

if TYPE_CHECKING:
    from sqlalchemy import URL

PIECE_CELLS = 60_000  # more rows at once cost more each, since they leave the processor's cache
_READ_ONLY = {
    "postgresql": ["SET TRANSACTION READ ONLY", "SET LOCAL statement_timeout = {ms}", "SET LOCAL TIME ZONE 'UTC'"],
    "mysql": ["SET TRANSACTION READ ONLY"],
    "mariadb": ["SET TRANSACTION READ ONLY"],
    "oracle": ["SET TRANSACTION READ ONLY"],
}


class SqlArchive:
    def __init__(self, settings: SqlSettings, base_dir: Path, timezone: str) -> None:
        try:
            import sqlalchemy
        except ImportError:
            raise ValueError("kind: SQL needs SQLAlchemy; install heat-twin with its extra, heat-twin[sql]") from None
        self._settings, self.absent = settings, dict[str, str]()
        try:
            url = _completed(sqlalchemy.make_url(settings.url), settings, base_dir)
            self._engine = sqlalchemy.create_engine(url, connect_args=_time_limits(url, settings.timeout))
        except ImportError as error:
            raise ValueError(f"url: its driver needs the package {error.name}; install that") from None
        except (sqlalchemy.exc.ArgumentError, ValueError):
            raise ValueError("url: expected a database that SQLAlchemy knows, such as postgresql://HOST/NAME") from None
        self._name, self._password = url.host or url.database or "the database", url.password
        self._query = sqlalchemy.text(settings.query)
        self._takes_tags = bool(re.search(r"(?<![:\w]):tags\b", settings.query))
        if self._takes_tags:
            self._query = self._query.bindparams(sqlalchemy.bindparam("tags", expanding=True, type_=sqlalchemy.String))
        self._times = Times(settings.timezone or timezone, settings.time_unit, self._engine.name == "sqlite")
        self._repeated: dict[tuple[float, float], int] = {}

    def read(self, tags: Sequence[str] | None, start: float, end: float) -> Iterator[pl.DataFrame]:
        from sqlalchemy.exc import SQLAlchemyError

        parameters = self._times.bounds(start, end) | ({"tags": self._addresses(tags)} if self._takes_tags else {})
        is_connected = False
        self._times.repeated.clear()
        try:
            with self._engine.connect() as connection:
                is_connected = True
                for statement in _READ_ONLY.get(self._engine.name, []):
                    connection.exec_driver_sql(statement.format(ms=round(1000 * self._settings.timeout)))
                streaming = connection.execution_options(yield_per=PIECE_CELLS // 3)
                with streaming.execute(self._query, parameters) as result, ThreadPoolExecutor(1) as converter:
                    names = list(result.keys())
                    table, pieces = TableReader(self._settings, tags, names), deque[Future[pl.DataFrame]]()
                    while rows := result.fetchmany(max(PIECE_CELLS // len(names), 100)):
                        pieces.append(converter.submit(self._readings, table, rows))  # while the server finds more
                        if len(pieces) > 1:
                            yield pieces.popleft().result()
                    yield from (piece.result() for piece in pieces)
        except SQLAlchemyError as error:
            raise self._failure(error, is_connected) from None
        self._repeated |= self._times.repeated  # not added up, since queries overlap

    def left_out(self, start: float, end: float) -> int:
        """How many rows that were read may belong to a period, but have a time that the clocks repeat."""
        return sum(rows for (first, second), rows in self._repeated.items() if first <= end and second >= start)

    def close(self) -> None:
        self._engine.dispose()

    def _readings(self, table: TableReader, rows: Sequence[Sequence[Any]]) -> pl.DataFrame:
        columns = list(zip(*rows, strict=True))
        return table.readings(self._times.read(columns[table.time_place]), columns)

    def _addresses(self, tags: Sequence[str] | None) -> list[str]:
        if tags is None and not self._settings.addresses:
            raise Misconfigured("query: with :tags it cannot show which tags there are; leave that out for now")
        wanted = self._settings.addresses if tags is None else tags
        return [address_of(tag, self._settings.address, self._settings.addresses) for tag in wanted]

    def _failure(self, error: Exception, is_connected: bool) -> Unreachable:
        cause = getattr(error, "orig", None) or error
        words = quotable(str(cause).partition("\n")[0], [self._password])
        if not is_connected:
            return Unreachable(f"cannot reach {self._name} ({words}); check url, the login and that the server runs")
        # SQLite calls every error operational.
        is_passing = getattr(cause, "sqlite_errorname", type(error).__name__).startswith(("Operational", "SQLITE_BUSY"))
        if is_passing or getattr(error, "connection_invalidated", False):
            return Unreachable(f"{self._name} did not finish the query ({words}); check the server, and timeout")
        return Misconfigured(f"query: {self._name} refused it ({words})")


def _completed(url: "URL", settings: SqlSettings, base_dir: Path) -> "URL":
    if url.get_backend_name() == "sqlite":  # opened as it stands, a misspelt file would be made
        path = (base_dir / Path(url.database or "").expanduser()).resolve()
        return url.set(database=path.as_uri(), query={"mode": "ro", "uri": "true"})
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    return url.set(username=settings.username or None, password=settings.password.get_secret_value() or None)


def _time_limits(url: "URL", timeout: float) -> dict[str, Any]:
    """Each driver has its own words for them."""
    seconds = math.ceil(timeout)
    postgres = {"connect_timeout": seconds, "tcp_user_timeout": 1000 * seconds, "keepalives_idle": seconds}
    mysql = {"connect_timeout": seconds, "read_timeout": seconds}
    known: dict[str, dict[str, Any]] = {"psycopg": postgres, "psycopg2": postgres, "pymysql": mysql, "mysqldb": mysql}
    known |= {driver: {"timeout": seconds} for driver in ("pysqlite", "pyodbc", "pymssql")}
    return known.get(url.get_driver_name(), {})
