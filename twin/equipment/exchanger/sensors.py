"""An exchanger's signals, and what each set of them cannot show."""

import math
from dataclasses import replace

from twin.equipment.exchanger.anchor import COLDEST, HEADROOM, Anchored
from twin.equipment.exchanger.settings import SIDES, ExchangerSettings
from twin.equipment.exchanger.steady import COLD, HOT, NEITHER, Exchanger, Row
from twin.equipment.exchanger.unmetered import MOST_LOAD
from twin.equipment.signals import Role, Signal, flow, inlet_temperature, outlet_temperature, pressure_drop, switch
from twin.physics.fluids import ATMOSPHERE
from twin.physics.saturation import TRIPLE_PRESSURE
from twin.units import Dimension

HIGHEST_PRESSURE = 1e8  # Pa
# Sensors on pipes are often strapped on, or sit in shallow pockets. Substations' have been found 1 to 4 K off.
MOUNTING_ERROR, MOST_MOUNTING_ERROR = 0.04, 2.0  # of the span; K
SUPERHEAT_ROOM = 450.0  # K above saturation


def span(unit: Exchanger) -> float:
    return unit.hot.inlet - unit.cold.inlet


def signals(settings: ExchangerSettings, anchored: Anchored) -> list[Signal]:
    """In the order of Row."""
    unit, design = anchored.unit, anchored.design
    every = {signal.name: signal for side in (HOT, COLD) for signal in _of_stream(settings, anchored, side)}
    as_output = {"role": Role.OUTPUT, "follows": (), "misfit": 0.005, "tolerance": 0.015, "largest_step": math.inf}
    if unit.condenses:
        every["hot_flow"] = flow("hot_flow", unit.hot.flow, anchored.meters[HOT], **as_output)
        drain = Role.OUTPUT if "hot_out" in settings.tags else Role.UNUSED
        every["hot_out"] = replace(
            every["hot_out"], role=drain, inlet=None, misfit=0.01 * span(unit), tolerance=0.05 * span(unit)
        )
        every["cold_out"] = replace(every["cold_out"], inlet=None)
    if unit.steam.by_pressure:
        every["hot_pressure"] = _steam_pressure(unit.hot.pressure)
        role = Role.INPUT if unit.steam.superheat else Role.CONTEXT if "hot_in" in settings.tags else Role.UNUSED
        own_span = max(unit.steam.superheat, span(unit))
        hot_in = inlet_temperature("hot_in", design[Row.hot_in], own_span, COLDEST, unit.hot.inlet + SUPERHEAT_ROOM)
        every["hot_in"] = replace(hot_in, role=role)
    elif unit.condenses:
        every["hot_pressure"] = replace(every["hot_pressure"], role=Role.UNUSED)
    meter = flow("duty", unit.duty, anchored.meters[HOT], high=MOST_LOAD * unit.duty, **as_output)
    every["duty"] = replace(meter, dimension=Dimension.POWER, unit="kW", metering=None, may_rest=True)
    every["running"] = switch("running", normally=1.0)
    mounting = min(MOUNTING_ERROR * span(unit), MOST_MOUNTING_ERROR)
    for name in ("hot_in", "cold_in", "hot_out", "cold_out"):
        every[name] = replace(
            every[name],
            accuracy=max(every[name].accuracy, mounting),
            largest_step=max(every[name].largest_step, 0.22 * span(unit)),
        )
    return [*(every[slot.name] for slot in Row if slot <= Row.running), _doubt(unit, HOT), _doubt(unit, COLD)]


def _doubt(unit: Exchanger, side: int) -> Signal:
    """A flow that is taken from the readings makes them balance. Its noise tells the filter that this is no news."""
    role = Role.INPUT if side in (unit.balanced, unit.driven) else Role.UNUSED
    return Signal(
        f"_{SIDES[side]}_doubt", role, Dimension.FRACTION, "", 0.0, -1.0, 1.0, noise=0.3, accuracy=1e-4, unmeasured=1e-4
    )


