"""A wheel's signals, and what each set of them cannot show."""

from dataclasses import replace

from twin.equipment.heat_wheel.anchor import metering
from twin.equipment.heat_wheel.kernel import Row, Wheel
from twin.equipment.heat_wheel.settings import COLDEST, WheelSettings
from twin.equipment.signals import (
    FLOW_METER,
    Role,
    Signal,
    flow,
    inlet_temperature,
    outlet_temperature,
    pressure_drop,
    rotor_speed,
    switch,
    temperature_accuracy,
)
from twin.kernels import Floats
from twin.units import Dimension

FACE_PROFILE = 0.02  # of the span; the air leaves warmer on one side, and the probe is close behind
WINTER_SPAN = 22.0  # K; a wheel rated in summer has the same sensors, and sees winters too


def span(unit: Wheel) -> float:
    return max(abs(unit.extract_temp - unit.outdoor_temp), WINTER_SPAN)


def signals(settings: WheelSettings, unit: Wheel, design: Floats) -> list[Signal]:
    """In the order of Row."""
    mapped, hottest = settings.tags, max(unit.extract_temp, unit.outdoor_temp, 295.0) + 45.0

    def inlet(slot: Row, unmeasured: float) -> Signal:
        return inlet_temperature(slot.name, design[slot], span(unit), COLDEST, hottest, unmeasured=unmeasured)

    def outlet(slot: Row, own_inlet: Row) -> Signal:
        accuracy = temperature_accuracy(design[slot], span(unit), FACE_PROFILE)
        return outlet_temperature(
            slot.name, design[slot], span(unit), COLDEST, hottest, inlet=own_inlet.name, accuracy=accuracy
        )

    def stream(slot: Row, at: Row, other: Row) -> Signal:
        follows = (other.name,) if other.name in mapped else ()
        accuracy, drift = (FLOW_METER, 0.0003) if slot.name in mapped else (0.08, 0.003) if follows else (0.1, 0.005)
        meter = metering(settings, unit.air.molar_mass, at)
        return flow(slot.name, design[slot], meter, follows=follows, accuracy=accuracy, drift=drift)

    humidity = design[Row.extract_humidity]
    every = [
        inlet(Row.outdoor_temp, 6.0),
        inlet(Row.extract_temp, 1.5),
        stream(Row.supply_flow, Row.outdoor_temp, Row.extract_flow),
        stream(Row.extract_flow, Row.extract_temp, Row.supply_flow),
        outlet(Row.supply_temp, Row.outdoor_temp),
        outlet(Row.exhaust_temp, Row.extract_temp),
        pressure_drop("supply_dp", design[Row.supply_dp]),
        pressure_drop("extract_dp", design[Row.extract_dp]),
        rotor_speed(unit.speed),
        Signal(
            "extract_humidity",
            Role.CONTEXT,
            Dimension.FRACTION,
            "%",
            humidity,
            0.01,
            1.03,
            noise=0.002,
            largest_step=0.15,
            may_rest=True,
        ),
        switch("bypass"),
        switch("running", normally=1.0),
        switch("defrost"),
    ]
    lacking = {"supply_dp", "extract_dp"} - mapped.keys()
    return [replace(signal, role=Role.UNUSED) if signal.name in lacking else signal for signal in every]


def caveats(settings: WheelSettings) -> list[str]:
    mapped = settings.tags.keys()
    outlets, flows = len({"supply_temp", "exhaust_temp"} & mapped), len({"supply_flow", "extract_flow"} & mapped)
    statements = {
        "Without both inlet temperatures, the design value stands in and every estimate is rough.": (
            not {"outdoor_temp", "extract_temp"} <= mapped
        ),
        "With no outlet temperature, fouling cannot be estimated: the predictions are those of the clean wheel.": (
            outlets == 0
        ),
        "With one outlet temperature there is no heat balance, so a sensor or flow meter error looks like fouling.": (
            outlets == 1
        ),
        "With no flow meter, a change of fan speed can look like fouling or blockage.": flows == 0,
        "With neither a flow meter nor `running`, a stop of the fans looks like a fault.": (
            flows == 0 and "running" not in mapped
        ),
        "With one flow meter, the other flow is inferred from it and the heat balance.": flows == 1,
        "With no speed tag, a slowed wheel looks fouled, unless advice.supply_setpoint tells when it is slowed.": (
            "speed" not in mapped
        ),
        "With no extract humidity, frost is judged at 15 %, and condensation or ice can look like fouling.": (
            "extract_humidity" not in mapped and settings.design.extract_humidity is None
        ),
        "With no pressure drop, blockage cannot be estimated.": not {"supply_dp", "extract_dp"} & mapped,
    }
    return [statement for statement, applies in statements.items() if applies]
