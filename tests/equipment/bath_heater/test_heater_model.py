import numpy as np
import pytest

from tests.support.bath_heaters import drawn
from tests.support.plants import CONFIG, HOUR, START, example, minutes, new_twin, simulator
from twin.equipment.bath_heater.studies import least_entropy
from twin.errors import InputError
from twin.plant import load_plant


def solve(model, **inputs):
    row = model.design_row.copy()
    for name, value in inputs.items():
        row[model.slot[name]] = value
    return model.steady(model.design_parameters[None], row[None])[0]


def figures(study):
    return {figure.name: figure.value for figure in study.figures}


def rated(changes=None, **inputs):
    settings = example("bath_heater", changes).assets["heater"]
    model = settings.build()
    return settings.rate(model, model.design_parameters, solve(model, **inputs))


def test_the_design_point_is_reproduced():
    model = new_twin(example("bath_heater")).model
    row = solve(model)
    assert row[model.slot["gas_out"]] == pytest.approx(273.15 + 36.0, abs=1e-3)
    assert row[model.slot["stack_temp"]] == pytest.approx(273.15 + 380.0, abs=0.01)
    moles = 119.0 / 3600.0 * 101_325.0 / (8.31446 * 288.15)
    assert row[model.slot["fuel_flow"]] == pytest.approx(moles * model.unit.molar_mass, rel=1e-4)


def test_duty_and_exergy_agree_with_coolprop():
    from CoolProp.CoolProp import PropsSI

    changes = {"gas": {"CH4": 100}, "design.gas_flow": "12 kg/s", "design.fuel_flow": None}
    found = figures(rated(changes))
    heat, entropy = (
        12.0 * np.diff([PropsSI(what, "T", t, "P", 61.013e5, "Methane") for t in (281.15, 309.15)])[0] for what in "HS"
    )
    fuel = 1e3 * found["fuel_heat"]
    assert found["thermal_efficiency"] == pytest.approx(100.0 * heat / fuel, rel=0.002)
    assert found["exergy_efficiency"] == pytest.approx(100.0 * (heat - 278.15 * entropy) / (1.04 * fuel), rel=0.01)
    assert found["thermal_efficiency"] + found["stack_loss"] == pytest.approx(98.0, abs=0.01)  # the shell loses 2 %


def test_an_actual_volume_is_weighed_as_real_gas():
    from CoolProp.CoolProp import PropsSI

    changes = {"gas": {"CH4": 100}, "design.gas_flow": "900 m3/h", "design.fuel_flow": None}
    plant = example("bath_heater", changes | {"tags.gas_flow": {"tag": "F", "unit": "m3/h"}})
    history = simulator(plant, noise=0.0).run(minutes(0.01))
    history.column("F")[:], history.column("HTR.GasIn")[:], history.column("HTR.InletPressure")[:] = 900.0, 8.0, 58.0
    read = new_twin(plant).run(history.times, history.readings)["gas_flow"]
    assert read[-1] == pytest.approx(0.25 * PropsSI("D", "T", 281.15, "P", 59.013e5, "Methane"), rel=0.007)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("load", "warmer"), [(1.0, 0.0), (0.6, -10.0), (0.3, 10.0)])
def test_the_unlearned_model_is_near_the_fine_grid(seed, load, warmer):
    plant = drawn(seed)
    model = new_twin(plant).model
    inputs = {name: model.design_row[model.slot[name]] for name in simulator(plant).plant.operation(np.zeros(1))}
    inputs |= {"gas_flow": load * inputs["gas_flow"], "bath_temp": inputs["bath_temp"] + warmer}
    history = simulator(plant, seed).run(minutes(2.0), inputs)
    truth = {name: values[history.times > START + 6 * HOUR].mean() for name, values in history.truth.items()}
    row = solve(model, **inputs | {"bath_temp": truth["bath_temp"]})
    at_design = load == 1.0
    assert row[model.slot["gas_out"]] == pytest.approx(truth["gas_out"], abs=0.1 if at_design else 4.0)
    assert row[model.slot["effectiveness"]] == pytest.approx(
        truth["duty"] / truth["fuel_heat"], abs=0.003 if at_design else 0.025
    )


