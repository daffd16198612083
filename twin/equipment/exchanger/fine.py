"""The exchanger as a grid of wall cells, each with its own films and deposit, that the two streams thread."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.equipment.exchanger.anchor import Anchored
from twin.equipment.exchanger.settings import SIDES
from twin.equipment.exchanger.steady import COLD, HOT, Exchanger, Row, Stream, Unknown
from twin.equipment.fine_plant import FinePlant, load_following, wander
from twin.kernels import Floats, array_kernel, kernel
from twin.physics.arrangements import Arrangement
from twin.physics.media import Property, look_up
from twin.physics.saturation import boiling_point, boiling_pressure
from twin.units import HOUR

SIDE_CELLS = 8  # a shell has the square of this
LEAST_FLOW = 1e-4  # of design
# Wall cells by shell, by lane that shares the flow evenly, by station along the lane, and those met at one station.
Paths = NDArray[np.int64]


class Build(NamedTuple):
    """What the data sheet does not tell. Resistances are those of the whole surface at the design point, K/W."""

    films: Floats  # by side
    wall: float
    exponents: Floats
    dp_exponents: Floats
    deposits: Floats  # each cell's deposit over the average
    heat_capacity: float
    hot_paths: Paths
    cold_paths: Paths


class Cells(NamedTuple):
    wall: Floats
    fluid: Floats  # the mean temperature of each side's fluid
    conductance: Floats  # between each side's fluid and the wall
    heat_capacity: Floats  # of each side's fluid, J/(kg K)
    gain: Floats  # W into the wall


class FineExchanger(FinePlant):
    def __init__(self, anchored: Anchored, seed: int | None = 0, steady_sides: Collection[str] = ()) -> None:
        """With no seed, the deposit is even and the films are those that the reduced model starts from."""
        from scipy.optimize import newton

        unit, new = anchored.unit, anchored.new
        self._unit, self._design, self._seed, self._steady = unit, anchored.design, seed or 0, steady_sides
        self.health = {"cleanliness": 1.0, "dp_ratio": 1.0, "hot_dp_ratio": 1.0}
        random, odd = np.random.default_rng(seed), float(seed is not None)
        hot_paths, cold_paths = _paths(Arrangement(unit.arrangement), 1 if unit.condenses else unit.shells)
        count = hot_paths.size
        deposits = 1.0 + odd * random.uniform(0.5, 3.0) * np.linspace(1.0, 0.0, count) ** 2
        films = np.array([new[Unknown.hot_share], 1.0 - new[Unknown.hot_share]]) * np.exp(
            odd * random.uniform(-0.5, 0.5, 2)
        )
        wall = new[Unknown.wall_share] + odd * random.uniform(0.0, 0.1)
        guess = Build(
            films * (1.0 - wall) / (films.sum() * unit.conductance),
            wall / unit.conductance,
            new[[Unknown.hot_exponent, Unknown.cold_exponent]] + odd * random.uniform(-0.12, 0.1, 2),
            1.8 + odd * random.uniform(-0.15, 0.2, 2),
            deposits / deposits.mean(),
            unit.heat_capacity * math.exp(odd * random.uniform(-0.7, 0.7)),
            hot_paths,
            cold_paths,
        )
        middle = np.full((2, count), (unit.hot.inlet + unit.cold.inlet) / 2)
        self._cells = Cells(middle[0].copy(), middle, middle.copy(), middle.copy(), np.zeros(count))

        def misfit(log_scale: float) -> float:
            self._build = guess._replace(films=guess.films * math.exp(log_scale), wall=guess.wall * math.exp(log_scale))
            steps = 200
            rows, dt = np.tile(self._design, (steps, 1)), np.full(steps, guess.heat_capacity / unit.conductance)
            _run(unit, self._build, self._cells, rows, np.zeros(steps), dt)
            return rows[-1, Row.cold_out] - unit.cold.outlet

        misfit(newton(misfit, 0.0, x1=0.05, tol=1e-6, maxiter=12, disp=False))
        self._resistance = self._build.films.sum() + self._build.wall
        self._deposits = np.concatenate([[0.0], np.geomspace(1e-3, 20.0, 200)])
        self._cleanliness = (1.0 / (1.0 + self._deposits[:, None] * guess.deposits)).mean(axis=1)

    def operation(self, times: Floats) -> dict[str, Floats]:
        """Both flows follow one load, each in its own way. Steam's pressure follows it too."""
        unit, seed, design = self._unit, 10 * self._seed, self._design
        load, span = load_following(times, seed), unit.hot.inlet - unit.cold.inlet
        swing = min(0.04 * span + 0.5, 6.0)
        cold_in = unit.cold.inlet + swing * (
            0.7 * wander(times, seed + 1, 60 * HOUR) + 0.4 * wander(times, seed + 2, 5 * HOUR)
        )
        hot_in = unit.hot.inlet + swing * wander(times, seed + 3, 9 * HOUR)
        inputs = {name: np.full(len(times), design[Row[name]]) for name in ("hot_pressure", "cold_pressure", "running")}
        for side, name in enumerate(SIDES):
            own = load ** (1.0, 0.8)[side] * (1.0 + 0.04 * wander(times, seed + 4 + side, 7 * HOUR))
            inputs[f"{name}_flow"] = design[Row.hot_flow + side] * (own * 0.0 + 1.0 if name in self._steady else own)
        if unit.condenses:
            saturation = cold_in + span * load
            hot_in, inputs["hot_pressure"] = saturation + unit.steam.superheat, boiling_pressure(saturation)
            del inputs["hot_flow"]
        return {"hot_in": hot_in, "cold_in": cold_in, **inputs}

    def run(self, dt: Floats, conditions: Mapping[str, Floats]) -> dict[str, Floats]:
        unit, rows = self._unit, np.zeros((len(dt), len(Row)))
        for name in conditions.keys() & Row.__members__.keys():
            rows[:, Row[name]] = conditions[name]
        deposit = self._resistance * np.interp(-conditions["cleanliness"], -self._cleanliness, self._deposits)
        _run(unit, self._build, self._cells, rows, deposit, dt)
        rows[:, Row.hot_dp] *= conditions["hot_dp_ratio" if unit.two_drops else "dp_ratio"]
        rows[:, Row.cold_dp] *= conditions["dp_ratio"]
        for stream in (unit.hot, unit.cold):
            if stream.by_volume:  # a row holds a liquid's volume as the mass that it would be at design
                temperatures, densities = stream.medium[:, Property.temperature], stream.medium[:, Property.log_density]
                now, then = (
                    np.interp(t, temperatures, densities) for t in (rows[:, Row.hot_in + stream.side], stream.inlet)
                )
                rows[:, Row.hot_flow + stream.side] *= np.exp(then - now)
        return {slot.name: rows[:, slot] for slot in Row if Row.hot_out <= slot <= Row.cold_dp or slot is Row.duty}


