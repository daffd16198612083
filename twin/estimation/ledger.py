"""The assessment's accounts of each state, and what is published from them."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.estimation.small_matrices import dot
from twin.estimation.state_space import StateSpace
from twin.kernels import Floats, Records, kernel, record_type

ACCOUNT_MEMORY = dict.fromkeys(
    (
        "calibrated",  # as reconciled, before any change
        "calibration_variance",
        "change",
        "open_variance",  # of the part of the change that the latest review explained
        "settled",  # the part that is no longer questioned
        "settled_variance",
        "likeliest",  # the open part, under the likeliest hypothesis
        "disputed",  # the variance in it that more data would not remove
        "rival_variance",  # what is added if a drift that fits as well is no rarer than wear
        "pending",  # what will be settled next
        "anchor_state",  # the filter's
        "anchor_change",
        "reviewed_state",  # the filter's
        "reference",  # the mean change in the reference period
        "reference_variance",  # what had been settled by then, less what was open
        "loosened",  # the variance that known events have added
        "best",  # the change at which the unit was best, beyond doubt
    ),
    np.float64,
)


class Summary(IntEnum):
    """What is published of each parameter."""

    level = 0
    sd = 1
    change = 2  # since the reference period
    change_sd = 3  # as alerts and the forecast take it: without `rival_sd`, since they name the rival instead
    from_best = 4
    calibrated = 5  # the level less all change; it moves only with a new reconciliation
    rival_sd = 6


class Ledger(NamedTuple):
    accounts: Records  # per state
    jacobian: Floats  # of the readings at the anchor's point, to the filter's states
    gain: Floats  # of the change, on those readings


class Published(NamedTuple):
    state: Floats
    summary: Floats
    rows_sd: Floats
    moved: Floats  # the readings at the anchor's point, since the review


def new_ledger(space: StateSpace) -> tuple[Ledger, Published]:
    size, outputs = len(space.states), space.measurements
    accounts = np.zeros(size, record_type(**ACCOUNT_MEMORY))
    accounts["calibrated"], accounts["calibration_variance"] = space.states["prior"], space.states["variance"]
    accounts["reference"] = accounts["best"] = math.nan
    summary, rows_sd = np.zeros((len(Summary), space.parameters)), np.full(len(space.sensors), math.nan)
    return (
        Ledger(accounts, np.zeros((outputs, size)), np.zeros((size, outputs))),
        Published(np.zeros(size), summary, rows_sd, np.zeros(outputs)),
    )


@kernel
def publish(space: StateSpace, ledger: Ledger, mean: Floats, out: Published) -> None:
    """Between reviews the filter's progress is shared out as the last one would have done it."""
    accounts = ledger.accounts
    for m in range(space.measurements):
        out.moved[m] = 0.0
        for j in range(len(mean)):
            out.moved[m] += ledger.jacobian[m, j] * (mean[j] - accounts[j].reviewed_state)
    for j in range(len(mean)):
        own, state = accounts[j], space.states[j]
        change = own.change + dot(ledger.gain[j], out.moved)
        out.state[j] = min(max(own.calibrated + change, state.low), state.high) if state.assessed else mean[j]
        if j < space.parameters:
            since = own.settled_variance + own.open_variance
            out.summary[Summary.level, j] = out.state[j]
            out.summary[Summary.sd, j] = math.sqrt(own.calibration_variance + since + own.rival_variance)
            out.summary[Summary.change, j] = change - own.reference
            out.summary[Summary.change_sd, j] = math.sqrt(max(since - own.reference_variance, own.open_variance))
            out.summary[Summary.from_best, j] = change - own.best
            out.summary[Summary.calibrated, j] = own.calibrated
            out.summary[Summary.rival_sd, j] = math.sqrt(own.rival_variance)
