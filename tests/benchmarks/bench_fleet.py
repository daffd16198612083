"""A live fleet of preheaters, from Mosquitto to the store and InfluxDB: python -m tests.benchmarks.bench_fleet

No two have the same design point. The run holds two short windows: the first closes with a review of every asset, and
the second plainly. Steps are then weighted as in an hour of the first two days, when reviews are most frequent.
"""

import argparse
import json
import math
import tempfile
import time
import tomllib
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
import tomlkit
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.benchmarks.bench_live import PERIOD, TEN_TAGS, cpu_seconds
from tests.benchmarks.bench_speed import ukf_step
from tests.support.influx import InfluxServer
from tests.support.mosquitto import Mosquitto
from tests.support.plants import HOUR, START, example, example_text, new_twin, sibling, simulator
from tests.support.service import Repeating, ServiceProcess, query
from twin.engine.identity import identify
from twin.engine.state import save_state
from twin.plant import load_plant
from twin.service.ledger import STEPS_PER_ROUND
from twin.service.shards import shard_of
from twin.service.warm_up import warm_up
from twin.store import results, states
from twin.store.blocks import Block, Layout
from twin.store.database import Database

WINDOW_STEPS, WARM_UP_STEPS = 6, 3
START_PER_READING = 14.0  # at most so many times as long as reading the plant file
CHANGES = TEN_TAGS | {"window": f"{WINDOW_STEPS * PERIOD} s"}
# Of the 360 steps in an hour, five close a window and one also reviews. Their work may delay the steps that follow.
WEIGHTS = np.array([1, 1, 1, 57, 57, 57, 5, 5, 5, 57, 57, 57]) / 360


def asset_tables(names):
    (table,) = tomllib.loads(example_text("air_preheater", CHANGES))["assets"].values()
    design = table.pop("design")
    shared = tomlkit.dumps({"assets": {"NAME": table}}).replace("APH.", "NAME.")
    for number, name in enumerate(names):
        own = "".join(f'{key} = "{value}"\n' for key, value in sibling(design, 2e-7 * number).items())
        yield f"{shared.replace('NAME', name)}[assets.{name}.design]\n{own}"


