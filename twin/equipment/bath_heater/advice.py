"""The lowest bath temperature that keeps the gas clear of hydrates after the regulator."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from twin.binding import Bound
from twin.equipment.bath_heater.performance import needed_gas_out
from twin.equipment.bath_heater.settings import HeaterSettings
from twin.equipment.bath_heater.steady import Heater, Row
from twin.equipment.protocol import Column, Lever, Limit
from twin.equipment.search import Recommendation, Trial
from twin.kernels import Floats, kernel
from twin.physics.fluids import ZERO_CELSIUS


def lever(settings: HeaterSettings, unit: Heater) -> Lever:
    advice, tags = settings.advice, settings.tags

    def limit(words: str, column: str, least: float, margin: float, floor: float) -> Limit:
        needed_outlets = Bound(_needed_outlets, unit, margin, floor)

        def room(solved: Floats, _: Floats) -> Floats:
            needed = np.empty(len(solved))
            needed_outlets(solved, needed)
            return solved[:, Row.gas_out] - needed

        words = f"the gas after the regulator stays {words}, at the present flow"
        return Limit(words, column, room, {"gas_out": 1.0}, least=least)

    margin = advice.hydrate_margin
    limits = [limit(f"{margin:g} K above hydrates", "hydrate_margin", margin, margin, 0.0)]
    if floor := advice.min_regulated_temp:
        limits.append(limit(f"at {floor - ZERO_CELSIUS:.3g} degC or more", "regulated_temp", floor, -math.inf, floor))
    # A coil that has been learned is still known while gas_out is away; one that never was, is not.
    needs = ["bath_temp", "gas_flow", "gas_in", *["gas_out"] * ("gas_out" not in tags)]
    return Lever(
        Column("bath_temp_advice", "degC", "The lowest bath temperature that keeps the hydrate margin at this flow"),
        "bath_temp",
        "the bath temperature",
        partial(_coldest_bath, advice.bath_range),
        (f"the coldest bath allowed, {advice.bath_range[0] - ZERO_CELSIUS:.3g} degC",),
        limits,
        step=0.5,
        needs=(*needs, *(name for name in ("gas_pressure", "outlet_pressure") if name in tags)),
        extras=(
            Column("fuel_saving", "kg/h", "Fuel that following bath_temp_advice saves"),
            Column("bath_temp_full_load", "degC", "The bath temperature that the design flow would need now"),
        ),
        gain_is_fuel=True,
    )


def _coldest_bath(bath_range: tuple[float, float], trial: Trial) -> Recommendation:
    (coldest, hottest), model, busy = bath_range, trial.model, trial.rows.copy()
    best = trial.recommend(coldest, hottest)
    saved = trial.now - best.rows
    busy[:, Row.gas_flow] = np.maximum(busy[:, Row.gas_flow], model.design_row.T[Row.gas_flow])
    at_full_load = Trial(model, trial.lever, replace(trial.track, rows=busy), trial.results)
    full_load, _ = at_full_load.search(coldest, hottest + model.span)
    extras = {"fuel_saving": saved[:, Row.fuel_flow], "bath_temp_full_load": full_load}
    return best._replace(gain=saved[:, Row.fuel_heat], extras=extras)


@kernel
def _needed_outlets(unit: Heater, margin: float, floor: float, rows: Floats, needed: Floats) -> None:
    for i in range(len(rows)):
        needed[i] = needed_gas_out(unit, rows[i], margin, floor)[0]
