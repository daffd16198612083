import pytest

from twin.physics.liquids import viscosity_ratio, water_glycol


@pytest.mark.parametrize("percent", [0, 20, 40, 60])
def test_the_bath_agrees_with_coolprop(percent):
    from CoolProp.CoolProp import PropsSI

    def of(quantity, temperature):
        return PropsSI(quantity, "T", temperature, "P", 2e5, f"INCOMP::MEG-{percent}%" if percent else "Water")

    liquid = water_glycol(percent / 100)
    assert liquid.specific_heat == pytest.approx(of("C", 333.15), rel=0.015)
    for temperature in (303.15, 363.15):
        assert viscosity_ratio(liquid, temperature, 333.15) == pytest.approx(
            of("V", temperature) / of("V", 333.15), rel=0.1
        )
