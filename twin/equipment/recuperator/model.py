"""The recuperator as the estimator and the engine see it."""

import math
from collections.abc import Mapping

import numpy as np

from twin.binding import Bound
from twin.equipment import surfaces
from twin.equipment.fans import FAN_LOSS, Draught, fan_loss, volume_flow
from twin.equipment.protocol import (
    Activity,
    Cause,
    Column,
    Mode,
    Model,
    Parameter,
    Profile,
    Seals,
    Surface,
    Track,
    first_activity,
)
from twin.equipment.recuperator import advice, alerts, sensors
from twin.equipment.recuperator.anchor import anchor
from twin.equipment.recuperator.design_point import inlets
from twin.equipment.recuperator.kernel import duties_if_cleaned, simulate
from twin.equipment.recuperator.settings import RecuperatorSettings
from twin.equipment.recuperator.unit import Row, Unknown
from twin.kernels import Codes, Flags, Floats
from twin.physics.exchanger import WALL_CELLS, heat_passed

ACTIVITIES = (
    Activity(Mode.RUNNING, ""),
    Activity(Mode.STOPPED, "shut down"),
    Activity(Mode.CLEANING, "learning paused: soot blowing"),
    Activity(Mode.PAUSED, "learning paused: start-up or very low load"),
    Activity(Mode.PAUSED, "learning paused: a stream has little or no flow"),
)
STOPPED_LOAD, LEAST_USEFUL_LOAD = 0.1, 0.2
STOPPED_SPAN, LEAST_USEFUL_SPAN = 0.2, 0.45
CORRECTION_WEIGHT = 0.15  # small, since each bundle has parameters of its own for its response to load
CLEANLINESS_DRIFT = 0.012  # dusty gas can take several points from a bundle in a day
PROFILE_POINTS = 9  # per bundle


