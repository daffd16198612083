"""A replay from files to files."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from connectors.history import HistorySettings, Steps
from twin.engine.results import Alert
from twin.engine.twin import Twin
from twin.errors import InputError
from twin.plant import Plant
from twin.replay import workers
from twin.replay.blocks import Done, Job, run_here, run_on
from twin.replay.inputs import first_doubts, read_for_twins, shared_tags, steps_of, twins_to_run
from twin.replay.output import REPORT, Output, staging

STEPS_WORTH_PROCESSES = 300_000  # starting them takes a few seconds


@dataclass(frozen=True)
class Options:
    assets: Sequence[str] = ()  # all, if empty
    report: bool = True
    influx: bool = False
    workers: int | None = None
    scheduler: str | None = None


class Outcome(NamedTuple):
    summary: list[str]  # sentences on how the history was read, and on InfluxDB
    steps: int
    alerts: list[Alert]
    rejected_points: int


def result_columns(twins: Sequence[Twin]) -> list[str]:
    return list(dict.fromkeys(column.name for twin in twins for column in twin.columns))


def replay_files(
    plant: Plant,
    paths: Sequence[Path],
    out: Path,
    settings: HistorySettings,
    options: Options,
    progress: Callable[[str, float], None] = lambda stage, share: None,
) -> Outcome:
    """Write the results into `out`. If this raises, what was there before is untouched."""
    if options.workers and options.scheduler:
        raise InputError("give either --workers or --scheduler, not both")
    if options.workers or options.scheduler:
        workers.require_dask()
    twins = twins_to_run(plant, options.assets)
    with ExitStack() as stack:
        backfill = report = empty_report = None
        if options.influx:
            from twin.replay.backfill import Backfill

            backfill = stack.enter_context(closing(Backfill(plant)))
        if options.report:
            from twin.report.document import Report

            report, empty_report = Report(plant), Report(plant)
        folder = stack.enter_context(staging(out, [plant.path, *paths]))
        history = stack.enter_context(
            read_for_twins(plant, twins, paths, settings, folder, lambda share: progress("reading", share))
        )
        job = Job(result_columns(twins), empty_report, keep_results=options.influx)
        output = stack.enter_context(closing(Output(folder, [twin.asset for twin in twins], job.columns)))
        work = [(twin, steps_of(history, twin)) for twin in twins]
        doubts = [doubt for twin, steps in work for doubt in first_doubts(twin, steps)]
        steps_done, (total, blocks) = 0, _start(stack, plant, work, job, options)
        for done in blocks:
            output.add(done.asset, done.rows, done.alerts, done.cleanings)
            if backfill and done.results:
                backfill.add(done.results)
            if done.is_last:
                output.finish(done.asset)
                if report and done.report:
                    report.merge(done.report)
            steps_done += done.steps
            progress("replaying", steps_done / total)
        output.write_events()
        summary = history.summary() + shared_tags(twins) + doubts
        if report:
            report.write(folder / REPORT, summary)
        if backfill:
            summary.append(backfill.summary())
    return Outcome(summary, steps_done, output.alerts, backfill.rejected if backfill else 0)


def _start(
    stack: ExitStack, plant: Plant, work: Sequence[tuple[Twin, Steps]], job: Job, options: Options
) -> tuple[int, Iterator[Done]]:
    """The number of steps in all, and their blocks as they are done."""
    lengths = [len(steps) for _, steps in work]
    processes = min(workers.usable_cores(), len(work))
    if options.workers or options.scheduler:
        others = stack.enter_context(workers.dask_workers(options.workers, options.scheduler))
    elif processes > 1 and sum(lengths) - max(lengths) > STEPS_WORTH_PROCESSES:
        others = stack.enter_context(workers.own_processes(processes))
    else:
        return sum(lengths), stack.enter_context(closing(run_here(work, job)))
    blocks = run_on(others, plant, [(twin.asset, steps) for twin, steps in work], job)
    return sum(lengths), stack.enter_context(closing(blocks))
