"""What happens to the demo's plant. Days count from the start of the demo, so the history's are negative."""

from collections.abc import Callable

import numpy as np

from twin.kernels import Floats
from twin.simulation.simulator import History, Simulator
from twin.units import DAY

HISTORY_DAYS = 28
CYCLE = 70.0  # days, after which all is repaired and the story starts again
# The fine plants' loads and weather depend on the time, so the story has a clock of its own: this is its day zero.
ORIGIN = 20_000.4 * DAY


def _preheater(day: Floats) -> dict[str, Floats]:
    """It is washed and fouls again, and then a seal fails."""
    since_wash = np.where(day < -19.0, day + 46.0, day + 19.0)
    return {
        "cleanliness": 1.0 - 0.0032 * since_wash,
        "dp_ratio": 1.0 + 0.009 * since_wash,
        "cold_end_leak": np.where(day > -2.2, 0.065, 0.0),
    }


def _wheel(day: Floats) -> dict[str, Floats]:
    """It stays clean. Its belt breaks some hours into the demo, and is replaced."""
    return {"belt_grip": np.where((day > 0.2) & (day < 0.28), 0.0, 1.0)}


def _recuperator(day: Floats) -> dict[str, Floats]:
    """The first bundle catches the dust."""
    age = day + HISTORY_DAYS
    return {"hot_air.cleanliness": 0.99 / (1.0 + 0.007 * age), "dp_ratio": 1.0 + 0.004 * age}


def _heater(day: Floats) -> dict[str, Floats]:
    """It soots up slowly, and its bath is hotter than it need be."""
    return {"fire_tube.cleanliness": 1.0 - 0.0015 * (day + HISTORY_DAYS)}


def _exchanger(day: Floats) -> dict[str, Floats]:
    """Scale grows on its plates."""
    age = day + HISTORY_DAYS
    return {"cleanliness": 1.0 / (1.0 + 0.003 * age), "dp_ratio": 1.0 + 0.003 * age}


HEALTH: dict[str, Callable[[Floats], dict[str, Floats]]] = {
    "air_preheater": _preheater,
    "heat_wheel": _wheel,
    "recuperator": _recuperator,
    "bath_heater": _heater,
    "exchanger": _exchanger,
}
# By kind: the tag of a thermometer whose wire breaks, and the day.
BROKEN_SENSORS = {"heat_wheel": ("AHU.Exhaust", -0.6)}
OPEN_CIRCUIT = 850.0  # degC: the top of a Pt100 transmitter's range


def tell(kind: str, simulator: Simulator, elapsed: Floats) -> History:
    """Run a kind's plant on to each of `elapsed`, in seconds from the start of the demo."""
    day = (elapsed / DAY + HISTORY_DAYS) % CYCLE - HISTORY_DAYS
    history = simulator.run(ORIGIN + elapsed, HEALTH[kind](day))
    if kind in BROKEN_SENSORS:
        tag, broken_from = BROKEN_SENSORS[kind]
        history.column(tag)[day > broken_from] = OPEN_CIRCUIT
    return history
