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
    "even_odds": np.float64,  # the same, if ordinary sensors drifted as often as plants wear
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


def note_drifts(
    findings: Records, space: StateSpace, suspects: Suspects, found: Diagnosis, even_odds: Floats, time: float
) -> int:
    """Returns the hypothesis that the findings go by."""
    own, sensors = suspects.is_sensor.nonzero()[0], space.sensors
    slots, members = suspects.slot[own], found.members.take(own, axis=1)
    changes, probability = found.changes.take(sensors["bias"][slots], axis=1), found.probability @ members
    drift = found.probability @ (members * changes) / np.maximum(probability, 1e-300)

    suspected_at = findings["suspected_at"][slots]
    new = np.isnan(suspected_at) | (probability < 0.2 * SUSPECTED)
    suspected_at = np.where(new, np.where(probability > SUSPECTED, time, math.nan), suspected_at)
    first_drift, age = np.where(new, drift, findings["first_drift"][slots]), time - suspected_at
    findings["probability"][slots], findings["drift"][slots] = probability, drift
    findings["suspected_at"][slots], findings["first_drift"][slots] = suspected_at, first_drift
    findings["even_odds"][slots] = even_odds @ members
    findings["rate"][slots] = (drift - first_drift) / np.where(age > DAY, age, math.nan)

    named = findings["severity"][slots] >= 1.0
    chosen = int((found.probability * LOYALTY ** (members @ named.astype(np.float64))).argmax())
    blamed = sorted(members[chosen].nonzero()[0].tolist(), key=lambda k: (not named[k], -probability[k]))
    findings["severity"][slots] = 0.0
    for rank, k in enumerate(blamed):
        least = np.maximum(WORTH_NAMING[0] * sensors["accuracy"][slots], WORTH_NAMING[1] * sensors["noise"][slots])
        drifting = found.probability @ (members.sum(axis=1) > rank)
        # It must be worth naming in the other suspects too, or the most accurate sensor would be blamed first.
        worth_naming = found.probability @ ((members & (np.abs(changes) >= least)).sum(axis=1) > rank)
        is_sure = drifting > SURE and worth_naming > LIKELY
        if is_sure or (named[k] and drifting > STILL_LIKELY):
            is_clear = named[k] or probability[k] > LIKELY  # or else the drift must be twice as large
            findings["severity"][slots[k]] = abs(drift[k]) / least[k] * (1.0 if is_clear else 0.5)
    return chosen


def note_contradiction(findings: Records, space: StateSpace, errors: Floats, variance: Floats) -> None:
    """From a reconciliation's departures from its prior. The sensor corrected most is the first to check."""
    distances = errors / np.sqrt(np.maximum(variance, 1e-300))
    slots = (space.sensors["mapped"] & (space.sensors["bias"] >= 0)).nonzero()[0]
    own = np.abs(distances[space.sensors["bias"][slots]])
    findings["contradiction"] = 0.0
    if len(slots) and (own.max() > GROSS_ERROR or -(errors * space.states["grows"]).min() > BETTER_THAN_NEW):
        slot = slots[np.argmax(own)]
        findings["contradiction"][slot] = errors[space.sensors["bias"][slot]]
