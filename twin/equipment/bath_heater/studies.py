"""What `twin rate` and `twin size` say of a heater."""

import math
from typing import NamedTuple

import numpy as np

from twin.equipment.bath_heater.performance import Result, evaluate, log_mean, needed_gas_out
from twin.equipment.bath_heater.settings import HeaterSettings
from twin.equipment.bath_heater.steady import Heater, Row
from twin.equipment.protocol import Figure, Model, Study
from twin.equipment.search import lowest_meeting
from twin.equipment.settings import SettingError
from twin.kernels import Floats
from twin.physics.combustion import flame_temperature
from twin.physics.fluids import ZERO_CELSIUS, conductivity, heat_capacity, mean_heat_capacity, viscosity
from twin.physics.hydrates import AIR_MOLAR_MASS, GRAVITY_RANGE
from twin.physics.real_gas import compressibility, prandtl_number

SIZING_FLAME = 2226.0  # K, the flame that the sizing rule was fitted with
FITTED_NTU = (0.5, 5.5)
COIL_DP_EXPONENT = 1.8  # turbulent flow in a smooth pipe


class Optimum(NamedTuple):
    criterion: float  # the thermodynamic sizing criterion, TSC
    coil_ntu: float
    fire_tube_ntu: float
    slenderness_ratio: float  # (L/D) of the coil over (L/D) of the fire tube


def least_entropy(gas_in: float, gas_out: float, ambient: float, coil_prandtl: float, flue_prandtl: float) -> Optimum:
    """The sizing rule of Kazemi Mazandarani, Farzaneh-Gord and Shahmardan (2019). Temperatures are in K.

    Its NTUs belong to its own outlet law, exp(-NTU/2); rating uses exp(-NTU).
    """
    heating = (1.0 - ambient / log_mean(gas_in, gas_out)) / (1.0 - ambient / gas_out)
    firing = (1.0 - ambient / log_mean(SIZING_FLAME, ambient)) / (1.0 - ambient / SIZING_FLAME)
    criterion = heating / firing
    exponent = 5.051 * math.log(criterion)
    coil_ntu = 9.737 / 5.051 * (exponent / math.expm1(exponent) if exponent else 1.0)
    slenderness = coil_prandtl**0.372 / flue_prandtl**0.814 * math.exp(-exponent)
    return Optimum(criterion, coil_ntu, coil_ntu * math.exp(exponent), slenderness)


def size(settings: HeaterSettings, unit: Heater, design: Floats) -> Study:
    gas_in, gas_out, ambient = unit.gas_in, float(design[Row.gas_out]), unit.ambient_temp
    if log_mean(gas_in, gas_out) <= ambient:
        raise SettingError(
            "design.ambient_temp",
            "the gas is on average no warmer than the air, so heating it adds no exergy and the sizing rule has no "
            "optimum; size for a cold day",
        )
    flue, flame = unit.fire.flue, flame_temperature(unit.fire, ambient)
    mean_flue = log_mean(flame, unit.stack_temp)
    flue_prandtl = heat_capacity(flue, mean_flue) * viscosity(flue, mean_flue) / conductivity(flue, mean_flue)
    try:
        coil_prandtl = prandtl_number(settings.gas, (gas_in + gas_out) / 2, design[Row.gas_pressure])
    except ValueError as error:
        raise SettingError("gas", f"CoolProp has no transport properties for this gas: {error}") from error
    best = least_entropy(gas_in, gas_out, ambient, coil_prandtl, flue_prandtl)
    gas_rate = design[Row.duty] / (gas_out - gas_in)
    flue_rate = unit.firing * unit.fire.flue_per_fuel * mean_heat_capacity(flue, unit.stack_temp, flame)
    figures = [
        Figure("gas_in", gas_in - ZERO_CELSIUS, "degC"),
        Figure("gas_out", gas_out - ZERO_CELSIUS, "degC"),
        Figure("duty", design[Row.duty] / 1e3, "kW"),
        Figure("sizing_criterion", best.criterion, ""),
        Figure("coil.best_ntu", best.coil_ntu, ""),
        Figure("fire_tube.best_ntu", best.fire_tube_ntu, ""),
        Figure("length_to_diameter_ratio", best.slenderness_ratio, ""),
        Figure("coil.prandtl", coil_prandtl, ""),
        Figure("fire_tube.prandtl", flue_prandtl, ""),
        Figure("coil.design_ntu", unit.coil_conductance / gas_rate, ""),
        Figure("coil.design_ha", unit.coil_conductance, "W/K"),
        Figure("fire_tube.design_ntu", unit.fire_tube_conductance / flue_rate, ""),
        Figure("fire_tube.design_ha", unit.fire_tube_conductance, "W/K"),
    ]
    warnings = [
        f"The {name}'s best NTU, {ntu:.2f}, is outside {FITTED_NTU[0]} to {FITTED_NTU[1]}, where the rule was fitted."
        for name, ntu in (("coil", best.coil_ntu), ("fire tube", best.fire_tube_ntu))
        if not FITTED_NTU[0] <= ntu <= FITTED_NTU[1]
    ]
    return Study(figures, [*warnings, *hydrate_warnings(settings, unit)])


