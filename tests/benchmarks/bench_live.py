"""The live service's figures: python -m tests.benchmarks.bench_live [fleet] [opcua] [store] [month]"""

import argparse
import itertools
import math
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.influx import InfluxServer
from tests.support.mosquitto import Mosquitto
from tests.support.opcua import ADDRESS, OpcUaServer
from tests.support.plants import DAY, MINUTE, START
from tests.support.service import Repeating, Rig, ServiceProcess, fleet_text, healthy, healthy_values, query

PERIOD = 10.0
TEN_TAGS = {"tags.gas_out": {"tag": "APH.GasOutA", "unit": "degC"}}


def ten_values(asset, step):
    return {tag: value for tag, value in healthy_values(asset, step).items() if tag[-4:] not in ("OutB", "OutC")}


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


def delay_until(condition, since):
    while not condition():
        time.sleep(0.05)
    return time.time() - since


def fleet(folder, count, steps):
    """A topic per tag, each published once a period at QoS 1. Returns the service's share of a core."""
    names = [f"aph{number:04}" for number in range(count)]
    with ExitStack() as stack:
        influx, broker = stack.enter_context(InfluxServer(folder)), stack.enter_context(Mosquitto(folder))
        sources = {"gateway": {"kind": "mqtt", "url": broker.url, "address": "plant/{tag}"}}
        text = fleet_text(dict.fromkeys(names), TEN_TAGS, period=f"{PERIOD} s", sources=sources, influx=influx.block())
        client = Client(CallbackAPIVersion.VERSION2)
        client.max_inflight_messages_set(1000)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        stack.callback(client.loop_stop)
        healthy()
        began, sent = time.time(), itertools.count()
        turn = next(sent)

        def publish(_):
            nonlocal turn
            while turn < (time.time() - began) / PERIOD * count:
                for tag, value in ten_values(names[turn % count], turn // count).items():
                    client.publish(f"plant/{tag}", f"{value:.3f}", qos=1)
                turn = next(sent)

        stack.enter_context(Repeating(publish, 0.1))
        service = stack.enter_context(ServiceProcess(folder, text))
        service.wait_for(lambda: time.sleep(1.0) or service.metric("twin_steps_total") >= 3, "the first steps")
        process = psutil.Process(service.process.pid)
        first = math.ceil(time.time() / PERIOD)
        time.sleep(first * PERIOD - time.time())
        cpu, written, started = cpu_seconds(process), process.io_counters().write_bytes, time.time()
        committed, delivered, memory = [], [], 0
        for step in range(first, first + steps):
            due, last = step * PERIOD, names[-1]
            stored = "SELECT 1 FROM recent WHERE asset = ? AND last >= ?", last, due
            arrived = f"SELECT status FROM twin WHERE asset = '{last}' AND time = {due:.0f}s"
            committed.append(delay_until(lambda stored=stored: query(service.data, *stored), due))
            delivered.append(delay_until(lambda arrived=arrived: influx.query(arrived), due))
            memory = max(memory, process.memory_info().rss)
            time.sleep(max(due + PERIOD - time.time(), 0.0))
        elapsed = time.time() - started
        share, written = (cpu_seconds(process) - cpu) / elapsed, process.io_counters().write_bytes - written
        span = f"time >= {first * PERIOD:.0f}s AND time < {(first + steps) * PERIOD:.0f}s"
        (rows,) = influx.query(f"SELECT count(air_out_pred) FROM twin WHERE {span}")
        late = service.metric("twin_late_steps_total")

    print(f"{count} preheaters, {10 * count} tags, {steps} steps of {PERIOD:g} s, Mosquitto to InfluxDB:")
    print(f"  {rows['count']} of {count * steps} predictions arrived; {late:.0f} late steps")
    print(f"  {share:.1%} of a core, {memory / 1e6:.0f} MB, {written / elapsed / 1e6:.2f} MB/s to the disk")
    for name, delays in (("committed", committed), ("in InfluxDB", delivered)):
        median, high = np.percentile(delays, [50, 99])
        print(f"  {name} after {median:.2f} s (median), {high:.2f} s (99th percentile), {max(delays):.2f} s (longest)")
    return share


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
    """One-minute steps, with an hour's outage and its backfill each day, and an output that is down throughout."""
    memory = {}
    with Rig(folder, store={"keep_results": "7 d", "outbox_limit": 5000}) as rig:
        rig.output("influx")
        feed = rig.feeds["a"]
        for day in range(1, 31):
            rig.run(1380)
            feed.drop(rig.clock.now() + 1.0)
            rig.run(60)
            for step in range(rig.next_step - 60, rig.next_step):
                feed.add(rig.readings("a", step, replayed=True), rig.clock.now() + 1.0)
            feed.connect(rig.clock.now() + 1.0)
            memory[day] = psutil.Process().memory_info().rss, rig.metric("twin_store_bytes")
    print(f"A simulated month of {30 * DAY / MINUTE:.0f} steps:")
    for day in (10, 20, 30):
        print(f"  day {day}: {memory[day][0] / 1e6:.1f} MB of memory, {memory[day][1] / 1e6:.1f} MB of store")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["fleet", "opcua", "store", "month"])
    parser.add_argument("--assets", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=60, help="60 include a step at which every filter updates")
    options = parser.parse_args()
    for part in options.parts:
        with tempfile.TemporaryDirectory() as name:
            if part == "fleet":
                tenth = fleet(Path(name) / "tenth", options.assets // 10, min(options.steps, 12))
                whole = fleet(Path(name) / "whole", options.assets, options.steps)
                print(f"Ten times the assets take {whole / tenth:.1f} times the processor time")
            else:
                {"opcua": opcua, "store": store, "month": month}[part](Path(name))


if __name__ == "__main__":
    main()
