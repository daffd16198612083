import math

import ht
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.physics.arrangements import Arrangement, bundle_transfer, conductance_for


@pytest.mark.parametrize("ntu", [0.1, 1.0, 4.0])
@pytest.mark.parametrize(("shell", "tube"), [(1.0, 3.0), (1.0, 1.0), (2.0, 1.0)])
@pytest.mark.parametrize("arrangement", Arrangement)
def test_one_pass_agrees_with_ht(arrangement, shell, tube, ntu):
    mixed = f"crossflow, mixed {'Cmin' if shell < tube else 'Cmax'}"
    subtype = {"crossflow": mixed, "unmixed": "crossflow", "shell_and_tube": "S&T"}.get(
        arrangement.name, arrangement.name
    )
    expected = ht.effectiveness_from_NTU(ntu, 1.0 / max(shell, tube), subtype)
    assert bundle_transfer(arrangement.value, 1, ntu, shell, tube) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("shells", [2, 3, 6])
def test_shells_in_series_agree_with_ht(shells):
    expected = ht.effectiveness_from_NTU(3.0, 0.8, "S&T", n_shell_tube=shells)
    assert bundle_transfer(Arrangement.shell_and_tube.value, shells, 3.0, 1.25, 1.0) == pytest.approx(
        expected, rel=1e-9
    )


@pytest.mark.parametrize("passes", [2, 3, 4])
@pytest.mark.parametrize("shell", [1.0, 1.7])
def test_passes_match_single_passes_joined_by_their_temperatures(passes, shell):
    taken = ht.effectiveness_from_NTU(3.0 / passes, 1.0 / shell, "crossflow, mixed Cmax")
    gas, air = [1.0] * (passes + 1), [0.0] * (passes + 1)
    for _ in range(300):
        for turn in range(passes):
            duty = taken * (gas[turn] - air[turn + 1])
            gas[turn + 1], air[turn] = gas[turn] - duty / shell, air[turn + 1] + duty
    assert bundle_transfer(Arrangement.crossflow.value, passes, 3.0, shell, 1.0) == pytest.approx(air[0], rel=1e-7)


def test_many_passes_approach_counterflow():
    expected = ht.effectiveness_from_NTU(3.0, 0.8, "counterflow")
    assert bundle_transfer(Arrangement.crossflow.value, 24, 3.0, 1.25, 1.0) == pytest.approx(expected, rel=1e-3)


@given(st.sampled_from(Arrangement), st.integers(1, 6), st.floats(0.01, 3.0), st.floats(0.5, 5.0))
def test_conductance_round_trip(arrangement, passes, conductance, shell):
    transfer = bundle_transfer(arrangement.value, passes, conductance, shell, 1.0)
    assert conductance_for(arrangement.value, passes, transfer, shell, 1.0) == pytest.approx(conductance, rel=1e-6)


def test_parallel_flow_cannot_cross_its_temperatures():
    assert conductance_for(Arrangement.parallel.value, 1, 0.51, 1.0, 1.0) == math.inf
