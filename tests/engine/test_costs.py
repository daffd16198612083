"""Costs by cause, against what mending each cause brings back on the fine-grid plants."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from tests.support.plants import DAY, MINUTE, START, days, example, minutes, miscalibrate, new_twin, simulator
from tests.support.recuperators import held
from twin.engine.state import resume, save_state
from twin.engine.work import rank, repaired
from twin.errors import InputError

TOLERANCE = 0.15
AIR_RISE, GAS_RISE, EFFICIENCY = 6000.0, 4000.0, 0.75
FANS = {"fans": {"air_rise": "6 kPa", "gas_rise": "4 kPa", "efficiency": "75 %"}, "prices.electricity": "100 /MWh"}
SETTINGS = {
    "air_preheater": FANS | {"design.air_dp": "600 Pa", "advice.seal_repair_cost": 20_000},
    "recuperator": FANS,
    "heat_wheel": {"fans.efficiency": "75 %", "design.supply_dp": "140 Pa", "design.extract_dp": "150 Pa"},
}
CASES = {
    "hot end": ("air_preheater", {"cleanliness": 0.82, "dp_ratio": 1.5}, {"hot_end_leak": 0.06}),
    "cold end": ("air_preheater", {"cleanliness": 0.82, "dp_ratio": 1.5}, {"cold_end_leak": 0.06}),
    "tubes": (
        "recuperator",
        {"hot_air.cleanliness": 0.8, "cold_air.cleanliness": 0.85, "dp_ratio": 1.5},
        {"tube_leak": 0.07},
    ),
    "wheel": ("heat_wheel", {"cleanliness": 0.8, "dp_ratio": 1.5}, {}),
}
LEAKS_FROM, MENDED_FROM, END = 7.0, 8.5, 10.0


class Case(NamedTuple):
    twin: object  # at the end, after the work
    before: object  # just before it
    results: object  # up to then
    after: object
    history: object
    true: dict  # the fine plant at the held point: "now", "cleaned", "sealed" and "new"


@cache
def case(name):
    """A new unit fouls over four days, springs a leak, is held at its design point, and is mended."""
    kind, deposits, leaks = CASES[name]
    plant = example(kind, SETTINGS[kind])
    running, twin, times = simulator(plant, 1), new_twin(plant), minutes(END, 5 * MINUTE)
    day, usual = days(times), running.plant.operation(times)
    point = {key: twin.model.design_row[twin.model.slot[key]] for key in usual}
    point |= {"extract_humidity": 0.1} if kind == "heat_wheel" else {}
    late, worn = np.interp(day, [7.7, 7.8], [0.0, 1.0]), np.interp(day, [2.5, 6.5], [0.0, 1.0]) * (day < MENDED_FROM)
    changes = {key: values + late * (point[key] - values) for key, values in usual.items()}
    changes |= {key: 1.0 + worn * (value - 1.0) for key, value in deposits.items()}
    changes |= {key: value * (day >= LEAKS_FROM) * (day < MENDED_FROM + 0.7) for key, value in leaks.items()}
    history = running.run(times, changes)
    readings, first = history.readings, day < MENDED_FROM - 0.01
    results, before = twin.run(times[first], readings[first]), new_twin(plant)
    resume(before, save_state(twin))
    twin.log_cleaning()
    after = twin.run(times[~first], readings[~first])

    def settled(health):
        conditions = point | dict(running.plant.health) | health
        return conditions | {key: values[-30:].mean() for key, values in held(running.plant, conditions, 150).items()}

    states = {"now": deposits | leaks, "cleaned": leaks, "sealed": deposits, "new": {}}
    return Case(twin, before, results, after, history, {state: settled(health) for state, health in states.items()})


def estimated(case, column):
    return case.results[column][-72:].mean()


def heat_gain(case, state):
    return (abs(case.true[state]["duty"]) - abs(case.true["now"]["duty"])) / 1e3


def volume(mass_flow, temperature, molar_mass=0.029):
    return mass_flow / molar_mass * 8.314 * temperature / 101_325.0


def fan_power(true, new):
    """kW, as each fan's volume times its rise over the efficiency."""
    if "supply_dp" in true:
        sides = (("supply_flow", "supply_temp", "supply_dp"), ("extract_flow", "exhaust_temp", "extract_dp"))
        return sum(volume(true[flow], true[outlet]) * true[drop] for flow, outlet, drop in sides) / EFFICIENCY / 1e3
    if "shell_dp" in true:
        gas, air, cold, stack, molar_mass = "shell_flow", "air.flow", "air.in", "cold_air.shell_out", 0.0282
        air_drop, gas_drop = 0.0, true["shell_dp"] - new["shell_dp"]
    else:
        gas, air, cold, stack, molar_mass = "gas_flow", "air_flow", "air_in", "gas_out", 0.0292
        air_drop, gas_drop = true["air_dp"] - new["air_dp"], true["gas_dp"] - new["gas_dp"]
    leak = true["leakage"] * true[gas]
    forced, induced = volume(true[air] + leak, true[cold]), volume(true[gas] + leak, true[stack], molar_mass)
    return (forced * (AIR_RISE + air_drop) + induced * (GAS_RISE + gas_drop)) / EFFICIENCY / 1e3


