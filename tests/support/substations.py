"""A district-heating substation as they are found: hourly rows, stops, a stepping pump and sensors that are far off."""

import numpy as np

from tests.support.exchangers import TEMPERATURES, service
from tests.support.plants import DAY, HOUR, START, days, new_twin, simulator
from twin.equipment.fine_plant import wander
from twin.physics.fluids import ZERO_CELSIUS

SUMMER = (45.0, 200.0)  # days in which it stands
ROOM = 22.0  # degC


def substation(meter):
    """`meter` is the one signal beside the temperatures. The plant file claims no accuracy."""
    return service("substation", [*TEMPERATURES, meter], test_grade=False, design={"hot_out": "53 degC"})


def two_seasons(meter, seed, cleanliness, length=245):
    """`cleanliness` is a function of the day."""
    random, source = np.random.default_rng(seed), simulator(substation(meter), seed)
    full = {signal.name: signal.design for signal in new_twin(substation(meter)).model.signals}
    times = START + np.arange(0.0, length * DAY, HOUR)
    day, hour = days(times), times % DAY / HOUR
    heating = (day < SUMMER[0]) | (day >= SUMMER[1])
    cold = 0.55 + 0.2 * wander(times, seed, 9 * DAY) + 0.15 * np.cos(2.0 * np.pi * (hour - 5.0) / 24.0)
    demand = np.clip(cold + 0.05 * random.standard_normal(len(times)), 0.02, 1.0)
    on = heating & (hour >= 5.0) & (hour < 22.0)
    valve = np.where(random.random(len(times)) < 0.08, random.uniform(0.01, 0.1, len(times)), demand**1.3)
    speeds = random.choice([0.55, 0.75, 1.0], 100)
    changes = {
        "hot_in": ZERO_CELSIUS + 62.0 + 33.0 * demand + wander(times, seed + 1, 5 * HOUR),
        "cold_in": ZERO_CELSIUS + 28.0 + 17.0 * demand + 0.5 * wander(times, seed + 2, 7 * HOUR),
        "hot_flow": full["hot_flow"] * np.where(on, valve, 0.002),
        "cold_flow": full["cold_flow"] * np.where(on, speeds[(day / 2.6).astype(int)], 0.0),
        "cleanliness": cleanliness(day),
    }
    history = _run_while_heating(source, times, heating, changes)

    # The return reads low and the secondary's inlet high, by so much that they cross in 40 % of the running hours.
    pinch = np.quantile((history.truth["hot_out"] - history.truth["cold_in"])[on], 0.4)
    offsets = dict(zip(("hot_in", "cold_out"), random.uniform(1.0, 4.0, 2) * random.choice([-1, 1], 2), strict=True))
    offsets |= {"hot_out": -0.6 * pinch, "cold_in": 0.4 * pinch}
    cooled = np.where(heating, 1.0 - np.exp(-((hour - 21.0) % 24.0) / 4.0), 1.0) * ~on
    for name, offset in offsets.items():
        read = history.column(name)
        read[:] = np.round(read + cooled * (ROOM - read) + offset + 0.15 * random.standard_normal(len(read)), 1)
    history.column(meter)[:] *= on * (1.0 + 0.02 * random.standard_normal(len(times)))
    return history._replace(truth={**history.truth, "on": on, "offsets": offsets})


def _run_while_heating(source, times, heating, changes):
    """The summer is not simulated: its rows repeat the last one before it."""
    packed = times[: np.count_nonzero(heating)]
    history = source.run(packed, {name: values[heating] for name, values in changes.items()})
    rows = np.cumsum(heating) - 1
    truth = {name: values[rows] for name, values in history.truth.items()}
    return history._replace(times=times, readings=history.readings[rows], truth=truth)
