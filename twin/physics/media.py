"""Liquids and gases as tables over temperature, so that one kernel serves them all."""

import math
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from twin.kernels import Floats, kernel
from twin.physics import fluids
from twin.physics.fluids import ATMOSPHERE, PRANDTL_EXPONENT, TRANSPORT_REFERENCE, ZERO_CELSIUS, Fluid
from twin.physics.kept_tables import kept_table

POINTS = 180
HOTTEST_WATER, HOTTEST_GLYCOL = 633.15, 453.15  # K
GLYCOLS = {"ethylene glycol": "MEG", "propylene glycol": "MPG"}


class Property(IntEnum):
    """A medium is an array with a column of each, at evenly spaced temperatures. It is held level beyond them."""

    temperature = 0
    heat_capacity = 1
    log_density = 2
    log_viscosity = 3
    log_conductivity = 4
    latent_heat = 5  # of water alone


class State(NamedTuple):
    heat_capacity: float
    log_density: float
    log_viscosity: float
    log_conductivity: float


def water(pressure: float = ATMOSPHERE) -> Floats:
    """Liquid water. Where it would boil at this pressure, it is taken at the pressure that keeps it liquid."""
    return _kept("Water", max(round(pressure, -6), 2e5))


def glycol(name: str, share: float) -> Floats:
    """A solution in water, with `share` by mass. Its table starts where it freezes."""
    return _kept(GLYCOLS[name], round(share, 4))


@cache
def _kept(name: str, given: float) -> Floats:
    return kept_table("CoolProp", (POINTS, len(Property)), _from_coolprop, name, given)


def _from_coolprop(name: str, given: float) -> Floats:
    """`given` is water's pressure, or a glycol's share."""
    from CoolProp import CoolProp

    state = CoolProp.AbstractState("HEOS" if name == "Water" else "INCOMP", name)

    def at(temperature: float, pressure: float) -> list[float]:
        state.update(CoolProp.PT_INPUTS, pressure, temperature)
        return [temperature, state.cpmass(), *np.log([state.rhomass(), state.viscosity(), state.conductivity()])]

    table = np.zeros((POINTS, len(Property)))
    if name == "Water":
        for row, temperature in zip(table, np.linspace(ZERO_CELSIUS + 0.02, HOTTEST_WATER, POINTS), strict=True):
            state.update(CoolProp.QT_INPUTS, 1.0, temperature)
            latent = state.hmass() - state.saturated_liquid_keyed_output(CoolProp.iHmass)
            row[:] = [*at(temperature, max(given, 1.01 * state.p())), latent]
        return table
    state.set_mass_fractions([given])
    freezing, last = state.keyed_output(CoolProp.iT_freeze) + 0.01, state.Tmax() - 0.01
    slope = np.subtract(at(last, 1e6), at(last - 1.0, 1e6))  # CoolProp's data end at 100 degC
    for row, temperature in zip(table, np.linspace(freezing, HOTTEST_GLYCOL, POINTS), strict=True):
        row[: Property.latent_heat] = at(min(temperature, last), 1e6) + slope * max(temperature - last, 0.0)
    return table


def is_oil(heat_capacity: float, density: float) -> bool:
    return heat_capacity < 3200.0 and density < 1100.0


def data_sheet_liquid(heat_capacity: float, density: float, at: float, low: float, high: float) -> Floats:
    """A liquid known at one temperature. It changes with temperature as an oil does, or else as a watery one."""
    temperature, oil = np.linspace(low, high, POINTS), is_oil(heat_capacity, density)
    table = np.zeros((POINTS, len(Property)))
    table[:, Property.temperature] = temperature
    # Cragoe's cp of petroleum is proportional to 497 + t / degC.
    table[:, Property.heat_capacity] = heat_capacity * ((temperature + 224.0) / (at + 224.0) if oil else 1.0)
    table[:, Property.log_density] = math.log(density) - (9e-4 if oil else 4e-4) * (temperature - at)
    table[:, Property.log_viscosity] = math.log(1e-3) + (2200.0 if oil else 1800.0) * (1.0 / temperature - 1.0 / at)
    table[:, Property.log_conductivity] = math.log(0.12 if oil else 0.55) + (-6e-4 if oil else 1e-3) * (
        temperature - at
    )
    return table


