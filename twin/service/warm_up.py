"""Compiles the kernels before the first step is due."""

import threading

import numpy as np

from twin.checks.doubts import examine
from twin.engine.twin import Twin
from twin.engine.wiring import design_readings
from twin.service.problems import log

WINDOWS, STEPS_PER_WINDOW = 12, 4
PATIENCE = 3.0  # s


def warm_up(twin: Twin) -> None:
    """Run a twin that is then thrown away, on readings near its design point."""
    design = design_readings(twin.model, twin.points, twin.wires)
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
