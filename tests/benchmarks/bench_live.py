"""The live service's figures: python -m tests.benchmarks.bench_live [opcua] [store] [month]"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from tests.support.opcua import ADDRESS, OpcUaServer
from tests.support.plants import DAY, START
from tests.support.service import Repeating, Rig, ServiceProcess, fleet_text, healthy, healthy_values

PERIOD = 10.0  # s
TEN_TAGS = {"tags.gas_out": {"tag": "APH.GasOutA", "unit": "degC"}}


def ten_values(asset, step):
    return {tag: value for tag, value in healthy_values(asset, step).items() if tag[-4:] not in ("OutB", "OutC")}


def cpu_seconds(process):
    return sum(process.cpu_times()[:2])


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
    parser.add_argument("parts", nargs="*", default=["opcua", "store", "month"])
    for part in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as name:
            {"opcua": opcua, "store": store, "month": month}[part](Path(name))


if __name__ == "__main__":
    main()
