"""One step of the bath heater.

The bath temperature is an input: the burner's controller sets it. The model predicts the gas outlet from it, the stack
from the firing rate, and the fuel from the bath's heat balance, which is what tells a bad meter from a fouled surface.
"""

import math

from twin.equipment.bath_heater.burner import (
    WARM_UP,
    Memory,
    follow_stack,
    has_warmed_up,
    is_near_peak,
    lagged,
    watch_flame,
)
from twin.equipment.bath_heater.steady import (
    Coil,
    FireTube,
    Heater,
    Row,
    Unknown,
    coil_with_film,
    fire_tube,
    fuel_to_give,
    hold_bath,
    shell_loss,
)
from twin.kernels import Floats, kernel

GAS_OUT_LAG = 40.0  # s, of the coil's metal and the thermowell
BATH_RIPPLE = 2.0  # K
BALANCE_TIME = 900.0  # s over which the heat balance is taken
LONGEST_CLOSE_STEP = 150.0  # s; readings that are further apart miss what a cycling burner does between them
USUAL_TIME = 6 * 3600.0  # s over which what is usual is taken
METER_JUMP = 0.08  # from its usual error; beyond this the meter does not give the firing rate
MOST_SURPLUS = 1.25  # times the fuel that the balance needs
STEADY_FIRE, UNBROKEN_STEPS = 1800.0, 3  # s, and snapshots, of firing that show a burner not to be cycling
# Shares of the design fuel flow.
PILOT, LEAST_BALANCED, SURELY_MODULATING = 0.08, 0.15, 0.65


@kernel
def simulate(unit: Heater, parameters: Floats, rows: Floats, dt: Floats, memories: Floats) -> None:
    for i in range(len(rows)):
        unknown, row, memory = parameters[i], rows[i], memories[min(i, len(memories) - 1)]
        bath = row[Row.bath_temp]
        # Over a longer step the controller undoes what the balance would do.
        forecast = memory[Memory.bath_temp] + memory[Memory.warming] * dt[i] * (dt[i] <= LONGEST_CLOSE_STEP)
        row[Row.bath_forecast] = math.nan if math.isinf(dt[i]) else forecast
        film = memory[Memory.film_temp] = _without_ripple(memory[Memory.film_temp], bath, dt[i])
        gas = coil_with_film(unit, unknown, row, bath, film, unknown[Unknown.coil_cleanliness])
        if math.isinf(dt[i]):
            fuel, tube = _settle(unit, unknown, row, gas, memory)
        elif row[Row.firing] > 0.0:
            fuel, tube = _take_window(unit, unknown, row, gas, dt[i], memory)
        else:
            fuel, tube = _step(unit, unknown, row, gas, dt[i], memory)
        memory[Memory.gas_out] = row[Row.gas_out] = lagged(memory[Memory.gas_out], gas.gas_out, dt[i], GAS_OUT_LAG)
        row[Row.firing] = memory[Memory.firing]
        row[Row.coil_ha], row[Row.fire_tube_ha] = gas.conductance, tube.conductance
        row[Row.duty], row[Row.fuel_heat] = gas.duty, fuel * unit.fire.heating_value
        row[Row.effectiveness] = gas.duty / row[Row.fuel_heat]


@kernel
def _without_ripple(before: float, bath: float, dt: float) -> float:
    """A cycling burner's ripple hardly moves the film on the coil, but would teach the filter a false exponent."""
    return min(max(lagged(before, bath, dt, USUAL_TIME), bath - BATH_RIPPLE), bath + BATH_RIPPLE)


