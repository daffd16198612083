"""The reduced model against the design point, `ht`, CoolProp and the fine grid."""

import ht
import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from tests.support.exchangers import FLUE_GAS, SERVICES, TEMPERATURES, service
from tests.support.plants import example, minutes, new_twin, rms
from twin.equipment.exchanger.anchor import anchor
from twin.equipment.exchanger.fine import FineExchanger
from twin.equipment.exchanger.steady import Row
from twin.errors import InputError
from twin.studies.rating import Rater
from twin.units import Dimension, parse_quantity

BRINE = {"cp": "3.5 kJ/kg/K", "density": "1150 kg/m3"}  # its cp is constant, as ht takes it


def rated(plant, **changes):
    rating = Rater(plant, "hx").rate(changes)
    return {figure.name: figure.value for figure in [*rating.inputs, *rating.results, *rating.details]}


def model_and_grid(plant, conditions):
    """Rows of the model and the outputs of a grid with the same films, for the same inputs a minute apart."""
    model, fine = new_twin(plant).model, FineExchanger(anchor(plant.assets["hx"]), seed=None)
    times = minutes(1.0)
    given = fine.operation(times) | {name: np.ones(len(times)) for name in fine.health}
    given |= {name: change(given[name], times) for name, change in conditions.items()}
    true = fine.run(np.full(len(times), 60.0), given)
    rows, parameters = np.full((len(times), len(Row)), np.nan), np.tile(model.design_parameters, (len(times), 1))
    rows[:, [Row.hot_doubt, Row.cold_doubt]] = 0.0
    for name in given.keys() & Row.__members__.keys():
        rows[:, Row[name]] = given[name]
    parameters[:, model.parameter_slot["cleanliness"]] = given["cleanliness"]
    return model, parameters, rows, true


@pytest.mark.parametrize("name", SERVICES)
def test_the_design_point_comes_back(name):
    found = rated(service(name, ["hot_out"]))
    for key in SERVICES[name]["design"].keys() & {"hot_out", "cold_out"}:
        stated, _ = parse_quantity(SERVICES[name]["design"][key], Dimension.TEMPERATURE)
        assert found[key] + 273.15 == pytest.approx(stated, abs=1e-3)


def test_the_duty_is_the_waters_change_in_enthalpy():
    found = rated(service("feedwater heater"), cold_flow="120 kg/s", hot_pressure="18 bar", cold_in="175 degC")
    inlet, outlet = (PropsSI("H", "T", found[key] + 273.15, "P", 180e5, "Water") for key in ("cold_in", "cold_out"))
    assert found["duty"] == pytest.approx(120.0 * (outlet - inlet) / 1e3, rel=1e-3)
    assert found["cold_out"] > found["saturation_temp"] == pytest.approx(207.11, abs=0.02)


@pytest.mark.parametrize(
    ("arrangement", "shells", "subtype"),
    [
        ("counterflow", 1, "counterflow"),
        ("parallel", 1, "parallel"),
        ("crossflow", 1, "crossflow"),
        ("shell_and_tube", 1, "S&T"),
        ("shell_and_tube", 3, "S&T"),
    ],
)
def test_conductance_and_outlets_agree_with_ht(arrangement, shells, subtype):
    design = {"hot_flow": "3 kg/s", "cold_flow": "2 kg/s", "cold_out": "43 degC"}
    plant = service("plate", hot=BRINE, cold=BRINE, arrangement=arrangement, shells=shells, design=design)
    streams = {
        "mh": 3.0,
        "Cph": 3500.0,
        "Cpc": 3500.0,
        "subtype": subtype,
        "Thi": 70.0,
        "Tci": 15.0,
        "n_shell_tube": shells,
    }
    assert rated(plant)["ha"] == pytest.approx(ht.effectiveness_NTU_method(mc=2.0, Tco=43.0, **streams)["UA"], rel=1e-5)
    found = rated(plant, cold_flow="4 kg/s", cleanliness="0.7")
    expected = ht.effectiveness_NTU_method(mc=4.0, UA=found["ha"], **streams)
    assert (found["hot_out"], found["cold_out"]) == pytest.approx((expected["Tho"], expected["Tco"]), abs=1e-4)


@pytest.mark.parametrize("name", SERVICES)
@pytest.mark.parametrize("cleanliness", [1.0, 0.6])
def test_it_follows_the_grid_through_load_ramps(name, cleanliness):
    """Within 0.5 % of the span with nothing learned, and 1 % for an oil whose viscosity triples on its way."""
    plant = service(name, ["hot_flow", "cold_flow", "hot_pressure"][: 2 + (SERVICES[name]["hot"] == "steam")])
    model, parameters, rows, true = model_and_grid(plant, {"cleanliness": lambda new, _: cleanliness * new})
    model.simulate(parameters, rows, np.r_[np.inf, np.full(len(rows) - 1, 60.0)], np.zeros((1, model.state_size)))
    for outlet in ("hot_out", "cold_out"):
        assert rms((rows[:, Row[outlet]] - true[outlet])[60:]) < (0.01 if name == "oil cooler" else 0.005) * model.span


