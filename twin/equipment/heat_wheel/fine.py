"""The wheel on a fine grid, with an uneven deposit and with water that condenses, evaporates again or freezes."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twin.equipment.fine_plant import FinePlant, load_following, wander
from twin.equipment.heat_wheel.kernel import Row, Wheel
from twin.kernels import Floats, array_kernel, kernel
from twin.physics.dew_points import saturation_pressure
from twin.physics.fluids import ZERO_CELSIUS, heat_capacity, viscosity
from twin.physics.moist_air import EVAPORATION_HEAT, MELTING_HEAT, OUTDOOR_HUMIDITY, humidity_ratio, saturated_ratio
from twin.physics.rotor_grid import RotorGrid, rotor_grid, shift, turn
from twin.units import HOUR

LAYERS, WEDGES = 16, 12
EXTRACT, SUPPLY = 0, 1  # the grid's sectors
# kg of water per kg of the air that fills a channel: what clings before it drains, and the rime that closes it.
CLINGING_WATER, CLOSING_ICE = 5.0, 250.0
MOST_CLOSED = 0.5
_SETTLING_STEPS = 40

_TABLE_START, _TABLE_STEP = ZERO_CELSIUS - 70.0, 0.25
_TABLE_TEMPERATURES = _TABLE_START + _TABLE_STEP * np.arange(620)


class Build(NamedTuple):
    """What the data sheet does not tell."""

    film: float  # W/K on either side, at the design flow and 0 degC
    deposits: Floats  # each layer's deposit over the average
    ha_exponent: float
    dp_exponent: float
    extract_friction: float
    supply_friction: float


class Moisture(NamedTuple):
    water: Floats  # kg on the foil, by layer and by wedge
    saturated: Floats  # the humidity ratio over water or ice, at _TABLE_TEMPERATURES
    inlets: Floats  # humidity ratio, by sector
    flows: Floats  # kg/s, by sector


class Conditions(NamedTuple):
    rows: Floats
    deposit: Floats  # mean resistance over that of the clean surface
    dp_ratio: Floats
    grip: Floats  # the wheel's speed over the drive's
    ice: Floats  # returned, kg


class FineWheel(FinePlant):
    def __init__(self, unit: Wheel, design: Floats, seed: int | None = 0, setpoint: float | None = None) -> None:
        """With no seed, the deposit is even and the exponents are 0.2 and 1.2. A `setpoint` throttles the drive."""
        from scipy.optimize import newton

        self._unit, self._design, self._seed, self._setpoint = unit, design, seed or 0, setpoint
        self.health = {"cleanliness": 1.0, "dp_ratio": 1.0, "belt_grip": 1.0}
        random, depth = np.random.default_rng(seed), (np.arange(LAYERS) + 0.5) / LAYERS
        deposits = 1.0 + (0.0 if seed is None else random.uniform(0.5, 3.0)) * (1.0 - depth) ** 2
        ha, dp = (0.2, 1.2) if seed is None else random.uniform([0.0, 1.0], [0.5, 1.6]).tolist()
        self._build = Build(2.0 * unit.conductance, deposits / deposits.mean(), ha, dp, 1.0, 1.0)
        matrix = unit.matrix
        self.grid = rotor_grid(
            [WEDGES // 2] * 2,
            LAYERS,
            matrix.heat_capacity,
            matrix.axial_conductance,
            unit.extract_temp,
            unit.outdoor_temp,
        )
        saturated = saturated_ratio(_TABLE_TEMPERATURES)
        self._moisture = Moisture(np.zeros((LAYERS, WEDGES)), saturated, np.zeros(2), np.zeros(2))

        def misfit(log_film: float) -> float:
            self._build = self._build._replace(film=2.0 * unit.conductance * math.exp(log_film))
            return self._settle()[Row.supply_temp] - unit.supply_temp

        misfit(newton(misfit, 0.0, x1=0.05, tol=1e-4, maxiter=12, disp=False))
        settled = self._settle()
        self._build = self._build._replace(
            extract_friction=unit.extract_dp / settled[Row.extract_dp],
            supply_friction=unit.supply_dp / settled[Row.supply_dp],
        )
        self._deposits = np.concatenate([[0.0], np.geomspace(1e-3, 20.0, 200)])
        self._cleanliness = (1.0 / (1.0 + self._deposits[:, None] * self._build.deposits)).mean(axis=1)

    def _settle(self) -> Floats:
        unit, rows, zero = self._unit, np.tile(self._design, (_SETTLING_STEPS, 1)), np.zeros(_SETTLING_STEPS)
        storage_time = unit.matrix.heat_capacity / (unit.supply_flow * heat_capacity(unit.air, unit.outdoor_temp))
        dt = np.full(_SETTLING_STEPS, math.ceil(0.5 * storage_time * unit.speed) / unit.speed)
        _run(unit, self._build, self.grid, self._moisture, Conditions(rows, zero, zero + 1, zero + 1, zero.copy()), dt)
        self._moisture.water[:] = 0.0
        return rows[-1]

    def operation(self, times: Floats) -> dict[str, Floats]:
        """The season of the design point, though milder, with fans that follow the demand around the clock."""
        unit, seed = self._unit, 10 * self._seed
        span = unit.extract_temp - unit.outdoor_temp
        afternoon = np.cos(2.0 * np.pi * (times / (24 * HOUR) - 15.0 / 24.0))
        outdoor = unit.extract_temp - np.clip(0.75 * span, -7.0, 17.0) + 3.0 * afternoon
        outdoor += 1.5 * wander(times, seed + 1, 100 * HOUR) + 0.3 * wander(times, seed + 2, 3 * HOUR)
        extract = unit.extract_temp + 0.5 * afternoon + 0.3 * wander(times, seed + 3, 5 * HOUR)
        load = load_following(times, seed)
        speed = np.full(len(times), unit.speed)
        if self._setpoint is not None:
            # Open loop, as a slow wheel carries heat in proportion to its speed.
            needed = (self._setpoint - outdoor) / (extract - outdoor)
            share = np.clip(needed * span / (unit.supply_temp - unit.outdoor_temp), 0.0, 0.999)
            rate = load * unit.supply_flow * heat_capacity(unit.air, unit.outdoor_temp)
            speed = np.clip(needed * rate / unit.matrix.heat_capacity / (1.0 - share**4) ** 0.5, 0.0, unit.speed)
        return {
            "outdoor_temp": outdoor,
            "extract_temp": extract,
            "supply_flow": unit.supply_flow * load,
            "extract_flow": unit.extract_flow * load * (1.0 + 0.015 * wander(times, seed + 4, 20 * HOUR)),
            "speed": speed,
            "extract_humidity": 0.22 + 0.004 * (outdoor - ZERO_CELSIUS) + 0.01 * wander(times, seed + 5, 6 * HOUR),
            **{slot.name: np.full(len(times), self._design[slot]) for slot in (Row.bypass, Row.running, Row.defrost)},
        }

    def run(self, dt: Floats, conditions: Mapping[str, Floats]) -> dict[str, Floats]:
        rows = np.zeros((len(dt), len(Row)))
        for name in conditions.keys() & Row.__members__.keys():
            rows[:, Row[name]] = conditions[name]
        deposit = np.interp(-conditions["cleanliness"], -self._cleanliness, self._deposits)
        given = Conditions(
            rows, deposit, conditions["dp_ratio"].copy(), conditions["belt_grip"].copy(), np.zeros(len(dt))
        )
        _run(self._unit, self._build, self.grid, self._moisture, given, dt)
        returned = (Row.supply_temp, Row.exhaust_temp, Row.supply_dp, Row.extract_dp, Row.duty)
        return {"ice": given.ice, **{slot.name: rows[:, slot] for slot in returned}}


@array_kernel
def _run(unit: Wheel, build: Build, grid: RotorGrid, moisture: Moisture, conditions: Conditions, dt: Floats) -> None:
    air, design_purge = unit.air, unit.purge * unit.supply_flow
    designs = (unit.extract_flow + design_purge, unit.supply_flow + design_purge)
    for i in range(len(dt)):
        row = conditions.rows[i]
        outdoor, extract = row[Row.outdoor_temp], row[Row.extract_temp]
        supply_flow = max(row[Row.supply_flow], 1e-3 * unit.supply_flow)
        extract_flow = max(row[Row.extract_flow], 1e-3 * unit.extract_flow)
        passing = supply_flow * (1.0 - min(row[Row.bypass], 0.999))
        purge = unit.purge * passing
        moisture.flows[EXTRACT], moisture.flows[SUPPLY] = extract_flow + purge, passing + purge
        grid.inlets[EXTRACT] = extract + (grid.faces[SUPPLY, 0] - extract) * purge / (extract_flow + purge)
        grid.inlets[SUPPLY] = outdoor
        moisture.inlets[EXTRACT] = humidity_ratio(row[Row.extract_humidity] * saturation_pressure(extract))
        moisture.inlets[SUPPLY] = min(OUTDOOR_HUMIDITY * _saturated(moisture, outdoor)[0], moisture.inlets[EXTRACT])

        narrowing = 0.0
        for layer in range(LAYERS):
            closed = min(moisture.water[layer].sum() * LAYERS / (CLOSING_ICE * unit.trapped_air), MOST_CLOSED)
            narrowing += 1.0 / (LAYERS * (1.0 - closed) ** 2)
            for sector in (EXTRACT, SUPPLY):
                local = (grid.faces[sector, layer] + grid.faces[sector, layer + 1]) / 2
                film = (moisture.flows[sector] / designs[sector]) ** build.ha_exponent * (local / ZERO_CELSIUS) ** (
                    air.conductivity_exponent - build.ha_exponent * air.viscosity_exponent
                )
                resistance = conditions.deposit[i] * build.deposits[layer] + 2.0 * closed
                grid.rates[sector, layer] = moisture.flows[sector] * heat_capacity(air, local)
                grid.conductances[sector, layer] = build.film * film / (1.0 + resistance * film) / LAYERS

        speed = max(row[Row.speed], 0.0) * conditions.grip[i]
        if moisture.water.any() or moisture.inlets[EXTRACT] > _saturated(moisture, grid.wall.min())[0]:
            _turn_wet(grid, moisture, speed, dt[i], CLINGING_WATER * unit.trapped_air / grid.wall.size)
        else:
            turn(grid, speed, dt[i])

        rise = grid.faces[SUPPLY, 0] - outdoor
        row[Row.supply_temp], row[Row.exhaust_temp] = (
            outdoor + rise * passing / supply_flow,
            grid.faces[EXTRACT, LAYERS],
        )
        row[Row.duty] = passing * heat_capacity(air, outdoor + rise / 2) * rise
        for sector in (EXTRACT, SUPPLY):
            mean, load = grid.faces[sector].mean(), moisture.flows[sector] / designs[sector]
            drop = load**build.dp_exponent * viscosity(air, mean) ** (2.0 - build.dp_exponent) * mean
            drop *= narrowing * conditions.dp_ratio[i]
            if sector == EXTRACT:
                row[Row.extract_dp] = build.extract_friction * drop
            else:
                row[Row.supply_dp] = build.supply_friction * drop
        for layer in range(LAYERS):
            conditions.ice[i] += moisture.water[layer].sum() * (grid.wall[layer].mean() < ZERO_CELSIUS)


@array_kernel
def _turn_wet(grid: RotorGrid, moisture: Moisture, speed: float, dt: float, clinging: float) -> None:
    """Like `turn`, in steps short enough for the water to follow the foil's temperature and to turn with it."""
    faces, left = np.zeros_like(grid.faces), dt
    longest = grid.heat_capacity / (4.0 * LAYERS * grid.rates.max())
    while left > 1e-9:
        step = min((1.0 - grid.phase[0]) / (speed * WEDGES) if speed > 0.0 else math.inf, longest, left)
        # Half the water moves before the heat and half after it. All on one side would cost a fast wheel 0.3 K.
        for half in range(2):
            for sector in (EXTRACT, SUPPLY):
                _exchange_water(grid, moisture, sector, step / 2, clinging)
            if half == 0:
                turn(grid, 0.0, step)
        grid.phase[0] += step * speed * WEDGES
        if grid.phase[0] > 1.0 - 1e-9:
            grid.phase[0] = 0.0
            shift(grid.wall)
            shift(moisture.water)
        for sector in (EXTRACT, SUPPLY):
            for face in range(LAYERS + 1):
                faces[sector, face] += grid.faces[sector, face] * step / dt
        left -= step
    grid.faces[:] = faces