def _paths(arrangement: Arrangement, shells: int) -> tuple[Paths, Paths]:
    cells = np.arange(shells * SIDE_CELLS**2).reshape(shells, 1, -1, 1)
    if arrangement is Arrangement.unmixed:
        hot = cells.reshape(shells, SIDE_CELLS, SIDE_CELLS, 1)
        cold = hot.transpose(0, 2, 1, 3)[::-1]
    elif arrangement is Arrangement.shell_and_tube:  # the shell's fluid meets both tube passes at each station
        hot = cells.reshape(shells, 1, -1, 2)
        cold = np.concatenate([hot[:, :, :, :1], hot[:, :, ::-1, 1:]], axis=2)[::-1]
    else:
        hot, cold = cells, cells if arrangement is Arrangement.parallel else cells[:, :, ::-1]
    return np.array(hot, order="C"), np.array(cold, order="C")


@array_kernel
def _run(unit: Exchanger, build: Build, cells: Cells, rows: Floats, deposit: Floats, dt: Floats) -> None:
    count, duty = len(cells.wall), unit.duty
    for i in range(len(rows)):
        row = rows[i]
        hot_in = boiling_point(row[Row.hot_pressure]) if unit.steam.by_pressure else row[Row.hot_in]
        hot_flow = max(row[Row.hot_flow], LEAST_FLOW * unit.hot.flow)
        cold_flow = max(row[Row.cold_flow], LEAST_FLOW * unit.cold.flow)
        if unit.condenses:
            duty = 0.0
            for cell in range(count):
                duty += cells.conductance[HOT, cell] * (cells.fluid[HOT, cell] - cells.wall[cell])
            hot_flow = 1e9 * cold_flow
        load = min(max(duty / unit.duty, 0.02), 3.0) if unit.condenses else hot_flow / unit.hot.flow
        _set_films(unit.hot, unit.condenses, build, cells, load, deposit[i])
        _set_films(unit.cold, False, build, cells, cold_flow / unit.cold.flow, deposit[i])
        fastest = (cells.conductance[HOT] + cells.conductance[COLD]).max() * count / build.heat_capacity
        steps = math.ceil(dt[i] * fastest)
        for _ in range(steps):
            cells.gain[:] = 0.0
            hot_out, hot_loss = _thread(build.hot_paths, HOT, cells, hot_in, hot_flow)
            cold_out, cold_loss = _thread(build.cold_paths, COLD, cells, row[Row.cold_in], cold_flow)
            for cell in range(count):
                cells.wall[cell] += cells.gain[cell] * count * dt[i] / (steps * build.heat_capacity)
        row[Row.hot_out], row[Row.cold_out], row[Row.duty] = hot_out, cold_out, -cold_loss
        if unit.condenses:
            _finish_steam(unit, row, hot_in, hot_loss, cold_flow)
        for side in (HOT, COLD):
            row[Row.hot_dp + side] = _drop((unit.hot, unit.cold)[side], build, cells, row)


