"""What the reviews have found of each sensor: a drift, or a reading that the design point cannot be squared with."""

import math

import numpy as np

from twin.estimation.diagnosis import Diagnosis, Suspects
from twin.estimation.state_space import StateSpace
from twin.kernels import Floats, Records, record_type
from twin.units import DAY

SUSPECTED, STILL_LIKELY, LIKELY, SURE = 0.1, 0.5, 0.75, 0.95
LOYALTY = 30.0  # odds in favour of a sensor that has been named, so that two which fit alike do not take turns
WORTH_NAMING = (1.25, 4.0)  # times a sensor's accuracy, and times its noise
GROSS_ERROR = 4.0  # standard deviations
BETTER_THAN_NEW = 0.4  # of cleanliness or dp_ratio; no data sheet has that much margin

# Errors have the sign of the sensor's bias state.
FINDING_MEMORY = {
    "probability": np.float64,  # that it has drifted
    "drift": np.float64,  # if it has
    "rate": np.float64,
    "suspected_at": np.float64,
    "first_drift": np.float64,
    "severity": np.float64,  # the drift over the least that is worth naming; zero unless a sensor is surely at fault
    "contradiction": np.float64,  # the error that would square it with the design point, if that is a gross one
}


def new_findings(space: StateSpace) -> Records:
    findings = np.zeros(space.signals, record_type(**FINDING_MEMORY))
    findings["suspected_at"] = math.nan
    return findings


def note_drifts(findings: Records, space: StateSpace, suspects: Suspects, found: Diagnosis, time: float) -> int:
    """Returns the hypothesis that the findings go by."""
    slots, members = suspects.slot[suspects.is_sensor], found.members[:, suspects.is_sensor]
    sensors, own, named = space.sensors[slots], findings[slots], findings["severity"][slots] >= 1.0
    own["probability"] = probability = found.probability @ members
    own["drift"] = found.probability @ (members * found.changes[:, sensors["bias"]]) / np.maximum(probability, 1e-300)

    new = np.isnan(own["suspected_at"]) | (probability < 0.2 * SUSPECTED)
    own["suspected_at"] = np.where(new, np.where(probability > SUSPECTED, time, math.nan), own["suspected_at"])
    own["first_drift"] = np.where(new, own["drift"], own["first_drift"])
    age = time - own["suspected_at"]
    own["rate"] = np.where(age > DAY, (own["drift"] - own["first_drift"]) / np.fmax(age, DAY), math.nan)

    chosen = int(np.argmax(found.probability * LOYALTY ** np.count_nonzero(members & named, axis=1)))
    least = np.maximum(WORTH_NAMING[0] * sensors["accuracy"], WORTH_NAMING[1] * sensors["noise"])
    blamed = sorted(np.flatnonzero(members[chosen]), key=lambda k: (not named[k], -probability[k]))
    own["severity"] = 0.0
    for rank, k in enumerate(blamed):  # while it is not clear which sensor it is, the drift must be twice as large
        if found.probability @ (members.sum(axis=1) > rank) > (STILL_LIKELY if named[k] else SURE):
            own["severity"][k] = abs(own["drift"][k]) / least[k] * (1.0 if named[k] or probability[k] > LIKELY else 0.5)
    findings[slots] = own
    return chosen


def note_contradiction(findings: Records, space: StateSpace, errors: Floats, variance: Floats) -> None:
    """From a reconciliation's departures from its prior. The sensor corrected most is the first to check."""
    distances = errors / np.sqrt(np.maximum(variance, 1e-300))
    slots = np.flatnonzero(space.sensors["mapped"] & (space.sensors["bias"] >= 0))
    own = np.abs(distances[space.sensors["bias"][slots]])
    findings["contradiction"] = 0.0
    if len(slots) and (own.max() > GROSS_ERROR or np.max(-errors * space.states["grows"]) > BETTER_THAN_NEW):
        slot = slots[np.argmax(own)]
        findings["contradiction"][slot] = errors[space.sensors["bias"][slot]]
