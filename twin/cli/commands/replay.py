from pathlib import Path
from typing import Annotated

import typer

from twin.cli.collector import seldom_collecting
from twin.cli.history_options import End, ReadOptions, SourceName, Start


@seldom_collecting()
def command(
    plant: Annotated[Path, typer.Argument(help="The plant file.")],
    history: Annotated[
        list[Path] | None, typer.Argument(help="CSV, TSV, Excel or Parquet files, as they were exported.")
    ] = None,
    source: SourceName = None,
    start: Start = None,
    end: End = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for results.csv, alerts.csv and the rest.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Fill this store, so that `twin run` goes on from the end.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace the store's rows of the period, and what it has learned.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    asset: Annotated[list[str] | None, typer.Option(metavar="KEY", help="Replay only this asset; repeatable.")] = None,
    shard: Annotated[str | None, typer.Option(metavar="I/N", help="Replay the assets of this shard.")] = None,
    read: ReadOptions = None,
    influx: Annotated[bool, typer.Option("--influx", help="Also write to the plant file's InfluxDB.")] = False,
    workers: Annotated[int | None, typer.Option(min=1, max=256, metavar="N", help="Start N Dask workers here.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use a running Dask cluster.")] = None,
) -> None:
    """Run the twin over a history, and write results, alerts and a report, or fill the service's store."""
    from twin.errors import InputError, RunError
    from twin.plant import load_plant

    loaded, assets = load_plant(plant), asset or []

    from collections import Counter

    from connectors.history.notes import counted
    from twin.replay.origins import Origin
    from twin.replay.output import FILES, REPORT
    from twin.replay.progress import shown_progress
    from twin.replay.run import Options, replay
    from twin.service.shards import Shard

    if shard and not (assets := list(filter(Shard.parse(shard).holds, assets or loaded.assets))):
        raise InputError(f"--shard {shard} holds none of the assets")
    options = Options(out, data, replace, assets, report, influx, workers, scheduler)
    with shown_progress() as progress:
        origin = Origin(history or (), source, start, end, read or ())
        outcome = replay(loaded, origin, options, progress.show, progress.say)

    raised = Counter(alert.alert for alert in outcome.alerts if alert.state == "raised")
    alerts = ", ".join(f"{count} {name}" for name, count in raised.most_common()) or "none"
    lines = [sentence for sentence in outcome.summary if sentence not in outcome.warnings]
    lines += [f"Replayed {counted(outcome.steps, 'step')}. Alerts raised: {alerts}."]
    if out:
        lines.append(f"Wrote {', '.join(name for name in FILES if report or name != REPORT)} to {out}.")
    if out and not report and (out / REPORT).exists():
        lines.append(f"{out / REPORT} is from an earlier replay.")
    if data:
        lines.append(f"Filled the store. To go on from there: twin run {plant} --data {data}")
    print("\n".join(lines), flush=True)
    for warning in outcome.warnings:
        progress.say(warning)
    if outcome.rejected_points:
        raise RunError(f"InfluxDB rejected {counted(outcome.rejected_points, 'point')}; the files are complete")