def gas(fluid: Fluid, pressure: float, low: float, high: float) -> Floats:
    def at(t: float) -> list[float]:
        logged = fluids.density(fluid, t, pressure), fluids.viscosity(fluid, t), fluids.conductivity(fluid, t)
        return [t, fluids.heat_capacity(fluid, t), *map(math.log, logged), 0.0]

    return np.array([at(t) for t in np.linspace(low, high, POINTS).tolist()])


def fitted(medium: Floats, low: float, high: float) -> Fluid:
    """A liquid between two temperatures, in the form that gases have. It has no molar mass."""
    temperatures = np.linspace(low, high, 25)
    cp, viscosity, conductivity = (
        np.interp(temperatures, medium[:, Property.temperature], medium[:, column])
        for column in (Property.heat_capacity, Property.log_viscosity, Property.log_conductivity)
    )
    cp1, cp0 = np.polyfit(temperatures, cp, 1).tolist()  # a straight line stays sane far outside its range
    powers, logs = np.polyfit(
        np.log(temperatures / TRANSPORT_REFERENCE), np.array([viscosity, conductivity]).T, 1
    ).tolist()
    return Fluid(math.nan, cp0, cp1, 0.0, 0.0, math.exp(logs[0]), powers[0], math.exp(logs[1]), powers[1])


@kernel
def look_up(medium: Floats, column: int, temperature: float) -> float:
    first, second = medium[0, Property.temperature], medium[1, Property.temperature]
    position = (temperature - first) / (second - first)
    position = min(position, len(medium) - 1.000001) if position > 0.0 else 0.0
    index = int(position)
    return medium[index, column] + (position - index) * (medium[index + 1, column] - medium[index, column])


@kernel
def mean_state(medium: Floats, inlet: float, outlet: float) -> State:
    """At the mean temperature, but with the heat capacity that gives the change in enthalpy (Simpson's rule)."""
    mean, cp = (inlet + outlet) / 2, Property.heat_capacity.value
    return State(
        (look_up(medium, cp, inlet) + 4.0 * look_up(medium, cp, mean) + look_up(medium, cp, outlet)) / 6.0,
        look_up(medium, Property.log_density.value, mean),
        look_up(medium, Property.log_viscosity.value, mean),
        look_up(medium, Property.log_conductivity.value, mean),
    )


@kernel
def log_forced_film(now: State, reference: State, log_flow_ratio: float, exponent: float) -> float:
    """The log of h over its value at a reference point, for Nu ~ Re^n Pr^0.36."""
    viscosity, conductivity = (
        now.log_viscosity - reference.log_viscosity,
        now.log_conductivity - reference.log_conductivity,
    )
    prandtl = viscosity - conductivity + math.log(now.heat_capacity / reference.heat_capacity)
    return conductivity + exponent * (log_flow_ratio - viscosity) + PRANDTL_EXPONENT * prandtl


@kernel
def log_condensing_film(now: State, reference: State, log_duty_ratio: float, exponent: float) -> float:
    """The same for a film of condensate: h ~ k (rho^2 / mu)^(1/3) q^-n. Nusselt's still vapour has n = 1/3."""
    draining = 2.0 * (now.log_density - reference.log_density) - now.log_viscosity + reference.log_viscosity
    return now.log_conductivity - reference.log_conductivity + draining / 3.0 - exponent * log_duty_ratio


@kernel
def log_friction(now: State, reference: State, log_flow_ratio: float, exponent: float) -> float:
    """The log of dp over its value at a reference point: dp ~ m^n mu^(2-n) / rho."""
    viscosity, density = now.log_viscosity - reference.log_viscosity, now.log_density - reference.log_density
    return exponent * log_flow_ratio + (2.0 - exponent) * viscosity - density
