"""The recuperator on a fine grid: local films and radiation, uneven deposits, and a leak from inside a bundle."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.equipment.fine_plant import FinePlant, load_following, wander
from twin.equipment.recuperator.anchor import TYPICAL_BEAM_LENGTH, Anchored
from twin.equipment.recuperator.settings import RecuperatorSettings
from twin.equipment.recuperator.unit import Recuperator, Row, tube_fluid
from twin.kernels import Floats, Records, kernel, record_type
from twin.physics.fluids import (
    Fluid,
    blend,
    conductivity,
    enthalpy_rise,
    heat_capacity,
    temperature_after,
    viscosity,
)
from twin.physics.radiation import radiation_film
from twin.units import HOUR

LAYERS, SEGMENTS = 24, 6  # along the gas path, and along the tubes of a crossflow bundle
SUBSTEP = 7.5  # s

# A piece of wall. Those of a layer lie side by side in the gas, and one after another along the tubes.
CELL = record_type(
    **dict.fromkeys(("wall", "gas", "tube", "gas_uptake", "tube_uptake", "gas_rate", "tube_rate"), np.float64),
    **dict.fromkeys(("heat", "response", "resistance", "unevenness"), np.float64),
)
# What the data sheet does not tell of a bundle. Counterflow and parallel flow are many passes of one layer.
BUILD = record_type(
    **dict.fromkeys(("first_cell", "passes", "rows", "segments", "leak_pass"), np.int64),
    with_gas=np.bool_,
    **dict.fromkeys(("convection", "radiation", "inside", "shell_exponent", "tube_exponent"), np.float64),
    **dict.fromkeys(("friction", "shell_flow", "leak", "leak_temperature"), np.float64),
)


class Grid(NamedTuple):
    builds: Records
    cells: Records
    water: float  # Pa
    carbon_dioxide: float
    dp_exponent: float


class Conditions(NamedTuple):
    rows: Floats
    deposits: Floats  # a column per bundle: the mean resistance over that of the clean surface
    dp_ratio: Floats
    leak: Floats  # share of the gas flow, at design flows


class FineRecuperator(FinePlant):
    def __init__(self, settings: RecuperatorSettings, anchored: Anchored, seed: int | None = 0) -> None:
        """With no seed, deposits are even, and the exponents and shares are those that the model starts from."""
        self._unit, self._design, self._slots, self._seed = anchored.unit, anchored.design, anchored.slots, seed or 0
        self._names, self._streams = [bundle.name for bundle in settings.bundles], list(settings.streams)
        self.health = {f"{name}.cleanliness": 1.0 for name in self._names} | {"dp_ratio": 1.0, "tube_leak": 0.0}
        random, drawn = np.random.default_rng(seed), float(seed is not None)
        bundles, count = self._unit.bundles, len(self._names)

        builds = np.zeros(count, BUILD)
        crossed = np.array([bundle.arrangement == "crossflow" for bundle in settings.bundles])
        builds["with_gas"] = [bundle.arrangement == "parallel" for bundle in settings.bundles]
        builds["passes"] = np.where(crossed, bundles["passes"], LAYERS)
        builds["rows"], builds["segments"] = -(-LAYERS // builds["passes"]), np.where(crossed, SEGMENTS, 1)
        sizes = builds["passes"] * builds["rows"] * builds["segments"]
        builds["first_cell"] = np.cumsum(sizes) - sizes
        builds["leak_pass"] = np.ceil(builds["passes"] * (1.0 - drawn * random.uniform(0.0, 0.5, count))) - 1
        builds["shell_exponent"] = bundles["shell_exponent"] + drawn * random.uniform(-0.06, 0.06, count)
        builds["tube_exponent"] = bundles["tube_exponent"] + drawn * random.uniform(-0.05, 0.03, count)
        water, dioxide = (settings.shell_pressure * settings.shell_fluid.get(name, 0.0) for name in ("H2O", "CO2"))
        dp_exponent = 1.85 + drawn * random.uniform(-0.15, 0.1)
        self.grid = Grid(builds, np.zeros(sizes.sum(), CELL), water, max(dioxide, 1.0), dp_exponent)
        self._cells = [self.grid.cells[first : first + n] for first, n in zip(builds["first_cell"], sizes, strict=True)]
        for cells, bundle in zip(self._cells, bundles, strict=True):
            cells["gas"], cells["tube"] = bundle.shell_out, bundle.tube_in
            cells["wall"] = (bundle.shell_out + bundle.tube_out) / 2
            cells["unevenness"] = 1.0 + drawn * random.uniform(-0.6, 0.6) * np.linspace(-1.0, 1.0, len(cells))

        stated = np.array([bundle.design.metal_temp is not None for bundle in settings.bundles])
        guessed = np.array([not bundle.has_geometry for bundle in settings.bundles])
        odds = bundles["tube_share"] / (1.0 - bundles["tube_share"])
        odds *= np.exp(drawn * random.uniform(-0.6, 0.6, count) * np.where(guessed, 1.0, 0.3) * ~stated)
        radiant = np.minimum(bundles["radiation_share"] * (1.0 + drawn * random.uniform(-0.15, 0.15, count)), 0.99)
        self._match_design(odds, radiant, stated)

        self._deposits = np.concatenate([[0.0], np.geomspace(1e-3, 20.0, 200)])
        self._cleanliness = []
        for cells, bundle in zip(self._cells, bundles, strict=True):
            added = self._deposits[:, None] * cells["unevenness"] * len(cells) / bundle.conductance
            conductances = (1.0 / (cells["resistance"] + added)).sum(axis=1)
            self._cleanliness.append(conductances / conductances[0])

    def _match_design(self, odds: Floats, radiant: Floats, metal_stated: NDArray[np.bool_]) -> None:
        """Scale each bundle's films until the grid gives the design outlets, and any stated metal temperatures."""
        from scipy.optimize import fsolve

        unit, grid, count = self._unit, self.grid, len(odds)
        bundles, builds = unit.bundles, grid.builds
        targets = np.concatenate([bundles["tube_out_slot"], bundles["metal_temp_slot"][metal_stated]])
        gas, tube = (bundles["shell_in"] + bundles["shell_out"]) / 2, (bundles["tube_in"] + bundles["tube_out"]) / 2

        def misfit(logs: Floats) -> Floats:
            ratio = odds.copy()
            ratio[metal_stated] *= np.exp(logs[count:] - 1.0)
            outside = bundles["conductance"] * np.exp(logs[:count] - 1.0) * (1.0 + ratio)
            for b, build in enumerate(builds):
                wall = tube[b] + (gas[b] - tube[b]) * ratio[b] / (1.0 + ratio[b])
                shine = radiation_film(gas[b], wall, grid.water, grid.carbon_dioxide, TYPICAL_BEAM_LENGTH)
                build.radiation = outside[b] * radiant[b] / shine
                build.convection = outside[b] * (1.0 - radiant[b]) / _film(unit.gas, 1.0, gas[b], build.shell_exponent)
                build.inside = outside[b] / ratio[b] / _film(tube_fluid(bundles[b]), 1.0, tube[b], build.tube_exponent)
            return (self.settle() - self._design)[targets]

        builds["friction"] = 1.0
        misfit(fsolve(misfit, np.ones(len(targets)), epsfcn=1e-5, xtol=1e-5, full_output=True)[0])
        builds["friction"] = bundles["shell_dp"] / self.settle()[bundles["shell_dp_slot"]]

    def settle(self, row: Floats | None = None) -> Floats:
        """The steady row of the new unit, for the design inputs or those of `row`."""
        rows = np.tile(self._design if row is None else row, (2, 1))
        conditions = Conditions(rows, np.zeros((2, len(self._names))), np.ones(2), np.zeros(2))
        for _ in range(500):
            before = self.grid.cells["wall"].copy()
            _run(self._unit, self.grid, conditions, np.full(2, math.inf))
            if not np.abs(self.grid.cells["wall"] - before).max() > 1e-5:
                break
        return rows[-1]

    def operation(self, times: Floats) -> dict[str, Floats]:
        design, seed = dict(zip(self._slots, self._design, strict=True)), 100 * self._seed
        load = load_following(times, seed, lowest=0.6)
        span = design["shell_in"] - design[f"{self._streams[0]}.in"]
        inputs = {
            "shell_in": design["shell_in"] + span * (0.15 * (load - 1.0) + 0.006 * wander(times, seed + 1, 8 * HOUR)),
            "shell_flow": design["shell_flow"] * load * (1.0 + 0.01 * wander(times, seed + 2, 20 * HOUR)),
            "running": np.ones(len(times)),
            "sootblowing": np.zeros(len(times)),
        }
        for index, name in enumerate(self._streams, 2):
            inputs[f"{name}.in"] = design[f"{name}.in"] + 3.0 * wander(times, seed + 2 * index, 24 * HOUR)
            trim = 1.0 + 0.015 * wander(times, seed + 2 * index + 1, 6 * HOUR)
            inputs[f"{name}.flow"] = design[f"{name}.flow"] * load * trim
        return inputs

    def run(self, dt: Floats, conditions: Mapping[str, Floats]) -> dict[str, Floats]:
        rows = np.zeros((len(dt), len(self._slots)))
        for name in conditions.keys() & self._slots.keys():
            rows[:, self._slots[name]] = conditions[name]
        deposits = [
            np.interp(-conditions[f"{name}.cleanliness"], -cleanliness, self._deposits)
            for name, cleanliness in zip(self._names, self._cleanliness, strict=True)
        ]
        wear = Conditions(
            rows, np.column_stack(deposits), conditions["dp_ratio"].copy(), conditions["tube_leak"].copy()
        )
        _run(self._unit, self.grid, wear, dt)
        own = [f"{b}.{name}" for b in self._names for name in ("tube_out", "shell_out", "metal_temp", "duty")]
        return {name: rows[:, self._slots[name]] for name in (*own, "shell_dp", "leakage", "duty")}


