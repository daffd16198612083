from pathlib import Path
from typing import Annotated

import typer

from twin.cli.history_options import A_WEEK, End, ReadOptions, SourceName, Start


def command(
    plant: Annotated[Path, typer.Argument(help="The plant file.")],
    history: Annotated[list[Path] | None, typer.Argument(help="History files, in place of the live sources.")] = None,
    source: SourceName = None,
    start: Start = None,
    end: End = None,
    asset: Annotated[str | None, typer.Option(help="Check only this asset.")] = None,
    wait: Annotated[float, typer.Option(min=0.1, max=3600.0, help="Seconds to wait for live values.")] = 15.0,
    read: ReadOptions = None,
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="A data folder, to say what an edit will cost.  [default: as for `twin run`]"),
    ] = None,
) -> None:
    """Check a plant file, its connections and its readings, and say what its sensors can show."""
    from twin.errors import RunError
    from twin.plant import load_plant

    loaded = load_plant(plant)

    from twin.commissioning.check import check
    from twin.commissioning.text import bullets, section
    from twin.replay.origins import Origin
    from twin.replay.progress import shown_progress
    from twin.service.edits import costs, default_folders

    with shown_progress():  # says so if the models must be compiled
        findings = check(loaded, Origin(history or (), source, start, end, read or (), A_WEEK), asset, wait)
    if folders := data or default_folders(plant):
        sentences = costs(loaded, folders, asset) or ["Everything that has been learned is kept."]
        findings.lines += section(f"The next start on {', '.join(map(str, folders))}", bullets(sentences))
    print(findings.text(), flush=True)
    if count := len(findings.problems):
        raise RunError(f"the check found {count} problem{'s' * (count > 1)}")
