from pathlib import Path
from typing import Annotated

import typer

from twin.cli.history_options import A_WEEK, End, ReadOptions, Start


def command(
    kind: Annotated[str, typer.Argument(help="air_preheater, heat_wheel, recuperator, bath_heater or exchanger.")],
    history: Annotated[list[Path] | None, typer.Argument(help="History files, to propose the tags from.")] = None,
    source: Annotated[
        str | None,
        typer.Option(metavar="FILE[:NAME]", help="A file with a [sources.NAME] block, to propose the tags from."),
    ] = None,
    start: Start = None,
    end: End = None,
    out: Annotated[Path, typer.Option(help="The plant file to write.")] = Path("plant.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace it if it exists.")] = False,
    read: ReadOptions = None,
) -> None:
    """Write a short plant file. Given a history, list its columns and propose which is which."""
    from twin.commissioning.start import init
    from twin.commissioning.text import check_destination
    from twin.replay.origins import Origin

    check_destination(out, force, history or [])
    origin = Origin(history or (), source, start, end, read or (), A_WEEK)
    print(init(kind.strip().lower().replace("-", "_"), origin, out))
