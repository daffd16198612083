"""The plant file's keys for an exchanger."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from twin.equipment.settings import (
    Area,
    AssetSettings,
    Flow,
    Pressure,
    PressureDrop,
    SettingError,
    Table,
    Temperature,
    quantity,
)
from twin.equipment.substances import STEAM, Substance
from twin.units import Dimension

SIDES = ("hot", "cold")


class Design(Table):
    """The clean unit at one operating point. The heat balance gives what is left out."""

    hot_flow: Flow | None = None
    cold_flow: Flow | None = None
    hot_in: Temperature | None = None
    cold_in: Temperature
    hot_out: Temperature | None = None
    cold_out: Temperature | None = None
    duty: Annotated[float, quantity(Dimension.POWER)] | None = None
    hot_pressure: Pressure | None = None
    cold_pressure: Pressure | None = None
    hot_dp: PressureDrop | None = None
    cold_dp: PressureDrop | None = None


class Exponents(Table):
    """Powers of the flow that the filter starts from. By default they go by the fluid."""

    hot: float | None = Field(default=None, ge=0.0, le=1.0)
    cold: float | None = Field(default=None, ge=0.0, le=1.0)
    hot_dp: float = Field(default=1.8, ge=1.0, le=2.2)
    cold_dp: float = Field(default=1.8, ge=1.0, le=2.2)


class ExchangerSettings(AssetSettings):
    hot: Substance
    cold: Substance
    design: Design
    arrangement: Literal["counterflow", "parallel", "crossflow", "shell_and_tube"] | None = None
    shells: int = Field(default=1, ge=1, le=12)
    area: Area | None = None
    exponents: Exponents = Exponents()

    @property
    def condenses(self) -> bool:
        return self.hot == STEAM

    def knows(self, signal: str) -> bool:
        return signal in self.tags or signal in self.constants

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cold == STEAM:
            raise SettingError("cold", "only the hot stream can be steam; a stream that evaporates cannot be modelled")
        if self.design.hot_in is None and not (self.condenses and self.design.hot_pressure):
            raise SettingError("design.hot_in", "this key is required" + ", or hot_pressure" * self.condenses)
        if self.arrangement is None and not self.condenses:
            raise SettingError("arrangement", "expected counterflow, parallel, crossflow or shell_and_tube")
        if self.shells > 1 and self.arrangement in ("counterflow", "parallel"):
            raise SettingError("shells", 'applies only to the arrangements "shell_and_tube" and "crossflow"')
        if self.condenses and "hot_dp" in self.tags:
            raise SettingError("tags.hot_dp", "the pressure drop of condensing steam is not modelled; leave it out")
        self._check_balance()
        for side in SIDES:
            self._require_design(self.design, f"{side}_dp", f"{side}_dp")
            if isinstance(getattr(self, side), dict):
                self._require_design(self.design, f"{side}_pressure", f"{side}_pressure")
        return self

    def _check_balance(self) -> None:
        """The duty must be given in some way, and then each stream's flow or outlet."""
        design = self.design
        ends = {side: (getattr(design, f"{side}_flow"), getattr(design, f"{side}_out")) for side in SIDES}
        if self.condenses:
            ends["hot"] = (design.hot_flow, True)
        if not (design.duty or any(flow and outlet for flow, outlet in ends.values())):
            raise SettingError("design.cold_out", "expected the flow and the outlet of one stream, or the duty")
        for side, (flow, outlet) in ends.items():
            if not (flow or outlet):
                raise SettingError(
                    f"design.{side}_flow", f"expected this flow, or {side}_out for the balance to give it"
                )
