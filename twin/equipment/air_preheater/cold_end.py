"""The state of a preheater's cold end: its results, its alert, and the limits that it sets to advice."""

import numpy as np

from twin.equipment.air_preheater.kernel import Row
from twin.equipment.air_preheater.settings import PreheaterSettings
from twin.equipment.protocol import Column, Limit, Model, Rule, Track
from twin.kernels import Floats
from twin.physics.dew_points import acid_dew_point, water_dew_point
from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS

SULPHUR_PER_CARBON = 12.011 / 32.06  # moles per mole, at equal mass
METAL_ERROR = 4.0  # K: the cold-end baskets' own conductance is not known


def cold_end_average(solved: Floats, tracked: Floats) -> Floats:
    """(air in + no-leakage gas out) / 2, with what the filter has learned of the gas outlet in `tracked`."""
    learned = tracked[:, Row.gas_out] - tracked[:, Row.uncorrected_gas_out]
    return (solved[:, Row.mixed_air_in] + solved[:, Row.no_leakage_gas_out] + learned) / 2


def coldest_metal(solved: Floats) -> Floats:
    return np.maximum(solved[:, Row.cold_end_metal] - solved[:, Row.metal_swing] / 2, solved[:, Row.mixed_air_in])


def dew_points(settings: PreheaterSettings) -> dict[str, float]:
    """Of the entering gas, by name. There are none unless its SO3 or the fuel's sulphur is given."""
    advice, water = settings.advice, settings.gas.get("H2O", 0.0) * ATMOSPHERE
    so3 = advice.so3
    if so3 is None and advice.fuel_sulphur is not None:
        so2 = settings.gas.get("CO2", 0.0) * SULPHUR_PER_CARBON * advice.fuel_sulphur / advice.fuel_carbon
        so3 = advice.so3_conversion * so2
    if so3 is None or water == 0.0:
        return {}
    acid = {"acid": float(acid_dew_point(water, so3 * ATMOSPHERE))} if so3 > 0.0 else {}
    return {**acid, "water": float(water_dew_point(water))}


class ColdEnd:
    def __init__(self, settings: PreheaterSettings) -> None:
        self.dew_points, self._least = dew_points(settings), settings.advice.min_cold_end
        self.columns = [
            Column("cold_end", "degC", "The average cold-end temperature: (air in + no-leakage gas out) / 2"),
            Column("cold_end_sd", "K", "Its standard deviation"),
        ]
        self.rules = []
        # Many units are built to run below the acid dew point, so advice only never takes them further below it.
        self.limits = [_dew_point_limit(name, dew_point) for name, dew_point in self.dew_points.items()]
        if least := self._least:
            words = f"a cold-end average of {least - ZERO_CELSIUS:.0f} degC"
            self.limits.insert(
                0, Limit(words, "cold_end_margin", lambda *rows: cold_end_average(*rows) - least, {"cold_end": 1.0})
            )
            self.columns.append(Column("cold_end_margin", "K", "cold_end minus min_cold_end"))
            seen = "The average cold-end temperature is {cold_end:.1f} degC; its margin is {cold_end_margin:.1f} K."
            self.rules = [_cold_end_rule("cold_end_margin", seen)]
        if self.dew_points:
            self.columns.append(Column("coldest_metal", "degC", "The cold end's metal as it leaves the air side"))
        for name in self.dew_points:
            self.columns.append(Column(f"{name}_dew_point", "degC", "Of the entering gas"))
            self.columns.append(Column(f"{name}_margin", "K", f"coldest_metal minus the {name} dew point"))
        if self.dew_points and not self._least:
            seen = "The coldest metal is {coldest_metal:.1f} degC, {water_margin:+.1f} K from the water dew point."
            self.rules = [_cold_end_rule("water_margin", seen)]

    def results(self, model: Model, now: Floats, track: Track, leakage_sd: Floats) -> dict[str, Floats]:
        average, coldest = cold_end_average(track.rows, track.rows), coldest_metal(now)
        calibration = np.hypot(model.signals[Row.gas_out].accuracy, model.signals[Row.air_in].accuracy)
        dilution = leakage_sd * (now[:, Row.gas_out] - now[:, Row.mixed_air_in])
        sd = np.hypot(np.hypot(track.rows_sd[:, Row.gas_out], dilution), calibration) / 2
        results = {"cold_end": average, "cold_end_sd": sd, "coldest_metal": coldest}
        if self._least is not None:
            results["cold_end_margin"] = average - self._least
        for name, dew_point in self.dew_points.items():
            results[f"{name}_dew_point"], results[f"{name}_margin"] = np.full(len(now), dew_point), coldest - dew_point
        return results


def _dew_point_limit(name: str, dew_point: float) -> Limit:
    return Limit(
        f"the coldest metal, against the {name} dew point of {dew_point - ZERO_CELSIUS:.0f} degC",
        f"{name}_margin",
        lambda solved, _: coldest_metal(solved) - dew_point,
        {"cold_end": 1.0},
        METAL_ERROR,
        restored=False,
    )


def _cold_end_rule(column: str, seen: str) -> Rule:
    message = f"{seen} Condensate corrodes and plugs the cold-end baskets. Raise the air inlet; check the steam coil."
    return Rule("cold_end", column, 0.0, False, 1.5, 1800.0, "warning", message, sd_column="cold_end_sd")
