"""The exchanger as the estimator, the engine and the studies see it."""

from dataclasses import replace

import numpy as np

from twin.binding import Bound
from twin.equipment import surfaces
from twin.equipment.exchanger import sensors
from twin.equipment.exchanger.anchor import anchor
from twin.equipment.exchanger.kernel import STATE_SIZE, simulate
from twin.equipment.exchanger.settings import SIDES, ExchangerSettings
from twin.equipment.exchanger.steady import CLOSEST_APPROACH, COLD, HOT, NEITHER, Row, Unknown
from twin.equipment.exchanger.unmetered import LEAST_DUTY, LEAST_RISE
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
    Rule,
    Study,
    Surface,
    Track,
    first_activity,
)
from twin.equipment.settings import SettingError
from twin.equipment.substances import Liquid, require_phase
from twin.kernels import Codes, Floats
from twin.physics.exchanger import heat_passed
from twin.physics.fluids import ATMOSPHERE
from twin.physics.saturation import boiling_point, boiling_pressure
from twin.units import to_result_unit

WALL = Surface("", "cleanliness", "dp_ratio")
ACTIVITIES = (
    Activity(Mode.RUNNING, ""),
    Activity(Mode.STOPPED, "a stream stands still"),
    Activity(Mode.STOPPED, "no heat is passing"),
    Activity(Mode.PAUSED, "learning paused: very low load"),
    Activity(Mode.PAUSED, "learning paused: the inlets are too alike"),
)
LEAST_USEFUL_LOAD, LEAST_USEFUL_SPAN = 0.06, 0.12  # of design
# The films' parameters take up most of what load does, and a larger correction would hide fouling. Steam keeps the
# full one, since its zones and its condensate level are modelled only roughly.
CORRECTION_WEIGHT = 0.2
STEAM_COLUMNS = (
    Column("saturation_temp", "degC", "The temperature at which the steam condenses"),
    Column("terminal_difference", "K", "The saturation temperature less the cold outlet, at steady state"),
    Column("back_pressure_loss", "Pa", "Steam pressure above that at which the clean unit would pass the same heat"),
)


class Settings(ExchangerSettings):
    def model(self) -> Model:
        return TwoStreams(self)

    def fine_plant(self, seed: int) -> FinePlant:
        from twin.equipment.exchanger.fine import FineExchanger

        return FineExchanger(anchor(self), seed, [side for side in SIDES if f"{side}_flow" in self.constants])

    def rate(self, model: Model, parameters: Floats, row: Floats) -> Study:
        assert isinstance(model, TwoStreams)
        figures = [Figure("overall_coefficient", row[Row.ha] / (self.area or np.nan), "W/m2/K")]
        if self.condenses:
            found = model.steam_results(parameters[None], row[None])
            figures += [Figure(c.name, to_result_unit(found[c.name][0], c.unit), c.unit) for c in STEAM_COLUMNS]
        warnings = []
        for side, name in enumerate(SIDES):
            ends = row[Row.hot_in + side], row[Row.hot_out + side]
            try:
                require_phase(name, getattr(self, name), row[Row.hot_pressure + side], *ends, most_condensate=0.0)
            except SettingError:
                warnings.append(f"the {name} stream would boil, freeze or condense here, which the model leaves out")
        return Study(figures, warnings)


