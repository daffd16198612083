import gc
import subprocess
import sys

from tests.support.replays import replay

REPLAY = """
import multiprocessing.process, sys
from twin.cli import main

multiprocessing.process.BaseProcess.start = None
try:
    main(["replay", *sys.argv[1:]])
finally:
    print(*sys.modules)
"""


def test_a_second_replay_compiles_nothing_and_loads_only_what_it_runs(plant_file, history_file, tmp_path):
    arguments = [plant_file, history_file, "--out", tmp_path / "out"]
    subprocess.run([sys.executable, "-m", "twin", "replay", *arguments], capture_output=True, check=True)
    ran = subprocess.run([sys.executable, "-c", REPLAY, *arguments], capture_output=True, text=True, check=True)
    assert "compiling" not in ran.stderr
    assert not {"pint", "cantera", "CoolProp", "numba.np.linalg", "plotly", "fastapi"} & set(ran.stdout.split())


def test_the_collector_is_at_work_again_afterwards(tmp_path):
    assert replay(tmp_path / "absent.toml", "history.csv", "--out", tmp_path / "out") == 2
    assert (gc.get_threshold()[0], gc.get_freeze_count()) == (50_000, 0)