def test_the_published_sizing():
    found = figures(load_plant(CONFIG / "bath_heater-sizing.toml").assets["heater"].size())
    assert found["gas_in"] == pytest.approx(11.403)
    assert found["sizing_criterion"] == pytest.approx(0.8505, rel=0.005)
    assert found["coil.best_ntu"] == pytest.approx(2.822, rel=0.005)
    assert found["fire_tube.best_ntu"] == pytest.approx(1.246, rel=0.005)
    prandtl = found["coil.prandtl"] ** 0.372 / found["fire_tube.prandtl"] ** 0.814
    assert found["length_to_diameter_ratio"] == pytest.approx(prandtl * 2.822 / 1.246, rel=0.005)


@pytest.mark.parametrize("gas_out", [290.0, 308.0, 330.0])
def test_the_sizing_rule_meets_the_relation_that_it_was_fitted_to(gas_out):
    best = least_entropy(284.0, gas_out, 273.15, 0.8, 0.7)
    fire, coil = (ntu / np.tanh(ntu / 4) for ntu in (best.fire_tube_ntu, best.coil_ntu))
    assert fire / coil == pytest.approx(best.criterion, rel=0.132)


def test_without_an_outlet_the_design_just_keeps_the_hydrate_margin():
    bare = {"tags": None, "design.gas_out": None, "design.fuel_flow": None}
    assert figures(rated(bare))["hydrate_margin"] == pytest.approx(5.0, abs=0.01)


def test_studies_warn_outside_their_range():
    assert rated().warnings == []
    heavy = {"gas": {"CH4": 70, "H2": 30}, "design.fuel_flow": None}
    assert "gravity, 0.41, is outside" in rated(heavy).warnings[0]
    assert "No bath temperature" in rated(gas_flow=30.0, gas_pressure=90e5).warnings[0]
    assert "cannot hold" in rated({"burner": "on_off"}, bath_temp=350.0).warnings[0]
    mild = example("bath_heater", {"design.ambient_temp": "15 degC"}).assets["heater"]
    assert "outside 0.5 to 5.5" in mild.size().warnings[0]


def test_sizing_refuses_a_warm_day():
    with pytest.raises(InputError, match="size for a cold day"):
        example("bath_heater", {"design.ambient_temp": "30 degC"}).assets["heater"].size()


def test_the_coil_pressure_drop_follows_flow_and_density():
    flow = new_twin(example("bath_heater")).model.unit.gas_flow
    assert figures(rated({"design.coil_dp": "0.8 bar"}))["coil_dp"] == pytest.approx(0.8e5)
    halved = figures(rated({"design.coil_dp": "0.8 bar"}, gas_flow=flow / 2))["coil_dp"]
    assert halved == pytest.approx(0.8e5 * 0.5**1.8, rel=0.04)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design.gas_out": "70 degC"}, "design.gas_out.*second law"),
        ({"design.stack_temp": "50 degC"}, "design.stack_temp.*second law"),
        ({"design.stack_temp": "1900 degC"}, "design.stack_temp.*no heat"),
        ({"design.stack_temp": None}, "design.stack_temp.*has a tag"),
        ({"design.gas_in": None}, "design.gas_in.*has a tag"),
        ({"design.outlet_pressure": "70 barg"}, "design.outlet_pressure"),
        ({"design.gas_pressure": "300 bar"}, "at most 200 bar"),
        ({"design.gas_flow": "60000 m3/h"}, "design.fuel_flow.*does not close.*actual volume"),
        ({"design.bath_temp": "150 degC"}, "design.bath_temp"),
        ({"full_fire": "200 Sm3/h"}, "full_fire.*on_off"),
        ({"burner": "on_off", "full_fire": "50 Sm3/h"}, "full_fire.*at least the design fuel flow"),
        ({"gas": {"N2": 100}}, "fuel.*does not burn"),
        ({"glycol": "90 %"}, "glycol"),
        ({"advice.bath_range": ["80 degC", "40 degC"]}, "advice.bath_range"),
        ({"tags": None, "design.gas_out": None, "design.bath_temp": "20 degC"}, "design.bath_temp.*hotter"),
        ({"tags": None, "design.gas_out": None, "design.gas_in": "45 degC"}, "needs no heater"),
    ],
)
def test_a_wrong_plant_file_is_refused_with_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        new_twin(example("bath_heater", changes))
