"""The plant file's keys for a heat wheel."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.equipment.rotor_geometry import OpenShare, RotorSettings
from twin.equipment.settings import (
    AdviceSettings,
    Flow,
    PressureDrop,
    SettingError,
    Share,
    Solid,
    Speed,
    Table,
    Temperature,
    TemperatureDifference,
    quantity,
    require_rising,
)
from twin.physics.materials import MATERIALS
from twin.units import Dimension

COLDEST, HOTTEST = 213.15, 423.15  # K
LEAST_DESIGN_SPAN = 2.0  # K


class Design(Table):
    """The clean wheel at one operating point, in winter or in summer."""

    supply_flow: Flow
    extract_flow: Flow
    outdoor_temp: Temperature
    extract_temp: Temperature
    supply_temp: Temperature | None = None
    exhaust_temp: Temperature | None = None
    speed: Speed | None = None
    supply_dp: PressureDrop | None = None
    extract_dp: PressureDrop | None = None
    extract_humidity: Annotated[Share, Field(gt=0.0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("outdoor_temp", "extract_temp"):
            if not COLDEST <= getattr(self, key) <= HOTTEST:
                raise SettingError(key, "expected -60 to 150 degC; for hotter gas, use the kind air_preheater")
        low, high = sorted((self.outdoor_temp, self.extract_temp))
        if high - low < LEAST_DESIGN_SPAN:
            raise SettingError("extract_temp", f"expected at least {LEAST_DESIGN_SPAN:g} K away from outdoor_temp")
        if self.supply_temp is not None and not low < self.supply_temp < high:
            raise SettingError(
                "supply_temp", "breaks the second law; expected a temperature between outdoor_temp and extract_temp"
            )
        return self


class Exponents(Table):
    """Powers of the flow that the filter starts from. The flow in a wheel's channels is laminar."""

    ha: float = Field(default=0.2, ge=0.0, le=1.0)
    dp: float = Field(default=1.2, ge=1.0, le=2.2)


class Advice(AdviceSettings):
    speed_range: tuple[Annotated[float, quantity(Dimension.SPEED, zero=True)], Speed] | None = None
    supply_setpoint: Temperature | None = None
    min_frost_margin: TemperatureDifference = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_rising("speed_range", self.speed_range)
        return self


class WheelSettings(RotorSettings):
    design: Design
    material: Solid = MATERIALS["aluminium"]
    porosity: OpenShare = 0.9
    purge: Annotated[Share, Field(le=0.3)] = 0.0
    volumes_at: Literal["standard", "inlet"] = "standard"
    exponents: Exponents = Exponents()
    advice: Advice = Advice()

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_design(self.design, "supply_temp", ("supply_dp", "extract_dp"), bool(self.advice.speed_range))
        return self
