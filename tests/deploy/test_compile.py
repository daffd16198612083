import os
import subprocess
import sys

from tests.support.deployment import ROOT

# Blocks of other sizes, times and faults than those of `twin compile`, in a process that has compiled nothing itself.
USE_EVERY_KIND = """
import sys
import numpy as np
from tests.support.plants import example, minutes, new_twin, simulator
from twin.equipment import KINDS
from twin.kernels import Kernel

for kind in KINDS:
    plant, times = example(kind), minutes(0.5)
    twin, readings = new_twin(plant), simulator(plant).run(times).readings
    readings[300:400, 1] = np.nan
    for steps in np.split(np.arange(len(times)), [1, 2, 4, 700, 701]):
        twin.run(times[steps], readings[steps])
modules = [module for name, module in sys.modules.items() if name.startswith("twin.")]
kernels = {value.dispatcher for module in modules for value in vars(module).values() if isinstance(value, Kernel)}
assert any(kernel.stats.cache_hits for kernel in kernels)
print(sorted(kernel.__name__ for kernel in kernels if kernel.stats.cache_misses))
"""


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True, check=False)


def test_after_it_no_kind_compiles_anything():
    compiled = python("-m", "twin", "compile")
    assert compiled.returncode == 0, compiled.stderr
    assert all(path.name in compiled.stdout for path in (ROOT / "config").glob("*.toml"))
    used = python("-c", USE_EVERY_KIND)
    assert used.stdout.strip() == "[]", used.stderr


def test_it_fails_where_nothing_could_be_kept(tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file/cache")
    refused = python("-m", "twin", "compile", NUMBA_CACHE_DIR=nowhere, XDG_CACHE_HOME=nowhere, HOME=nowhere)
    assert refused.returncode == 1
    assert "set NUMBA_CACHE_DIR" in refused.stderr
