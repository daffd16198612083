import fluids
import ht
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from twin.physics import channels
from twin.physics.channels import SHAPES

REYNOLDS = [250.0, 900.0, 1999.0, 2100.0, 9000.0]


@pytest.mark.parametrize("reynolds", REYNOLDS)
@pytest.mark.parametrize("angle", [15.0, 20.0, 45.0])
def test_corrugated_plates_agree_with_ht(reynolds, angle):
    assert channels.martin_friction(reynolds, angle) == pytest.approx(
        fluids.friction_plate_Martin_1999(reynolds, angle)
    )
    assert channels.martin_nusselt(reynolds, 0.7, angle) == pytest.approx(ht.Nu_plate_Martin(reynolds, 0.7, angle))


@pytest.mark.parametrize("reynolds", [1e4, 1e5])
def test_turbulent_flow_agrees_with_ht(reynolds):
    friction = channels.friction_factor(SHAPES["circular"], reynolds, 200.0)
    assert friction == pytest.approx(fluids.friction_factor(reynolds, eD=0.0), rel=0.02)
    expected = ht.turbulent_Gnielinski(reynolds, 0.7, friction)
    assert channels.nusselt(SHAPES["circular"], reynolds, 0.7, 200.0) == pytest.approx(expected)


@pytest.mark.parametrize("slenderness", [10.0, 200.0])
def test_laminar_flow_agrees_with_ht(slenderness):
    entrance = ht.laminar_entry_thermal_Hausen(1500.0, 0.7, slenderness, 1.0) - ht.laminar_T_const()
    found = channels.nusselt(SHAPES["circular"], 1500.0, 0.7, slenderness)
    assert found == pytest.approx(ht.laminar_Q_const() + entrance, rel=1e-3)
    assert SHAPES["square"].nusselt == pytest.approx(ht.Nu_laminar_rectangular_Shan_London(1.0), rel=1e-3)
    assert SHAPES["flat"].nusselt == pytest.approx(ht.Nu_laminar_rectangular_Shan_London(0.0), rel=1e-3)


def sine_perimeter():
    x = np.linspace(-1.0, 1.0, 2001)
    return 2.0 + np.hypot(np.diff(x), np.diff((1.0 + np.cos(np.pi * x)) / 2)).sum()


# Each section is 1 high: whether a point lies in it, and its perimeter.
SECTIONS = {
    "sinusoidal": (lambda x, y: y < (1.0 + np.cos(np.pi * x)) / 2, sine_perimeter()),
    "triangular": (lambda x, y: y < 1.0 - np.sqrt(3.0) * np.abs(x), 2.0 * np.sqrt(3.0)),
    "hexagonal": (lambda x, y: np.sqrt(3.0) * np.abs(x) + np.abs(y - 0.5) < 1.0, 2.0 * np.sqrt(3.0)),
    "square": (lambda x, y: np.abs(x) < 0.5, 4.0),
    "circular": (lambda x, y: np.hypot(x, y - 0.5) < 0.5, np.pi),
}


@pytest.mark.parametrize("name", SECTIONS)
def test_laminar_constants_solve_the_duct(name):
    """Poisson's equation for the velocity and then for the temperature, on square cells."""
    (inside, perimeter), cells = SECTIONS[name], 120
    step = 1.0 / cells
    x, y = np.meshgrid(np.arange(-1.0 + step / 2, 1.0, step), np.arange(step / 2, 1.0, step), indexing="ij")
    kept = inside(x, y).ravel()
    along, across = (sparse.diags([1.0, 1.0], [-1, 1], (count, count)) for count in x.shape)
    neighbours = sparse.kronsum(across, along).tocsr()[kept][:, kept]
    # A wall is half a cell away, so it counts twice.
    laplace = splu(((sparse.diags(8.0 - np.ravel(neighbours.sum(axis=1))) - neighbours) / step**2).tocsc())
    velocity = laplace.solve(np.ones(kept.sum()))
    temperature = laplace.solve(velocity / velocity.mean())
    diameter = 4.0 * kept.sum() * step**2 / perimeter
    shape = SHAPES[name]
    assert shape.diameter_ratio == pytest.approx(diameter, rel=0.005)
    assert shape.friction == pytest.approx(2.0 * diameter**2 / velocity.mean(), rel=0.015)
    assert shape.nusselt == pytest.approx(diameter**2 / (4.0 * np.average(temperature, weights=velocity)), rel=0.015)


@pytest.mark.parametrize("edge", [channels.LAMINAR_REYNOLDS, channels.TURBULENT_REYNOLDS])
def test_the_transition_has_no_jump(edge):
    shape = SHAPES["notched_flat"]
    for law in (
        lambda re: channels.nusselt(shape, re, 0.7, 150.0),
        lambda re: channels.friction_factor(shape, re, 150.0),
    ):
        assert law(edge - 0.01) == pytest.approx(law(edge + 0.01), rel=1e-4)


def test_warns_outside_a_range():
    assert channels.range_warning(SHAPES["notched_flat"], 2000.0) is None
    assert "above the laminar range" in channels.range_warning(SHAPES["notched_flat"], 4000.0)
    assert channels.range_warning(SHAPES["corrugated"], 4000.0) is None
    assert "outside 200 to 10000" in channels.range_warning(SHAPES["corrugated"], 100.0)
