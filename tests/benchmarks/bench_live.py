"""The live service's figures: python -m tests.benchmarks.bench_live [fleet] [opcua] [store] [month]"""

import argparse
import math
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
import tomlkit
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.influx import InfluxServer
from tests.support.mosquitto import Mosquitto
from tests.support.opcua import ADDRESS, OpcUaServer
from tests.support.plants import DAY, HOUR, START
from tests.support.service import Repeating, Rig, ServiceProcess, fleet_text, healthy, healthy_values, query
from twin.engine.state import save_state
from twin.plant import load_plant
from twin.service.warm_up import warm_up
from twin.simulation.simulator import Simulator
from twin.store import states
from twin.store.database import Database

PERIOD, START_UP = 10.0, 15.0  # s
WINDOW, DEFAULT_WINDOW = 60.0, 600.0  # s; the short one brings the costliest step into every six
TEN_TAGS = {"tags.gas_out": {"tag": "APH.GasOutA", "unit": "degC"}}


def ten_values(asset, step):
    return {tag: value for tag, value in healthy_values(asset, step).items() if tag[-4:] not in ("OutB", "OutC")}


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


def prepare_fleet(folder, names, **blocks):
    """A `twin run` whose twins have learned. Returns it, the time of their last step, and the readings that follow."""
    asset = fleet_text({"NAME": None}, TEN_TAGS | {"window": f"{WINDOW} s"})
    text = tomlkit.dumps(blocks) + "".join(asset.replace("NAME", name) for name in names)
    service = ServiceProcess(folder, text)
    plant = load_plant(service.plant_file)
    layouts = {name: save_state(plant.twin(name))["layout"] for name in names}
    steps, twin = round(7 * HOUR / PERIOD), plant.twin(names[0])
    history = Simulator(plant.assets[names[0]], 0, 1.0).run(START + PERIOD * np.arange(steps + 1000))
    warm_up(plant.twin(names[0]))
    # The history ends once the service is up, since a gap would pause the learning and make the steps cheaper.
    learned_until = math.ceil((time.time() + START_UP) / PERIOD) * PERIOD
    twin.run(learned_until + PERIOD * np.arange(1 - steps, 1), history.readings[:steps])
    with closing(Database(service.data)) as database, database.writing() as db:
        for name in names:
            states.save(db, name, save_state(twin) | {"layout": layouts[name]})
    signals = [tag.partition(".")[2] for tag in history.tags]
    return service, learned_until, [dict(zip(signals, row, strict=True)) for row in history.readings[steps:].tolist()]


def arrivals(places, due, names):
    """For each place, the delay by which each asset's result was seen there. One that never comes is infinite.

    Results come in order, so every 50th stands for those before it. Asking for all would take a core from the service.
    """
    delays, seen = np.full((len(places), len(names)), math.inf), [0] * len(places)
    while min(seen) < len(names) and time.time() < due + 3 * PERIOD:
        time.sleep(0.04)
        for row, holds in enumerate(places):
            while seen[row] < len(names) and holds(names[: seen[row] + 50][-1], due):
                delays[row, seen[row] : seen[row] + 50] = time.time() - due
                seen[row] += 50
    return delays


