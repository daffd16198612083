from pathlib import Path
from typing import Annotated

import typer

from twin.cli.study_options import AsJson, Asset, Changes, PlantFile


def command(
    plant: PlantFile,
    asset: Asset = None,
    changes: Changes = None,
    as_json: AsJson = False,
    plot: Annotated[Path | None, typer.Option(help="Draw the temperature profile into this HTML file.")] = None,
) -> None:
    """Give outlets, duty, pressure drops and temperature profiles at one steady operating point."""
    from twin.plant import load_plant
    from twin.studies import output
    from twin.studies.changes import choose_asset, read_assignments
    from twin.studies.rating import Rater

    output.check_destinations(plant, plot)
    loaded = load_plant(plant)
    asset = choose_asset(loaded, asset)
    title = loaded.assets[asset].title or asset
    rating = Rater(loaded, asset).rate(read_assignments(changes or []))
    print(output.rating_json(asset, rating) if as_json else output.rating_text(title, rating, loaded.wording))
    output.warn(rating.warnings, loaded.wording)
    if plot:
        output.plot_profile(plot, title, rating.profile, loaded.wording)
