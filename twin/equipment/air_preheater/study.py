"""What the steady-state studies ask of a preheater."""

import math

from twin.equipment.air_preheater.anchor import anchor, streams
from twin.equipment.air_preheater.kernel import Row
from twin.equipment.air_preheater.settings import PreheaterSettings
from twin.equipment.protocol import Figure, Model, Study
from twin.kernels import Floats
from twin.physics.fluids import ZERO_CELSIUS


class StudiedSettings(PreheaterSettings):
    def rate(self, model: Model, parameters: Floats, row: Floats) -> Study:
        unit, _, _ = anchor(self)
        gas, air = streams(unit, row)
        storage_rate, at_design_speed = unit.matrix.heat_capacity * row[Row.speed], row[Row.speed] == unit.speed
        study = self.matrix_study({"gas": gas, "air": air}, row[Row.ha], storage_rate, at_design_speed)
        gas_out = row[Row.no_leakage_gas_out]
        figures = [
            Figure("leakage", 100.0 * row[Row.leakage], "%"),
            Figure("no_leakage_gas_out", gas_out - ZERO_CELSIUS, "degC"),
            Figure("cold_end_average", (row[Row.mixed_air_in] + gas_out) / 2 - ZERO_CELSIUS, "degC"),
            Figure("metal_swing", row[Row.metal_swing] if self.known_mass else math.nan, "K"),
        ]
        return Study([*figures, *study.figures], study.warnings)

    def calibration(self) -> dict[str, float | None]:
        """Plant-file changes that move what the design point tells from its outlets into the geometry's factors."""
        unit, _, row = anchor(self)
        if (rated := self.rating(*streams(unit, row))) is None:
            return {}
        outlets = dict.fromkeys(f"design.{key}" for key in ("air_out", "gas_out", "primary_out", "gas_dp", "air_dp"))
        return {**outlets, **self.geometry_factors(rated, unit.conductance, (self.design.gas_dp, self.design.air_dp))}
