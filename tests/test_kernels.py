import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest

from tests.support.plants import example, minutes, new_twin, simulator
from twin import kernels
from twin.binding import Bound
from twin.equipment import KINDS
from twin.kernels import array_kernel, cache_root, kernel


@array_kernel
def _scale(constants, values):
    values *= constants[0]


def test_a_bound_kernel_follows_the_type_and_layout_of_each_array():
    double = Bound(_scale, (2,))
    whole, strided, integers = np.arange(4.0), np.arange(4.0), np.arange(4)
    for values in (whole, strided[::2], integers):
        double(values)
    assert whole.tolist() == integers.tolist() == [0, 2, 4, 6]
    assert strided.tolist() == [0, 1, 4, 3]
    Bound(_scale, (0.5,))(whole)
    assert whole.tolist() == [0, 1, 2, 3]


def arrays_in(constants):
    for item in constants:
        if isinstance(item, tuple):
            yield from arrays_in(item)
        elif isinstance(item, np.ndarray):
            yield item


@pytest.mark.parametrize("kind", KINDS)
def test_kernels_give_back_every_reference_that_they_take(kind):
    """A plain kernel that calls one which returns an array would leak it."""
    plant = example(kind)
    twin, history = new_twin(plant), simulator(plant).run(minutes(0.1))
    twin.run(history.times[:70], history.readings[:70])
    arrays = [*arrays_in(twin.model.unit), twin.estimator.wall, twin.estimator.filter.covariance]
    before = [sys.getrefcount(array) for array in arrays]
    twin.run(history.times[70:], history.readings[70:])
    assert [sys.getrefcount(array) for array in arrays] == before


def _twice(value):
    return 2 * value


def test_a_kernel_skips_counting_and_is_cached_in_our_folder():
    compiled = kernel(_twice).dispatcher
    assert compiled.targetoptions["_nrt"] is False
    assert compiled.stats.cache_path.startswith(str(cache_root()))


def test_a_numba_without_the_private_option_still_compiles(monkeypatch):
    monkeypatch.setattr(numba.core.cpu, "CPUTargetOptions", object)
    compiled = kernel(_twice).dispatcher
    monkeypatch.undo()
    assert "_nrt" not in compiled.targetoptions
    assert compiled(21) == 42


@pytest.mark.parametrize("config", [SimpleNamespace(), SimpleNamespace(CACHE_DIR="")], ids=["gone", "ignored"])
def test_nothing_is_cached_where_stale_code_would_go_unnoticed(monkeypatch, config):
    monkeypatch.setattr(numba, "config", config)
    compiled = kernel(_twice).dispatcher
    monkeypatch.undo()
    assert compiled.stats.cache_path is None
    assert compiled(21) == 42


@kernel
def _stretch(value, factor, is_mirrored=False):
    if factor == 0:
        raise ValueError("no factor")
    return -factor * value if is_mirrored else factor * value


def _stretch_thrice(value, factor):
    return _stretch(value, 2) + _stretch(value, 3, False) + _stretch(value, factor, is_mirrored=True)


def test_a_callee_is_compiled_once_for_all_constants_and_only_as_a_part_of_its_caller():
    assert kernels._lean_compiler(), "this Numba does not fit twin/compiler.py, so starts take twice as long"
    assert numba.njit(lambda value: _stretch(value, 5, True))(1.0) == -5.0
    assert numba.njit(_stretch_thrice)(1.0, 4) == 1.0
    assert [types[1:] for types in _stretch.callee.signatures].count((numba.int64, numba.boolean)) == 1
    assert not any(isinstance(own, numba.types.Literal) for types in _stretch.callee.signatures for own in types)
    assert _stretch.compiled.signatures == []


def test_an_error_in_a_callee_reaches_python():
    with pytest.raises(ValueError, match="no factor"):
        kernel(_stretch_thrice)(1.0, 0)


@pytest.mark.parametrize(
    "change", ["del CPUCodeLibrary._optimize_functions", "numba.version_info = version._replace(short=(0, 999))"]
)
def test_a_later_numba_or_one_that_lacks_an_inner_name_compiles_in_its_own_way(tmp_path, monkeypatch, change):
    script = f"""
import numba
from numba.core.codegen import CPUCodeLibrary
from twin import kernels
from twin.physics.fluids import Fluid, enthalpy_rise

hidden, version = CPUCodeLibrary._optimize_functions, numba.version_info
{change}
lean = kernels._lean_compiler()
CPUCodeLibrary._optimize_functions, numba.version_info = hidden, version
print(lean, enthalpy_rise(Fluid(0.029, 1000.0, *[0.0] * 7), 300.0, 310.0))
"""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert ran.stdout == "None 10000.0\n", ran.stderr