class RecuperatorModel(Model):
    def __init__(self, settings: RecuperatorSettings) -> None:
        self.settings = settings
        self.anchored = anchored = anchor(settings)
        self.unit = anchored.unit
        self._duties_if_cleaned = Bound(duties_if_cleaned, self.unit)
        self._design_spans, self._routes = self.unit.shell_in - self.unit.bundles["inlet"], settings.routes()
        self._leaking = self.unit.bundles[np.argmax(self.unit.bundles["leak_share"])]
        self._areas = [
            bundle.area or (duty.bank.area if duty.bank else None)
            for bundle, duty in zip(settings.bundles, anchored.duties, strict=True)
        ]
        self.shows_leaks = sensors.why_leaks_are_hidden(settings, anchored) is None
        gas_drop = settings.design.shell_in - anchored.duties[-1].shell_out
        self.leak_per_meter_error = gas_drop / sensors.leak_contrast(settings, anchored) if self.shows_leaks else 0.0
        signals = sensors.signals(settings, anchored)
        self.surfaces = [Surface(b.name, f"{b.name}.cleanliness", "dp_ratio") for b in settings.bundles]
        super().__init__(
            kernel=Bound(simulate, self.unit),
            signals=signals,
            internals=list(anchored.slots)[len(signals) :],
            parameters=self._parameters(),
            surfaces=self.surfaces,
            causes=[*surfaces.deposit_causes(*self.surfaces), *self._leak_causes()],
            activities=ACTIVITIES,
            columns=self._columns(),
            rules=alerts.rules(settings.bundles, self.surfaces, [duty.stream for duty in anchored.duties]),
            state_size=WALL_CELLS * len(settings.bundles),
            corrections={"load": {"shell_flow": CORRECTION_WEIGHT}},
            span=max(inlets(settings)) - min(inlets(settings)),
            levers=advice.levers(settings, anchored),
            seals=Seals("Repair the tubes", ("leakage", "leak_shift"), heat_error=0.5) if self.shows_leaks else None,
            caveats=sensors.caveats(settings, anchored),
        )

    def _parameters(self) -> list[Parameter]:
        """In the order of Unknown, then of Own for each bundle. One with no spread is held at its design value."""
        new, bundles, leaks = self.anchored.new, self.settings.bundles, float(self.shows_leaks)
        weighed = all(bundle.metal_mass or bundle.has_geometry for bundle in bundles)
        every = [
            surfaces.blockage_parameter(),
            surfaces.exponent_parameter("dp_exponent", new[Unknown.dp_exponent], 0.15, 0.8, 2.4),
            # It may go below zero, or noise could only ever add to it.
            Parameter("leakage", 0.0, 0.02 * leaks, 0.002 * leaks, -0.05, 0.5, wears=True, plausible=(-0.03, 0.5)),
            surfaces.exponent_parameter("shell_exponent_shift", 0.0, 0.08, -0.4, 0.4),
            surfaces.exponent_parameter("tube_exponent_shift", 0.0, 0.08, -0.4, 0.3),
            Parameter("log_storage", 0.0, 0.2 if weighed else 0.7, 0.002, -2.0, 2.0),
            Parameter("leak_shift", 0.0, 1e-4 * leaks, 0.0, -0.3, 0.3, wears=True),
        ]
        for bundle, record in zip(bundles, self.unit.bundles, strict=True):
            name, share_known = bundle.name, bundle.has_geometry or bundle.design.metal_temp is not None
            radiation_known = bundle.has_geometry or bundle.radiation_share is not None
            hot_spot_sd = 0.05 if bundle.design.metal_temp else 0.25 if bundle.has_geometry else 0.6
            every += [
                surfaces.cleanliness_parameter(f"{name}.cleanliness", CLEANLINESS_DRIFT),
                Parameter(f"{name}.tube_share", record.tube_share, 0.08 if share_known else 0.15, 0.001, 0.02, 0.98),
                Parameter(
                    f"{name}.radiation_share",
                    record.radiation_share,
                    (0.06 if radiation_known else 0.15) * (record.radiation_share > 0.01),
                    0.001 * (record.radiation_share > 0.01),
                    0.0,
                    0.99,
                ),
                Parameter(f"{name}.log_hot_spot", 0.0, hot_spot_sd, 0.002, -2.5, 2.5),
            ]
        return every

    def _leak_causes(self) -> list[Cause]:
        if not self.shows_leaks:
            return []
        # The model's leak is at the hottest bundle's outlet. One further upstream also moves that bundle's outlets.
        moved = {"leak_shift": 0.025}
        return [
            Cause("tube_leak", ({"leakage": 0.04},), side_effects=moved),
            Cause("tube_repair", ({"leakage": -0.04},), repairs=True, side_effects=moved),
        ]

    def _columns(self) -> list[Column]:
        columns = []
        for bundle, surface, record in zip(self.settings.bundles, self.surfaces, self.unit.bundles, strict=True):
            own = [
                Column("duty", "kW", "Heat that the tube stream takes up in this bundle"),
                Column("heat_loss", "kW", "What the whole unit would gain if this bundle alone were cleaned"),
            ]
            if record.shell_dp > 0.0:
                own.append(Column("shell_dp", "Pa", "This bundle's part of the gas's pressure drop"))
            if record.tube_dp > 0.0:
                own.append(Column("tube_dp", "Pa", "The pressure drop through the clean tubes"))
            if bundle.max_metal_temp:
                own.append(Column("metal_margin", "K", "The limit minus the temperature of the hottest tube wall"))
                own.append(Column("metal_margin_sd", "K", "Its standard deviation"))
            columns += surfaces.surface_columns(surface)
            columns += [column._replace(name=surface.column(column.name)) for column in own]
        if len(self.surfaces) == 1:  # a lone bundle also goes by the names that every one-surface unit has
            columns += surfaces.surface_columns(Surface("", "cleanliness"))
        return [
            *columns,
            Column("leakage", "%", "Air that leaks from the tubes into the shell now, of the entering gas mass flow"),
            Column("leakage_sd", "%", "Its standard deviation, with what the gas meter's error may hide"),
            Column("leakage_excess", "points", "Tube leakage at design load; a new unit has none", lasting=True),
            Column("leakage_excess_sd", "points", "Its standard deviation, if the unit was tight", lasting=True),
            *surfaces.blockage_columns(),
            *surfaces.PERFORMANCE_COLUMNS,
            surfaces.LEAKAGE_LOSS,
            FAN_LOSS,
        ]

    def disbelieve(self, readings: Floats) -> Mapping[str, Flags]:
        """A meter that reads no flow, although the temperatures are those of a working bundle."""
        bundles, design = self.unit.bundles, self.design_row.T
        cold = readings[:, bundles["in_slot"]]
        span = readings[:, [Row.shell_in]] - cold
        design_span = self._design_spans
        # Without its stream a bundle soaks up to the gas; without gas it cools to the stream's inlet.
        rise = (readings[:, bundles["tube_out_slot"]] - cold) / span
        usual = np.abs(rise * design_span / (bundles["tube_out"] - bundles["inlet"]) - 1.0) < 0.2
        usual &= span / design_span > LEAST_USEFUL_SPAN
        still = readings[:, bundles["flow_slot"]] < STOPPED_LOAD * bundles["flow"]
        flowing = readings[:, bundles["flow_slot"]] > 0.35 * bundles["flow"]
        gas_still = readings[:, Row.shell_flow] < STOPPED_LOAD * design[Row.shell_flow]
        no_drop = readings[:, Row.shell_dp] < 0.03 * design[Row.shell_dp]
        wrong = {"shell_flow": gas_still & (usual & flowing).any(axis=1) & ~no_drop}
        for name, route in self._routes.items():
            measured = np.isfinite(rise[:, route])
            working = measured.any(axis=1) & (usual[:, route] | ~measured).all(axis=1)
            wrong[f"{name}.flow"] = still[:, route[0]] & working & ~gas_still
        return wrong

    def classify(self, inputs: Floats, readings: Floats) -> Codes:
        bundles = self.unit.bundles
        load = inputs[:, Row.shell_flow] / self.unit.shell_flow
        spans = (inputs[:, [Row.shell_in]] - inputs[:, bundles["in_slot"]]) / self._design_spans
        span = spans.max(axis=1)
        # Hot gas on tubes with no flow is not a stop: it is when they overheat.
        conditions = [
            (load < STOPPED_LOAD) | (span < STOPPED_SPAN) | (inputs[:, Row.running] < 0.5),
            inputs[:, Row.sootblowing] > 0.5,
            (load < LEAST_USEFUL_LOAD) | (span < LEAST_USEFUL_SPAN),
            (inputs[:, bundles["flow_slot"]] < LEAST_USEFUL_LOAD * bundles["flow"]).any(axis=1),
        ]
        return first_activity(conditions)

    def report(self, track: Track) -> dict[str, Floats]:
        parameters, cases = track.parameters, surfaces.steady_cases(self, track)
        results = {
            **self._leakage(track),
            **surfaces.blockage_results(self, track, "shell_dp" in self.settings.tags),
            **surfaces.performance_results(self, cases),
            "fan_loss": self._fan_loss(*cases) if self.settings.fans else np.full(len(parameters), np.nan),
        }
        results["heat_loss_leakage"] += 0.0 if self.seals else math.nan
        cleaned = np.empty((len(parameters), len(self.surfaces)))
        self._duties_if_cleaned(parameters.copy(), track.rows.copy(), cleaned)
        for b, (bundle, surface) in enumerate(zip(self.settings.bundles, self.surfaces, strict=True)):
            record, area = self.unit.bundles[b], self._areas[b]
            # Where along its stream a leak lies is not known, and changes what that stream's bundles seem to do.
            unknown_place = 0.25 * np.maximum(parameters[:, Unknown.leakage], 0.0)
            results |= surfaces.surface_results(self, surface, track, record.conductance, area, unknown_place)
            results[surface.column("heat_loss")] = np.abs(cleaned[:, b]) - results["heat_recovered"]
            for name in ("duty", "shell_dp", "tube_dp"):
                results[surface.column(name)] = track.rows[:, record[f"{name}_slot"]]
            metal = record.metal_temp_slot
            if bundle.max_metal_temp is not None:
                results[surface.column("metal_margin")] = bundle.max_metal_temp - track.rows[:, metal]
                results[surface.column("metal_margin_sd")] = track.rows_sd[:, metal]
        if len(self.surfaces) == 1:
            for column in surfaces.surface_columns(Surface("", "cleanliness")):
                results[column.name] = results[self.surfaces[0].column(column.name)]
        return results

    def _fan_loss(self, now: Floats, clean: Floats, sealed: Floats) -> Floats:
        """The air fan makes up what leaks, and the gas fan draws it too, through the dusty bundles."""
        settings, bundles = self.settings, self.unit.bundles
        leaking, flow = self._leaking, now[:, Row.shell_flow]
        gas, leak = flow / self.unit.gas.molar_mass, now[:, self.slot["leakage"]] * flow / leaking.fluid.molar_mass
        blown = volume_flow(settings, leak, now[:, leaking.in_slot])
        drawn = volume_flow(settings, gas + leak, now[:, bundles[-1].shell_out_slot])
        spared = drawn - volume_flow(settings, gas, sealed[:, bundles[-1].shell_out_slot])
        drop = np.nan_to_num(now[:, Row.shell_dp] - clean[:, Row.shell_dp]) * ("shell_dp" in settings.tags)
        air = Draught(blown, 0.0 * drop, blown, now[:, leaking.flow_slot] / leaking.flow)
        loss = fan_loss(settings, air, Draught(drawn, drop, spared, flow / self.unit.shell_flow))
        return loss + (0.0 if self.seals or "shell_dp" in settings.tags else math.nan)

    def _leakage(self, track: Track) -> dict[str, Floats]:
        blank = 0.0 if self.shows_leaks else math.nan
        leakage, sd = np.maximum(track.rows[:, self.slot["leakage"]], 0.0), track.parameters_sd[:, Unknown.leakage]
        # The filter lays a lasting gap in the heat balance on the gas meter, but it may as well be an old leak.
        meter_correction = np.nan_to_num(track.rows[:, Row.shell_flow] / track.readings[:, Row.shell_flow] - 1.0)
        hidden = np.maximum(meter_correction * self.leak_per_meter_error, 0.0)
        return {
            "leakage": leakage + blank,
            "leakage_sd": np.hypot(np.hypot(sd, 0.1 * leakage), 0.8 * hidden) + blank,
            "leakage_excess": np.maximum(track.parameters[:, Unknown.leakage], 0.0) + blank,
            "leakage_excess_sd": sd + blank,
        }

    def profile(self, parameters: Floats, row: Floats) -> Profile:
        """Each bundle takes an equal part of the axis. Crossflow is drawn as counterflow between the same ends."""
        solved = self.steady_row(parameters, row)
        along, shell_in = np.linspace(0.0, 1.0, PROFILE_POINTS), solved[Row.shell_in]
        gas, tubes = [], []
        for bundle, record in zip(self.settings.bundles, self.unit.bundles, strict=True):
            feed = record.in_slot if record.upstream < 0 else self.unit.bundles[record.upstream].tube_out_slot
            first, last = solved[record.tube_out_slot], solved[feed]
            if bundle.arrangement == "parallel":
                first, last = last, first
            shell_out = solved[record.shell_out_slot]
            passed = heat_passed(along, shell_in - first, shell_out - last)
            gas.append(shell_in + passed * (shell_out - shell_in))
            tubes.append(first + passed * (last - first))
            shell_in = shell_out
        count = len(self.surfaces)
        return Profile(
            np.concatenate([(b + along) / count for b in range(count)]),
            f"the gas path, through {', '.join(surface.name for surface in self.surfaces)}",
            {"gas": np.concatenate(gas), "tube stream": np.concatenate(tubes)},
        )
