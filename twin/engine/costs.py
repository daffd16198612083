"""Puts heat into the words of fuel, money and CO2."""

import math

from twin.equipment.settings import Prices
from twin.units import DAY


def figure(value: float) -> str:
    """Two or three significant digits, with no exponent."""
    size = abs(value)
    return f"{value:,.0f}" if size >= 20.0 else f"{value:.1f}" if size >= 1.0 else f"{value:.2f}"


def fuel_power(heat: float, prices: Prices) -> float:
    """W of fuel that it takes to replace `heat`."""
    return heat / prices.efficiency


def worth(power: float, prices: Prices, is_fuel: bool = False) -> str:
    """Such as "120 kW (230 kg of fuel, 96 EUR, 640 kg of CO2 a day)", with whatever the prices allow."""
    daily = abs(power if is_fuel else fuel_power(power, prices)) * DAY
    parts = []
    if prices.heating_value:
        parts.append(f"{figure(daily / prices.heating_value)} kg of fuel")
    if prices.fuel:
        parts.append(f"{figure(daily * prices.fuel)} {prices.currency or 'in money'}")
    if prices.co2:
        parts.append(f"{figure(daily * prices.co2)} kg of CO2")
    return f"{figure(abs(power) / 1e3)} kW" + (f" ({', '.join(parts)} a day)" if parts else "")


def loss_sentence(heat_loss: float, prices: Prices, is_fuel: bool) -> str:
    if math.isnan(heat_loss):
        return "Its cost cannot be worked out at present."
    if heat_loss <= 0.0:
        return "It costs no heat at the present operating point."
    return f"Against the unit as designed, {worth(heat_loss, prices, is_fuel)} is being lost."