def rate(
    settings: HeaterSettings, model: Model, unit: Heater, design: Floats, parameters: Floats, row: Floats
) -> Study:
    results = np.empty((len(Result), 1))
    evaluate(unit, parameters[None], row[None], row[[Row.gas_out]], results)
    result, limits = results[:, 0], settings.advice
    needed, _ = needed_gas_out(unit, row, limits.hydrate_margin, limits.min_regulated_temp or 0.0)

    def with_bath(bath: Floats) -> Floats:
        return model.steady(parameters[None], np.where(np.arange(len(row)) == Row.bath_temp, bath, row)[None])

    # A study's inputs are exact, so nothing is kept in hand.
    best, left = lowest_meeting(
        lambda bath: with_bath(bath)[:, Row.gas_out] - needed, *np.array(limits.bath_range)[:, None]
    )
    figures = [
        Figure("fuel_heat", result[Result.fuel_heat] / 1e3, "kW"),
        *(
            Figure(share.name, 100.0 * result[share], "%")
            for share in (Result.thermal_efficiency, Result.exergy_efficiency, Result.stack_loss)
        ),
        Figure("coil.effectiveness", result[Result.coil_effectiveness], ""),
        Figure("flame_temp", flame_temperature(unit.fire, row[Row.ambient_temp]) - ZERO_CELSIUS, "degC"),
        Figure("regulated_temp", result[Result.regulated_temp] - ZERO_CELSIUS, "degC"),
        Figure("hydrate_temp", result[Result.hydrate_temp] - ZERO_CELSIUS, "degC"),
        Figure("hydrate_margin", result[Result.hydrate_margin], "K"),
        Figure("gas_out_needed", needed - ZERO_CELSIUS, "degC"),
        Figure("bath_temp_advice", best[0] - ZERO_CELSIUS, "degC"),
        Figure("fuel_saving", 3600.0 * (row - with_bath(best))[0, Row.fuel_flow], "kg/h"),
    ]
    if settings.design.coil_dp:
        scale = (row[Row.gas_flow] / unit.gas_flow) ** COIL_DP_EXPONENT * _volume(unit, row) / _volume(unit, design)
        figures.append(Figure("coil_dp", settings.design.coil_dp * scale, "Pa"))
    warnings = hydrate_warnings(settings, unit)
    if left[0] < 0.0:
        warnings.append("No bath temperature within advice.bath_range keeps the margin after the regulator.")
    if unit.on_off and row[Row.fuel_heat] > 1.001 * unit.firing * unit.fire.heating_value:
        warnings.append("This takes more fuel than full_fire, so the burner cannot hold the bath's temperature.")
    return Study(figures, warnings)


def _volume(unit: Heater, row: Floats) -> float:
    """Proportional to the gas's mean specific volume in the coil."""
    temperature, pressure = (row[Row.gas_in] + row[Row.gas_out]) / 2, row[Row.gas_pressure]
    return compressibility(unit.gas, temperature, pressure) * temperature / pressure


def hydrate_warnings(settings: HeaterSettings, unit: Heater) -> list[str]:
    gravity, (lightest, heaviest) = unit.molar_mass / AIR_MOLAR_MASS, GRAVITY_RANGE
    warnings = []
    if not lightest <= gravity <= heaviest:
        warnings.append(
            f"The gas gravity, {gravity:.2f}, is outside {lightest} to {heaviest}, where the hydrate correlation holds."
        )
    if settings.gas.get("H2S", 0.0) > 0.001:
        warnings.append("H2S makes hydrates form at higher temperatures than the correlation gives: widen the margin.")
    return warnings