@kernel
def _film(fluid: Fluid, load: float, temperature: float, exponent: float) -> float:
    """What a convective film is proportional to."""
    return conductivity(fluid, temperature) * (load / viscosity(fluid, temperature)) ** exponent


@kernel
def _run(unit: Recuperator, grid: Grid, conditions: Conditions, dt: Floats) -> None:
    """The gases hold no heat, so they are marched over the walls, which then follow in short steps."""
    for i in range(len(dt)):
        row = conditions.rows[i]
        substeps = math.ceil(dt[i] / SUBSTEP) if math.isfinite(dt[i]) else 8
        _prepare(unit, grid, row, conditions.deposits[i], conditions.leak[i], dt[i] / substeps)
        for _ in range(substeps):
            _march(unit, grid, row)
            for cell in grid.cells:
                cell.wall += cell.response * cell.heat
        _march(unit, grid, row)
        _observe(unit, grid, row, conditions.dp_ratio[i])


@kernel
def _tube_flow(unit: Recuperator, bundle: Records, row: Floats, leakage: float) -> tuple[float, float]:
    """What enters the bundle, and what of that leaks."""
    load = max(row[bundle.flow_slot] / bundle.flow, 1e-3)
    leak = leakage * unit.shell_flow * load
    return load * bundle.flow + bundle.unmetered_leak_share * leak, bundle.leak_share * leak


