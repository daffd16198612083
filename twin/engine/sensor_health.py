"""Turns the screening's verdicts into the sensor_fault and sensor_missing alerts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from twin.engine.status import COMPLAINTS
from twin.equipment.protocol import Column, Mode, Model, Rule
from twin.equipment.settings import AssetSettings
from twin.equipment.signals import Quality, Role, Signal
from twin.kernels import Codes, Floats, kernel

FAULT_DELAY, MISSING_DELAY = 1200.0, 900.0  # s

_NO_EVIDENCE = (Quality.MISSING, Quality.SPIKE, Quality.UNMAPPED)
_FAULT = np.array([np.nan if quality in _NO_EVIDENCE else float(quality in COMPLAINTS) for quality in Quality])
_CHECKS = {
    Quality.OUT_OF_RANGE: "Check the sensor, its wiring and the unit in the plant file.",
    Quality.FROZEN: "Check the transmitter, and whether the tag is forced or in manual.",
    Quality.IMPLAUSIBLE: "Check the sensor; an O2 probe that reads like air has a leaking sample line or flange.",
    Quality.OFFSET: "Compare it with a hand instrument, and check its mounting or impulse lines.",
}


class SensorHealth:
    def __init__(self, model: Model, settings: AssetSettings) -> None:
        self._model, self._tags = model, settings.tags
        mapped = [signal for signal in model.signals if signal.name in settings.tags]
        self._slots = np.array([model.slot[signal.name] for signal in mapped], np.intp)
        self.rules = [
            *(self._rule("sensor_fault", signal.name, FAULT_DELAY, "{complaint}") for signal in mapped),
            *(self._rule("sensor_missing", signal.name, MISSING_DELAY, "{complaint}") for signal in mapped),
            self._rule(
                "sensor_missing",
                "",
                MISSING_DELAY,
                "No usable inlet temperature or flow has come, so nothing is estimated and no fault would be seen. "
                "Check the connection to the source and the tags' addresses.",
            ),
        ]
        self.columns = [Column(rule.column, "", "", lasting=True) for rule in self.rules]

    @staticmethod
    def _rule(alert: str, subject: str, delay: float, message: str) -> Rule:
        return Rule(
            alert, f"_{alert}:{subject}", 0.5, True, 0.0, delay, "warning", message, subject, while_learning=True
        )

    def levels(self, quality: Codes, modes: Codes, out: Floats) -> None:
        """Fill `out` with the values of `columns`. A lost source is one cause, and gives one alert."""
        _levels(self._slots, quality, modes, out)

    def complaint(self, name: str, quality: Codes, probe_quality: Sequence[int]) -> str:
        """The message about a signal, from one step's verdicts on the signals and on this signal's probes."""
        signal, tags = self._model.signals[self._model.slot[name]], self._tags[name].tag
        verdict = Quality(quality[self._model.slot[name]])
        if verdict is Quality.ONE_PROBE_BAD:
            bad = [(tag, Quality(own)) for tag, own in zip(tags, probe_quality, strict=True) if own in _CHECKS]
            seen = " and ".join(f"probe {tag} {COMPLAINTS[own]}" for tag, own in bad)
            return f"In {name}, {seen}. The other probes stand in, so little accuracy is lost. {_CHECKS[bad[0][1]]}"
        check = _CHECKS.get(verdict, "Check the tag's address and its quality at the source.")
        return f"{name} ({', '.join(tags)}) {COMPLAINTS[verdict]}. {_consequence(signal)} {check}"


def _consequence(signal: Signal) -> str:
    if signal.role is Role.OUTPUT:
        return "The twin carries on without it, so its estimates grow less certain."
    return "The twin uses a stand-in, so its predictions and estimates grow less certain."


@kernel
def _levels(slots: NDArray[np.intp], quality: Codes, modes: Codes, out: Floats) -> None:
    for k in range(len(slots)):
        for i in range(len(modes)):
            verdict, unknown = quality[i, slots[k]], 0.0 if modes[i] < Mode.STOPPED else np.nan
            out[k, i], out[len(slots) + k, i] = _FAULT[verdict] + unknown, (verdict == Quality.MISSING) + unknown
    for i in range(len(modes)):
        out[-1, i] = modes[i] == Mode.NO_DATA
