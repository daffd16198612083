"""A preheater's best rotor speed and inlet air temperature, and the state of its cold end."""

import numpy as np

from twin.equipment.air_preheater.kernel import Preheater, Row
from twin.equipment.air_preheater.settings import PreheaterSettings
from twin.equipment.protocol import Column, Lever, Model, Recommendation, Rule
from twin.equipment.search import lowest_meeting, steady_at
from twin.kernels import Codes, Flags, Floats
from twin.physics.dew_points import acid_dew_point, water_dew_point
from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS, heat_capacity

SULPHUR_PER_CARBON = 12.011 / 32.06  # moles per mole, at equal mass
MOST_PREHEAT = 0.4  # of the span, where no range is given
_RUNGS = np.linspace(0.0, 1.0, 5)  # the speeds tried first, geometrically across the range


def levers(settings: PreheaterSettings) -> list[Lever]:
    advice, needs = settings.advice, tuple(name for name in ("gas_in", "air_in") if name in settings.tags)
    speed = Lever(
        Column("speed_advice", "rpm", "The lowest rotor speed beyond which the gain in heat is negligible"),
        "speed",
        "the rotor speed",
        (
            f"faster gains under {100 * advice.negligible_gain:g} % of the heat and only wears the seals",
            "the lowest allowed speed",
            "the highest allowed speed",
        ),
        step=0.04,
        relative_step=True,
        needs=needs + tuple(name for name in ("speed",) if name in settings.tags),
    )
    air_in = Lever(
        Column("air_in_advice", "degC", "The lowest inlet air temperature that holds the cold end"),
        "air_in",
        "the air inlet",
        (
            f"a cold-end average of {(advice.min_cold_end or 0.0) - ZERO_CELSIUS:.0f} degC",
            "the coldest air available",
            "the hottest air allowed",
        ),
        step=1.2,
        needs=("gas_in", "air_in"),
        extras=(Column("preheat_duty", "kW", "The heat that takes unheated air to air_in_advice"),),
        detail="It takes {preheat_duty} of preheat.",
    )
    return [lever for lever, wanted in ((speed, advice.speed_range), (air_in, advice.min_cold_end)) if wanted]


def best_speed(model: Model, settings: PreheaterSettings, parameters: Floats, rows: Floats) -> Recommendation:
    """The duty is net of carry-over, which grows with speed, so it may peak inside the range."""
    assert settings.advice.speed_range is not None
    lowest, highest = settings.advice.speed_range

    def duty(speed: Floats | float) -> Floats:
        return steady_at(model, parameters, rows, Row.speed, speed)[:, Row.duty]

    speeds = lowest * (highest / lowest) ** _RUNGS
    tried = np.concatenate([np.repeat([*speeds, 2.0 * highest], len(rows)), rows[:, Row.speed]])
    copies = len(speeds) + 2
    solved = steady_at(model, np.concatenate([parameters] * copies), np.concatenate([rows] * copies), Row.speed, tried)
    all_duties = solved[:, Row.duty].reshape(copies, len(rows))
    duties, beyond, present = all_duties[:-2], all_duties[-2], all_duties[-1]
    enough = (1.0 - settings.advice.negligible_gain) * duties.max(axis=0)
    first = np.argmax(duties >= enough, axis=0)
    low, high = speeds[np.maximum(first - 1, 0)], speeds[first]
    speed, _ = lowest_meeting(lambda speed: duty(speed) - enough, low, high, halvings=1)
    # Still climbing at the top of the range: the next step up would have gained more than is negligible.
    cramped = (first == len(speeds) - 1) & (beyond * (1.0 - settings.advice.negligible_gain) > duties[-1])
    speed = np.where(cramped, highest, np.minimum(speed, highest))
    gain = duty(speed) - present
    return Recommendation(speed, gain, _binding(first == 0, cramped), np.ones(len(rows), np.bool_))


def best_air_inlet(
    model: Model, unit: Preheater, settings: PreheaterSettings, parameters: Floats, rows: Floats
) -> Recommendation:
    advice, present = settings.advice, rows[:, Row.air_in]
    unheated = np.minimum(advice.unheated_air, present)
    low, high = unheated, np.maximum(unit.air_in + MOST_PREHEAT * model.span, present)
    if advice.air_in_range:
        low, high = (np.full(len(rows), limit) for limit in advice.air_in_range)

    def margin(air_in: Floats) -> Floats:
        return cold_end_average(steady_at(model, parameters, rows, Row.air_in, air_in), rows) - (
            advice.min_cold_end or 0.0
        )

    air_in, room = lowest_meeting(margin, low, high, halvings=0)
    advised, now = steady_at(model, parameters, rows, Row.air_in, air_in), model.steady(parameters, rows)
    heated = rows[:, Row.air_flow] + (0.0 if unit.metered_at_fan else advised[:, Row.leakage] * rows[:, Row.gas_flow])
    preheat = heated * heat_capacity(unit.air, unit.air_in) * np.maximum(air_in - unheated, 0.0)
    # Preheat that does not come back in the hot air leaves by the stack, and that is the fall in duty.
    gain = advised[:, Row.duty] - now[:, Row.duty]
    return Recommendation(air_in, gain, _binding(room > 0.0, room < 0.0), room >= 0.0, {"preheat_duty": preheat})


def _binding(at_lowest: Flags, at_highest: Flags) -> Codes:
    return (at_lowest + 2 * at_highest).astype(np.int8)


def cold_end_average(solved: Floats, tracked: Floats) -> Floats:
    """(air in + no-leakage gas out) / 2, with what the filter has learned of the gas outlet in `tracked`."""
    learned = tracked[:, Row.gas_out] - tracked[:, Row.uncorrected_gas_out]
    return (solved[:, Row.mixed_air_in] + solved[:, Row.no_leakage_gas_out] + learned) / 2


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
        if self._least:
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

    def results(self, now: Floats, tracked: Floats, tracked_sd: Floats) -> dict[str, Floats]:
        average = cold_end_average(tracked, tracked)
        results = {"cold_end": average, "cold_end_sd": tracked_sd[:, Row.gas_out] / 2}
        if self._least:
            results["cold_end_margin"] = average - self._least
        coldest = results["coldest_metal"] = np.maximum(
            now[:, Row.cold_end_metal] - now[:, Row.metal_swing] / 2, now[:, Row.mixed_air_in]
        )
        for name, dew_point in self.dew_points.items():
            results[f"{name}_dew_point"], results[f"{name}_margin"] = np.full(len(now), dew_point), coldest - dew_point
        return results


def _cold_end_rule(column: str, seen: str) -> Rule:
    message = f"{seen} Condensate corrodes and plugs the cold-end baskets. Raise the air inlet; check the steam coil."
    return Rule("cold_end", column, 0.0, False, 1.5, 1800.0, "warning", message, sd_column="cold_end_sd")
