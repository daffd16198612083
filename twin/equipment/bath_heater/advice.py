"""The lowest bath temperature that keeps the gas clear of hydrates after the regulator."""

from enum import IntEnum

import numpy as np

from twin.equipment.bath_heater.performance import needed_gas_out
from twin.equipment.bath_heater.settings import Advice, HeaterSettings
from twin.equipment.bath_heater.steady import Heater, Row, Unknown, coil, hold_bath
from twin.equipment.protocol import Column, Lever, Recommendation
from twin.kernels import Codes, Flags, Floats, array_kernel, kernel
from twin.physics.fluids import ZERO_CELSIUS

STEP = 0.5  # K


class Limit(IntEnum):
    hydrates = 0
    floor = 1
    coldest_bath = 2
    hottest_bath = 3


def lever(settings: HeaterSettings) -> Lever:
    advice, tags = settings.advice, settings.tags
    low, high, floor = (value - ZERO_CELSIUS for value in (*advice.bath_range, advice.min_regulated_temp or 0.0))
    # A coil that has been learned is still known while gas_out is away; one that never was, is not.
    needs = ["bath_temp", "gas_flow", "gas_in", *["gas_out"] * ("gas_out" not in tags)]
    return Lever(
        Column("bath_temp_advice", "degC", "The lowest bath temperature that keeps the hydrate margin at this flow"),
        "bath_temp",
        "the bath temperature",
        limits=(
            f"the gas after the regulator stays {advice.hydrate_margin:g} K above hydrates, at the present flow",
            f"the gas after the regulator stays at {floor:.3g} degC or more, at the present flow",
            f"the coldest bath allowed, {low:.3g} degC",
            f"the hottest bath allowed, {high:.3g} degC",
        ),
        step=STEP,
        needs=(*needs, *(name for name in ("gas_pressure", "outlet_pressure") if name in tags)),
        extras=(
            Column("fuel_saving", "kg/h", "Fuel that following bath_temp_advice saves"),
            Column("bath_temp_full_load", "degC", "The bath temperature that the design flow would need now"),
        ),
        gain_is_fuel=True,
    )


def recommend(unit: Heater, advice: Advice, parameters: Floats, rows: Floats) -> Recommendation:
    count = len(rows)
    value, saving, full_load = np.empty((3, count))
    binding, feasible = np.empty(count, np.int8), np.empty(count, np.bool_)
    limits = (advice.hydrate_margin, advice.min_regulated_temp or 0.0, *advice.bath_range)
    parameters, rows = np.ascontiguousarray(parameters), np.ascontiguousarray(rows)
    _recommend(unit, limits, parameters, rows, value, saving, full_load, binding, feasible)
    extras = {"fuel_saving": saving / unit.meter_scale, "bath_temp_full_load": full_load}
    return Recommendation(value, saving * unit.fire.heating_value, binding, feasible, extras)


@array_kernel
def _recommend(
    unit: Heater,
    limits: tuple[float, float, float, float],
    parameters: Floats,
    rows: Floats,
    value: Floats,
    saving: Floats,
    full_load: Floats,
    binding: Codes,
    feasible: Flags,
) -> None:
    margin, floor, coldest, hottest = limits
    for i in range(len(rows)):
        unknown, row = parameters[i], rows[i].copy()
        gas_out, floor_binds = needed_gas_out(unit, row, margin, floor)
        bath = _bath_for(unit, unknown, row, gas_out)
        value[i], feasible[i] = min(max(bath, coldest), hottest), bath <= hottest
        binding[i] = Limit.floor.value if floor_binds else Limit.hydrates.value
        if bath != value[i]:
            binding[i] = Limit.coldest_bath.value if feasible[i] else Limit.hottest_bath.value
        saving[i] = _fuel(unit, unknown, row, row[Row.bath_temp]) - _fuel(unit, unknown, row, value[i])
        row[Row.gas_flow] = max(row[Row.gas_flow], unit.gas_flow)
        full_load[i] = max(_bath_for(unit, unknown, row, gas_out), coldest)


@kernel
def _bath_for(unit: Heater, unknown: Floats, row: Floats, gas_out: float) -> float:
    """The coil's effectiveness changes little with the bath's temperature, so substitution converges quickly."""
    bath, rise = unit.bath_temp, gas_out - row[Row.gas_in]
    if rise <= 0.0:
        return 0.0
    for _ in range(8):
        bath = row[Row.gas_in] + rise / coil(unit, unknown, row, bath, unknown[Unknown.coil_cleanliness]).effectiveness
    return bath


@kernel
def _fuel(unit: Heater, unknown: Floats, row: Floats, bath: float) -> float:
    duty = coil(unit, unknown, row, bath, unknown[Unknown.coil_cleanliness]).duty
    return hold_bath(unit, unknown, row, bath, duty, unknown[Unknown.fire_tube_cleanliness])[0]
