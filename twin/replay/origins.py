"""Where a history comes from, files or a source, and which period of it is wanted."""

import math
import tempfile
import time
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from connectors.history import History, HistorySettings, Source, Steps
from connectors.history.notes import counted
from connectors.history.zones import find_zone
from twin.engine.results import iso_time
from twin.engine.twin import Twin
from twin.errors import InputError, RunError
from twin.kernels import Floats
from twin.plant import Plant
from twin.replay.inputs import history_settings, read_columns, read_for_twins, steps_of

Progress = Callable[[str, float], None]
_ABOUT_READINGS = {"timezone", "gaps", "duplicates"}


@dataclass(frozen=True)
class Origin:
    """As the user gave it."""

    files: Sequence[Source] = ()
    source: str | None = None
    start: str | datetime | None = None
    end: str | datetime | None = None
    read: Sequence[str] | Mapping[str, object] = field(default_factory=dict)
    usual_length: float | None = None  # s of a source's history, where no start is given

    @property
    def is_given(self) -> bool:
        return bool(len(self.files) or self.source or self.start or self.end)

    def period(self, zone: str) -> tuple[float, float]:
        """In s since 1970, and inclusive."""
        if bool(len(self.files)) == bool(self.source):
            raise InputError("expected either history files or --source NAME" + ", not both" * bool(self.source))
        start = -math.inf if self.start is None else moment("--from", self.start, zone)
        end = math.inf if self.end is None else moment("--to", self.end, zone, end_of_day=True)
        if start > end:
            raise InputError(f"--from is {iso_time(start)}, which is after --to")
        if self.source:
            end = min(end, math.floor(time.time()))
            if self.start is None and self.usual_length is None:
                raise InputError("--source needs --from, the date from which to read")
            start = end - (self.usual_length or 0.0) if self.start is None else start
        return start, end


class Span:
    """Some of an asset's steps."""

    def __init__(self, steps: Steps, start: float = -math.inf, end: float = math.inf) -> None:
        self._steps, self._first, self._length = steps, 0, len(steps)
        self._first, stop = self.place_of(start), bisect_right(range(len(steps)), end, key=self._time)
        self._length = stop - self._first

    def __len__(self) -> int:
        return self._length

    @property
    def period(self) -> tuple[float, float]:
        return self._time(0), self._time(len(self) - 1)

    def place_of(self, time: float) -> int:
        """The first step at or after a time."""
        return bisect_left(range(len(self)), time, key=self._time)

    def read(self, start: int = 0, stop: int | None = None) -> tuple[Floats, Floats]:
        stop = len(self) if stop is None else min(stop, len(self))
        return self._steps.read(self._first + start, self._first + stop)

    def blocks(self, rows: int) -> Iterator[tuple[Floats, Floats]]:
        return (self.read(start, start + rows) for start in range(0, len(self), rows))

    def _time(self, place: int) -> float:
        return float(self.read(place, place + 1)[0][0])


@dataclass(frozen=True)
class Excerpt:
    """A history that has been read, and the period that is wanted of it."""

    history: History
    settings: HistorySettings
    start: float
    end: float
    renamed: Callable[[str], str] = str  # puts a source's name for that of the file that it was saved in
    remarks: Sequence[str] = ()  # on what a source gave that is not in that file

    def steps(self, twin: Twin) -> Span:
        steps = steps_of(self.history, twin)
        if not (span := Span(steps, self.start, self.end)):
            since, until = (twin.wording.time(time, "%Y-%m-%d %H:%M %Z") for time in Span(steps).period)
            raise InputError(f"no row lies between --from and --to; the history runs from {since} to {until}")
        return span

    def summary(self) -> list[str]:
        limits = (("from", self.start), ("up to", self.end))
        period = " ".join(f"{word} {iso_time(math.floor(time))}" for word, time in limits if math.isfinite(time))
        taken = [f"Took the steps {period}."] * bool(period)
        return [*map(self.renamed, self.history.summary()), *self.remarks, *taken]

    def warnings(self) -> list[str]:
        """Those sentences of the summary that must not be overlooked."""
        return list(map(self.renamed, self.history.warnings()))


