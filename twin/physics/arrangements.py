"""What a tube bundle transfers, for each way in which its two streams can meet."""

import math
from enum import IntEnum

from twin.kernels import kernel
from twin.physics.exchanger import counterflow_transfer

LARGEST_NTU = 40.0


class Arrangement(IntEnum):
    counterflow = 0
    parallel = 1
    crossflow = 2  # the shell gas is mixed, the rows of tubes are not, and the passes run against the gas


@kernel
def bundle_transfer(arrangement: int, passes: int, conductance: float, shell_rate: float, tube_rate: float) -> float:
    """Duty per kelvin of difference between the inlets, W/K. The rates are capacity rates."""
    if arrangement == Arrangement.counterflow:
        return counterflow_transfer(conductance, shell_rate, tube_rate)
    if arrangement == Arrangement.parallel:
        closing = 1.0 / shell_rate + 1.0 / tube_rate
        return -math.expm1(-conductance * closing) / closing
    rows_take = -tube_rate * math.expm1(-conductance / (passes * tube_rate))
    one_pass = -shell_rate * math.expm1(-rows_take / shell_rate)
    if passes == 1:
        return one_pass
    # Exchangers joined against one another add like lengths of one counterflow exchanger.
    return counterflow_transfer(
        passes * counterflow_conductance(one_pass, shell_rate, tube_rate), shell_rate, tube_rate
    )


@kernel
def counterflow_conductance(transfer: float, hot_rate: float, cold_rate: float) -> float:
    """The inverse of counterflow_transfer: the duty over the logarithmic mean temperature difference."""
    hot_gap, cold_gap = max(1.0 - transfer / cold_rate, 1e-12), max(1.0 - transfer / hot_rate, 1e-12)
    if abs(hot_gap - cold_gap) < 1e-7 * hot_gap:
        return 2.0 * transfer / (hot_gap + cold_gap)
    return transfer * math.log(hot_gap / cold_gap) / (hot_gap - cold_gap)


def conductance_for(arrangement: int, passes: int, transfer: float, shell_rate: float, tube_rate: float) -> float:
    """The inverse of bundle_transfer, or infinity if no bundle of this arrangement can transfer so much."""
    from scipy.optimize import brentq

    def shortfall(conductance: float) -> float:
        return bundle_transfer(arrangement, passes, conductance, shell_rate, tube_rate) - transfer

    most = LARGEST_NTU * min(shell_rate, tube_rate)
    return brentq(shortfall, 0.5 * transfer, most, rtol=1e-13) if shortfall(most) > 0.0 else math.inf
