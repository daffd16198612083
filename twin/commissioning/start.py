"""`twin init`: a first plant file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from connectors.history import History
from twin.checks.drafts import EXAMPLE_MARK
from twin.commissioning.proposal import Column, propose
from twin.commissioning.template import example_tags, example_text, plant_text
from twin.commissioning.text import bullets, number, section, table, write_file
from twin.errors import InputError
from twin.plant import parse_plant
from twin.replay.inputs import history_settings, read_columns

MOST_LISTED = 300


def init(kind: str, files: Sequence[Path], options: Sequence[str], out: Path) -> str:
    """Write the file, and return what to tell the user."""
    proposals = example_tags(kind)
    (settings,) = parse_plant(example_text(kind, proposals), out).assets.values()
    model, reading, lines = settings.build(), history_settings(None, options), []
    if files:
        with read_columns(files, reading) as opened:
            columns, summary = [_column(opened, tag) for tag in opened.tags], opened.summary()
        proposals = propose(model, proposals, columns)
        signals: dict[str, str] = {}
        for name, own in proposals.items():
            signals |= {tag: f"{signals.get(tag, '')} {name}{'' if own.usable else '?'}".strip() for tag in own.tags}
        rows = [["column", "unit", "readings", "lowest", "median", "highest", "signal"]]
        for column in sorted(columns, key=lambda column: len(columns) > MOST_LISTED and column.name not in signals):
            figures = map(number, (column.lowest, column.median, column.highest))
            rows.append([column.name, column.unit, f"{column.readings:,}", *figures, signals.get(column.name, "")])
        more = [f"  and {len(columns) - MOST_LISTED:,} more"] * (len(columns) > MOST_LISTED)
        lines += [*bullets(summary), *section("Columns", [*table(rows[: MOST_LISTED + 1]), *more])]

    text = plant_text(kind, model, proposals, reading.model_dump(exclude_unset=True))
    write_file(out, text)
    history = " ".join(map(str, files)) or "HISTORY"
    steps = [
        "Check the proposed tags and their units, and add the others." if files else "Name your tags and their units.",
        f"Replace each line marked `{EXAMPLE_MARK}` from the data sheet, and run: twin check {out} {history}",
        f"Or, with no data sheet: twin calibrate {out} {history} --from DATE --to DATE --out calibrated.toml",
    ]
    try:
        parse_plant(text, out)
    except InputError as lacking:
        steps.insert(2, f"The data sheet must also give this: {lacking}")
    return "\n".join([*lines, *section(f"Wrote {out}. Next:", bullets(steps))]).lstrip("\n")


def _column(history: History, tag: str) -> Column:
    values = history.series(tag).values
    values = values[np.isfinite(values)]
    lowest, lower, median, upper, highest = np.quantile(values if len(values) else [np.nan], np.linspace(0.0, 1.0, 5))
    return Column(tag, next(iter(history.units[tag]), ""), len(values), lowest, median, highest, upper - lower)
