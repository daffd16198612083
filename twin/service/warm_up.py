"""Compiles the kernels before the first step is due."""

import threading

import numpy as np

from twin.checks.doubts import examine
from twin.engine.twin import Twin
from twin.engine.wiring import wire_up
from twin.service.problems import log

WINDOWS, STEPS_PER_WINDOW = 12, 4
PATIENCE = 3.0  # s


def warm_up(twin: Twin) -> None:
    """Run a twin that is then thrown away, on readings near its design point."""
    _, wires = wire_up(twin.settings, twin.model)
    design = np.zeros(len(twin.points))
    for signal in twin.model.signals:
        if wire := wires.get(signal.name):
            design[list(wire.columns)] = (signal.design - wire.offset) / wire.factor
    count = WINDOWS * STEPS_PER_WINDOW
    times = 1e9 + np.arange(count) * twin.model.window / STEPS_PER_WINDOW
    readings = design * (1.0 + 1e-3 * np.sin(np.arange(count)))[:, None]
    message = "compiling the %s model, which may take a minute; later starts reuse it"
    notice = threading.Timer(PATIENCE, log.info, (message, twin.settings.kind))
    notice.daemon = True
    notice.start()
    try:
        # Numba compiles anew for each layout of array, and that of one step differs from that of many.
        for steps in np.split(np.arange(count), [count - 3, count - 2, count - 1]):
            twin.run(times[steps], readings[steps])
        examine(twin, readings[:1], with_balance=False)
    finally:
        notice.cancel()
