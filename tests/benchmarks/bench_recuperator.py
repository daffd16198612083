"""The recuperator's cost against its number of bundles: python -m tests.benchmarks.bench_recuperator"""

import time

import numpy as np

from tests.support.plants import minutes, new_twin, simulator
from tests.support.recuperators import drawn

BUNDLES = (1, 2, 5, 10, 20)
REPEATS = 3


def least_time(job):
    job()  # compiles
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def microseconds_per_row(count):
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
    return [1e6 * least_time(job) / steps for job in jobs]


def main():
    print("bundles  model step (us)  whole twin (us a row)  rows a second")
    for count in BUNDLES:
        step, whole = microseconds_per_row(count)
        print(f"{count:7d}  {step:15.1f}  {whole:21.1f}  {1e6 / whole:13,.0f}")


if __name__ == "__main__":
    main()
