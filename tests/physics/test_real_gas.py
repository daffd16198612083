import numpy as np
import pytest

from twin.physics import real_gas as module
from twin.physics.real_gas import compressibility, mean_real_heat_capacity, real_gas, throttled

LEAN = {"CO2": 0.0147, "N2": 0.0316, "CH4": 0.8857, "C2H6": 0.0455, "C3H8": 0.0136, "C4H10": 0.0057, "C5H12": 0.0032}
RICH = {"CH4": 0.75, "C2H6": 0.12, "C3H8": 0.08, "C4H10": 0.03, "CO2": 0.02}


def test_the_drop_across_a_city_gate_regulator():
    gas = {"CO2": 0.0147, "N2": 0.0316, "CH4": 0.8857, "C2H6": 0.0455, "C3H8": 0.0225}  # C3 and heavier as propane
    assert 295.0 - throttled(real_gas(gas), 295.0, 56e5, 18e5) == pytest.approx(19.1, abs=0.1)


def test_the_tables_agree_with_coolprop_between_their_nodes():
    from CoolProp.CoolProp import PropsSI

    gas, random = real_gas({"CH4": 1.0}), np.random.default_rng(0)
    for temperature, pressure, outlet in random.uniform([270.0, 30e5, 2e5], [350.0, 150e5, 28e5], (40, 3)):
        before, warmer = (PropsSI("H", "T", t, "P", pressure, "Methane") for t in (temperature, temperature + 20.0))
        after = PropsSI("T", "H", before, "P", outlet, "Methane")
        assert throttled(gas, temperature, pressure, outlet) == pytest.approx(after, abs=0.1)
        cp = mean_real_heat_capacity(gas, temperature, temperature + 20.0, pressure)
        assert cp == pytest.approx((warmer - before) / 20.0, rel=0.002)
        z = PropsSI("Z", "T", temperature, "P", pressure, "Methane")
        assert compressibility(gas, temperature, pressure) == pytest.approx(z, abs=0.001)


@pytest.mark.parametrize("composition", [LEAN, RICH])
def test_throttling_can_be_undone_and_enthalpy_always_rises(composition):
    gas = real_gas(composition)
    assert (np.diff(gas.enthalpy, axis=1) > 0.0).all()
    assert throttled(gas, throttled(gas, 310.0, 90e5, 10e5), 10e5, 90e5) == pytest.approx(310.0)


def test_tables_are_shared_kept_on_disk_and_rebuilt_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    first = real_gas({"CH4": 0.97, "N2": 0.03})
    assert real_gas({"N2": 0.03, "CH4": 0.97, "CO2": 0.0}) is first

    (kept,) = (tmp_path / "tables").iterdir()
    kept.write_bytes(kept.read_bytes()[:300])
    module._tables.cache_clear()
    assert np.array_equal(real_gas({"CH4": 0.97, "N2": 0.03}).enthalpy, first.enthalpy)

    module._tables.cache_clear()
    monkeypatch.setattr(np, "save", None)  # a table that is made anew would be saved
    assert np.array_equal(real_gas({"CH4": 0.97, "N2": 0.03}).enthalpy, first.enthalpy)
