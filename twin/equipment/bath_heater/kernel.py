"""One step of the bath heater.

The bath temperature is an input: the burner's controller sets it. The model predicts the gas outlet from it, the stack
from the firing rate, and the fuel from the bath's heat balance, which is what tells a bad meter from a fouled surface.
"""

import math
from enum import IntEnum

from twin.equipment.bath_heater.steady import (
    Coil,
    FireTube,
    Heater,
    Row,
    Unknown,
    coil,
    fire_tube,
    fuel_to_give,
    hold_bath,
    shell_loss,
)
from twin.physics.jit import Floats, kernel

GAS_OUT_LAG, STACK_LAG = 40.0, 45.0  # s, of the metal and the thermowells
WARM_UP = 240.0  # s after lighting before the stack shows the state of the fire tube
BALANCE_TIME = 900.0  # s over which the heat balance is taken
LONGEST_BALANCED_STEP = 150.0  # s; readings that are further apart miss what a cycling burner does between them
USUAL_TIME = 6 * 3600.0  # s over which the fuel meter's usual error is taken
METER_JUMP = 0.08  # from its usual error; beyond this the meter does not give the firing rate
STEADY_FIRE = 1800.0  # s of firing that show a burner not to be cycling
# Shares of the design fuel flow.
PILOT, LEAST_BALANCED, SURELY_MODULATING = 0.08, 0.15, 0.65


class Memory(IntEnum):
    gas_out = 0
    stack_temp = 1
    bath_temp = 2
    fuel_needed = 3  # by the heat balance, over BALANCE_TIME
    fuel_read = 4  # over the same time
    usual_ratio = 5  # of the two
    firing = 6  # when the burner last fired
    lit_for = 7  # s; negative while the burner is out
    least_fire = 8  # zero until the burner has been seen to go out


@kernel
def simulate(unit: Heater, parameters: Floats, rows: Floats, dt: Floats, memories: Floats) -> None:
    for i in range(len(rows)):
        unknown, row, memory = parameters[i], rows[i], memories[min(i, len(memories) - 1)]
        gas = coil(unit, unknown, row, row[Row.bath_temp], unknown[Unknown.coil_cleanliness])
        if math.isinf(dt[i]):
            fuel, tube = _settle(unit, unknown, row, gas, memory)
        elif row[Row.firing] > 0.0:
            fuel, tube = _take_window(unit, unknown, row, gas, dt[i], memory)
        else:
            fuel, tube = _step(unit, unknown, row, gas, dt[i], memory)
        memory[Memory.gas_out] = row[Row.gas_out] = _lagged(memory[Memory.gas_out], gas.gas_out, dt[i], GAS_OUT_LAG)
        row[Row.firing], row[Row.coil_ha], row[Row.fire_tube_ha] = tube.firing, gas.conductance, tube.conductance
        row[Row.duty], row[Row.fuel_heat] = gas.duty, fuel * unit.fire.heating_value
        row[Row.effectiveness] = gas.duty / row[Row.fuel_heat]


@kernel
def _settle(unit: Heater, unknown: Floats, row: Floats, gas: Coil, memory: Floats) -> tuple[float, FireTube]:
    bath = row[Row.bath_temp]
    fuel, tube = hold_bath(unit, unknown, row, bath, gas.duty, unknown[Unknown.fire_tube_cleanliness])
    row[Row.fuel_flow], row[Row.stack_temp] = fuel / unit.meter_scale, tube.stack_temp
    memory[Memory.stack_temp], memory[Memory.bath_temp], memory[Memory.firing] = tube.stack_temp, bath, tube.firing
    memory[Memory.fuel_needed] = memory[Memory.fuel_read] = fuel
    memory[Memory.usual_ratio] = 1.0
    return fuel, tube


@kernel
def _take_window(
    unit: Heater, unknown: Floats, row: Floats, gas: Coil, dt: float, memory: Floats
) -> tuple[float, FireTube]:
    """A step through the means of steps already taken, for the filter's sensitivities."""
    bath, cleanliness = row[Row.bath_temp], unknown[Unknown.fire_tube_cleanliness]
    if unit.has_fuel_meter:
        tube = fire_tube(unit, unknown, row[Row.firing], bath, row[Row.ambient_temp], cleanliness)
    else:
        _, tube = hold_bath(unit, unknown, row, bath, gas.duty, cleanliness)
    fuel = _balance(unit, unknown, row, gas, tube, dt, memory)
    row[Row.fuel_flow], row[Row.stack_temp] = fuel / unit.meter_scale, tube.stack_temp
    return fuel, tube


