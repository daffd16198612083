import pytest
from CoolProp.CoolProp import PropsSI
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from twin.physics import fluids

AIR = fluids.gas_mixture(fluids.DRY_AIR)
temperatures = st.floats(250.0, 1000.0)


@pytest.mark.parametrize("temperature", [260.0, 300.0, 450.0, 700.0, 950.0])
def test_air_agrees_with_coolprop(temperature):
    def coolprop(name):
        return PropsSI(name, "T", temperature, "P", fluids.ATMOSPHERE, "Air")

    assert fluids.heat_capacity(AIR, temperature) == pytest.approx(coolprop("C"), rel=0.004)
    assert fluids.density(AIR, temperature, fluids.ATMOSPHERE) == pytest.approx(coolprop("D"), rel=0.002)
    assert fluids.viscosity(AIR, temperature) == pytest.approx(coolprop("V"), rel=0.03)
    assert fluids.conductivity(AIR, temperature) == pytest.approx(coolprop("L"), rel=0.04)


@given(temperatures, temperatures)
def test_enthalpy_is_the_integral_of_cp_and_inverts(start, end):
    rise = fluids.enthalpy_rise(AIR, start, end)
    assert rise == pytest.approx(quad(lambda t: fluids.heat_capacity(AIR, t), start, end)[0], abs=1e-3)
    assert fluids.temperature_after(AIR, start, rise) == pytest.approx(end, abs=1e-3)


def test_a_blend_is_the_mixture_of_its_parts():
    steam, nitrogen, both = (fluids.gas_mixture(x) for x in ({"H2O": 1.0}, {"N2": 1.0}, {"H2O": 0.25, "N2": 0.75}))
    blend = fluids.blend(nitrogen, steam, 0.25 * steam.molar_mass / both.molar_mass)
    assert blend[:5] == pytest.approx(both[:5])
