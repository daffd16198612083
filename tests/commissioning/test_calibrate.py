import re
import tomllib

import numpy as np
import pytest

from tests.support.bath_heaters import drawn
from tests.support.commissioning import KINDS, example_history, twin, write_history
from tests.support.plants import CONFIG, DAY, START, calibrated, example, example_text, minutes, raised, simulator
from twin.plant import load_plant

WRONG = {
    "air_preheater": {"design.air_out": "240 degC", "design.gas_dp": "400 Pa", "design.gas_in": "300 degC"},
    "heat_wheel": {"design.supply_temp": "10 degC", "design.extract_dp": "90 Pa"},
    "recuperator": {"bundles.0.design.tube_out": "600 degC", "bundles.2.design.tube_out": "380 degC"},
    "bath_heater": {"design.gas_out": "33 degC", "design.stack_temp": "300 degC", "design.fuel_flow": None},
    "exchanger": {"design.cold_out": "57 degC", "design.hot_in": "90 degC", "design.cold_dp": "20 kPa"},
}


def calibrate(folder, text, history, *options):
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    files = (folder / "plant.toml", write_history(folder / "history.csv", history))
    return twin("calibrate", *files, "--out", folder / "new.toml", *options)


def replayed(folder, history):
    plant = load_plant(folder / "new.toml")
    new = plant.twin(next(iter(plant.assets)))
    return new, new.run(history.times, np.column_stack([history.column(tag) for tag in new.tags]))


def held_out(ran):
    return {name: float(error) for name, error in re.findall(r"(\S+) K [\d.]+ ([\d.]+)", ran.out)}


@pytest.mark.parametrize("kind", KINDS)
def test_the_new_file_calls_the_clean_period_clean_and_measures_later_fouling(kind, tmp_path):
    running, times = simulator(example(kind), seed=1), minutes(3.0, 120.0)
    names = [name for name in running.plant.health if name.endswith("cleanliness")]
    history = running.run(times, {names[0]: np.where(times < START + 2 * DAY, 1.0, 0.88)})
    changes = WRONG[kind]
    if kind == "heat_wheel":  # across its few kelvin, ordinary probes cannot give a new twin the level this closely
        (asset,) = tomllib.loads(example_text(kind))["assets"].values()
        changes = changes | {"tags": calibrated(asset["tags"], "0.1 K")}
    ran = calibrate(tmp_path, example_text(kind, changes), history, "--to", "2026-01-06")
    assert ran.status == 0, ran.error
    assert "first third" not in ran.out
    assert held_out(ran)
    for steps in (slice(0, 1440), slice(1470, None)):
        new, results = replayed(tmp_path, history._replace(times=times[steps], readings=history.readings[steps]))
        assert raised(results, "cleaning_due", "fouling", "cold_end") == []
        for name in names:
            assert results[name][-1] == pytest.approx(history.truth[name][steps][-1], abs=0.025)
    for name, error in held_out(ran).items():
        assert error < 6.0 * new.model.signals[new.model.slot[name]].noise


def test_exponents_leakage_and_an_unmetered_flow_are_found_with_no_design_point_at_all(tmp_path):
    size = {"design.gas_flow": "12 kg/s", "design.air_flow": "9 kg/s", "matrix_mass": "9 t", "design.leakage": "11 %"}
    running = simulator(example("air_preheater", size), seed=4)
    bare = {"design": None, "advice": None, "matrix_mass": None, "tags.gas_flow": None}
    ran = calibrate(tmp_path, example_text("air_preheater", bare), running.run(minutes(3.0, 120.0)))
    assert ran.status == 0, ran.error
    settings, true = load_plant(tmp_path / "new.toml").assets["aph"], running.plant._build
    assert settings.exponents.ha == pytest.approx(true.ha_exponent, abs=0.06)
    assert settings.exponents.dp == pytest.approx(true.dp_exponent, abs=0.06)
    assert settings.design.leakage == pytest.approx(0.11, abs=0.006)
    assert settings.design.gas_flow.value / settings.design.air_flow.value == pytest.approx(12.0 / 9.0, rel=0.03)


