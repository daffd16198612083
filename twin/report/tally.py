"""What the report keeps of one asset's results, in memory that does not grow with the history."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.engine.results import Alert, Cleaning, Results, Status
from twin.equipment.signals import Quality
from twin.kernels import Codes, Floats, Records, kernel, record_type
from twin.report.chart import Series

KEPT_ALERTS, KEPT_CLEANINGS = 100, 200  # the latest
LONGEST_STEP = 3600.0  # s; a longer one that is also thrice the step before is a gap, and counts for nothing

CAUSES = ("heat_loss_fouling", "heat_loss_leakage", "fan_loss")

_BUCKET = record_type(low=np.float32, high=np.float32, total=np.float64, count=np.int32)
_EMPTY = (np.inf, -np.inf, 0.0, 0)


class Buckets:
    """The lowest, mean and highest values in equal spans of time. When they run out, neighbours are joined."""

    def __init__(self, rows: int, pairs: int, times: Floats) -> None:
        """`times` are the first that will be added."""
        self.start = float(times[0])
        self.width = 2.0 ** int((times[-1] - self.start) / (2 * pairs)).bit_length()
        self.cells = np.full((rows, 2 * pairs), np.array(_EMPTY, _BUCKET))

    def add(self, times: Floats, values: Floats) -> None:
        while (times[-1] - self.start) / self.width >= self.cells.shape[1]:
            self._halve()
        places = ((times - self.start) / self.width).astype(np.intp)
        firsts = np.flatnonzero(np.diff(places, prepend=-1, append=-1))
        _gather(self.cells, places, firsts, np.ascontiguousarray(values))

    def _halve(self) -> None:
        left, right, pairs = self.cells[:, ::2].copy(), self.cells[:, 1::2].copy(), self.cells.shape[1] // 2
        self.cells[:, pairs:] = _EMPTY
        for name, join in (("low", np.minimum), ("high", np.maximum), ("total", np.add), ("count", np.add)):
            self.cells[name][:, :pairs] = join(left[name], right[name])
        self.width *= 2.0

    def series(self, end: float) -> Series:
        cells = self.cells[:, : int((end - self.start) / self.width) + 1]
        blank = np.where(cells["count"] > 0, 0.0, np.nan)
        times = np.minimum(self.start + self.width * (np.arange(cells.shape[1]) + 0.5), end)
        return Series(times, cells["low"] + blank, cells["total"] / (cells["count"] + blank), cells["high"] + blank)


class Tally:
    def __init__(self, first: Results, buckets: int) -> None:
        self.names = [column.name for column in first.columns]
        self.start = self.end = float(first.times[0])
        self.values = Buckets(len(self.names), buckets // 2, first.times)
        self.losses = Buckets(1, buckets // 2, first.times)  # kJ in each step
        self.step_count, self.has_means, self.has_outlets = 0, False, False
        # In seconds, since one store may hold a replay's long steps, the service's short ones and hourly means.
        self.statuses = np.zeros(len(Status))
        self.qualities = np.zeros((first.quality.shape[1], len(Quality)))  # outside stops
        self.errors = {name: np.zeros(3) for name in self.names if f"{name}_pred" in self.names}  # count, sum, squares
        self.running_time = self.recovered = self.lost = 0.0  # s and kJ, once learned
        self.by_cause: dict[str, float] = {}  # kJ, of those that were ever known
        self.first_learned: dict[str, Any] | None = None
        self.last_running: dict[str, Any] = {}
        self.alerts: deque[Alert] = deque(maxlen=KEPT_ALERTS)
        self.raised: Counter[tuple[str, str, str]] = Counter()  # by alert, subject and severity
        self.open: dict[tuple[str, str], Alert] = {}
        self.cleanings: deque[Cleaning] = deque(maxlen=KEPT_CLEANINGS)
        self.cleaning_count = 0
        self._step = 0.0

    @property
    def knows_loss(self) -> bool:
        """Some sets of sensors give no `heat_loss`, and `lost` is then zero without meaning it."""
        return bool(self.losses.cells["count"].any())

    def add(self, results: Results, as_means: bool = False) -> None:
        self.values.add(results.times, results.values)
        lengths = self._lengths(results.times)
        self.statuses += np.bincount(results.status, lengths, len(Status))
        running = results.status < Status.stopped
        if running.any():
            self.last_running = results.row(len(results) - 1 - int(running[::-1].argmax()))
        learned = self._learned(results, running)
        self._add_energy(results, lengths * learned)
        for name, sums in self.errors.items():
            error = results[name] - results[f"{name}_pred"]
            error = error[np.isfinite(error) & learned]
            self.has_outlets |= bool(len(error))
            if not as_means:  # in which the errors have averaged out
                sums += len(error), error.sum(), np.square(error).sum()
        self.has_means |= as_means
        if not as_means:
            self.step_count += len(results)
            _add_time(self.qualities, lengths, results.status, np.ascontiguousarray(results.quality))
        self.add_events(results.alerts, results.cleanings)
        self.end = float(results.times[-1])

    def _learned(self, results: Results, running: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """A degraded step may be a learning one too, which only its note tells."""
        notes = results.texts["note"]
        unsure = np.array(["still learning" in note for note in notes.values])[notes.codes]
        learned = running & (results.status != Status.learning) & ~unsure
        if self.first_learned is None and learned.any():
            self.first_learned = results.row(int(learned.argmax()))
        return learned

    def _lengths(self, times: Floats) -> Floats:
        """Of each step, and zero after a gap."""
        steps = np.diff(times, prepend=self.end)
        before, self._step = np.concatenate([[self._step], steps[:-1]]), float(steps[-1])
        return np.where(steps <= np.maximum(3.0 * before, LONGEST_STEP), steps, 0.0)

    def _add_energy(self, results: Results, counted: Floats) -> None:
        lost = results["heat_loss"] * counted
        self.losses.add(results.times, lost[None])
        self.running_time += counted.sum()
        self.lost += np.nansum(lost)
        self.recovered += np.nansum(results["heat_recovered"] * counted)
        for name in CAUSES:
            if name in self.names and np.isfinite(results[name]).any():
                self.by_cause[name] = self.by_cause.get(name, 0.0) + np.nansum(results[name] * counted)

    def add_events(self, alerts: Sequence[Alert], cleanings: Sequence[Cleaning]) -> None:
        self.alerts.extend(alerts)
        for alert in alerts:
            if alert.state == "raised":
                self.open[alert.alert, alert.subject] = alert
                self.raised[alert.alert, alert.subject, alert.severity] += 1
            else:
                self.open.pop((alert.alert, alert.subject), None)
        washes = [cleaning for cleaning in cleanings if cleaning.origin != "sootblowing"]
        self.cleanings.extend(washes)
        self.cleaning_count += len({cleaning.time for cleaning in washes})


@kernel
def _gather(cells: Records, places: NDArray[np.intp], firsts: NDArray[np.intp], values: Floats) -> None:
    """`firsts` are the steps at which a new bucket begins, and then the number of steps."""
    for row in range(len(values)):
        for run in range(len(firsts) - 1):
            low, high, total, count = math.inf, -math.inf, 0.0, 0
            for value in values[row, firsts[run] : firsts[run + 1]]:
                if not math.isnan(value):
                    low, high, total, count = min(low, value), max(high, value), total + value, count + 1
            cell = cells[row, places[firsts[run]]]
            cell.low, cell.high = min(cell.low, low), max(cell.high, high)
            cell.total += total
            cell.count += count


@kernel
def _add_time(seconds: Floats, lengths: Floats, status: Codes, quality: Codes) -> None:
    for step in range(len(status)):
        if status[step] != Status.stopped.value:
            for signal in range(len(seconds)):
                seconds[signal, quality[step, signal]] += lengths[step]
