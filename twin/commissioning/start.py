"""`twin init`: a first plant file."""

import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import tomlkit

from connectors.settings import nearest
from twin.checks.drafts import EXAMPLE_MARK
from twin.commissioning.proposal import Column, propose
from twin.commissioning.template import example_tags, example_text, plant_text
from twin.commissioning.text import bullets, number, section, table, write_file
from twin.errors import InputError
from twin.plant import Plant, parse_plant, read_text
from twin.replay.inputs import history_settings
from twin.replay.origins import Excerpt, Origin, opened

MOST_LISTED = 300


def init(kind: str, origin: Origin, out: Path) -> str:
    """Write the file, and return what to tell the user. The origin's source is FILE or FILE:NAME."""
    proposals = example_tags(kind)
    (settings,) = parse_plant(example_text(kind, proposals), out).assets.values()
    model, lines, bare = settings.build(), [], None
    if origin.source:
        bare, name = _source_alone(origin, out)
        origin = replace(origin, source=name)
    if origin.is_given:
        with opened(bare, [], origin) as read:
            columns, summary = [_column(read, tag) for tag in read.history.tags], read.summary()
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

    text = plant_text(kind, model, proposals, history_settings(bare, origin.read).model_dump(exclude_unset=True))
    text += f"\n{bare.text}" if bare else ""
    write_file(out, text)
    history = f"--source {origin.source}" if bare else " ".join(map(str, origin.files)) or "HISTORY"
    steps = [
        "Check the proposed tags and their units, and add the others." if lines else "Name your tags and their units.",
        f"Replace each line marked `{EXAMPLE_MARK}` from the data sheet, and run: twin check {out} {history}",
        f"Or, with no data sheet: twin calibrate {out} {history} --from DATE --to DATE --out calibrated.toml",
    ]
    try:
        parse_plant(text, out)
    except InputError as lacking:
        steps.insert(2, f"The data sheet must also give this: {lacking}")
    return "\n".join([*lines, *section(f"Wrote {out}. Next:", bullets(steps))]).lstrip("\n")


def _source_alone(origin: Origin, out: Path) -> tuple[Plant, str]:
    """A plant that has nothing but one source, as it will stand in the new file, and that source's name."""
    given = str(origin.source)
    file, _, name = given.rpartition(":") if ":" in given and not Path(given).exists() else (given, "", "")
    if not Path(file).is_file():
        raise InputError(f"--source {given}: there is no plant file yet, so name a file with a [sources.NAME] block")
    try:
        written = tomlkit.parse(read_text(Path(file)))
        blocks = {own: block for own, block in written["sources"].items() if isinstance(block, Mapping)}
    except (tomlkit.exceptions.TOMLKitError, AttributeError) as error:
        raise InputError(f"{file}: expected TOML with a [sources.NAME] block ({error})") from None
    if (name := name or (next(iter(blocks)) if len(blocks) == 1 else "")) not in blocks:
        raise InputError(f"--source {file}:NAME: {nearest(name, blocks)}")
    document, zone = {"sources": {name: blocks[name]}}, written.get("timezone", "UTC")
    zone = history_settings(None, {"timezone": str(zone)}).timezone
    bare = Plant(out, zone, 0.0, {}, tomllib.loads(text := tomlkit.dumps(document)), text=text)
    return replace(bare, timezone=history_settings(bare, origin.read).timezone), name


def _column(read: Excerpt, tag: str) -> Column:
    history, (times, values) = read.history, read.history.series(tag)
    values = values[np.isfinite(values) & (times >= read.start) & (times <= read.end)]
    lowest, lower, median, upper, highest = np.quantile(values if len(values) else [np.nan], np.linspace(0.0, 1.0, 5))
    return Column(tag, next(iter(history.units[tag]), ""), len(values), lowest, median, highest, upper - lower)