@kernel
def _prepare(unit: Recuperator, grid: Grid, row: Floats, deposits: Floats, leakage: float, dt: float) -> None:
    """Each cell's films and capacity rates, at the temperatures that the last step left."""
    gas, shell_flow = unit.gas, max(row[Row.shell_flow], 1e-3 * unit.shell_flow)
    for b in range(len(grid.builds)):
        bundle, build, fluid = unit.bundles[b], grid.builds[b], tube_fluid(unit.bundles[b])
        entering, build.leak = _tube_flow(unit, bundle, row, leakage)
        build.shell_flow, per_pass = shell_flow, build.rows * build.segments
        count = build.passes * per_pass
        for place in range(build.passes):
            turn = place if build.with_gas else build.passes - 1 - place
            tube_flow = entering - build.leak * (turn > build.leak_pass)
            for c in range(per_pass):
                cell = grid.cells[build.first_cell + place * per_pass + c]
                shine = radiation_film(cell.gas, cell.wall, grid.water, grid.carbon_dioxide, TYPICAL_BEAM_LENGTH)
                convection = build.convection * _film(gas, shell_flow / unit.shell_flow, cell.gas, build.shell_exponent)
                outside = count / (convection + build.radiation * shine)
                inside = count / (build.inside * _film(fluid, tube_flow / bundle.flow, cell.tube, build.tube_exponent))
                deposit = deposits[b] * cell.unevenness * count / bundle.conductance
                cell.resistance = outside + inside
                outside, inside = (outside, inside + deposit) if bundle.deposits_inside else (outside + deposit, inside)
                cell.gas_rate = shell_flow * heat_capacity(gas, cell.gas) / build.segments
                cell.tube_rate = tube_flow * heat_capacity(fluid, cell.tube) / build.rows
                cell.gas_uptake = -cell.gas_rate * math.expm1(-1.0 / (outside * cell.gas_rate))
                cell.tube_uptake = -cell.tube_rate * math.expm1(-1.0 / (inside * cell.tube_rate))
                uptake = cell.gas_uptake + cell.tube_uptake
                cell.response = -math.expm1(-dt * uptake * count / bundle.heat_capacity) / uptake
            if turn == build.leak_pass and build.leak > 0.0:
                shell_flow += build.leak
                gas = blend(gas, fluid, build.leak / shell_flow)


