"""Proposes which column of a history is which signal: by its name, its unit and, failing those, its values."""

import itertools
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.commissioning.vocabulary import entry, holds, precedence, words_in
from twin.equipment.protocol import Model
from twin.equipment.signals import Role, Signal
from twin.errors import InputError
from twin.kernels import Floats
from twin.units import FLOWS, Dimension, conversion

MOST_ARRANGEMENTS = 100_000
PLAUSIBLE, RIVAL = 25.0, 3.0  # chi-square
ROOM = 295.0  # K
TEMPERATURE_UNITS = ("degC", "degF", "K")
# In this order. The letters are those of instrument tags (ISA 5.1).
_TELLING_WORDS = {
    Dimension.FRACTION: "o2|oxygen|rh|humidity|bypass|running|defrost|soot.*",
    Dimension.PRESSURE_DROP: "dp|pd[it]|dp[it]|diff|drop",
    Dimension.MASS_FLOW: "flow|airflow|f[it]c?",
    Dimension.PRESSURE: "pressure|press|p[it]c?",
    Dimension.SPEED: "speed|rpm",
    Dimension.TEMPERATURE: "temp|temperature|t[ite]c?",
}
_NOT_A_READING = "sp|setpoint|set|alarm|limit|cmd|command"


class Column(NamedTuple):
    name: str
    unit: str  # as the file states it, or empty
    readings: int
    lowest: float
    median: float
    highest: float
    spread: float  # between the quartiles


class Proposal(NamedTuple):
    tags: tuple[str, ...]
    unit: str  # empty if it is not known
    why: str
    usable: bool = True  # otherwise `tags` are only candidates


def propose(model: Model, usual: Collection[str], columns: Sequence[Column]) -> dict[str, Proposal]:
    """`usual` are the signals that most plants of the kind have; only those are guessed from values."""
    signals = sorted((s for s in model.signals if not s.name.startswith("_")), key=lambda s: precedence(s.name))
    columns = [c for c in columns if c.readings and not holds(words_in(c.name), _NOT_A_READING)]
    named: dict[str, list[Column]] = {}
    for column in columns:
        words = words_in(column.name)
        for signal in signals:
            is_own_name = "_".join(words).endswith("_".join(words_in(signal.name)))
            if is_own_name or (_fits(column, signal) and all(holds(words, own) for own in entry(signal.name).words)):
                named.setdefault(signal.name, []).append(column)
                break

    taken = {column.name for own in named.values() for column in own}
    free = [column for column in columns if column.name not in taken]
    temperatures = [s for s in signals if s.dimension is Dimension.TEMPERATURE and s.name in usual]
    proposals, temperature_unit = _temperatures(model, temperatures, named, free)
    for signal in signals:
        if signal.name in named:
            proposals[signal.name] = _by_name(signal, named[signal.name], temperature_unit)
    for dimension in _TELLING_WORDS.keys() - {Dimension.TEMPERATURE}:
        wanted = [s for s in signals if s.dimension is dimension and s.name in usual and s.name not in proposals]
        if wanted:
            proposals |= _by_rank(wanted, [column for column in free if column.unit and _fits(column, wanted[0])])
    return proposals


def _unit_fits(unit: str, dimension: Dimension) -> bool:
    try:
        conversion(unit, *(FLOWS if dimension is Dimension.MASS_FLOW else (dimension,)))
    except InputError:
        return False
    return True


def _fits(column: Column, signal: Signal) -> bool:
    """Whether a column could measure what the signal does. One that tells nothing is most likely a temperature."""
    words = words_in(column.name)
    told = next((dimension for dimension, choices in _TELLING_WORDS.items() if holds(words, choices)), None)
    if not signal.unit:
        return column.lowest >= 0.0 and column.highest <= 100.0 and column.unit in ("", "%")
    if not column.unit:
        return signal.dimension is (told or Dimension.TEMPERATURE)
    if signal.dimension is Dimension.SPEED and column.unit == "%":
        return told is Dimension.SPEED
    if signal.dimension in (Dimension.PRESSURE, Dimension.PRESSURE_DROP) and told not in (None, signal.dimension):
        return False
    return _unit_fits(column.unit, signal.dimension)


def _by_name(signal: Signal, columns: list[Column], temperature_unit: str) -> Proposal:
    names, unit, why = tuple(column.name for column in columns), columns[0].unit, "by its name"
    if not unit and signal.dimension is Dimension.TEMPERATURE:
        unit, why = temperature_unit, "by its name; the unit is a guess"
    elif not unit and signal.dimension is Dimension.FRACTION:
        unit = "%" if columns[0].highest > 1.0 else "fraction"
    if len(names) > 1:
        are_probes = signal.dimension is Dimension.TEMPERATURE and len({name[:-1] for name in names}) == 1
        if not (are_probes and len({column.unit for column in columns}) == 1):
            return Proposal(names, unit, "choose one", usable=False)
        why += "; taken as probes in one duct"
    return Proposal(names, unit, why if unit else "by its name; give the unit", usable=bool(unit))


