"""Pipeline gas: CoolProp's multi-fluid equation of state, tabulated once per composition for the kernels."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from twin.kernels import Floats, kernel
from twin.physics.kept_tables import kept_table

COLDEST, TEMPERATURE_STEP, TEMPERATURES = 220.0, 5.0, 41  # K
LOWEST_PRESSURE, PRESSURE_STEP, PRESSURES = 0.5e5, 5e5, 41  # Pa
HIGHEST_PRESSURE = LOWEST_PRESSURE + PRESSURE_STEP * (PRESSURES - 1)

_COOLPROP_NAMES = {
    "N2": "Nitrogen",
    "O2": "Oxygen",
    "Ar": "Argon",
    "CO2": "CarbonDioxide",
    "H2O": "Water",
    "CO": "CarbonMonoxide",
    "H2": "Hydrogen",
    "CH4": "Methane",
    "C2H6": "Ethane",
    "C3H8": "Propane",
    "C4H10": "n-Butane",
    "C5H12": "n-Pentane",
    "SO2": "SulfurDioxide",
    "H2S": "HydrogenSulfide",
    "He": "Helium",
}

Mixture = tuple[tuple[str, float], ...]


class RealGas(NamedTuple):
    """Tables over pressure and temperature, for one phase. They are read linearly, also beyond their edges."""

    enthalpy: Floats  # J/kg
    compressibility: Floats


def real_gas(mole_fractions: Mapping[str, float]) -> RealGas:
    """Assets with the same gas share the tables. Raises ValueError if CoolProp cannot describe it as a gas."""
    return _tables(_mixture(mole_fractions))


def prandtl_number(mole_fractions: Mapping[str, float], temperature: float, pressure: float) -> float:
    from CoolProp import CoolProp

    state = _state(_mixture(mole_fractions))
    state.update(CoolProp.PT_INPUTS, pressure, temperature)
    return state.Prandtl()


def _mixture(mole_fractions: Mapping[str, float]) -> Mixture:
    return tuple(sorted((name, float(share)) for name, share in mole_fractions.items() if share > 0.0))


@cache
def _tables(mixture: Mixture) -> RealGas:
    return RealGas(*kept_table("CoolProp", (len(RealGas._fields), PRESSURES, TEMPERATURES), _tabulate, mixture))


def _state(mixture: Mixture) -> Any:
    from CoolProp import CoolProp

    state = CoolProp.AbstractState("HEOS", "&".join(_COOLPROP_NAMES[name] for name, _ in mixture))
    state.set_mole_fractions([share for _, share in mixture])
    state.specify_phase(CoolProp.iphase_gas)
    return state


def _tabulate(mixture: Mixture) -> Floats:
    from CoolProp import CoolProp

    state = _state(mixture)
    tables = np.empty((len(RealGas._fields), PRESSURES, TEMPERATURES))
    for isobar in range(PRESSURES):
        enthalpies, compressibilities = tables[:, isobar]
        pressure, is_gas = LOWEST_PRESSURE + isobar * PRESSURE_STEP, True
        # From hot to cold. Where a rich gas has no gas root any more, the last slope goes on.
        for i in reversed(range(TEMPERATURES)):
            known = TEMPERATURES - 1 - i
            if is_gas:
                try:
                    state.update(CoolProp.PT_INPUTS, pressure, COLDEST + i * TEMPERATURE_STEP)
                    enthalpies[i], compressibilities[i] = state.hmass(), state.compressibility_factor()
                except ValueError:
                    if known < 2:
                        raise
                    is_gas = False
            if is_gas and known >= 2:
                is_gas = 0.5 < (enthalpies[i + 1] - enthalpies[i]) / (enthalpies[i + 2] - enthalpies[i + 1]) < 2.0
            if not is_gas:
                enthalpies[i] = 2.0 * enthalpies[i + 1] - enthalpies[i + 2]
                compressibilities[i] = compressibilities[i + 1]
    return tables


@kernel
def _cell(place: float, nodes: int) -> tuple[int, float]:
    """The node before a place on a grid, and how far past that node it is."""
    node = int(min(place, nodes - 2.0)) if place > 0.0 else 0
    return node, place - node


@kernel
def _on_isobar(table: Floats, isobar: int, share: float, node: int) -> float:
    return table[isobar, node] + share * (table[isobar + 1, node] - table[isobar, node])


@kernel
def _read(table: Floats, temperature: float, pressure: float) -> float:
    isobar, share = _cell((pressure - LOWEST_PRESSURE) / PRESSURE_STEP, PRESSURES)
    node, past = _cell((temperature - COLDEST) / TEMPERATURE_STEP, TEMPERATURES)
    below = _on_isobar(table, isobar, share, node)
    return below + past * (_on_isobar(table, isobar, share, node + 1) - below)


@kernel
def enthalpy(gas: RealGas, temperature: float, pressure: float) -> float:
    """J/kg, from an arbitrary zero."""
    return _read(gas.enthalpy, temperature, pressure)


@kernel
def compressibility(gas: RealGas, temperature: float, pressure: float) -> float:
    return _read(gas.compressibility, temperature, pressure)


@kernel
def mean_real_heat_capacity(gas: RealGas, first: float, second: float, pressure: float) -> float:
    """The enthalpy difference between two temperatures over their difference, J/(kg K)."""
    if abs(second - first) < 1e-3:
        second = first + 1e-3
    return (enthalpy(gas, second, pressure) - enthalpy(gas, first, pressure)) / (second - first)


@kernel
def throttled(gas: RealGas, temperature: float, pressure: float, new_pressure: float) -> float:
    """The temperature at `new_pressure` with the same enthalpy: after a regulator, or, backward, before one."""
    target = enthalpy(gas, temperature, pressure)
    isobar, share = _cell((new_pressure - LOWEST_PRESSURE) / PRESSURE_STEP, PRESSURES)
    node, _ = _cell((temperature - COLDEST) / TEMPERATURE_STEP, TEMPERATURES)
    while node > 0 and _on_isobar(gas.enthalpy, isobar, share, node) > target:
        node -= 1
    while node < TEMPERATURES - 2 and _on_isobar(gas.enthalpy, isobar, share, node + 1) < target:
        node += 1
    below, above = _on_isobar(gas.enthalpy, isobar, share, node), _on_isobar(gas.enthalpy, isobar, share, node + 1)
    return COLDEST + TEMPERATURE_STEP * (node + (target - below) / (above - below))
