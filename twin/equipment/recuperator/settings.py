"""The plant file's keys for a recuperator."""

import math
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from twin.equipment.settings import (
    AdviceSettings,
    Area,
    AssetSettings,
    Composition,
    Flow,
    Length,
    Mass,
    Pressure,
    PressureDrop,
    SettingError,
    Share,
    Solid,
    Table,
    Temperature,
    TemperatureDifference,
    nearest,
    quantity,
)
from twin.equipment.substances import STEAM, Liquid, Substance
from twin.errors import InputError
from twin.physics.fluids import ATMOSPHERE, DRY_AIR
from twin.physics.materials import MATERIALS
from twin.units import Dimension

TYPICAL_FLUE_GAS = {"N2": 0.72, "CO2": 0.085, "H2O": 0.17, "O2": 0.025}
MOST_BUNDLES = 64
CLOSEST_PITCH = 1.05  # diameters
_NAME = re.compile(r"[^\W_](?:[\w -]{0,38}\w)?")


def _plain_name(name: str) -> str:
    """Names become parts of column names and of messages."""
    if not _NAME.fullmatch(name):
        raise InputError("expected a name of 1 to 40 letters, digits, spaces, - or _, starting with a letter or digit")
    return name


Name = Annotated[str, AfterValidator(_plain_name)]
Count = Annotated[int, Field(ge=1, le=2000)]
Factor = Annotated[float, Field(ge=0.001, le=1000.0)]


class Design(Table):
    """The shell gas at the design point."""

    shell_flow: Flow
    shell_in: Temperature
    shell_dp: PressureDrop | None = None


class StreamDesign(Table):
    flow: Flow
    inlet: Temperature = Field(alias="in")


class Stream(Table):
    """A gas or a liquid that runs through the tubes of one bundle or of several."""

    design: StreamDesign
    fluid: Substance = DRY_AIR
    route: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    pressure: Pressure = ATMOSPHERE
    flow_at: Literal["inlet", "outlet"] = "inlet"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.fluid == STEAM:
            raise SettingError(
                "fluid", "steam that stays steam is { H2O = 100 }; if it condenses, use the kind exchanger"
            )
        return self


class BundleDesign(Table):
    tube_out: Temperature | None = None
    shell_out: Temperature | None = None
    metal_temp: Temperature | None = None
    tube_dp: PressureDrop | None = None


class Tubes(Table):
    """A bank of plain tubes. Sizing finds the counts that are left out."""

    diameter: Length
    wall: Length
    length: Length
    pitch_along: Length
    pitch_across: Length | None = None
    across: Count | None = None
    rows: Count | None = None
    layout: Literal["inline", "staggered"] = "inline"
    ha_factor: Factor = 1.0
    shell_dp_factor: Factor = 1.0
    tube_dp_factor: Factor = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if 2.0 * self.wall > 0.9 * self.diameter:
            raise SettingError("wall", "leaves no bore; expected well under half of the diameter")
        if self.pitch_across and self.pitch_across < CLOSEST_PITCH * self.diameter:
            raise SettingError("pitch_across", f"expected at least {CLOSEST_PITCH} diameters, from centre to centre")
        if self.rows and not self.across:
            raise SettingError("across", "expected the number of tubes in a row, since rows is given")
        return self

    def overlap(self, pitch_across: float) -> bool:
        """Whether the tubes of neighbouring rows are too close."""
        nearest_tube = self.pitch_along
        if self.layout == "staggered":
            nearest_tube = min(math.hypot(self.pitch_along, pitch_across / 2), 2.0 * self.pitch_along)
        return nearest_tube < CLOSEST_PITCH * self.diameter


class Bundle(Table):
    name: Name
    design: BundleDesign = BundleDesign()
    arrangement: Literal["counterflow", "parallel", "crossflow"] = "counterflow"
    passes: int = Field(default=1, ge=1, le=24)
    area: Area | None = None
    metal_mass: Mass | None = None
    material: Solid = MATERIALS["stainless"]
    radiation_share: Annotated[Share, Field(le=0.99)] | None = None
    deposits: Literal["outside", "inside"] = "outside"
    max_metal_temp: Temperature | None = None
    max_tube_dp: PressureDrop | None = None
    tubes: Tubes | None = None

    @property
    def has_geometry(self) -> bool:
        return self.tubes is not None and self.tubes.rows is not None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.design.tube_out is None and not self.has_geometry:
            raise SettingError("design.tube_out", "expected the clean bundle's outlet, or tubes with across and rows")
        if self.tubes and self.tubes.rows and self.tubes.rows < self.passes:
            raise SettingError("tubes.rows", f"expected the rows of all passes together, so at least {self.passes}")
        return self


