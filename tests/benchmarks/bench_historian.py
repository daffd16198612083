"""One-minute rows from PostgreSQL into the store, against the same rows from file to file.

python -m tests.benchmarks.bench_historian [YEARS]
"""

import sys
import tempfile
from pathlib import Path

from tests.benchmarks.bench_replay_files import MONTH, ROWS_IN_A_YEAR, command, write_history
from tests.support.historians import Postgres
from tests.support.replays import save_plant, simulated_frame

QUERY = "SELECT * FROM {} WHERE time >= :start AND time < :end"


def fill(server, file, tags):
    server.create("wide", "time timestamptz PRIMARY KEY, " + ", ".join(f'"{tag}" float8' for tag in tags))
    with server.connect() as connection, connection.cursor().copy("COPY wide FROM STDIN CSV HEADER") as copy:
        copy.write(file.read_bytes())
    pairs = ", ".join(f"('{tag}', \"{tag}\")" for tag in tags)
    server.run(f"CREATE TABLE long AS SELECT time, tag, value FROM wide, LATERAL (VALUES {pairs}) v (tag, value)")
    server.run("CREATE INDEX ON long (time)")
    server.run("VACUUM ANALYZE")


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
        yardstick, memory = command(plant, file, "--out", folder / "out")
        print(f"{rows:,} rows of {month.width - 1} tags, file to file: {yardstick:.1f} s, {memory:.0f} MB")
        for table in sources:
            seconds, memory = command(plant, "--source", table, "--from", month["time"][0], "--data", folder / table)
            ratio = seconds / yardstick
            print(f"{table} table into the store: {seconds:.1f} s, {ratio:.2f} times the file's, {memory:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 1.0)
