"""The recuperator's cost against its number of bundles: python -m tests.benchmarks.bench_recuperator"""

import time

import numpy as np

from tests.benchmarks.bench_speed import ukf_step
from tests.support.plants import minutes, new_twin, simulator
from tests.support.recuperators import drawn

BUNDLES = (1, 2, 5, 10, 20)
REPEATS, YARDSTICK_STEPS = 3, 2000


def least_time(job):
    job()  # compiles
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def seconds_per_row(count):
    """Of a transient step of the model alone, and of the whole twin."""
    plant = drawn(0, layout=[("air", "feed")[b % 2] for b in range(count)])
    history, model = simulator(plant).run(minutes(3)), new_twin(plant).model
    steps = len(history.times)
    parameters, rows = np.tile(model.design_parameters, (steps, 1)), np.tile(model.design_row, (steps, 1))
    dt, wall = np.full(steps, 60.0), np.full((1, model.state_size), 600.0)
    twins = [new_twin(plant) for _ in range(REPEATS + 1)]
    jobs = (
        lambda: model.simulate(parameters, rows, dt, wall),
        lambda: twins.pop().run(history.times, history.readings),
    )
    return [least_time(job) / steps for job in jobs]


def main():
    print("bundles  UKF step (us)  model step (us, UKF steps)  whole twin (us a row, UKF steps)")
    # A shared machine's speed drifts, so each size is set against the yardstick just before and just after it.
    costs, before = {}, ukf_step(YARDSTICK_STEPS)
    for count in BUNDLES:
        (step, whole), after = seconds_per_row(count), ukf_step(YARDSTICK_STEPS)
        ukf, before = min(before, after), after
        costs[count] = np.array([step, whole]) / ukf
        print(f"{count:7d}  {1e6 * ukf:13.0f}  {1e6 * step:18.1f}  {step / ukf:6.3f}", end="")
        print(f"  {1e6 * whole:24.1f}  {whole / ukf:6.2f}", flush=True)
    step, whole = costs[20] / costs[5]
    print(f"20 bundles against 5: the model's step costs {step:.1f} times as much, the whole twin {whole:.1f} times")


if __name__ == "__main__":
    main()
