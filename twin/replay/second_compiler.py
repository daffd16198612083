"""Compiles a replay's later kernels on another core, while this one compiles the earlier. They meet in the cache.

A kernel's types are known only once it is called, and it is called only once those before it have run. So the other
process first takes a few steps with the kernels as plain Python, and notes the calls. Nothing waits for it, and no
result comes from it: if it fails, the replay compiles everything itself.
"""

import gc
import multiprocessing
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import accumulate
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

import numba
import numpy as np

from twin.kernels import Floats, Kernel, cache_root
from twin.plant import Plant
from twin.replay.blocks import Job, Work, alone
from twin.replay.csv_rows import result_lines
from twin.replay.workers import follow_parent, usable_cores

WINDOWS, STEPS_PER_WINDOW = 3, 4
SHARE_LEFT = 0.4  # to the replay; taking too much costs nothing, since it compiles whatever is not there in time

Call = tuple[Kernel, tuple[Any, ...]]  # with the types of its arguments


class SecondCompiler:
    def __init__(self) -> None:
        self._process: BaseProcess | None = None
        self._pipe: Connection | None = None

    def start(self) -> None:
        """It loads its libraries while the history is read."""
        if usable_cores() < 2 or cache_root() is None:
            return
        context = multiprocessing.get_context("spawn")
        with suppress(OSError):
            theirs, ours = context.Pipe(duplex=False)
            process = context.Process(target=_compile_later_part, args=(theirs,), daemon=True)
            with theirs:
                process.start()
            self._process, self._pipe = process, ours

    def prepare_for(self, plant: Plant, work: Work, job: Job) -> None:
        """One asset is enough: the models are compiled as they are built, and all kinds share the rest."""
        if self._pipe and len(work.steps):
            _, readings = work.steps.read(0, WINDOWS * STEPS_PER_WINDOW)
            with suppress(OSError):
                self._pipe.send((alone(plant, work.twin.asset), job, readings))

    def close(self) -> None:
        """Numba puts a file in its cache only when it is complete, so the process may end anywhere."""
        if self._process and self._pipe:
            self._process.kill()
            self._process.join()
            self._pipe.close()


def _compile_later_part(pipe: Connection) -> None:
    follow_parent()
    warnings.simplefilter("ignore")
    gc.disable()  # the process is short-lived, and nearly all that the compiler makes lasts
    with suppress(Exception):  # the replay meets the same fault, and reports it
        for kernel, types in later_part(rehearse(*pipe.recv())):
            kernel.compiled.compile(types)


def later_part(sizes: Mapping[Call, int]) -> list[Call]:
    """The largest come first, so that what both processes may compile at once in the end is small."""
    left, ends = SHARE_LEFT * sum(sizes.values()), accumulate(sizes.values())
    later = [call for call, end in zip(sizes, ends, strict=True) if end - sizes[call] / 2 > left]
    return sorted(later, key=lambda call: -sizes[call])


def rehearse(plant: Plant, job: Job, readings: Floats) -> dict[Call, int]:
    """A replay's calls from Python to kernels once the model is built, in order, and the bytes of code that each runs.

    Those kernels stay plain Python in this process.
    """
    (asset,) = plant.assets
    twin = plant.twin(asset)
    reached: dict[Call, set[Kernel]] = {}
    running: Call | None = None

    def run(kernel: Kernel, *arguments: Any, **named: Any) -> Any:
        nonlocal running
        outer = running
        running = outer or (kernel, tuple(map(numba.typeof, arguments)))
        reached.setdefault(running, set()).add(kernel)
        try:
            return kernel.function(*arguments, **named)
        finally:
            running = outer

    Kernel.stand_in = lambda kernel: partial(run, kernel)
    results = twin.run(np.arange(len(readings)) * twin.model.window / STEPS_PER_WINDOW, readings)
    if job.empty_report:
        job.empty_report.add(results)
    if job.as_text:
        result_lines(results, job.columns)
    return {call: sum(len(own.function.__code__.co_code) for own in kernels) for call, kernels in reached.items()}
