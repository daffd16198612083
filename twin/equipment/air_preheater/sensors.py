"""A preheater's signals, and what each set of them cannot show."""

from collections.abc import Container
from dataclasses import replace

from twin.equipment.air_preheater.kernel import Preheater, Row
from twin.equipment.signals import (
    FLOW_METER,
    HOT_GAS_METER,
    OXYGEN_PROBE,
    Metering,
    Role,
    Signal,
    flow,
    inlet_temperature,
    outlet_temperature,
    pressure_drop,
    rotor_speed,
    switch,
)
from twin.kernels import Floats
from twin.units import Dimension

COLDEST = 223.0  # K
CALIBRATION_GAS = 1500.0  # s for zero and span gas, and for the probe to recover


def signals(unit: Preheater, design: Floats, mapped: Container[str]) -> list[Signal]:
    """In the order of Row."""
    span = unit.gas_in - unit.air_in
    # The outlets' range leaves room for a fire.
    hottest_gas, hottest_air, hottest_outlet = (
        unit.gas_in + max(span, 200.0),
        unit.air_in + 0.8 * span,
        unit.gas_in + 700.0,
    )
    airs = ("air_flow", "primary_flow") if unit.primary_flow else ("air_flow",)

    def inlet(slot: Row, high: float) -> Signal:
        return inlet_temperature(slot.name, design[slot], span, COLDEST, high)

    def outlet(slot: Row, own_inlet: Row) -> Signal:
        return outlet_temperature(slot.name, design[slot], span, COLDEST, hottest_outlet, inlet=own_inlet.name)

    def stream(slot: Row, molar_mass: float, at: Row, others: tuple[str, ...], accuracy: float, drift: float) -> Signal:
        follows = others if any(name in mapped for name in others) else ()
        if slot.name not in mapped:
            accuracy, drift = (0.06, 0.003) if follows else (0.2, 0.01)
        metering = Metering(molar_mass, design[at], temperature_signal=at.name)
        return flow(slot.name, design[slot], metering, follows=follows, accuracy=accuracy, drift=drift)

    def oxygen(slot: Row, role: Role) -> Signal:
        return Signal(
            slot.name,
            role,
            Dimension.FRACTION,
            "%",
            design[slot],
            -0.002,
            0.23,
            noise=0.0006,
            accuracy=OXYGEN_PROBE if slot.name in mapped else 0.008,
            drift=0.00001,
            misfit=0.0001,
            tolerance=0.0006,
            unmeasured=0.008,
            largest_step=0.015,
            self_check=CALIBRATION_GAS,
        )

    every = [
        inlet(Row.gas_in, hottest_gas),
        inlet(Row.air_in, hottest_air),
        inlet(Row.primary_in, hottest_air),
        stream(Row.gas_flow, unit.gas.molar_mass, Row.gas_in, airs, HOT_GAS_METER, 0.0005),
        stream(Row.air_flow, unit.air.molar_mass, Row.air_in, ("gas_flow",), FLOW_METER, 0.0002),
        stream(Row.primary_flow, unit.air.molar_mass, Row.primary_in, ("air_flow",), FLOW_METER, 0.0002),
        oxygen(Row.o2_in, Role.INPUT if "o2_out" in mapped else Role.CONTEXT),
        outlet(Row.gas_out, Row.gas_in),
        outlet(Row.air_out, Row.air_in),
        outlet(Row.primary_out, Row.primary_in),
        oxygen(Row.o2_out, Role.OUTPUT),
        pressure_drop("gas_dp", design[Row.gas_dp]),
        pressure_drop("air_dp", design[Row.air_dp]),
        rotor_speed(unit.speed),
        switch("bypass"),
        switch("running", normally=1.0),
        switch("sootblowing"),
    ]
    lacking = {"gas_dp", "air_dp", "o2_out"} | (
        set() if unit.primary_flow else {"primary_in", "primary_out", "primary_flow"}
    )
    return [
        replace(signal, role=Role.UNUSED) if signal.name in lacking and signal.name not in mapped else signal
        for signal in every
    ]


def caveats(mapped: Container[str]) -> list[str]:
    outlets = sum(name in mapped for name in ("gas_out", "air_out"))
    statements = {
        "Without both inlet temperatures, the design value stands in and every estimate is rough.": (
            "gas_in" not in mapped or "air_in" not in mapped
        ),
        "With no outlet temperature, fouling cannot be estimated: the predictions are those of the clean unit.": (
            outlets == 0
        ),
        "With one outlet temperature there is no heat balance, so a sensor or flow meter error looks like fouling.": (
            outlets == 1
        ),
        "With no flow meter, a change of load can look like fouling or blockage.": (
            "gas_flow" not in mapped and "air_flow" not in mapped
        ),
        "With no gas flow meter, the gas flow is inferred from the air flow and the heat balance.": (
            "gas_flow" not in mapped and "air_flow" in mapped
        ),
        "With no air flow meter, an error of the gas flow meter passes into cleanliness and dp_ratio.": (
            "gas_flow" in mapped and "air_flow" not in mapped
        ),
        "Without O2 before and after the rotor, leakage comes from the heat balance, mixed up with flow meter error.": (
            "o2_in" not in mapped or "o2_out" not in mapped
        ),
        "With no pressure drop, blockage cannot be estimated.": "gas_dp" not in mapped and "air_dp" not in mapped,
    }
    return [statement for statement, applies in statements.items() if applies]