def fill_store(service, plant, learned_until, history):
    """Twins that have learned, and as many rows to be packed as there are in the long run."""
    names, twin = list(plant.assets), new_twin(example("air_preheater", CHANGES))
    taken = twin.run(learned_until + PERIOD * np.arange(1 - len(history), 1), history)
    twin.estimator.assessment.schedule.review_at = learned_until + WARM_UP_STEPS * PERIOD
    state, block = save_state(twin), Block.of(taken, Layout.of(taken))
    layout, per_turn = json.loads(state["layout"]), math.ceil(len(names) / STEPS_PER_ROUND)
    packed = [name for place, name in enumerate(names[: 20 * per_turn]) if place // per_turn % 4 == 3]
    with closing(Database(service.data)) as database, database.writing() as db:
        results.add_layout(db, block.layout)
        for name in names:
            own = layout | identify(plant.assets[name]) | {"tags": [x.replace("APH", name) for x in twin.tags]}
            states.save(db, name, state | {"layout": json.dumps(own).encode()})
        for step in range(len(history) - results.CHUNK_ROWS, len(history)):
            results.append_each(db, packed, Block.join([block.part(step, step + 1)] * len(packed)))


class Publisher(Repeating):
    """Each asset's readings once a period at QoS 1, spread over the period."""

    def __init__(self, broker, prefixes, values, topic_per_tag):
        super().__init__(self._publish, 0.05)
        self._assets, self._values, self._topic_per_tag = list(prefixes.items()), values, topic_per_tag
        self._client, self._began, self._turn = Client(CallbackAPIVersion.VERSION2), time.time(), 0
        self._client.max_inflight_messages_set(0)
        self._client.connect("127.0.0.1", broker.port)
        self._client.loop_start()

    def _publish(self, _):
        while self._turn < (time.time() - self._began) / PERIOD * len(self._assets):
            step, place = divmod(self._turn, len(self._assets))
            (name, prefix), self._turn = self._assets[place], self._turn + 1
            own = {f"{name}.{signal}": value for signal, value in self._values[step].items()}
            for topic, payload in own.items() if self._topic_per_tag else [(name, own)]:
                self._client.publish(f"{prefix}/{topic}", json.dumps(payload), qos=1)

    def __exit__(self, *_):
        super().__exit__()
        self._client.loop_stop()


def arrivals(places, due, marks):
    """For each place, the delay by which each of `marks` was seen there. One that never comes is infinite.

    A service's results come in order, so a few assets stand for all. Asking for each would take a core from it.
    """
    delays, seen = np.full((len(places), *marks.shape), math.inf), np.zeros((len(places), len(marks)), int)
    while seen.min() < marks.shape[1] and time.time() < due + 4 * PERIOD:
        time.sleep(0.05)
        for (row, shard), _ in np.ndenumerate(seen):
            while seen[row, shard] < marks.shape[1] and places[row](shard, marks[shard, seen[row, shard]], due):
                delays[row, shard, seen[row, shard]] = time.time() - due
                seen[row, shard] += 1
    return delays.reshape(len(places), -1)


def page_times(service, asset):
    """The median and the longest answer over two periods, of what the page asks for."""
    taken = {"/api/overview?detailed=200": [], f"/api/asset?asset={asset}": []}
    end = time.time() + 2 * PERIOD
    while time.time() < end:
        for path, own in taken.items():
            began = time.perf_counter()
            assert service.get(path).status == 200
            own.append(time.perf_counter() - began)
        time.sleep(0.5)
    return [(np.median(own), max(own)) for own in taken.values()]


def fleet(folder, count, shards, topic_per_tag):
    names = [f"aph{number:05}" for number in range(count)]
    shares = [[name for name in names if shard_of(name, shards) == shard] for shard in range(shards)]
    plant, steps = example("air_preheater", CHANGES), round(7 * HOUR / PERIOD)
    history = simulator(plant).run(START + PERIOD * np.arange(steps + 200))
    signals = [tag.partition(".")[2] for tag in history.tags]
    values = [dict(zip(signals, row, strict=True)) for row in history.readings[steps:].round(3).tolist()]
    warm_up(new_twin(plant))
    yardsticks = []
    with ExitStack() as stack:
        influx, broker = stack.enter_context(InfluxServer(folder)), stack.enter_context(Mosquitto(folder))
        services = []
        for shard, share in enumerate(shares):
            where = {"address": f"plant/{shard}/{{tag}}"} if topic_per_tag else {"topics": [f"plant/{shard}/#"]}
            sources = {"gateway": {"kind": "mqtt", "url": broker.url, "protocol": "5", **where}}
            blocks = tomlkit.dumps({"period": f"{PERIOD} s", "sources": sources, "influx": influx.block()})
            services.append(ServiceProcess(folder / str(shard), blocks + "".join(asset_tables(share))))
        began, plants = time.time(), [load_plant(service.plant_file) for service in services]
        # The history ends once the services are up, since a gap would pause the learning and make the steps cheaper.
        window, ready = WINDOW_STEPS * PERIOD, time.time() + 15.0 + START_PER_READING * (time.time() - began)
        first = math.ceil((ready + WARM_UP_STEPS * PERIOD) / window) * window
        for service in services:
            fill_store(service, plants.pop(0), first - WARM_UP_STEPS * PERIOD, history.readings[:steps])
        topics = {name: f"plant/{shard}" for shard, share in enumerate(shares) for name in share}
        stack.enter_context(Publisher(broker, {name: topics[name] for name in names}, values, topic_per_tag))
        began = time.time()
        for service in services:
            stack.enter_context(service)
        start_up, processes = time.time() - began, [psutil.Process(service.process.pid) for service in services]
        assert time.time() < first - WARM_UP_STEPS * PERIOD, f"the services took too long to start: {start_up:.0f} s"

        def in_store(shard, name, due):
            return query(services[shard].data, "SELECT 1 FROM recent WHERE last = ? AND asset = ?", due, name)

        def in_influx(_, name, due):
            return influx.query(f"SELECT status FROM twin WHERE asset = '{name}' AND time = {due:.0f}s")

        def used():
            own = [(cpu_seconds(x), x.io_counters().write_bytes, x.memory_info().rss) for x in processes]
            return np.sum(own, axis=0)

        def count_of(field):
            span = f"time >= {dues[0]:.0f}s AND time <= {dues[-1]:.0f}s"
            return sum(row["count"] for row in influx.query(f"SELECT count({field}) FROM twin WHERE {span}"))

        marks = np.array([[share[math.ceil(len(share) * k / 20) - 1] for k in range(1, 21)] for share in shares])
        dues, delays, usage = first + PERIOD * np.arange(len(WEIGHTS)), [], []
        for due in [*dues.tolist(), dues[-1] + PERIOD]:
            time.sleep(max(due - time.time(), 0.0))
            usage.append(used())
            delays.append(arrivals([in_store, in_influx], due, marks))
            time.sleep(max(due + 0.8 * PERIOD - time.time(), 0.0))
            yardsticks.append(ukf_step(1000))  # in each period, since a shared machine's speed drifts
        page = page_times(services[0], shares[0][0])
        predicted, advised = count_of("air_out_pred"), count_of("speed_advice")
        dropped = "being dropped" in broker.log.read_text()

    cpu, written, _ = WEIGHTS @ np.diff(usage, axis=0)
    messages = "a topic per tag" if topic_per_tag else "a JSON message per asset"
    print(f"{count} preheaters of 10 tags in {shards} process(es), every {PERIOD:g} s, with {messages}:")
    print(f"  of {count * len(dues)} results, {predicted} came with a prediction and {advised} with advice")
    print(f"  the broker dropped {'some' if dropped else 'no'} messages; the start took {start_up:.0f} s")
    cost, ukf = cpu / count, np.median(yardsticks)
    print(f"  an asset's step: {cost * 1e6:.0f} us of CPU, {cost / ukf:.2f} times a UKF step of {ukf * 1e6:.0f} us")
    if np.max(delays[:-1], axis=(1, 2))[WEIGHTS.max() == WEIGHTS].max() > PERIOD:
        print("    ordinary steps overran their period, so this and the disk's figure are weighted wrongly")
    print(f"    by step: {' '.join(f'{own / count * 1e6:.0f}' for own in np.diff(usage, axis=0)[:, 0])}")
    print(f"  {cpu / PERIOD:.0%} of a core, {np.max(usage, axis=0)[2] / 1e6:.0f} MB of memory")
    print(f"  to the disk: {written / PERIOD / 1e6:.2f} MB/s, {written / count / 1e3:.1f} kB for an asset's step")
    for place, own in zip(("in the store", "in InfluxDB"), np.swapaxes(delays[:-1], 0, 1), strict=True):
        weights = np.broadcast_to(WEIGHTS[:, None], own.shape).ravel()
        order = np.argsort(own, axis=None)
        median, high = own.flat[order[np.searchsorted(weights[order].cumsum() / weights.sum(), [0.5, 0.99])]]
        print(f"  {place} after {median:.2f} s (median) and {high:.2f} s (99th percentile)")
        print(f"    each step's last: {' '.join(f'{last:.2f}' for last in own.max(axis=1))}")
    for name, (median, longest) in zip(("the overview", "an asset"), page, strict=True):
        print(f"  the page gets {name} in {median:.2f} s (median), and in {longest:.2f} s at worst")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--assets", type=int, default=5000)
    parser.add_argument("--shards", type=int, default=1, help="services that share the assets")
    parser.add_argument("--topic-per-tag", action="store_true", help="ten messages for each asset, and not one")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        fleet(Path(name), options.assets, options.shards, options.topic_per_tag)


if __name__ == "__main__":
    main()
