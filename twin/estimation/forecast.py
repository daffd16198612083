"""Fits linear and asymptotic (Kern-Seaton) fouling to past estimates, and draws the futures that agree with them.

Fouling is the added resistance over the clean one, r = 1 / cleanliness - 1. From its onset it grows as
r = start + rate * tau * (1 - exp(-t / tau)), which is linear for an infinite tau.
"""

import math
from statistics import NormalDist

import numpy as np

from twin.kernels import Floats, Records, array_kernel, kernel, record_type

FUTURES = 127
LEAST_SCATTER = 0.0005
RATE_VARIATION, PRICE_VARIATION = 0.04, 0.08  # what the past cannot tell of the coming rate, and of the loss's worth
LEAST_SIGNIFICANCE = 4.0  # standard errors of the rate
HORIZON = 3 * 365 * 86_400.0  # s

# Candidate shapes, as shares of the time that the samples cover. Fouling often starts only after an induction period.
_TIME_CONSTANTS = np.append(0.2 * 1.5 ** np.arange(12), 1e6)
_TIME_CONSTANT_PRIOR = np.append(np.full(12, 0.5 / 12), 0.5)
_ONSETS = np.array([0.0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
_ONSET_PRIOR = np.append(0.6, np.full(9, 0.4 / 9))
# A rank-1 lattice of normal deviates, so that the same samples always give the same forecast.
_DEVIATES = np.array(
    [[NormalDist().inv_cdf((k * stride % FUTURES + 0.5) / FUTURES) for stride in (29, 47, 73)] for k in range(FUTURES)]
)

FUTURE = record_type(
    now=np.float64,  # r at the last sample
    start=np.float64,
    rate=np.float64,  # 1/s, at the onset
    time_constant=np.float64,
    onset=np.float64,  # s after the first sample
    growing_for=np.float64,  # s from the onset to the last sample
    price_factor=np.float64,
)
_FIT = record_type(
    start=np.float64,
    rate=np.float64,
    time_constant=np.float64,
    onset=np.float64,
    squares=np.float64,
    leverage=np.float64,
    weight=np.float64,
)


@array_kernel
def draw_futures(times: Floats, fouling: Floats, now_sd: float, least_rise: float, futures: Records) -> bool:
    """Fill `futures` with equally likely ones. Returns False, and leaves them, if there is no upward trend."""
    span = times[-1] - times[0]
    fits = np.empty(len(_ONSETS) * len(_TIME_CONSTANTS), _FIT)
    best = 0
    for k in range(len(fits)):
        onset, shape = divmod(k, len(_TIME_CONSTANTS))
        fit = fits[k]
        fit.onset, fit.time_constant = _ONSETS[onset] * span, _TIME_CONSTANTS[shape] * span
        fit.weight = _ONSET_PRIOR[onset] * _TIME_CONSTANT_PRIOR[shape]
        _fit(times, fouling, fit)
        best = k if fit.squares < fits[best].squares else best

    independent = _independent_samples(times, fouling, fits[best])
    scatter = fits[best].squares / independent
    rise = fits[best].rate * _growth(span - fits[best].onset, fits[best].time_constant)
    if rise < least_rise or fits[best].rate < LEAST_SIGNIFICANCE * math.sqrt(scatter / fits[best].leverage):
        return False

    total = 0.0
    for k in range(len(fits)):
        fits[k].weight *= (fits[best].squares / fits[k].squares) ** (independent / 2)
        total += fits[k].weight
    k, covered = 0, fits[0].weight
    for f in range(len(futures)):
        while covered < total * (f + 0.5) / len(futures) and k + 1 < len(fits):
            k += 1
            covered += fits[k].weight
        fit, future = fits[k], futures[f]
        rate_sd = math.hypot(math.sqrt(scatter / fit.leverage), RATE_VARIATION * fit.rate)
        future.now = fouling[-1] + _DEVIATES[f, 0] * math.hypot(now_sd, math.sqrt(fit.squares / len(times)))
        future.start, future.rate = fit.start, max(fit.rate + _DEVIATES[f, 1] * rate_sd, 1e-15)
        future.time_constant, future.onset, future.growing_for = fit.time_constant, fit.onset, span - fit.onset
        future.price_factor = math.exp(PRICE_VARIATION * _DEVIATES[f, 2])
    return True


@kernel
def _growth(duration: float, time_constant: float) -> float:
    return -time_constant * math.expm1(-max(duration, 0.0) / time_constant)


@kernel
def _fit(times: Floats, fouling: Floats, fit: Records) -> None:
    """Least squares for the start and the rate of one shape."""
    count, sum_x, sum_y, sum_xx, sum_xy, sum_yy = len(times), 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        x, y = _growth(times[i] - times[0] - fit.onset, fit.time_constant), fouling[i]
        sum_x, sum_y, sum_xx, sum_xy, sum_yy = sum_x + x, sum_y + y, sum_xx + x * x, sum_xy + x * y, sum_yy + y * y
    fit.leverage = sum_xx - sum_x**2 / count
    fit.rate = (sum_xy - sum_x * sum_y / count) / fit.leverage
    fit.start = (sum_y - fit.rate * sum_x) / count
    fit.squares = max(sum_yy - sum_y**2 / count - fit.rate**2 * fit.leverage, 0.0) + count * LEAST_SCATTER**2


@kernel
def _independent_samples(times: Floats, fouling: Floats, fit: Records) -> float:
    """The filter's errors last for about a day, so its estimates are worth fewer than their number."""
    together, previous = 0.0, 0.0
    for i in range(len(times)):
        residual = fouling[i] - fit.start - fit.rate * _growth(times[i] - times[0] - fit.onset, fit.time_constant)
        together, previous = together + residual * previous, residual
    correlation = min(max(together / fit.squares, 0.7), 0.95)
    return max(len(times) * (1.0 - correlation) / (1.0 + correlation) - 2.0, 3.0)


def fouling_after(futures: Records, durations: Floats) -> Floats:
    """r in each future (rows), at each of `durations` after the last sample."""
    now, rate, tau, grown = (futures[name][:, None] for name in ("now", "rate", "time_constant", "growing_for"))
    return now - rate * np.exp(-grown / tau) * tau * np.expm1(-np.maximum(durations, 0.0) / tau)


@kernel
def times_to_limit(futures: Records, limit: float, waits: Floats) -> None:
    """For each future, the time from the last sample until r reaches `limit`; inf if it never does."""
    for f in range(len(futures)):
        future = futures[f]
        left = future.rate * future.time_constant * math.exp(-future.growing_for / future.time_constant)
        share = max(limit - future.now, 0.0) / left
        waits[f] = -future.time_constant * math.log1p(-share) if share < 1.0 else math.inf


@kernel
def times_to_cheapest(futures: Records, age: float, unsure: float, break_even: float, waits: Floats) -> None:
    """For each future, the time from the last sample to the cleaning that makes the cycle's mean cost least.

    With a loss of price * r per second, that is when the integral of t dr since the last cleaning reaches
    `break_even` = cost / price. `age` is the time from that cleaning to the first sample. If it is NaN, the cycle is
    taken to have begun clean, and at the present rate. Of the r at its start, `unsure` (two sd) may be sensor error.
    The middle future leaves that out, and the earliest believe it.
    """
    for f in range(len(futures)):
        future = futures[f]
        onset_age, earlier = age + future.onset, 0.0
        if math.isnan(age):
            start = future.start - unsure * (1.0 - 0.5 * _DEVIATES[f, 0])
            unseen = min(max(start, 0.0) / future.rate, HORIZON)
            onset_age, earlier = unseen + future.onset, future.rate * unseen**2 / 2
        due = break_even * future.price_factor - earlier
        low, high = future.growing_for, future.growing_for + HORIZON
        if _moment(future, onset_age, high) < due:
            waits[f] = math.inf
            continue
        for _ in range(18):
            middle = (low + high) / 2
            low, high = (middle, high) if _moment(future, onset_age, middle) < due else (low, middle)
        waits[f] = low - future.growing_for


@kernel
def _moment(future: Records, onset_age: float, duration: float) -> float:
    """The integral of t dr over `duration` from the onset."""
    tau = future.time_constant
    x = duration / tau
    own = duration**2 * (0.5 - x / 3) if x < 1e-3 else tau**2 * (1.0 - math.exp(-x) * (1.0 + x))
    return future.rate * (onset_age * _growth(duration, tau) + own)
