"""The heater on a fine grid: a radiating fire tube, a coil whose wall stores heat, and the burner's controller."""

import math
from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from twin.equipment.bath_heater.steady import Heater, Row
from twin.equipment.fine_plant import FinePlant, load_following, wander
from twin.kernels import Floats, kernel
from twin.physics.combustion import flame_temperature
from twin.physics.fluids import enthalpy_rise, heat_capacity
from twin.physics.hydrates import AIR_MOLAR_MASS, hydrate_temperature
from twin.physics.liquids import viscosity_ratio
from twin.physics.real_gas import enthalpy, mean_real_heat_capacity, throttled
from twin.units import HOUR

CELLS = 16  # along each tube
LONGEST_SUBSTEP = 15.0  # s
COIL_WALL_TIME = 30.0  # s; the wall's heat capacity over its conductance to the bath
PROPORTIONAL_BAND, RESET_TIME = 4.0, 1800.0  # K for the design fuel flow, and s
MOST_FIRE = 1.7  # of the design fuel flow
STANDING_GAS_TIME = 600.0  # s in which gas that stands in the outlet pipe cools to the air's temperature


class Build(NamedTuple):
    """What the data sheet does not tell. The films are W/K of the whole tube."""

    coil_film: float  # inside and outside in series, at the design flow and a typical difference
    bath_side_share: float
    coil_exponent: float
    fire_film: float  # with the flue gas at 1200 K
    radiant_share: float
    fire_exponent: float
    coil_deposits: Floats  # each cell's share of the deposit, over the mean
    fire_deposits: Floats
    shell: float  # W/K
    least_fire: float  # kg/s
    most_fire: float
    dead_band: float  # K either side of the set point
    gas_out_lag: float  # s
    stack_lag: float


class State(IntEnum):
    bath = 0
    lit = 1
    reset = 2  # the controller's integral, kg/s
    gas_out = 3  # as the thermowells have them
    stack = 4


class Truth(IntEnum):
    bath_temp = 0
    gas_out = 1
    stack_temp = 2
    fuel_flow = 3
    hydrate_margin = 4
    # Means over the step.
    duty = 5
    fuel_heat = 6
    stack_heat = 7


class Conditions(NamedTuple):
    rows: Floats  # with the set point as the bath temperature
    coil_deposit: Floats  # mean resistance, over that of the clean surface
    fire_deposit: Floats


