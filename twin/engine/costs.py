"""Puts heat and fan power into the words of fuel, money and CO2."""

from twin.equipment.settings import Prices
from twin.units import DAY


def figure(value: float) -> str:
    """Two or three significant digits, with no exponent."""
    size = abs(value)
    return f"{value:,.0f}" if size >= 20.0 or not size else f"{value:.1f}" if size >= 1.0 else f"{value:.2f}"


def fuel_power(heat: float, prices: Prices) -> float:
    """W of fuel that it takes to replace `heat`."""
    return heat / prices.efficiency


def money_rate(heat: float, fan: float, prices: Prices, is_fuel: bool) -> float:
    """Money per second, for W of heat and of fan power. What has no price counts for nothing."""
    return (heat if is_fuel else fuel_power(heat, prices)) * (prices.fuel or 0.0) + fan * (prices.electricity or 0.0)


def powers(heat: float, fan: float = 0.0) -> str:
    """Such as "120 kW and 40 kW of fan power"."""
    parts = [f"{figure(heat / 1e3)} kW"] * bool(heat or not fan) + [f"{figure(fan / 1e3)} kW of fan power"] * bool(fan)
    return " and ".join(parts)


def worth(power: float, prices: Prices, is_fuel: bool = False, fan: float = 0.0) -> str:
    """Such as "120 kW (230 kg of fuel, 96 EUR, 640 kg of CO2 a day)", with whatever the prices allow.

    Only sizes are given: the sentence around it must say whether they are gained or lost.
    """
    power, fan = abs(power), abs(fan)
    daily = (power if is_fuel else fuel_power(power, prices)) * DAY
    parts = []
    if prices.heating_value and daily:
        parts.append(f"{figure(daily / prices.heating_value)} kg of fuel")
    if money := money_rate(power, fan, prices, is_fuel) * DAY:
        parts.append(f"{figure(money)} {prices.currency or 'in money'}")
    if prices.co2 and daily:
        parts.append(f"{figure(daily * prices.co2)} kg of CO2")
    return powers(power, fan) + (f" ({', '.join(parts)} a day)" if parts else "")
