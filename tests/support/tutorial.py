"""The simulated export of docs/getting-started.md. `python -m tests.support.tutorial` writes it."""

from pathlib import Path

import numpy as np
import polars as pl

from tests.support.plants import days, example, minutes, simulator

EXPORT = Path(__file__).parents[2] / "docs" / "tutorial" / "history.csv"
CLEAN_DAYS, ALL_DAYS, LOSS = 7.0, 28.0, 0.15

DATA_SHEET = {
    "design.gas_flow": "306 t/h",
    "design.air_flow": "261 t/h",
    "design.gas_in": "352 degC",
    "design.air_in": "38 degC",
    "design.air_out": "288 degC",
    "design.leakage": "6.5 %",
    "design.gas_dp": "9.2 mbar",
}
HEADINGS = {
    "APH.GasIn": "APH.GasIn (degC)",
    "APH.GasOutA": "APH.GasOut (degC)",
    "APH.AirIn": "APH.AirIn (degC)",
    "APH.AirOut": "APH.AirOut (degC)",
    "APH.GasFlow": "APH.GasFlow (t/h)",
    "APH.AirFlow": "APH.AirFlow (t/h)",
    "APH.O2In": "APH.O2In (%)",
    "APH.O2Out": "APH.O2Out (%)",
    "APH.GasDP": "APH.GasDP (mbar)",
}


def write_export():
    times = minutes(ALL_DAYS, 900.0)
    lost = np.interp(days(times), [CLEAN_DAYS, ALL_DAYS], [0.0, LOSS])
    unit = simulator(example("air_preheater", DATA_SHEET), ordinary=True)
    history = unit.run(times, {"cleanliness": 1.0 - lost, "dp_ratio": 1.0 + lost})
    stamps = pl.Series(times.astype("datetime64[s]").astype("datetime64[ms]")).dt.strftime("%Y-%m-%d %H:%M")
    columns = {heading: history.column(tag) for tag, heading in HEADINGS.items()}
    pl.DataFrame({"Timestamp": stamps, **columns}).fill_nan(None).write_csv(EXPORT, float_precision=2)


if __name__ == "__main__":
    write_export()