def _of_stream(settings: ExchangerSettings, anchored: Anchored, side: int) -> list[Signal]:
    unit, design, name = anchored.unit, anchored.design, SIDES[side]
    stream, hottest = (unit.hot, unit.cold)[side], unit.hot.inlet + HEADROOM
    other, doubts = f"{SIDES[1 - side]}_flow", {}
    follows = (other,) if other in settings.tags and not unit.condenses else ()
    if not settings.knows(f"{name}_flow"):
        doubts = {"accuracy": 0.3, "drift": 0.01, "unmeasured": 0.25}
    if side in (unit.balanced, unit.driven):  # the model follows it, so its changes are no rival to fouling
        doubts |= {"drift": 0.0005, "unmeasured": 0.02}
    drop = pressure_drop(f"{name}_dp", design[Row.hot_dp + side])
    low, high = (0.2 * stream.pressure, 3.0 * stream.pressure) if stream.is_gas else (0.0, HIGHEST_PRESSURE)
    pressure_role = Role.CONTEXT if stream.is_gas or settings.knows(f"{name}_pressure") else Role.UNUSED
    return [
        inlet_temperature(f"{name}_in", stream.inlet, span(unit), COLDEST, hottest),
        outlet_temperature(f"{name}_out", design[Row.hot_out + side], span(unit), COLDEST, hottest, inlet=f"{name}_in"),
        flow(
            f"{name}_flow", stream.flow, anchored.meters[side], follows=follows, high=MOST_LOAD * stream.flow, **doubts
        ),
        drop if f"{name}_dp" in settings.tags else replace(drop, role=Role.UNUSED),
        Signal(f"{name}_pressure", pressure_role, Dimension.PRESSURE, "bar", stream.pressure, low, high, may_rest=True),
    ]


def _steam_pressure(design: float) -> Signal:
    """A condenser that stands is open to the air."""
    return Signal(
        "hot_pressure",
        Role.INPUT,
        Dimension.PRESSURE,
        "bar",
        design,
        TRIPLE_PRESSURE,
        max(3.0 * design, 1.3 * ATMOSPHERE),
        relative=True,
        noise=0.003,
        accuracy=0.005 if design > ATMOSPHERE else 0.02,
        drift=0.0002,
        unmeasured=0.25,
        largest_step=0.25 * design,
    )


def unknown_flows(settings: ExchangerSettings, unit: Exchanger) -> list[str]:
    """Those that neither a meter nor the heat balance gives."""
    sides = {COLD} if unit.condenses else {HOT, COLD}
    names = (f"{SIDES[side]}_flow" for side in sorted(sides - {unit.balanced, unit.driven}))
    return [name for name in names if not settings.knows(name)]


def readings_to_spare(settings: ExchangerSettings, unit: Exchanger) -> int:
    """How many readings of the duty are left once the unmetered flows have taken theirs."""
    witnesses = {"cold_out", "duty", "hot_flow" if unit.condenses else "hot_out"} & settings.tags.keys()
    return len(witnesses) - (unit.balanced != NEITHER) - (unit.driven != NEITHER)


def caveats(settings: ExchangerSettings, unit: Exchanger) -> list[str]:
    inlets = ["hot_pressure" if unit.steam.by_pressure else "hot_in", "cold_in"]
    lacking, unknown = [name for name in inlets if not settings.knows(name)], unknown_flows(settings, unit)
    inferred = [f"{SIDES[side]}_flow" for side in (HOT, COLD) if side in (unit.balanced, unit.driven)]
    spare = readings_to_spare(settings, unit)
    statements = {
        f"Without {' and '.join(lacking)}, the design value stands in and every estimate is rough.": lacking,
        f"Without {' and '.join(unknown)}, a change of flow can look like fouling.": unknown,
        f"The heat balance gives {' and '.join(inferred)}, so it cannot check the sensors as well.": inferred,
        "With so few outlets, fouling cannot be estimated: the predictions are those of the clean unit.": spare < 1,
        "Nothing checks one reading against another, so a sensor that drifts can look like fouling.": spare == 1,
        "Air in the steam, or condensate that floods the tubes, looks like fouling.": unit.condenses,
        "With no pressure drop, blockage cannot be estimated.": not settings.tags.keys() & {"hot_dp", "cold_dp"},
    }
    return [statement for statement, applies in statements.items() if applies]
