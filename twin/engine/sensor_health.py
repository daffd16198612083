"""Turns what is known of each sensor into the sensor_fault, sensor_drift and sensor_missing alerts."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twin.binding import Bound
from twin.engine.stages import Stage, Steps
from twin.engine.status import COMPLAINTS
from twin.equipment.protocol import Column, Mode, Model, Rule
from twin.equipment.settings import AssetSettings
from twin.equipment.signals import Quality, Role, Signal
from twin.estimation.estimator import SensorNews
from twin.estimation.findings import LIKELY, SUSPECTED
from twin.kernels import Codes, Floats, Records, kernel
from twin.units import DAY, HOUR, Dimension

FAULT_DELAY, MISSING_DELAY, DRIFT_DELAY = 1200.0, 900.0, 12 * HOUR  # s
MOST_RIVALS = 3

_NO_EVIDENCE = (Quality.MISSING, Quality.SPIKE, Quality.UNMAPPED)
_FAULT = np.array([np.nan if quality in _NO_EVIDENCE else float(quality in COMPLAINTS) for quality in Quality])
_COMPARE = "Compare it with a hand instrument, and check its mounting or impulse lines."
_CHECKS = {
    Quality.OUT_OF_RANGE: "Check the sensor, its wiring and the unit in the plant file.",
    Quality.FROZEN: "Check the transmitter, and whether the tag is forced or in manual.",
    Quality.IMPLAUSIBLE: "Check the sensor; an O2 probe that reads like air has a leaking sample line or flange.",
    Quality.OFFSET: _COMPARE,
    Quality.SWAPPED: "Check the wiring of both, and their tags in the plant file.",
    Quality.ZEROED: "Check the gateway or the input card that they share.",
}
_SHARED = {
    Quality.SWAPPED: "look swapped. The twin learns nothing from them meanwhile.",
    Quality.ZEROED: "all read exactly zero. The twin learns nothing from them meanwhile.",
}
_NOTHING_COMES = (
    "No usable inlet temperature or flow has come, so nothing is estimated and no fault would be seen. "
    "Check the connection to the source and the tags' addresses."
)


class SensorHealth(Stage):
    needs_data = False

    def __init__(self, model: Model, settings: AssetSettings, probe_slots: NDArray[np.int64]) -> None:
        self._model, self._tags, self._probe_slots = model, settings.tags, probe_slots
        names = [signal.name for signal in model.signals if signal.name in settings.tags]
        self._slots = np.array([model.slot[name] for name in names], np.intp)
        self.rules, self.columns = _rules_and_columns(tuple(names))

    def run(self, alike: Sequence[Self], steps: Steps, out: Floats) -> None:
        """A lost source is one cause, and gives one alert."""
        quality, modes, levels = steps.screened.quality, steps.modes, Bound(_levels, self._slots).steadily()
        for news, (_, stop) in zip(steps.estimates.sensors, steps.spans, strict=True):
            for start, findings, faults in reversed(news):
                levels(quality, modes, findings, faults, start, stop, out)
                stop = start

    def words(self, rule: Rule, steps: Steps, step: int, row: Mapping[str, float]) -> Mapping[str, str]:
        news = [own for own in steps.estimates.sensors[steps.twin_at(step)] if own.step <= step][-1]
        if not (rule.alert.startswith("sensor_") and rule.subject):
            return {"rival": self._rivals(news)}
        probes = steps.screened.probe_quality[step, self._probe_slots == self._model.slot[rule.subject]]
        return {"complaint": self._complaint(rule, steps.screened.quality[step], probes.tolist(), news)}

    def _complaint(self, rule: Rule, quality: Codes, probe_quality: Sequence[int], news: SensorNews) -> str:
        """The message about a signal, from one step's verdicts on the signals and on this signal's probes."""
        slot, name = self._model.slot[rule.subject], rule.subject
        signal, verdict = self._model.signals[slot], Quality(quality[slot])
        finding, fault = news.findings[slot], news.faults[slot]
        if rule.alert == "sensor_drift":
            return self._drift(slot, news)
        if verdict is Quality.ONE_PROBE_BAD:
            probes = zip(self._tags[name].tag, probe_quality, strict=True)
            bad = [(tag, Quality(own)) for tag, own in probes if own in _CHECKS]
            seen = " and ".join(f"probe {tag} {COMPLAINTS[own]}" for tag, own in bad)
            return f"In {name}, {seen}. The other probes stand in, so little accuracy is lost. {_CHECKS[bad[0][1]]}"
        if verdict is Quality.GOOD and fault.compensated:
            error = _reads(signal, fault.compensated)
            return f"{self._named(slot)} steadily reads {error}. The twin takes that off each reading. {_COMPARE}"
        if verdict is Quality.GOOD:
            return (
                "The readings do not fit the design point, by more than calibration explains, so no level is to be "
                f"trusted. The likeliest cause is that {self._named(slot)} reads "
                f"{_reads(signal, finding.contradiction)} or more. "
                "Compare it with a hand instrument, then check the design point in the plant file."
            )
        if verdict in _SHARED:  # each of them gets the same words, by which their alerts fold into one
            *others, last = map(self._named, np.flatnonzero(quality == verdict).tolist())
            return f"{', '.join(others)}{' and ' * bool(others)}{last} {_SHARED[verdict]} {_CHECKS[verdict]}"
        seen = f"{self._named(slot)} {COMPLAINTS[verdict]}"
        if verdict is Quality.OFFSET and fault.offset:
            seen += f": it reads {_reads(signal, fault.offset)}"
        check = _CHECKS.get(verdict, "Check the tag's address and its quality at the source.")
        return f"{seen}. {_consequence(signal)} {check}"

    def _rivals(self, news: SensorNews) -> str:
        """A sentence on the sensors, other than those named, that would explain the readings about as well."""
        chances = np.where(news.findings["severity"] >= 1.0, 0.0, news.findings["even_odds"])
        cases = ", or if ".join(
            f"{self._named(slot)} read {_reads(self._model.signals[slot], news.findings['drift'][slot])}"
            for slot in np.argsort(-chances)[:MOST_RIVALS].tolist()
            if chances[slot] >= SUSPECTED
        )
        return cases and f" The readings would also fit if {cases}: a hand instrument there would decide."

    def _drift(self, slot: int, news: SensorNews) -> str:
        signal, finding = self._model.signals[slot], news.findings[slot]
        rate = f", and moves by {_amount(signal, 7 * DAY * finding.rate)} a week" if math.isfinite(finding.rate) else ""
        has = "has" if finding.probability > LIKELY else "has probably"
        return (
            f"{self._named(slot)} {has} drifted from the other sensors: "
            f"it now reads {_reads(signal, finding.drift)}{rate}. "
            "The estimates allow for that, and it is not counted as wear. "
            f"Compare it with a hand instrument, and recalibrate it.{self._rivals(news)}"
        )

    def _named(self, slot: int) -> str:
        name = self._model.signals[slot].name
        return f"{name} ({', '.join(self._tags[name].tag)})"


@lru_cache(maxsize=64)  # a fleet shares them
def _rules_and_columns(names: tuple[str, ...]) -> tuple[Sequence[Rule], Sequence[Column]]:
    def rule(alert: str, subject: str, delay: float, message: str = "{complaint}", limit: float = 0.5) -> Rule:
        column, hysteresis = f"_{alert}:{subject}", limit - 0.5
        return Rule(alert, column, limit, True, hysteresis, delay, "warning", message, subject, while_learning=True)

    rules = (
        *(rule("sensor_fault", name, FAULT_DELAY) for name in names),
        *(rule("sensor_missing", name, MISSING_DELAY) for name in names),
        *(rule("sensor_drift", name, DRIFT_DELAY, limit=1.0) for name in names),
        rule("sensor_missing", "", MISSING_DELAY, _NOTHING_COMES),
    )
    return rules, tuple(Column(rule.column, "", "", lasting=True) for rule in rules)


def _amount(signal: Signal, error: float) -> str:
    if signal.relative:
        return f"{100 * abs(error):.1f} %"
    return f"{abs(error):.1f} K" if signal.dimension is Dimension.TEMPERATURE else f"{100 * abs(error):.2f} points"


def _reads(signal: Signal, bias: float) -> str:
    """An output's bias is its error, and an input's is the correction to it."""
    error = bias if signal.role is Role.OUTPUT else math.expm1(-bias) if signal.relative else -bias
    return f"{_amount(signal, error)} {'high' if error > 0.0 else 'low'}"


def _consequence(signal: Signal) -> str:
    if signal.role is Role.OUTPUT:
        return "The twin carries on without it, so its estimates grow less certain."
    return "The twin uses a stand-in, so its predictions and estimates grow less certain."


@kernel
def _levels(
    slots: NDArray[np.intp],
    quality: Codes,
    modes: Codes,
    findings: Records,
    faults: Records,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    for k in range(len(slots)):
        finding, fault = findings[slots[k]], faults[slots[k]]
        stands = (fault.compensated != 0.0 or finding.contradiction != 0.0) and not fault.accepted
        for i in range(start, stop):
            verdict, unknown = quality[i, slots[k]], 0.0 if modes[i] < Mode.STOPPED else np.nan
            out[k, i] = _FAULT[verdict] + stands + unknown
            out[len(slots) + k, i] = (verdict == Quality.MISSING) + unknown
            out[2 * len(slots) + k, i] = finding.severity + (unknown if verdict <= Quality.ONE_PROBE_BAD else np.nan)
    for i in range(start, stop):
        out[-1, i] = modes[i] == Mode.NO_DATA
