import math
from pathlib import Path
from typing import Annotated

import typer


def command(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")],
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The service's data folder.  [default: NAME-data beside NAME.toml]"),
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="From this date or time.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="Up to the end of this date.")] = None,
    asset: Annotated[list[str] | None, typer.Option(metavar="KEY", help="Only this asset; repeatable.")] = None,
) -> None:
    """Write the report of any period from the service's store, running or not."""
    from twin.errors import InputError
    from twin.plant import load_plant
    from twin.replay.origins import moment
    from twin.service.stored_report import reader_of, stored_report

    plant = load_plant(plant_file)
    folder = data or plant_file.with_name(f"{plant_file.stem}-data")
    first = -math.inf if start is None else moment("--from", start, plant.timezone)
    last = math.inf if end is None else moment("--to", end, plant.timezone, end_of_day=True)
    if first >= last:
        raise InputError("expected --from before --to")
    if out.is_dir() or out.resolve() == plant_file.resolve() or out.resolve().match("twin.db*"):
        raise InputError(f"--out {out}: expected the name of a file for the report, such as report.html")
    with reader_of(folder) as reading:
        report = stored_report(plant, reading, list(dict.fromkeys(asset or plant.assets)), first, last)
    if report.is_empty:
        raise InputError(f"{folder} holds no result of these assets{' in this period' * bool(start or end)}")
    out.parent.mkdir(parents=True, exist_ok=True)
    report.write(out)
    print(f"Wrote {out}.")