def fan_gain(case, leakage=True, blockage=True):
    """The hotter stack of a fouled unit is neither leakage nor blockage, and is left out."""
    true = case.true
    unblocked = true["sealed"] | {key: value for key, value in true["new"].items() if key.endswith("_dp")}
    now, sealed, neither = (fan_power(state, true["new"]) for state in (true["now"], true["sealed"], unblocked))
    return leakage * (now - sealed) + blockage * (sealed - neither)


def message(case, alert):
    return next(a.message for a in case.results.alerts if (a.alert, a.state) == (alert, "raised"))


@pytest.mark.parametrize("name", CASES)
def test_the_costs_by_cause_agree_with_the_fine_plant(name):
    own = case(name)
    assert estimated(own, "heat_loss_fouling") == pytest.approx(heat_gain(own, "cleaned"), rel=TOLERANCE)
    assert estimated(own, "fan_loss") == pytest.approx(fan_gain(own), rel=TOLERANCE)
    if name == "cold end":  # which costs no heat, so that no share of it can be asked for
        assert abs(estimated(own, "heat_loss_leakage")) < TOLERANCE * heat_gain(case("hot end"), "sealed")
    elif name != "wheel":
        assert estimated(own, "heat_loss_leakage") == pytest.approx(heat_gain(own, "sealed"), rel=TOLERANCE)
        parts = estimated(own, "heat_loss_fouling") + estimated(own, "heat_loss_leakage")
        assert parts == pytest.approx(estimated(own, "heat_loss"))


def test_each_alert_quotes_its_own_cost():
    own = case("cold end")

    def quoted(alert, unit):
        found = re.search(rf"costs (?:[\d,.]+ kW and )??([\d,.]+) {unit}", message(own, alert))
        return float(found[1].replace(",", "")) if found else 0.0

    def column(alert, name):
        time = next(a.time for a in own.results.alerts if a.alert == alert)
        return own.results[name][np.searchsorted(own.results.times, time)]

    heat = "kW(?! of)"
    assert quoted("fouling", heat) == pytest.approx(column("fouling", "heat_loss_fouling"), rel=0.1)
    assert quoted("blockage", "kW of fan power") == pytest.approx(column("blockage", "fan_loss"), rel=0.1)
    assert quoted("leakage", heat) < 0.2 * column("leakage", "heat_loss")
    assert 0.0 < quoted("leakage", "kW of fan power") < column("leakage", "fan_loss")


def test_a_gain_is_not_worded_as_a_cost():
    plant = example("air_preheater", {"alerts.leakage": {"limit": -20}})
    history = simulator(plant, 1).run(minutes(1, 5 * MINUTE), {"hot_end_leak": -0.02})
    (alert,) = [a for a in new_twin(plant).run(history.times, history.readings).alerts if a.alert == "leakage"]
    assert "It costs no heat" in alert.message
    assert "kW" not in alert.message


def jobs(own):
    return own.before.work.jobs(own.before.operating_point()[0], own.results.row())


@cache
def weekly_cleaning_gain(last_day, leaking):
    """kW, from cleaning the fine preheater at each of the week's loads."""
    fine, (_, deposits, leaks) = (
        simulator(example("air_preheater", SETTINGS["air_preheater"]), 1).plant,
        CASES["hot end"],
    )
    week, gains = fine.operation(START + DAY * np.linspace(last_day - 7.0, last_day, 40)), []
    for sample in range(40):
        point = {key: values[sample] for key, values in week.items()} | fine.health | (leaks if leaking else {})
        dirty, clean = (held(fine, point | health, 60)["duty"][-15:].mean() for health in (deposits, {}))
        gains.append((clean - dirty) / 1e3)
    return np.mean(gains)


