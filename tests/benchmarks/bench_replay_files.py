"""Replay from file to file: what reading and writing cost, memory, and the gain from more cores.

python -m tests.benchmarks.bench_replay_files [YEARS]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl
import psutil

from tests.support.replays import save_plant, simulated_frame
from twin.plant import load_plant
from twin.replay.csv_rows import result_lines
from twin.replay.inputs import history_settings, read_for_twins, steps_of

MONTH = 30  # days that are simulated, and then repeated
ROWS_IN_A_YEAR = 525_600


def write_history(path, month, rows, **form):
    form = {"datetime_format": "%Y-%m-%dT%H:%M:%SZ"} | form
    with path.open("wb") as file:
        for start in range(0, rows, len(month)):
            later = month.head(rows - start).with_columns(pl.col("time") + pl.duration(minutes=start))
            later.write_csv(file, include_header=not start, **form)
    return path


def command(*arguments):
    """Seconds, and the most MB that all its processes held at once."""
    start, most = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "twin", "replay", *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            most = max(most, sum(x.memory_info().rss for x in (process, *process.children(recursive=True))))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.02)
    if process.returncode:
        raise SystemExit("the replay failed")
    return time.perf_counter() - start, most / 1e6


def main(folder, years):
    month = simulated_frame("air_preheater", MONTH, cleanliness=1.0)
    plant_file = save_plant(folder / "plant.toml", {"aph": "air_preheater"})
    plant = load_plant(plant_file)
    twin = plant.twin("aph")
    german = {"separator": ";", "decimal_comma": True, "datetime_format": "%d.%m.%Y %H:%M:%S"}
    for name, form in (("semicolons, decimal commas, day-first dates", german), ("plain CSV", {})):
        year = write_history(folder / "year.csv", month, ROWS_IN_A_YEAR, **form)
        start = time.process_time()
        with read_for_twins(plant, [twin], [year], history_settings(plant)) as history:
            blocks = list(steps_of(history, twin).blocks(30_000))
        print(f"reading, {name}: {(time.process_time() - start) / ROWS_IN_A_YEAR * 1e6:.2f} us of CPU a row")

    results, columns = twin.run(*blocks[0]), [column.name for column in twin.columns]
    result_lines(results, columns)
    start = time.process_time()
    for _ in range(10):
        (folder / "rows.csv").write_bytes(result_lines(results, columns).data)
    print(f"writing {len(columns)} columns: {(time.process_time() - start) / len(results) * 1e5:.2f} us of CPU a row")

    out = "--out", folder / "out"
    day = write_history(folder / "day.csv", month, 1440)
    command(plant_file, day, *out)
    print("a day: {:.1f} s, {:.0f} MB".format(*command(plant_file, day, *out)))
    print("a year: {:.1f} s, {:.0f} MB".format(*command(plant_file, year, *out)))
    fleet = save_plant(folder / "fleet.toml", dict.fromkeys("abcd", "air_preheater"))
    print("a year of four assets: {:.1f} s, {:.0f} MB".format(*command(fleet, year, *out)))
    longest = write_history(folder / "years.csv", month, round(years * ROWS_IN_A_YEAR))
    print("{:g} years: {:.1f} s, {:.0f} MB".format(years, *command(plant_file, longest, *out)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 10.0)
