"""The air preheater as the estimator and the engine see it."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from twin.binding import Bound
from twin.equipment import surfaces
from twin.equipment.air_preheater import advice, alerts, losses, ptc, sensors
from twin.equipment.air_preheater.anchor import anchor, streams
from twin.equipment.air_preheater.cold_end import ColdEnd
from twin.equipment.air_preheater.kernel import Row, Unknown, simulate
from twin.equipment.air_preheater.settings import PreheaterSettings
from twin.equipment.fans import FAN_LOSS
from twin.equipment.fine_plant import FinePlant
from twin.equipment.protocol import (
    Activity,
    Cause,
    Column,
    Figure,
    Mode,
    Model,
    Parameter,
    Profile,
    Seals,
    Study,
    Surface,
    Track,
    first_activity,
)
from twin.kernels import Codes, Flags, Floats
from twin.physics.exchanger import WALL_CELLS, heat_passed
from twin.physics.fluids import ZERO_CELSIUS

ROTOR = Surface("", "cleanliness", "dp_ratio")
ACTIVITIES = (
    Activity(Mode.RUNNING, ""),
    Activity(Mode.STOPPED, "shut down"),
    Activity(Mode.CLEANING, "learning paused: soot blowing"),
    Activity(Mode.PAUSED, "learning paused: the rotor is at rest"),
    Activity(Mode.PAUSED, "learning paused: the bypass is open"),
    Activity(Mode.PAUSED, "learning paused: start-up or very low load"),
)
STOPPED_LOAD, LEAST_USEFUL_LOAD = 0.1, 0.2
STOPPED_SPAN, LEAST_USEFUL_SPAN = 0.2, 0.45
RESTING_SPEED = 0.05  # of design
OPEN_BYPASS = 0.02
LEAKAGE_EXPONENT_SD = 0.2
WEATHER_RANGE, OXYGEN_RANGE = 40.0, 0.15


class Settings(PreheaterSettings):
    def model(self) -> Model:
        return AirPreheater(self)

    def fine_plant(self, seed: int) -> FinePlant:
        from twin.equipment.air_preheater.fine import FinePreheater

        unit, _, design = anchor(self)
        return FinePreheater(unit, design, seed)

    def rate(self, model: Model, parameters: Floats, row: Floats) -> Study:
        unit, _, _ = anchor(self)
        gas, air = streams(unit, row)
        storage_rate, at_design_speed = unit.matrix.heat_capacity * row[Row.speed], row[Row.speed] == unit.speed
        study = self.matrix_study({"gas": gas, "air": air}, row[Row.ha], storage_rate, at_design_speed)
        gas_out = row[Row.no_leakage_gas_out]
        figures = [
            Figure("leakage", 100.0 * row[Row.leakage], "%"),
            Figure("no_leakage_gas_out", gas_out - ZERO_CELSIUS, "degC"),
            Figure("cold_end_average", (row[Row.mixed_air_in] + gas_out) / 2 - ZERO_CELSIUS, "degC"),
            Figure("metal_swing", row[Row.metal_swing] if self.known_mass else math.nan, "K"),
        ]
        return Study([*figures, *study.figures], study.warnings)

    def calibration(self) -> dict[str, float | None]:
        unit, _, row = anchor(self)
        told = ("air_out", "gas_out", "primary_out", "gas_dp", "air_dp")
        return self.moved_into_geometry(
            told, streams(unit, row), unit.conductance, (self.design.gas_dp, self.design.air_dp)
        )


class AirPreheater(Model):
    def __init__(self, settings: PreheaterSettings) -> None:
        self.settings = settings
        self.unit, new, design = anchor(settings)
        self.has_oxygen = {"o2_in", "o2_out"} <= settings.tags.keys()
        self.has_dp = bool({"gas_dp", "air_dp"} & settings.tags.keys())
        self.cold_end, self._work_out_test = ColdEnd(settings), Bound(ptc.work_out, self.unit)
        super().__init__(
            kernel=Bound(simulate, self.unit),
            signals=sensors.signals(self.unit, design, settings.tags),
            internals=[slot.name for slot in Row if slot >= Row.ha],
            parameters=self._parameters(new),
            surfaces=[ROTOR],
            causes=[*surfaces.rotor_causes(ROTOR, self.has_dp), *self._seal_causes()],
            activities=ACTIVITIES,
            columns=[
                *surfaces.surface_columns(ROTOR),
                Column("leakage", "%", "Air that crosses to the gas side now, of the entering gas mass flow"),
                Column("leakage_sd", "%", "Its standard deviation"),
                Column("leakage_excess", "points", "Leakage at design load minus the design leakage", lasting=True),
                Column("leakage_excess_sd", "points", "Its standard deviation", lasting=True),
                *surfaces.blockage_columns(),
                *surfaces.PERFORMANCE_COLUMNS,
                surfaces.LEAKAGE_LOSS,
                FAN_LOSS,
                *ptc.COLUMNS,
                *self.cold_end.columns,
                Column("_stall", "", "How far the outlets have gone toward those of a rotor at rest"),
                Column("_runaway", "K", "How far the outlets have climbed without a cause", lasting=True),
            ],
            rules=[*alerts.rules(ROTOR, self.has_oxygen), *self.cold_end.rules],
            levers=advice.levers(settings, self.unit, self.cold_end.limits),
            seals=Seals("Repair the seals", ("leakage", "hot_end_shift", "seal_dp"), heat_error=1.0),
            state_size=WALL_CELLS,
            corrections=self._corrections(),
            floating=("air_in", "primary_in", "o2_in"),
            span=self.unit.gas_in - self.unit.air_in,
            caveats=sensors.caveats(settings.tags),
        )

    @cached_property
    def _oxygen_error(self) -> float:
        """The error in leakage that the two probes' calibration makes."""
        error = math.hypot(self.signals[Row.o2_in].accuracy, self.signals[Row.o2_out].accuracy)
        return error / (self.unit.oxygen_in_air - self.design_row[Row.o2_out]) / self.unit.moles_ratio

    def _parameters(self, new: Floats) -> list[Parameter]:
        """In the order of Unknown. One with no spread is held at its design value."""
        leakage, tags = new[Unknown.leakage], self.settings.tags
        # Without O2 the heat balance cannot part leakage from gas meter error, so the data sheet carries more weight.
        leakage_sd = 0.05 if self.has_oxygen else 0.018
        two_drops, tri_sector = float("gas_dp" in tags and "air_dp" in tags), float(self.unit.primary_flow > 0.0)
        return [
            surfaces.cleanliness_parameter(),
            surfaces.blockage_parameter(),
            Parameter("leakage", leakage, leakage_sd, 0.002, 0.0, 0.7, wears=True, plausible=(0.6 * leakage, 0.7)),
            Parameter("hot_end_shift", 0.0, 1e-4, 1e-5, -0.2, 0.4, wears=True),
            surfaces.exponent_parameter("ha_exponent", new[Unknown.ha_exponent], 0.2, -0.2, 1.2),
            surfaces.exponent_parameter("dp_exponent", new[Unknown.dp_exponent], 0.25, 0.8, 2.4),
            Parameter(
                "leakage_exponent",
                new[Unknown.leakage_exponent],
                LEAKAGE_EXPONENT_SD * self.has_oxygen,
                0.003 * self.has_oxygen,
                -0.2,
                1.4,
            ),
            Parameter("log_storage", 0.0, 0.15 if self.settings.known_mass else 0.7, 0.002, -2.0, 2.0),
            Parameter("air_dp_ratio", 1.0, 0.1 * two_drops, 0.005 * two_drops, 0.3, 3.0, wears=True),
            Parameter("log_primary_share", 0.0, 0.2 * tri_sector, 0.01 * tri_sector, -1.5, 1.5),
            Parameter("seal_dp", 0.0, 1e-4 * self.has_dp, 0.0, -0.5, 1.0, wears=True),
        ]

    def _corrections(self) -> dict[str, Mapping[str, float]]:
        """Ducts are stratified and probes see only part of them. Each feature is about 1 across its input's range."""
        span = self.unit.gas_in - self.unit.air_in
        features = {
            "gas_in": ("gas_in", 2.0),
            "air_in": ("air_in", span / WEATHER_RANGE),
            "primary_in": ("primary_in", span / WEATHER_RANGE),
            "excess_air": ("o2_in", span / OXYGEN_RANGE),
        }
        corrections: dict[str, Mapping[str, float]] = {"load": {"air_flow": 1.0}, "storage": {"storage_share": 2.0}}
        corrections |= {
            name: {signal: weight} for name, (signal, weight) in features.items() if signal in self.settings.tags
        }
        if self.unit.primary_flow:
            corrections["split"] = {"primary_flow": 1.0, "air_flow": -1.0}
        return corrections

    def _seal_causes(self) -> list[Cause]:
        def either_end(size: float) -> tuple[dict[str, float], ...]:
            usual = self.unit.hot_end_share
            return tuple({"leakage": size, "hot_end_shift": size * (share - usual)} for share in (0.0, usual, 1.0))

        # How much of the extra air the pressure taps see depends on where it enters.
        side_effects = {"seal_dp": 0.04}
        return [
            Cause("seal_failure", either_end(0.04), side_effects=side_effects),
            Cause("seal_repair", either_end(-0.04), repairs=True, side_effects=side_effects),
        ]

    def bounds_after_jump(self, parameters: Floats) -> Mapping[str, tuple[float, float]]:
        """Only the leakage beyond design can be at an unusual end, or add to the pressure drop."""
        excess, usual = parameters[Unknown.leakage] - self.unit.leakage, self.unit.hot_end_share
        shifts = -usual * excess, (1.0 - usual) * excess
        return {
            "hot_end_shift": (min(shifts), max(shifts)),
            "seal_dp": (min(2.0 * excess, 0.0), max(2.0 * excess, 0.0)),
        }

    def disbelieve(self, readings: Floats) -> Mapping[str, Flags]:
        unit, design = self.unit, self.design_row.T
        span = readings[:, Row.gas_in] - readings[:, Row.air_in]
        air_rise = (readings[:, Row.air_out] - readings[:, Row.air_in]) / (span * unit.air_rise)
        gas_drop = (readings[:, Row.gas_in] - readings[:, Row.gas_out]) / (span * unit.gas_drop)
        exchanging = (span > LEAST_USEFUL_SPAN * self.span) & (np.fmin(air_rise, gas_drop) > 0.6)
        gas_load, air_load = (readings[:, slot] / design[slot] for slot in (Row.gas_flow, Row.air_flow))
        gas_dp, air_dp = (readings[:, slot] / design[slot] for slot in (Row.gas_dp, Row.air_dp))
        inlet_in_air, outlet_in_air = self._in_air(readings)
        return {
            "gas_flow": exchanging
            & (gas_load < STOPPED_LOAD)
            & ((air_load > 0.35) | (gas_dp > 0.15))
            & ~(gas_dp < 0.03),
            "air_flow": exchanging
            & (air_load < STOPPED_LOAD)
            & ((gas_load > 0.35) | (gas_dp > 0.15))
            & ~(air_dp < 0.03),
            "speed": exchanging & (readings[:, Row.speed] < RESTING_SPEED * unit.speed),
            "o2_in": inlet_in_air & ~outlet_in_air,
            "o2_out": outlet_in_air & ~inlet_in_air,
        }

    def _in_air(self, readings: Floats) -> tuple[Flags, Flags]:
        """Whether each O2 probe reads closer to air than any flue gas does."""
        limit = 0.25 * self.design_row.T[Row.o2_in] + 0.75 * self.unit.oxygen_in_air
        return readings[:, Row.o2_in] > limit, readings[:, Row.o2_out] > limit

    def classify(self, inputs: Floats, readings: Floats) -> Codes:
        design = self.design_row.T
        load = np.minimum(
            inputs[:, Row.gas_flow] / design[Row.gas_flow], inputs[:, Row.air_flow] / design[Row.air_flow]
        )
        span = (inputs[:, Row.gas_in] - inputs[:, Row.air_in]) / self.span
        unfired = np.logical_and(*self._in_air(readings))
        conditions = [
            (load < STOPPED_LOAD) | (span < STOPPED_SPAN) | unfired | (inputs[:, Row.running] < 0.5),
            inputs[:, Row.sootblowing] > 0.5,
            inputs[:, Row.speed] < RESTING_SPEED * self.unit.speed,
            (inputs[:, Row.bypass] > OPEN_BYPASS) & (not self.settings.learn_with_bypass),
            (load < LEAST_USEFUL_LOAD) | (span < LEAST_USEFUL_SPAN),
        ]
        return first_activity(conditions)

    def report(self, track: Track) -> dict[str, Floats]:
        cases = surfaces.steady_cases(self, track)
        excess = track.parameters[:, Unknown.leakage] - self.unit.leakage
        leakage, load = track.rows[:, Row.leakage], track.rows[:, Row.gas_flow] / self.unit.gas_flow
        model_error = track.misfit * (0.012 * leakage if self.has_oxygen else 0.005)
        excess_sd = np.hypot(track.parameters_sd[:, Unknown.leakage], model_error)
        if self.has_oxygen:  # the probes see the present leakage, even where its load dependence is not known yet
            leakage_sd = np.fmax(np.hypot(track.rows_sd[:, Row.leakage], model_error), self._oxygen_error)
        else:
            leakage_sd = np.hypot(excess_sd, LEAKAGE_EXPONENT_SD * leakage * np.log(load))
        at_rest = (track.rows[:, Row.speed] < RESTING_SPEED * self.unit.speed) & np.isfinite(
            track.readings[:, Row.speed]
        )
        return {
            **surfaces.surface_results(self, ROTOR, track, self.unit.conductance, self.settings.known_area),
            "leakage": leakage,
            "leakage_sd": leakage_sd,
            "leakage_excess": excess,
            "leakage_excess_sd": excess_sd,
            **surfaces.blockage_results(self, track, self.has_dp),
            **surfaces.performance_results(self, cases),
            "fan_loss": losses.fan_power(self.settings, self.unit, *cases),
            **ptc.results(self._work_out_test, track),
            **self.cold_end.results(self, cases.now, track, leakage_sd),
            "_stall": np.where(at_rest, 1.0, track.collapse),
            "_runaway": track.runaway,
        }

    def profile(self, parameters: Floats, row: Floats) -> Profile:
        solved = self.steady_row(parameters, row)
        position = np.linspace(0.0, 1.0, 21)
        hot_gap, cold_gap = (
            solved[Row.gas_in] - solved[Row.air_out],
            solved[Row.no_leakage_gas_out] - solved[Row.mixed_air_in],
        )
        passed = heat_passed(position, hot_gap, cold_gap)
        ends = {
            "gas": (Row.gas_in, Row.no_leakage_gas_out),
            "metal": (Row.hot_end_metal, Row.cold_end_metal),
            "air": (Row.air_out, Row.mixed_air_in),
        }
        curves = {name: solved[hot] + passed * (solved[cold] - solved[hot]) for name, (hot, cold) in ends.items()}
        limits = {f"{name} dew point": value for name, value in self.cold_end.dew_points.items()}
        return Profile(position, "depth, from the hot end to the cold end", curves, limits)