@kernel
def _settle(unit: Heater, unknown: Floats, row: Floats, gas: Coil, memory: Floats) -> tuple[float, FireTube]:
    bath, cleanliness, error = row[Row.bath_temp], unknown[Unknown.fire_tube_cleanliness], row[Row.meter_error]
    fuel, tube = hold_bath(unit, unknown, row, bath, gas.duty, cleanliness)
    if abs(error) > 0.0 and not unit.on_off:
        firing = max(fuel * (1.0 + error), unit.least_fire)
        tube = fire_tube(unit, unknown, firing, bath, row[Row.ambient_temp], cleanliness)
    row[Row.fuel_flow], row[Row.stack_temp] = fuel / unit.meter_scale, tube.stack_temp
    memory[Memory.stack_temp], memory[Memory.bath_temp], memory[Memory.firing] = tube.stack_temp, bath, tube.firing
    memory[Memory.fuel_needed] = memory[Memory.fuel_read] = memory[Memory.last_fuel] = fuel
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
    bath, ambient, cleanliness = row[Row.bath_temp], row[Row.ambient_temp], unknown[Unknown.fire_tube_cleanliness]
    fuel, stack = row[Row.fuel_flow] * unit.meter_scale, row[Row.stack_temp]
    metered = not math.isnan(fuel)
    if metered:
        lit = fuel > PILOT * unit.fuel_flow
        tube = fire_tube(unit, unknown, fuel if lit else memory[Memory.firing], bath, ambient, cleanliness)
    else:
        row[Row.least_fire] = memory[Memory.least_fire]
        _, tube = hold_bath(unit, unknown, row, bath, gas.duty, cleanliness)
        memory[Memory.firing] = tube.firing
        lit = not stack - bath < 0.6 * (tube.stack_temp - bath)
    watch_flame(lit, fuel, 0.0 if unit.on_off else unit.least_fire, dt, memory)
    needed = _balance(unit, unknown, row, gas, tube, dt, memory)
    unbroken = metered and not unit.on_off and memory[Memory.lit_for] > UNBROKEN_STEPS * dt
    modulates = unbroken and needed > SURELY_MODULATING * unit.fuel_flow
    meter_holds = _predict_fuel(unit, row, tube, lit, dt <= LONGEST_CLOSE_STEP or modulates, dt, memory)
    surplus = fuel / fuel_to_give(unit, tube, 1.0) - gas.duty - shell_loss(unit, unknown, bath, ambient)
    memory[Memory.warming] = surplus / (unit.bath_capacity * math.exp(unknown[Unknown.log_storage])) if metered else 0.0

    predicted = follow_stack(tube.stack_temp if lit else bath, stack, tube.stack_temp - bath, dt, memory)
    if metered and dt <= LONGEST_CLOSE_STEP:
        tells = meter_holds and has_warmed_up(dt, memory)
        memory[Memory.shortfall] = lagged(memory[Memory.shortfall], 0.0, dt, USUAL_TIME)
    elif metered or unit.on_off:
        clean = fire_tube(unit, unknown, tube.firing, bath, ambient, 1.0)
        share = (stack - bath) / (clean.stack_temp - bath) if lit else math.nan
        if memory[Memory.lit_for] < -USUAL_TIME:  # long enough for a cleaning
            memory[Memory.peak] = memory[Memory.peak_readings] = 0.0
        # Snapshots may catch a cycling burner lit each time. It then seems to burn more than the bath needs.
        is_steady = unbroken and meter_holds and fuel < MOST_SURPLUS * needed * memory[Memory.usual_ratio]
        tells, predicted = is_near_peak(share, dt, memory) or is_steady, tube.stack_temp if lit else predicted
    else:
        tells = memory[Memory.lit_for] > STEADY_FIRE and tube.firing > SURELY_MODULATING * unit.fuel_flow
        tells &= not unit.has_fuel_meter  # the filter would expect the accuracy of a metered firing rate
    row[Row.stack_temp] = predicted if tells or math.isnan(stack) else math.nan
    row[Row.least_fire], row[Row.stack_shortfall] = memory[Memory.least_fire], memory[Memory.shortfall]
    return needed, tube


@kernel
def _predict_fuel(
    unit: Heater, row: Floats, tube: FireTube, lit: bool, balances: bool, dt: float, memory: Floats
) -> bool:
    """Set the row's fuel flow, if the readings are close enough, or the fire steady enough, for a heat balance.

    Returns whether the meter agrees with the heat balance as well as it usually does.
    """
    read, needed = row[Row.fuel_flow] * unit.meter_scale, memory[Memory.fuel_needed]
    burnt = (read + memory[Memory.last_fuel]) / 2 if dt <= LONGEST_CLOSE_STEP else read
    memory[Memory.fuel_read] = (
        needed if math.isnan(burnt) else lagged(memory[Memory.fuel_read], burnt, dt, BALANCE_TIME)
    )
    memory[Memory.last_fuel] = read
    predicted, ratio = math.nan, memory[Memory.usual_ratio]
    if balances and needed > LEAST_BALANCED * unit.fuel_flow:
        stack_is_hot = row[Row.stack_temp] - row[Row.bath_temp] > 0.4 * (unit.stack_temp - unit.bath_temp)
        if lit and math.isnan(read):
            predicted = tube.firing
        elif lit:
            # The reading, corrected by what the balance misses: its residual is the error of the balance.
            ratio = memory[Memory.fuel_read] / needed
            predicted = read / ratio
            memory[Memory.usual_ratio] = lagged(memory[Memory.usual_ratio], ratio, dt, USUAL_TIME)
        elif stack_is_hot and memory[Memory.lit_for] < -WARM_UP:  # it fires, whatever the meter says
            predicted = needed
    row[Row.fuel_flow] = predicted / unit.meter_scale
    return abs(ratio / memory[Memory.usual_ratio] - 1.0) < METER_JUMP


@kernel
def _balance(unit: Heater, unknown: Floats, row: Floats, gas: Coil, tube: FireTube, dt: float, memory: Floats) -> float:
    """The fuel flow that the gas, the losses and the bath's own warming have needed of late."""
    bath = row[Row.bath_temp]
    stored = unit.bath_capacity * math.exp(unknown[Unknown.log_storage]) * (bath - memory[Memory.bath_temp]) / dt
    heat = gas.duty + shell_loss(unit, unknown, bath, row[Row.ambient_temp]) + stored
    memory[Memory.bath_temp] = bath
    memory[Memory.fuel_needed] = lagged(memory[Memory.fuel_needed], fuel_to_give(unit, tube, heat), dt, BALANCE_TIME)
    return memory[Memory.fuel_needed]
