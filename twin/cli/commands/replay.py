from pathlib import Path
from typing import Annotated

import typer

from twin.cli.history_options import ReadOptions


def command(
    plant: Annotated[Path, typer.Argument(help="The plant file.")],
    history: Annotated[list[Path], typer.Argument(help="CSV, TSV, Excel or Parquet files, as they were exported.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for results.csv, alerts.csv and the rest.")],
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    asset: Annotated[list[str] | None, typer.Option(metavar="KEY", help="Replay only this asset; repeatable.")] = None,
    read: ReadOptions = None,
    influx: Annotated[bool, typer.Option("--influx", help="Also write to the plant file's InfluxDB.")] = False,
    workers: Annotated[int | None, typer.Option(min=1, max=256, metavar="N", help="Start N Dask workers here.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask cluster.")] = None,
) -> None:
    """Run the twin over history files, and write results, alerts and a report."""
    from collections import Counter

    from connectors.history.notes import counted
    from twin.errors import RunError
    from twin.plant import load_plant
    from twin.replay.inputs import history_settings
    from twin.replay.output import FILES, REPORT
    from twin.replay.progress import shown_progress
    from twin.replay.run import Options, replay_files

    with shown_progress() as progress:
        loaded = load_plant(plant)
        options = Options(asset or (), report, influx, workers, scheduler)
        outcome = replay_files(loaded, history, out, history_settings(loaded, read or ()), options, progress.show)

    raised = Counter(alert.alert for alert in outcome.alerts if alert.state == "raised")
    alerts = ", ".join(f"{count} {name}" for name, count in raised.most_common()) or "none"
    lines = [*outcome.summary, f"Replayed {counted(outcome.steps, 'step')}. Alerts raised: {alerts}."]
    lines.append(f"Wrote {', '.join(name for name in FILES if report or name != REPORT)} to {out}.")
    if not report and (out / REPORT).exists():
        lines.append(f"{out / REPORT} is from an earlier replay.")
    print("\n".join(lines))
    if outcome.rejected_points:
        raise RunError(f"InfluxDB rejected {counted(outcome.rejected_points, 'point')}; the files are complete")
