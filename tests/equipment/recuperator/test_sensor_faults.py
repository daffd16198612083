"""A bad sensor is dropped, named and taken back, and the estimates do not move."""

import numpy as np
import pytest

from tests.support.plants import during, in_tag_units, new_twin, raised, replay, rms
from tests.support.recuperators import bundle_names, drawn, healthy
from twin.engine.results import Status

FIRST, LAST = 1.6, 2.3
FAULTS = [
    ("b0.tube_out", "frozen", None),
    ("shell_in", "frozen", None),
    ("air.flow", "frozen", None),
    ("b0.tube_out", "shifted", 25.0),
    ("b0.tube_out", "shifted", -30.0),
    ("b1.tube_out", "shifted", 20.0),
    ("b1.tube_out", "shifted", -20.0),
    ("stack", "shifted", 25.0),
    ("stack", "shifted", -25.0),
    ("shell_in", "shifted", -50.0),
    ("air.in", "shifted", 30.0),
    ("shell_in", "shifted", 2500.0),
    ("shell_flow", "scaled", 1.2),
    ("air.flow", "scaled", 0.8),
    ("shell_flow", "scaled", 0.0),
    ("air.flow", "scaled", 0.0),
]


def assert_unmoved(results, plant, history, limit=0.035):
    for name in bundle_names(plant):
        assert np.abs(results[f"{name}.cleanliness"][during(history.times, 1, 3)] - 1.0).max() < limit, name


@pytest.mark.parametrize(
    ("signal", "fault", "size", "seed"),
    [(*fault, (turn + draw) % 4) for turn, fault in enumerate(FAULTS) for draw in (0, 2)],
)
def test_a_bad_sensor_is_named_and_taken_back(signal, fault, size, seed):
    plant, history = drawn(seed), healthy(seed)
    signal = f"{bundle_names(plant)[-1]}.shell_out" if signal == "stack" else signal
    readings, spoiled = history.column(signal), during(history.times, FIRST, LAST)
    if fault == "frozen":
        readings[spoiled] = readings[spoiled][0]
    elif fault == "shifted":
        readings[spoiled] += in_tag_units(new_twin(plant), signal, size)
    else:
        readings[spoiled] *= size
    results = replay(plant, history)
    assert [alert[:2] for alert in raised(results)] == [("sensor_fault", signal)]
    assert FIRST < raised(results)[0][2] < FIRST + 0.15
    assert results.status[-1] == Status.ok
    assert_unmoved(results, plant, history)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("error", [0.94, 1.06])
def test_a_gas_meter_that_was_always_wrong_is_neither_fouling_nor_a_leak(seed, error):
    plant, history = drawn(seed), healthy(seed)
    history.column("shell_flow")[:] *= error
    results = replay(plant, history)
    assert raised(results) == []
    assert_unmoved(results, plant, history)


@pytest.mark.parametrize("seed", range(2))
def test_the_outlets_are_predicted_while_their_sensors_are_out(seed):
    plant, history = drawn(seed), healthy(seed)
    out, outlets = during(history.times, 2.2, 2.6), [tag for tag in history.tags if tag.endswith("_out")]
    for tag in outlets:
        history.column(tag)[out] = np.nan
    results = replay(plant, history)
    assert raised(results, "sensor_missing") == []
    for tag in outlets:
        assert rms((results[f"{tag}_pred"] + 273.15 - history.truth[tag])[out]) < 2.5
