"""Seeded fouling histories with a known date for the limit, for judging the forecast's range."""

from typing import NamedTuple

import numpy as np

from tests.support.plants import HOUR, days, minutes, miscalibrate, new_twin, simulator
from tests.support.preheaters import drawn

LIMIT = 1 / 0.9 - 1


class Trial(NamedTuple):
    true: float  # days from the last row to the limit
    low: float
    middle: float
    high: float


def forecast_trials(seed):
    """Half are linear and seen four days before the limit. The others level off, and are seen half to most of the way.

    Each has its own unit, rate and induction period.
    Returns the forecast with true sensors, and that with sensors that are off by their stated accuracy.
    """
    random, linear = np.random.default_rng(1000 + seed), seed % 2 == 0
    onset, duration = random.choice([0.0, random.uniform(0, 3)]), random.uniform(9, 16)
    ahead = 4.0 if linear else duration * random.uniform(0.2, 0.5)
    times = minutes(onset + duration - ahead, step=HOUR / 3)
    grown = np.maximum(days(times) - onset, 0.0) / duration
    bend = random.uniform(0.3, 1.5)
    fouling = LIMIT * (grown if linear else np.expm1(-bend * grown) / np.expm1(-bend))

    plant = drawn(seed)
    history = simulator(plant, seed).run(times, {"cleanliness": 1 / (1 + fouling)})

    def forecast():
        results = new_twin(plant).run(times, history.readings)
        return Trial(ahead, *(results[f"days_to_cleaning{end}"][-1] for end in ("_low", "", "_high")))

    exact = forecast()
    miscalibrate(history, new_twin(plant), random)
    return exact, forecast()


def holds(trial):
    """An open end holds any later date. No forecast at all is a miss."""
    return trial.low <= trial.true and not trial.true > trial.high
