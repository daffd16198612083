from pathlib import Path
from typing import Annotated

import typer


def command(
    plant: Annotated[Path, typer.Argument(help="The plant file.")],
    history: Annotated[list[Path], typer.Argument(help="History files.")],
    out: Annotated[Path, typer.Option(help="The folder for the results.")],
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
) -> None:
    """Run the twin over history files."""
    import polars as pl

    from twin.engine.results import Alert, iso_time
    from twin.plant import load_plant

    loaded = load_plant(plant)
    table = pl.concat([pl.read_csv(path, infer_schema_length=None) for path in history])
    stamps = table.to_series(0)
    stamps = stamps.str.to_datetime("%m/%d/%Y %H:%M" if "/" in stamps[0] else None, time_zone="UTC")
    table = table.with_columns(stamps.dt.epoch("s").alias("_time")).sort("_time")
    frames, alerts = [], []
    for asset in loaded.assets:
        twin = loaded.twin(asset)
        results = twin.run(table["_time"].to_numpy(), table.select(twin.tags).cast(pl.Float64).to_numpy())
        times = pl.from_epoch(table["_time"]).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
        numbers = {column.name: values for column, values in zip(results.columns, results.values, strict=True)}
        frames.append(pl.DataFrame({"time": times, "asset": asset, **numbers}).fill_nan(None))
        alerts += [(iso_time(alert.time), *alert[1:]) for alert in results.alerts]
    out.mkdir(parents=True, exist_ok=True)
    pl.concat(frames, how="diagonal").write_csv(out / "results.csv")
    pl.DataFrame(alerts, schema=dict.fromkeys(Alert._fields, pl.String), orient="row").write_csv(out / "alerts.csv")
