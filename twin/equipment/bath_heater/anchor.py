"""Finds the clean conductances that reproduce a heater's design point."""

import math

import numpy as np

from twin.equipment.anchoring import solve_row
from twin.equipment.bath_heater.burner import Memory
from twin.equipment.bath_heater.kernel import simulate
from twin.equipment.bath_heater.settings import HeaterSettings
from twin.equipment.bath_heater.steady import Heater, Row, Unknown
from twin.equipment.settings import SettingError
from twin.equipment.signals import Metering
from twin.equipment.substances import require_phase
from twin.kernels import Floats
from twin.physics.combustion import Firing, firing, flame_temperature, stack_loss
from twin.physics.fluids import ZERO_CELSIUS, gas_mixture, mean_heat_capacity, temperature_after
from twin.physics.hydrates import AIR_MOLAR_MASS, hydrate_temperature
from twin.physics.liquids import water_glycol
from twin.physics.real_gas import RealGas, compressibility, mean_real_heat_capacity, real_gas, throttled
from twin.units import Dimension

# Stand-ins for what a data sheet leaves out. The filter learns the storage and the shell loss.
TYPICAL_STORAGE_TIME = 3600.0  # the bath's heat capacity over what the coil takes per kelvin, s
TYPICAL_STACK = ZERO_CELSIUS + 400.0
TYPICAL_SHELL_LOSS, SHELL_LOSS_RANGE = 0.02, (0.01, 0.06)  # of the fuel's heat
TYPICAL_LEAST_FIRE = 0.25  # of the design fuel flow
BALANCE_TOLERANCE = 0.15  # data sheets mix up the lower and the higher heating value, which are 11 % apart
FUEL_METER_TEMPERATURE = ZERO_CELSIUS + 15.0


def buried_gas_temperature(ambient: float) -> float:
    """Gas from a buried line (Kazemi Mazandarani et al., 2019), in degC: 0.0084 Ta^2 + 0.318 Ta + 11.403."""
    celsius = ambient - ZERO_CELSIUS
    return ZERO_CELSIUS + 0.0084 * celsius**2 + 0.318 * celsius + 11.403


def gas_metering(gas: RealGas, molar_mass: float, design: Floats, dimension: Dimension) -> Metering:
    """An actual volume is one at the coil's inlet, where the gas is denser than an ideal one by 1/Z."""
    temperature, pressure = design[Row.gas_in], design[Row.gas_pressure]
    if dimension is Dimension.VOLUME_FLOW:
        molar_mass /= compressibility(gas, temperature, pressure)
    return Metering(molar_mass, temperature, pressure, "gas_in", "gas_pressure")


def fuel_metering(settings: HeaterSettings) -> Metering:
    return Metering(gas_mixture(settings.fuel or settings.gas).molar_mass, FUEL_METER_TEMPERATURE)


def anchor(settings: HeaterSettings) -> tuple[Heater, Floats, Floats]:
    """The unit's constants, its parameters when new, and its solved design row."""
    design = settings.design
    gas, fire = _fluids(settings)
    molar_mass, bath, ambient = gas_mixture(settings.gas).molar_mass, design.bath_temp, design.ambient_temp
    row = np.zeros(len(Row))
    row[Row.gas_in] = gas_in = design.gas_in or buried_gas_temperature(ambient)
    row[Row.bath_temp], row[Row.ambient_temp], row[Row.running] = bath, ambient, 1.0
    row[Row.gas_pressure], row[Row.outlet_pressure] = design.gas_pressure, design.outlet_pressure
    row[Row.gas_flow] = design.gas_flow.mass(gas_metering(gas, molar_mass, row, design.gas_flow.dimension))

    gas_out = design.gas_out or _needed_gas_out(settings, gas, molar_mass, gas_in)
    if not gas_in < gas_out < bath:
        raise SettingError(
            "design.gas_out", "breaks the second law; expected a temperature between gas_in and bath_temp"
        )
    gas_rate = float(row[Row.gas_flow]) * mean_real_heat_capacity(gas, gas_in, gas_out, design.gas_pressure)
    duty = gas_rate * (gas_out - gas_in)

    stated = design.fuel_flow.mass(fuel_metering(settings)) if design.fuel_flow else None
    fuel, stack, shell_loss = _close_balance(settings, fire, duty, stated)
    meter_scale = fuel / (stated or fuel)
    rate = settings.full_fire.mass(fuel_metering(settings)) * meter_scale if settings.full_fire else fuel
    if rate < 0.999 * fuel:
        raise SettingError("full_fire", f"expected at least the design fuel flow, {3600 * fuel / meter_scale:.4g} kg/h")
    flame = flame_temperature(fire, ambient)
    flue_rate = rate * fire.flue_per_fuel * mean_heat_capacity(fire.flue, stack, flame)

    liquid, on_off = water_glycol(settings.glycol), settings.burner == "on_off"
    mass = settings.bath_mass or TYPICAL_STORAGE_TIME * duty / (bath - gas_in) / liquid.specific_heat
    unit = Heater(
        gas=gas,
        molar_mass=molar_mass,
        fire=fire,
        liquid=liquid,
        bath_capacity=mass * liquid.specific_heat,
        coil_conductance=gas_rate * math.log((bath - gas_in) / (bath - gas_out)),
        fire_tube_conductance=flue_rate * math.log((flame - bath) / (stack - bath)),
        gas_flow=float(row[Row.gas_flow]),
        fuel_flow=fuel,
        firing=rate,
        least_fire=rate if on_off else TYPICAL_LEAST_FIRE * fuel,
        meter_scale=meter_scale,
        gas_in=gas_in,
        bath_temp=bath,
        stack_temp=stack,
        ambient_temp=ambient,
        on_off=on_off,
        has_fuel_meter="fuel_flow" in settings.tags,
    )
    new = np.zeros(len(Unknown))
    new[[Unknown.coil_cleanliness, Unknown.fire_tube_cleanliness]] = 1.0
    new[Unknown.coil_exponent], new[Unknown.fire_tube_exponent] = settings.exponents.coil, settings.exponents.fire_tube
    new[Unknown.bath_side_share], new[Unknown.convection_exponent], new[Unknown.shell_loss] = 0.5, 0.2, shell_loss
    return unit, new, solve_row(simulate, len(Memory), unit, new, row)


