import pytest
from CoolProp.CoolProp import PropsSI

from twin.physics.dew_points import acid_dew_point, saturation_pressure, water_dew_point


@pytest.mark.parametrize("temperature", [274.0, 293.0, 313.0, 333.0])
def test_water_agrees_with_coolprop(temperature):
    pressure = PropsSI("P", "T", temperature, "Q", 0, "Water")
    assert saturation_pressure(temperature) == pytest.approx(pressure, rel=0.006)
    assert water_dew_point(pressure) == pytest.approx(temperature, abs=0.15)


def test_the_published_acid_dew_point():
    assert acid_dew_point(0.10 * 101_325, 10e-6 * 101_325) - 273.15 == pytest.approx(137.3, abs=0.1)
