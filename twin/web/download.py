"""Results as a CSV file that a spreadsheet can open safely."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from twin.engine.wording import UNITS, Shown, System
from twin.equipment.protocol import Column
from twin.report.display import shown_unit
from twin.report.spreadsheets import as_text

CHUNK = 65_536  # characters
_AS_STORED = Shown("", 0)


def csv_chunks(rows: Iterable[Mapping[str, Any]], columns: Sequence[Column], system: System) -> Iterator[str]:
    """Metric is the layout of results.csv. In US units each heading names its unit, so none can be mistaken."""
    shown = [UNITS["us"].get(shown_unit(column), _AS_STORED) if system == "us" else _AS_STORED for column in columns]
    scales = [(column.name, unit.factor, unit.offset) for column, unit in zip(columns, shown, strict=True)]
    headings = [
        f"{column.name} [{unit.symbol.replace('°', 'deg').replace('·', ' ').replace('²', '2')}]".removesuffix(" []")
        for column, unit in zip(columns, shown, strict=True)
    ]
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(["time", "asset", "status", *map(as_text, headings), "note", "advice"])
    for row in rows:
        values = (
            "" if (x := row.get(name)) is None else f"{x * factor + offset:.7g}" for name, factor, offset in scales
        )
        texts = as_text(row.get("note") or ""), as_text(row.get("advice") or "")
        writer.writerow([row["time"], as_text(row["asset"]), row["status"], *values, *texts])
        if buffer.tell() > CHUNK:
            yield buffer.getvalue()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue()


def file_name(asset: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9_-]+', '_', asset).strip('_-')[:80] or 'asset'}-results.csv"