def fleet(folder, count, steps):
    """A topic per tag, each published once a period at QoS 1, spread over the period, through a default Mosquitto."""
    names = [f"aph{number:04}" for number in range(count)]
    with ExitStack() as stack:
        influx, broker = stack.enter_context(InfluxServer(folder)), stack.enter_context(Mosquitto(folder))
        sources = {"gateway": {"kind": "mqtt", "url": broker.url, "address": "plant/{tag}"}}
        blocks = {"period": f"{PERIOD} s", "sources": sources, "influx": influx.block()}
        service, learned_until, values = prepare_fleet(folder, names, **blocks)
        client = Client(CallbackAPIVersion.VERSION2)
        client.max_inflight_messages_set(0)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        stack.callback(client.loop_stop)
        began, turn = time.time(), 0

        def publish(_):
            nonlocal turn
            while turn < (time.time() - began) / PERIOD * count:
                for signal, value in values[turn // count].items():
                    client.publish(f"plant/{names[turn % count]}.{signal}", f"{value:.3f}", qos=1)
                turn += 1

        def in_store(name, due):
            return query(service.data, "SELECT 1 FROM recent WHERE asset = ? AND last = ?", name, due)

        def in_influx(name, due):
            return influx.query(f"SELECT status FROM twin WHERE asset = '{name}' AND time = {due:.0f}s")

        def count_of(field, condition):
            return sum(row["count"] for row in influx.query(f"SELECT count({field}) FROM twin WHERE {condition}"))

        stack.enter_context(Repeating(publish, 0.1))
        stack.enter_context(service)
        service.wait_for(lambda: time.sleep(0.5) or in_store(names[-1], learned_until + PERIOD), "the first step")
        process = psutil.Process(service.process.pid)
        dues = (math.ceil(time.time() / PERIOD) + np.arange(steps)) * PERIOD
        time.sleep(max(dues[0] - time.time(), 0.0))
        cpu, written, started = cpu_seconds(process), process.io_counters().write_bytes, time.time()
        delays, memory = [], 0
        for due in dues.tolist():
            delays.append(arrivals([in_store, in_influx], due, names))
            memory = max(memory, process.memory_info().rss)
            time.sleep(max(due + PERIOD - time.time(), 0.0))
        elapsed = time.time() - started
        share, written = (cpu_seconds(process) - cpu) / elapsed, process.io_counters().write_bytes - written
        span = f"time >= {dues[0]:.0f}s AND time <= {dues[-1]:.0f}s"
        predicted, advised = count_of("air_out_pred", span), count_of("speed_advice", span)
        late, dropped = service.metric("twin_late_steps_total"), "being dropped" in broker.log.read_text()

    print(f"{count} preheaters, {10 * count} tags, {steps} steps of {PERIOD:g} s, Mosquitto to InfluxDB:")
    print(f"  of {count * steps} results, {predicted} came with a prediction and {advised} with advice")
    print(f"  {late:.0f} late steps; the broker dropped {'some' if dropped else 'no'} messages")
    print(f"  {share:.1%} of a core, {memory / 1e6:.0f} MB, {written / elapsed / 1e6:.2f} MB/s to the disk")
    closes = dues % WINDOW == 0.0
    weights = np.where(closes, 1.0 / closes.sum(), (DEFAULT_WINDOW / PERIOD - 1.0) / (~closes).sum()).repeat(count)
    for name, own in zip(("in the store", "in InfluxDB"), np.swapaxes(delays, 0, 1), strict=True):
        order = np.argsort(own, axis=None)
        median, high = own.flat[order[np.searchsorted(weights[order].cumsum() / weights.sum(), [0.5, 0.99])]]
        print(f"  {name} after {median:.2f} s (median) and {high:.2f} s (99th percentile of results)")
        lasts = (f"{last:.2f}{'*' * int(mark)}" for last, mark in zip(own[:, -1], closes, strict=True))
        print(f"    each step's last result, in s (* closes every window): {' '.join(lasts)}")
    print(f"  In the percentiles, windows close at one step in {DEFAULT_WINDOW / PERIOD:.0f}, as they do by default.")


def opcua(folder, count=100, seconds=30.0):
    """An asyncua server changes values as fast as it can, which is slower than the service takes them."""
    names = [f"aph{number:04}" for number in range(count)]

    def values(step):
        return {tag: value for name in names for tag, value in ten_values(name, step).items()}

    with OpcUaServer(values(0)) as server:
        dcs = {"kind": "opcua", "url": server.url, "security": "none", "address": ADDRESS, "sampling": "50 ms"}
        text = fleet_text(dict.fromkeys(names), TEN_TAGS, period=f"{PERIOD} s", sources={"dcs": dcs})
        with ServiceProcess(folder, text) as service:
            process = psutil.Process(service.process.pid)

            def after_a_step():
                steps = service.metric("twin_steps_total")
                service.wait_for(lambda: time.sleep(0.25) or service.metric("twin_steps_total") > steps, "a step")
                return np.array([time.time(), cpu_seconds(process), service.metric("twin_readings_total")])

            after_a_step()
            with Repeating(lambda step: server.write(values(step + 1)), 0.0):
                before = after_a_step()
                time.sleep(seconds - 0.5 * PERIOD)
                elapsed, cpu, readings = after_a_step() - before
    print(f"OPC UA, {10 * count} tags: {readings / elapsed:.0f} values/s held on {cpu / elapsed:.0%} of a core")
    print(f"  which extrapolates to {readings / cpu:.0f} values/s on a whole one")


def store(folder):
    """A year of one-minute results of one asset."""
    history, columns = healthy(14 * 1440), ["cleanliness", "leakage", "dp_ratio", "air_out", "air_out_pred"]
    with Rig(folder) as rig:
        for fortnight in range(26):
            rig.ingest("a", history.times + fortnight * 14 * DAY, history.readings)
    rows, size = 26 * len(history.times), (folder / "twin.db").stat().st_size
    print(f"A year of one-minute results: {size / 1e6:.0f} MB, {size / rows:.0f} bytes a row")
    with Rig(folder) as rig:
        for days in (364, 40, 1):
            started = time.perf_counter()
            rig.monitor.series("a", columns, START, START + days * DAY, 1000)
            print(f"  {days} d of {len(columns)} columns in 1000 buckets: {time.perf_counter() - started:.3f} s")


def month(folder):
    """Five-minute steps, with an hour's outage and its backfill each day, and an output that is down throughout."""
    memory = {}
    with Rig(folder, period="5 min", store={"keep_results": "7 d", "outbox_limit": 2000}) as rig:
        rig.output("influx")
        feed = rig.feeds["a"]
        for day in range(1, 31):
            rig.run(276)
            feed.drop(rig.clock.now() + 1.0)
            rig.run(12)
            for step in range(rig.next_step - 12, rig.next_step):
                feed.add(rig.readings("a", step, replayed=True), rig.clock.now() + 1.0)
            feed.connect(rig.clock.now() + 1.0)
            memory[day] = psutil.Process().memory_info().rss, rig.metric("twin_store_bytes")
    print(f"A simulated month of {rig.next_step} steps:")
    for day in (10, 20, 30):
        print(f"  day {day}: {memory[day][0] / 1e6:.1f} MB of memory, {memory[day][1] / 1e6:.1f} MB of store")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["fleet", "opcua", "store", "month"])
    parser.add_argument("--assets", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=6, help="at least 6, to include one at which every window closes")
    options = parser.parse_args()
    for part in options.parts:
        with tempfile.TemporaryDirectory() as name:
            if part == "fleet":
                fleet(Path(name), options.assets, max(options.steps, 6))
            else:
                {"opcua": opcua, "store": store, "month": month}[part](Path(name))


if __name__ == "__main__":
    main()
