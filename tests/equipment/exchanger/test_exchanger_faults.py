"""The twin on the fine-grid exchanger. Each seed draws the films, their exponents and an uneven deposit."""

import numpy as np
import pytest

from tests.support.exchangers import TEMPERATURES, service
from tests.support.plants import MINUTE, days, during, minutes, new_twin, raised, replay, rms, simulator
from twin.engine.results import Status
from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS

METERED = [*TEMPERATURES, "hot_flow", "cold_flow"]
STEAM = ["hot_pressure", "cold_in", "cold_out"]
PLANTS = {
    "both flows": lambda: service("oil cooler", METERED),
    "no water meter": lambda: service("plate", [*TEMPERATURES, "hot_flow"]),
    "no gas meter": lambda: service("economiser", [*TEMPERATURES, "cold_flow"]),
    "heat meter": lambda: service("substation", [*TEMPERATURES, "duty"]),
    "steady pump": lambda: service("condenser", STEAM, tags={"cold_flow": {"value": "900 kg/s", "accuracy": "1 %"}}),
    "steam meter": lambda: service("condenser", [*STEAM, "hot_flow"]),
    "superheat": lambda: service("feedwater heater", [*STEAM, "hot_in", "hot_out", "cold_flow", "cold_pressure"]),
}


def simulated(plant, seed, length, operate):
    source, times = simulator(plant, seed), minutes(length, 5 * MINUTE)
    return source.run(times, operate(source.plant.operation(times), days(times)))


@pytest.mark.parametrize(("seed", "name"), list(enumerate(PLANTS)))
def test_fouling_is_measured_and_blanked_outlets_are_predicted(seed, name):
    plant = PLANTS[name]()
    history = simulated(plant, seed, 12, lambda usual, day: {"cleanliness": np.interp(day, [3, 12], [1.0, 0.76])})
    blank, late = during(history.times, 5.0, 5.25), days(history.times) > 2
    for outlet in {"hot_out", "cold_out"} & set(history.tags):
        history.column(outlet)[blank] = np.nan
    results = replay(plant, history)
    ((alert, _, day),) = raised(results, "sensor_missing", "cleaning_due")
    assert (alert, 6.0 < day < 10.5) == ("fouling", True)
    errors = (results["cleanliness"] - history.truth["cleanliness"])[late]
    assert rms(errors) < 0.025
    assert np.mean(np.abs(errors) < 2.0 * results["cleanliness_sd"][late]) > 0.85
    # An unmetered flow strays by 4 % from the load, or follows none.
    limit = (0.01 if name in ("both flows", "steady pump", "superheat") else 0.04) * new_twin(plant).model.span
    assert rms((results["cold_out_pred"] + ZERO_CELSIUS - history.truth["cold_out"])[blank]) < limit


@pytest.mark.parametrize("name", ["no water meter", "heat meter"])
def test_a_prediction_is_not_drawn_to_the_reading_that_gives_the_flow(name):
    plant = PLANTS[name]()
    history = simulated(plant, 1, 1, lambda usual, day: {})
    before = replay(plant, history)
    history.column("cold_out")[-1] += 1.0
    after = replay(plant, history)
    for column in ("hot_out_pred", "cold_out_pred"):
        assert after[column][-1] == pytest.approx(before[column][-1], abs=0.02)


@pytest.mark.parametrize(
    ("name", "stop"),
    [
        ("both flows", {"hot_flow": 0.0, "cold_flow": 0.0}),
        ("no water meter", {"cold_flow": 0.0}),
        ("heat meter", {"hot_flow": 0.0}),
    ],
)
def test_a_stop_is_seen_even_in_an_unmetered_stream_and_a_cleaning_in_it_is_found(name, stop):
    def outage(usual, day):
        stopped = (day > 3.0) & (day < 4.0)
        return {"cleanliness": np.where(day < 3.5, 0.8, 1.0), **{key: usual[key] * ~stopped for key in stop}}

    plant = PLANTS[name]()
    history = simulated(plant, 2, 5.5, outage)
    results = replay(plant, history)
    assert [alert for alert, _, _ in raised(results, "cleaning_due")] == ["fouling", "cleaning_detected"]
    assert (results.status[during(history.times, 3.1, 3.9)] == Status.stopped).all()
    assert results["cleanliness"][-1] == pytest.approx(1.0, abs=0.04)


