"""The recuperator: tube bundles on one gas path, with streams routed through them."""

from twin.equipment.fine_plant import FinePlant
from twin.equipment.protocol import Model, Study
from twin.equipment.recuperator import studies
from twin.equipment.recuperator.anchor import anchor
from twin.equipment.recuperator.model import RecuperatorModel
from twin.equipment.recuperator.settings import RecuperatorSettings
from twin.kernels import Floats

__all__ = ["Settings"]


class Settings(RecuperatorSettings):
    def model(self) -> Model:
        return RecuperatorModel(self)

    def fine_plant(self, seed: int) -> FinePlant:
        from twin.equipment.recuperator.fine import FineRecuperator

        return FineRecuperator(self, anchor(self), seed)

    def rate(self, model: Model, parameters: Floats, row: Floats) -> Study:
        return studies.rate(self, model, row)

    def calibration(self) -> dict[str, float | str | None]:
        return studies.calibration(self)

    def size(self) -> Study:
        return studies.size(self)
