"""The parts of an asset's settings that all kinds share, and the types that their own are written in."""

import difflib
import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from twin.equipment.fine_plant import FinePlant
from twin.equipment.protocol import Model, Study
from twin.equipment.signals import Metering, Role, Signal
from twin.errors import InputError
from twin.kernels import Floats
from twin.physics.fluids import ATMOSPHERE, GAS_CONSTANT, SPECIES
from twin.physics.materials import MATERIALS, Material
from twin.units import FLOWS, Dimension, parse_quantity

CONSTANT_STRAYING, CONSTANT_DRIFT = 0.005, 0.0002  # of a constant flow: over hours, and per root day
_barometer = ContextVar("barometer", default=ATMOSPHERE)  # of the asset that is being read


class SettingError(InputError):
    """A setting is wrong in the light of others. `key` is its dotted path below the table being checked."""

    def __init__(self, key: str, expected: str) -> None:
        super().__init__(expected)
        self.key = key


def nearest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    options = sorted(known)
    close = difflib.get_close_matches(word, options, n=1, cutoff=0.6)
    return (f"did you mean {close[0]!r}? " if close else "") + f"expected one of: {', '.join(options)}"


class Table(BaseModel):
    """A table of the plant file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            known = {field.alias or name for name, field in cls.model_fields.items()}
            for key in table:
                if key not in known:
                    raise SettingError(key, f"unknown key; {nearest(key, known)}")
        return table


def quantity(dimension: Dimension, *, zero: bool = False, signed: bool = False) -> BeforeValidator:
    """Reads a text with a unit into SI. The value must be positive unless told otherwise."""

    def read(text: object) -> float:
        value, _ = parse_quantity(text, dimension, barometer=_barometer.get())
        if not signed and (value < 0.0 or (value == 0.0 and not zero)):
            least = "absolute zero" if dimension is Dimension.TEMPERATURE else "zero"
            raise InputError(f"expected {dimension.noun} {'of at least' if zero else 'above'} {least}")
        return value

    return BeforeValidator(read)


def _at_most_all(share: float) -> float:
    if share > 1.0:
        raise InputError('expected a share of at most 100 %, such as "8 %" or 0.08')
    return share


Temperature = Annotated[float, quantity(Dimension.TEMPERATURE)]
TemperatureDifference = Annotated[float, quantity(Dimension.TEMPERATURE_DIFFERENCE, zero=True)]
Pressure = Annotated[float, quantity(Dimension.PRESSURE)]
PressureDrop = Annotated[float, quantity(Dimension.PRESSURE_DROP)]
Speed = Annotated[float, quantity(Dimension.SPEED)]
Share = Annotated[float, quantity(Dimension.FRACTION, zero=True), AfterValidator(_at_most_all)]
Length = Annotated[float, quantity(Dimension.LENGTH)]
Area = Annotated[float, quantity(Dimension.AREA)]
Mass = Annotated[float, quantity(Dimension.MASS)]
Duration = Annotated[float, quantity(Dimension.TIME, zero=True)]


def _read_barometer(text: object) -> float:
    pressure, _ = parse_quantity(text, Dimension.PRESSURE, barometer=0.0)
    if not 45e3 <= pressure <= 130e3:
        raise InputError('expected the absolute pressure of the air at the site, such as "79 kPa"')
    return pressure


Barometer = Annotated[float, BeforeValidator(_read_barometer)]


def mass_per(dimension: Dimension, metering: Metering) -> float:
    """kg/s per SI unit of a flow that is given by mass, amount or volume."""
    if dimension is Dimension.MASS_FLOW:
        return 1.0
    if metering.density is not None:
        if dimension is Dimension.MOLAR_FLOW:
            raise InputError("a normal volume measures a gas; expected a liquid's flow in kg/s, t/h, m3/h, L/s or gpm")
        return metering.density
    if dimension is Dimension.MOLAR_FLOW:
        return metering.molar_mass
    return metering.molar_mass * metering.pressure / (GAS_CONSTANT * metering.temperature)


class FlowRate(NamedTuple):
    """A flow as it was given: by mass, amount or volume."""

    value: float
    dimension: Dimension

    def mass(self, metering: Metering) -> float:
        return self.value * mass_per(self.dimension, metering)


def _read_flow(text: object) -> FlowRate:
    rate = FlowRate(*parse_quantity(text, *FLOWS))
    if rate.value <= 0.0:
        raise InputError("expected a flow above zero")
    return rate


Flow = Annotated[FlowRate, PlainValidator(_read_flow)]


def _read_composition(percentages: dict[str, float]) -> dict[str, float]:
    names = {name.upper(): name for name in SPECIES}
    for name, percent in percentages.items():
        if name.upper() not in names:
            raise SettingError(name, f"unknown species; {nearest(name.upper(), SPECIES)}")
        if percent < 0.0:
            raise SettingError(name, "expected mol % of at least zero")
    total = sum(percentages.values())
    if not 98.0 <= total <= 102.0:
        raise InputError(f"expected mol % that add up to 100, not {total:g}")
    return {names[name.upper()]: percent / total for name, percent in percentages.items()}


# Written in mol %, held as mole fractions.
Composition = Annotated[dict[str, float], AfterValidator(_read_composition)]


class OwnMaterial(Table):
    density: Annotated[float, quantity(Dimension.DENSITY)]
    specific_heat: Annotated[float, quantity(Dimension.SPECIFIC_HEAT)]
    conductivity: Annotated[float, quantity(Dimension.CONDUCTIVITY)]


def _read_material(given: object) -> Material:
    if isinstance(given, Mapping):
        return Material(**OwnMaterial.model_validate(given).model_dump())
    name = str(given).lower().replace("aluminum", "aluminium")
    if name not in MATERIALS:
        raise InputError(f"{nearest(name, MATERIALS)}; or a table of density, specific_heat and conductivity")
    return MATERIALS[name]


Solid = Annotated[Material, PlainValidator(_read_material)]
TagName = Annotated[str, Field(min_length=1)]


class Tag(Table):
    """Where a signal comes from: (mean of `tag` - `minus`) * `scale` in `unit`, + `offset`."""

    tag: Annotated[
        tuple[TagName, ...], BeforeValidator(lambda tag: [tag] if isinstance(tag, str) else tag), Field(min_length=1)
    ]
    unit: str = ""
    minus: TagName | None = None
    scale: float = 1.0
    offset: str | float | None = None  # a bare number is in `unit`
    source: str | None = None
    accuracy: str | None = None


class Constant(Table):
    """A steady input that no meter reads."""

    value: str | float
    accuracy: str | None = None


def _entries(constant: bool) -> BeforeValidator:
    """Picks from the `tags` table those that have a `value`, or the others."""

    def pick(tags: Any) -> Any:
        if not isinstance(tags, Mapping):
            return tags
        return {name: own for name, own in tags.items() if (isinstance(own, Mapping) and "value" in own) == constant}

    return BeforeValidator(pick)


class AlertSettings(Table):
    """Overrides for one alert. A bare limit or hysteresis is in the unit of the result column."""

    enabled: bool = True
    limit: float | str | None = None
    hysteresis: float | str | None = None
    delay: Duration | None = None
    sigmas: float = Field(default=1.0, ge=0.0)
    severity: Literal["info", "warning", "critical"] | None = None


class Prices(Table):
    """What heat and fan power are worth. Money is in whatever currency `currency` names."""

    fuel: Annotated[float, quantity(Dimension.PER_ENERGY)] | None = None
    electricity: Annotated[float, quantity(Dimension.PER_ENERGY)] | None = None
    currency: str = Field(default="", max_length=12)
    co2: Annotated[float, quantity(Dimension.MASS_PER_ENERGY)] | None = None
    heating_value: Annotated[float, quantity(Dimension.SPECIFIC_ENERGY)] | None = None
    efficiency: Annotated[Share, Field(gt=0.0)] = 0.9


class Fans(Table):
    """The two fans at the design point. Their rises price a leak, and a blockage needs only the efficiency."""

    air_rise: PressureDrop | None = None
    gas_rise: PressureDrop | None = None
    efficiency: Annotated[Share, Field(gt=0.0)] = 0.75


class AdviceSettings(Table):
    """The advice that every kind gives. Kinds add their own limits."""

    cleaning_cost: Annotated[float, Field(gt=0.0)] | dict[str, Annotated[float, Field(gt=0.0)]] | None = None
    seal_repair_cost: Annotated[float, Field(gt=0.0)] | None = None


class Reference(Table):
    """The period that changes are counted from. A date stands for its first moment, on the plant's clock."""

    start: datetime = Field(alias="from")
    end: datetime = Field(alias="to")

    @model_validator(mode="after")
    def _require_order(self) -> "Reference":
        if self.start.replace(tzinfo=self.start.tzinfo or UTC) >= self.end.replace(tzinfo=self.end.tzinfo or UTC):
            raise SettingError("to", "expected a time after `from`")
        return self


