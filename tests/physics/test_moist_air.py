import pytest
from CoolProp.HumidAirProp import HAProps_Aux, HAPropsSI

from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS
from twin.physics.moist_air import frost_point, humidity_ratio, ice_pressure, vapour_pressure


@pytest.mark.parametrize("celsius", [-50.0, -30.0, -10.0, -0.5])
def test_ice_agrees_with_coolprop(celsius):
    pressure, _ = HAProps_Aux("p_ws", ZERO_CELSIUS + celsius, ATMOSPHERE, 0.0)
    assert ice_pressure(ZERO_CELSIUS + celsius) == pytest.approx(pressure, rel=0.002)
    assert frost_point(pressure) == pytest.approx(ZERO_CELSIUS + celsius, abs=0.03)


@pytest.mark.parametrize("humidity", [0.1, 0.2, 0.6])
def test_room_air_agrees_with_coolprop(humidity):
    state, vapour = ("T", 295.0, "P", ATMOSPHERE, "R", humidity), vapour_pressure(295.0, humidity)
    assert humidity_ratio(vapour) == pytest.approx(HAPropsSI("W", *state), rel=0.01)
    assert frost_point(vapour) == pytest.approx(min(HAPropsSI("Tdp", *state), ZERO_CELSIUS), abs=0.1)
