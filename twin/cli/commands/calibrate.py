from pathlib import Path
from typing import Annotated

import typer

from twin.cli.history_options import ReadOptions


def command(
    plant: Annotated[Path, typer.Argument(help="The plant file. It needs the tags; its design point may be a guess.")],
    history: Annotated[list[Path], typer.Argument(help="History files.")],
    out: Annotated[Path, typer.Option(help="The new plant file.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The start of the clean period, such as 2026-01-31.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Its last day, or its end.")] = None,
    asset: Annotated[str | None, typer.Option(help="The asset, if the file has several.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the new file if it exists.")] = False,
    read: ReadOptions = None,
) -> None:
    """Fit the design point and the flow exponents to a period in which the unit was clean."""
    from twin.commissioning.calibration import calibrate
    from twin.commissioning.text import check_destination, write_file
    from twin.replay.progress import shown_progress

    check_destination(out, force, [plant, *history])
    with shown_progress():  # says so if the models must be compiled
        calibration = calibrate(plant, history, read or [], asset, start, end)
    write_file(out, calibration.text)
    print(f"{calibration.report}\n\nWrote {out}.")