class Sizing(Table):
    max_shell_dp: PressureDrop | None = None
    fouling_allowance: Annotated[float, quantity(Dimension.FOULING_RESISTANCE, zero=True)] = 0.0


class Advice(AdviceSettings):
    stream: str | None = None
    flow_range: tuple[Flow, Flow] | None = None
    shell_in_range: tuple[Temperature, Temperature] | None = None
    metal_margin: TemperatureDifference = 10.0


class RecuperatorSettings(AssetSettings):
    design: Design
    streams: Annotated[dict[Name, Stream], Field(min_length=1)]
    bundles: Annotated[tuple[Bundle, ...], Field(min_length=1, max_length=MOST_BUNDLES)]
    shell_fluid: Composition = TYPICAL_FLUE_GAS
    shell_pressure: Pressure = ATMOSPHERE
    duct_width: Length | None = None
    sizing: Sizing = Sizing()
    advice: Advice = Advice()

    def routes(self) -> dict[str, list[int]]:
        """Each stream's bundles in the order that it meets them. A lone stream runs against the gas by default."""
        names = [bundle.name for bundle in self.bundles]
        return {
            key: [names.index(name) for name in stream.route or reversed(names)] for key, stream in self.streams.items()
        }

    def pitch_across(self, tubes: Tubes, across: int) -> float:
        return tubes.pitch_across or (self.duct_width or math.nan) / across

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_routes()
        for index, bundle in enumerate(self.bundles):
            if bundle.tubes:
                self._check_pitches(f"bundles.{index}.tubes", bundle.tubes)
        for name, route in self.routes().items():
            fluid = self.streams[name].fluid
            for b in (
                b for b in route if self.bundles[b].tubes and isinstance(fluid, Liquid) and fluid.name == "liquid"
            ):
                raise SettingError(f"bundles.{b}.tubes", "needs the fluid's viscosity; give design.tube_out instead")
        if "shell_dp" in self.tags and not (self.design.shell_dp or all(b.has_geometry for b in self.bundles)):
            raise SettingError("design.shell_dp", "expected its value at the design point, since shell_dp has a tag")
        if self.advice.stream is not None and self.advice.stream not in self.streams:
            raise SettingError("advice.stream", f"unknown stream; {nearest(self.advice.stream, self.streams)}")
        if not any(bundle.max_metal_temp for bundle in self.bundles):
            for key in sorted(self.advice.model_fields_set - {"cleaning_cost"}):
                raise SettingError(f"advice.{key}", "this advice needs max_metal_temp on at least one bundle")
        return self

    def _check_routes(self) -> None:
        names = [bundle.name for bundle in self.bundles]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise SettingError(f"bundles.{index}.name", "an earlier bundle has this name")
        served: dict[str, str] = {}
        for key, stream in self.streams.items():
            where = f"streams.{key}.route"
            if stream.route is None and len(self.streams) > 1:
                raise SettingError(where, "expected the bundles that this stream runs through, in order")
            for name in stream.route or names:
                if name not in names:
                    raise SettingError(where, f"no bundle is named {name!r}; {nearest(name, names)}")
                if name in served:
                    raise SettingError(where, f"{name} is already on the route of {served[name]}")
                served[name] = key
        for index, name in enumerate(names):
            if name not in served:
                raise SettingError(f"bundles.{index}.name", "no stream has this bundle on its route")

    def _check_pitches(self, where: str, tubes: Tubes) -> None:
        if not (tubes.pitch_across or self.duct_width):
            raise SettingError(f"{where}.pitch_across", "expected this pitch, or duct_width for the whole unit")
        if not (tubes.across or tubes.pitch_across):
            return
        pitch = self.pitch_across(tubes, tubes.across or 1)
        width = pitch * ((tubes.across or 1) - 1)
        if pitch < CLOSEST_PITCH * tubes.diameter or width > 1.001 * (self.duct_width or math.inf):
            raise SettingError(f"{where}.across", "so many tubes do not fit into duct_width")
        if tubes.overlap(pitch):
            raise SettingError(f"{where}.pitch_along", f"expected at least {CLOSEST_PITCH} diameters between centres")