@kernel
def _set_films(stream: Stream, condenses: bool, build: Build, cells: Cells, load: float, deposit: float) -> None:
    side, count, design, exponent = stream.side, len(cells.wall), stream.state, build.exponents[stream.side]
    for cell in range(count):
        local = cells.fluid[side, cell]
        cp = cells.heat_capacity[side, cell] = look_up(stream.medium, Property.heat_capacity.value, local)
        mu = math.exp(look_up(stream.medium, Property.log_viscosity.value, local) - design.log_viscosity)
        k = math.exp(look_up(stream.medium, Property.log_conductivity.value, local) - design.log_conductivity)
        if condenses:
            film = k * mu ** (-1.0 / 3.0) * load**-exponent
        else:
            film = k * (load / mu) ** exponent * (mu * cp / (k * design.heat_capacity)) ** (1.0 / 3.0)
        resistance = build.films[side] / film + (build.wall + deposit * build.deposits[cell]) / 2
        cells.conductance[side, cell] = 1.0 / (count * resistance)


@kernel
def _thread(paths: Paths, side: int, cells: Cells, inlet: float, flow: float) -> tuple[float, float]:
    """Take a stream through its cells. Returns its outlet temperature, and the heat that it has lost."""
    shells, lanes, stations, abreast = paths.shape
    mixed, lost = inlet, 0.0
    for shell in range(shells):
        total = 0.0
        for lane in range(lanes):
            entering = mixed
            for station in range(stations):
                conductance, wall = 0.0, 0.0
                for k in range(abreast):
                    cell = paths[shell, lane, station, k]
                    conductance += cells.conductance[side, cell]
                    wall += cells.conductance[side, cell] * cells.wall[cell]
                rate = flow / lanes * cells.heat_capacity[side, cell]
                ntu, wall = conductance / rate, wall / conductance
                closed = min(ntu / (1.0 + ntu / 2), 1.5)  # the trapezoidal rule, kept from ringing at very low flow
                mean = wall + (entering - wall) * closed / ntu
                for k in range(abreast):
                    cell = paths[shell, lane, station, k]
                    given = cells.conductance[side, cell] * (mean - cells.wall[cell])
                    cells.fluid[side, cell], cells.gain[cell] = mean, cells.gain[cell] + given
                    lost += given
                entering += closed * (wall - entering)
            total += entering
        mixed = total / lanes
    return mixed, lost


@kernel
def _finish_steam(unit: Exchanger, row: Floats, saturation: float, condensing: float, cold_flow: float) -> None:
    """The steam meets the leaving water first, and gives it a share of the heat that it holds above that water."""
    steam, hot, cold = unit.steam, unit.hot, unit.cold
    superheat = row[Row.hot_in] - saturation if steam.superheat else 200.0
    design_leaving = cold.inlet + (cold.outlet - cold.inlet) / (1.0 + steam.superheat_share)
    above = (saturation + superheat - row[Row.cold_out]) / (hot.inlet + (steam.superheat or 200.0) - design_leaving)
    latent = look_up(hot.medium, Property.latent_heat.value, saturation)
    extra = (
        steam.superheat_share * condensing * above * look_up(hot.medium, Property.latent_heat.value, hot.inlet) / latent
    )
    row[Row.cold_out] += extra / (cold_flow * look_up(cold.medium, Property.heat_capacity.value, row[Row.cold_out]))
    row[Row.duty] += extra
    row[Row.hot_out] = saturation - steam.subcooling * (saturation - row[Row.cold_in])
    row[Row.hot_flow] = (condensing + extra) / (steam.heat * latent)


@kernel
def _drop(stream: Stream, build: Build, cells: Cells, row: Floats) -> float:
    side, exponent, total = stream.side, build.dp_exponents[stream.side], 0.0
    for local in cells.fluid[side]:
        mu = look_up(stream.medium, Property.log_viscosity.value, local) - stream.state.log_viscosity
        rho = look_up(stream.medium, Property.log_density.value, local) - stream.state.log_density
        total += math.exp((2.0 - exponent) * mu - rho) / len(cells.wall)
    squeezed = stream.pressure / row[Row.hot_pressure + side] if stream.is_gas else 1.0
    return stream.dp * total * squeezed * (max(row[Row.hot_flow + side], 0.0) / stream.flow) ** exponent