class FineHeater(FinePlant):
    """Its `bath_temp` condition is the set point of the controller; `run` returns the true temperature."""

    def __init__(self, unit: Heater, design: Floats, shell_loss: float, seed: int = 0) -> None:
        from scipy.optimize import brentq

        self._unit, self._design, self._seed = unit, design, seed
        self.health = {"coil.cleanliness": 1.0, "fire_tube.cleanliness": 1.0}
        random, along = np.random.default_rng(seed), (np.arange(CELLS) + 0.5) / CELLS
        scale, soot = (1.0 + random.uniform(0.5, 2.0) * along**2 for _ in range(2))
        self._build = Build(
            coil_film=unit.coil_conductance,
            bath_side_share=random.uniform(0.35, 0.7),
            coil_exponent=random.uniform(0.7, 0.85),
            fire_film=unit.fire_tube_conductance,
            radiant_share=random.uniform(0.2, 0.6),
            fire_exponent=random.uniform(0.6, 0.8),
            coil_deposits=scale / scale.mean(),
            fire_deposits=soot / soot.mean(),
            shell=shell_loss * unit.fuel_flow * unit.fire.heating_value / (unit.bath_temp - unit.ambient_temp),
            least_fire=unit.firing * (1.0 if unit.on_off else random.uniform(0.3, 0.55)),
            most_fire=unit.firing * (1.0 if unit.on_off else MOST_FIRE),
            dead_band=random.uniform(0.7, 1.3),
            gas_out_lag=random.uniform(10.0, 40.0),
            stack_lag=random.uniform(25.0, 60.0),
        )
        self._wall = np.full(CELLS, unit.bath_temp)
        self._state = np.array([math.nan, 1.0, unit.fuel_flow, design[Row.gas_out], unit.stack_temp])

        def fit(film: str, outlet: Callable[[Build], float], wanted: float) -> None:
            guess = getattr(self._build, film)
            found = brentq(lambda x: outlet(self._build._replace(**{film: x})) - wanted, 0.2 * guess, 5.0 * guess)
            self._build = self._build._replace(**{film: found})

        fit("coil_film", lambda build: self._settled_gas_out(build, 0.0), design[Row.gas_out])
        fit("fire_film", lambda build: self._stack(build, 0.0), unit.stack_temp)
        # Cleanliness is the duty over the log-mean difference, as a share of that of the clean surface.
        self._deposits = np.concatenate([[0.0], np.geomspace(3e-3, 30.0, 120)])
        gas_out, stack = np.array(
            [(self._settled_gas_out(self._build, r), self._stack(self._build, r)) for r in self._deposits[::-1]]
        )[::-1].T
        pressure, flame = design[Row.gas_pressure], flame_temperature(unit.fire, unit.ambient_temp)
        coil = np.array([mean_real_heat_capacity(unit.gas, unit.gas_in, out, pressure) for out in gas_out])
        coil *= np.log((unit.bath_temp - unit.gas_in) / (unit.bath_temp - gas_out))
        fire = np.array([enthalpy_rise(unit.fire.flue, out, flame) / (flame - out) for out in stack])
        fire *= np.log((flame - unit.bath_temp) / (stack - unit.bath_temp))
        self._cleanliness = {"coil.cleanliness": coil / coil[0], "fire_tube.cleanliness": fire / fire[0]}

    def _settled_gas_out(self, build: Build, deposit: float) -> float:
        unit = self._unit
        for _ in range(15):
            gas_out, _, _ = _pass_coil(unit, build, self._design, unit.bath_temp, deposit, math.inf, self._wall)
        return gas_out

    def _stack(self, build: Build, deposit: float) -> float:
        unit = self._unit
        return _pass_fire_tube(unit, build, unit.firing, unit.bath_temp, unit.ambient_temp, deposit)

    def operation(self, times: Floats) -> dict[str, Floats]:
        design, seed = self._design, 10 * self._seed
        load, weather = load_following(times, seed, lowest=0.25), wander(times, seed + 1, 200 * HOUR)
        return {
            "gas_in": design[Row.gas_in] + 0.7 * weather + 0.2 * wander(times, seed + 2, 24 * HOUR),
            "ambient_temp": design[Row.ambient_temp] + 3.0 * weather + 4.0 * wander(times, seed + 2, 24 * HOUR),
            "gas_flow": design[Row.gas_flow] * load * (1.0 + 0.01 * wander(times, seed + 3, 2 * HOUR)),
            "gas_pressure": design[Row.gas_pressure] * (0.97 + 0.015 * wander(times, seed + 4, 40 * HOUR)),
            **{
                slot.name: np.full(len(times), design[slot])
                for slot in (Row.bath_temp, Row.outlet_pressure, Row.running)
            },
        }

    def run(self, dt: Floats, conditions: Mapping[str, Floats]) -> dict[str, Floats]:
        rows = np.zeros((len(dt), len(Row)))
        for name in conditions.keys() & Row.__members__.keys():
            rows[:, Row[name]] = conditions[name]
        deposits = (np.interp(-conditions[name], -table, self._deposits) for name, table in self._cleanliness.items())
        if math.isnan(self._state[State.bath]):
            self._state[State.bath] = rows[0, Row.bath_temp]
        truth = np.zeros((len(dt), len(Truth)))
        _run(self._unit, self._build, Conditions(rows, *deposits), dt, self._state, self._wall, truth)
        return {quantity.name: truth[:, quantity] for quantity in Truth}


@kernel
def _run(
    unit: Heater, build: Build, conditions: Conditions, dt: Floats, state: Floats, wall: Floats, truths: Floats
) -> None:
    for i in range(len(dt)):
        row, truth = conditions.rows[i], truths[i]
        ambient, substeps = row[Row.ambient_temp], math.ceil(dt[i] / LONGEST_SUBSTEP)
        step, fuel = dt[i] / substeps, 0.0
        for _ in range(substeps):
            bath = stack = state[State.bath]
            fuel, absorbed = _control(unit, build, row, step, state), 0.0
            if fuel > 0.0:
                stack = _pass_fire_tube(unit, build, fuel, bath, ambient, conditions.fire_deposit[i])
                up_the_stack = fuel * unit.fire.flue_per_fuel * enthalpy_rise(unit.fire.flue, ambient, stack)
                absorbed = fuel * unit.fire.heating_value - up_the_stack
                truth[Truth.fuel_heat] += fuel * unit.fire.heating_value / substeps
                truth[Truth.stack_heat] += up_the_stack / substeps
            gas_out, duty, to_coil = _pass_coil(unit, build, row, bath, conditions.coil_deposit[i], step, wall)
            truth[Truth.duty] += duty / substeps
            state[State.bath] += step * (absorbed - to_coil - build.shell * (bath - ambient)) / unit.bath_capacity

            flows = row[Row.gas_flow] > 0.01 * unit.gas_flow
            target, lag = (gas_out, build.gas_out_lag) if flows else (ambient, STANDING_GAS_TIME)
            state[State.gas_out] -= (target - state[State.gas_out]) * math.expm1(-step / lag)
            state[State.stack] -= (stack - state[State.stack]) * math.expm1(-step / build.stack_lag)
        truth[Truth.bath_temp], truth[Truth.fuel_flow] = state[State.bath], fuel / unit.meter_scale
        truth[Truth.gas_out], truth[Truth.stack_temp] = state[State.gas_out], state[State.stack]
        regulated = throttled(unit.gas, state[State.gas_out], row[Row.gas_pressure], row[Row.outlet_pressure])
        hydrates = hydrate_temperature(row[Row.outlet_pressure], unit.molar_mass / AIR_MOLAR_MASS)
        truth[Truth.hydrate_margin] = regulated - hydrates