class TwoStreams(Model):
    def __init__(self, settings: ExchangerSettings) -> None:
        anchored = anchor(settings)
        self.settings, self.unit = settings, anchored.unit
        unit = anchored.unit
        self._drops = [name for name in ("hot_dp", "cold_dp") if name in settings.tags]
        loads = ("hot_pressure" if unit.condenses else "hot_flow", "cold_flow")
        super().__init__(
            kernel=Bound(simulate, unit),
            signals=sensors.signals(settings, anchored),
            internals=[slot.name for slot in Row if slot >= Row.ha],
            parameters=self._parameters(anchored.new),
            surfaces=[WALL],
            causes=self._causes(),
            activities=ACTIVITIES,
            columns=[
                *surfaces.surface_columns(WALL),
                *surfaces.blockage_columns(),
                *(surfaces.blockage_columns("hot_dp_ratio") if unit.two_drops else ()),
                *surfaces.PERFORMANCE_COLUMNS,
                *(STEAM_COLUMNS if unit.condenses else ()),
            ],
            rules=self._rules(),
            state_size=STATE_SIZE,
            corrections={
                name: {name: 1.0 if unit.condenses else CORRECTION_WEIGHT} for name in loads if name in settings.tags
            },
            span=sensors.span(unit),
            caveats=sensors.caveats(settings, unit),
        )

    def _parameters(self, new: Floats) -> list[Parameter]:
        """In the order of Unknown. One with no spread is held at its design value."""
        settings, unit = self.settings, self.unit

        def constant(slot: int, sd: float, low: float, high: float) -> Parameter:
            return Parameter(Unknown(slot).name, new[slot], sd, 0.01 * sd, low, high)

        second_drop = surfaces.blockage_parameter("hot_dp_ratio")
        every = [
            # A data sheet often includes a margin for fouling, and the clean unit then beats it.
            replace(surfaces.cleanliness_parameter(), plausible=(0.1, 1.3)),
            surfaces.blockage_parameter(),
            second_drop if unit.two_drops else replace(second_drop, sd=0.0, drift=0.0),
        ]
        for side, name in enumerate(SIDES):
            substance = getattr(settings, name)
            guessed = isinstance(substance, Liquid) and substance.name == "liquid"
            condensing = unit.condenses and side == HOT
            every += [
                constant(Unknown.hot_exponent + side, *((0.2, -1.0, 0.6) if condensing else (0.12, 0.1, 1.1))),
                constant(Unknown.hot_dp_exponent + side, 0.25 * (f"{name}_dp" in settings.tags), 0.8, 2.4),
                constant(Unknown.hot_film_slope + side, 0.004 if guessed else 0.001, -0.02, 0.03),
                constant(Unknown.hot_cp_slope + side, 0.0006 * guessed, -0.004, 0.004),
            ]
        drain = unit.condenses and "hot_out" in settings.tags  # it shows the level control, not the surface
        hot_share = new[Unknown.hot_share]
        reached = (unit.cold.outlet - unit.cold.inlet) / sensors.span(unit)
        superheated = unit.condenses and (unit.hot.pressure > ATMOSPHERE or new[Unknown.superheat_share] > 0.0)
        every += [
            constant(Unknown.hot_share, 0.7 * hot_share * (1.0 - hot_share), 0.002, 0.998),
            constant(Unknown.wall_share, 0.08, 0.0, 0.8),
            constant(
                Unknown.superheat_share,
                0.06 * superheated,
                max(reached / CLOSEST_APPROACH - 1.0, 0.0) * superheated,
                0.6,
            ),
            Parameter("subcooling", new[Unknown.subcooling], 0.3 * drain, 0.05 * drain, -0.1, 1.0),
            constant(Unknown.log_storage, 1.0, -4.0, 4.0),
        ]
        return sorted(every, key=lambda parameter: Unknown[parameter.name])

    def _causes(self) -> list[Cause]:
        causes = surfaces.deposit_causes(WALL)
        if not self.unit.two_drops:
            return causes
        return [replace(c, directions=(*c.directions, {"hot_dp_ratio": -0.3 if c.cleans else 0.3})) for c in causes]

    def _rules(self) -> list[Rule]:
        check = "Check that no bypass is open and that both sides are vented, and plan to clean the exchanger."
        if self.unit.condenses:
            check = (
                "The terminal difference is {terminal_difference:.1f} K, and the same duty takes "
                "{back_pressure_loss:.0f} Pa more steam pressure than when clean. Check for air in the steam and for a "
                "high condensate level, and plan to clean the tubes."
            )
        rules = [surfaces.fouling_rule(WALL, check)]
        first = "hot" if self._drops == ["hot_dp"] else "cold"
        for side, column in [(first, "dp_ratio"), *[("hot", "hot_dp_ratio")] * self.unit.two_drops]:
            rule = surfaces.blockage_rule("", column)
            message = (
                f"The {side} side's pressure drop is {{{column}:.2f}} times that of the clean unit, "
                "above {limit:.2f}. That takes more power, or leaves less flow. Check the inlet for debris."
            )
            rules.append(replace(rule, message=message, subject="" if column == "dp_ratio" else "hot_dp"))
        return rules

    def classify(self, inputs: Floats, readings: Floats) -> Codes:
        unit, streams = self.unit, (self.unit.hot, self.unit.cold)
        hot_in = boiling_point(inputs[:, Row.hot_pressure].copy()) if unit.steam.by_pressure else inputs[:, Row.hot_in]
        gap = np.abs(hot_in - inputs[:, Row.cold_in]) / self.span
        loads = [readings[:, Row.hot_flow + stream.side] / stream.flow for stream in streams]
        load, duty = np.fmin(*loads), readings[:, Row.duty] / unit.duty
        # Each stream's change in temperature, as a share of that at design.
        rises = [
            (readings[:, Row.hot_out + s.side] - inputs[:, Row.hot_in + s.side]) / (s.outlet - s.inlet) for s in streams
        ]
        # A stream with no meter can stop unseen. The other then leaves as it came.
        for side in (COLD,) if unit.condenses else (HOT, COLD):
            if f"{SIDES[1 - side]}_flow" not in self.settings.tags:
                carried = np.abs(rises[side]) * inputs[:, Row.hot_flow + side] / streams[side].flow
                carried /= np.maximum(
                    gap, 1.0
                )  # a condenser that is open to the air has a wide gap, and passes nothing
                duty = np.where(np.isnan(readings[:, Row.duty]), np.fmin(duty, carried), duty)
        too_little = np.fmin(load, duty) < LEAST_USEFUL_LOAD
        if unit.balanced != NEITHER:
            too_little |= rises[unit.balanced] < LEAST_RISE
        return first_activity(
            [
                (load < LEAST_DUTY) | (inputs[:, Row.running] < 0.5),
                (np.abs(duty) < LEAST_DUTY) & ~((loads[HOT] > 0.0) & (loads[COLD] > 0.0)),
                too_little,
                gap < LEAST_USEFUL_SPAN,
            ]
        )

    def report(self, track: Track) -> dict[str, Floats]:
        rows, cases = track.rows, surfaces.steady_cases(self, track)
        return {
            **surfaces.surface_results(self, WALL, track, self.unit.conductance, self.settings.area),
            **surfaces.blockage_results(self, track, bool(self._drops)),
            **surfaces.blockage_results(self, track, self.unit.two_drops, "hot_dp_ratio"),
            **surfaces.performance_results(self, cases),
            **(self.steam_results(track.parameters, cases.now) if self.unit.condenses else {}),
            "hot_out_pred_shift": rows[:, Row.hot_out_shift],
            "cold_out_pred_shift": rows[:, Row.cold_out_shift],
        }

    def steam_results(self, parameters: Floats, now: Floats) -> dict[str, Floats]:
        """The values of STEAM_COLUMNS, from steady rows."""
        saturation, cold_in = now[:, Row.hot_entry], now[:, Row.cold_in]
        needed, rows, new = saturation, now.copy(), self.as_new(parameters)
        for _ in range(4):  # the duty is nearly proportional to the difference between the inlets
            rows[:, Row.hot_in] = now[:, Row.hot_in] + needed - saturation
            rows[:, Row.hot_pressure] = boiling_pressure(needed.copy())
            needed = cold_in + (needed - cold_in) * now[:, Row.duty] / self.steady(new, rows)[:, Row.duty]
        return {
            "saturation_temp": saturation,
            "terminal_difference": saturation - now[:, Row.cold_out],
            "back_pressure_loss": np.round(boiling_pressure(saturation.copy()) - boiling_pressure(needed), 3),
        }

    def profile(self, parameters: Floats, row: Floats) -> Profile:
        """Shells and crossflow have no single axis, so theirs is that of a counterflow unit with the same ends."""
        solved = self.steady_row(parameters, row)
        hot_in, cold_in, cold_out = solved[[Row.hot_entry, Row.cold_in, Row.cold_out]]
        hot_out = hot_in if self.unit.condenses else solved[Row.hot_out]
        first, last = (cold_in, cold_out) if self.settings.arrangement == "parallel" else (cold_out, cold_in)
        position = np.linspace(0.0, 1.0, 21)
        passed = heat_passed(position, hot_in - first, hot_out - last)
        curves = {"hot": hot_in + passed * (hot_out - hot_in), "cold": first + passed * (last - first)}
        return Profile(position, "share of the surface, from the hot inlet to the hot outlet", curves)
