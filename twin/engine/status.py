"""Each step's status, and the note that gives the reason for it."""

import numpy as np
from numpy.typing import NDArray

from twin.engine.results import Status, Texts
from twin.equipment.protocol import Mode, Model
from twin.equipment.signals import Quality
from twin.estimation.estimator import Estimates
from twin.kernels import Codes, Flags, kernel

COMPLAINTS = {
    Quality.ONE_PROBE_BAD: "has a bad probe",
    Quality.MISSING: "is missing",
    Quality.OUT_OF_RANGE: "is out of range",
    Quality.FROZEN: "is frozen",
    Quality.IMPLAUSIBLE: "contradicts the other readings",
    Quality.OFFSET: "has jumped away from the other readings",
    Quality.SWAPPED: "looks swapped with another outlet",
    Quality.ZEROED: "reads exactly zero, as do all the temperatures",
}
_COMPLAINT = np.array([quality if quality in COMPLAINTS else 0 for quality in Quality], np.int8)


def describe(model: Model, activity: Codes, modes: Codes, quality: Codes, estimates: Estimates) -> tuple[Codes, Texts]:
    status, codes, starts = np.empty(len(modes), np.int8), np.empty(len(modes), np.intp), np.empty(len(modes), np.intp)
    doubted = estimates.contradicted
    runs = _judge(activity, modes, quality, estimates.learned, estimates.upset, doubted, status, codes, starts)

    def note(step: int) -> str:
        own, parts = int(status[step]), [model.activities[activity[step]].note]
        if own == Status.no_data:
            return "no usable inlet temperature or flow"
        if own == Status.degraded:
            if doubted[step]:
                parts.append("the readings do not fit the design point")
            elif estimates.upset[step]:
                parts.append("learning paused: the outlets are far from their predictions")
            elif not estimates.learned[step]:
                parts.append("still learning")
            verdicts = zip(model.signals, quality[step].tolist(), strict=True)
            parts += [f"{signal.name} {COMPLAINTS[verdict]}" for signal, verdict in verdicts if verdict in COMPLAINTS]
        return "; ".join(filter(None, parts))

    return status, Texts(codes, [note(step) for step in starts[:runs].tolist()])


@kernel
def _judge(
    activity: Codes,
    modes: Codes,
    quality: Codes,
    learned: Flags,
    upset: Flags,
    doubted: Flags,
    status: Codes,
    codes: NDArray[np.intp],
    starts: NDArray[np.intp],
) -> int:
    """Fill `status`, and number the runs of steps that share a note. Returns how many runs there are."""
    runs = 0
    for i in range(len(modes)):
        last = max(i - 1, 0)
        degraded = upset[i] or doubted[i]
        changed = i == 0 or activity[i] != activity[last] or doubted[i] != doubted[last]
        for s in range(quality.shape[1]):
            degraded |= _COMPLAINT[quality[i, s]] != 0
            changed |= _COMPLAINT[quality[i, s]] != _COMPLAINT[quality[last, s]]
        if modes[i] >= Mode.STOPPED:
            status[i] = Status.stopped.value if modes[i] == Mode.STOPPED else Status.no_data.value
        else:
            status[i] = Status.degraded.value if degraded else Status.ok.value if learned[i] else Status.learning.value
        if changed or status[i] != status[last] or upset[i] != upset[last] or learned[i] != learned[last]:
            starts[runs] = i
            runs += 1
        codes[i] = runs - 1
    return runs
