"""Each step's status, and the note that gives the reason for it."""

import numpy as np

from twin.engine.results import Status, Texts, run_starts
from twin.equipment.protocol import Mode, Model
from twin.equipment.signals import Quality
from twin.estimation.estimator import Estimates
from twin.physics.jit import Codes

COMPLAINTS = {
    Quality.ONE_PROBE_BAD: "has a bad probe",
    Quality.MISSING: "is missing",
    Quality.OUT_OF_RANGE: "is out of range",
    Quality.FROZEN: "is frozen",
    Quality.IMPLAUSIBLE: "contradicts the other readings",
    Quality.OFFSET: "has jumped away from the other readings",
}
_IS_COMPLAINT = np.array([quality in COMPLAINTS for quality in Quality])


def describe(model: Model, activity: Codes, modes: Codes, quality: Codes, estimates: Estimates) -> tuple[Codes, Texts]:
    complaints = np.where(_IS_COMPLAINT[quality], quality, 0)
    status = np.where(estimates.learned, Status.ok.value, Status.learning.value).astype(np.int8)
    status[estimates.upset | complaints.any(axis=1)] = Status.degraded
    status[modes == Mode.STOPPED] = Status.stopped
    status[modes == Mode.NO_DATA] = Status.no_data

    def note(step: int) -> str:
        if status[step] == Status.no_data:
            return "no usable inlet temperature or flow"
        parts = [model.activities[activity[step]].note]
        if status[step] != Status.stopped:
            if estimates.upset[step]:
                parts.append("learning paused: the outlets are far from their predictions")
            elif status[step] == Status.degraded and not estimates.learned[step]:
                parts.append("still learning")
            codes = complaints[step].tolist()
            parts += [
                f"{signal.name} {COMPLAINTS[code]}" for signal, code in zip(model.signals, codes, strict=True) if code
            ]
        return "; ".join(filter(None, parts))

    starts = run_starts(status, activity, estimates.upset, estimates.learned, complaints)
    return status, Texts(np.cumsum(starts) - 1, [note(step) for step in np.flatnonzero(starts).tolist()])
