"""Compiles a replay's later kernels on another core, while this one compiles the earlier. They meet in the cache.

A kernel's types are known only once it is called, and it is called only once those before it have run. So the other
process first takes a few steps at the design point in plain Python, and notes the calls. Nothing waits for it, and no
result comes from it: if it fails, the replay compiles everything itself.
"""

import gc
import multiprocessing
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import accumulate
from multiprocessing.process import BaseProcess
from typing import Any

import numba
import numpy as np

from twin.engine.wiring import design_readings
from twin.kernels import Kernel, cache_root
from twin.plant import Plant
from twin.replay.blocks import alone
from twin.replay.csv_rows import result_lines
from twin.replay.workers import follow_parent, usable_cores

WINDOWS, STEPS_PER_WINDOW = 3, 4
SHARE_LEFT = 0.4  # to the replay; taking too much costs nothing, since it compiles whatever is not there in time

Call = tuple[Kernel, tuple[Any, ...]]  # with the types of its arguments


class SecondCompiler:
    def __init__(self, plant: Plant, assets: Sequence[str], as_text: bool, with_report: bool) -> None:
        self._plant, self._assets, self._wanted = plant, assets, (as_text, with_report)
        self._process: BaseProcess | None = None

    def start(self) -> None:
        """One asset is enough: the models are compiled as they are built, and all kinds share the rest."""
        if usable_cores() < 2 or cache_root() is None:
            return
        task = alone(self._plant, next(iter(self._assets or self._plant.assets))), *self._wanted
        with suppress(OSError):
            process = multiprocessing.get_context("spawn").Process(target=_compile_later_part, args=task, daemon=True)
            process.start()
            self._process = process

    def close(self) -> None:
        """Numba puts a file in its cache only when it is complete, so the process may end anywhere."""
        if self._process:
            self._process.kill()
            self._process.join()


def _compile_later_part(plant: Plant, as_text: bool, with_report: bool) -> None:
    follow_parent()
    warnings.simplefilter("ignore")
    gc.disable()  # the process is short-lived, and nearly all that the compiler makes lasts
    with suppress(Exception):  # the replay meets the same fault, and reports it
        for kernel, types in later_part(rehearse(plant, as_text, with_report)):
            kernel.compiled.compile(types)


def later_part(sizes: Mapping[Call, int]) -> list[Call]:
    """The largest come first, so that what both processes may compile at once in the end is small."""
    left, ends = SHARE_LEFT * sum(sizes.values()), accumulate(sizes.values())
    later = [call for call, end in zip(sizes, ends, strict=True) if end - sizes[call] / 2 > left]
    return sorted(later, key=lambda call: -sizes[call])


def rehearse(plant: Plant, as_text: bool, with_report: bool) -> dict[Call, int]:
    """A replay's calls from Python to kernels once the model is built, in order, and the bytes of code that each runs.

    Those kernels stay plain Python in this process.
    """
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
    twin = plant.twin(*plant.assets)
    built, times = set(reached), np.arange(WINDOWS * STEPS_PER_WINDOW) * twin.model.window / STEPS_PER_WINDOW
    results = twin.run(times, np.tile(design_readings(twin.model, twin.points, twin.wires), (len(times), 1)))
    if with_report:
        from twin.report.document import Report

        Report(plant).add(results)
    if as_text:
        result_lines(results, [column.name for column in twin.columns])
    later = (call for call in reached if call not in built)
    return {call: sum(len(own.function.__code__.co_code) for own in reached[call]) for call in later}
