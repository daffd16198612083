"""The preheater on a fine grid, with layered baskets, a deposit that favours the cold end and leaks at both ends."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.equipment.air_preheater.kernel import Preheater, Row
from twin.equipment.fine_plant import FinePlant, load_following, wander
from twin.kernels import Floats, array_kernel
from twin.physics.fluids import blend, enthalpy_rise, heat_capacity, temperature_after, viscosity
from twin.physics.rotor_grid import RotorGrid, rotor_grid, turn
from twin.units import HOUR

LAYERS, WEDGES = 24, 32
_SETTLING_STEPS = 60


class Build(NamedTuple):
    """What the data sheet does not tell."""

    film: float  # W/K on either side, if every layer were average and at 500 K
    primary_film: float  # per wedge, over that of the secondary sector
    baskets: Floats  # each layer's conductance over the average
    deposits: Floats  # and its share of the deposit, likewise
    ha_exponent: float
    dp_exponent: float
    leakage_exponent: float
    gas_friction: float
    air_friction: float


class Conditions(NamedTuple):
    rows: Floats
    deposit: Floats  # mean resistance over that of the clean surface
    dp_ratio: Floats
    cold_leak: Floats  # kg/s through the seals at design load
    hot_leak: Floats


class FinePreheater(FinePlant):
    def __init__(self, unit: Preheater, design: Floats, seed: int | None = 0) -> None:
        """With no seed, the baskets are uniform and the exponents are 0.6, 1.7 and 0.6."""
        from scipy.optimize import fsolve

        self._unit, self._design, self._seed = unit, design, seed or 0
        self.health = {"cleanliness": 1.0, "dp_ratio": 1.0, "cold_end_leak": 0.0, "hot_end_leak": 0.0}
        random, depth = np.random.default_rng(seed), (np.arange(LAYERS) + 0.5) / LAYERS
        baskets = np.where(depth > 0.7, 1.0 if seed is None else random.uniform(0.6, 0.9), 1.0)
        deposits = 1.0 + (0.0 if seed is None else random.uniform(1.0, 4.0)) * depth**2
        ha, dp, leakage = (0.6, 1.7, 0.6) if seed is None else random.uniform([0.4, 1.4, 0.4], [0.8, 1.9, 0.9]).tolist()
        self._build = Build(
            2.0 * unit.conductance, 1.0, baskets / baskets.mean(), deposits / deposits.mean(), ha, dp, leakage, 1.0, 1.0
        )
        primary = max(round(WEDGES / 2 * unit.primary_share), 1) if unit.primary_flow else 0
        sectors = [WEDGES // 2, WEDGES // 2 - primary] + [primary] * bool(primary)
        matrix = unit.matrix
        self.grid = rotor_grid(
            sectors, LAYERS, matrix.heat_capacity, matrix.axial_conductance, unit.gas_in, unit.air_in
        )

        outlets = [Row.air_out, Row.primary_out] if primary else [Row.air_out]

        def misfit(logs: Floats) -> Floats:
            films = np.exp(logs).tolist()
            self._build = self._build._replace(
                film=2.0 * unit.conductance * films[0], primary_film=films[-1] ** bool(primary)
            )
            return (self._settle() - design)[outlets]

        misfit(fsolve(misfit, np.full(len(outlets), 0.05), epsfcn=1e-4, xtol=1e-4, full_output=True)[0])
        settled = self._settle()
        self._build = self._build._replace(
            gas_friction=unit.gas_dp / settled[Row.gas_dp], air_friction=unit.air_dp / settled[Row.air_dp]
        )
        self._deposits = np.concatenate([[0.0], np.geomspace(1e-3, 20.0, 200)])
        self._cleanliness = (self._build.baskets / (1.0 + self._deposits[:, None] * self._build.deposits)).mean(axis=1)

    def _settle(self) -> Floats:
        rows, zero = np.tile(self._design, (_SETTLING_STEPS, 1)), np.zeros(_SETTLING_STEPS)
        unit = self._unit
        storage_time = unit.matrix.heat_capacity / (unit.air_flow * heat_capacity(unit.air, unit.air_in))
        dt = np.full(_SETTLING_STEPS, math.ceil(0.15 * storage_time * unit.speed) / unit.speed)
        _run(unit, self._build, self.grid, Conditions(rows, zero, zero + 1.0, *self._leaks(zero, zero)), dt)
        return rows[-1]

    def _leaks(self, cold: Floats, hot: Floats) -> tuple[Floats, Floats]:
        unit = self._unit
        seals = unit.leakage * unit.gas_flow - unit.carry_over
        return seals * (
            1.0 - unit.hot_end_share
        ) + cold * unit.gas_flow, seals * unit.hot_end_share + hot * unit.gas_flow

    def operation(self, times: Floats) -> dict[str, Floats]:
        design, seed = self._design, 10 * self._seed
        load, span = load_following(times, seed), self._unit.gas_in - self._unit.air_in
        weather = 0.015 * span * (wander(times, seed + 1, 24 * HOUR) + 0.7 * wander(times, seed + 2, 200 * HOUR))
        return {
            "gas_in": design[Row.gas_in] + span * (0.25 * (load - 1.0) + 0.01 * wander(times, seed + 3, 8 * HOUR)),
            "air_in": design[Row.air_in] + weather,
            "primary_in": design[Row.primary_in] + weather,
            "gas_flow": design[Row.gas_flow] * load * (1.0 + 0.012 * wander(times, seed + 4, 20 * HOUR)),
            "air_flow": design[Row.air_flow] * load,
            "primary_flow": design[Row.primary_flow] * load**0.7,
            "o2_in": design[Row.o2_in] + 0.02 * (1.0 - load) + 0.001 * wander(times, seed + 5, 2 * HOUR),
            **{
                slot.name: np.full(len(times), design[slot])
                for slot in (Row.speed, Row.bypass, Row.running, Row.sootblowing)
            },
        }

    def run(self, dt: Floats, conditions: Mapping[str, Floats]) -> dict[str, Floats]:
        rows = np.zeros((len(dt), len(Row)))
        for name in conditions.keys() & Row.__members__.keys():
            rows[:, Row[name]] = conditions[name]
        deposit = np.interp(-conditions["cleanliness"], -self._cleanliness, self._deposits)
        leaks = self._leaks(conditions["cold_end_leak"], conditions["hot_end_leak"])
        _run(self._unit, self._build, self.grid, Conditions(rows, deposit, conditions["dp_ratio"].copy(), *leaks), dt)
        outputs = (Row.gas_out, Row.air_out, Row.primary_out, Row.o2_out, Row.gas_dp, Row.air_dp)
        truths = (Row.leakage, Row.no_leakage_gas_out, Row.duty, Row.cold_end_metal)
        return {slot.name: rows[:, slot] for slot in (*outputs, *truths)}


@array_kernel
def _run(unit: Preheater, build: Build, grid: RotorGrid, conditions: Conditions, dt: Floats) -> None:
    design_hot_leak = unit.hot_end_share * unit.leakage * unit.gas_flow
    design_air = unit.air_flow + unit.primary_flow
    for i in range(len(dt)):
        row = conditions.rows[i]
        gas, speed = max(row[Row.gas_flow], 1e-3 * unit.gas_flow), max(row[Row.speed], 0.0)
        air, primary = (
            max(row[Row.air_flow], 1e-3 * unit.air_flow),
            max(row[Row.primary_flow], 1e-3 * unit.primary_flow),
        )
        seal_scale, carried = (gas / unit.gas_flow) ** build.leakage_exponent, unit.carry_over * speed / unit.speed
        carried = min(carried, 0.2 * gas)
        hot_leak = conditions.hot_leak[i] * seal_scale + unit.hot_end_share * carried
        cold_leak = conditions.cold_leak[i] * seal_scale + (1.0 - unit.hot_end_share) * carried
        if unit.metered_at_fan:
            kept = max(1.0 - (hot_leak + cold_leak) / (air + primary), 0.1)
            air, primary = air * kept, primary * kept
        passing = air * (1.0 - min(row[Row.bypass], 0.99))
        grown, grown_at_design = 1.0 + hot_leak / (passing + primary), 1.0 + design_hot_leak / design_air

        mixture = blend(unit.gas, unit.air, hot_leak / (gas + hot_leak))
        leak_heat = hot_leak * enthalpy_rise(unit.air, row[Row.gas_in], grid.faces[1, 0])
        grid.inlets[0] = temperature_after(mixture, row[Row.gas_in], leak_heat / (gas + hot_leak))
        flows = (gas + hot_leak, passing * grown, primary * grown)
        designs = (
            unit.gas_flow + design_hot_leak,
            unit.air_flow * grown_at_design,
            unit.primary_flow * grown_at_design,
        )
        gas_friction, air_friction = 0.0, 0.0
        for sector in range(len(grid.inlets)):
            fluid, load = mixture if sector == 0 else unit.air, flows[sector] / designs[sector]
            if sector > 0:
                grid.inlets[sector] = row[Row.air_in] if sector == 1 else row[Row.primary_in]
            share = (
                2.0
                * (grid.edges[sector + 1] - grid.edges[sector])
                / WEDGES
                * (build.primary_film if sector == 2 else 1.0)
            )
            flow_effect = load**build.ha_exponent
            for layer in range(LAYERS):
                local = (grid.faces[sector, layer] + grid.faces[sector, layer + 1]) / 2
                film = flow_effect * (local / 500.0) ** (
                    fluid.conductivity_exponent - build.ha_exponent * fluid.viscosity_exponent
                )
                fouled = film / (1.0 + conditions.deposit[i] * build.deposits[layer] * film)
                grid.rates[sector, layer] = flows[sector] * heat_capacity(fluid, local)
                grid.conductances[sector, layer] = build.film * share * build.baskets[layer] * fouled / LAYERS
            mean = grid.faces[sector].mean()
            friction = load**build.dp_exponent * viscosity(fluid, mean) ** (2.0 - build.dp_exponent) * mean
            gas_friction, air_friction = (
                friction if sector == 0 else gas_friction,
                friction if sector == 1 else air_friction,
            )
        turn(grid, speed, dt[i])

        leak, matrix_out = hot_leak + cold_leak, grid.faces[0, LAYERS]
        leak_in = row[Row.air_in]
        if primary > 0.0:
            leak_in += primary / (passing + primary) * (row[Row.primary_in] - leak_in)
        leaving = blend(unit.gas, unit.air, leak / (gas + leak))
        heat = (gas + hot_leak) * enthalpy_rise(mixture, leak_in, matrix_out)
        row[Row.gas_out] = temperature_after(leaving, leak_in, heat / (gas + leak))
        row[Row.no_leakage_gas_out] = temperature_after(unit.gas, leak_in, heat / gas)
        row[Row.duty] = passing * enthalpy_rise(unit.air, row[Row.air_in], grid.faces[1, 0])
        row[Row.air_out] = temperature_after(unit.air, row[Row.air_in], row[Row.duty] / air)
        row[Row.primary_out] = grid.faces[2, 0] if primary > 0.0 else math.nan
        if primary > 0.0:
            row[Row.duty] += primary * enthalpy_rise(unit.air, row[Row.primary_in], row[Row.primary_out])
        row[Row.leakage] = leak / gas
        added = unit.moles_ratio * leak / gas
        row[Row.o2_out] = (row[Row.o2_in] + added * unit.oxygen_in_air) / (1.0 + added)
        row[Row.gas_dp] = build.gas_friction * gas_friction * conditions.dp_ratio[i]
        row[Row.air_dp] = build.air_friction * air_friction * conditions.dp_ratio[i]
        row[Row.cold_end_metal] = (1.5 * grid.wall[LAYERS - 1] - 0.5 * grid.wall[LAYERS - 2]).min()