def _by_rank(signals: list[Signal], columns: list[Column]) -> dict[str, Proposal]:
    """As many columns of one dimension as signals: the larger is the larger."""
    if not columns:
        return {}
    sizes = sorted(signal.design for signal in signals)
    distinct = all(larger > 1.1 * smaller for smaller, larger in itertools.pairwise(sizes))
    if len(columns) != len(signals) or not distinct:
        return {s.name: Proposal(tuple(c.name for c in columns), columns[0].unit, "choose one", False) for s in signals}

    def size(column: Column) -> float:
        if signals[0].metering is None or conversion(column.unit, *FLOWS).dimension is Dimension.MASS_FLOW:
            return column.median * (conversion(column.unit, *FLOWS).factor if signals[0].metering else 1.0)
        return column.median

    pairs = zip(sorted(signals, key=lambda signal: signal.design), sorted(columns, key=size), strict=True)
    return {s.name: Proposal((c.name,), c.unit, "a guess from its unit and size") for s, c in pairs}


def _temperatures(
    model: Model, signals: list[Signal], named: dict[str, list[Column]], free: list[Column]
) -> tuple[dict[str, Proposal], str]:
    """Try each way of giving the free columns to the open signals. Returns the likeliest unit too."""
    free = [column for column in free if signals and _fits(column, signals[0])]
    known, wanted = [s for s in signals if s.name in named], [s for s in signals if s.name not in named]
    if len(free) < len(wanted) or len(free) ** len(wanted) > MOST_ARRANGEMENTS:
        wanted = []
    columns = [*free, *(named[signal.name][0] for signal in known)]
    if not known and not wanted:
        return {}, ""
    fixed = tuple(range(len(free), len(columns)))
    ways = np.array([way + fixed for way in itertools.permutations(range(len(free)), len(wanted))])
    costs = {unit: _strangeness(model, [*wanted, *known], columns, ways, unit) for unit in TEMPERATURE_UNITS}
    unit = min(costs, key=lambda own: costs[own].min())
    if costs[unit].min() > PLAUSIBLE:
        return {}, unit if known else ""
    ranked = np.argsort(costs[unit])
    likely = ways[ranked[costs[unit][ranked] < costs[unit].min() + RIVAL]]
    proposals = {}
    for place, signal in enumerate(wanted):
        own = [columns[index] for index in dict.fromkeys(likely[:, place].tolist())]
        why = "a guess from its values" if len(own) == 1 else "choose one"
        proposals[signal.name] = Proposal(tuple(c.name for c in own), own[0].unit or unit, why, len(own) == 1)
    return proposals, unit


def _strangeness(
    model: Model, signals: list[Signal], columns: list[Column], ways: NDArray[np.intp], unit: str
) -> Floats:
    """How unlike the example's unit each arrangement is, whatever its size."""
    units = (column.unit if _unit_fits(column.unit, Dimension.TEMPERATURE) else unit for column in columns)
    scales = [conversion(own, Dimension.TEMPERATURE) for own in units]
    read = np.array([scale.to_si(column.median) for scale, column in zip(scales, columns, strict=True)])[ways]
    spreads = np.array([scale.factor * column.spread for scale, column in zip(scales, columns, strict=True)])[ways]
    rows, cost = np.tile(model.design_row, (len(ways), 1)), np.zeros(len(ways))
    inputs = [(place, signal) for place, signal in enumerate(signals) if signal.role is Role.INPUT]
    for place, signal in inputs:
        rows[:, model.slot[signal.name]] = np.clip(read[:, place], signal.low, signal.high)
        cost += ((read[:, place] - signal.design) / max(0.15 * model.span, 3.0 * signal.unmeasured)) ** 2
    # Of two inlets that lie close together, the one that is known to stray more should do so.
    for (first, one), (second, other) in itertools.permutations(inputs, 2):
        if one.unmeasured > 3.0 * other.unmeasured:
            cost += 2.0 * RIVAL * (spreads[:, first] < 0.7 * spreads[:, second])
    solved = model.steady(np.tile(model.design_parameters, (len(ways), 1)), rows)
    for place, signal in enumerate(signals):
        if signal.role is Role.OUTPUT:
            error = max(0.1 * model.span, 0.2 * (signal.design - ROOM))
            cost += np.nan_to_num((read[:, place] - solved[:, model.slot[signal.name]]) / error, nan=10.0) ** 2
    return cost