class AssetSettings(Table):
    """An `[assets.NAME]` table. Each kind extends it and builds its model."""

    kind: str
    title: str | None = None
    source: str | None = None
    window: Annotated[Duration, Field(ge=1.0, le=86_400.0)] | None = None
    barometer: Barometer = ATMOSPHERE
    reference: Reference | None = None
    tags: Annotated[dict[str, Tag], _entries(constant=False)] = {}
    constants: Annotated[dict[str, Constant], _entries(constant=True)] = Field(
        default={}, alias="tags", exclude_if=lambda constants: not constants
    )
    alerts: dict[str, AlertSettings] = {}
    prices: Prices = Prices()
    fans: Fans | None = None
    advice: AdviceSettings = AdviceSettings()

    @model_validator(mode="before")
    @classmethod
    def _join_dotted_signals(cls, table: Any) -> Any:
        """TOML reads an unquoted `air.in = {...}` as nested tables."""
        if not isinstance(table, Mapping) or not isinstance(table.get("tags"), Mapping):
            return table
        tags = {}
        for name, entry in table["tags"].items():
            if isinstance(entry, Mapping) and entry and all(isinstance(part, Mapping) for part in entry.values()):
                tags.update({f"{name}.{key}": part for key, part in entry.items()})
            else:
                tags[name] = entry
        return {**table, "tags": tags}

    @model_validator(mode="wrap")
    @classmethod
    def _read_under_barometer(cls, table: Any, read: Callable[[Any], Any]) -> Any:
        given = table.get("barometer") if isinstance(table, Mapping) else None
        token = _barometer.set(ATMOSPHERE if given is None else keyed("barometer", _read_barometer, given))
        try:
            return read(table)
        finally:
            _barometer.reset(token)

    @abstractmethod
    def model(self) -> Model:
        """Anchor the model on the design point. Raises SettingError if that is impossible."""

    @abstractmethod
    def fine_plant(self, seed: int) -> FinePlant:
        """The same unit on a fine grid, reproducing the same design point."""

    def rate(self, model: Model, parameters: Floats, row: Floats) -> Study:
        """What `twin rate` should say of a solved steady row beyond its signals, duty and effectiveness."""
        return Study()

    def size(self) -> Study:
        """The result of `twin size`. Raises SettingError if a target is impossible."""
        raise SettingError("kind", "there is no sizing for this kind; try `twin sweep` over a dimension")

    def build(self) -> Model:
        """The kind's model with the shared settings applied."""
        model = self.model()
        known = {signal.name for signal in model.signals if not signal.name.startswith("_")}
        for name in {*self.tags, *self.constants} - known:
            raise SettingError(f"tags.{name}", f"unknown signal; {nearest(name, known)}")
        model.signals = [self._with_accuracy(self._with_constant(signal)) for signal in model.signals]
        model.design_row[: len(model.signals)] = [signal.design for signal in model.signals]
        model.window = self.window or model.window
        return model

    def _require_design(self, design: Table, signal: str, key: str) -> None:
        """A signal with a tag is judged against its design value, which must then be given."""
        if signal in self.tags and getattr(design, key) is None:
            raise SettingError(f"design.{key}", f"expected its value at the design point, since {signal} has a tag")

    def _with_constant(self, signal: Signal) -> Signal:
        """A constant stands in for the design value. It is known as well as a reading, and strays only a little."""
        if (constant := self.constants.get(signal.name)) is None:
            return signal
        key = f"tags.{signal.name}.value"
        if signal.role not in (Role.INPUT, Role.CONTEXT):
            raise SettingError(key, "only an input can be a constant; give this signal a tag, or leave it out")
        read = partial(parse_quantity, barometer=self.barometer)
        value, dimension = keyed(key, read, constant.value, *(FLOWS if signal.metering else (signal.dimension,)))
        if signal.metering:
            value *= keyed(key, mass_per, dimension, signal.metering)
        if not signal.low <= value <= signal.high or (signal.relative and value <= 0.0):
            raise SettingError(key, "far from the design point; check the number and its unit")
        if not signal.relative:
            return replace(signal, design=value)
        return replace(signal, design=value, follows=(), unmeasured=CONSTANT_STRAYING, drift=CONSTANT_DRIFT)

    def _with_accuracy(self, signal: Signal) -> Signal:
        tag = self.tags.get(signal.name) or self.constants.get(signal.name)
        if tag is None:
            if signal.role is not Role.INPUT or signal.dimension is not Dimension.TEMPERATURE:
                return signal
            # The design value stands in, and the seasons move the true one.
            return replace(signal, accuracy=max(signal.accuracy, signal.unmeasured), drift=0.1 * signal.unmeasured)
        if tag.accuracy is None:
            accuracy = signal.accuracy / math.sqrt(len(tag.tag) if isinstance(tag, Tag) else 1)
        else:
            accuracy = keyed(f"tags.{signal.name}.accuracy", _stated_accuracy, tag.accuracy, signal)
        calibrated = tag.accuracy is not None and accuracy < signal.accuracy
        return replace(signal, accuracy=math.hypot(accuracy, signal.fluid_error), calibrated=calibrated)


def _stated_accuracy(text: str, signal: Signal) -> float:
    if signal.dimension is Dimension.PRESSURE:  # data sheets give it either way
        size, given = parse_quantity(text, Dimension.FRACTION, Dimension.PRESSURE_DROP)
        share = abs(size) if given is Dimension.FRACTION else abs(size) / signal.design
        return share if signal.relative else share * max(signal.design, 0.0)
    dimension = Dimension.FRACTION if signal.relative else signal.dimension
    if dimension is Dimension.TEMPERATURE:
        dimension = Dimension.TEMPERATURE_DIFFERENCE
    return abs(parse_quantity(text, dimension)[0])


def require_rising(key: str, limits: tuple[float, float] | None) -> None:
    if limits and limits[0] >= limits[1]:
        raise SettingError(key, "expected the lowest value, then a higher one")


def keyed(key: str, read: Callable[..., Any], *arguments: Any) -> Any:
    """Call `read`, blaming `key` for any InputError."""
    try:
        return read(*arguments)
    except InputError as error:
        raise SettingError(key, str(error)) from error
