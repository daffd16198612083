"""A preheater's best rotor speed and inlet air temperature."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from twin.equipment.air_preheater.kernel import Preheater, Row
from twin.equipment.air_preheater.settings import Advice, PreheaterSettings
from twin.equipment.protocol import Column, Lever, Limit
from twin.equipment.search import Recommendation, Trial, lowest_meeting
from twin.kernels import Floats
from twin.physics.fluids import heat_capacity

MOST_PREHEAT = 0.4  # of the span, where no range is given


def levers(settings: PreheaterSettings, unit: Preheater, cold_end: Sequence[Limit]) -> list[Lever]:
    advice, needs = settings.advice, tuple(name for name in ("gas_in", "air_in", "speed") if name in settings.tags)
    speed = Lever(
        Column("speed_advice", "rpm", "The lowest rotor speed beyond which the gain in heat is negligible"),
        "speed",
        "the rotor speed",
        partial(_best_speed, advice),
        (
            f"faster gains under {100 * advice.negligible_gain:g} % of the heat and only wears the seals",
            "the lowest allowed speed",
            "the highest allowed speed",
        ),
        [limit._replace(restored=False) for limit in cold_end],  # that is the air inlet's job
        step=0.04,
        relative_step=True,
        needs=needs,
    )
    air_in = Lever(
        Column("air_in_advice", "degC", "The lowest inlet air temperature that holds the cold end"),
        "air_in",
        "the air inlet",
        partial(_best_air_inlet, advice, unit, heat_capacity(unit.air, unit.air_in)),
        ("the coldest air available",),
        cold_end,
        step=1.2,
        needs=("gas_in", "air_in"),
        extras=(Column("preheat_duty", "kW", "The heat that takes unheated air to air_in_advice"),),
        detail="It takes {preheat_duty} of preheat.",
    )
    return [lever for lever, wanted in ((speed, advice.speed_range), (air_in, advice.min_cold_end)) if wanted]


def _best_speed(advice: Advice, trial: Trial) -> Recommendation:
    """The duty is net of carry-over, which grows with speed, so it may peak inside the range."""
    assert advice.speed_range is not None
    (lowest, highest), kept = advice.speed_range, 1.0 - advice.negligible_gain

    def duty(speed: Floats | float) -> Floats:
        return trial.at(speed)[:, Row.duty]

    points = np.arange(len(trial.rows))
    speeds = np.geomspace(np.full(len(points), lowest), highest, 5)
    duties = np.array([duty(speed) for speed in speeds])
    enough = kept * duties.max(axis=0)
    first = np.argmax(duties >= enough, axis=0)
    slower, faster = speeds[np.maximum(first - 1, 0), points], speeds[first, points]
    wish, _ = lowest_meeting(lambda speed: duty(speed) - enough, slower, faster, 1)
    # Still climbing at the top of the range: the next step up would have gained more than is negligible.
    cramped = (first == len(speeds) - 1) & (kept * duty(2.0 * highest) > duties[-1])
    reason = ((first == 0) + 2 * cramped).astype(np.int8)
    return trial.recommend(np.where(cramped, highest, wish), np.clip(trial.present, lowest, highest), reason)


def _best_air_inlet(advice: Advice, unit: Preheater, air_heat_capacity: float, trial: Trial) -> Recommendation:
    """Preheat that does not come back in the hot air leaves by the stack, and that is the fall in duty."""
    rows, unheated = trial.rows, np.minimum(advice.unheated_air, trial.present)
    hottest = np.maximum(unit.air_in + MOST_PREHEAT * trial.model.span, trial.present)
    best = trial.recommend(*advice.air_in_range or (unheated, hottest))
    leak = 0.0 if unit.metered_at_fan else best.rows[:, Row.leakage] * rows[:, Row.gas_flow]
    rise = np.maximum(best.value - unheated, 0.0)
    preheat = (rows[:, Row.air_flow] + leak) * air_heat_capacity * rise
    return best._replace(extras={"preheat_duty": preheat})