@pytest.mark.parametrize("restart", [0.88, 1.12, 1.25])
def test_a_restart_at_another_load_does_not_put_the_cleaning_on_a_meter(restart):
    def outage(usual, day):
        load = np.select([day < 6.0, day < 7.0], [0.85 + 0.15 * np.sin(np.pi * day / 1.5), 0.0], 0.85 * restart)
        flows = {name: np.mean(usual[name]) * load for name in ("hot_flow", "cold_flow")}
        return {"cleanliness": np.where(day < 6.5, 0.75, 1.0), **flows}

    plant = service("oil cooler", [name for name in METERED if name != "hot_out"])
    results = replay(plant, simulated(plant, 2, 8.5, outage))
    assert [alert for alert, _, _ in raised(results, "cleaning_due")] == ["fouling", "cleaning_detected"]
    assert results["cleanliness"][-1] == pytest.approx(1.0, abs=0.05)


def test_the_heat_balance_trusts_water_more_than_an_oil_from_a_data_sheet():
    """To the balance, a cp that is 5 % low is a flow that reads 5 % high. The water's meter alone gives the duty."""
    plant = PLANTS["both flows"]()
    history = simulated(plant, 1, 3, lambda usual, day: {})
    exact = replay(plant, history)["cleanliness"][-1]
    history.column("hot_flow")[:] *= 1.05
    results = replay(plant, history)
    assert raised(results) == []
    assert results["cleanliness"][-1] == pytest.approx(exact, abs=0.005)


def test_a_condenser_that_stands_open_to_the_air_is_stopped_and_not_fouled():
    plant = PLANTS["steady pump"]()
    history = simulated(plant, 3, 4, lambda usual, day: {})
    stands = during(history.times, 2.0, 3.0)
    history.column("hot_pressure")[stands] = ATMOSPHERE / 1e5 + 1e-3 * np.sin(history.times[stands])
    history.column("cold_out")[stands] = history.column("cold_in")[stands] + 0.4
    results = replay(plant, history)
    assert raised(results) == []
    assert (results.status[during(history.times, 2.05, 2.95)] == Status.stopped).all()
    assert results["cleanliness"][-1] == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize(("column", "subject"), [("dp_ratio", ""), ("hot_dp_ratio", "hot_dp")])
def test_a_blockage_is_put_on_its_own_side(column, subject):
    plant = service("plate", [*METERED, "hot_dp", "cold_dp"], design={"hot_dp": "60 kPa", "cold_dp": "30 kPa"})
    history = simulated(plant, 4, 7, lambda usual, day: {column: np.interp(day, [2, 6], [1.0, 1.5])})
    results = replay(plant, history)
    assert [found[:2] for found in raised(results)] == [("blockage", subject)]
    for name in ("dp_ratio", "hot_dp_ratio", "cleanliness"):
        assert results[name][-1] == pytest.approx(history.truth[name][-1], abs=0.05)


@pytest.mark.parametrize(("signal", "error"), [("cold_out", 4.0), ("hot_out", -5.0), ("cold_in", 5.0)])
def test_a_failed_sensor_is_named(signal, error):
    plant = service("plate", METERED, test_grade=False)
    history = simulated(plant, 5, 3.5, lambda usual, day: {})
    history.column(signal)[days(history.times) > 3.06] += error
    results = replay(plant, history)
    assert [found[:2] for found in raised(results)] == [("sensor_fault", signal)]
    assert results["cleanliness"][-1] == pytest.approx(1.0, abs=0.03)


@pytest.mark.parametrize("name", PLANTS)
def test_the_error_budget_names_only_real_sensors(name):
    cleanliness, *_ = new_twin(PLANTS[name]()).error_budget()
    assert cleanliness.estimable
    assert "_doubt" not in cleanliness.sentence()
