from pathlib import Path
from typing import Annotated

import typer

from twin.cli.study_options import AsJson, Asset, Changes, PlantFile
from twin.errors import InputError


def command(
    plant: PlantFile,
    vary: Annotated[str, typer.Option(metavar="KEY", help="What to vary: anything that --set takes.")],
    first: Annotated[str | None, typer.Option("--from", help='The first value, such as "1 rpm".')] = None,
    last: Annotated[str | None, typer.Option("--to", help="The last value, in the same unit.")] = None,
    points: Annotated[int, typer.Option(help="How many values from the first to the last.")] = 11,
    values: Annotated[str | None, typer.Option(help='Instead of a range: "1, 2, 4 rpm" or "flat, corrugated".')] = None,
    asset: Asset = None,
    changes: Changes = None,
    show: Annotated[list[str] | None, typer.Option(help="A result for the table and plot. May be repeated.")] = None,
    as_json: AsJson = False,
    csv: Annotated[Path | None, typer.Option(help="Write every result into this CSV file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the results into this HTML file.")] = None,
) -> None:
    """Vary one input or dimension, into a table and a plot."""
    from twin.plant import load_plant
    from twin.studies import output
    from twin.studies.changes import choose_asset, read_assignments
    from twin.studies.rating import Rater
    from twin.studies.sweep import listed, spaced, sweep

    if values is not None and first is None and last is None:
        steps = listed(values)
    elif values is None and first is not None and last is not None:
        steps = spaced(first, last, points)
    else:
        raise InputError("expected either --from and --to, or --values")
    output.check_destinations(plant, plot, csv)
    loaded = load_plant(plant)
    asset = choose_asset(loaded, asset)
    title = loaded.assets[asset].title or asset
    swept = sweep(Rater(loaded, asset), read_assignments(changes or []), vary, steps)
    columns = output.chosen_columns(swept, show or [])
    shown = output.for_reader(swept, loaded.wording)
    print(output.sweep_json(asset, swept) if as_json else output.sweep_text(title, shown, columns))
    output.warn(swept.warnings, loaded.wording)
    if csv:
        output.write_csv(csv, swept)
    if plot:
        output.plot_sweep(plot, title, shown, columns)
