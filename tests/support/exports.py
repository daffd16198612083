"""One history, and the many ways in which historians and spreadsheets write it out."""

import gzip
import io
import random
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import xlsxwriter

from connectors.history import HistorySettings, read_history

BERLIN = ZoneInfo("Europe/Berlin")
UNITS = {"TI101": "°C", "TI102": "°C", "FI103": "kg/h", "PDI104": "Pa", "SI105": "rpm"}
TAGS = list(UNITS)
# Each runs through a midnight, and the first two through a clock change.
STARTS = {"autumn": "2026-10-24T20:00Z", "spring": "2026-03-28T20:00Z", "early in a month": "2026-02-03T20:00Z"}
STATUS_WORDS = ("Bad", "I/O Timeout", "#N/A", "Pt Created", "????", "NaN", "[-11059] No Good Data")


def history(start="autumn", rows=48, step=600, seed=0):
    """Times, and a column for each of TAGS with a few missing readings."""
    generator = np.random.default_rng(seed)
    times = datetime.fromisoformat(STARTS[start]).timestamp() + step * np.arange(float(rows))
    values = np.array([320.0, -2.0, 74_000.0, 1000.0, 2.7]) + generator.normal(size=(rows, 5)) * [1, 3, 900, 40, 0]
    values = np.column_stack(
        [np.round(column, places) for column, places in zip(values.T, (1, 2, 0, 3, 1), strict=True)]
    )
    values[generator.integers(1, rows, 3), generator.integers(0, 4, 3)] = np.nan
    return times, values + 0.0


def read(*sources, tags=TAGS, resting=(), **options):
    """The times and readings at each step, and the summary as one text."""
    with read_history(sources, tags, HistorySettings(**options), switches=resting) as found:
        times, readings = found.steps(tags or found.tags, resting).read()
        return times, readings, " ".join(found.summary())


def _local(time):
    return datetime.fromtimestamp(time, BERLIN)


def _serial(time):
    return (_local(time).replace(tzinfo=UTC).timestamp()) / 86_400 + 25_569


# Each gives the cells of one time. Those of the first group carry their zone.
ABSOLUTE_TIMES = {
    "iso": lambda t: [f"{datetime.fromtimestamp(t, UTC):%Y-%m-%dT%H:%M:%SZ}"],
    "offset": lambda t: [_local(t).isoformat(" ", "milliseconds")],
    "compact": lambda t: [f"{_local(t):%Y%m%dT%H%M%S%z}"],
    "zone name": lambda t: [f"{_local(t):%d-%b-%y %I:%M:%S %p %Z}"],
    "c library": lambda t: [f"{_local(t):%a %b %d %H:%M:%S %Z %Y}"],
    "epoch": lambda t: [f"{t:.0f}"],
    "epoch ms": lambda t: [f"{t * 1000:.0f}"],
}
TIMES = ABSOLUTE_TIMES | {
    "local": lambda t: [f"{_local(t):%Y-%m-%d %H:%M:%S}"],
    "german": lambda t: [f"{_local(t):%d.%m.%Y %H:%M}"],
    "british": lambda t: [f"{_local(t):%d/%m/%y %H:%M:%S}"],
    "american": lambda t: ["{0.month}/{0.day}/{0.year} {0:%I:%M %p}".format(_local(t))],
    "spelled": lambda t: [f"{_local(t):%B %d, %Y %H:%M}"],
    "serial": lambda t: [f"{_serial(t):.6f}"],
    "split": lambda t: [f"{_local(t):%d.%m.%Y}", f"{_local(t):%H:%M:%S}"],
}
DIGITS = {"latin": 0x30, "arabic": 0x660, "persian": 0x6F0}
NAMES = {
    "plain": lambda tag: tag,
    "lower": str.lower,
    "padded": lambda tag: f"  {tag} ",
    "unit": lambda tag: f"{tag} ({UNITS[tag]})",
    "bracketed unit": lambda tag: f"{tag}[{UNITS[tag]}]",
    "path": lambda tag: f"\\\\server\\{tag}",
}
QUALITIES = {"words": ("Good", "Bad"), "opc da": ("192", "0"), "opc ua": ("0", "2147483648"), "flag": ("1", "0")}


