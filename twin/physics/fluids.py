"""Ideal-gas mixtures: Cantera's properties, fitted once to forms that a kernel can evaluate."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twin.kernels import Floats, kernel
from twin.physics.kept_tables import kept_table

GAS_CONSTANT = 8.314462618  # J/(mol K)
ATMOSPHERE = 101_325.0  # Pa
ZERO_CELSIUS = 273.15  # K
TRANSPORT_REFERENCE = 500.0  # K
PRANDTL_EXPONENT = 0.36

DRY_AIR = {"N2": 0.7808, "O2": 0.2095, "Ar": 0.0093, "CO2": 0.0004}

# Each species' name in Cantera's NASA data, and the GRI-Mech species that lends it transport properties.
SPECIES = {
    "N2": ("N2", "N2"),
    "O2": ("O2", "O2"),
    "Ar": ("Ar", "AR"),
    "CO2": ("CO2", "CO2"),
    "H2O": ("H2O", "H2O"),
    "CO": ("CO", "CO"),
    "H2": ("H2", "H2"),
    "CH4": ("CH4", "CH4"),
    "C2H6": ("C2H6", "C2H6"),
    "C3H8": ("C3H8", "C3H8"),
    "C4H10": ("C4H10,n-butane", "C3H8"),
    "C5H12": ("C5H12,n-pentane", "C3H8"),
    "SO2": ("SO2", "CO2"),
    "H2S": ("H2S", "CO2"),
    "He": ("He", "H2"),
}


class Fluid(NamedTuple):
    """cp is a cubic in T; viscosity and conductivity are power laws about TRANSPORT_REFERENCE.

    A liquid in this form has NaN for its molar mass.
    """

    molar_mass: float
    cp0: float
    cp1: float
    cp2: float
    cp3: float
    reference_viscosity: float
    viscosity_exponent: float
    reference_conductivity: float
    conductivity_exponent: float


def gas_mixture(mole_fractions: Mapping[str, float], low: float = 240.0, high: float = 1000.0) -> Fluid:
    """Fit a mixture of SPECIES between two temperatures in K."""
    return _fit(tuple(sorted(mole_fractions.items())), low, high)


@cache
def _fit(mole_fractions: tuple[tuple[str, float], ...], low: float, high: float) -> Fluid:
    return Fluid(*kept_table("cantera", (len(Fluid._fields),), _from_cantera, mole_fractions, low, high).tolist())


def _from_cantera(mole_fractions: tuple[tuple[str, float], ...], low: float, high: float) -> Floats:
    thermo, transport = _databases()
    total = sum(fraction for _, fraction in mole_fractions)
    members = [(thermo[SPECIES[name][0]], fraction / total) for name, fraction in mole_fractions]
    molar_mass = sum(species.molecular_weight * fraction for species, fraction in members)
    temperatures = np.linspace(low, high, 25)
    cp = [sum(species.thermo.cp(t) * fraction for species, fraction in members) / molar_mass for t in temperatures]

    lumped: dict[str, float] = {}
    for name, fraction in mole_fractions:
        lumped[SPECIES[name][1]] = lumped.get(SPECIES[name][1], 0.0) + fraction
    samples = []
    for temperature in temperatures[::4]:
        transport.TPX = temperature, ATMOSPHERE, lumped
        samples.append((transport.viscosity, transport.thermal_conductivity))
    log_temperature = np.log(temperatures[::4] / TRANSPORT_REFERENCE)
    exponents, intercepts = np.polyfit(log_temperature, np.log(samples), 1)
    cp3, cp2, cp1, cp0 = np.polyfit(temperatures, cp, 3)
    viscosity, conductivity = ((math.exp(intercepts[k]), exponents[k]) for k in range(2))
    return np.array(Fluid(molar_mass / 1000.0, cp0, cp1, cp2, cp3, *viscosity, *conductivity))


@cache
def _databases() -> tuple[dict[str, Any], Any]:
    import cantera

    thermo = {species.name: species for species in cantera.Species.list_from_file("nasa_gas.yaml")}
    lenders = {lender for _, lender in SPECIES.values()}
    species = [species for species in cantera.Species.list_from_file("gri30.yaml") if species.name in lenders]
    return thermo, cantera.Solution(thermo="ideal-gas", species=species, transport_model="mixture-averaged")


@kernel
def heat_capacity(fluid: Fluid, temperature: float) -> float:
    """cp in J/(kg K)."""
    return fluid.cp0 + temperature * (fluid.cp1 + temperature * (fluid.cp2 + temperature * fluid.cp3))


@kernel
def mean_heat_capacity(fluid: Fluid, first: float, second: float) -> float:
    """The enthalpy difference between two temperatures over their difference; exact, also when they are equal."""
    total = first + second
    squares = first * first + second * second
    return (
        fluid.cp0 + fluid.cp1 * total / 2 + fluid.cp2 * (squares + first * second) / 3 + fluid.cp3 * total * squares / 4
    )


@kernel
def enthalpy_rise(fluid: Fluid, start: float, end: float) -> float:
    """J/kg."""
    return mean_heat_capacity(fluid, start, end) * (end - start)


@kernel
def temperature_after(fluid: Fluid, start: float, added_enthalpy: float) -> float:
    """The inverse of enthalpy_rise, by Newton's method."""
    end = start + added_enthalpy / heat_capacity(fluid, start)
    for _ in range(2):
        end -= (enthalpy_rise(fluid, start, end) - added_enthalpy) / heat_capacity(fluid, end)
    return end