@pytest.mark.parametrize(
    ("name", "signals", "unmetered"),
    [
        ("plate", [*TEMPERATURES, "hot_flow"], ["cold_flow"]),
        ("economiser", [*TEMPERATURES, "cold_flow"], ["hot_flow"]),
        ("substation", [*TEMPERATURES, "duty"], ["hot_flow", "cold_flow"]),
        ("condenser", ["hot_pressure", "hot_flow", "cold_in", "cold_out"], ["cold_flow"]),
    ],
)
def test_a_flow_with_no_meter_is_found_also_when_its_pump_steps(name, signals, unmetered):
    stepping = {unmetered[-1]: lambda flow, times: flow * np.where(times % 20_000 < 10_000, 1.0, 0.6)}
    model, parameters, rows, true = model_and_grid(service(name, signals), stepping)
    rows[:, [Row[flow] for flow in unmetered]] = model.design_row[[Row[flow] for flow in unmetered]]
    for signal in true.keys() & set(signals):
        rows[:, Row[signal]] = true[signal]
    model.simulate(parameters, rows, np.r_[np.inf, np.full(len(rows) - 1, 60.0)], np.zeros((1, model.state_size)))
    for flow in unmetered:
        assert np.quantile(np.abs(rows[:, Row[flow]] / true[flow] - 1.0), 0.9) < 0.02


def test_a_volume_meter_follows_the_liquids_expansion():
    by_volume = service("substation", tags={"hot_flow": {"tag": "F", "unit": "m3/h"}})
    found = rated(by_volume, hot_flow="5 m3/h", hot_in="65 degC")
    heat = PropsSI("H", "T", 338.15, "P", 2e5, "Water") - PropsSI(
        "H", "T", found["hot_out"] + 273.15, "P", 2e5, "Water"
    )
    assert found["duty"] == pytest.approx(
        5.0 / 3600 * PropsSI("D", "T", 338.15, "P", 2e5, "Water") * heat / 1e3, rel=1e-3
    )


def test_the_back_pressure_is_what_a_clean_condenser_would_save_at_the_same_duty():
    plant = service("condenser")
    dirty = rated(plant, cleanliness="0.7")
    clean = rated(plant, hot_pressure=f"{1e5 * dirty['hot_pressure'] - dirty['back_pressure_loss']} Pa")
    assert dirty["back_pressure_loss"] > 500.0
    assert clean["duty"] == pytest.approx(dirty["duty"], rel=1e-4)
    assert dirty["terminal_difference"] == pytest.approx(dirty["saturation_temp"] - dirty["cold_out"])


def test_a_study_warns_of_boiling():
    (warning,) = Rater(service("economiser"), "hx").rate({"cold_flow": "22 %"}).warnings
    assert "cold stream would boil" in warning


@pytest.mark.parametrize(
    ("name", "changes", "parts"),
    [
        ("plate", {"cold": {"H2O": 100}}, ["hx.cold", "is liquid water", '"water"']),
        ("plate", {"cold": "watter"}, ["hx.cold", "did you mean 'water'"]),
        ("plate", {"cold": "steam"}, ["hx.cold", "evaporates"]),
        ("plate", {"cold": {"cp": "2 kJ/kg/K"}}, ["cold.density", "required"]),
        ("plate", {"hot": {"fluid": "propylene glycol", "share": "80 %"}}, ["hot.share", "0.6"]),
        ("plate", {"design": {"cold_in": "-5 degC", "cold_out": "30 degC"}}, ["hx.cold", "freezes at 0 degC"]),
        ("plate", {"design": {"cold_flow": "2 Nm3/h"}}, ["design.cold_flow", "measures a gas"]),
        ("plate", {"design": {"cold_out": "75 degC"}}, ["design.cold_out", "second law"]),
        ("plate", {"design": {"hot_flow": "1 L/s"}}, ["design.hot_flow", "second law"]),
        ("plate", {"design": {"hot_out": "60 degC"}}, ["design.hot_out", "does not close"]),
        ("plate", {"design": {"cold_out": None}}, ["design.cold_out", "or the duty"]),
        ("plate", {"design": {"hot_flow": None}}, ["design.hot_flow", "or hot_out"]),
        ("plate", {"arrangement": "parallel"}, ["hx.arrangement", "of any size"]),
        ("plate", {"arrangement": None}, ["hx.arrangement", "shell_and_tube"]),
        ("economiser", {"design": {"cold_pressure": "1.5 bar"}}, ["hx.cold", "boils at 111 degC"]),
        (
            "economiser",
            {"hot": FLUE_GAS, "design": {"cold_in": "10 degC", "hot_out": "35 degC", "cold_flow": "9 kg/s"}},
            ["hx.hot", "would condense as H2O"],
        ),
        ("condenser", {"design": {"hot_in": "20 degC"}}, ["design.hot_in", "liquid water"]),
        ("condenser", {"design": {"hot_pressure": "250 bar"}}, ["design.hot_pressure", "steam condenses between"]),
        ("condenser", {"design": {"hot_flow": "90 kg/s"}}, ["design.hot_flow", "does not close"]),
    ],
)
def test_an_impossible_unit_is_refused_with_the_reason(name, changes, parts):
    with pytest.raises(InputError) as refusal:
        new_twin(service(name, **changes))
    assert all(part in str(refusal.value) for part in parts), refusal.value


@pytest.mark.parametrize(
    ("kind", "changes", "key"),
    [
        ("air_preheater", {"air": {"H2O": 100}}, "air"),
        ("recuperator", {"streams.air.fluid": {"H2O": 100}}, "streams.air.fluid"),
        (
            "recuperator",
            {"shell_fluid": {"H2O": 100}, "shell_pressure": "200 bar", "design.shell_in": "340 degC"},
            "shell_fluid",
        ),
        ("bath_heater", {"gas": {"C3H8": 100}}, "gas"),
    ],
)
def test_no_kind_takes_a_liquid_for_a_gas(kind, changes, key):
    with pytest.raises(InputError, match=rf"\.{key}: this is liquid"):
        new_twin(example(kind, changes))
