"""What a kind of equipment tells the estimator about each of its signals."""

import math
from dataclasses import dataclass, replace
from enum import Enum, IntEnum
from typing import Any, NamedTuple

from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS
from twin.units import Dimension

# Accuracies of ordinary instruments. A standard's tolerance counts as two standard deviations.
THERMOCOUPLE_SPAN = 120.0  # K; a unit with a wider span is taken to have thermocouples, and any other Pt100s
INLET_PROFILE, OUTLET_PROFILE = 0.003, 0.01  # of the span: one probe against its duct's mean
FLOW_METER, HOT_GAS_METER, PRESSURE_TAPS = 0.03, 0.05, 0.02  # shares of the reading
OXYGEN_PROBE = 0.0015


class Role(Enum):
    INPUT = "input"  # drives the model, and may be wrong
    OUTPUT = "output"  # predicted by the model
    CONTEXT = "context"  # taken as read: switches and set points
    UNUSED = "unused"  # has a place in the kind's rows, but this unit lacks the part


class Quality(IntEnum):
    """What screening made of a reading. It is used only if GOOD or ONE_PROBE_BAD."""

    GOOD = 0
    ONE_PROBE_BAD = 1
    UNMAPPED = 2
    MISSING = 3
    SPIKE = 4
    OUT_OF_RANGE = 5
    FROZEN = 6
    IMPLAUSIBLE = 7
    OFFSET = 8
    SWAPPED = 9
    ZEROED = 10


class Metering(NamedTuple):
    """What turns a volume flow into a mass flow: the gas, and the temperature and pressure at the meter.

    A liquid has a `density` instead, and no signals: its model allows for its expansion.
    """

    molar_mass: float
    temperature: float
    pressure: float = ATMOSPHERE
    temperature_signal: str | None = None
    pressure_signal: str | None = None
    density: float | None = None
    heat_capacity_error: float = 0.0  # a share. It acts as an error of the meter that no calibration takes away


@dataclass(frozen=True)
class Signal:
    """One measurable quantity, in SI. Spreads are standard deviations, and shares of the value if `relative`."""

    name: str
    role: Role
    dimension: Dimension
    unit: str  # of its result column
    design: float  # also what an unmapped input is taken to be
    low: float  # readings outside low..high are dropped
    high: float
    relative: bool = False
    noise: float = 0.0  # of one reading
    accuracy: float = 0.0  # of the calibration
    calibrated: bool = False  # it is stated to be better than an ordinary instrument
    drift: float = 0.0  # of the calibration, per root day
    misfit: float = 0.0  # outputs: the least error that the model has, over hours
    tolerance: float = 0.0  # outputs: the spread of errors too small to ask why
    unmeasured: float = 0.0  # inputs: how far it strays from its stand-in while there is no reading
    largest_step: float = math.inf  # absolute; a larger change counts as a spike until the next reading confirms it
    self_check: float = 0.0  # s for which it may read a calibration gas; a larger step must outlast that
    may_rest: bool = False  # a constant reading is normal
    follows: tuple[str, ...] = ()  # inputs: with no reading, keep the recent ratio to the sum of these
    inlet: str | None = None  # outlet temperatures: the same stream's inlet
    error_in: str | None = None  # outputs whose reading steers others: the internal for its error in a steady row
    metering: Metering | None = None  # flows

    @property
    def fluid_error(self) -> float:
        """The part of `accuracy` that is not the sensor's."""
        return self.metering.heat_capacity_error if self.metering else 0.0

    @property
    def predicted(self) -> bool:
        """Whether results carry NAME_pred."""
        return self.role is Role.OUTPUT and self.dimension is Dimension.TEMPERATURE


def temperature_accuracy(reading: float, span: float, profile: float) -> float:
    """A thermocouple of IEC 60584 class 2 or a Pt100 of IEC 60751 class B, and the duct's profile."""
    celsius = abs(reading - ZERO_CELSIUS)
    tolerance = max(2.5, 0.0075 * celsius) if span > THERMOCOUPLE_SPAN else 0.3 + 0.005 * celsius
    return math.hypot(0.5 * tolerance, profile * span)


def _temperature(name: str, role: Role, design: float, span: float, low: float, high: float) -> Signal:
    # Errors scale with the span: RTDs on a ventilation unit are far finer than thermocouples in a furnace duct.
    return Signal(
        name,
        role,
        Dimension.TEMPERATURE,
        "degC",
        design,
        low,
        high,
        noise=max(0.0012 * span, 0.06),
        accuracy=temperature_accuracy(design, span, INLET_PROFILE if role is Role.INPUT else OUTLET_PROFILE),
        drift=max(0.00003 * span, 0.002),
        largest_step=max(0.04 * span, 3.0),
    )


def inlet_temperature(name: str, design: float, span: float, low: float, high: float, **changes: Any) -> Signal:
    """`span` is the design difference between the hottest and the coldest inlet."""
    signal = _temperature(name, Role.INPUT, design, span, low, high)
    return replace(signal, **{"unmeasured": max(0.08 * span, 3.0), **changes})


def outlet_temperature(name: str, design: float, span: float, low: float, high: float, **changes: Any) -> Signal:
    signal = _temperature(name, Role.OUTPUT, design, span, low, high)
    return replace(signal, **{"misfit": max(0.0004 * span, 0.02), "tolerance": max(0.0014 * span, 0.12), **changes})


def flow(name: str, design: float, metering: Metering, **changes: Any) -> Signal:
    signal = Signal(
        name,
        Role.INPUT,
        Dimension.MASS_FLOW,
        "kg/s",
        design,
        -0.1 * design,
        2.5 * design,
        relative=True,
        noise=0.012,
        accuracy=FLOW_METER,
        drift=0.0002,
        unmeasured=0.05 if changes.get("follows") else 0.25,
        largest_step=0.15 * design,
        metering=metering,
    )
    return replace(signal, **changes)


def pressure_drop(name: str, design: float, **changes: Any) -> Signal:
    signal = Signal(
        name,
        Role.OUTPUT,
        Dimension.PRESSURE_DROP,
        "Pa",
        design,
        -0.2 * design,
        10.0 * design,
        relative=True,
        noise=0.015,
        accuracy=PRESSURE_TAPS,
        drift=0.0002,
        misfit=0.004,
        tolerance=0.02,
        largest_step=0.3 * design,
    )
    return replace(signal, **changes)


def rotor_speed(design: float) -> Signal:
    return Signal("speed", Role.CONTEXT, Dimension.SPEED, "rpm", design, -0.1 * design, 10.0 * design, may_rest=True)


def switch(name: str, normally: float = 0.0) -> Signal:
    """A state or a share, from 0 to 1."""
    return Signal(name, Role.CONTEXT, Dimension.FRACTION, "", normally, -0.05, 1.05, may_rest=True)
