"""Plants of every kind as the field has them: ordinary instruments, weekend stops and a compressing historian."""

from typing import NamedTuple

import numpy as np

from tests.support import bath_heaters, exchangers, preheaters, recuperators, wheels
from tests.support.plants import DAY, MINUTE, days, in_tag_units, minutes, new_twin, replay, simulator

STEP = 5 * MINUTE
_SERVICES = ("oil cooler", "air heater", "plate", "economiser")
_METERED = (*exchangers.TEMPERATURES, "hot_flow", "cold_flow")


class Kind(NamedTuple):
    drawn: object
    outlet: str  # a sensor that a heat balance checks
    drift: float  # K, several times its accuracy


KINDS = {
    "air_preheater": Kind(
        lambda seed: preheaters.drawn(seed, ("sootblowing", "speed"), test_grade=False), "air_out", -12
    ),
    "heat_wheel": Kind(lambda seed: wheels.drawn_wheel(seed, test_grade=False), "supply_temp", -2.0),
    "recuperator": Kind(
        lambda seed: recuperators.drawn(seed, ("sootblowing",), test_grade=False), "b0.tube_out", -30.0
    ),
    "bath_heater": Kind(lambda seed: bath_heaters.drawn(seed, test_grade=False), "gas_out", -4.0),
    "exchanger": Kind(
        lambda seed: exchangers.service(_SERVICES[seed % len(_SERVICES)], _METERED, test_grade=False), "cold_out", -6.0
    ),
}


def swinging_door(values, deviation):
    """Keeps a point when the next would leave the corridor, and draws straight lines between those kept."""
    kept, upper, lower = [0], np.inf, -np.inf
    for i in range(1, len(values)):
        slope = (values[i] - values[kept[-1]]) / (i - kept[-1])
        if not lower <= slope <= upper:
            kept.append(i - 1)
            upper, lower = np.inf, -np.inf
        upper = min(upper, (values[i] + deviation - values[kept[-1]]) / (i - kept[-1]))
        lower = max(lower, (values[i] - deviation - values[kept[-1]]) / (i - kept[-1]))
    kept.append(len(values) - 1)
    return np.interp(np.arange(len(values)), kept, values[kept])


def ramp(times, first_day, last_day):
    return np.clip((days(times) - first_day) / (last_day - first_day), 0.0, 1.0)


def field_history(plant, seed, length, fouling=0.0, step=STEP):
    """The first surface loses `fouling` from a quarter of the way on. Soot that no tag tells of is blown each shift."""
    twin, times = new_twin(plant), minutes(length, step)
    surface, plant_simulator = twin.model.surfaces[0], simulator(plant, seed, ordinary=True)
    lost = fouling * ramp(times, length / 4, length) + 0.002 * (times % (DAY / 3)) / (DAY / 3)
    changes = {surface.cleanliness: 1.0 - lost}
    if surface.blockage in plant_simulator.plant.health:
        changes[surface.blockage] = 1.0 + np.random.default_rng(seed).uniform(1.0, 4.0) * lost
    history = plant_simulator.run(times, changes)
    for signal in twin.model.signals:
        if signal.name in history.tags and signal.noise:
            read = history.column(signal.name)
            scatter = (
                signal.noise * np.median(read) if signal.relative else in_tag_units(twin, signal.name, signal.noise)
            )
            read[:] = swinging_door(read, 1.5 * scatter)
    history.readings[days(times) % 21 >= 19] = np.nan
    return history


def new_unit(plant, seed):
    """The results of a clean unit's first three days. Its level is one draw of the sensors' errors."""
    return replay(plant, simulator(plant, seed, ordinary=True).run(minutes(3, STEP)))


def drifted(history, twin, signal, size):
    """A copy in which a sensor has moved away by `size` at the end: in SI, or as a share for a flow."""
    length, spoiled = days(history.times)[-1], history._replace(readings=history.readings.copy())
    read, error = spoiled.column(signal), size * ramp(history.times, length / 4, length)
    read += read * error if twin.model.signals[twin.model.slot[signal]].relative else in_tag_units(twin, signal, error)
    return spoiled


def errors(history, results, name):
    """Of a cleanliness and of its change, each with its sd, from the third day on."""
    true, later = history.truth[name], (days(history.times) > 2) & np.isfinite(results[name])
    change = true - true[days(history.times) < 2].mean()
    return [
        ((results[column] - truth)[later], results[f"{column}_sd"][later])
        for column, truth in ((name, true), (f"{name}_change", change))
    ]
