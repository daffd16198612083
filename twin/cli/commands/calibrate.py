from pathlib import Path
from typing import Annotated

import typer

from twin.cli.history_options import End, ReadOptions, SourceName, Start


def command(
    plant: Annotated[Path, typer.Argument(help="The plant file. It needs the tags; its design point may be a guess.")],
    out: Annotated[Path, typer.Option(help="The new plant file.")],
    history: Annotated[list[Path] | None, typer.Argument(help="History files.")] = None,
    source: SourceName = None,
    start: Start = None,
    end: End = None,
    asset: Annotated[str | None, typer.Option(help="The asset, if the file has several.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the new file if it exists.")] = False,
    read: ReadOptions = None,
) -> None:
    """Fit the design point and the flow exponents to a period in which the unit was clean."""
    from twin.commissioning.calibration import calibrated
    from twin.commissioning.text import check_destination, write_file
    from twin.replay.origins import Origin
    from twin.replay.progress import shown_progress

    check_destination(out, force, [plant, *(history or ())])
    with shown_progress() as progress:
        calibration = calibrated(plant, Origin(history or (), source, start, end, read or ()), asset, progress.show)
    write_file(out, calibration.text)
    print(f"{calibration.report}\n\nWrote {out}.")
