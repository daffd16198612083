"""The plant file's keys for an air preheater."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.equipment.settings import (
    AdviceSettings,
    Area,
    AssetSettings,
    Composition,
    Flow,
    Length,
    Mass,
    PressureDrop,
    SettingError,
    Share,
    Solid,
    Speed,
    Table,
    Temperature,
    TemperatureDifference,
)
from twin.physics.fluids import DRY_AIR
from twin.physics.materials import MATERIALS

TYPICAL_FLUE_GAS = {"N2": 0.735, "CO2": 0.12, "H2O": 0.115, "O2": 0.03}


class Design(Table):
    """The clean unit at one operating point, as on its data sheet."""

    gas_flow: Flow
    air_flow: Flow
    gas_in: Temperature
    air_in: Temperature
    air_out: Temperature
    gas_out: Temperature | None = None
    primary_flow: Flow | None = None
    primary_in: Temperature | None = None
    primary_out: Temperature | None = None
    speed: Speed | None = None
    leakage: Annotated[Share, Field(le=0.5)] = 0.07
    gas_dp: PressureDrop | None = None
    air_dp: PressureDrop | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        primary = {key: getattr(self, key) for key in ("primary_flow", "primary_in", "primary_out")}
        for key, value in primary.items():
            if value is None and any(primary.values()):
                raise SettingError(key, "a tri-sector needs primary_flow, primary_in and primary_out")
        for inlet, outlet in (("air_in", "air_out"), ("primary_in", "primary_out")):
            if getattr(self, inlet) is not None and not getattr(self, inlet) < getattr(self, outlet) < self.gas_in:
                raise SettingError(outlet, f"breaks the second law; expected a temperature between {inlet} and gas_in")
        return self


class Exponents(Table):
    """Powers of the flow that the filter starts from."""

    ha: float = Field(default=0.6, ge=0.0, le=1.0)
    dp: float = Field(default=1.7, ge=1.0, le=2.2)
    leakage: float = Field(default=0.75, ge=0.0, le=1.2)


class Advice(AdviceSettings):
    speed_range: tuple[Speed, Speed] | None = None
    negligible_gain: Annotated[Share, Field(gt=0.0)] = 0.001
    min_cold_end: Temperature | None = None
    air_in_range: tuple[Temperature, Temperature] | None = None
    unheated_air: Temperature = 293.15
    so3: Share | None = None
    fuel_sulphur: Share | None = None
    fuel_carbon: Annotated[Share, Field(gt=0.0)] = 0.7
    so3_conversion: Share = 0.02
    min_acid_margin: TemperatureDifference | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("speed_range", "air_in_range"):
            limits = getattr(self, key)
            if limits and limits[0] >= limits[1]:
                raise SettingError(key, "expected the lowest value, then a higher one")
        return self


class PreheaterSettings(AssetSettings):
    design: Design
    gas: Composition = TYPICAL_FLUE_GAS
    air: Composition = DRY_AIR
    area: Area | None = None
    matrix_mass: Mass | None = None
    material: Solid = MATERIALS["steel"]
    depth: Length | None = None
    porosity: Annotated[Share, Field(gt=0.0, lt=1.0)] = 0.8
    hot_end_leakage: Share = 0.4
    o2_basis: Literal["wet", "dry"] = "wet"
    air_flow_at: Literal["outlet", "fan"] = "outlet"
    learn_with_bypass: bool = False
    exponents: Exponents = Exponents()
    advice: Advice = Advice()

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs = {"gas_dp": "gas_dp", "air_dp": "air_dp", "speed": "speed"}
        needs |= dict.fromkeys(("primary_in", "primary_out", "primary_flow"), "primary_flow")
        for signal, key in needs.items():
            if signal in self.tags and getattr(self.design, key) is None:
                raise SettingError(f"design.{key}", f"expected its value at the design point, since {signal} has a tag")
        if self.advice.speed_range and not (self.design.speed and self.matrix_mass):
            raise SettingError("advice.speed_range", "speed advice needs design.speed and matrix_mass")
        return self
