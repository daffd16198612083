"""Steady states of the equipment as it is now, with other inputs, a clean surface or new seals."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Number

import numpy as np

from twin.engine.costs import figure, money_rate, worth
from twin.engine.twin import Twin
from twin.engine.work import repaired
from twin.equipment.protocol import Mode, Model, Track
from twin.equipment.settings import nearest
from twin.equipment.signals import Role, Signal
from twin.errors import InputError
from twin.kernels import Floats
from twin.report.display import label, shown_unit
from twin.report.present import has_run
from twin.report.trends import indicators
from twin.units import DAY, Dimension, result_scale, to_result_unit

LEAST_FLOW = 0.05  # of design
LEAST_FAN_POWER = 5.0  # W
FAR = 0.3  # of the design flow, or of the temperature span


@dataclass
class Input:
    """Something that a what-if question may change."""

    name: str
    label: str
    unit: str
    value: float
    low: float
    high: float


@dataclass
class Outcome:
    name: str
    label: str
    unit: str
    now: float
    then: float
    shown_as: str = ""  # its key in the units of /api/display


@dataclass
class Answer:
    """Steady states of the equipment as it is now and as asked. `gain` is in kW."""

    outcomes: list[Outcome]
    gain: float | None
    verdict: str
    warnings: list[str]


@dataclass(frozen=True)
class WhatIf:
    """Two steady states by result column, and `gain` in kW: heat recovered on top, or a fired heater's fuel saved."""

    now: dict[str, float]
    then: dict[str, float]
    gain: float | None
    verdict: str
    warnings: list[str]


def ask(twin: Twin, changes: Mapping[str, float] | None, clean: bool | Sequence[str], repair_seals: bool) -> WhatIf:
    """`answer`, as the Python API takes and gives it."""
    if isinstance(clean, bool):
        clean = [surface.name for surface in twin.model.surfaces if clean]
    found = answer(twin, changes or {}, [clean] if isinstance(clean, str) else clean, repair_seals)
    now, then = {x.name: x.now for x in found.outcomes}, {x.name: x.then for x in found.outcomes}
    return WhatIf(now, then, found.gain, twin.wording.say(found.verdict), found.warnings)


def inputs(twin: Twin) -> list[Input]:
    """The speed, flows, inlet conditions and set points that a question may change."""
    _, row = twin.operating_point()
    offered = []
    for signal in filter(lambda signal: _adjustable(twin, signal), twin.model.signals):
        low = max(signal.low, LEAST_FLOW * signal.design if signal.dimension is Dimension.MASS_FLOW else 0.0)
        now, low, high = (to_result_unit(x, signal.unit) for x in (row[twin.model.slot[signal.name]], low, signal.high))
        if math.isfinite(now):
            offered.append(Input(signal.name, label(signal.name), signal.unit, float(now), low, high))
    return offered


def _adjustable(twin: Twin, signal: Signal) -> bool:
    if any(lever.signal == signal.name for lever in twin.model.levers):
        return True
    if signal.dimension in (Dimension.SPEED, Dimension.PRESSURE):
        return signal.name in twin.settings.tags
    return signal.role is Role.INPUT and signal.dimension is not Dimension.FRACTION


def answer(twin: Twin, changes: Mapping[str, float], clean: Sequence[str], repair_seals: bool = False) -> Answer:
    model, (present, row) = twin.model, twin.operating_point()
    if repair_seals and not model.seals:
        raise InputError(f"repair_seals: {twin.asset} has no leakage to repair")
    cleaned = _cleaned(model, present, clean)
    parameters = np.array([present, repaired(model, cleaned) if repair_seals else cleaned])
    rows = np.array([row, _changed(twin, row, changes)])
    with np.errstate(all="ignore"):
        results = steady_results(model, parameters, rows)
        activity = model.activities[model.classify(rows[1:], np.full((1, len(model.signals)), np.nan))[0]]
    shown = {column.name: shown_unit(column) for column in model.columns}
    units = {item.name: item.unit for item in model.columns} | {item.name: item.unit for item in model.signals}
    names = [signal.name for signal in model.signals if signal.role is Role.OUTPUT]
    names += [
        "heat_recovered",
        "fuel_heat",
        "effectiveness",
        *(indicator.column for indicator in indicators(twin)),
        "fan_loss",
    ]
    outcomes = [
        Outcome(name, label(name), units[name], now, then, shown.get(name, units[name]))
        for name in dict.fromkeys(names)
        if name in results and np.isfinite(results[name]).all()
        for now, then in [to_result_unit(results[name], units[name]).tolist()]
    ]
    warnings = list(_warnings(twin, rows, outcomes))
    if activity.mode is not Mode.RUNNING:
        warnings.append(f"This is not normal operation ({activity.note}), so the figures are rough.")
    gain, verdict = _verdict(twin, results, only_cleaned=not changes)
    return Answer(outcomes, to_result_unit(gain, "kW") if math.isfinite(gain) else None, verdict, warnings)


