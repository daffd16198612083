import json
from functools import cache

import pytest

from tests.support.plants import example, minutes, new_twin, simulator
from twin.engine.results import Status
from twin.engine.state import resume, save_state
from twin.errors import InputError

TIMES, CUT = minutes(1.2), 1440


@cache
def learned():
    plant = example("air_preheater")
    history = simulator(plant, 1).run(TIMES, {"cleanliness": 0.8})
    twin = new_twin(plant)
    assert "fouling" in [alert.alert for alert in twin.run(TIMES[:CUT], history.readings[:CUT]).alerts]
    return history, save_state(twin)


def carry_on(changes):
    history, state = learned()
    twin = new_twin(example("air_preheater", changes))
    notes = resume(twin, state)
    assert twin.last_time == TIMES[CUT - 1]
    columns = [history.tags.index(tag) for tag in twin.tags]
    return notes, twin.run(TIMES[CUT:], history.readings[CUT:, columns])


@pytest.mark.parametrize(
    "changes",
    [
        {"title": "New"},
        {"design.gas_in": "653 degF"},
        {"alerts.blockage": {"limit": 1.5}},
        {"advice.speed_range": None},
    ],
)
def test_a_change_that_leaves_the_model_keeps_everything(changes):
    notes, results = carry_on(changes)
    assert notes == []
    assert results.status[0] == Status.ok
    assert results["cleanliness"][0] == pytest.approx(0.8, abs=0.015)
    assert "fouling" not in [alert.alert for alert in results.alerts]


def test_a_removed_sensor_keeps_the_estimates():
    (note,), results = carry_on({"tags.gas_dp": None})
    assert "gas_dp" in note
    assert results["cleanliness"] == pytest.approx(0.8, abs=0.02)


def test_a_new_design_point_is_learned_again_without_raising_twice():
    (note,), results = carry_on({"design.air_out": "283 degC"})
    assert "learned again" in note
    assert results.status[0] == Status.learning
    assert "fouling" not in [alert.alert for alert in results.alerts]


def test_an_alert_that_is_switched_off_is_cleared():
    _, results = carry_on({"alerts.fouling": {"enabled": False}})
    assert (results.alerts[0].alert, results.alerts[0].state) == ("fouling", "cleared")


def test_a_newer_or_damaged_state_is_refused():
    _, state = learned()
    newer = json.dumps(json.loads(state["layout"]) | {"format": 3}).encode()
    for changed, reason in (
        ({"layout": newer}, "format 3"),
        ({"step": state["step"][:-8]}, "damaged"),
        ({"layout": b"["}, "damaged"),
    ):
        with pytest.raises(InputError, match=reason):
            resume(new_twin(example("air_preheater")), state | changed)
