"""A heater's signals, and what each set of them cannot show."""

from collections.abc import Container

from twin.equipment.bath_heater.anchor import fuel_metering, gas_metering
from twin.equipment.bath_heater.settings import COLDEST, HOTTEST_BATH, HeaterSettings
from twin.equipment.bath_heater.steady import Heater, Row
from twin.equipment.settings import keyed
from twin.equipment.signals import (
    INLET_PROFILE,
    Role,
    Signal,
    flow,
    inlet_temperature,
    outlet_temperature,
    switch,
    temperature_accuracy,
)
from twin.kernels import Floats
from twin.units import FLOWS, Dimension, conversion

HOTTEST_STACK = 1500.0  # K
BATH_PROFILE = 0.02  # of the span; the bath is not stirred, nor is the air about the heater


def signals(settings: HeaterSettings, unit: Heater, design: Floats) -> list[Signal]:
    """In the order of Row."""
    tags = settings.tags
    span, stack_rise = unit.bath_temp - unit.gas_in, unit.stack_temp - unit.bath_temp

    def inlet(slot: Row, unmeasured: float, profile: float = INLET_PROFILE) -> Signal:
        own = {"noise": 0.1, "unmeasured": unmeasured, "accuracy": temperature_accuracy(design[slot], span, profile)}
        return inlet_temperature(slot.name, design[slot], span, COLDEST, HOTTEST_BATH, **own)

    def pressure(slot: Row, low: float) -> Signal:
        at_design, high = design[slot], 2.0 * design[Row.gas_pressure]
        return Signal(slot.name, Role.CONTEXT, Dimension.PRESSURE, "bar", at_design, low, high, may_rest=True)

    metered_as = Dimension.MASS_FLOW
    if "gas_flow" in tags:
        metered_as = keyed("tags.gas_flow.unit", conversion, tags["gas_flow"].unit, *FLOWS).dimension
    accuracy, drift = (0.01, 0.0002) if "gas_flow" in tags else (0.3, 0.02)
    guesswork = 1.0 if unit.has_fuel_meter or unit.on_off else 3.0  # in the firing rate
    return [
        inlet(Row.gas_in, 1.0),
        inlet(Row.bath_temp, 4.0, BATH_PROFILE),
        inlet(Row.ambient_temp, 5.0, BATH_PROFILE),
        flow(
            "gas_flow",
            unit.gas_flow,
            gas_metering(unit.gas, unit.molar_mass, design, metered_as),
            accuracy=accuracy,
            drift=drift,
            unmeasured=0.7,  # a town's demand swings threefold in a day
        ),
        outlet_temperature(
            "gas_out",
            design[Row.gas_out],
            span,
            COLDEST,
            HOTTEST_BATH,
            noise=0.1,
            misfit=0.05,
            inlet="gas_in",
        ),
        outlet_temperature(
            "stack_temp",
            unit.stack_temp,
            stack_rise,
            COLDEST,
            HOTTEST_STACK,
            noise=0.008 * stack_rise,  # that of the fuel meter is in it
            misfit=0.002 * guesswork * stack_rise,
            tolerance=0.008 * guesswork * stack_rise,
            largest_step=float("inf"),
        ),
        flow(
            "fuel_flow",
            design[Row.fuel_flow],
            fuel_metering(settings),
            role=Role.OUTPUT,
            high=5.0 * unit.firing,
            noise=0.02,
            accuracy=0.03,
            drift=0.001,
            misfit=0.005,
            tolerance=0.012,
            error_in=Row.meter_error.name,
            largest_step=float("inf"),
        ),
        pressure(Row.gas_pressure, 0.5 * design[Row.outlet_pressure]),
        pressure(Row.outlet_pressure, 0.3 * design[Row.outlet_pressure]),
        switch("running", normally=1.0),
        Signal("_firing", Role.UNUSED, Dimension.MASS_FLOW, "kg/s", 0.0, 0.0, 0.0),
    ]


def sees_coil(mapped: Container[str]) -> bool:
    return "gas_out" in mapped or "fuel_flow" in mapped


def sees_fire_tube(mapped: Container[str]) -> bool:
    """The heat balance alone does not: a tenth of the cleanliness is worth no more fuel than a meter's error."""
    return "stack_temp" in mapped


def caveats(mapped: Container[str]) -> list[str]:
    statements = {
        "Without gas_in, the design value stands in, and the seasons can look like fouling of the coil.": (
            "gas_in" not in mapped
        ),
        "Without bath_temp, a colder bath looks like a fouled coil, and there is no advice.": "bath_temp" not in mapped,
        "Without gas_flow, a change of load can look like fouling of the coil, and there is no advice.": (
            "gas_flow" not in mapped
        ),
        "Without gas_out, the coil's fouling comes from the fuel used, mixed up with meter error.": (
            "gas_out" not in mapped and sees_coil(mapped)
        ),
        "With neither gas_out nor fuel_flow, the coil's fouling cannot be estimated.": not sees_coil(mapped),
        "Without gas_out, the hydrate margin is only a prediction, and there is no advice.": "gas_out" not in mapped,
        "Without stack_temp, the fire tube's fouling and the efficiency cannot be estimated.": (
            not sees_fire_tube(mapped)
        ),
        "Without fuel_flow there is no heat balance, so a drifting sensor or meter looks like fouling.": (
            "fuel_flow" not in mapped
        ),
        "Without both pressures, the hydrate margin and the advice assume the design values.": (
            "gas_pressure" not in mapped or "outlet_pressure" not in mapped
        ),
    }
    return [statement for statement, applies in statements.items() if applies]
