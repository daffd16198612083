"""What a preheater's leakage and blockage ask of its fans."""

import numpy as np

from twin.equipment.air_preheater.kernel import Preheater, Row
from twin.equipment.air_preheater.settings import PreheaterSettings
from twin.equipment.fans import Draught, fan_loss, volume_flow
from twin.kernels import Floats


def fan_power(settings: PreheaterSettings, unit: Preheater, now: Floats, clean: Floats, sealed: Floats) -> Floats:
    """Both fans move the air that leaks. The rows are steady: as the unit is, as new, and with new seals only."""
    if settings.fans is None:
        return np.full(len(now), np.nan)
    air = now[:, Row.air_flow] + np.where(unit.primary_flow > 0.0, now[:, Row.primary_flow], 0.0)

    def volumes(rows: Floats) -> Floats:
        leak = rows[:, Row.leakage] * rows[:, Row.gas_flow] / unit.air.molar_mass
        forced = volume_flow(settings, air / unit.air.molar_mass + leak, rows[:, Row.mixed_air_in])
        induced = volume_flow(settings, rows[:, Row.gas_flow] / unit.gas.molar_mass + leak, rows[:, Row.gas_out])
        return np.array([forced, induced])

    # A deposit chokes both sides alike, so one side's drop gives the other's by their flows and temperatures.
    warmth = (now[:, Row.air_in] + now[:, Row.air_out]) / (now[:, Row.gas_in] + now[:, Row.gas_out])
    air_over_gas = (air / now[:, Row.gas_flow]) ** settings.exponents.dp * warmth
    air_drop, gas_drop = (now - clean)[:, [Row.air_dp, Row.gas_dp]].T
    air_drop = np.where(unit.air_dp > 0.0, air_drop, gas_drop * air_over_gas)
    gas_drop = np.where((unit.air_dp > 0.0) > (unit.gas_dp > 0.0), air_drop / air_over_gas, gas_drop)
    drops = np.nan_to_num([air_drop, gas_drop]) * bool({"gas_dp", "air_dp"} & settings.tags.keys())
    loads = air / (unit.air_flow + unit.primary_flow), now[:, Row.gas_flow] / unit.gas_flow
    moved = volumes(now)
    return fan_loss(settings, *map(Draught, moved, drops, moved - volumes(sealed), loads))