@kernel
def _march(unit: Recuperator, grid: Grid, row: Floats) -> None:
    row[unit.duty_slot] = 0.0
    for b in unit.tube_order:
        bundle, build, fluid = unit.bundles[b], grid.builds[b], tube_fluid(unit.bundles[b])
        entering = row[bundle.in_slot if bundle.upstream < 0 else unit.bundles[bundle.upstream].tube_out_slot]
        row[bundle.duty_slot] = 0.0
        for turn in range(build.passes):
            place, leaving = turn if build.with_gas else build.passes - 1 - turn, 0.0
            for layer in range(place * build.rows, (place + 1) * build.rows):
                tube = entering
                for segment in range(build.segments):
                    cell = grid.cells[build.first_cell + layer * build.segments + segment]
                    gained = cell.tube_uptake * (cell.wall - tube)
                    cell.heat, cell.tube = -gained, tube + 0.5 * gained / cell.tube_rate
                    tube += gained / cell.tube_rate
                    row[bundle.duty_slot] += gained
                leaving += tube / build.rows
            entering = leaving
            if turn == build.leak_pass:
                build.leak_temperature = leaving
        row[bundle.tube_out_slot] = entering
        lost = build.leak * enthalpy_rise(fluid, row[bundle.in_slot], build.leak_temperature)
        row[unit.duty_slot] += row[bundle.duty_slot] - lost

    gas, temperature = unit.gas, row[Row.shell_in]
    for b in range(len(grid.builds)):
        build = grid.builds[b]
        for place in range(build.passes):
            for layer in range(place * build.rows, (place + 1) * build.rows):
                fall = 0.0
                for segment in range(build.segments):
                    cell = grid.cells[build.first_cell + layer * build.segments + segment]
                    given = cell.gas_uptake * (temperature - cell.wall)
                    cell.heat, cell.gas = cell.heat + given, temperature - 0.5 * given / cell.gas_rate
                    fall += given / cell.gas_rate
                temperature -= fall / build.segments
            if build.leak > 0.0 and build.leak_pass == (place if build.with_gas else build.passes - 1 - place):
                fluid, share = tube_fluid(unit.bundles[b]), build.leak / (build.shell_flow + build.leak)
                gas = blend(gas, fluid, share)
                brought = share * enthalpy_rise(fluid, temperature, build.leak_temperature)
                temperature = temperature_after(gas, temperature, brought)
        row[unit.bundles[b].shell_out_slot] = temperature


@kernel
def _observe(unit: Recuperator, grid: Grid, row: Floats, dp_ratio: float) -> None:
    row[Row.shell_dp] = row[unit.leakage_slot] = 0.0
    for b in range(len(grid.builds)):
        bundle, build = unit.bundles[b], grid.builds[b]
        count = build.passes * build.rows * build.segments
        cells = grid.cells[build.first_cell : build.first_cell + count]
        hottest, mean_gas = 0, 0.0
        for c in range(count):
            hottest, mean_gas = c if cells[c].wall > cells[hottest].wall else hottest, mean_gas + cells[c].gas / count
        # The hottest metal is at the edge of its cell: half a cell on, along the gas path and along the tubes.
        metal, (layer, segment) = cells[hottest].wall, divmod(hottest, build.segments)
        if layer == 0 or layer == count // build.segments - 1:
            metal += 0.5 * (cells[hottest].wall - cells[hottest + build.segments * (1 if layer == 0 else -1)].wall)
        if build.segments > 1 and (segment == 0 or segment == build.segments - 1):
            metal += 0.5 * (cells[hottest].wall - cells[hottest + (1 if segment == 0 else -1)].wall)
        row[bundle.metal_temp_slot] = metal
        friction = (build.shell_flow / unit.shell_flow) ** grid.dp_exponent * mean_gas
        drop = build.friction * dp_ratio * friction * viscosity(unit.gas, mean_gas) ** (2.0 - grid.dp_exponent)
        row[bundle.shell_dp_slot] = drop
        row[Row.shell_dp] += drop
        row[unit.leakage_slot] += build.leak / grid.builds[0].shell_flow