@array_kernel
def _exchange_water(grid: RotorGrid, moisture: Moisture, sector: int, step: float, clinging: float) -> None:
    """Vapour moves as heat does (a Lewis number of 1), and its latent heat goes to the foil."""
    cell = grid.heat_capacity / grid.wall.size
    slug = moisture.flows[sector] * step / (WEDGES // 2)
    ntu = grid.conductances[sector].sum() / grid.rates[sector].sum()
    uptake = min(ntu / (1.0 + ntu / 2), 1.0)
    for wedge in range(grid.edges[sector], grid.edges[sector + 1]):
        vapour = moisture.inlets[sector]
        for passed in range(LAYERS):
            layer = passed if sector == EXTRACT else LAYERS - 1 - passed
            foil, water = grid.wall[layer, wedge], moisture.water[layer, wedge]
            saturated, slope = _saturated(moisture, foil)
            if water == 0.0 and vapour <= saturated:
                continue
            frozen = foil < ZERO_CELSIUS
            warming = (EVAPORATION_HEAT + MELTING_HEAT * frozen) / cell
            condensed = max((vapour - saturated) / (1.0 / (slug * uptake) + 0.5 * warming * slope), -water)
            vapour -= condensed / slug
            grid.wall[layer, wedge] += warming * condensed
            moisture.water[layer, wedge] = water + condensed if frozen else min(water + condensed, clinging)


@kernel
def _saturated(moisture: Moisture, temperature: float) -> tuple[float, float]:
    """The saturated humidity ratio, and its slope per kelvin."""
    position = min(max((temperature - _TABLE_START) / _TABLE_STEP, 0.0), len(moisture.saturated) - 1.001)
    index = int(position)
    rise = moisture.saturated[index + 1] - moisture.saturated[index]
    return moisture.saturated[index] + (position - index) * rise, rise / _TABLE_STEP
