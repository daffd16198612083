"""What every stage after the estimator is, and the sheet on which they write their columns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from twin.engine.results import Cleaning, Texts
from twin.equipment.abreast import abreast
from twin.equipment.protocol import Column, Mode, Model, Rule
from twin.estimation.estimator import Estimates
from twin.estimation.screening import Screened, Span
from twin.kernels import Codes, Floats, Records, kernel
from twin.units import result_scale


@dataclass
class Steps:
    """A block of rows, with what the stages have made of it so far: one twin's steps, or a step each of several."""

    models: Sequence[Model]  # by twin
    model: Model  # all of them abreast
    spans: Sequence[Span]  # by twin
    times: Floats
    modes: Codes
    screened: Screened
    estimates: Estimates
    reported: Mapping[str, Floats] = field(default_factory=dict)
    advice: list[Texts] = field(default_factory=list)
    cleanings: list[Cleaning] = field(default_factory=list)
    # For a stage whose memory has changed within the block: what it was, and the row before which that held.
    earlier: dict["Stage", list[tuple[int, Records]]] = field(default_factory=dict)

    def twin_at(self, row: int) -> int:
        return row if len(self.spans) > 1 else 0

    def model_for(self, rows: NDArray[np.intp]) -> Model:
        is_shared = len(self.spans) in (1, len(rows))
        return self.model if is_shared else abreast([self.models[row] for row in rows.tolist()])

    def memory_at(self, stage: "Stage", row: int, present: Records) -> Records:
        return next((memory for until, memory in self.earlier.get(stage, ()) if row < until), present)

    def memories(
        self, stages: Sequence["Stage"], present: Sequence[Records]
    ) -> tuple[list[tuple[int, bytes]], Records, NDArray[np.intp]]:
        """Each version of the stages' memories: with its twin as bytes, and as an array; and each row's version."""
        versions, counts = [], []
        for twin, (stage, latest, (start, stop)) in enumerate(zip(stages, present, self.spans, strict=True)):
            for until, memory in (*self.earlier.get(stage, ()), (stop, latest)):
                if until > start:
                    versions.append((twin, memory.tobytes()))
                    counts.append(until - start)
                    start = until
        stacked = np.frombuffer(b"".join([data for _, data in versions]), present[0].dtype).reshape(len(versions), -1)
        return versions, stacked, np.repeat(np.arange(len(counts)), counts)


class Stage:
    columns: Sequence[Column] = ()
    rules: Sequence[Rule] = ()
    needs_data = True  # its columns are empty at a step without any

    def run(self, alike: Sequence[Self], steps: Steps, out: Floats) -> None:
        """Fill `out` with the SI values of `columns`, a row for each. `alike` has each twin's stage, this one first."""
        raise NotImplementedError

    def words(self, rule: Rule, steps: Steps, step: int, row: Mapping[str, float]) -> Mapping[str, str]:
        """Texts that the rule's message may name. Every stage is asked."""
        return {}


class Sheet:
    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        self.columns = [column for stage in stages for column in stage.columns]
        self.published = np.array([not column.name.startswith("_") for column in self.columns])
        self._starts = np.cumsum([0, *(len(stage.columns) for stage in stages)]).tolist()
        self._factor, self._offset = np.array([result_scale(column.unit) for column in self.columns]).T.copy()
        blank_from = [
            (Mode.NO_DATA if column.lasting else Mode.STOPPED) if stage.needs_data else len(Mode)
            for stage in stages
            for column in stage.columns
        ]
        self._blank_from = np.array(blank_from, np.int8)

    def fill(self, alike: Sequence["Sheet"], steps: Steps) -> Floats:
        """Run the stages in turn. Returns a row for each of `columns`, in its unit."""
        values = np.empty((len(self.columns), len(steps.times)))
        by_stage = zip(*(sheet.stages for sheet in alike), strict=True)
        for stages, start, stop in zip(by_stage, self._starts, self._starts[1:], strict=False):
            stages[0].run(stages, steps, values[start:stop])
        _publish(values, self._factor, self._offset, self._blank_from, steps.modes)
        return values

    def words(self, steps: Steps, values: Floats, rule: Rule, step: int) -> dict[str, str]:
        row = dict(zip((column.name for column in self.columns), values[:, step].tolist(), strict=True))
        return {name: text for stage in self.stages for name, text in stage.words(rule, steps, step, row).items()}


@kernel
def _publish(values: Floats, factor: Floats, offset: Floats, blank_from: Codes, modes: Codes) -> None:
    """Convert to the columns' units, and blank what does not hold in each step's mode."""
    for column in range(len(values)):
        for i in range(len(modes)):
            value = (values[column, i] - offset[column]) / factor[column]
            values[column, i] = value if modes[i] < blank_from[column] and math.isfinite(value) else math.nan