@kernel
def _step(unit: Heater, unknown: Floats, row: Floats, gas: Coil, dt: float, memory: Floats) -> tuple[float, FireTube]:
    bath, cleanliness = row[Row.bath_temp], unknown[Unknown.fire_tube_cleanliness]
    read, stack_read = row[Row.fuel_flow] * unit.meter_scale, row[Row.stack_temp]
    stack_is_cool = stack_read - bath < 0.4 * (unit.stack_temp - unit.bath_temp)
    if math.isnan(read):
        _, tube = hold_bath(unit, unknown, row, bath, gas.duty, cleanliness)
        lit = not stack_read - bath < 0.6 * (tube.stack_temp - bath)
    else:
        lit = read > PILOT * unit.fuel_flow
        firing = read if lit else memory[Memory.firing]
        tube = fire_tube(unit, unknown, firing, bath, row[Row.ambient_temp], cleanliness)
    _watch_burner(unit, lit, read, dt, memory)
    row[Row.least_fire] = memory[Memory.least_fire]

    needed = _balance(unit, unknown, row, gas, tube, dt, memory)
    memory[Memory.fuel_read] = needed if math.isnan(read) else _lagged(memory[Memory.fuel_read], read, dt, BALANCE_TIME)
    ratio, row[Row.fuel_flow] = memory[Memory.usual_ratio], math.nan
    if dt <= LONGEST_BALANCED_STEP and needed > LEAST_BALANCED * unit.fuel_flow:
        if math.isnan(read):
            row[Row.fuel_flow] = (tube.firing if lit else math.nan) / unit.meter_scale
        elif lit:
            # The reading, corrected by what the balance misses: its residual is the error of the balance.
            ratio = memory[Memory.fuel_read] / needed
            row[Row.fuel_flow] = read / (ratio * unit.meter_scale)
            memory[Memory.usual_ratio] = _lagged(memory[Memory.usual_ratio], ratio, dt, USUAL_TIME)
        elif memory[Memory.lit_for] < -WARM_UP and not stack_is_cool and not math.isnan(stack_read):
            row[Row.fuel_flow] = needed / unit.meter_scale  # it fires, whatever the meter says

    if math.isnan(read) and not unit.on_off:
        knows_firing = memory[Memory.lit_for] > STEADY_FIRE and tube.firing > SURELY_MODULATING * unit.fuel_flow
    else:
        knows_firing = abs(ratio / memory[Memory.usual_ratio] - 1.0) < METER_JUMP
    stack = memory[Memory.stack_temp] = _lagged(
        memory[Memory.stack_temp], tube.stack_temp if lit else bath, dt, STACK_LAG
    )
    tells = knows_firing and memory[Memory.lit_for] > WARM_UP
    row[Row.stack_temp] = stack if tells or math.isnan(stack_read) else math.nan
    return needed, tube


@kernel
def _watch_burner(unit: Heater, lit: bool, read: float, dt: float, memory: Floats) -> None:
    """A burner goes out from its least fire."""
    lit_for, least = memory[Memory.lit_for], memory[Memory.least_fire]
    memory[Memory.lit_for] = max(lit_for, 0.0) + dt if lit else min(lit_for, 0.0) - dt
    if lit and read > 0.0:
        memory[Memory.firing] = read
        if lit_for > WARM_UP and read < 0.95 * least:
            memory[Memory.least_fire] = read
    elif lit_for > WARM_UP and not math.isnan(read):
        memory[Memory.least_fire] = max(memory[Memory.firing], unit.least_fire if not unit.on_off else 0.0)


@kernel
def _balance(unit: Heater, unknown: Floats, row: Floats, gas: Coil, tube: FireTube, dt: float, memory: Floats) -> float:
    """The fuel flow that the gas, the losses and the bath's own warming have needed of late."""
    bath = row[Row.bath_temp]
    stored = unit.bath_capacity * math.exp(unknown[Unknown.log_storage]) * (bath - memory[Memory.bath_temp]) / dt
    heat = gas.duty + shell_loss(unit, unknown, bath, row[Row.ambient_temp]) + stored
    memory[Memory.bath_temp] = bath
    memory[Memory.fuel_needed] = _lagged(memory[Memory.fuel_needed], fuel_to_give(unit, tube, heat), dt, BALANCE_TIME)
    return memory[Memory.fuel_needed]


@kernel
def _lagged(before: float, target: float, dt: float, lag: float) -> float:
    return target if math.isinf(dt) else before + (before - target) * math.expm1(-dt / lag)