def _verdict(twin: Twin, results: Mapping[str, Floats], only_cleaned: bool) -> tuple[float, str]:
    """The gain in W and its sentence. A fired heater gains by burning less, any other unit by recovering more."""
    fired, prices = "fuel_heat" in results, twin.settings.prices
    now, then = results["fuel_heat" if fired else "heat_recovered"].tolist()
    if not math.isfinite(then - now):
        return math.nan, "The model has no steady state for these inputs."
    change = "stays the same"
    if abs(then - now) > 1e-5 * now:
        change = f"{'rises' if then > now else 'falls'} by {worth(then - now, prices, fired)}"
    if not fired:
        return then - now, f"The heat recovered {change}.{_fans(twin, results, then - now)}"
    saved = float(results["heat_loss"][0] - results["heat_loss"][1])
    if only_cleaned and not math.isclose(*results["heat_recovered"], rel_tol=1e-5):  # a cleaner coil passes more heat
        return (
            saved,
            f"Turned down to the same outlet, the unit saves {worth(saved, prices, fired)}. If not, its fuel {change}.",
        )
    return now - then, f"The fuel burned {change}."


def _fans(twin: Twin, results: Mapping[str, Floats], heat_gain: float) -> str:
    now, then = results["fan_loss"].tolist() if "fan_loss" in results else (0.0, 0.0)
    if not abs(saved := now - then) > LEAST_FAN_POWER:
        return ""
    prices = twin.settings.prices
    sentence = (
        f" Leakage and blockage take {figure(abs(saved) / 1e3)} kW of fan power {'less' if saved > 0 else 'more'}."
    )
    if prices.fuel and prices.electricity:
        money = money_rate(heat_gain, saved, prices, False) * DAY
        verb, currency = "gains" if money > 0 else "costs", prices.currency or "in money"
        sentence += f" Together that {verb} {figure(abs(money))} {currency} a day."
    return sentence


def _cleaned(model: Model, present: Floats, clean: Sequence[str]) -> Floats:
    surfaces, parameters = {surface.name: surface for surface in model.surfaces}, present.copy()
    for name in clean:
        if name not in surfaces:
            raise InputError(f"clean: no surface {name!r}; expected one of: {', '.join(map(repr, surfaces))}")
        # A surface that does better than its data sheet is not made worse by a wash.
        slot = model.parameter_slot[surfaces[name].cleanliness]
        parameters[slot] = max(present[slot], model.design_parameters[slot])
        blockage = surfaces[name].blockage
        if blockage and all(other.name in clean for other in model.surfaces if other.blockage == blockage):
            slot = model.parameter_slot[blockage]
            parameters[slot] = min(present[slot], model.design_parameters[slot])
    return parameters


def _changed(twin: Twin, row: Floats, changes: Mapping[str, float]) -> Floats:
    offered, changed = {item.name: item for item in inputs(twin)}, row.copy()
    for name, value in changes.items():
        if name not in offered:
            raise InputError(f"inputs: {name!r} cannot be changed; {nearest(name, offered)}")
        item = offered[name]
        if not isinstance(value, Number):
            raise InputError(f"{name}: found {value!r:.40}; expected a number in {item.unit}")
        if not item.low <= value <= item.high:
            raise InputError(
                f"{name}: found {value:.6g} {item.unit}; expected {item.low:.4g} {item.unit} to "
                f"{item.high:.4g} {item.unit}"
            )
        factor, offset = result_scale(item.unit)
        changed[twin.model.slot[name]] = factor * value + offset
    return changed


def steady_results(model: Model, parameters: Floats, rows: Floats) -> dict[str, Floats]:
    """The steady signals and result columns of each row."""
    solved, calm = model.steady(parameters, rows), np.zeros(len(rows))
    readings = solved[:, : len(model.signals)].copy()
    track = Track(
        readings, solved, np.zeros_like(solved), parameters, np.zeros_like(parameters), calm + 1.0, calm, calm
    )
    return {signal.name: solved[:, model.slot[signal.name]] for signal in model.signals} | model.report(track)


def _warnings(twin: Twin, rows: Floats, outcomes: Sequence[Outcome]) -> Iterator[str]:
    model, then = twin.model, {outcome.name: outcome.then for outcome in outcomes}
    if not has_run(twin):
        yield "The equipment has not been seen running yet, so this is the clean unit at its design point."
    for watched in indicators(twin):
        value, limit = then.get(watched.column), watched.limit
        if value is not None and limit is not None and (value > limit if watched.above else value < limit):
            side = "above" if watched.above else "below"
            yield f"{label(watched.column)} would be {side} the limit of the {watched.alert} alert."
    for slot, signal in enumerate(model.signals):
        scale = {Dimension.MASS_FLOW: signal.design, Dimension.TEMPERATURE: model.span}.get(signal.dimension, math.inf)
        if min(abs(rows[1, slot] - rows[0, slot]), abs(rows[1, slot] - signal.design)) > FAR * scale:
            yield f"{label(signal.name)} is far from both its present and its design value, so the figures are rough."
