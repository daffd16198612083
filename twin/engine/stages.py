"""What every stage after the estimator is, and the sheet on which they write their columns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from twin.engine.results import Cleaning, Texts
from twin.equipment.protocol import Column, Mode, Rule
from twin.estimation.estimator import Estimates
from twin.estimation.screening import Screened
from twin.kernels import Codes, Floats, kernel
from twin.units import result_scale


@dataclass
class Steps:
    """A block of steps, with what the stages have made of it so far."""

    times: Floats
    previous: float  # the time of the step before them
    modes: Codes
    screened: Screened
    estimates: Estimates
    reported: Mapping[str, Floats] = field(default_factory=dict)
    advice: list[Texts] = field(default_factory=list)
    cleanings: list[Cleaning] = field(default_factory=list)


class Stage:
    columns: Sequence[Column] = ()
    rules: Sequence[Rule] = ()
    needs_data = True  # its columns are empty at a step without any

    def run(self, steps: Steps, out: Floats) -> None:
        """Fill `out` with the SI values of `columns`, a row for each."""
        raise NotImplementedError

    def words(self, rule: Rule, steps: Steps, step: int, row: Mapping[str, float]) -> Mapping[str, str]:
        """Texts that the rule's message may name. Every stage is asked."""
        return {}


class Sheet:
    def __init__(self, stages: Sequence[Stage]) -> None:
        self._stages = stages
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

    def fill(self, steps: Steps) -> Floats:
        """Run the stages in turn. Returns a row for each of `columns`, in its unit."""
        values = np.empty((len(self.columns), len(steps.times)))
        for stage, start, stop in zip(self._stages, self._starts, self._starts[1:], strict=False):
            stage.run(steps, values[start:stop])
        _publish(values, self._factor, self._offset, self._blank_from, steps.modes)
        return values

    def words(self, rule: Rule, steps: Steps, step: int, values: Floats) -> dict[str, str]:
        row = dict(zip((column.name for column in self.columns), values[:, step].tolist(), strict=True))
        return {name: text for stage in self._stages for name, text in stage.words(rule, steps, step, row).items()}


@kernel
def _publish(values: Floats, factor: Floats, offset: Floats, blank_from: Codes, modes: Codes) -> None:
    """Convert to the columns' units, and blank what does not hold in each step's mode."""
    for column in range(len(values)):
        for i in range(len(modes)):
            value = (values[column, i] - offset[column]) / factor[column]
            values[column, i] = value if modes[i] < blank_from[column] and math.isfinite(value) else math.nan
