"""The plant file's keys for an air preheater."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.equipment.rotor_geometry import RotorSettings
from twin.equipment.settings import (
    AdviceSettings,
    Composition,
    Flow,
    PressureDrop,
    SettingError,
    Share,
    Speed,
    Table,
    Temperature,
    require_rising,
)
from twin.physics.fluids import DRY_AIR

TYPICAL_FLUE_GAS = {"N2": 0.735, "CO2": 0.12, "H2O": 0.115, "O2": 0.03}


class Design(Table):
    """The clean unit at one operating point, as on its data sheet."""

    gas_flow: Flow
    air_flow: Flow
    gas_in: Temperature
    air_in: Temperature
    air_out: Temperature | None = None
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
        if self.air_out is None and primary.pop("primary_out") is not None:
            raise SettingError("air_out", "expected its value too, since primary_out is given")
        for key, value in primary.items():
            if value is None and any(primary.values()):
                raise SettingError(key, "a tri-sector needs primary_flow, primary_in and primary_out")
        for inlet, outlet in (("air_in", "air_out"), ("primary_in", "primary_out")):
            if getattr(self, outlet) is None and (getattr(self, inlet) or 0.0) >= self.gas_in:
                raise SettingError(inlet, "expected a temperature below gas_in")
            if getattr(self, outlet) is not None and not getattr(self, inlet) < getattr(self, outlet) < self.gas_in:
                raise SettingError(outlet, f"breaks the second law; expected a temperature between {inlet} and gas_in")
        return self


class Exponents(Table):
    """Powers of the flow that the filter starts from."""

    ha: float = Field(default=0.6, ge=0.0, le=1.0)
    dp: float = Field(default=1.7, ge=1.0, le=2.2)
    leakage: float = Field(default=0.75, ge=0.0, le=1.2)


class Advice(AdviceSettings):
    speed_range: tuple[Speed, Speed] | None = None
    negligible_gain: Annotated[Share, Field(gt=0.0, le=0.05)] = 0.001
    min_cold_end: Temperature | None = None
    air_in_range: tuple[Temperature, Temperature] | None = None
    unheated_air: Temperature = 293.15
    so3: Share | None = None
    fuel_sulphur: Annotated[Share, Field(le=0.1)] | None = None
    fuel_carbon: Annotated[Share, Field(gt=0.0)] = 0.7
    so3_conversion: Share = 0.02

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_rising("speed_range", self.speed_range)
        require_rising("air_in_range", self.air_in_range)
        return self


class PreheaterSettings(RotorSettings):
    design: Design
    gas: Composition = TYPICAL_FLUE_GAS
    air: Composition = DRY_AIR
    hot_end_leakage: Share = 0.4
    o2_basis: Literal["wet", "dry"] = "wet"
    air_flow_at: Literal["outlet", "fan"] = "outlet"
    learn_with_bypass: bool = False
    exponents: Exponents = Exponents()
    advice: Advice = Advice()

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_design(self.design, "air_out", ("gas_dp", "air_dp"), bool(self.advice.speed_range))
        for signal in ("primary_in", "primary_out", "primary_flow"):
            self._require_design(self.design, signal, "primary_flow")
        return self
