"""An economiser behind an air heater, on one gas path."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from tests.support.plants import days, minutes, new_twin, raised, replay, rms, simulator
from tests.support.recuperators import plant_of
from twin.errors import InputError
from twin.studies.rating import Rater

TUBES = {
    "diameter": "38 mm",
    "wall": "3 mm",
    "length": "2 m",
    "pitch_along": "70 mm",
    "pitch_across": "70 mm",
    "across": 12,
    "rows": 24,
}


def plant(water=None, economiser=None):
    temperatures = ("shell_in", "air.in", "water.in", "heater.tube_out", "economiser.tube_out", "economiser.shell_out")
    tags = {name: {"tag": name, "unit": "degC", "accuracy": "0.2 K"} for name in temperatures}
    tags |= {
        name: {"tag": name, "unit": "m3/h" if "water" in name else "kg/s", "accuracy": "0.5 %"}
        for name in ("shell_flow", "air.flow", "water.flow")
    }
    streams = {
        "air": {"route": ["heater"], "design": {"flow": "3 kg/s", "in": "20 degC"}},
        "water": {
            "route": ["economiser"],
            "fluid": "water",
            "pressure": "12 bar",
            "design": {"flow": "12 m3/h", "in": "90 degC"},
        }
        | (water or {}),
    }
    bundles = [
        {"name": "heater", "design": {"tube_out": "350 degC"}},
        {"name": "economiser"} | (economiser or {"design": {"tube_out": "145 degC"}}),
    ]
    design = {"shell_flow": "3.5 kg/s", "shell_in": "650 degC"}
    return plant_of({"kind": "recuperator", "design": design, "streams": streams, "bundles": bundles, "tags": tags})


def rated(plant):
    rating = Rater(plant, "recuperator").rate({})
    return {figure.name: figure.value for figure in [*rating.inputs, *rating.results, *rating.details]}


def water(quantity, celsius):
    return PropsSI(quantity, "T", celsius + 273.15, "P", 12e5, "Water")


def test_the_bundle_takes_the_waters_enthalpy():
    expected = 12.0 / 3600 * water("D", 90.0) * (water("H", 145.0) - water("H", 90.0))
    assert 1e3 * rated(plant())["economiser.duty"] == pytest.approx(expected, rel=0.002)


def test_tubes_give_a_liquids_pressure_drop():
    from fluids import friction_factor

    found = rated(plant(economiser={"tubes": TUBES, "arrangement": "crossflow", "passes": 24}))
    mean, flux = (90.0 + found["economiser.tube_out"]) / 2, found["water.flow"] / (12 * np.pi * 0.016**2)
    heads = friction_factor(flux * 0.032 / water("V", mean)) * 48.0 / 0.032 + 1.5 + 23.0
    assert found["economiser.tube_dp"] == pytest.approx(heads * flux**2 / (2 * water("D", mean)), rel=0.05)


def test_its_fouling_is_found_and_named():
    times = minutes(8, 120.0)
    history = simulator(plant(), 1).run(times, {"economiser.cleanliness": np.minimum(1.08 - 0.04 * days(times), 1.0)})
    results, late = replay(plant(), history), days(times) > 2
    assert [(alert, subject) for alert, subject, _ in raised(results, "cleaning_due")] == [("fouling", "economiser")]
    for name in ("economiser.cleanliness", "heater.cleanliness"):
        assert rms((results[name] - history.truth[name])[late]) < 0.025


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"water": {"pressure": "3 bar"}}, "streams.water.fluid.*boils at 134 degC"),
        ({"water": {"fluid": "steam"}}, "use the kind exchanger"),
        (
            {"water": {"fluid": {"cp": "2 kJ/kg/K", "density": "800 kg/m3"}}, "economiser": {"tubes": TUBES}},
            "viscosity",
        ),
    ],
)
def test_what_cannot_be_modelled_is_refused(changes, reason):
    with pytest.raises(InputError, match=reason):
        new_twin(plant(**changes))
