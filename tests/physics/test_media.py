import math

import pytest
from CoolProp.CoolProp import PropsSI

from twin.physics import media
from twin.physics.fluids import DRY_AIR, gas_mixture, heat_capacity, viscosity
from twin.physics.saturation import boiling_point, boiling_pressure, condensing_shares


@pytest.mark.parametrize(
    ("name", "pressure", "inlet", "outlet"),
    [
        ("Water", 2e5, 280.0, 360.0),
        ("Water", 140e5, 430.0, 560.0),
        ("INCOMP::MEG-30%", 2e5, 263.0, 330.0),
        ("INCOMP::MPG-45%", 2e5, 290.0, 365.0),
        ("Air", 1e5, 300.0, 700.0),
    ],
)
def test_a_table_gives_coolprops_enthalpy_and_properties(name, pressure, inlet, outlet):
    medium = {
        "Water": lambda: media.water(pressure),
        "INCOMP::MEG-30%": lambda: media.glycol("ethylene glycol", 0.3),
        "INCOMP::MPG-45%": lambda: media.glycol("propylene glycol", 0.45),
        "Air": lambda: media.gas(gas_mixture(DRY_AIR), pressure, 200.0, 900.0),
    }[name]()

    def of(quantity, temperature=(inlet + outlet) / 2):
        return PropsSI(quantity, "T", temperature, "P", pressure, name)

    state = media.mean_state(medium, inlet, outlet)
    assert state.heat_capacity * (outlet - inlet) == pytest.approx(of("H", outlet) - of("H", inlet), rel=0.003)
    assert math.exp(state.log_density) == pytest.approx(of("D"), rel=0.002)
    assert math.exp(state.log_viscosity) == pytest.approx(of("V"), rel=0.03)
    assert math.exp(state.log_conductivity) == pytest.approx(of("L"), rel=0.03)


def test_a_fitted_liquid_keeps_its_heat_capacity_and_viscosity():
    fluid = media.fitted(media.water(20e5), 370.0, 450.0)
    for temperature in (375.0, 410.0, 445.0):
        assert heat_capacity(fluid, temperature) == pytest.approx(
            PropsSI("C", "T", temperature, "P", 20e5, "Water"), rel=0.005
        )
        assert viscosity(fluid, temperature) == pytest.approx(
            PropsSI("V", "T", temperature, "P", 20e5, "Water"), rel=0.03
        )


@pytest.mark.parametrize("temperature", [275.0, 308.0, 373.15, 460.0, 620.0])
def test_water_boils_where_coolprop_says(temperature):
    pressure = PropsSI("P", "T", temperature, "Q", 0, "Water")
    latent = PropsSI("H", "T", temperature, "Q", 1, "Water") - PropsSI("H", "T", temperature, "Q", 0, "Water")
    assert boiling_pressure(temperature) == pytest.approx(pressure, rel=3e-4)
    assert boiling_point(pressure) == pytest.approx(temperature, abs=0.02)
    assert media.look_up(media.water(), media.Property.latent_heat.value, temperature) == pytest.approx(
        latent, rel=0.002
    )


@pytest.mark.parametrize(("species", "name"), [("C3H8", "Propane"), ("CO2", "CO2"), ("H2O", "Water"), ("SO2", "SO2")])
def test_a_gas_condenses_above_its_vapour_pressure(species, name):
    pressure = PropsSI("P", "T", 290.0, "Q", 0, name)
    assert condensing_shares({species: 1.0}, 290.0, 0.9 * pressure) == {}
    assert condensing_shares({species: 1.0}, 290.0, 1.1 * pressure) == {species: pytest.approx(1.0)}
