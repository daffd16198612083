"""The heat wheel as the estimator, the engine and the studies see it."""

from collections.abc import Mapping

import numpy as np

from twin.binding import Bound
from twin.equipment import surfaces
from twin.equipment.fans import FAN_LOSS, Draught, fan_loss, volume_flow
from twin.equipment.fine_plant import FinePlant
from twin.equipment.heat_wheel import advice, alerts, sensors
from twin.equipment.heat_wheel.anchor import anchor, streams
from twin.equipment.heat_wheel.kernel import RESTING_SPEED, STATE_SIZE, STOPPED_LOAD, Row, Unknown, simulate
from twin.equipment.heat_wheel.settings import WheelSettings
from twin.equipment.protocol import (
    Activity,
    Cause,
    Column,
    Figure,
    Mode,
    Model,
    Parameter,
    Profile,
    Study,
    Surface,
    Track,
    first_activity,
)
from twin.kernels import Codes, Flags, Floats
from twin.physics.exchanger import heat_passed
from twin.physics.fluids import ZERO_CELSIUS

ROTOR = Surface("", "cleanliness", "dp_ratio")
ACTIVITIES = (
    Activity(Mode.RUNNING, ""),
    Activity(Mode.STOPPED, "the fans are off"),
    Activity(Mode.PAUSED, "learning paused: defrosting"),
    Activity(Mode.PAUSED, "learning paused: the wheel is at rest"),
    Activity(Mode.PAUSED, "learning paused: the bypass is open"),
    Activity(Mode.PAUSED, "learning paused: very low air flow"),
    Activity(Mode.PAUSED, "learning paused: indoor and outdoor air are too alike"),
    Activity(Mode.PAUSED, "learning paused: the wheel may be slowed for the set point"),
    Activity(Mode.PAUSED, "learning paused: ice may be forming"),
)
UNSEEN_WATER = (Cause("condensation", ({"log_storage": -0.4},)), Cause("drying", ({"log_storage": 0.4},)))
LEAST_USEFUL_LOAD, LEAST_USEFUL_SPAN = 0.2, 4.0  # of design; K
OPEN_BYPASS = 0.02
WET = 0.01  # of the recovery, lost to condensation
WET_ERROR = 0.035  # in cleanliness: by how much the law for condensation misses the fine grid at full speed
SETPOINT_BAND = 1.0  # K
USUAL_SETPOINT = ZERO_CELSIUS + 17.0
FREE_COOLING_REACH = 6.0  # K below the set point at which a wheel may be rested; nobody does so at twice that
LONGEST_DEFROST = 1800.0  # s


class Settings(WheelSettings):
    def model(self) -> Model:
        return HeatWheel(self)

    def fine_plant(self, seed: int) -> FinePlant:
        from twin.equipment.heat_wheel.fine import FineWheel

        unit, _, design = anchor(self)
        return FineWheel(unit, design, seed, self.advice.supply_setpoint if "speed" in self.tags else None)

    def rate(self, model: Model, parameters: Floats, row: Floats) -> Study:
        unit, _, _ = anchor(self)
        extract, supply = streams(unit, row)
        storage_rate = unit.matrix.heat_capacity * np.exp(parameters[Unknown.log_storage]) * row[Row.speed]
        study = self.matrix_study(
            {"extract": extract, "supply": supply}, row[Row.ha], storage_rate, row[Row.speed] == unit.speed
        )
        margin = row[Row.exhaust_temp] - advice.frost_limit(row[None])[0]
        figures = [
            Figure("carry_over", 100.0 * row[Row.carry_over] if self.known_mass else np.nan, "%"),
            Figure("frost_margin", margin, "K"),
        ]
        warnings = list(study.warnings)
        if margin < 0.0:
            warnings.append("the extract air leaves ice in the wheel; the figures are for a wheel that is still free")
        if row[Row.lost_to_water] > WET:
            warnings.append(
                f"the extract air condenses, which costs about {row[Row.lost_to_water]:.0%} of the sensible heat; "
                "that share is a rough one"
            )
        return Study([*figures, *study.figures], warnings)

    def calibration(self) -> dict[str, float | None]:
        unit, _, row = anchor(self)
        told = ("supply_temp", "exhaust_temp", "supply_dp", "extract_dp")
        drops = (self.design.extract_dp, self.design.supply_dp)
        return self.moved_into_geometry(told, streams(unit, row), unit.conductance, drops)


