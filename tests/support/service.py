"""The service for tests: as a process beside real servers, and as a rig that is stepped by hand."""

import json
import math
import sys
import threading
import time
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tomlkit
import urllib3
from paho.mqtt.client import CallbackAPIVersion, Client
from prometheus_client.parser import text_string_to_metric_families

from connectors.live import Reading, RetryLater
from tests.support.plants import START, example, example_text, new_twin, simulator
from tests.support.servers import ServerProcess, wait_until
from twin.cli import main
from twin.plant import parse_plant
from twin.service.alignment import Feed
from twin.service.clock import Clock
from twin.service.courier import Courier
from twin.service.service import Service
from twin.store import results
from twin.store.database import FILE_NAME, open_read_only


def twin(*arguments):
    """Run a command in this process, and return its exit status."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def fleet_text(assets, changes=None, **blocks):
    """The example preheater once for each of `assets`, {name: source or None}, with its tags named NAME.GasIn etc."""
    (example_asset,) = tomlkit.parse(example_text("air_preheater", changes)).unwrap()["assets"].values()
    tables = {}
    for name, source in assets.items():
        tables[name] = json.loads(json.dumps(example_asset).replace("APH.", json.dumps(name)[1:-1] + "."))
        tables[name] |= {"source": source} if source else {}
    return tomlkit.dumps({**blocks, "assets": tables})


@cache
def healthy(steps=2000, period=60.0):
    """A history of the example preheater, from START."""
    return simulator(example("air_preheater")).run(START + period * np.arange(steps))


def healthy_values(asset, step):
    history = healthy()
    tags = [tag.replace("APH.", f"{asset}.") for tag in history.tags]
    return dict(zip(tags, history.readings[step % len(history.times)].tolist(), strict=True))


def assert_like_replay(rows, steps, asset="a"):
    """The rows are those of a replay of these steps of the healthy history."""
    history = healthy()
    expected = new_twin(example("air_preheater")).run(history.times[steps], history.readings[steps])
    assert len(rows) == len(expected)
    for step, row in enumerate(rows):
        wanted = expected.row(step) | {"asset": asset}
        assert row == {key: float(f"{np.float32(x):.7g}") if isinstance(x, float) else x for key, x in wanted.items()}


def stored_rows(data, asset, start=-math.inf, end=math.inf):
    with closing(open_read_only(Path(data) / FILE_NAME)) as db:
        db.execute("BEGIN")
        blocks = list(results.blocks(db, asset, start, end))
    return [
        row | {"time": moment}
        for block in blocks
        for row, moment in zip(block.rows(asset), block.times.tolist(), strict=True)
    ]


def query(data, sql, *values):
    with closing(open_read_only(Path(data) / FILE_NAME)) as db:
        return db.execute(sql, values).fetchall()


def metric(text, name, **labels):
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())


class ServiceProcess(ServerProcess):
    """`twin run` on the text of a plant file."""

    def __init__(self, folder, text, *options):
        super().__init__(Path(folder) / "service")
        self.plant_file, self.data = self.folder / "plant.toml", self.folder / "data"
        self.plant_file.write_text(text, encoding="utf-8")
        self.command = [sys.executable, "-m", "twin", "run", self.plant_file, "--data", self.data]
        self.command += ["--listen", f"127.0.0.1:{self.port}", *options]

    def get(self, path):
        url = f"http://127.0.0.1:{self.port}{path}"
        return urllib3.request("GET", url, retries=False, timeout=60, headers={"Connection": "close"})

    def latest(self):
        return {row["asset"]: row for row in self.get("/api/assets").json()}

    def metric(self, name, **labels):
        return metric(self.get("/metrics").data.decode(), name, **labels)

    def wait_for(self, condition, what):
        return wait_until(condition, lambda: f"{what}\n{self.log.read_text()}", 240.0)

    def wait_for_status(self, asset, *statuses):
        """Returns the first row from after this call that has one of them."""
        before = self.latest()[asset]["time"]

        def arrived():
            time.sleep(0.05)
            row = self.latest()[asset]
            return row["status"] in statuses and row["time"] != before and row

        return self.wait_for(arrived, f"{asset} to be {statuses}")


class Repeating:
    """Calls `action(step)` in a thread, a few times a second."""

    def __init__(self, action, interval=0.2):
        self._action, self._interval, self._done = action, interval, threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def _run(self):
        step = 0
        while not self._done.wait(self._interval):
            self._action(step)
            step += 1


class Gateway(Repeating):
    """Publishes an asset's readings, with their times, to plant/TAG. It reconnects by itself."""

    def __init__(self, broker, asset):
        super().__init__(self._publish)
        self._asset, self._client = asset, Client(CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(0.1, 0.5)
        self._client.connect_async("127.0.0.1", broker.port)
        healthy()

    def _publish(self, step):
        for tag, value in healthy_values(self._asset, step).items():
            self._client.publish(f"plant/{tag}", json.dumps({"value": value, "timestamp": time.time()}), qos=1)

    def __enter__(self):
        self._client.loop_start()
        return super().__enter__()

    def __exit__(self, *_):
        super().__exit__()
        self._client.disconnect()
        self._client.loop_stop()


class HandClock(Clock):
    speed = 1.0

    def __init__(self, time):
        self.time = time

    def now(self):
        return self.time


class MemorySink:
    """Keeps what it is sent. It fails while `failure` is set, and rejects for good what `rejects` says."""

    def __init__(self, rejects=lambda record: False):
        self.received, self.failure, self.rejects, self.attempts = [], None, rejects, 0

    def encode(self, record):
        return json.dumps(record._asdict()).encode()

    def send(self, payloads):
        self.check()
        records = [json.loads(payload) for payload in payloads]
        self.received += [record for record in records if not self.rejects(record)]
        return {index: "type conflict" for index, record in enumerate(records) if self.rejects(record)}

    def check(self):
        self.attempts += 1
        if self.failure:
            raise RetryLater(self.failure)
        return "a list"

    def close(self):
        pass


class Rig(Service):
    """A service without threads or sockets, on a clock that the test moves. Step N is at START + N minutes."""

    def __init__(self, data, assets=("a",), changes=None, on_change=False, step=0, shard=None, **blocks):
        text = fleet_text(dict.fromkeys(assets), changes, **{"period": "60 s", **blocks})
        plant = parse_plant(text, Path("plant.toml"))
        super().__init__(plant, data, clock=HandClock(START + plant.period * (step - 1)), shard=shard)
        self.data, self.next_step, self.stepper = data, step, self._stepper
        self.timing = self._timing
        self.feeds = {}
        for name, asset in self.stepper.assets.items():
            self.feeds[name] = feed = Feed(asset.twin.tags, on_change, self.timing)
            asset.connect(feed, dict(enumerate(asset.twin.tags)))
            feed.connect(self.clock.now())

    def output(self, name, sink=None, tells_people=False):
        courier = Courier(name, sink or MemorySink(), tells_people, self._database, self._problems, self._metrics)
        self.stepper.ledger.couriers.append(courier)
        return courier

    def readings(self, asset, step, replayed=False):
        moment = START + self.plant.period * step
        return [Reading(tag, value, moment, replayed) for tag, value in healthy_values(asset, step).items()]

    def run(self, steps=1, keep=lambda reading: True):
        """Each connected feed gets its healthy readings, or those that `keep` passes, and the step is taken."""
        for step in range(self.next_step, self.next_step + steps):
            self.clock.time = START + self.plant.period * step
            for asset, feed in self.feeds.items():
                if feed.connected:
                    feed.add(list(filter(keep, self.readings(asset, step))), self.clock.time)
            self.stepper.step(self.timing, self.timing.step_at(self.clock.time))
            self.stepper.tidy()
        self.next_step += steps

    def rows(self, asset="a"):
        return list(self.monitor.rows(asset, -math.inf, math.inf))

    def alerts(self, asset="a"):
        history = self.monitor.alert_history(asset, -math.inf, math.inf, 1000)
        return [(entry.alert.alert, entry.alert.subject, entry.alert.state) for entry in reversed(history)]

    def outbox(self, name):
        stored = query(self.data, "SELECT payload FROM outbox WHERE output = ? ORDER BY id", name)
        return [json.loads(payload) for (payload,) in stored]

    def metric(self, name, **labels):
        return metric(self.monitor.metrics().decode(), name, **labels)