@kernel
def _control(unit: Heater, build: Build, row: Floats, step: float, state: Floats) -> float:
    """PI control between the least and the most fire; at the least, a thermostat switches the burner."""
    error = row[Row.bath_temp] - state[State.bath]
    proportional = unit.fuel_flow * error / PROPORTIONAL_BAND
    reset = state[State.reset] + proportional * step / RESET_TIME
    if reset + proportional < build.most_fire:
        state[State.reset] = max(reset, 0.8 * build.least_fire)
    demand = state[State.reset] + proportional
    if row[Row.running] < 0.5 or (error < -build.dead_band and (unit.on_off or demand < build.least_fire)):
        state[State.lit] = 0.0
    elif error > build.dead_band:
        state[State.lit] = 1.0
    return state[State.lit] * min(max(demand, build.least_fire), build.most_fire)


@kernel
def _pass_fire_tube(unit: Heater, build: Build, fuel: float, bath: float, ambient: float, deposit: float) -> float:
    """The stack temperature."""
    convection = (1.0 - build.radiant_share) * (fuel / unit.firing) ** build.fire_exponent
    at_reference = (1200.0**2 + bath**2) * (1200.0 + bath)
    flue = flame_temperature(unit.fire, ambient)
    for cell in range(CELLS):
        leaving = flue
        for _ in range(2):
            mean = (flue + leaving) / 2
            film = convection + build.radiant_share * (mean * mean + bath * bath) * (mean + bath) / at_reference
            conductance = build.fire_film / (1.0 / film + deposit * build.fire_deposits[cell]) / CELLS
            rate = fuel * unit.fire.flue_per_fuel * heat_capacity(unit.fire.flue, mean)
            leaving = bath + (flue - bath) * math.exp(-conductance / rate)
        flue = leaving
    return flue


@kernel
def _pass_coil(
    unit: Heater, build: Build, row: Floats, bath: float, deposit: float, step: float, wall: Floats
) -> tuple[float, float, float]:
    """Step the wall implicitly. Returns the gas outlet, the heat to the gas and the heat from the bath."""
    flow, pressure = max(row[Row.gas_flow], 1e-4 * unit.gas_flow), row[Row.gas_pressure]
    film, share = build.coil_film / CELLS, build.bath_side_share
    inside = film / (1.0 - share) * (flow / unit.gas_flow) ** build.coil_exponent
    buoyancy = 1.0 / (0.7 * share * (unit.bath_temp - unit.gas_in) * viscosity_ratio(unit.liquid, bath, unit.bath_temp))
    inertia = COIL_WALL_TIME * film / share / step
    gas, from_bath = row[Row.gas_in], 0.0
    for cell in range(CELLS):
        free_convection = math.sqrt(math.sqrt(max(abs(bath - wall[cell]), 0.05) * buoyancy))
        outside = film / (share / free_convection + deposit * build.coil_deposits[cell])
        rate = flow * mean_real_heat_capacity(unit.gas, gas, gas + 0.05 * (bath - gas), pressure)
        uptake = -rate * math.expm1(-inside / rate)
        wall[cell] = (inertia * wall[cell] + outside * bath + uptake * gas) / (inertia + outside + uptake)
        from_bath += outside * (bath - wall[cell])
        gas += uptake * (wall[cell] - gas) / rate
    return gas, flow * (enthalpy(unit.gas, gas, pressure) - enthalpy(unit.gas, row[Row.gas_in], pressure)), from_bath