@contextmanager
def opened(
    plant: Plant | None,
    twins: Sequence[Twin],
    origin: Origin,
    scratch_folder: Path | None = None,
    progress: Progress = lambda stage, share: None,
) -> Iterator[Excerpt]:
    """The twins' tags or, with no twins, all that there are. Only a source needs a plant, and of it only its block."""
    settings = history_settings(plant, origin.read)
    (start, end), files = origin.period(settings.timezone), origin.files
    with ExitStack() as stack:
        saved, remarks = None, list[str]()
        if plant and origin.source:
            saved = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=scratch_folder))) / "source.parquet"
            tags = list(dict.fromkeys(tag for twin in twins for tag in twin.tags)) if twins else None
            on_change, remarks = _download(plant, origin.source, tags, start, end, saved, progress)
            # The other options are about how the plant's files are written.
            given = settings.model_dump(include=_ABOUT_READINGS, exclude_unset=True)
            settings = HistorySettings.model_validate({"gaps": "hold" if on_change else "auto", **given})
            files, start, end = [saved], -math.inf, math.inf

        def renamed(text: str) -> str:
            return text.replace(str(saved), f"the source {origin.source}") if saved else text

        try:
            if plant and twins:
                history = read_for_twins(plant, twins, files, settings, scratch_folder, partial(progress, "reading"))
            else:
                history = read_columns(files, settings)
        except InputError as error:
            raise InputError(renamed(str(error))) from error
        yield Excerpt(stack.enter_context(history), settings, start, end, renamed, remarks)


def _download(
    plant: Plant, name: str, tags: list[str] | None, start: float, end: float, path: Path, progress: Progress
) -> tuple[bool, list[str]]:
    """Returns whether the source logs a tag only when it changes, and what has been left out."""
    from connectors.archive.download import download
    from connectors.archive.protocol import Misconfigured
    from connectors.sources import SOURCE_KINDS, open_archive
    from connectors.sql.archive import SqlArchive
    from connectors.values import Unreachable

    block = plant.block_of_kind("sources", name, SOURCE_KINDS)
    try:
        archive = open_archive(block, plant.path.parent, plant.timezone)
    except ValueError as error:
        raise InputError(f"{plant.path}: sources.{name}.{error}") from error
    on_change = bool(block.reports_on_change)
    try:
        with closing(archive):
            count = download(archive, tags, start, end + 0.001, path, on_change, partial(progress, "fetching"))
    except Unreachable as error:
        kind = InputError if isinstance(error, Misconfigured) else RunError
        raise kind(f"{plant.path}: sources.{name}: {error}") from error
    rows = archive.left_out(start, end) if isinstance(archive, SqlArchive) else 0
    remarks = [f"Left out {counted(rows, 'row')} in an hour that the clocks repeated, for want of a zone."] * bool(rows)
    if not count:
        wanted = f" of {', '.join(tags[:3])} or the other tags" if tags else ""
        raise InputError(
            f"{plant.path}: sources.{name} has no reading{wanted} from {iso_time(start)} to {iso_time(end)}; "
            "check --from and --to, and the source's address" + ", query and time_unit" * (block.kind == "sql")
        )
    return on_change, remarks


def moment(option: str, given: str | datetime, zone: str, end_of_day: bool = False) -> float:
    """In s since 1970. `option` is what the user called it."""
    text = str(given).strip()
    try:
        wall = datetime.fromisoformat(text)
        if not 1970 <= wall.year < 9999:
            raise ValueError
        if end_of_day and len(text) <= len("2026-01-31"):
            wall += timedelta(days=1, microseconds=-1000)
        return (wall if wall.tzinfo else wall.replace(tzinfo=find_zone(zone))).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f'{option} {text[:40]!r}: expected a date such as 2026-01-31 or "2026-01-31 06:00"') from None
