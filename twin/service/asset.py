"""One asset in the service: its twin, and what each of its steps leaves to be committed."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from twin.engine.results import Alert, Results, Status, Texts
from twin.engine.state import JOURNAL, resume, save_state
from twin.engine.twin import Twin
from twin.kernels import Floats
from twin.plant import Plant
from twin.service.alignment import Feed, Timing
from twin.service.gaps import Gap, State
from twin.store.blocks import Block, Layout
from twin.store.states import Packed

BEFORE_OUTAGE = "before_outage."  # prefixes the parts of the state that a backfill starts from
FAILURE_NOTE = "this step could not be computed; see the service's log"
LEAST_LEAP, STEPS_OF_A_LEAP = 60.0, 3  # the first in s
MOST_GAPS, LONGEST_JOURNAL = 8, 120  # the second in steps
_SILENCE = "sensor_missing", ""
_NOT_SEEN = "The twin has gone on from a state in which this was not raised."


@dataclass
class Progress:
    """What is to be committed for one asset."""

    asset: str
    results: list[Results] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    state: dict[str, bytes | None] | None = None  # the packed parts that have changed, if it is saved
    replaces_from: float | None = None  # rows from this time on were committed as no_data, and are now known
    is_inset: bool = False  # the rows take the place of no_data rows, and later ones stay
    leap: tuple[float, float] | None = None  # from the step before to the last, if that is long
    error: Exception | None = None


class LiveAsset:
    """An outage is written as no_data when it happens. If its readings come later, the twin goes back over it."""

    def __init__(
        self, plant: Plant, name: str, stored: State, latest: Block | None, open_alerts: set[tuple[str, str]]
    ) -> None:
        self.name, self._plant = name, plant
        self.inlets: list[tuple[Feed, list[str], list[int]]] = []  # a feed, its tags and their columns
        self.restore(stored, latest, open_alerts)

    def restore(self, stored: State, latest: Block | None, open_alerts: set[tuple[str, str]]) -> None:
        self.latest, self._open_alerts, self._stored = latest, open_alerts, dict.fromkeys(stored, b"")
        self._gaps: list[Gap] = []
        self._has_stepped, self.steps_alone, self._is_starting = False, False, True
        self.twin = self._plant.twin(self.name)
        own = {part: data for part, data in stored.items() if not part.startswith(BEFORE_OUTAGE)}
        self.notes = resume(self.twin, own) if own else []
        self._saved = Packed(save_state(self.twin)), b""  # with the journal since; one value, as the page reads it too
        self.unsaved_steps = 0
        self.last_time = max(self.twin.last_time, -math.inf if latest is None else float(latest.times[-1]))
        earlier = {part.removeprefix(BEFORE_OUTAGE): data for part, data in stored.items() if part not in own}
        self._before_outage = (self._resumed(earlier).last_time, Packed(earlier)) if earlier else None

    @property
    def _state(self) -> State:
        packed, journal = self._saved
        return {**packed, JOURNAL: journal}

    @property
    def needs_readings_after(self) -> float:
        return min(
            [self._before_outage[0] if self._before_outage else self.last_time, *(g.times[0] for g in self._gaps)]
        )

    def tags_by_source(self, default: str) -> dict[str, dict[int, str]]:
        """For each source, the tag of each column that it fills."""
        tags: dict[str, dict[int, str]] = {}
        for column, (source, tag) in enumerate(self.twin.points):
            tags.setdefault(source or default, {})[column] = tag
        return tags

    def connect(self, feed: Feed, tags: Mapping[int, str]) -> None:
        self.inlets.append((feed, list(tags.values()), list(tags)))

    def alert_states(self) -> dict[tuple[str, str], bool]:
        """Whether each (alert, subject) is raised."""
        keys = [(rule.alert, rule.subject) for rule in self.twin.alerts.rules]
        return {key: key in self._open_alerts for key in keys}

    def snapshot(self) -> Twin:
        return self._resumed(self._state)

    def can_join(self, after: float, has_readings: Sequence[bool]) -> bool:
        """Whether its next steps are ordinary: no outage begins or ends, and its last step was at that time."""
        if not self._has_stepped or self.steps_alone or self.last_time != after:
            return False
        return not any(has_readings) if self._before_outage else all(has_readings)

    def note_step(self, time: float, journal_entry: bytes) -> None:
        """Its twin has taken this step in a batch."""
        self._saved = self._saved[0], self._saved[1] + journal_entry
        self.last_time, self.unsaved_steps = time, self.unsaved_steps + 1

    @property
    def has_work_left(self) -> bool:
        return self.unsaved_steps >= LONGEST_JOURNAL or self.twin.has_work_left

    def save(self) -> Progress:
        """Let the twin finish its work, and save its state. If that fails, it goes back to the state before."""
        try:
            return self._finish(Progress(self.name))
        except Exception as error:
            self.take_back()
            return self._finish(Progress(self.name, error=error))

    def take_back(self) -> None:
        """Undo all that the twin has done since its last noted step. Its next step is taken alone."""
        self.twin, self._has_stepped = self.snapshot(), False

    def step(self, timing: Timing, last_step: int) -> Progress | None:
        """Take every step that is due. A failure gives no_data rows, and leaves the twin as it was."""
        if not (times := timing.times(self.last_time, last_step)):
            return None
        before, before_outage, open_alerts = self.last_time, self._before_outage, set(self._open_alerts)
        try:
            progress = self._step(timing, last_step, times)
        except Exception as error:
            self.take_back()
            self._before_outage, self._open_alerts = before_outage, open_alerts
            progress = self._finish(Progress(self.name, [self._failed(np.array(times))], error=error))
        if is_leap(before, times[-1], timing):
            progress.leap = before, times[-1]
        return progress

    def fill_gaps(self, timing: Timing, clock: Callable[[], float]) -> Progress | None:
        """Take the steps of a past outage whose readings have come since."""
        if not self._gaps:
            return None
        progress, now = Progress(self.name, is_inset=True), clock()
        try:
            for gap in self._gaps:
                if gap.is_ready(self._count(gap.times, timing), now, timing.speed):
                    progress.results += gap.fill(self.read(gap.times), timing.period, self._resumed)
        except Exception as error:
            self._gaps, progress.error = [], error
        self._gaps = [gap for gap in self._gaps if gap.is_awaited(now, now - timing.most_steps * timing.period)]
        progress.blocks = [Block.of(results, Layout.of(results)) for results in progress.results]
        return progress if progress.results or progress.error else None

    def ingest(self, times: Floats, readings: Floats) -> Progress:
        self._before_outage = None
        return self._finish(Progress(self.name, [self._run(times, readings)]))

    def instruct(self, change: Callable[[Twin], object]) -> Progress:
        self.twin.finish()
        change(self.twin)
        self._before_outage = None  # going back would forget it
        return self._finish(Progress(self.name))

    def _step(self, timing: Timing, last_step: int, times: list[float]) -> Progress:
        progress, readings = Progress(self.name), self.read(times)
        state: State | None = None
        empty, was_silent = [], _SILENCE in self._open_alerts
        if self._before_outage and np.isfinite(readings).any():
            (began, state), self._before_outage = self._before_outage, None
            empty = missed = timing.times(began, last_step)[: -len(times)]
            history = self.read(missed)
            if len(known := _rows_with_readings(history)):
                self.twin, progress.replaces_from, empty = self._resumed(state), missed[known[0]], missed[: known[0]]
                times, readings = missed[known[0] :] + times, np.concatenate([history[known[0] :], readings])

        known = _rows_with_readings(readings)
        outage = known[-1] + 1 if len(known) else 0
        if empty := empty + [times[row] for row in sorted({*range(outage)} - {*known})]:
            self._gaps = [*self._gaps[1 - MOST_GAPS :], Gap(empty, [state or Packed(self._state)], times[-1])]
        if outage:
            progress.results.append(self._run(times[:outage], readings[:outage]))
        if outage < len(times):
            if self._before_outage is None and math.isfinite(self.twin.last_time):
                self._before_outage = self.twin.last_time, Packed(save_state(self.twin))
            progress.results.append(self._run(times[outage:], readings[outage:]))
        if self._is_starting and not was_silent:
            self._overlook_silence(progress)
        if progress.replaces_from is not None or not self._has_stepped:
            why = "The missing readings have been fetched from the source." if progress.replaces_from else _NOT_SEEN
            progress.results[-1].alerts.extend(self._withdraw_alerts(times[-1], why))
        self._has_stepped, self._is_starting = True, False
        return self._finish(progress)

    def _overlook_silence(self, progress: Progress) -> None:
        """That nothing came while the service was not running says nothing of the source."""
        for results in progress.results:
            results.alerts[:] = [alert for alert in results.alerts if (alert.alert, alert.subject) != _SILENCE]
        if _SILENCE in self._open_alerts:
            self._open_alerts.remove(_SILENCE)
            self.twin.alerts.reset(*_SILENCE)

    def _count(self, times: Sequence[float], timing: Timing) -> int:
        return sum(feed.count(tags, times[0] - timing.period, times[-1]) for feed, tags, _ in self.inlets)

    def read(self, times: Sequence[float]) -> Floats:
        readings = np.empty((len(times), len(self.twin.points)))
        for feed, tags, columns in self.inlets:
            readings[:, columns] = feed.values(tags, times)
        return readings

    def _run(self, times: Sequence[float] | Floats, readings: Floats) -> Results:
        results = self.twin.run(times, readings)
        return replace(results, alerts=list(filter(self.is_news, results.alerts))) if results.alerts else results

    def is_news(self, alert: Alert) -> bool:
        """Take note of an alert. A twin that has gone back may repeat one that was already given."""
        key = alert.alert, alert.subject
        if is_news := (alert.state == "raised") != (key in self._open_alerts):
            self._open_alerts ^= {key}
        return is_news

    def _withdraw_alerts(self, time: float, message: str) -> list[Alert]:
        """Clear those that are open although this twin has not raised them."""
        watched = zip(self.twin.alerts.rules, self.twin.alerts.watches["raised"], strict=True)
        ended = self._open_alerts - {(rule.alert, rule.subject) for rule, is_raised in watched if is_raised}
        self._open_alerts -= ended
        return [Alert(time, self.name, alert, subject, "cleared", "info", message) for alert, subject in sorted(ended)]

    def _finish(self, progress: Progress) -> Progress:
        for results in progress.results:
            progress.blocks.append(Block.of(results, Layout.of(results)))
            self.last_time = float(results.times[-1])
        self._saved = Packed(save_state(self.twin)), b""
        state = self._saved[0].parts
        if self._before_outage:
            state = state | {BEFORE_OUTAGE + part: data for part, data in self._before_outage[1].parts.items()}
        parts = state.keys() | self._stored.keys()
        progress.state = {part: state.get(part) for part in parts if state.get(part) != self._stored.get(part)}
        self._stored, self.unsaved_steps = state, 0
        return progress

    def _resumed(self, state: State) -> Twin:
        twin = self._plant.twin(self.name)
        resume(twin, state)
        return twin

    def _failed(self, times: Floats) -> Results:
        count, columns = len(times), self.twin.columns
        codes = np.zeros(count, np.intp)
        texts = {"note": Texts(codes, [FAILURE_NOTE]), "advice": Texts(codes, [""])}
        status, values = np.full(count, Status.no_data, np.int8), np.full((len(columns), count), np.nan)
        return Results(self.name, times, status, columns, values, texts, np.empty((count, 0), np.int8), [], [])


def is_leap(before: float, after: float, timing: Timing) -> bool:
    return after - before > max(LEAST_LEAP * timing.speed, STEPS_OF_A_LEAP * timing.period)


def _rows_with_readings(readings: Floats) -> list[int]:
    return np.flatnonzero(np.isfinite(readings).any(axis=1)).tolist()
