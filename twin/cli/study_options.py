"""The arguments that the three study commands share."""

from pathlib import Path
from typing import Annotated

import typer

PlantFile = Annotated[Path, typer.Argument(help="The plant file. It needs no tags.")]
Asset = Annotated[str | None, typer.Option(help="The asset, if the file has several.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help='An input ("speed=3 rpm", "load=70 %"), a state of health ("cleanliness=0.85") or a key of the asset '
        '("geometry.depth=1.2 m"). May be repeated.',
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
