"""Solves one asset at one steady operating point, or sizes it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from twin.equipment.protocol import Figure, Model, Profile, Study
from twin.equipment.settings import AssetSettings, mass_per, nearest
from twin.equipment.signals import Role, Signal
from twin.errors import InputError
from twin.kernels import Floats
from twin.physics.fluids import ATMOSPHERE
from twin.plant import Plant
from twin.studies.changes import blaming, changed, file_value
from twin.units import FLOWS, Dimension, parse_quantity, to_result_unit

LOAD = "load"  # scales every flow that is not set itself
TRUSTED_LOADS = (0.2, 1.6)  # of a design flow


@runtime_checkable
class Calibrated(Protocol):
    """Settings with both a design point and dimensions, which would anchor away the effect of a changed dimension."""

    def calibration(self) -> Mapping[str, float | str | None]:
        """The changes to the plant file that replace the design outlets with the factors fitted to them."""


@runtime_checkable
class Overdetermined(Protocol):
    def displaced_by(self, key: str) -> Sequence[str]:
        """The keys that must go when `key` is set."""


class Rating(NamedTuple):
    inputs: Sequence[Figure]
    results: Sequence[Figure]  # the outlets, the duty, the effectiveness and the pressure drops
    details: Sequence[Figure]  # what the kind adds
    profile: Profile
    warnings: Sequence[str]


class Rater:
    """Rates one asset under changes, each of which names a signal, a state of health or a key of the plant file."""

    def __init__(self, plant: Plant, asset: str) -> None:
        self._plant, self._asset = plant, asset
        with blaming(plant, asset):
            self._model = plant.assets[asset].build()

    def rate(self, changes: Mapping[str, str]) -> Rating:
        operating = {LOAD, *(signal.name for signal in self._model.signals), *self._model.parameter_slot}
        point = {key: text for key, text in changes.items() if key in operating}
        keys = {key: text for key, text in changes.items() if key not in operating}
        plant = self._with_keys(keys)
        settings = plant.assets[self._asset]
        with blaming(plant, self._asset):
            model = settings.build() if keys else self._model
            parameters, row = _health(model, point), _inputs(model, point, settings.barometer)
            solved = model.steady_row(parameters, row)
            if not math.isfinite(solved[model.slot["duty"]]):
                raise InputError("there is no steady state at this operating point")
            study, profile = settings.rate(model, parameters, solved), model.profile(parameters, row)
        inputs, results = list(_input_figures(model, solved, point)), list(_result_figures(model, solved))
        inputs += [
            Figure(key, float(parameters[slot]), "") for key, slot in model.parameter_slot.items() if key in point
        ]
        shown = {figure.name for figure in results}
        details = [Figure(f.name, float(f.value), f.unit) for f in study.figures if f.name not in shown]
        warnings = [*self._anchored_away(keys, settings, model), *_extrapolations(model, row), *study.warnings]
        return Rating(inputs, results, [figure for figure in details if math.isfinite(figure.value)], profile, warnings)

    def _with_keys(self, keys: Mapping[str, str]) -> Plant:
        """The design point is changed first and calibrates the geometry; the other keys then vary that unit."""
        self._refuse_unknown(keys)
        design = {key: file_value(text) for key, text in keys.items() if key.startswith("design.")}
        others = {key: file_value(text) for key, text in keys.items() if key not in design}
        plant = changed(self._plant, self._asset, design)
        settings = plant.assets[self._asset]
        if others and isinstance(settings, Overdetermined):
            others = {rival: None for key in others for rival in settings.displaced_by(key)} | others
        if others and isinstance(settings, Calibrated):
            with blaming(plant, self._asset):
                others = {**settings.calibration(), **others}
        return changed(plant, self._asset, others)

    def _refuse_unknown(self, keys: Mapping[str, str]) -> None:
        model, tables = self._model, _table_keys(self._plant.assets[self._asset])
        for key in keys:
            if key.partition(".")[0] not in tables:
                inputs = [
                    signal.name
                    for signal in model.signals
                    if signal.role in (Role.INPUT, Role.CONTEXT) and signal.name[0] != "_"
                ]
                health = [parameter.name for parameter in model.parameters if parameter.wears]
                hint = nearest(key, [LOAD, *inputs, *health])
                raise InputError(f"cannot set {key!r}; {hint}; or a key of the asset, such as geometry.depth")

    def _anchored_away(self, keys: Mapping[str, str], settings: AssetSettings, model: Model) -> Iterator[str]:
        """A changed dimension that the anchoring undoes would otherwise pass for one that does not matter."""
        if settings == self._plant.assets[self._asset] or (isinstance(settings, Calibrated) and settings.calibration()):
            return
        dimensions = [key for key in keys if not key.startswith(("design.", "advice.", "exponents."))]
        if dimensions and math.isclose(_design_duty(self._model), _design_duty(model), rel_tol=1e-6):
            yield (
                f"the model meets the design point whatever {', '.join(dimensions)} may be, so the duty there "
                "stays; to study a dimension, give the unit's geometry"
            )


def _design_duty(model: Model) -> float:
    return model.steady_row(model.design_parameters, _inputs(model, {}))[model.slot["duty"]]


def size(plant: Plant, asset: str, changes: Mapping[str, str]) -> Study:
    plant = changed(plant, asset, {key: file_value(text) for key, text in changes.items()})
    with blaming(plant, asset):
        return plant.assets[asset].size()


def _table_keys(settings: AssetSettings) -> set[str]:
    return {field.alias or name for name, field in type(settings).model_fields.items()}


def _read(key: str, text: str, *dimensions: Dimension, barometer: float = ATMOSPHERE) -> tuple[float, Dimension]:
    try:
        return parse_quantity(text, *dimensions, barometer=barometer)
    except InputError as error:
        raise InputError(f"{key}: found {text!r}; {error}") from error


def _health(model: Model, point: Mapping[str, str]) -> Floats:
    parameters = model.design_parameters.copy()
    for slot, parameter in enumerate(model.parameters):
        if (text := point.get(parameter.name)) is not None:
            parameters[slot], _ = _read(parameter.name, text, Dimension.FRACTION)
            if not parameter.low <= parameters[slot] <= parameter.high:
                raise InputError(
                    f"{parameter.name}: found {text!r}; expected {parameter.low:g} to {parameter.high:g}, "
                    'as a ratio or with "%"'
                )
    return parameters


def _inputs(model: Model, point: Mapping[str, str], barometer: float = ATMOSPHERE) -> Floats:
    row = model.design_row.copy()
    # Flows come last, since a volume is taken at the temperature and pressure of this point.
    for signal in sorted(model.signals, key=lambda signal: signal.metering is not None):
        slot, text = model.slot[signal.name], point.get(signal.name)
        if text is not None and signal.role not in (Role.INPUT, Role.CONTEXT):
            why = "it is a result" if signal.role is Role.OUTPUT else "it is not an input of this unit"
            raise InputError(f"cannot set {signal.name}: {why}; the design point's value is design.{signal.name}")
        if signal.role is Role.OUTPUT:
            row[slot] = math.nan
        elif text is not None:
            row[slot] = _within_range(signal, text, _signal_value(model, signal, text, row, barometer))
        elif signal.metering and signal.role is Role.INPUT and LOAD in point:
            load, _ = _read(LOAD, point[LOAD], Dimension.FRACTION)
            row[slot] = _within_range(signal, f"{LOAD}={point[LOAD]}", load * signal.design)
    return row


def _signal_value(model: Model, signal: Signal, text: str, row: Floats, barometer: float) -> float:
    if text.endswith("%") and (signal.metering or signal.dimension is Dimension.SPEED):
        return signal.design * _read(signal.name, text, Dimension.FRACTION)[0]
    if (metering := signal.metering) is None:
        return _read(signal.name, text, signal.dimension, barometer=barometer)[0]
    if metering.temperature_signal:
        metering = metering._replace(temperature=row[model.slot[metering.temperature_signal]])
    if metering.pressure_signal:
        metering = metering._replace(pressure=row[model.slot[metering.pressure_signal]])
    value, dimension = _read(signal.name, text, *FLOWS)
    return value * mass_per(dimension, metering)


def _within_range(signal: Signal, text: str, value: float) -> float:
    low = max(signal.low, 0.01 * signal.design if signal.metering else 0.0)
    high = min(signal.high, 1.0) if signal.dimension is Dimension.FRACTION else signal.high
    if not low <= value <= high:
        least, most = (to_result_unit(limit, signal.unit) for limit in (low, high))
        raise InputError(
            f"{signal.name}: found {text!r}; expected {least:.4g} to {most:.4g} {signal.unit}".rstrip()
            + " around this design point"
        )
    return value


def _figure(signal: Signal, value: float) -> Figure:
    return Figure(signal.name, float(to_result_unit(value, signal.unit)), signal.unit)


def _input_figures(model: Model, solved: Floats, point: Mapping[str, str]) -> Iterator[Figure]:
    for signal, value in zip(model.signals, solved, strict=False):
        is_switch = signal.role is Role.CONTEXT and not signal.unit
        if (
            signal.role in (Role.INPUT, Role.CONTEXT)
            and not signal.name.startswith("_")
            and math.isfinite(value)
            and (signal.name in point or not is_switch)
        ):
            yield _figure(signal, value)


def _result_figures(model: Model, solved: Floats) -> Iterator[Figure]:
    for signal, value in zip(model.signals, solved, strict=False):
        # A pressure drop is worked out whether or not it has a tag.
        is_drop = signal.dimension is Dimension.PRESSURE_DROP
        if (signal.role is Role.OUTPUT or (signal.role is Role.UNUSED and is_drop)) and math.isfinite(value):
            yield _figure(signal, value)
    if "duty" in model.internals:
        yield Figure("duty", abs(float(solved[model.slot["duty"]])) / 1e3, "kW")
    for name, unit in [("effectiveness", ""), *((surface.column("ha"), "W/K") for surface in model.surfaces)]:
        if np.isfinite(value := solved[model.slot[name]]):
            yield Figure(name, float(value), unit)


def _extrapolations(model: Model, row: Floats) -> Iterator[str]:
    low, high = TRUSTED_LOADS
    for signal, value in zip(model.signals, row, strict=False):
        if signal.metering and signal.role is Role.INPUT and not low <= value / signal.design <= high:
            yield (
                f"{signal.name} is outside {low:.0%} to {high:.0%} of design, so far that the power laws for "
                "heat transfer and pressure drop are rough"
            )
