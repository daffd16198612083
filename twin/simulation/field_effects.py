"""What a plant's ordinary instruments add to their noise: calibration errors, duct profiles and calibration gas."""

import zlib
from collections.abc import Mapping

import numpy as np

from twin.equipment.protocol import Model
from twin.equipment.signals import Signal
from twin.kernels import Floats
from twin.units import DAY, MINUTE

PROFILE_SLOPE = 0.01  # of the span, from no load to full load
ZERO_GAS, SPAN_GAS, GAS_TIME = 0.01, 0.08, 6 * MINUTE  # shares of O2, each given for so long


class FieldEffects:
    def __init__(self, model: Model, seed: int) -> None:
        self._seed, self._span = seed, model.span
        self._flow = next(signal for signal in model.signals if signal.metering)

    def seen(
        self, signal: Signal, probe: tuple[int, int], true: Floats, times: Floats, truth: Mapping[str, Floats]
    ) -> Floats:
        """`probe` is its number and how many the duct has. Each keeps its errors, however the times are split up."""
        random = np.random.default_rng([self._seed, zlib.crc32(signal.name.encode()), probe[0]])
        error, slope = signal.accuracy * np.sqrt(probe[1]) * random.standard_normal(), random.standard_normal()
        seen = true * (1.0 + error) if signal.relative else true + error
        if signal.predicted:
            load = truth.get(self._flow.name, self._flow.design) / self._flow.design
            seen = seen + PROFILE_SLOPE * self._span * slope * (np.minimum(load, 1.0) - 1.0)
        if signal.self_check:
            since = (times - random.uniform(0.0, DAY)) % DAY
            seen = np.where(since < GAS_TIME, ZERO_GAS, np.where(since < 2.0 * GAS_TIME, SPAN_GAS, seen))
        return np.asarray(seen)