def test_jobs_are_priced_at_the_weeks_loads_and_ranked():
    own = case("hot end")
    by_kind = {job.kind: job for job in jobs(own)}
    assert by_kind.keys() == {"cleaning", "seal_repair"}
    cleaning, true = by_kind["cleaning"], weekly_cleaning_gain(MENDED_FROM, leaking=True)
    assert cleaning.gain.heat == pytest.approx(true, rel=TOLERANCE)
    assert cleaning.low.heat < true < cleaning.high.heat
    for job, cost in ((cleaning, 9000), (by_kind["seal_repair"], 20_000)):
        assert job.gain.money == pytest.approx(24 * (job.gain.heat / 0.9 * 0.030 + job.gain.fan * 0.100))
        assert job.payback_low < job.payback == pytest.approx(cost / job.gain.money)
        assert job.payback < job.payback_high
    fleet = rank([*jobs(case("wheel")), *jobs(own), *jobs(case("tubes"))])
    assert [job.gain.money for job in fleet] == sorted((job.gain.money for job in fleet), reverse=True)
    assert {job.title for job in jobs(case("tubes"))} == {"Clean hot_air", "Clean cold_air", "Repair the tubes"}


def test_after_the_work_its_gain_is_shown_and_nothing_is_left_to_do():
    own = case("hot end")
    promised = {job.kind: job.gain for job in jobs(own)}
    repair, cleaning = own.twin.work.done()
    assert (repair.kind, cleaning.kind) == ("seal_repair", "cleaning")
    assert MENDED_FROM < (cleaning.time - START) / DAY < MENDED_FROM + 0.3
    for done in (repair, cleaning):  # both were perfect; the last days' full load raises the week's mean a little
        assert done.gain.money == pytest.approx(done.promised.money, rel=TOLERANCE)
        assert done.gain.money == pytest.approx(promised[done.kind].money, rel=0.3)
    record = next(c for c in own.after.cleanings if c.time == cleaning.time)
    assert own.twin.work.brought_back(record).money == pytest.approx(cleaning.gain.money, rel=0.05)
    left = own.twin.work.jobs(own.twin.operating_point()[0], own.after.row())
    assert sum(job.gain.money for job in left) < 0.1 * promised["cleaning"].money


@pytest.mark.parametrize("seed", range(3))
def test_with_ordinary_sensors_the_range_holds_the_gain_and_stays_above_zero(seed):
    own = case("hot end")
    twin, history = new_twin(example("air_preheater", SETTINGS["air_preheater"])), own.history
    spoiled = history._replace(readings=history.readings.copy())
    miscalibrate(spoiled, twin, np.random.default_rng(seed))
    first = days(history.times) < LEAKS_FROM
    results = twin.run(history.times[first], spoiled.readings[first])
    cleaning = next(job for job in twin.work.jobs(twin.operating_point()[0], results.row()) if job.kind == "cleaning")
    true = weekly_cleaning_gain(LEAKS_FROM, leaking=False)
    assert 0.5 * true < cleaning.low.heat < true < cleaning.high.heat
    assert "This fouling costs" in next(a.message for a in results.alerts if a.alert == "fouling")


def test_a_logged_repair_that_changed_nothing_is_shown_as_that():
    plant, times = example("air_preheater", SETTINGS["air_preheater"]), minutes(1.2, 5 * MINUTE)
    readings, twin = simulator(plant, 1).run(times, {"cold_end_leak": 0.06}).readings, new_twin(plant)
    twin.run(times[:250], readings[:250])
    twin.log_seal_repair()
    twin.run(times[250:], readings[250:])
    (done,) = twin.work.done()
    assert done.kind == "seal_repair"
    assert abs(done.gain.fan) < 0.15 * done.promised.fan


def test_new_seals_in_a_what_if_bring_back_the_leakage_alone():
    own = case("hot end")
    model, (parameters, row) = own.before.model, own.before.operating_point()
    now, then = model.steady(np.array([parameters, repaired(model, parameters)]), np.array([row, row]))
    assert (then - now)[model.slot["duty"]] / 1e3 == pytest.approx(heat_gain(own, "sealed"), rel=TOLERANCE)
    tight = model.design_parameters * np.where(np.equal(list(model.parameter_slot), "leakage"), 0.5, 1.0)
    assert (repaired(model, tight) == tight).all()


@pytest.mark.parametrize(
    ("kind", "changes", "error"),
    [
        ("air_preheater", {"fans.gas_rise": None}, r"fans\.gas_rise: expected the pressure rise"),
        ("air_preheater", {"fans.efficiency": "120 %"}, r"fans\.efficiency: .*at most 100 %"),
        ("bath_heater", FANS, "fans: the twin counts no fan power for this kind"),
        ("heat_wheel", {"advice.seal_repair_cost": 100}, "follows no leakage"),
    ],
)
def test_keys_that_cannot_be_used_are_refused(kind, changes, error):
    with pytest.raises(InputError, match=error):
        new_twin(example(kind, changes))
