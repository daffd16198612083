"""Keeps the record of cleanings, and the level behind the cleaning_detected alert."""

import math
from collections.abc import Container, Mapping, Sequence
from typing import Self

import numpy as np

from twin.engine.results import Cleaning
from twin.engine.stages import Stage, Steps
from twin.equipment.protocol import Column, Model, Rule, Surface
from twin.estimation.events import Change, Origin
from twin.kernels import Floats, Records, record_type
from twin.units import Dimension

LEAST_RECOVERY = 0.02  # of cleanliness
BLOCKAGE_WEIGHT = 0.25  # a fall of 0.08 in dp_ratio counts like a rise of 0.02 in cleanliness
SIDE_EFFECT = 0.25  # of the largest recovery: less on another surface may be the error of that one
NEWS_TIME = 12 * 3600.0  # s for which the alert stays raised

_FIGURES = Cleaning._fields[-4:]
CLEANING_MEMORY = dict.fromkeys(("time", "recovery", *_FIGURES), np.float64)
CLEANING = record_type(**CLEANING_MEMORY)


class Cleanings(Stage):
    needs_data = False

    def __init__(self, asset: str, model: Model, mapped: Container[str]) -> None:
        self._asset, self._model = asset, model
        self._measures_blockage = any(
            s.dimension is Dimension.PRESSURE_DROP and s.name in mapped for s in model.signals
        )
        self._places = [model.parameter_slot[surface.cleanliness] for surface in model.surfaces]
        self.latest = np.zeros(len(model.surfaces), CLEANING)
        self.latest["time"] = -math.inf
        self.columns = [Column(f"_recovery:{surface.name}", "", "", lasting=True) for surface in model.surfaces]
        self.rules = [
            Rule("cleaning_detected", column.name, LEAST_RECOVERY, True, 0.0, 0.0, "info", "{recovery}", surface.name)
            for surface, column in zip(model.surfaces, self.columns, strict=True)
        ]

    def run(self, alike: Sequence[Self], steps: Steps, out: Floats) -> None:
        for twin, changes in steps.estimates.changes.items():
            alike[twin]._note(changes, steps)
        _, latest, version = steps.memories(alike, [own.latest for own in alike])
        out[:] = latest["recovery"][version].T * (steps.times < latest["time"][version].T + NEWS_TIME)

    def _note(self, changes: Sequence[Change], steps: Steps) -> None:
        times = steps.times
        for change in changes:
            steps.earlier.setdefault(self, []).append((change.step, self.latest.copy()))
            largest = max((change.after - change.before)[self._places])
            for index, (surface, place) in enumerate(zip(self._model.surfaces, self._places, strict=True)):
                cleaning = self._record(surface, change, float(times[change.step]))
                recovery = cleaning.cleanliness_after - cleaning.cleanliness_before
                if len(self._model.surfaces) == 1:  # a shared pressure drop does not say which surface it was
                    recovery = np.fmax(recovery, BLOCKAGE_WEIGHT * (cleaning.dp_ratio_before - cleaning.dp_ratio_after))
                else:
                    recovery *= recovery > max(2.0 * change.sd[place], SIDE_EFFECT * largest) or change.named[place]
                if not change.named[place]:
                    cleaning = cleaning._replace(origin="detected")
                    if recovery < 0.5 * LEAST_RECOVERY:
                        continue
                steps.cleanings.append(cleaning)
                if change.origin is not Origin.sootblowing:
                    self.latest[index] = (cleaning.time, recovery, *cleaning[-len(_FIGURES) :])

    def words(self, rule: Rule, steps: Steps, step: int, row: Mapping[str, float]) -> Mapping[str, str]:
        if rule.alert != "cleaning_detected":
            return {}
        return {"recovery": self._sentence(rule.subject, steps.memory_at(self, step, self.latest))}

    def _sentence(self, surface: str, latest: Records) -> str:
        """What the surface's latest cleaning has recovered."""
        last = latest[[known.name for known in self._model.surfaces].index(surface)]
        where = f" of {surface}" if surface else ""
        seen = f"Cleanliness{where} went from {last.cleanliness_before:.2f} to {last.cleanliness_after:.2f}"
        if math.isfinite(last.dp_ratio_after):
            seen += f", and the pressure drop from {last.dp_ratio_before:.2f} to {last.dp_ratio_after:.2f} times clean"
        left = max(1.0 - last.cleanliness_after, 0.0)
        return f"{seen}. {left:.0%} of the clean conductance is still lost. If nobody cleaned it, check the sensors."

    def _record(self, surface: Surface, change: Change, time: float) -> Cleaning:
        def pair(name: str | None) -> tuple[float, float]:
            if name is None:
                return math.nan, math.nan
            place = self._model.parameter_slot[name]
            return float(change.before[place]), float(change.after[place])

        origin = "detected" if change.origin is Origin.jump else change.origin.name
        blockage = surface.blockage if self._measures_blockage else None
        return Cleaning(time, self._asset, surface.name, origin, *pair(surface.cleanliness), *pair(blockage))
