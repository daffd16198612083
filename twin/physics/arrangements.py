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
    unmixed = 3  # crossflow in which neither stream is mixed, except between the passes
    shell_and_tube = 4  # an even number of tube passes in each shell; `passes` counts the shells


@kernel
def bundle_transfer(arrangement: int, passes: int, conductance: float, shell_rate: float, tube_rate: float) -> float:
    """Duty per kelvin of difference between the inlets, W/K. The rates are capacity rates."""
    if arrangement == Arrangement.counterflow:
        return counterflow_transfer(conductance, shell_rate, tube_rate)
    if arrangement == Arrangement.parallel:
        closing = 1.0 / shell_rate + 1.0 / tube_rate
        return -math.expm1(-conductance * closing) / closing
    if arrangement == Arrangement.unmixed:
        one_pass = _unmixed_transfer(conductance / passes, shell_rate, tube_rate)
    elif arrangement == Arrangement.shell_and_tube:
        root = math.hypot(1.0 / shell_rate, 1.0 / tube_rate)
        one_pass = 2.0 / (1.0 / shell_rate + 1.0 / tube_rate + root / math.tanh(root * conductance / (2 * passes)))
    else:
        rows_take = -tube_rate * math.expm1(-conductance / (passes * tube_rate))
        one_pass = -shell_rate * math.expm1(-rows_take / shell_rate)
    if passes == 1:
        return one_pass
    # Exchangers joined against one another add like lengths of one counterflow exchanger.
    return counterflow_transfer(
        passes * counterflow_conductance(one_pass, shell_rate, tube_rate), shell_rate, tube_rate
    )


@kernel
def _unmixed_transfer(conductance: float, first_rate: float, second_rate: float) -> float:
    """Mason's exact series: a sum over n of the products of two Poisson tails, with the streams' NTU as their means."""
    conductance = min(conductance, 500.0 * min(first_rate, second_rate))  # beyond this the first terms underflow
    first, second = conductance / first_rate, conductance / second_rate
    first_term, second_term = math.exp(-first), math.exp(-second)
    first_tail, second_tail = -math.expm1(-first), -math.expm1(-second)
    total, least = 0.0, min(first, second)
    for n in range(1, int(least + 7.0 * math.sqrt(least)) + 10 if least > 0.0 else 0):
        total += first_tail * second_tail
        first_term, second_term = first_term * first / n, second_term * second / n
        first_tail, second_tail = first_tail - first_term, second_tail - second_term
    return conductance * total / (first * second)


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
