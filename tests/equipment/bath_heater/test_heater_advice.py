"""The advice is applied to the fine-grid plant."""

import numpy as np
import pytest

from tests.support.advice import in_hand
from tests.support.bath_heaters import between, drawn, replay
from tests.support.plants import DAY, HOUR, START, example, minutes, new_twin, simulator

FOULED = {"coil.cleanliness": 0.8, "fire_tube.cleanliness": 0.85}


def settle(plant, seed, conditions, set_point):
    """The mean hydrate margin and fuel heat, in kW, with the bath held at a set point."""
    history = simulator(plant, seed).run(minutes(2.0), conditions | {"bath_temp": set_point})
    later = history.times > START + 6 * HOUR
    return history.truth["hydrate_margin"][later].mean(), history.truth["fuel_heat"][later].mean() / 1e3


@pytest.mark.parametrize(("seed", "load"), [(0, 0.7), (1, 0.5), (2, 0.35), (3, 0.6), (4, 0.5), (5, 0.4)])
def test_the_advice_keeps_the_margin_and_saves_what_it_promises(seed, load):
    plant = drawn(seed)
    twin, running = new_twin(plant), simulator(plant, seed)
    times = minutes(3.25)
    learning, holding = times[times < START + 3 * DAY], times[times >= START + 3 * DAY]
    conditions = {name: values[0] for name, values in running.plant.operation(holding[:1]).items()} | FOULED
    conditions["gas_flow"] = load * twin.model.unit.gas_flow
    twin.run(learning, running.run(learning, FOULED).readings)
    results = twin.run(holding, running.run(holding, conditions).readings)
    advised, promised = results["bath_temp_advice"][-1] + 273.15, results["bath_temp_advice_gain"][-1]
    assert len(np.unique(results["bath_temp_advice"][-240:])) <= 2

    aim = 5.0 + in_hand(results.row(), "the bath temperature")
    _, before = settle(plant, seed, conditions, conditions["bath_temp"])
    margin, after = settle(plant, seed, conditions, advised)
    margins, fuels = np.array([settle(plant, seed, conditions, advised + step) for step in np.arange(-4, 5, 2.0)]).T
    best = before - np.interp(aim, margins, fuels)
    print(f"margin {margin:.2f} K; saved {before - after:.1f} kW, promised {promised:.1f}, best {best:.1f}")
    assert margins[0] < aim < margins[-1]
    assert margin == pytest.approx(aim, abs=1.0)
    assert before - after == pytest.approx(promised, rel=0.2)
    assert before - after == pytest.approx(best, rel=0.05)
    fuel = results["fuel_saving"][-1] / 3600.0 * twin.model.unit.fire.heating_value / 1e3
    assert fuel == pytest.approx(before - after, rel=0.2)

    full_load = conditions | {"gas_flow": twin.model.unit.gas_flow}
    peak_margin, _ = settle(plant, seed, full_load, results["bath_temp_full_load"][-1] + 273.15)
    assert 5.0 < peak_margin < aim + 1.0


def last_advice(changes, conditions=None):
    _, results = replay(example("bath_heater", changes), 0, 0.5, lambda times: conditions or {})
    return results["bath_temp_advice"][-1], results.row(-1)["advice"]


def test_the_sentence_gives_action_gain_and_limit():
    _, sentence = last_advice({}, {"gas_flow": 6.0})
    assert sentence.startswith("Lower the bath temperature from 65.")
    for words in ("this gains", "kW", "EUR", "kg of CO2", "5 K above hydrates"):
        assert words in sentence


def test_advice_stays_within_its_range():
    value, sentence = last_advice({"advice.bath_range": ["60 degC", "80 degC"]}, {"gas_flow": 4.0})
    assert (value, "coldest bath allowed" in sentence) == (pytest.approx(60.0), True)
    value, sentence = last_advice({"advice.bath_range": ["30 degC", "50 degC"]}, {"gas_flow": 12.0})
    assert np.isnan(value)  # the bath is at 65 degC, and 50 degC would give hydrates
    assert sentence.startswith("No advice on the bath temperature: every allowed setting would break a limit")
    value, sentence = last_advice({"advice.bath_range": ["30 degC", "50 degC"]}, {"gas_flow": 12.0, "bath_temp": 318.0})
    assert (value, sentence.startswith("No setting of the bath temperature")) == (pytest.approx(50.0), True)


def test_a_wider_margin_or_a_floor_asks_for_a_hotter_bath():
    usual, _ = last_advice({}, {"gas_flow": 6.0})
    wider, _ = last_advice({"advice.hydrate_margin": "8 K"}, {"gas_flow": 6.0})
    floored, sentence = last_advice({"advice.min_regulated_temp": "18 degC"}, {"gas_flow": 6.0})
    assert usual + 3.0 < wider < floored
    assert "at 18 degC or more" in sentence


def test_advice_is_withheld_with_the_reason():
    def lose_flow(history):
        history.column("HTR.GasFlow")[between(history.times, 0.5, 0.6)] = np.nan

    plant = example("bath_heater", {"tags.running": {"tag": "HTR.Running"}})
    _, results = replay(plant, 0, 0.8, lambda t: {"running": ~between(t, 0.7, 1.0) * 1.0}, lose_flow)
    for day, reason in ((0.1, "still learning"), (0.55, "gas_flow is not available"), (0.75, "stopped")):
        step = round(day * 1440)
        assert np.isnan(results["bath_temp_advice"][step])
        assert reason in results.row(step)["advice"]