@dataclass(frozen=True)
class Form:
    container: str = "text"  # or gzip, xlsx, parquet
    layout: str = "wide"  # or long, long by tag, side by side
    files: str = "one"  # or overlapping, by tag
    order: str = "oldest first"  # or newest first, shuffled
    encoding: str = "utf-8"
    separator: str = ","
    declare_separator: bool = False
    quote_all: bool = False
    newline: str = "\n"
    decimal: str = "."
    thousands: str = ""
    digits: str = "latin"
    time: str = "iso"
    name: str = "plain"
    missing: str = "blank"  # or word, or one of QUALITIES
    title: bool = False
    unit_row: bool = False
    repeat_header: bool = False
    empty_rows: bool = False

    def made_possible(self):
        """Without the mixes that no program writes, or that lose information."""
        form = self
        if form.encoding == "cp1252":
            form = replace(form, digits="latin")
        if form.thousands == form.decimal:
            form = replace(form, thousands=" ")
        if form.order == "shuffled" and form.time not in ABSOLUTE_TIMES:
            form = replace(form, order="newest first")
        if form.container == "parquet":
            form = replace(form, title=False, unit_row=False, repeat_header=False)
        return form


def write(folder, times, values, form):
    """The paths of the files."""
    rows, tags = np.arange(len(times)), list(range(len(TAGS)))
    parts = {
        "one": [(rows, tags)],
        "overlapping": [(rows[10:], tags), (rows[:20], tags)],
        "by tag": [(rows, tags[:2]), (rows, tags[2:])],
    }
    paths = []
    for number, (own_rows, own_tags) in enumerate(parts[form.files]):
        paths.append(folder / f"export{number}.dat")
        table = _table(times[own_rows], {TAGS[tag]: values[own_rows, tag] for tag in own_tags}, form)
        paths[-1].write_bytes(_saved(table, form))
    return paths


def _table(times, columns, form):
    digits = {0x30 + digit: DIGITS[form.digits] + digit for digit in range(10)}
    has_quality = form.missing in QUALITIES

    def time_cells(row):
        return [cell.translate(digits) for cell in TIMES[form.time](times[row])]

    def value_cells(tag, row):
        value = columns[tag][row]
        number = f"{253 if np.isnan(value) else value:,.10g}"
        text = number.translate({ord(","): form.thousands, ord("."): form.decimal}).translate(digits)
        if has_quality:
            return [text, QUALITIES[form.missing][int(np.isnan(value))]]
        return [text if value == value else STATUS_WORDS[row % len(STATUS_WORDS)] if form.missing == "word" else ""]

    order = list(range(len(times)))[:: -1 if form.order == "newest first" else 1]
    if form.order == "shuffled":
        random.Random(0).shuffle(order)
    clock, name = ["Date", "Time"] if form.time == "split" else ["Timestamp"], NAMES[form.name]
    quality = ["Quality"] if has_quality else []
    if form.layout.startswith("long"):
        header, units = ["Tag", *clock, "Value", *quality], None
        pairs = [(tag, row) for row in order for tag in columns]
        pairs = sorted(pairs, key=lambda pair: pair[0]) if form.layout == "long by tag" else pairs
        body = [[name(tag), *time_cells(row), *value_cells(tag, row)] for tag, row in pairs]
    else:
        timed = [form.layout == "side by side" or place == 0 for place in range(len(columns))]
        groups = list(zip(columns, timed, strict=True))
        header = [cell for tag, own in groups for cell in [*clock * own, name(tag), *quality]]
        units = [cell for tag, own in groups for cell in [*[""] * len(clock) * own, UNITS[tag], *[""] * len(quality)]]
        body = [[x for tag, own in groups for x in time_cells(row) * own + value_cells(tag, row)] for row in order]
    headers = [header, units] if form.unit_row and units else [header]
    if form.repeat_header:
        body[17:17] = headers
    if form.empty_rows:
        body[5:5] = [[], [""] * len(header)]
    titles = [["Boiler 3, air heater"], ["Exported:", "2026-11-02 08:15"], []] if form.title else []
    return titles + headers + body + [[]] * form.empty_rows


def _saved(table, form):
    saved = io.BytesIO()
    if form.container == "xlsx":
        with xlsxwriter.Workbook(saved, {"in_memory": True}) as workbook:
            sheet = workbook.add_worksheet()
            for at, row in enumerate(table):
                sheet.write_row(at, 0, row)
    elif form.container == "parquet":
        header = [name + " " * place for place, name in enumerate(table[0])]
        rows = [[cell or None for cell in row] for row in table[1:] if row]
        pl.DataFrame(rows, schema=dict.fromkeys(header, pl.String), orient="row").write_parquet(saved)
    else:
        lines = [[f'"{x}"' if form.quote_all or form.separator in x else x for x in row] for row in table]
        text = f"sep={form.separator}{form.newline}" * form.declare_separator
        content = (text + "".join(form.separator.join(row) + form.newline for row in lines)).encode(form.encoding)
        saved.write(gzip.compress(content) if form.container == "gzip" else content)
    return saved.getvalue()
