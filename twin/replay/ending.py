"""What a replay in memory keeps of its twins, for a report or a question afterwards. It can be pickled."""

from copy import deepcopy

from twin.engine.results import Results
from twin.engine.state import resume, save_state
from twin.engine.twin import Twin
from twin.errors import InputError
from twin.plant import Plant
from twin.report.document import Report


class Ending:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._report = plant, Report(plant)
        self._states: dict[str, dict[str, bytes]] = {}

    def add(self, results: Results) -> None:
        self._report.add(results)

    def finish(self, twin: Twin) -> None:
        self._states[twin.asset] = save_state(twin)

    def twin(self, asset: str | None) -> Twin:
        if asset is None and len(self._states) == 1:
            (asset,) = self._states
        if asset is None or asset not in self._states:
            raise InputError(f"name one of the assets that were replayed: {', '.join(self._states)}")
        twin = self._plant.twin(asset)
        resume(twin, self._states[asset])
        return twin

    def report(self) -> Report:
        report = deepcopy(self._report)
        for asset in self._states:
            report.finish(self.twin(asset))
        return report