def _fluids(settings: HeaterSettings) -> tuple[RealGas, Firing]:
    design = settings.design
    require_phase("gas", settings.gas, design.gas_pressure, design.gas_in or design.ambient_temp)
    try:
        gas = real_gas(settings.gas)
    except ValueError as error:
        raise SettingError("gas", f"expected a natural gas; CoolProp cannot describe this one: {error}") from error
    try:
        return gas, firing(settings.fuel or settings.gas, settings.excess_air)
    except ValueError as error:
        raise SettingError("fuel", f"expected a fuel gas (`gas`, unless `fuel` is given), but {error}") from error


def _needed_gas_out(settings: HeaterSettings, gas: RealGas, molar_mass: float, gas_in: float) -> float:
    design, advice = settings.design, settings.advice
    lowest = hydrate_temperature(design.outlet_pressure, molar_mass / AIR_MOLAR_MASS) + advice.hydrate_margin
    lowest = max(lowest, advice.min_regulated_temp or 0.0)
    needed = throttled(gas, lowest, design.outlet_pressure, design.gas_pressure)
    needs = f"the gas must leave at {needed - ZERO_CELSIUS:.1f} degC to stay clear of hydrates"
    if needed <= gas_in:
        raise SettingError("design.gas_out", f"{needs}, and arrives warmer than that, so it needs no heater")
    if needed >= design.bath_temp:
        raise SettingError("design.bath_temp", f"{needs}; expected a bath that is hotter than that")
    return needed


def _close_balance(
    settings: HeaterSettings, fire: Firing, duty: float, stated: float | None
) -> tuple[float, float, float]:
    """The fuel flow, the stack temperature and the shell loss with which the heat balance closes exactly."""
    design = settings.design
    stack, shell_loss = design.stack_temp, TYPICAL_SHELL_LOSS
    if stack is not None and stack_loss(fire, stack, design.ambient_temp) > 0.8:
        raise SettingError("design.stack_temp", "leaves almost no heat for the bath; check it and excess_air")
    if stated is not None:
        lost = 1.0 - duty / (stated * fire.heating_value)
        if stack is not None:
            least, most = SHELL_LOSS_RANGE
            shell_loss = min(max(lost - stack_loss(fire, stack, design.ambient_temp), least), most)
        elif stack_loss(fire, design.bath_temp + 20.0, design.ambient_temp) < lost - shell_loss < 0.7:
            heat = (lost - shell_loss) * fire.heating_value / fire.flue_per_fuel
            stack = temperature_after(fire.flue, design.ambient_temp, heat)
    stack = stack or TYPICAL_STACK
    fuel = duty / (fire.heating_value * (1.0 - shell_loss - stack_loss(fire, stack, design.ambient_temp)))
    if stated is not None and abs(fuel / stated - 1.0) > BALANCE_TOLERANCE:
        raise SettingError(
            "design.fuel_flow",
            f"the heat balance does not close; the other values give {3600.0 * fuel:.4g} kg/h. Check the flows' units "
            "(m3/h is an actual volume) and excess_air. The rating of an on/off burner belongs in full_fire",
        )
    return fuel, stack, shell_loss
