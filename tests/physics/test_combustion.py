import cantera
import pytest

from twin.physics.combustion import firing, flame_temperature, stack_loss
from twin.physics.fluids import DRY_AIR, SPECIES

FUELS = [{name: 1.0} for name in ("CH4", "C2H6", "C3H8", "C4H10", "C5H12", "H2", "CO")]
FUELS.append({"CH4": 0.85, "H2S": 0.03, "CO2": 0.05, "N2": 0.06, "O2": 0.01})


@pytest.fixture(scope="module")
def mixture():
    """With no radicals, equilibrium is complete combustion."""
    names = {name for name, _ in SPECIES.values()}
    species = [species for species in cantera.Species.list_from_file("nasa_gas.yaml") if species.name in names]
    return cantera.Solution(thermo="ideal-gas", species=species)


@pytest.mark.parametrize("fuel", FUELS, ids=lambda fuel: "+".join(fuel))
def test_heating_value_flame_and_stack_loss_agree_with_cantera(mixture, fuel):
    named = {SPECIES[name][0]: share for name, share in fuel.items()}
    mixture.TP = 298.15, cantera.one_atm
    mixture.set_equivalence_ratio(1.0 / 1.8, named, DRY_AIR)
    unburnt, fuel_share = mixture.h, mixture.mixture_fraction(named, DRY_AIR)
    mixture.equilibrate("HP")
    flame = mixture.T
    mixture.TP = 700.0, cantera.one_atm
    mixture.equilibrate("TP")
    at_stack = mixture.h
    mixture.TP = 298.15, cantera.one_atm
    heat = unburnt - mixture.h

    excess_air = 0.8 if "O2" not in fuel else firing_excess(fuel, fuel_share)
    fire = firing(fuel, excess_air)
    assert fire.flue_per_fuel == pytest.approx(1.0 / fuel_share, rel=0.002)
    assert fire.heating_value == pytest.approx(heat / fuel_share, rel=0.002)
    assert flame_temperature(fire, 298.15) == pytest.approx(flame, abs=6.0)
    assert stack_loss(fire, 700.0, 298.15) == pytest.approx((at_stack - mixture.h) / heat, rel=0.006)


def firing_excess(fuel, fuel_share):
    """Cantera counts the oxygen in a fuel in its own way, so match its ratio of air to fuel."""
    return (1.0 / fuel_share - 1.0) / (firing(fuel, 0.0).flue_per_fuel - 1.0) - 1.0


def test_an_inert_gas_is_no_fuel():
    with pytest.raises(ValueError, match="does not burn"):
        firing({"N2": 0.5, "CO2": 0.5}, 0.2)