def test_an_outlet_with_no_sensor_follows_from_the_other(tmp_path):
    history = example_history("air_preheater")
    calibrate(tmp_path, example_text("air_preheater", {"tags.air_out": None, "design.air_out": "250 degC"}), history)
    design = load_plant(tmp_path / "new.toml").assets["aph"].design
    effectiveness = (design.air_out - design.air_in) / (design.gas_in - design.air_in)
    assert effectiveness == pytest.approx((285.0 - 45.0) / (345.0 - 45.0), abs=0.02)


def test_a_heater_in_other_units_with_an_on_off_burner(tmp_path):
    plant = drawn(1)
    history = simulator(plant, 1).run(minutes(3.0))
    text = example_text("bath_heater", {**plant.document["assets"]["heater"], "design": None})
    ran = calibrate(tmp_path, text, history)
    assert ran.status == 0, ran.error
    assert "degF" in tomllib.loads((tmp_path / "new.toml").read_text())["assets"]["heater"]["design"]["gas_out"]
    _, results = replayed(tmp_path, history)
    assert [results[f"{name}.cleanliness"][-1] for name in ("coil", "fire_tube")] == pytest.approx([1, 1], abs=0.02)


def test_comments_other_assets_and_secrets_stay_as_written(tmp_path):
    wheel = (CONFIG / "heat_wheel.toml").read_text(encoding="utf-8")
    other = (CONFIG / "recuperator-simple.toml").read_text(encoding="utf-8")
    text = wheel + other + '\n[influx]\ntoken = "${NOT_SET}"   # from the vault\n'
    assert "--asset" in calibrate(tmp_path, text, example_history("heat_wheel")).error
    assert calibrate(tmp_path, text, example_history("heat_wheel"), "--asset", "wheel").status == 0
    new = (tmp_path / "new.toml").read_text(encoding="utf-8")
    assert re.findall(r"#.*", new) == re.findall(r"#.*", text)
    assert "can show.\n[assets.wheel.tags]" in new
    assert other.partition("\n")[2] in new
    assert 'token = "${NOT_SET}"' in new
    assert (tmp_path / "plant.toml").read_text(encoding="utf-8") == text


def test_a_period_that_is_not_clean_is_pointed_out(tmp_path):
    times = minutes(4.0, 300.0)
    history = simulator(example("air_preheater")).run(times, {"cleanliness": np.linspace(1.0, 0.8, len(times))})
    assert "Choose a shorter period" in calibrate(tmp_path, example_text("air_preheater"), history).out


def test_one_load_leaves_the_exponents_alone(tmp_path):
    history = simulator(example("air_preheater")).run(minutes(1.0, 120.0), {"gas_flow": 82.0, "air_flow": 70.0})
    ran = calibrate(tmp_path, example_text("air_preheater"), history)
    assert "stay as they were: exponents.ha, exponents.dp" in ran.out


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, ["--from", "5 Jan"], "expected a date"),
        ({}, ["--from", "2027-01-01"], "the history runs from 2026-01-05"),
        ({}, ["--to", "2026-01-05 00:40"], "usable rows"),
        ({"tags.gas_out": None, "tags.air_out": None}, [], "at least one outlet temperature"),
        ({"tags.air_out": {"tag": "APH.AirIn", "unit": "degF"}}, [], "do not make a possible design point"),
        ({"tags.air_outlet": {"tag": "APH.AirOut", "unit": "degC"}}, [], "did you mean 'air_out'"),
        ({"tags.air_out": {"tag": "APH.AirOut", "unit": "kg"}}, [], "tags.air_out.unit"),
        ({"tags": None}, [], "expected the tags"),
        ({"kind": "boiler"}, [], "kind"),
    ],
)
def test_what_cannot_be_calibrated_is_refused_and_nothing_is_written(changes, options, message, tmp_path):
    ran = calibrate(tmp_path, example_text("air_preheater", changes), example_history("air_preheater"), *options)
    assert (ran.status, message in ran.error, (tmp_path / "new.toml").exists()) == (2, True, False), ran.error
