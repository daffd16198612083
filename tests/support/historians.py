"""Historians for tests: Debian's PostgreSQL, SQLite, and a mock of PI Web API. All listen on loopback only."""

import base64
import fnmatch
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import tempfile
import threading
from contextlib import closing, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import psycopg

from tests.support.servers import ServerProcess, wait_until
from tests.support.tools import need

LONG = "SELECT time, tag, value FROM readings WHERE time >= :start AND time < :end"


def utc(seconds):
    return datetime.fromtimestamp(seconds, UTC)


class Postgres(ServerProcess):
    """It refuses to run as root, so root runs it as Debian's user for it, in a folder that this user can reach."""

    password = "s3cret-word"

    def __init__(self):
        installed = sorted(Path("/usr/lib/postgresql").glob("*/bin/postgres"))
        program = Path(need(str(installed[-1]) if installed else "postgres", "postgresql"))
        super().__init__(tempfile.mkdtemp(prefix="postgres-"))
        user = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"] * (os.geteuid() == 0)
        if user:
            shutil.chown(self.folder, "postgres")
        (self.folder / "password").write_text(self.password)
        options = ["--username=twin", "--pwfile=password", "--auth=md5", "--no-sync", "--encoding=UTF8", "--no-locale"]
        subprocess.run(
            [*user, program.with_name("initdb"), "data", *options], cwd=self.folder, check=True, capture_output=True
        )
        self.command = [*user, "env", "-C", self.folder, program, "-D", "data", "-h", "127.0.0.1", "-p", str(self.port)]
        # A zone that no test uses, so that none can lean on the server's.
        self.command += ["-k", "", "-F", "-c", "timezone=Asia/Tehran"]
        self.url = f"postgresql://127.0.0.1:{self.port}/postgres"

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def _listening(self):
        with suppress(psycopg.OperationalError):
            return super()._listening() and self.connect().close() is None
        return False

    def stop(self):
        if self.running:
            self.process.send_signal(signal.SIGINT)  # which does not wait for its clients
            wait_until(lambda: not self.running, "PostgreSQL to stop")
        self.kill()

    def connect(self):
        return psycopg.connect(self.url, user="twin", password=self.password, autocommit=True)

    def run(self, statement):
        with self.connect() as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def create(self, table, columns, rows=()):
        self.run(f"DROP TABLE IF EXISTS {table}; CREATE TABLE {table} ({columns})")
        self.add(table, rows)

    def add(self, table, rows):
        with self.connect() as connection, connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)

    def block(self, query=LONG, **keys):
        return {"kind": "sql", "url": self.url, "username": "twin", "password": self.password, "query": query, **keys}


def sqlite_block(path, columns, rows, query=LONG, **keys):
    """Adds rows to the table `readings`."""
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(f"CREATE TABLE IF NOT EXISTS readings ({columns})")
        db.executemany(f"INSERT INTO readings VALUES ({', '.join('?' * len(columns.split(',')))})", rows)
    return {"kind": "sql", "url": f"sqlite:///{path}", "query": query, **keys}


class PiMock:
    """The four calls that are used, after AVEVA's PI Web API Reference. `points` has each name's (time, value) pairs.

    A value that is a dict with `Value` or `Errors` stands for the whole item, but for its time.
    """

    def __init__(self, points, units=()):
        self.points, self.units, self.is_down, self.calls = points, dict(units), False, []
        mock = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, document = mock._answer(urlsplit(self.path), self.headers["Authorization"])
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(document).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def block(self, **keys):
        url = f"http://127.0.0.1:{self._server.server_port}/piwebapi"
        return {"kind": "pi", "url": url, "server": "PISRV", "username": "twin", "password": "s3cret-word", **keys}

    def _answer(self, url, authorization):
        path, query = url.path.removeprefix("/piwebapi/"), parse_qs(url.query)
        self.calls.append(path)
        if self.is_down:
            return 503, {"Errors": ["The service is unavailable."]}
        if authorization != "Basic " + base64.b64encode(b"twin:s3cret-word").decode():
            return 401, {"Message": "Authorization has been denied for this request."}
        most = int(query.get("maxCount", [1000])[0])
        if path == "dataservers" and query["path"] == ["\\\\PISRV"]:
            return 200, {"WebId": "F1DS", "Name": "PISRV"}
        if path == "dataservers/F1DS/points":
            return 200, {"Items": list(map(self._point, fnmatch.filter(self.points, query["nameFilter"][0])))[:most]}
        if path == "points" and (name := query["path"][0].removeprefix("\\\\PISRV\\")) in self.points:
            return 200, self._point(name)
        if path == "streamsets/recorded":
            start, end = (datetime.fromisoformat(query[key][0]).timestamp() for key in ("startTime", "endTime"))
            return 200, {"Items": [self._stream(web_id, start, end, most) for web_id in query["webId"]]}
        return 404, {"Errors": ["The specified path was not found."]}

    def _point(self, name):
        return {"WebId": name.encode().hex(), "Name": name, "EngineeringUnits": self.units.get(name, "")}

    def _stream(self, web_id, start, end, most):
        items = [
            {"Timestamp": f"{utc(time):%Y-%m-%dT%H:%M:%S.%f}0Z", "Good": True, "Questionable": False}
            | (value if isinstance(value, dict) else {"Value": value})
            for time, value in list(self.points[bytes.fromhex(web_id).decode()])
            if start <= time <= end
        ]
        return {"WebId": web_id, "Items": items[:most]}
