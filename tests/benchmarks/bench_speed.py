"""The engine's speed against three yardsticks taken in the same run, and its scaling."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from tests.benchmarks.bench_replay_files import MONTH, ROWS_IN_A_YEAR, command, write_history
from tests.support.plants import HOUR, example, minutes, new_twin, rms
from tests.support.replays import save_plant, simulated_frame
from twin.equipment.air_preheater.anchor import anchor
from twin.equipment.air_preheater.fine import FinePreheater
from twin.equipment.air_preheater.kernel import Row


def seconds(work, repeats=3):
    """The best of a few."""
    taken = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        taken.append(time.perf_counter() - start)
    return min(taken)


def ukf_step(count=10_000):
    points = MerweScaledSigmaPoints(8, alpha=0.1, beta=2.0, kappa=0.0)
    ukf, reading = UnscentedKalmanFilter(8, 4, 1.0, lambda x: x[:4], lambda x, dt: x, points), np.ones(4)
    began = time.thread_time()
    for _ in range(count):
        ukf.predict()
        ukf.update(reading)
    return (time.thread_time() - began) / count


def model_step(count):
    model = new_twin(example("air_preheater")).model
    parameters, rows = np.tile(model.design_parameters, (count, 1)), np.tile(model.design_row, (count, 1))
    wall = np.full((1, model.state_size), 450.0)
    return seconds(lambda: model.simulate(parameters, rows, np.full(count, 60.0), wall)) / count


def against_the_fine_grid():
    plant, times = example("air_preheater", {"exponents.leakage": 0.6}), minutes(3)
    model, (unit, _, design) = new_twin(plant).model, anchor(plant.assets["aph"])
    fine, dt = FinePreheater(unit, design, seed=None), np.full(len(times), 60.0)
    conditions = fine.operation(times) | {name: np.full(len(times), value) for name, value in fine.health.items()}
    rows = np.tile(model.design_row, (len(times), 1))
    for name in conditions.keys() & Row.__members__.keys():
        rows[:, Row[name]] = conditions[name]
    parameters, wall = np.tile(model.design_parameters, (len(times), 1)), np.full((1, model.state_size), 450.0)
    slow, fast = seconds(lambda: fine.run(dt, conditions)), seconds(lambda: model.simulate(parameters, rows, dt, wall))
    truth, hours = fine.run(dt, conditions), len(times) * 60.0 / HOUR
    errors = [rms((rows[:, outlet] - truth[outlet.name])[120:]) for outlet in (Row.gas_out, Row.air_out)]
    print(f"a simulated hour: fine grid {slow / hours * 1e3:.1f} ms, reduced {fast / hours * 1e3:.3f} ms", end="")
    print(f", {slow / fast:.0f} times; RMS difference {errors[0]:.2f} K gas, {errors[1]:.2f} K air")


def twin(*arguments):
    subprocess.run([sys.executable, "-m", "twin", *map(str, arguments)], check=True, capture_output=True)


def main(folder):
    month, out = simulated_frame("air_preheater", MONTH, cleanliness=1.0), ("--out", folder / "out")
    plant = save_plant(folder / "plant.toml", {"aph": "air_preheater"})
    year = write_history(folder / "year.csv", month, ROWS_IN_A_YEAR)
    twin("replay", plant, year, *out)  # so that nothing is compiled while it is timed

    # A shared machine's speed drifts, so each replay is set against the yardstick just before and just after it.
    yardsticks, per_row = [ukf_step()], []
    for _ in range(5):
        per_row.append(seconds(lambda: twin("replay", plant, year, *out), 1) / ROWS_IN_A_YEAR)
        yardsticks.append(ukf_step())
    ratios, usual = np.convolve(yardsticks, [0.5, 0.5], "valid") / per_row, np.median(per_row)
    print(f"a year's replay, start and report included: {usual * ROWS_IN_A_YEAR:.1f} s, {usual * 1e6:.1f} us a row")
    print(f"  a UKF step: {np.median(yardsticks) * 1e6:.0f} us, {np.median(ratios):.1f} times", end="")
    print(f" (medians of five; the ratio ran from {ratios.min():.1f} to {ratios.max():.1f})")

    script = "from tests.benchmarks.bench_speed import model_step; print(model_step(1000))"
    uncompiled = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True, capture_output=True
    )
    slow, fast = float(uncompiled.stdout), model_step(200_000)
    print(f"the model's step: {fast * 1e6:.2f} us compiled, {slow * 1e6:.0f} us not, {slow / fast:.0f} times")
    against_the_fine_grid()

    quarter = write_history(folder / "quarter.csv", month, ROWS_IN_A_YEAR // 4)
    fleets = [save_plant(folder / f"{n}.toml", {f"a{k}": "air_preheater" for k in range(n)}) for n in (2, 20)]
    few, many = (command(fleet, quarter, *out)[0] for fleet in fleets)
    print(f"a quarter of 2 assets: {few:.1f} s; of 20: {many:.1f} s, {many / few:.1f} times")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
