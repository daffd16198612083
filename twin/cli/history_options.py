"""The options that every command which reads a history takes."""

from typing import Annotated

import typer

A_WEEK = 7 * 86_400.0  # s of a source's history that a look at it takes, unless told otherwise

ReadOptions = Annotated[
    list[str] | None,
    typer.Option(
        "--read",
        metavar="KEY=VALUE",
        help="How to read the history, as under [history] in the plant file: timezone, date_order, decimal, encoding, "
        "sheet, time_column, value_column, good_quality, gaps, duplicates, unclear_times. A message says when one is "
        "needed.",
    ),
]
SourceName = Annotated[
    str | None, typer.Option("--source", metavar="NAME", help="Read the history from this source of the plant file.")
]
Start = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help='The start, such as 2026-01-31 or "2026-01-31 06:00".')
]
End = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last day, or the end.")]
