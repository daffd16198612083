"""The figures of a performance test (after ASME PTC 4.3), worked from the readings and not from the model."""

import math

import numpy as np

from twin.binding import Bound
from twin.equipment.air_preheater.kernel import Preheater, Row
from twin.equipment.protocol import Column, Track
from twin.kernels import Floats, kernel
from twin.physics.fluids import mean_heat_capacity
from twin.physics.oxygen import leakage_from_oxygen

COLUMNS = [
    Column("o2_leakage", "%", "Leakage from this step's O2 rise"),
    Column(
        "no_leakage_gas_out", "degC", "The measured gas outlet corrected for leakage, by the O2 rise if there is one"
    ),
    Column("gas_side_effectiveness", "", "(gas in - no-leakage gas out) / (gas in - air in)"),
    Column("x_ratio", "", "(gas in - no-leakage gas out) / (air out - air in)"),
]


def results(bound_work_out: Bound[None], track: Track) -> dict[str, Floats]:
    figures = np.empty((len(track.rows), len(COLUMNS)))
    bound_work_out(track.readings, track.rows, figures)
    return {column.name: values for column, values in zip(COLUMNS, figures.T, strict=True)}


@kernel
def work_out(unit: Preheater, readings: Floats, rows: Floats, figures: Floats) -> None:
    for i in range(len(rows)):
        read = readings[i]
        gas_in, gas_out, air_in, air_out = read[Row.gas_in], read[Row.gas_out], read[Row.air_in], read[Row.air_out]
        if unit.primary_flow > 0.0:
            part = rows[i, Row.primary_flow] / (rows[i, Row.primary_flow] + rows[i, Row.air_flow])
            air_in += part * (read[Row.primary_in] - air_in)
            air_out += part * (read[Row.primary_out] - air_out)
        measured = leakage_from_oxygen(read[Row.o2_in], read[Row.o2_out], unit.oxygen_in_air, unit.moles_ratio)
        leakage = rows[i, Row.leakage] if math.isnan(measured) else measured
        cooling = leakage * mean_heat_capacity(unit.air, air_in, gas_out) * (gas_out - air_in)
        undiluted = gas_out + cooling / mean_heat_capacity(unit.gas, gas_out, gas_out + leakage * (gas_out - air_in))
        figures[i, 0], figures[i, 1] = measured, undiluted
        figures[i, 2] = (gas_in - undiluted) / (gas_in - air_in)
        figures[i, 3] = (gas_in - undiluted) / (air_out - air_in)
