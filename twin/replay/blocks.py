"""Takes assets through their steps a block at a time, in this process or in others."""

import copy
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from twin.engine.results import Alert, Cleaning, Results
from twin.engine.state import resume, save_state
from twin.engine.twin import Twin
from twin.errors import InputError, RunError
from twin.kernels import Floats
from twin.plant import Plant
from twin.replay.csv_rows import Bytes, result_lines
from twin.replay.origins import Span
from twin.store.events import Action

if TYPE_CHECKING:
    from twin.report.document import Report

BLOCK_VALUES = 1_500_000  # results in a block; this bounds memory, and changes no result
REMOTE_BLOCKS = 4  # a worker builds its twin anew for each task, so its blocks are larger
PATIENCE = 30.0  # s without a finished task, before asking whether any worker is left
TELLING: dict[str, Callable[[Twin, str], None]] = {
    "cleaned": Twin.log_cleaning,
    "seals_repaired": lambda twin, _: twin.log_seal_repair(),
    "offset_accepted": Twin.accept_offset,
    "new_reference": lambda twin, _: twin.new_reference(),
}


class Job(NamedTuple):
    """What is wanted of every block."""

    columns: Sequence[str]  # of results.csv
    empty_report: "Report | None"
    as_text: bool
    keep_results: bool


class Work(NamedTuple):
    twin: Twin  # new, or resumed from a store
    steps: Span
    logged: Sequence[Action] = ()  # what people told the live twin during the steps
    state: dict[str, bytes] | None = None  # which the twin was resumed from


class Done(NamedTuple):
    asset: str
    steps: int
    rows: Bytes | None
    alerts: list[Alert]
    cleanings: list[Cleaning]
    results: Results | None
    is_last: bool
    report: "Report | None"  # of this asset alone, so far
    state: dict[str, bytes]  # after this block


class Workers(NamedTuple):
    executor: Executor
    tasks_at_once: int
    check: Callable[[], None] = lambda: None  # raises RunError if waiting is hopeless


class _Block(NamedTuple):
    logged: list[Action]  # just before its first step
    times: Floats
    readings: Floats
    is_last: bool


class _Task(NamedTuple):
    """All that a block needs, so that a task which is run twice gives the same twice and writes nothing."""

    release: str
    plant: Plant
    job: Job
    state: dict[str, bytes] | None
    report: "Report | None"
    block: _Block


def block_rows(job: Job) -> int:
    return max(BLOCK_VALUES // max(len(job.columns), 1), 100)


def run_here(work: Iterable[Work], job: Job) -> Generator[Done, None, None]:
    """A second thread turns one block into text while the twin runs the next."""
    waiting: deque[Future[Done]] = deque()
    with ThreadPoolExecutor(1) as writer:
        for own in work:
            report = copy.deepcopy(job.empty_report)
            for block in _blocks(own, block_rows(job)):
                results = _advance(own.twin, report, block)
                waiting.append(writer.submit(_done, results, job, report, block.is_last, save_state(own.twin)))
                while len(waiting) > 1:
                    yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def run_on(workers: Workers, plant: Plant, work: Iterable[Work], job: Job) -> Generator[Done, None, None]:
    """Each asset's blocks run one after another, passing the state on, and several assets run at once."""
    release, rows, unstarted = version("heat-twin"), REMOTE_BLOCKS * block_rows(job), iter(work)
    running: dict[Future[Done], Iterator[_Block]] = {}

    def submit(asset: str, blocks: Iterator[_Block], state: dict[str, bytes] | None, report: "Report | None") -> None:
        task = _Task(release, alone(plant, asset), job, state, report, next(blocks))
        running[workers.executor.submit(replay_block, task)] = blocks

    try:
        while True:
            while len(running) < workers.tasks_at_once and (own := next(unstarted, None)):
                submit(own.twin.asset, _blocks(own, rows), own.state, job.empty_report)
            if not running:
                return
            finished, _ = wait(running, PATIENCE, FIRST_COMPLETED)
            if not finished:
                workers.check()
            while finished:
                future = finished.pop()
                blocks, done = running.pop(future), future.result()
                if not done.is_last:
                    submit(done.asset, blocks, done.state, done.report)
                yield done
    finally:
        for future in running:
            future.cancel()


def alone(plant: Plant, asset: str) -> Plant:
    """Another process gets one asset's settings, and none of the plant file's addresses or secrets."""
    return replace(plant, assets={asset: plant.assets[asset]}, document={}, text="")


def replay_block(task: _Task) -> Done:
    if (installed := version("heat-twin")) != task.release:
        raise RunError(f"a worker has heat-twin {installed}; install {task.release} there, as here")
    (asset,) = task.plant.assets
    twin, report = task.plant.twin(asset), copy.deepcopy(task.report)
    if task.state is not None:
        resume(twin, task.state)
    results = _advance(twin, report, task.block)
    return _done(results, task.job, report, task.block.is_last, save_state(twin))


def _blocks(work: Work, rows: int) -> Iterator[_Block]:
    steps, logged = work.steps, dict[int, list[Action]]()
    for action in work.logged:
        logged.setdefault(steps.place_of(action.done_at or action.time), []).append(action)
    for start, stop in pairwise(sorted({*range(0, len(steps), rows), *logged, len(steps)})):
        yield _Block(logged.get(start, []), *steps.read(start, stop), stop == len(steps))


def _advance(twin: Twin, report: "Report | None", block: _Block) -> Results:
    for action in block.logged:
        with suppress(InputError):  # it no longer applies: the surface is gone, or the offset is in the plant file
            TELLING[action.action](twin, action.about)
    results = twin.run(block.times, block.readings)
    if report is not None:
        report.add(results)
        if block.is_last:
            report.finish(twin)
    return results


def _done(results: Results, job: Job, report: "Report | None", is_last: bool, state: dict[str, bytes]) -> Done:
    rows, kept = result_lines(results, job.columns) if job.as_text else None, results if job.keep_results else None
    return Done(results.asset, len(results), rows, results.alerts, results.cleanings, kept, is_last, report, state)