@kernel
def blend(first: Fluid, second: Fluid, second_mass_share: float) -> Fluid:
    """A mixture with the exact cp and molar mass. It keeps the transport properties of the first fluid."""
    share, rest = second_mass_share, 1.0 - second_mass_share
    return Fluid(
        1.0 / (rest / first.molar_mass + share / second.molar_mass),
        rest * first.cp0 + share * second.cp0,
        rest * first.cp1 + share * second.cp1,
        rest * first.cp2 + share * second.cp2,
        rest * first.cp3 + share * second.cp3,
        first.reference_viscosity,
        first.viscosity_exponent,
        first.reference_conductivity,
        first.conductivity_exponent,
    )


@kernel
def density(fluid: Fluid, temperature: float, pressure: float) -> float:
    """kg/m3."""
    return pressure * fluid.molar_mass / (GAS_CONSTANT * temperature)


@kernel
def viscosity(fluid: Fluid, temperature: float) -> float:
    """Pa s."""
    return fluid.reference_viscosity * (temperature / TRANSPORT_REFERENCE) ** fluid.viscosity_exponent


@kernel
def conductivity(fluid: Fluid, temperature: float) -> float:
    """W/(m K)."""
    return fluid.reference_conductivity * (temperature / TRANSPORT_REFERENCE) ** fluid.conductivity_exponent


@kernel
def film_scale(fluid: Fluid, log_flow_ratio: float, log_temperature_ratio: float, flow_exponent: float) -> float:
    """h over its value at a reference point, for Nu ~ Re^n Pr^0.36. A gas's Pr is constant: h ~ k (m / mu)^n."""
    temperature_exponent = fluid.conductivity_exponent - flow_exponent * fluid.viscosity_exponent
    if math.isnan(fluid.molar_mass):
        temperature_exponent += PRANDTL_EXPONENT * (fluid.viscosity_exponent - fluid.conductivity_exponent)
    return math.exp(flow_exponent * log_flow_ratio + temperature_exponent * log_temperature_ratio)


@kernel
def pressure_drop_scale(
    fluid: Fluid, log_flow_ratio: float, log_temperature_ratio: float, flow_exponent: float
) -> float:
    """dp over its value at a reference point, for f ~ Re^(n-2): dp ~ m^n mu^(2-n) / rho."""
    expansion = 0.0 if math.isnan(fluid.molar_mass) else 1.0
    temperature_exponent = expansion + (2.0 - flow_exponent) * fluid.viscosity_exponent
    return math.exp(flow_exponent * log_flow_ratio + temperature_exponent * log_temperature_ratio)
