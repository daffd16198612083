"""A heater's efficiencies, what fouling costs in fuel, and the gas after the regulator."""

import math
from enum import IntEnum

from twin.equipment.bath_heater.steady import Coil, Heater, Row, Unknown, coil, hold_bath
from twin.equipment.protocol import Column
from twin.kernels import Floats, kernel
from twin.physics.combustion import EXERGY_PER_HEAT
from twin.physics.hydrates import AIR_MOLAR_MASS, hydrate_temperature
from twin.physics.real_gas import throttled

COLUMNS = [
    Column("effectiveness", "", "Heat to the gas over the fuel's lower heating value, at steady state"),
    Column("effectiveness_clean", "", "The effectiveness that the clean unit would have at the same duty"),
    Column("efficiency_drift", "points", "Effectiveness now minus that of the clean unit"),
    Column("heat_recovered", "kW", "Heat to the gas at steady state"),
    Column("heat_loss", "kW", "Fuel heat that the clean unit would save at the same duty"),
    Column("coil.heat_loss", "kW", "Fuel heat that cleaning the coil alone would save, with the bath turned down"),
    Column("fire_tube.heat_loss", "kW", "Fuel heat that cleaning the fire tube alone would save"),
    Column("coil.effectiveness", "", "The gas's rise in temperature over the most that the bath allows"),
    Column("thermal_efficiency", "%", "Heat to the gas, of the fuel's lower heating value"),
    Column("exergy_efficiency", "%", "Exergy that the gas gains, of the fuel's"),
    Column("stack_loss", "%", "Sensible heat of the flue gas, of the fuel's lower heating value"),
    Column("fuel_heat", "kW", "Fuel that holds the bath at its temperature, by its lower heating value"),
    # Gas may go on flowing through a heater that is shut down, and then these matter most.
    Column("regulated_temp", "degC", "The gas after the regulator", lasting=True),
    Column("hydrate_temp", "degC", "Where hydrates form at the outlet pressure", lasting=True),
    Column("hydrate_margin", "K", "How far the gas after the regulator is above the hydrate temperature", lasting=True),
]


class Result(IntEnum):
    """In the order of COLUMNS."""

    effectiveness = 0
    effectiveness_clean = 1
    efficiency_drift = 2
    heat_recovered = 3
    heat_loss = 4
    coil_heat_loss = 5
    fire_tube_heat_loss = 6
    coil_effectiveness = 7
    thermal_efficiency = 8
    exergy_efficiency = 9
    stack_loss = 10
    fuel_heat = 11
    regulated_temp = 12
    hydrate_temp = 13
    hydrate_margin = 14


@kernel
def evaluate(unit: Heater, parameters: Floats, rows: Floats, gas_out: Floats, results: Floats) -> None:
    """Fill `results` for each row. `gas_out` is what reaches the regulator."""
    for i in range(len(rows)):
        unknown, row, out = parameters[i], rows[i], results[i]
        bath, sooted = row[Row.bath_temp], unknown[Unknown.fire_tube_cleanliness]
        gas = coil(unit, unknown, row, bath, unknown[Unknown.coil_cleanliness])
        cooler = _bath_for_clean_coil(unit, unknown, row, gas)
        fuel, tube = hold_bath(unit, unknown, row, bath, gas.duty, sooted)
        heat, per_fuel = fuel * unit.fire.heating_value, unit.fire.heating_value
        clean = per_fuel * hold_bath(unit, unknown, row, cooler, gas.duty, 1.0)[0]
        out[Result.heat_loss] = heat - clean
        out[Result.coil_heat_loss] = heat - per_fuel * hold_bath(unit, unknown, row, cooler, gas.duty, sooted)[0]
        out[Result.fire_tube_heat_loss] = heat - per_fuel * hold_bath(unit, unknown, row, bath, gas.duty, 1.0)[0]

        heats = 1.0 if gas.duty > 0.0 else math.nan
        efficiency = heats * gas.duty / heat
        out[Result.effectiveness] = out[Result.thermal_efficiency] = efficiency
        out[Result.effectiveness_clean] = heats * gas.duty / clean
        out[Result.efficiency_drift] = efficiency - out[Result.effectiveness_clean]
        out[Result.heat_recovered], out[Result.fuel_heat] = gas.duty, heat
        out[Result.coil_effectiveness], out[Result.stack_loss] = gas.effectiveness, tube.stack_loss
        carnot = 1.0 - row[Row.ambient_temp] / log_mean(row[Row.gas_in], gas.gas_out)
        out[Result.exergy_efficiency] = efficiency * carnot / EXERGY_PER_HEAT

        regulated, hydrates = after_regulator(unit, row, gas_out[i])
        out[Result.regulated_temp], out[Result.hydrate_temp] = regulated, hydrates
        out[Result.hydrate_margin] = regulated - hydrates


@kernel
def _bath_for_clean_coil(unit: Heater, unknown: Floats, row: Floats, gas: Coil) -> float:
    """The bath temperature at which a clean coil gives the same outlet."""
    bath = row[Row.bath_temp]
    for _ in range(3):
        bath = row[Row.gas_in] + (gas.gas_out - row[Row.gas_in]) / coil(unit, unknown, row, bath, 1.0).effectiveness
    return bath


@kernel
def after_regulator(unit: Heater, row: Floats, gas_out: float) -> tuple[float, float]:
    """The temperature of the gas there, and that at which it would form hydrates."""
    outlet = min(row[Row.outlet_pressure], row[Row.gas_pressure])
    regulated = throttled(unit.gas, gas_out, row[Row.gas_pressure], outlet)
    return regulated, hydrate_temperature(outlet, unit.molar_mass / AIR_MOLAR_MASS)


@kernel
def needed_gas_out(unit: Heater, row: Floats, margin: float, floor: float) -> tuple[float, bool]:
    """The outlet that ends `margin` above hydrates and no colder than `floor`, and whether the floor sets it."""
    outlet = min(row[Row.outlet_pressure], row[Row.gas_pressure])
    clear = hydrate_temperature(outlet, unit.molar_mass / AIR_MOLAR_MASS) + margin
    return throttled(unit.gas, max(clear, floor), outlet, row[Row.gas_pressure]), floor > clear


@kernel
def log_mean(first: float, second: float) -> float:
    return first if first == second else (first - second) / math.log(first / second)
