"""Screens each probe without a model: range, spike, frozen value and disagreement within a duct."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from twin.binding import Bound
from twin.equipment.signals import Quality, Role, Signal
from twin.kernels import Codes, Floats, Records, kernel, record_type
from twin.units import DAY, HOUR, MINUTE, Dimension

# A probe is frozen when it has rested this many times longer than it ever did while it was alive.
FROZEN_FACTOR, FROZEN_ROWS, FROZEN_TIME = 5.0, 6, 5 * MINUTE
FROZEN_TIME_IF_COARSE, FROZEN_TIME_IF_NEVER_ALIVE = 6 * HOUR, 12 * HOUR
REVERSALS_TO_BE_NOISY = 10
PROFILE_SWING = 5.0  # largest steps by which two sides of a duct may part, from no load to full load
LEAST_LOAD_VARIANCE = 0.03**2  # less is the flow meter's noise

PROBE_MEMORY = {
    "seen_at": np.float64,
    "latest": np.float64,
    "accepted": np.float64,
    "accepted_at": np.float64,
    "last_change": np.float64,
    "usual_change": np.float64,
    "readings": np.int64,
    "reversals": np.int64,
    "repeat_share": np.float64,
    "rest_time": np.float64,
    "rest_rows": np.int64,
    "longest_rest": np.float64,
    "duct_offset": np.float64,
    "duct_load": np.float64,  # the mean load that `duct_offset` holds for, less one
    "load_variance": np.float64,
    "load_covariance": np.float64,  # with the offset
    "duct_spread": np.float64,
    "duct_age": np.float64,
    "duct_mean": np.float64,
    "outlier": np.bool_,
    "frozen": np.bool_,
}
PROBE = record_type(
    signal=np.int64,
    siblings=np.int64,
    column=np.int64,
    minus=np.int64,
    factor=np.float64,
    offset=np.float64,
    low=np.float64,
    high=np.float64,
    largest_step=np.float64,
    self_check=np.float64,
    correction=np.float64,
    is_temperature=np.bool_,
    may_rest=np.bool_,
    is_output=np.bool_,
    is_flow=np.bool_,  # with this one probe
    design=np.float64,
    value=np.float64,
    usual_offset=np.float64,  # from its duct's mean, at this load
    **PROBE_MEMORY,
)


Span = tuple[int, int]  # where one twin's rows of a block start and stop


class Wire(NamedTuple):
    """How a signal is read from the columns of a block: factor * (column - minus) + offset + correction."""

    columns: Sequence[int]
    minus: int | None
    factor: float
    offset: float
    by_volume: bool = False
    correction: float = 0.0  # of an error that the user knows


class Screened(NamedTuple):
    values: Floats  # per signal; a frozen reading keeps its value, so that people can see it
    quality: Codes
    probe_quality: Codes

    def believed(self) -> Floats:
        return np.where(self.quality <= Quality.ONE_PROBE_BAD.value, self.values, np.nan)


class Screen:
    def __init__(self, signals: Sequence[Signal], wires: Mapping[str, Wire]) -> None:
        self._signal_count = len(signals)
        wired = [(place, signal, wires[signal.name]) for place, signal in enumerate(signals) if signal.name in wires]
        self.probes = np.zeros(sum(len(wire.columns) for _, _, wire in wired), PROBE)
        self.probes["seen_at"] = self.probes["accepted_at"] = -math.inf
        probes = iter(self.probes)
        for place, signal, wire in wired:
            for column in wire.columns:
                probe = next(probes)
                probe.signal, probe.siblings, probe.column = place, len(wire.columns), column
                probe.minus = -1 if wire.minus is None else wire.minus
                probe.factor, probe.offset, probe.correction = wire.factor, wire.offset, wire.correction
                probe.self_check, probe.is_temperature = signal.self_check, signal.dimension is Dimension.TEMPERATURE
                probe.low, probe.high, probe.largest_step = signal.low, signal.high, signal.largest_step
                probe.design = signal.design
                probe.may_rest, probe.is_output = signal.may_rest, signal.role is Role.OUTPUT
                probe.is_flow = signal.metering is not None and len(wire.columns) == 1
        self._screen = Bound(_screen, self.probes).steadily()

    @staticmethod
    def run(screens: Sequence["Screen"], spans: Sequence[Span], times: Floats, block: Floats) -> Screened:
        shape = len(times), screens[0]._signal_count
        values, quality = np.full(shape, np.nan), np.full(shape, Quality.UNMAPPED.value, np.int8)
        verdicts = np.empty((len(times), len(screens[0].probes)), np.int8)
        for own, (start, stop) in zip(screens, spans, strict=True):
            own._screen(times, block, values, quality, verdicts, start, stop)
        return Screened(values, quality, verdicts)


@kernel
def _screen(
    probes: Records,
    times: Floats,
    block: Floats,
    values: Floats,
    quality: Codes,
    verdicts: Codes,
    start: int,
    stop: int,
) -> None:
    for i in range(start, stop):
        others_move, zeroed = False, _are_temperatures_zeroed(probes, block[i])
        load = math.nan
        for p in range(len(probes)):
            probe = probes[p]
            if probe.is_flow and probe.readings > 0 and math.isnan(load):
                load = probe.accepted / probe.design - 1.0
            others_move |= probe.reversals > 0 and probe.rest_rows == 0 and not probe.may_rest
        first = 0
        while first < len(probes):
            last = first + probes[first].siblings
            dt = min(times[i] - probes[first].seen_at, HOUR)
            for p in range(first, last):
                probe = probes[p]
                raw = block[i, probe.column] - (block[i, probe.minus] if probe.minus >= 0 else 0.0)
                probe.value = raw * probe.factor + probe.offset + probe.correction
                lost = zeroed and probe.is_temperature and raw == 0.0
                verdicts[i, p] = Quality.ZEROED.value if lost else _judge(probe, times[i], others_move)
            signal = probes[first].signal
            if last - first > 1:
                values[i, signal], quality[i, signal] = _combine(probes[first:last], verdicts[i, first:last], dt, load)
            else:
                quality[i, signal] = verdict = verdicts[i, first]
                if verdict == Quality.GOOD or verdict == Quality.FROZEN:
                    values[i, signal] = probes[first].value
            first = last
        _accept_load_step(probes, verdicts[i], values[i], quality[i])


@kernel
def _are_temperatures_zeroed(probes: Records, raw: Floats) -> bool:
    """As a gateway gives them when it has lost its source."""
    zeros = 0
    for p in range(len(probes)):
        if probes[p].is_temperature and abs(raw[probes[p].column]) > 0.0:
            return False
        zeros += probes[p].is_temperature and raw[probes[p].column] == 0.0
    return zeros > 1


@kernel
def _accept_load_step(probes: Records, verdicts: Codes, values: Floats, quality: Codes) -> None:
    """Flows that jump the same way at once are a fan starting or stopping, not spikes."""
    votes = 0
    for p in range(len(probes)):
        if probes[p].is_flow and verdicts[p] == Quality.SPIKE:
            votes += 1 if probes[p].value > probes[p].accepted else -1
    for p in range(len(probes) if abs(votes) > 1 else 0):
        probe = probes[p]
        if probe.is_flow and verdicts[p] == Quality.SPIKE:
            values[probe.signal] = probe.accepted = probe.value
            verdicts[p] = quality[probe.signal] = Quality.GOOD.value


@kernel
def _judge(probe: Records, time: float, others_move: bool) -> int:
    value = probe.value
    if not math.isfinite(value):
        return Quality.MISSING.value
    if not probe.low <= value <= probe.high:
        return Quality.OUT_OF_RANGE.value
    dt, previous = time - probe.seen_at, probe.latest
    probe.seen_at, probe.latest = time, value
    probe.readings += 1
    if probe.readings == 1:
        probe.accepted, probe.accepted_at = value, time
        return Quality.GOOD.value
    if not probe.may_rest and _is_frozen(probe, value - previous, dt, others_move):
        return Quality.FROZEN.value

    change = value - probe.accepted
    if abs(change) > probe.largest_step and time - probe.accepted_at < probe.self_check:
        return Quality.SPIKE.value
    limit = max(probe.largest_step * math.sqrt(max(dt / MINUTE, 1.0)), 8.0 * probe.usual_change)
    confirmed = abs(value - previous) < abs(change)
    continues = change * probe.last_change > 0.3 * change * change
    if abs(change) > limit and not confirmed and not continues:
        return Quality.SPIKE.value
    if change != 0.0:
        probe.reversals += change * probe.last_change < 0.0
        probe.last_change = change
    probe.usual_change += (min(abs(change), limit) - probe.usual_change) / min(probe.readings, 200)
    probe.accepted, probe.accepted_at = value, time
    return Quality.GOOD.value


@kernel
def _is_frozen(probe: Records, change: float, dt: float, others_move: bool) -> bool:
    at_zero = probe.value == probe.offset + probe.correction or probe.value == probe.correction
    if change != 0.0:
        # A rest that ends in an ordinary step was the signal's own.
        if probe.rest_rows > 0 and (not probe.frozen or abs(change) <= 2.0 * abs(probe.last_change)):
            longest = probe.rest_time if not probe.frozen else min(probe.rest_time, 2.0 * probe.longest_rest)
            probe.longest_rest = min(max(probe.longest_rest, longest), FROZEN_TIME_IF_COARSE)
        probe.rest_time, probe.rest_rows, probe.frozen = 0.0, 0, False
        probe.repeat_share -= probe.repeat_share / min(probe.readings, 500)
        return False
    if at_zero:  # a meter's cut-off
        return False
    probe.rest_rows += 1
    if probe.reversals >= REVERSALS_TO_BE_NOISY:
        probe.rest_time += min(dt, HOUR)
        least = FROZEN_TIME_IF_COARSE if probe.repeat_share > 0.5 else FROZEN_TIME
        probe.frozen |= probe.rest_rows >= FROZEN_ROWS and probe.rest_time > max(
            least, FROZEN_FACTOR * probe.longest_rest
        )
    elif others_move:
        probe.rest_time += min(dt, HOUR)
        probe.frozen = probe.is_output and probe.last_change == 0.0 and probe.rest_time > FROZEN_TIME_IF_NEVER_ALIVE
    if not probe.frozen:
        probe.repeat_share += (1.0 - probe.repeat_share) / min(probe.readings, 500)
    return probe.frozen


@kernel
def _combine(duct: Records, verdicts: Codes, dt: float, load: float) -> tuple[float, int]:
    """The duct's mean. Each probe's usual offset is taken off first, so that losing one does not move the mean."""
    beyond = 0.0  # the loads at which the duct's profile has been seen
    for p in range(len(duct)):
        probe = duct[p]
        load = probe.duct_load if math.isnan(load) else load
        probe.duct_load = probe.duct_load if probe.duct_age > 0.0 else load
        slope = probe.load_covariance / (probe.load_variance + LEAST_LOAD_VARIANCE)
        probe.usual_offset = probe.duct_offset + slope * (load - probe.duct_load)
        beyond = max(beyond, abs(load - probe.duct_load) - 2.0 * math.sqrt(probe.load_variance))
    _reject_outliers(duct, verdicts, beyond)
    total, count, worst = 0.0, 0, 0
    for p in range(len(duct)):
        worst = max(worst, verdicts[p])
        if verdicts[p] == Quality.GOOD:
            total += duct[p].value - duct[p].usual_offset
            count += 1
    if count == 0:
        return math.nan, Quality.IMPLAUSIBLE.value if worst == Quality.OFFSET else worst  # OFFSET promises a value
    mean = total / count
    for p in range(len(duct)):
        probe = duct[p]
        probe.duct_mean = mean
        if verdicts[p] == Quality.GOOD and count > 1:
            probe.duct_age += dt if probe.duct_age > 0.0 else min(dt, MINUTE)
            weight = min(dt / min(probe.duct_age, 30 * DAY), 1.0)
            apart, moved = probe.value - probe.duct_offset - mean, load - probe.duct_load
            probe.duct_offset += weight * apart
            probe.duct_load += weight * moved
            probe.load_variance = (1.0 - weight) * (probe.load_variance + weight * moved**2)
            probe.load_covariance = (1.0 - weight) * (probe.load_covariance + weight * moved * apart)
            if weight < 1.0:
                probe.duct_spread += weight * (abs(probe.value - probe.usual_offset - mean) - probe.duct_spread)
    return mean, Quality.ONE_PROBE_BAD.value if worst >= Quality.OUT_OF_RANGE else Quality.GOOD.value


@kernel
def _reject_outliers(duct: Records, verdicts: Codes, new_load: float) -> None:
    """The witness is the probe closest to all the others; of two, the one that has stayed where the duct was."""
    witness, least, voters = -1, math.inf, 0
    for p in range(len(duct)):
        if verdicts[p] != Quality.GOOD:
            continue
        voters += 1
        own = duct[p].value - duct[p].usual_offset
        distance = 0.5 * abs(own - duct[p].duct_mean) if duct[p].duct_age > 0.0 else 0.0
        for q in range(len(duct)):
            if verdicts[q] == Quality.GOOD:
                distance += abs(own - duct[q].value + duct[q].usual_offset)
        distance *= 4.0 if duct[p].outlier else 1.0
        if distance < least:
            witness, least = p, distance
    for p in range(len(duct)):
        probe = duct[p]
        if verdicts[p] != Quality.GOOD:
            continue
        if voters > 1:
            departure = abs(probe.value - probe.usual_offset - duct[witness].value + duct[witness].usual_offset)
            limit = max(0.5 * probe.largest_step, 4.0 * (probe.duct_spread + duct[witness].duct_spread))
            limit += PROFILE_SWING * probe.largest_step * new_load
            if probe.duct_age < HOUR:  # the duct's own stratification is not known yet
                limit = 4.0 * probe.largest_step if voters > 2 else math.inf
            probe.outlier = departure > (0.6 * limit if probe.outlier else limit)
        if probe.outlier:
            verdicts[p] = Quality.OFFSET.value