class HeatWheel(Model):
    def __init__(self, settings: WheelSettings) -> None:
        self.settings, tags = settings, settings.tags.keys()
        self.unit, new, design = anchor(settings)
        self._has_dp = bool({"supply_dp", "extract_dp"} & tags)
        self._sees_fans = bool({"supply_flow", "extract_flow", "running"} & tags)
        self._knows_humidity = "extract_humidity" in tags or settings.design.extract_humidity is not None
        super().__init__(
            kernel=Bound(simulate, self.unit),
            signals=sensors.signals(settings, self.unit, design),
            internals=[slot.name for slot in Row if slot >= Row.ha],
            parameters=self._parameters(new),
            surfaces=[ROTOR],
            causes=[*surfaces.rotor_causes(ROTOR, self._has_dp), *(() if "extract_humidity" in tags else UNSEEN_WATER)],
            activities=ACTIVITIES,
            columns=[
                *surfaces.surface_columns(ROTOR),
                *surfaces.blockage_columns(),
                *surfaces.PERFORMANCE_COLUMNS,
                FAN_LOSS,
                Column("carry_over", "%", "Extract air that the channels carry into the supply, net of the purge"),
                Column("frost_margin", "K", "The exhaust air above the lower of freezing and its frost point"),
                Column("_stall", "", "How far the outlets have gone toward those of a wheel at rest"),
            ],
            rules=alerts.rules(ROTOR, "extract_humidity" in tags),
            state_size=STATE_SIZE,
            corrections={"load": {"supply_flow": 1.0}},
            span=sensors.span(self.unit),
            levers=advice.levers(settings),
            caveats=sensors.caveats(settings),
        )

    def _parameters(self, new: Floats) -> list[Parameter]:
        """In the order of Unknown. One with no spread is held at its design value."""
        tags = self.settings.tags
        two_drops = float("supply_dp" in tags and "extract_dp" in tags)
        # Condensation uses up storage, so without a humidity the storage must be free to follow the weather.
        storage_drift = 0.01 if "extract_humidity" in tags else 0.1
        storage_sd = 0.15 if self.settings.known_mass else 0.6
        return [
            surfaces.cleanliness_parameter(),
            surfaces.blockage_parameter(),
            surfaces.exponent_parameter("ha_exponent", new[Unknown.ha_exponent], 0.25, -0.3, 1.2),
            surfaces.exponent_parameter("dp_exponent", new[Unknown.dp_exponent], 0.3, 0.8, 2.4),
            # A slowed wheel shows this instead of its conductance. It also takes up an error in the speed tag's scale.
            Parameter("log_storage", 0.0, storage_sd, storage_drift, -2.0, 2.0, longest_step=0.5),
            Parameter("supply_dp_ratio", 1.0, 0.1 * two_drops, 0.005 * two_drops, 0.3, 3.0, wears=True),
            Parameter("log_wetness", 0.0, 0.3 * self._knows_humidity, 0.04 * self._knows_humidity, -1.5, 1.0),
            Parameter("drained_ratio", 1.0, 0.4 * self._knows_humidity, 0.2 * self._knows_humidity, 0.0, 3.0),
        ]

    def disbelieve(self, readings: Floats) -> Mapping[str, Flags]:
        """A flow or a speed of zero cannot be true while both outlets show the wheel at work."""
        unit = self.unit
        span = readings[:, Row.extract_temp] - readings[:, Row.outdoor_temp]
        rise = (readings[:, Row.supply_temp] - readings[:, Row.outdoor_temp]) / span
        drop = (readings[:, Row.extract_temp] - readings[:, Row.exhaust_temp]) / span
        supply, extract = (
            readings[:, Row.supply_flow] / unit.supply_flow,
            readings[:, Row.extract_flow] / unit.extract_flow,
        )
        exchanging = (np.abs(span) > LEAST_USEFUL_SPAN) & (np.minimum(rise, drop) > 0.4)
        exchanging &= ~(readings[:, Row.running] < 0.5) & ~(readings[:, Row.defrost] > 0.5)
        blowing = np.fmax(supply, extract) > 0.3
        return {
            "supply_flow": exchanging & blowing & (supply < STOPPED_LOAD),
            "extract_flow": exchanging & blowing & (extract < STOPPED_LOAD),
            "speed": exchanging & blowing & (readings[:, Row.speed] < RESTING_SPEED * unit.speed),
        }

    def classify(self, inputs: Floats, readings: Floats) -> Codes:
        unit = self.unit
        load = np.minimum(
            inputs[:, Row.supply_flow] / unit.supply_flow, inputs[:, Row.extract_flow] / unit.extract_flow
        )
        conditions = [
            (load < STOPPED_LOAD) | (inputs[:, Row.running] < 0.5),
            inputs[:, Row.defrost] > 0.5,
            inputs[:, Row.speed] < RESTING_SPEED * unit.speed,
            inputs[:, Row.bypass] > OPEN_BYPASS,
            load < LEAST_USEFUL_LOAD,
            np.abs(inputs[:, Row.extract_temp] - inputs[:, Row.outdoor_temp]) < LEAST_USEFUL_SPAN,
            self._may_be_slowed(inputs, readings),
        ]
        if self._knows_humidity:
            rows = np.zeros((len(inputs), len(Row)))
            rows[:, : inputs.shape[1]] = inputs
            solved = self.steady(self.design_parameters + np.zeros((len(rows), 1)), rows)
            conditions.append((solved[:, Row.icing] > 0.0) & (solved[:, Row.exhaust_temp] < advice.frost_limit(inputs)))
        return first_activity(conditions)

    def _may_be_slowed(self, inputs: Floats, readings: Floats) -> Flags:
        """With no reading of the speed: the supply is not clearly short of its set point."""
        setpoint = self.settings.advice.supply_setpoint
        unread = np.isnan(readings[:, Row.speed])
        if setpoint is None:
            return unread & False
        toward_extract = np.sign(inputs[:, Row.extract_temp] - inputs[:, Row.outdoor_temp])
        return unread & ~(toward_extract * (setpoint - readings[:, Row.supply_temp]) > SETPOINT_BAND)

    def report(self, track: Track) -> dict[str, Floats]:
        rows, cases = track.rows, surfaces.steady_cases(self, track)
        now, clean, _ = cases
        # The warmer of the two, so that neither a sensor that reads low nor a broken belt passes for frost.
        exhaust = np.fmax(now[:, Row.exhaust_temp], track.readings[:, Row.exhaust_temp])
        guessed_mass = 0.0 if self.unit.mass_is_known else 0.01  # it also sets the conduction along the foil
        # Condensation that no sensor announces costs heat as a deposit does, and shows as a poor fit.
        unseen_water = 0.0 if "extract_humidity" in self.settings.tags else 0.01 * (track.misfit - 1.0)
        wet_law = WET_ERROR * np.minimum(now[:, Row.lost_to_water] / WET, 1.0)
        return {
            **surfaces.surface_results(
                self,
                ROTOR,
                track,
                self.unit.conductance,
                self.settings.known_area,
                np.sqrt(guessed_mass**2 + unseen_water**2 + wet_law**2),
            ),
            **surfaces.blockage_results(self, track, self._has_dp),
            **surfaces.performance_results(self, cases),
            "fan_loss": self._fan_loss(now, clean) if self.settings.fans else np.full(len(rows), np.nan),
            "carry_over": rows[:, Row.carry_over] * (1.0 if self.unit.mass_is_known else np.nan),
            "frost_margin": np.where(rows[:, Row.defrost] > 0.5, np.nan, exhaust - advice.frost_limit(rows)),
            "_stall": self._stall(track),
        }

    def _fan_loss(self, now: Floats, clean: Floats) -> Floats:
        """A deposit chokes both sides alike, so the drop per flow of one stands in for that of the other."""
        flows, outlets = now[:, [Row.supply_flow, Row.extract_flow]].T, now[:, [Row.supply_temp, Row.exhaust_temp]].T
        drops = (now - clean)[:, [Row.supply_dp, Row.extract_dp]].T if self._has_dp else np.nan * flows
        drops = np.where(np.isnan(drops), flows * (drops / flows)[::-1], drops)
        volumes = volume_flow(self.settings, flows / self.unit.air.molar_mass, outlets)
        return fan_loss(self.settings, *map(Draught, volumes, drops))

    def _stall(self, track: Track) -> Floats:
        """1 for a wheel that stands although it is told to turn, or for longer than the weather explains."""
        rows, setpoint = track.rows, self.settings.advice.supply_setpoint
        too_cold = (USUAL_SETPOINT if setpoint is None else setpoint) - rows[:, Row.outdoor_temp]
        # With no word of its speed, a wheel that stands in mild weather may have been told to.
        mild = (too_cold < FREE_COOLING_REACH) & (
            rows[:, Row.outdoor_temp] < rows[:, Row.extract_temp] + LEAST_USEFUL_SPAN
        )
        stall = np.where(mild & np.isnan(track.readings[:, Row.speed]), np.nan, track.collapse)
        needed = (too_cold > 2.0 * FREE_COOLING_REACH) & (rows[:, Row.bypass] < 0.5) & self._sees_fans
        return np.where(needed & (rows[:, Row.rest_time] > LONGEST_DEFROST), 1.0, stall)

    def profile(self, parameters: Floats, row: Floats) -> Profile:
        solved = self.steady_row(parameters, row)
        outdoor, exhaust = solved[Row.outdoor_temp], solved[Row.exhaust_temp]
        extract_side, supply_side = streams(self.unit, solved)
        # Inside the matrix, before the bypass joins the supply and after the purge has joined the extract.
        supply = 2.0 * supply_side.temperature - outdoor
        extract = exhaust + (supply - outdoor) * supply_side.flow / extract_side.flow
        position = np.linspace(0.0, 1.0, 21)
        passed = heat_passed(position, exhaust - outdoor, extract - supply)
        supply_air, extract_air = outdoor + passed * (supply - outdoor), exhaust + passed * (extract - exhaust)
        matrix = supply_air + solved[Row.extract_film_share] * (extract_air - supply_air)
        limits = {"frost limit": float(advice.frost_limit(solved[None])[0])} if outdoor < ZERO_CELSIUS + 5.0 else {}
        curves = {"extract": extract_air, "matrix": matrix, "supply": supply_air}
        return Profile(position, "depth, from the outdoor face to the indoor face", curves, limits)
