"""The fan power that leakage and blockage cost."""

from typing import NamedTuple

from twin.equipment.protocol import Column
from twin.equipment.settings import AssetSettings
from twin.kernels import Floats
from twin.physics.fluids import GAS_CONSTANT

FAN_LOSS = Column("fan_loss", "kW", "Fan power on top of the clean, as-designed unit's, from leakage and blockage")


class Draught(NamedTuple):
    """What one fan moves at each operating point."""

    volume: Floats  # m3/s
    extra_drop: Floats  # Pa, over that of the clean unit
    extra_volume: Floats | float = 0.0  # the part of `volume` that new seals would spare it
    load: Floats | float = 1.0  # its stream's flow over that of the design point


def volume_flow(settings: AssetSettings, moles: Floats, temperature: Floats) -> Floats:
    return moles * GAS_CONSTANT * temperature / settings.barometer


def fan_loss(settings: AssetSettings, air: Draught, gas: Draught) -> Floats:
    """Power is volume times rise over efficiency. The rise is what the ducts need, which goes with the load squared."""
    fans = settings.fans
    assert fans is not None

    def extra(draught: Draught, rise: float | None) -> Floats:
        rise = 0.0 if rise is None else rise
        return draught.volume * draught.extra_drop + draught.extra_volume * rise * draught.load**2

    return (extra(air, fans.air_rise) + extra(gas, fans.gas_rise)) / fans.efficiency
