"""How long one step of 1,000 assets takes to encode, and to write to a real InfluxDB 1 on loopback."""

import random
import tempfile
import timeit
from pathlib import Path

from connectors.live import Record
from connectors.sinks import OUTPUT_KINDS, InfluxSettings, open_sink
from tests.support.influx import InfluxServer


def main():
    numbers = random.Random(0)
    texts = {"status": "ok", "note": "", "advice": "Wash the baskets at the next outage."}
    records = [
        Record("twin", 1.75e9, {"asset": f"unit {asset}"}, {f"column_{i}": numbers.random() for i in range(42)} | texts)
        for asset in range(1000)
    ]

    def report(job, work):
        print(f"{job}: {1e3 * min(timeit.repeat(work, number=1, repeat=10)):.0f} ms for 1,000 rows of 45 fields")

    with tempfile.TemporaryDirectory() as folder, InfluxServer(folder) as influx:
        sink = open_sink(InfluxSettings.model_validate(influx.block()), Path(folder))
        output = open_sink(OUTPUT_KINDS["opcua"](), Path(folder))
        lines = [sink.encode(record) for record in records]
        report("encode as line protocol", lambda: [sink.encode(record) for record in records])
        report("encode as JSON", lambda: [output.encode(record) for record in records])
        report("write to InfluxDB 1", lambda: sink.send(lines))


if __name__ == "__main__":
    main()
