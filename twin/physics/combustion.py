"""Complete combustion of a fuel gas in dry air."""

from collections.abc import Mapping
from typing import NamedTuple

from twin.kernels import kernel
from twin.physics.fluids import DRY_AIR, Fluid, enthalpy_rise, gas_mixture, heat_capacity

EXERGY_PER_HEAT = 1.04  # the chemical exergy of natural gas over its lower heating value
_FLUE_RANGE = (260.0, 2400.0)  # K


class _Reaction(NamedTuple):
    """Per mole of fuel."""

    heat: float  # J, with the water as vapour
    oxygen: float
    products: Mapping[str, float]


_REACTIONS = {
    "CH4": _Reaction(802.6e3, 2.0, {"CO2": 1, "H2O": 2}),
    "C2H6": _Reaction(1428.6e3, 3.5, {"CO2": 2, "H2O": 3}),
    "C3H8": _Reaction(2043.1e3, 5.0, {"CO2": 3, "H2O": 4}),
    "C4H10": _Reaction(2657.3e3, 6.5, {"CO2": 4, "H2O": 5}),
    "C5H12": _Reaction(3271.7e3, 8.0, {"CO2": 5, "H2O": 6}),
    "H2": _Reaction(241.8e3, 0.5, {"H2O": 1}),
    "CO": _Reaction(283.0e3, 0.5, {"CO2": 1}),
    "H2S": _Reaction(518.0e3, 1.5, {"SO2": 1, "H2O": 1}),
    "O2": _Reaction(0.0, -1.0, {}),
}


class Firing(NamedTuple):
    """A fuel with its air."""

    heating_value: float  # lower, J/kg
    flue_per_fuel: float  # kg/kg
    flue: Fluid


def firing(fuel: Mapping[str, float], excess_air: float) -> Firing:
    """`fuel` holds mole fractions. Raises ValueError if it does not burn."""
    reactions = [(_REACTIONS.get(name) or _Reaction(0.0, 0.0, {name: 1}), share) for name, share in fuel.items()]
    heat = sum(reaction.heat * share for reaction, share in reactions)
    oxygen = sum(reaction.oxygen * share for reaction, share in reactions)
    if heat <= 0.0 or oxygen <= 0.0:
        raise ValueError("it does not burn")
    air = oxygen * (1.0 + excess_air) / DRY_AIR["O2"]
    products = {name: air * share for name, share in DRY_AIR.items()} | {"O2": oxygen * excess_air}
    for reaction, share in reactions:
        for name, moles in reaction.products.items():
            products[name] = products.get(name, 0.0) + moles * share
    molar_mass = gas_mixture(fuel).molar_mass
    flue_per_fuel = 1.0 + air * gas_mixture(DRY_AIR).molar_mass / molar_mass
    return Firing(heat / molar_mass, flue_per_fuel, gas_mixture(products, *_FLUE_RANGE))


@kernel
def flame_temperature(fire: Firing, ambient: float) -> float:
    """Adiabatic and without dissociation, for fuel and air that enter at `ambient`."""
    heat = fire.heating_value / fire.flue_per_fuel
    flame = ambient + heat / heat_capacity(fire.flue, 1100.0)
    for _ in range(2):
        flame -= (enthalpy_rise(fire.flue, ambient, flame) - heat) / heat_capacity(fire.flue, flame)
    return flame


@kernel
def stack_loss(fire: Firing, stack: float, ambient: float) -> float:
    """The sensible heat of the flue gas, as a share of the lower heating value."""
    return fire.flue_per_fuel * enthalpy_rise(fire.flue, ambient, stack) / fire.heating_value
