"""How long the command takes to start, against the import of its three large libraries in the same run."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.bench_replay_files import write_history
from tests.support.replays import save_plant, simulated_frame

YARDSTICK = "import numba, polars, filterpy.kalman"


def seconds(*arguments, status=0, **environment):
    # An installed package has its bytecode, as the yardstick's libraries do.
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    ran = subprocess.run([sys.executable, *map(str, arguments)], env=inherited | environment, capture_output=True)
    if ran.returncode != status:
        raise SystemExit(ran.stderr.decode())
    return time.perf_counter() - start


def show(name, work, repeats, limit=None):
    """A shared machine's speed drifts, so each run is set against the yardstick just before and just after it."""
    yardsticks, taken, ratios = [seconds("-c", YARDSTICK)], [], []
    for run in range(repeats):
        taken.append(work(run))
        yardsticks.append(seconds("-c", YARDSTICK))
        ratios.append(taken[-1] / statistics.mean(yardsticks[-2:]))
    own, yardstick, ratio = map(statistics.median, (taken, yardsticks, ratios))
    print(f"{name}: {own:.2f} s; the imports, {yardstick:.2f} s; {ratio:.2f} times", end="")
    print(f" ({min(ratios):.2f} to {max(ratios):.2f} in {repeats} runs{f'; the limit is {limit}' if limit else ''})")


def main(folder):
    plant, wrong = save_plant(folder / "plant.toml", {"aph": "air_preheater"}), folder / "wrong.toml"
    save_plant(wrong, {"aph": "air_preheater"}, {"design.gas_in": "300 kg"})
    day = write_history(folder / "day.csv", simulated_frame("air_preheater", 1, cleanliness=1.0), 1440)

    def replay(plant, cache, status=0):
        arguments = "-m", "twin", "replay", plant, day, "--out", folder / "out"
        return seconds(*arguments, status=status, NUMBA_CACHE_DIR=str(folder / f"cache-{cache}"))

    print(f'the yardstick is python -c "{YARDSTICK}"')
    show("twin --help", lambda _: seconds("-m", "twin", "--help"), 5)
    show("a day's replay with an empty cache", lambda run: replay(plant, run), 3, limit=10)
    show("a day's replay with a warm cache", lambda _: replay(plant, 0), 9, limit=1.5)
    show("a plant file's error", lambda _: replay(wrong, 0, status=2), 5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
