"""A second process may help with a first replay's compiling, and must change nothing else."""

import multiprocessing
import subprocess
import sys

import psutil
import pytest

from tests.support.plants import example
from tests.support.replays import files_in, replay
from twin.equipment import KINDS
from twin.replay import run, second_compiler

# The rehearsal's calls, and then what a real replay has asked of the compiler beyond building the model.
COMPARE_CALLS = """
import multiprocessing, pickle, sys
from twin.cli import main
from twin.kernels import Kernel
from twin.replay import run, second_compiler
from twin.replay.blocks import alone

def signatures():
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("twin.")]
    kernels = {value for module in modules for value in vars(module).values() if isinstance(value, Kernel)}
    return {(kernel, types) for kernel in kernels if "compiled" in vars(kernel) for types in kernel.compiled.signatures}

def twins_to_run(plant, assets, build=run.twins_to_run):
    global built, rehearsed
    twins = build(plant, assets)
    built, task = signatures(), (alone(plant, twins[0].asset), True, True)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        rehearsed = set(pool.apply(second_compiler.rehearse, task))
    return twins

run.twins_to_run = twins_to_run
try:
    main(["replay", *sys.argv[1:]])
finally:
    used = signatures() - built
    print(sorted(kernel.__name__ for kernel, _ in rehearsed - used), len(rehearsed) > 0.7 * len(used))
"""


def test_the_rehearsal_finds_most_of_a_replays_calls_and_no_others(plant_file, history_file, tmp_path):
    command = [sys.executable, "-c", COMPARE_CALLS, plant_file, history_file, "--out", tmp_path / "out"]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.stdout.endswith("\n[] True\n"), ran.stdout + ran.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_the_rehearsal_of_every_kind_gets_as_far_as_the_filter_and_the_files(kind):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        calls = pool.apply(second_compiler.rehearse, (example(kind), True, True))
    assert {"prepare_update", "take_update", "_write_rows"} <= {kernel.__name__ for kernel, _ in calls}


@pytest.mark.parametrize("is_killed", [False, True], ids=["helping", "killed"])
def test_the_files_are_the_same_and_no_process_is_left(
    plant_file, history_file, tmp_path, monkeypatch, capfd, is_killed
):
    assert replay(plant_file, history_file, "--out", tmp_path / "alone") == 0
    capfd.readouterr()
    helpers, start = [], second_compiler.SecondCompiler.start

    class Eager(second_compiler.SecondCompiler):
        def __init__(self, *task):
            super().__init__(*task)
            before = set(multiprocessing.active_children())
            start(self)
            helpers.extend(set(multiprocessing.active_children()) - before)
            if is_killed:
                helpers[0].kill()
                helpers[0].join()

    monkeypatch.setattr(second_compiler, "usable_cores", lambda: 2)
    monkeypatch.setattr(run, "SecondCompiler", Eager)
    assert replay(plant_file, history_file, "--out", tmp_path / "helped") == 0
    assert files_in(tmp_path / "helped") == files_in(tmp_path / "alone")
    assert [psutil.pid_exists(helper.pid) for helper in helpers] == [False]
    assert "Traceback" not in capfd.readouterr().err


def test_one_core_gets_no_second_process(monkeypatch):
    monkeypatch.setattr(second_compiler, "usable_cores", lambda: 1)
    before = multiprocessing.active_children()
    second_compiler.SecondCompiler(example("air_preheater"), (), True, True).start()
    assert multiprocessing.active_children() == before


def test_it_takes_the_later_part_of_the_code_and_the_largest_first():
    assert second_compiler.later_part({"a": 25, "b": 25, "c": 5, "d": 35, "e": 10}) == ["d", "e", "c"]
