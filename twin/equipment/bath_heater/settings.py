"""The plant file's keys for a water-bath heater."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.equipment.settings import (
    AdviceSettings,
    Area,
    AssetSettings,
    Composition,
    Flow,
    Mass,
    Pressure,
    PressureDrop,
    SettingError,
    Share,
    Table,
    Temperature,
    TemperatureDifference,
    quantity,
    require_rising,
)
from twin.physics.fluids import ZERO_CELSIUS
from twin.physics.liquids import MOST_GLYCOL
from twin.physics.real_gas import HIGHEST_PRESSURE
from twin.units import Dimension

TYPICAL_NATURAL_GAS = {"CH4": 0.92, "C2H6": 0.04, "C3H8": 0.01, "N2": 0.02, "CO2": 0.01}
COLDEST, HOTTEST_BATH = 213.0, 403.0  # K


class Design(Table):
    """The clean unit at one operating point, as on its data sheet."""

    gas_flow: Flow
    gas_pressure: Pressure
    outlet_pressure: Pressure
    bath_temp: Temperature
    gas_in: Temperature | None = None
    gas_out: Temperature | None = None
    fuel_flow: Flow | None = None
    stack_temp: Temperature | None = None
    ambient_temp: Temperature = ZERO_CELSIUS + 10.0
    coil_dp: PressureDrop | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.gas_pressure > HIGHEST_PRESSURE:
            raise SettingError("gas_pressure", "expected at most 200 bar")
        if self.outlet_pressure > self.gas_pressure:
            raise SettingError("outlet_pressure", "expected the pressure after the regulator, at most gas_pressure")
        for key in ("bath_temp", "gas_in", "ambient_temp"):
            if not COLDEST <= (getattr(self, key) or COLDEST) <= HOTTEST_BATH:
                raise SettingError(key, "expected -60 to 130 degC")
        if self.bath_temp <= self.ambient_temp:
            raise SettingError("bath_temp", "expected a temperature above ambient_temp")
        if self.stack_temp is not None and self.stack_temp <= self.bath_temp:
            raise SettingError("stack_temp", "breaks the second law; expected a temperature above bath_temp")
        return self


class Exponents(Table):
    """Powers of the flow that the filter starts from."""

    coil: float = Field(default=0.8, ge=0.0, le=1.0)
    fire_tube: float = Field(default=0.5, ge=0.0, le=1.0)


class Advice(AdviceSettings):
    hydrate_margin: TemperatureDifference = 5.0
    bath_range: tuple[Temperature, Temperature] = (ZERO_CELSIUS + 20.0, ZERO_CELSIUS + 90.0)
    min_regulated_temp: Temperature | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_rising("bath_range", self.bath_range)
        return self


class HeaterSettings(AssetSettings):
    design: Design
    gas: Composition = TYPICAL_NATURAL_GAS
    fuel: Composition | None = None
    excess_air: Annotated[float, quantity(Dimension.FRACTION, zero=True), Field(le=3.0)] = 0.25
    burner: Literal["modulating", "on_off"] = "modulating"
    full_fire: Flow | None = None
    bath_mass: Mass | None = None
    glycol: Annotated[Share, Field(le=MOST_GLYCOL)] = 0.3
    coil_area: Area | None = None
    fire_tube_area: Area | None = None
    exponents: Exponents = Exponents()
    advice: Advice = Advice()

    @model_validator(mode="after")
    def _check(self) -> Self:
        # What a study may assume would pass for fouling in a monitor.
        needs = {"gas_in": "gas_out", "gas_out": "gas_out", "stack_temp": "stack_temp"}
        for key, signal in needs.items():
            self._require_design(self.design, signal, key)
        if self.full_fire and self.burner != "on_off":
            raise SettingError("full_fire", 'applies only with burner = "on_off"')
        return self
