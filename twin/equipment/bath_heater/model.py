"""The bath heater as the estimator and the engine see it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from twin.binding import Bound
from twin.equipment import surfaces
from twin.equipment.bath_heater import advice, alerts, performance, sensors, studies
from twin.equipment.bath_heater.anchor import anchor
from twin.equipment.bath_heater.burner import Memory
from twin.equipment.bath_heater.kernel import simulate
from twin.equipment.bath_heater.performance import Result
from twin.equipment.bath_heater.settings import HeaterSettings
from twin.equipment.bath_heater.steady import Row, Unknown
from twin.equipment.fine_plant import FinePlant
from twin.equipment.protocol import (
    Activity,
    Column,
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

COIL, FIRE_TUBE = Surface("coil", "coil.cleanliness"), Surface("fire_tube", "fire_tube.cleanliness")
ACTIVITIES = (
    Activity(Mode.RUNNING, ""),
    Activity(Mode.STOPPED, "shut down"),
    Activity(Mode.STOPPED, "no gas flows"),
    Activity(Mode.PAUSED, "learning paused: very low gas flow"),
    Activity(Mode.PAUSED, "learning paused: the bath is cold"),
)
STOPPED_LOAD, LEAST_USEFUL_LOAD = 0.03, 0.08
LEAST_USEFUL_SPAN = 0.15
# What an error in the firing rate, of 2 % and of 5 %, does to the fire tube's cleanliness.
METERED_FIRING_ERROR, INFERRED_FIRING_ERROR = 0.008, 0.025
UNDECLARED_CYCLING_ERROR = 0.15  # of the cleanliness lost


class Settings(HeaterSettings):
    def model(self) -> Model:
        return BathHeater(self)

    def fine_plant(self, seed: int) -> FinePlant:
        from twin.equipment.bath_heater.fine import FineHeater

        unit, new, design = anchor(self)
        return FineHeater(unit, design, new[Unknown.shell_loss], seed)

    def rate(self, model: Model, parameters: Floats, row: Floats) -> Study:
        unit, _, design = anchor(self)
        return studies.rate(self, model, unit, design, parameters, row)

    def size(self) -> Study:
        unit, _, design = anchor(self)
        return studies.size(self, unit, design)


class BathHeater(Model):
    def __init__(self, settings: HeaterSettings) -> None:
        self.settings = settings
        self.unit, new, design = anchor(settings)
        self._evaluate = Bound(performance.evaluate, self.unit)
        internals = {Row.coil_ha: COIL.column("ha"), Row.fire_tube_ha: FIRE_TUBE.column("ha")}
        super().__init__(
            kernel=Bound(simulate, self.unit),
            signals=sensors.signals(settings, self.unit, design),
            internals=[internals.get(slot, slot.name) for slot in Row if slot >= Row.coil_ha],
            parameters=self._parameters(new),
            surfaces=[COIL, FIRE_TUBE],
            causes=surfaces.deposit_causes(COIL, FIRE_TUBE),
            activities=ACTIVITIES,
            columns=[
                *surfaces.surface_columns(COIL),
                *surfaces.surface_columns(FIRE_TUBE),
                *performance.COLUMNS,
                Column("heat_loss_fouling", "kW", "The same as heat_loss: all of it is fouling"),
                Column("bath_temp_pred", "degC", "Predicted from the step before, by the bath's heat balance"),
            ],
            rules=alerts.rules(COIL, FIRE_TUBE),
            state_size=len(Memory),
            span=self.unit.bath_temp - self.unit.gas_in,
            levers=[advice.lever(settings, self.unit)],
            loss_is_fuel=True,
            caveats=[*sensors.caveats(settings.tags), *studies.hydrate_warnings(settings, self.unit)],
        )

    def _parameters(self, new: Floats) -> list[Parameter]:
        """In the order of Unknown."""

        def cleanliness(surface: Surface) -> Parameter:
            return replace(surfaces.cleanliness_parameter(surface.cleanliness), plausible=(0.1, 1.04))

        def exponent(unknown: Unknown, sd: float, low: float, high: float) -> Parameter:
            return surfaces.exponent_parameter(unknown.name, new[unknown], sd, low, high)

        fire_tube = cleanliness(FIRE_TUBE)
        return [
            cleanliness(COIL),
            fire_tube if sensors.sees_fire_tube(self.settings.tags) else replace(fire_tube, sd=0.0, drift=0.0),
            exponent(Unknown.coil_exponent, 0.1, 0.0, 1.2),
            exponent(Unknown.bath_side_share, 0.2, 0.0, 0.95),
            exponent(Unknown.convection_exponent, 0.12, -0.2, 0.6),
            exponent(Unknown.fire_tube_exponent, 0.02 if self.unit.on_off else 0.2, -0.1, 1.1),
            # The heat balance of an on/off burner is too coarse to show it.
            Parameter("shell_loss", new[Unknown.shell_loss], 0.001 if self.unit.on_off else 0.01, 0.0001, 0.0, 0.2),
            Parameter("log_storage", 0.0, 0.15 if self.settings.bath_mass else 0.7, 0.002, -2.0, 2.5),
        ]

    def disbelieve(self, readings: Floats) -> Mapping[str, Flags]:
        """Standing gas takes the temperature of the bath or of the air, and no fuel."""
        design, span = self.design_row.T, readings[:, Row.bath_temp] - readings[:, Row.gas_in]
        effectiveness = (readings[:, Row.gas_out] - readings[:, Row.gas_in]) / span
        usual = (design[Row.gas_out] - design[Row.gas_in]) / self.span
        heating = (span > 0.6 * self.span) & (effectiveness > 0.8 * usual) & (effectiveness < 0.7 + 0.3 * usual)
        fired = readings[:, Row.fuel_flow] > 0.3 * design[Row.fuel_flow]
        return {"gas_flow": heating & fired & (readings[:, Row.gas_flow] < STOPPED_LOAD * self.unit.gas_flow)}

    def classify(self, inputs: Floats, readings: Floats) -> Codes:
        load = inputs[:, Row.gas_flow] / self.unit.gas_flow
        conditions = [
            inputs[:, Row.running] < 0.5,
            load < STOPPED_LOAD,
            load < LEAST_USEFUL_LOAD,
            inputs[:, Row.bath_temp] - inputs[:, Row.gas_in] < LEAST_USEFUL_SPAN * self.span,
        ]
        return first_activity(conditions)

    def report(self, track: Track) -> dict[str, Floats]:
        unit, settings, rows = self.unit, self.settings, track.rows
        read = track.readings[:, Row.gas_out]
        results = np.empty((len(rows), len(Result)))
        self._evaluate(track.parameters, rows, np.where(np.isnan(read), rows[:, Row.gas_out], read), results)
        results[rows[:, Row.gas_flow] < STOPPED_LOAD * unit.gas_flow, Result.regulated_temp :] = np.nan
        # A stack that seldom catches up with its burner reads low even at its peaks.
        lagging = 0.25 * np.nan_to_num(rows[:, Row.stack_shortfall])
        unseen = np.hypot(METERED_FIRING_ERROR if unit.has_fuel_meter else INFERRED_FIRING_ERROR, lagging)
        # A burner that goes out from full fire shows nothing of the lower rate that the plant file anchors it at.
        undeclared = (not unit.on_off) & (rows[:, Row.least_fire] > 0.9 * unit.firing)
        lost = 1.0 - track.parameters[:, Unknown.fire_tube_cleanliness]
        unseen = np.hypot(unseen, UNDECLARED_CYCLING_ERROR * lost * undeclared)
        values = {
            **surfaces.surface_results(self, COIL, track, unit.coil_conductance, settings.coil_area),
            **surfaces.surface_results(
                self, FIRE_TUBE, track, unit.fire_tube_conductance, settings.fire_tube_area, unseen
            ),
            **{column.name: result for column, result in zip(performance.COLUMNS, results.T, strict=True)},
        }
        # The row holds the bath's true temperature, and the prediction is of what its thermometer reads.
        error = np.nan_to_num(track.readings[:, Row.bath_temp] - rows[:, Row.bath_temp])
        values["bath_temp_pred"] = rows[:, Row.bath_forecast] + error
        values["heat_loss_fouling"], unknown = values["heat_loss"], []
        if not sensors.sees_coil(settings.tags):
            unknown += [column.name for column in surfaces.surface_columns(COIL)] + ["coil.heat_loss"]
        if not sensors.sees_fire_tube(settings.tags):
            unknown += [column.name for column in surfaces.surface_columns(FIRE_TUBE)] + ["fire_tube.heat_loss"]
            unknown += ["heat_loss", "heat_loss_fouling", "fuel_heat"]
            unknown += ["effectiveness", "efficiency_drift", "thermal_efficiency", "exergy_efficiency", "stack_loss"]
        return values | dict.fromkeys(unknown, np.full(len(rows), np.nan))

    def profile(self, parameters: Floats, row: Floats) -> Profile:
        solved = self.steady_row(parameters, row)
        bath, gas_in, gas_out = solved[[Row.bath_temp, Row.gas_in, Row.gas_out]]
        position = np.linspace(0.0, 1.0, 21)
        gas = gas_in + (gas_out - gas_in) * heat_passed(position, bath - gas_in, bath - gas_out)
        at_hydrates, _ = performance.needed_gas_out(self.unit, solved, 0.0, 0.0)
        return Profile(
            position,
            "length of the coil, from the gas inlet to the outlet",
            {"bath": np.full(len(position), bath), "gas": gas},
            {"outlet that gives hydrates": at_hydrates},
        )
