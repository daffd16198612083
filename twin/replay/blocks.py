"""Takes assets through their steps a block at a time, in this process or in others."""

import copy
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING, NamedTuple

from connectors.history import Steps
from twin.engine.results import Alert, Cleaning, Results
from twin.engine.state import resume, save_state
from twin.engine.twin import Twin
from twin.errors import RunError
from twin.kernels import Floats
from twin.plant import Plant
from twin.replay.csv_rows import Bytes, result_lines

if TYPE_CHECKING:
    from twin.report.document import Report

BLOCK_VALUES = 1_500_000  # results in a block; this bounds memory, and changes no result
REMOTE_BLOCKS = 4  # a worker builds its twin anew for each task, so its blocks are larger
PATIENCE = 30.0  # s without a finished task, before asking whether any worker is left


class Job(NamedTuple):
    """What is wanted of every block."""

    columns: Sequence[str]  # of results.csv
    empty_report: "Report | None"
    keep_results: bool


class Done(NamedTuple):
    asset: str
    steps: int
    rows: Bytes
    alerts: list[Alert]
    cleanings: list[Cleaning]
    results: Results | None
    is_last: bool
    report: "Report | None"  # of this asset alone, so far


class Workers(NamedTuple):
    executor: Executor
    tasks_at_once: int
    check: Callable[[], None] = lambda: None  # raises RunError if waiting is hopeless


class _Task(NamedTuple):
    """All that a block needs, so that a task which is run twice gives the same twice and writes nothing."""

    release: str
    plant: Plant
    job: Job
    state: dict[str, bytes] | None
    report: "Report | None"
    times: Floats
    readings: Floats
    is_last: bool


def block_rows(job: Job) -> int:
    return max(BLOCK_VALUES // max(len(job.columns), 1), 100)


def run_here(work: Iterable[tuple[Twin, Steps]], job: Job) -> Generator[Done, None, None]:
    """A second thread turns one block into text while the twin runs the next."""
    waiting: deque[Future[Done]] = deque()
    with ThreadPoolExecutor(1) as writer:
        for twin, steps in work:
            report, rows = copy.deepcopy(job.empty_report), block_rows(job)
            for start in range(0, len(steps), rows):
                is_last = start + rows >= len(steps)
                results = _advance(twin, report, *steps.read(start, start + rows), is_last)
                waiting.append(writer.submit(_done, results, job, report, is_last))
                while len(waiting) > 1:
                    yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def run_on(workers: Workers, plant: Plant, work: Iterable[tuple[str, Steps]], job: Job) -> Generator[Done, None, None]:
    """Each asset's blocks run one after another, passing the state on, and several assets run at once."""
    release, rows, unstarted = version("heat-twin"), REMOTE_BLOCKS * block_rows(job), iter(work)
    running: dict[Future[tuple[Done, dict[str, bytes]]], tuple[Steps, int]] = {}

    def submit(asset: str, steps: Steps, start: int, state: dict[str, bytes] | None, report: "Report | None") -> None:
        # Workers get one asset's settings, and none of the plant file's addresses or secrets.
        alone = replace(plant, assets={asset: plant.assets[asset]}, document={}, text="")
        task = _Task(release, alone, job, state, report, *steps.read(start, start + rows), start + rows >= len(steps))
        running[workers.executor.submit(replay_block, task)] = steps, start + rows

    try:
        while True:
            while len(running) < workers.tasks_at_once and (following := next(unstarted, None)):
                submit(*following, 0, None, job.empty_report)
            if not running:
                return
            finished, _ = wait(running, PATIENCE, FIRST_COMPLETED)
            if not finished:
                workers.check()
            while finished:
                future = finished.pop()
                (steps, start), (done, state) = running.pop(future), future.result()
                if not done.is_last:
                    submit(done.asset, steps, start, state, done.report)
                yield done
    finally:
        for future in running:
            future.cancel()


def replay_block(task: _Task) -> tuple[Done, dict[str, bytes]]:
    if (installed := version("heat-twin")) != task.release:
        raise RunError(f"a worker has heat-twin {installed}; install {task.release} there, as here")
    (asset,) = task.plant.assets
    twin, report = task.plant.twin(asset), copy.deepcopy(task.report)
    if task.state is not None:
        resume(twin, task.state)
    results = _advance(twin, report, task.times, task.readings, task.is_last)
    return _done(results, task.job, report, task.is_last), save_state(twin)


def _advance(twin: Twin, report: "Report | None", times: Floats, readings: Floats, is_last: bool) -> Results:
    results = twin.run(times, readings)
    if report is not None:
        report.add(results)
        if is_last:
            report.finish(twin)
    return results


def _done(results: Results, job: Job, report: "Report | None", is_last: bool) -> Done:
    rows, kept = result_lines(results, job.columns), results if job.keep_results else None
    return Done(results.asset, len(results), rows, results.alerts, results.cleanings, kept, is_last, report)
