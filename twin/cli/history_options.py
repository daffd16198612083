"""The option that every command which reads a history takes."""

from typing import Annotated

import typer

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
