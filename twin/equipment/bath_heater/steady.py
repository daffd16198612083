"""The heater at steady state: the coil, the fire tube, and the fuel that holds the bath at its temperature."""

import math
from enum import IntEnum
from typing import NamedTuple

from twin.kernels import Floats, kernel
from twin.physics.combustion import Firing, flame_temperature, stack_loss
from twin.physics.exchanger import fouled_conductance
from twin.physics.fluids import mean_heat_capacity
from twin.physics.liquids import Liquid, viscosity_ratio
from twin.physics.real_gas import RealGas, mean_real_heat_capacity

LEAST_LOAD = 0.002  # keeps the equations finite while no gas flows
LEAST_DRIVE = 0.05  # likewise while the bath is cold


class Row(IntEnum):
    gas_in = 0
    bath_temp = 1
    ambient_temp = 2
    gas_flow = 3
    gas_out = 4
    stack_temp = 5
    fuel_flow = 6
    gas_pressure = 7
    outlet_pressure = 8
    running = 9
    # The fuel flow while the burner fires. It has a place among the signals so that the filter, which linearises at
    # their means over a window, finds it there: the mean fuel flow of a cycling burner is not its firing rate.
    firing = 10
    # Internals.
    coil_ha = 11
    fire_tube_ha = 12
    duty = 13
    effectiveness = 14
    fuel_heat = 15
    least_fire = 16  # kg/s, below which the burner cycles
    stack_shortfall = 17  # how far snapshots of the stack lie below its peaks, as a share of its rise
    bath_forecast = 18  # from the step before
    meter_error = 19  # given, where a steady stack is to follow the fuel meter as that of a step does


class Unknown(IntEnum):
    coil_cleanliness = 0
    fire_tube_cleanliness = 1
    coil_exponent = 2
    bath_side_share = 3  # of the clean coil's resistance at the design point
    convection_exponent = 4  # of the Rayleigh number outside the coil
    fire_tube_exponent = 5
    shell_loss = 6  # at the design point, as a share of the fuel's heat
    log_storage = 7


class Heater(NamedTuple):
    """The constants of one unit. Flows, temperatures and conductances are those of the design point."""

    gas: RealGas
    molar_mass: float
    fire: Firing
    liquid: Liquid
    bath_capacity: float  # J/K
    coil_conductance: float
    fire_tube_conductance: float
    gas_flow: float
    fuel_flow: float  # the mean
    firing: float  # the fuel flow while the burner fires
    least_fire: float
    meter_scale: float  # the fuel flow that closes the heat balance, over that on the data sheet
    gas_in: float
    bath_temp: float
    stack_temp: float
    ambient_temp: float
    on_off: bool
    has_fuel_meter: bool


class Coil(NamedTuple):
    gas_out: float
    duty: float
    conductance: float
    effectiveness: float


class FireTube(NamedTuple):
    firing: float
    stack_temp: float
    conductance: float
    stack_loss: float  # share of the fuel's heat


@kernel
def coil(unit: Heater, unknown: Floats, row: Floats, bath: float, cleanliness: float) -> Coil:
    return coil_with_film(unit, unknown, row, bath, bath, cleanliness)


@kernel
def coil_with_film(unit: Heater, unknown: Floats, row: Floats, bath: float, film: float, cleanliness: float) -> Coil:
    """Forced convection inside, free convection in a bath at `film`, and eps = 1 - exp(-NTU) with the mean real cp."""
    flow, gas_in = max(row[Row.gas_flow], LEAST_LOAD * unit.gas_flow), row[Row.gas_in]
    drive = max(abs(film - gas_in) / (unit.bath_temp - unit.gas_in), LEAST_DRIVE)
    gas_film = (flow / unit.gas_flow) ** unknown[Unknown.coil_exponent]
    bath_film = (drive / viscosity_ratio(unit.liquid, film, unit.bath_temp)) ** unknown[Unknown.convection_exponent]
    outside = unknown[Unknown.bath_side_share]
    clean = unit.coil_conductance / ((1.0 - outside) / gas_film + outside / bath_film)
    conductance = fouled_conductance(clean, unit.coil_conductance, cleanliness)
    gas_out, rate, effectiveness = (gas_in + bath) / 2, 0.0, 0.0
    for _ in range(3):
        rate = flow * mean_real_heat_capacity(unit.gas, gas_in, gas_out, row[Row.gas_pressure])
        effectiveness = -math.expm1(-conductance / rate)
        gas_out = gas_in + effectiveness * (bath - gas_in)
    return Coil(gas_out, rate * (gas_out - gas_in), conductance, effectiveness)


@kernel
def fire_tube(
    unit: Heater, unknown: Floats, firing: float, bath: float, ambient: float, cleanliness: float
) -> FireTube:
    """Flue gas cools from the adiabatic flame toward the bath. One conductance stands for radiation and convection."""
    clean = unit.fire_tube_conductance * (firing / unit.firing) ** unknown[Unknown.fire_tube_exponent]
    conductance = fouled_conductance(clean, unit.fire_tube_conductance, cleanliness)
    flame, stack = flame_temperature(unit.fire, ambient), unit.stack_temp
    for _ in range(2):
        rate = firing * unit.fire.flue_per_fuel * mean_heat_capacity(unit.fire.flue, stack, flame)
        stack = bath + (flame - bath) * math.exp(-conductance / rate)
    return FireTube(firing, stack, conductance, stack_loss(unit.fire, stack, ambient))


@kernel
def shell_loss(unit: Heater, unknown: Floats, bath: float, ambient: float) -> float:
    """W, through the lagging and up the stack of a burner at rest."""
    at_design = unknown[Unknown.shell_loss] * unit.fuel_flow * unit.fire.heating_value
    return at_design * (bath - ambient) / (unit.bath_temp - unit.ambient_temp)


@kernel
def fuel_to_give(unit: Heater, tube: FireTube, heat: float) -> float:
    """kg/s of fuel for `heat` W into the bath."""
    return heat / (unit.fire.heating_value * (1.0 - tube.stack_loss))


@kernel
def hold_bath(
    unit: Heater, unknown: Floats, row: Floats, bath: float, duty: float, cleanliness: float
) -> tuple[float, FireTube]:
    """The mean fuel flow that holds the bath at its temperature, and the fire tube while the burner fires."""
    ambient = row[Row.ambient_temp]
    heat = max(duty + shell_loss(unit, unknown, bath, ambient), 0.0)
    least = row[Row.least_fire] if row[Row.least_fire] > 0.0 else unit.least_fire
    fuel = heat / (unit.fire.heating_value * (1.0 - stack_loss(unit.fire, unit.stack_temp, unit.ambient_temp)))
    tube = fire_tube(unit, unknown, least if unit.on_off else max(fuel, least), bath, ambient, cleanliness)
    for _ in range(0 if unit.on_off else 2):
        tube = fire_tube(unit, unknown, max(fuel_to_give(unit, tube, heat), least), bath, ambient, cleanliness)
    return fuel_to_give(unit, tube, heat), tube
