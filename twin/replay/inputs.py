"""Reads a history for the twins of a plant: its options, its tags and their units."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from connectors.history import History, HistoryError, HistorySettings, Source, Steps, read_history
from twin.checks.doubts import examine
from twin.checks.drafts import refuse_draft
from twin.engine.twin import Twin
from twin.equipment.settings import Tag
from twin.equipment.signals import Signal
from twin.errors import InputError
from twin.kernels import Floats
from twin.plant import Plant
from twin.replay.tag_units import contradicts, into_one_unit
from twin.units import Dimension

CHECKED_ROWS, MOST_CHECKED_STRETCHES = 10_000, 20


def history_settings(plant: Plant | None, options: Sequence[str] | Mapping[str, object] = ()) -> HistorySettings:
    """The plant's `[history]` table and time zone, overridden by `options`: a mapping, or texts as in KEY=VALUE."""
    if not isinstance(options, Mapping):
        for option in (option for option in options if "=" not in option):
            raise InputError(f"--read {option}: expected KEY=VALUE, such as date_order=dmy")
        pairs = (option.split("=", 1) for option in options)
        options = {key.strip().replace("-", "_"): value.strip() for key, value in pairs}
    written = plant.block(("history",), HistorySettings).model_dump(exclude_unset=True) if plant else {}
    table = {"timezone": plant.timezone if plant else "UTC", **written, **options}
    # Checked as if it stood in a plant file, for the same messages.
    return Plant(Path("--read"), "UTC", 0.0, {}, table).block((), HistorySettings)


@contextmanager
def _as_input_error() -> Iterator[None]:
    try:
        yield
    except HistoryError as error:
        raise InputError(str(error)) from error


def read_columns(sources: Sequence[Source], settings: HistorySettings) -> History:
    """Every column of some files, for when there is no plant file yet. Close the result."""
    with _as_input_error():
        return read_history(sources, None, settings, conversions=lambda _, units: into_one_unit(units, None))


def read_for_twins(
    plant: Plant,
    twins: Sequence[Twin],
    sources: Sequence[Source],
    settings: HistorySettings,
    scratch_folder: Path | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> History:
    """The twins' tags. One that is in no file, or is there in another unit, is an error. Close the result."""
    for twin in (twin for twin in twins if not twin.tags):
        raise plant.error(("assets", twin.asset, "tags"), "expected the columns of the history that hold its signals")
    wired = [(twin.asset, signal, tag) for twin in twins for signal, tag in _wired(twin)]
    switches = {name for _, signal, tag in wired if _is_switch(signal, tag) for name in tag.tag}
    tags = [tag for twin in twins for tag in twin.tags]
    by_name = {name: tag for _, _, tag in wired for name in _names(tag)}
    with _as_input_error():
        history = read_history(
            sources,
            tags,
            settings,
            switches=switches,
            conversions=lambda name, units: into_one_unit(units, by_name.get(name)),
            scratch_folder=scratch_folder,
            progress=progress,
        )
    problems = []
    for asset, signal, tag in wired:
        for name in _names(tag):
            place = f"{plant.path}: assets.{asset}.tags.{signal.name}"
            if name not in history.units:
                problems.append(f"{place}: {history.absence(name)}")
            for unit, source in history.units.get(name, {}).items():
                if contradicts(unit, tag):
                    problems.append(
                        f"{place}: the unit is {tag.unit!r} here, but {source} gives {name} in {unit!r}; "
                        "correct the one that is wrong"
                    )
        if len(problems) >= 10:
            break
    if problems:
        history.close()
        raise InputError("\n".join(problems))
    return history


def steps_of(history: History, twin: Twin) -> Steps:
    """The times and readings that `twin.run` takes. The history's summary then tells what was held or missing."""
    resting = {name for signal, tag in _wired(twin) if signal.may_rest for name in tag.tag}
    with _as_input_error():
        steps = history.steps(twin.tags, resting)
    if not len(steps):
        raise InputError(f"the history has no usable row for {twin.asset}")
    return steps


def twins_to_run(plant: Plant, assets: Sequence[str]) -> list[Twin]:
    """New twins of the named assets, or of all. A draft is refused."""
    twins = [plant.twin(asset) for asset in dict.fromkeys(assets or plant.assets)]
    refuse_draft(plant, [twin.asset for twin in twins])
    return twins


def first_doubts(twin: Twin, blocks: Callable[[int], Iterator[tuple[Floats, Floats]]]) -> list[str]:
    """What `twin check` would doubt in the first stretch of a history that shows the unit in operation."""
    for _, raw in islice(blocks(CHECKED_ROWS), MOST_CHECKED_STRETCHES):
        if (verdict := examine(twin, raw)).is_judged:
            break
    return [f"In doubt: {sentence}" for sentence in verdict.doubts]


def shared_tags(twins: Sequence[Twin]) -> list[str]:
    """A sentence on tags that live belong to different sources, since a history knows a tag by its name alone."""
    sources: dict[str, set[str]] = {}
    for source, tag in (point for twin in twins for point in twin.points):
        sources.setdefault(tag, set()).update([source] if source else [])
    shared = [tag for tag, named in sources.items() if len(named) > 1]
    if not shared:
        return []
    return [
        f"{len(shared)} tag names, such as {shared[0]}, belong to more than one source and were read from the same "
        "columns. If they are different sensors, replay each asset on its own files with --asset."
    ]


def _wired(twin: Twin) -> list[tuple[Signal, Tag]]:
    return [(signal, tag) for signal in twin.model.signals if (tag := twin.settings.tags.get(signal.name))]


def _names(tag: Tag) -> tuple[str, ...]:
    return (*tag.tag, tag.minus) if tag.minus else tag.tag


def _is_switch(signal: Signal, tag: Tag) -> bool:
    return signal.may_rest and signal.dimension is Dimension.FRACTION and tag.unit in ("", "-", "fraction")
