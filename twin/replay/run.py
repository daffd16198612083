"""A replay from a history to files, the service's store, or both."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from twin.engine.results import Alert
from twin.engine.twin import Twin
from twin.errors import InputError
from twin.kernels import on_first_compile
from twin.plant import Plant
from twin.replay import workers
from twin.replay.blocks import Done, Job, Work, run_here, run_on
from twin.replay.inputs import first_doubts, shared_tags, twins_to_run
from twin.replay.origins import Origin, Progress, opened
from twin.replay.output import REPORT, Output, staging
from twin.replay.second_compiler import SecondCompiler

STEPS_WORTH_PROCESSES = 300_000  # starting them takes a few seconds
STEPS_WORTH_WARNING = 100_000  # a longer replay says its doubts at its start too, so that it can be stopped


@dataclass(frozen=True)
class Options:
    out: Path | None = None
    data: Path | None = None
    replace: bool = False
    assets: Sequence[str] = ()  # all, if empty
    report: bool = True
    influx: bool = False
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if not (self.out or self.data):
            raise InputError("expected --out DIR for the result files, --data DIR for the service's store, or both")
        if self.replace and not self.data:
            raise InputError("--replace is about the service's store; give --data DIR")
        if self.workers and self.scheduler:
            raise InputError("give either --workers or --scheduler, not both")
        if self.workers or self.scheduler:
            workers.require_dask()


class Outcome(NamedTuple):
    summary: list[str]  # sentences on how the history was read, on what is in doubt, on the store and on InfluxDB
    warnings: list[str]  # those of them that must not be overlooked
    steps: int
    alerts: list[Alert]
    rejected_points: int


def result_columns(twins: Sequence[Twin]) -> list[str]:
    return list(dict.fromkeys(column.name for twin in twins for column in twin.columns))


def replay(plant: Plant, origin: Origin, options: Options, progress: Progress, warn: Callable[[str], None]) -> Outcome:
    """If this raises, the files and the store that were there before are untouched."""
    with ExitStack() as stack:
        wanted = bool(options.out), bool(options.out and options.report)
        second_compiler = stack.enter_context(closing(SecondCompiler(plant, options.assets, *wanted)))
        with on_first_compile(second_compiler.start):
            twins = twins_to_run(plant, options.assets)
        origin.period(plant.timezone)  # to refuse a wrong one before any folder is made
        backfill = report = empty_report = handover = folder = output = None
        if options.influx:
            from twin.replay.backfill import Backfill

            backfill = stack.enter_context(closing(Backfill(plant)))
        if options.data:
            from twin.replay.handover import handing_over

            handover = stack.enter_context(handing_over(options.data, options.replace))
        if options.out and options.report:
            from twin.report.document import Report

            report, empty_report = Report(plant), Report(plant)
        job = Job(result_columns(twins), empty_report, bool(options.out), keep_results=bool(backfill or handover))
        if options.out:
            inputs = [plant.path, *(file for file in origin.files if isinstance(file, Path))]
            folder = stack.enter_context(staging(options.out, inputs))
            output = stack.enter_context(closing(Output(folder, [twin.asset for twin in twins], job.columns)))

        history = stack.enter_context(opened(plant, twins, origin, folder, progress))
        work = [(handover.plan if handover else Work)(twin, history.steps(twin)) for twin in twins]
        doubts = [doubt for own in work for doubt in first_doubts(own.twin, own.steps.blocks)]
        total, steps_done, alerts = sum(len(own.steps) for own in work), 0, []
        if doubts and total > STEPS_WORTH_WARNING:
            warn("\n".join(doubts))
        for done in _start(stack, plant, work, job, options):
            if output:
                output.add(done)
            if handover:
                handover.add(done)
            if backfill and done.results:
                backfill.add(done.results)
            if report and done.is_last and done.report:
                report.merge(done.report)
            alerts += done.alerts
            steps_done += done.steps
            progress("replaying", steps_done / total)

        summary = history.summary() + shared_tags(twins) + doubts
        if handover:
            handover.flush()
            summary += handover.summary
        if output:
            output.write_events()
        if report and folder:
            report.write(folder / REPORT, summary)
        if backfill:
            summary.append(backfill.summary())
    return Outcome(summary, history.warnings(), steps_done, alerts, backfill.rejected if backfill else 0)


def _start(stack: ExitStack, plant: Plant, work: Sequence[Work], job: Job, options: Options) -> Iterator[Done]:
    """The blocks, as they are done."""
    lengths = [len(own.steps) for own in work]
    processes = min(workers.usable_cores(), len(work))
    if options.workers or options.scheduler:
        others = stack.enter_context(workers.dask_workers(options.workers, options.scheduler))
    elif processes > 1 and sum(lengths) - max(lengths) > STEPS_WORTH_PROCESSES:
        others = stack.enter_context(workers.own_processes(processes))
    else:
        return stack.enter_context(closing(run_here(work, job)))
    return stack.enter_context(closing(run_on(others, plant, work, job)))
