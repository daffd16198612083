from typing import Annotated

import typer

from twin.cli.study_options import AsJson, Asset, PlantFile


def command(
    plant: PlantFile,
    asset: Asset = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A key of the asset. May be repeated.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Size a recuperator's bundles or a bath heater's tubes for the design point."""
    from twin.plant import load_plant
    from twin.studies import output
    from twin.studies.changes import choose_asset, read_assignments
    from twin.studies.rating import size

    loaded = load_plant(plant)
    asset = choose_asset(loaded, asset)
    study = size(loaded, asset, read_assignments(changes or []))
    print(
        output.size_json(asset, study)
        if as_json
        else output.size_text(loaded.assets[asset].title or asset, study, loaded.wording)
    )
    output.warn(study.warnings, loaded.wording)
