"""What flows in a stream, as the plant file names it, and whether it is in that phase at the design point."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field, PlainValidator, TypeAdapter

from twin.equipment.settings import Composition, SettingError, Share, Table, nearest, quantity
from twin.equipment.signals import Metering
from twin.errors import InputError
from twin.kernels import Floats
from twin.physics import media
from twin.physics.fluids import ATMOSPHERE, DRY_AIR, ZERO_CELSIUS
from twin.physics.media import Property
from twin.physics.saturation import CRITICAL_PRESSURE, boiling_point, condensing_shares
from twin.units import Dimension

STEAM = "steam"
MOST_CONDENSATE = 0.1  # of a gas's moles
DATA_SHEET_ERROR = 0.02  # of cp: the oil that flows is seldom the one that the designer was given
TABLE_MARGIN = 150.0  # K around the design temperatures


class Liquid(NamedTuple):
    name: str  # "water", a glycol, or "liquid" for one from a data sheet
    share: float = 0.0
    heat_capacity: float = 0.0
    density: float = 0.0

    def medium(self, pressure: float | None, inlet: float, outlet: float) -> Floats:
        if self.name == "water":
            return media.water(pressure or ATMOSPHERE)
        if self.name in media.GLYCOLS:
            return media.glycol(self.name, self.share)
        low, high = max(min(inlet, outlet) - TABLE_MARGIN, 150.0), max(inlet, outlet) + TABLE_MARGIN
        return media.data_sheet_liquid(self.heat_capacity, self.density, (inlet + outlet) / 2, low, high)

    def metering(self, medium: Floats, inlet: float) -> Metering:
        density = math.exp(media.look_up(medium, Property.log_density.value, inlet))
        error = DATA_SHEET_ERROR if self.name == "liquid" else 0.0
        return Metering(math.nan, inlet, density=density, heat_capacity_error=error)


class _Solution(Table):
    fluid: Literal["ethylene glycol", "propylene glycol"]
    share: Annotated[Share, Field(le=0.6)]


class _DataSheet(Table):
    cp: Annotated[float, quantity(Dimension.SPECIFIC_HEAT), Field(ge=100.0, le=15_000.0)]
    density: Annotated[float, quantity(Dimension.DENSITY), Field(ge=300.0, le=15_000.0)]


def _read_substance(given: Any) -> Any:
    if isinstance(given, Mapping):
        if given.keys() & _Solution.model_fields.keys():
            solution = _Solution.model_validate(given)
            return Liquid(solution.fluid, solution.share)
        if given.keys() & _DataSheet.model_fields.keys():
            sheet = _DataSheet.model_validate(given)
            return Liquid("liquid", heat_capacity=sheet.cp, density=sheet.density)
        return TypeAdapter(Composition).validate_python(given)
    named = {"water": Liquid("water"), "air": DRY_AIR, STEAM: STEAM}
    if (name := str(given).strip().lower()) not in named:
        raise InputError(
            f'{nearest(name, named)}; or a gas composition, {{ fluid = "ethylene glycol", share = "30 %" }}, '
            'or { cp = "2.3 kJ/kg/K", density = "850 kg/m3" }'
        )
    return named[name]


# A liquid, a gas's mole fractions, or STEAM.
Substance = Annotated[Liquid | dict[str, float] | str, PlainValidator(_read_substance)]


def require_phase(
    key: str, substance: Any, pressure: float, *temperatures: float, most_condensate: float = MOST_CONDENSATE
) -> None:
    """Refuse a liquid or a gas that would be something else at these temperatures. A liquid's pressure may be NaN."""
    if isinstance(substance, Liquid):
        _require_liquid(key, substance, pressure if pressure > 0.0 else None, *temperatures)
    elif substance != STEAM:
        _require_gas(key, substance, pressure, min(temperatures), most_condensate)


def _require_gas(key: str, gas: Mapping[str, float], pressure: float, coldest: float, most_condensate: float) -> None:
    rounding = 5.0 if max(gas.values()) > 0.9 else 0.0  # K; a saturated vapour's figures seldom agree exactly
    for species, share in condensing_shares(gas, coldest + rounding, pressure).items():
        if share > most_condensate:
            what = (
                f"this is liquid {species.replace('H2O', 'water')}"
                if share > 0.9
                else f"{100 * share:.0f} % of this gas would condense as {species}"
            )
            raise SettingError(
                key,
                f"{what} at the design point's {coldest - ZERO_CELSIUS:.0f} degC and {pressure / 1e5:.3g} bar, but a "
                'composition is taken to stay a gas. Exchangers and recuperator tubes take liquids such as "water"',
            )


def _require_liquid(key: str, liquid: Liquid, pressure: float | None, *temperatures: float) -> None:
    """With no pressure stated, it is taken to be enough to keep the liquid from boiling."""
    if liquid.name == "liquid":
        return
    coldest, hottest = min(temperatures), max(temperatures)
    freezing, highest = liquid.medium(pressure, coldest, hottest)[[0, -1], Property.temperature] - 0.02
    if coldest < freezing:
        raise SettingError(
            key,
            f"this {liquid.name} freezes at {freezing - ZERO_CELSIUS:z.0f} degC, and the design point has it at "
            f"{coldest - ZERO_CELSIUS:.0f} degC",
        )
    if pressure and pressure < CRITICAL_PRESSURE:
        boiling = boiling_point(pressure / (1.0 - 0.5 * liquid.share))  # about Raoult's law, for either glycol
        if hottest > boiling:
            raise SettingError(
                key,
                f"this {liquid.name} boils at {boiling - ZERO_CELSIUS:.0f} degC under {pressure / 1e5:.3g} bar "
                f"absolute, and the design point has it at {hottest - ZERO_CELSIUS:.0f} degC. Check the pressure; "
                "a stream that evaporates cannot be modelled",
            )
    if hottest > highest:
        raise SettingError(
            key,
            f"{liquid.name} is known as a liquid up to {highest - ZERO_CELSIUS:.0f} degC, and the design point has it "
            f"at {hottest - ZERO_CELSIUS:.0f} degC",
        )
