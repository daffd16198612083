import ht
import pytest
from fluids.friction import friction_factor

from twin.physics import tube_banks


@pytest.mark.parametrize("rows", [2, 4, 10, 30])
@pytest.mark.parametrize("reynolds", [50.0, 3e3, 4e4, 5e5])
@pytest.mark.parametrize(("across", "along", "staggered"), [(2.0, 2.0, False), (2.2, 1.6, True)])
def test_zukauskas_agrees_with_ht(across, along, staggered, reynolds, rows):
    """ht takes unequal pitches for a staggered bank. Its row factors are read from a graph, and differ at low Re."""
    expected = ht.Nu_Zukauskas_Bejan(reynolds, 0.72, rows, along, across)
    found = tube_banks.nusselt_zukauskas(reynolds, 0.72, rows, across, along, staggered)
    assert found == pytest.approx(expected, rel=1e-9 if rows > 20 else 0.03 if reynolds > 1e3 else 0.15)


@pytest.mark.parametrize("reynolds", [3e3, 1e4, 4e4])
@pytest.mark.parametrize(("across", "along", "staggered"), [(1.5, 1.5, False), (2.0, 2.0, False), (2.0, 1.75, True)])
def test_jakob_is_near_zukauskas_s_charts_in_ht(across, along, staggered, reynolds):
    expected = ht.dP_Zukauskas(reynolds, 1, across, along, 1.0, rho=2.0, Vmax=1.0)
    assert tube_banks.row_loss_jakob(reynolds, across, along, staggered) == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("reynolds", [3e3, 1e4, 1e5, 1e6])
def test_turbulent_tubes_agree_with_ht_and_colebrook(reynolds):
    friction = tube_banks.friction_petukhov(reynolds)
    assert friction == pytest.approx(friction_factor(reynolds), rel=0.05)
    nusselt = tube_banks.nusselt_gnielinski(reynolds, 0.7)
    assert nusselt == pytest.approx(ht.turbulent_Gnielinski(reynolds, 0.7, friction), rel=1e-9)


def test_laminar_tubes_agree_with_ht():
    assert tube_banks.nusselt_gnielinski(900.0, 0.7) == pytest.approx(ht.laminar_T_const())
    assert tube_banks.friction_petukhov(900.0) == pytest.approx(friction_factor(900.0))


def test_the_narrowest_gap_of_a_shallow_staggered_bank_is_diagonal():
    assert tube_banks.narrowest_gap(2.4, 0.9, staggered=True) == pytest.approx(2 * (1.5 - 1.0))  # a 3-4-5 triangle
    assert tube_banks.narrowest_gap(2.4, 2.0, staggered=True) == pytest.approx(1.4)
    assert tube_banks.narrowest_gap(2.4, 1.1, staggered=False) == pytest.approx(1.4)
