"""Real InfluxDB 1 and VictoriaMetrics servers on loopback, for tests to start, break and query.

with InfluxServer(tmp_path) as influx:  # started, with the database "plant"
    influx.block()                      # its [influx] table, as a dict
    influx.kill(); influx.start()       # the same port and data
    influx.rows("twin")                 # [{"time": s, "asset": ..., field: ...}, ...]
"""

import json
from pathlib import Path
from urllib.parse import urlencode

import psutil
import urllib3

from tests.support.servers import ServerProcess, wait_until
from tests.support.tools import free_port, need


class _Database(ServerProcess):
    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"http://127.0.0.1:{self.port}"
        self.bucket = "plant"
        self._http = urllib3.PoolManager(retries=False, timeout=60, headers={"Connection": "close"})

    def pause(self):
        """On a busy machine, the other threads go on answering until one has had a turn to take the signal."""
        super().pause()
        wait_until(lambda: psutil.Process(self.process.pid).status() == psutil.STATUS_STOPPED, "the pause")


class InfluxServer(_Database):
    """InfluxDB 1. `login` is an administrator's (name, password); `settings` adds lines to its [http] table."""

    def __init__(self, folder, create=True, login=None, settings=""):
        super().__init__(Path(folder) / "influxdb")
        self._program = need("influxd", "influxdb")
        self._create, self._login, self._settings = create, login, settings

    def _command(self):
        configuration = self.folder / "influxdb.conf"
        configuration.write_text(f"""
            reporting-enabled = false
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = '{self.folder / "meta"}'
            [data]
            dir = '{self.folder / "data"}'
            wal-dir = '{self.folder / "wal"}'
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
            pprof-enabled = false
            auth-enabled = {json.dumps(bool(self._login))}
            {self._settings}
        """)
        return [self._program, "run", "-config", str(configuration)]

    def start(self):
        self.command = self._command()
        super().start()
        if self._login:
            self.query("CREATE USER \"{}\" WITH PASSWORD '{}' WITH ALL PRIVILEGES".format(*self._login))
        if self._create:
            self.create_database()
        return self

    def create_database(self):
        self.query(f'CREATE DATABASE "{self.bucket}"')

    def block(self):
        return {"url": self.url, "version": 1, "bucket": self.bucket}

    def query(self, influxql):
        """Every row of every series as a dict with its tags, without the empty fields. Times are in s."""
        fields = {"q": influxql, "db": self.bucket, "epoch": "ns"}
        login = urlencode(dict(zip("up", self._login or (), strict=False)))
        reply = self._http.request("POST", f"{self.url}/query?{login}", fields=fields, encode_multipart=False).json()
        assert "error" not in reply, (influxql, reply)
        rows = []
        for result in reply["results"]:
            assert "error" not in result, (influxql, result)
            for series in result.get("series", []):
                for values in series.get("values", []):
                    row = {
                        key: value for key, value in zip(series["columns"], values, strict=True) if value is not None
                    }
                    rows.append(series.get("tags", {}) | row | ({"time": row["time"] / 10**9} if "time" in row else {}))
        return rows

    def rows(self, measurement="twin"):
        """All of a measurement, oldest first."""
        return self.query(f'SELECT * FROM "{measurement}"')


class VictoriaServer(_Database):
    """Takes InfluxDB 2's write API. It keeps times to the ms, and numbers only."""

    def __init__(self, folder):
        super().__init__(Path(folder) / "victoria")
        self.command = [
            need("victoria-metrics", "victoria-metrics"),
            f"-httpListenAddr=127.0.0.1:{self.port}",
            f"-storageDataPath={self.folder / 'data'}",
            "-retentionPeriod=100y",
            "-influxMeasurementFieldSeparator=:",
            "-memory.allowedBytes=64MB",
        ]

    def block(self):
        return {"url": self.url, "version": 2, "org": "works", "bucket": self.bucket, "token": "test-token"}

    def rows(self, measurement="twin"):
        """What can be searched so far of a measurement, oldest first. A new series takes a moment to appear."""
        self._http.request("GET", f"{self.url}/internal/force_flush")
        match = {"match[]": f'{{__name__=~"{measurement}:.*"}}'}
        rows = {}
        for line in self._http.request("GET", f"{self.url}/api/v1/export", fields=match).data.splitlines():
            series = json.loads(line)
            tags = series["metric"]
            field = tags.pop("__name__").partition(":")[2]
            for moment, value in zip(series["timestamps"], series["values"], strict=True):
                rows.setdefault((moment, *sorted(tags.items())), {"time": moment / 1000, **tags})[field] = value
        return [rows[key] for key in sorted(rows)]
