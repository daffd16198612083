"""One-minute rows from PostgreSQL into the store, against the same rows from file to file.

python -m tests.benchmarks.bench_historian [YEARS]
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.bench_replay_files import MONTH, ROWS_IN_A_YEAR, command, write_history
from tests.support.historians import Postgres
from tests.support.replays import save_plant, simulated_frame

QUERY = "SELECT * FROM {} WHERE time >= :start AND time < :end"
REPEATS = 3


def fill(server, file, tags):
    server.create("wide", "time timestamptz PRIMARY KEY, " + ", ".join(f'"{tag}" float8' for tag in tags))
    with server.connect() as connection, connection.cursor().copy("COPY wide FROM STDIN CSV HEADER") as copy:
        copy.write(file.read_bytes())
    pairs = ", ".join(f"('{tag}', \"{tag}\")" for tag in tags)
    server.run(f"CREATE TABLE long AS SELECT time, tag, value FROM wide, LATERAL (VALUES {pairs}) v (tag, value)")
    server.run("CREATE INDEX ON long (time)")
    server.run("VACUUM ANALYZE")


def settled(*arguments):
    os.sync()  # or a commit would wait for the files of the run before
    return command(*arguments)


def main(folder, years):
    rows = round(years * ROWS_IN_A_YEAR)
    month = simulated_frame("air_preheater", min(MONTH, rows / 1440), cleanliness=1.0)
    month = month.with_columns(month["time"].dt.offset_by(f"-{int(years) + 1}y"))  # a source is read up to the present
    file = write_history(folder / "history.csv", month, rows)
    with Postgres() as server:
        fill(server, file, month.columns[1:])
        sources = {table: server.block(QUERY.format(table)) for table in ("wide", "long")}
        plant = save_plant(folder / "plant.toml", {"aph": "air_preheater"}, sources=sources)
        command(plant, write_history(folder / "day.csv", month, 1440), "--out", folder / "out")  # compiles
        since, runs = ("--from", month["time"][0]), {name: [] for name in ("file", *sources)}
        for turn in range(REPEATS):
            runs["file"].append(settled(plant, file, "--out", folder / "out"))
            for table in sources:
                runs[table].append(settled(plant, "--source", table, *since, "--data", folder / f"{table}{turn}"))
    yardstick, memory = np.median(runs.pop("file"), axis=0)
    print(f"{rows:,} rows of {month.width - 1} tags, file to file: {yardstick:.1f} s, {memory:.0f} MB")
    for table, own in runs.items():
        seconds, memory = np.median(own, axis=0)
        print(f"{table} table into the store: {seconds:.1f} s, {seconds / yardstick:.2f} times the file's", end="")
        print(f", {memory:.0f} MB (medians of {' '.join(f'{each:.1f}' for each, _ in own)} s)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 1.0)
