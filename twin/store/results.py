"""Stored results. Each step goes into `recent`; later, rows are packed into `chunks`, each with its `summaries`."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from operator import itemgetter
from sqlite3 import Connection

import numpy as np

from twin.kernels import Floats
from twin.store.blocks import SUMMARY_SPAN, Block, Layout, Summary
from twin.store.schema import times_of

CHUNK_ROWS, PAGE_ROWS = 360, 4000

_parse_layout = lru_cache(maxsize=256)(Layout.parse)


def add_layout(db: Connection, layout: Layout) -> None:
    db.execute("INSERT OR IGNORE INTO layouts VALUES (?, ?)", (layout.id, layout.description))


def append(db: Connection, asset: str, block: Block) -> None:
    """Add rows that are later than any stored."""
    if len(block.times) >= CHUNK_ROWS:
        pack(db, asset)
        add_chunks(db, asset, block)
    else:
        _insert(db, "recent", asset, block.times, block.times, block)


def append_each(db: Connection, assets: Sequence[str], block: Block) -> None:
    """Add one step of several assets, from a block with a row for each."""
    time, layout = float(block.times[0]), block.layout.id
    rows = [(asset, time, time, layout, data) for asset, data in zip(assets, block.pack_each(), strict=True)]
    db.executemany("INSERT INTO recent VALUES (?, ?, ?, ?, 1, ?)", rows)


def unpacked_rows(db: Connection) -> dict[str, int]:
    return dict(db.execute("SELECT asset, sum(count) FROM recent GROUP BY asset"))


def pack(db: Connection, asset: str) -> None:
    blocks: list[Block] = []
    for (layout, count), stored in groupby(_select(db, "recent", asset, -math.inf, math.inf), itemgetter(0, 1)):
        packed = [data for _, _, data in stored]
        blocks += (
            [Block.unpack_each(layout, packed)] if count == 1 else [Block.unpack(layout, count, x) for x in packed]
        )
    _delete_from(db, "recent", asset, -math.inf)
    for _, alike in groupby(blocks, lambda block: block.layout):
        add_chunks(db, asset, Block.join(list(alike)))


def remove_from(db: Connection, asset: str, time: float) -> None:
    """Take out the rows at and after `time`, so that they can be written again."""
    first = next(blocks(db, asset, time, math.inf, whole=True), None)
    for table in ("recent", "chunks", "summaries"):
        _delete_from(db, table, asset, time)
    if first is not None and first.times[0] < time:
        append(db, asset, first.part(0, int(np.searchsorted(first.times, time))))


def overwrite(db: Connection, asset: str, block: Block) -> None:
    """Put rows in the place of those stored for the same span of time."""
    later = list(blocks(db, asset, math.nextafter(block.times[-1], math.inf), math.inf))
    remove_from(db, asset, float(block.times[0]))
    for _, alike in groupby([block, *later], lambda own: own.layout):
        append(db, asset, Block.join(list(alike)))


def move_after(db: Connection, asset: str, time: float, other: str) -> None:
    """Give the rows after `time` to another key, which has none in their span."""
    pack(db, asset)
    for table in ("chunks", "summaries"):
        db.execute(f"UPDATE {table} SET asset = ? WHERE asset = ? AND first > ?", (other, asset, time))
    after = math.nextafter(time, math.inf)
    for rest in list(blocks(db, asset, after, math.inf)):
        add_chunks(db, other, rest)
    remove_from(db, asset, after)


def span(db: Connection, asset: str) -> tuple[float, float] | None:
    """The times of the first and the last step that anything is stored of."""
    tables = ("summaries", "chunks", "recent")
    first = min(first_time(db, table, asset) for table in tables)
    return (first, max(_last_time(db, table, asset) for table in tables)) if first < math.inf else None


def spans(db: Connection, assets: Iterable[str]) -> dict[str, tuple[float, float]]:
    """As `span` for many, with (inf, -inf) for none. It reads a store of any format, in one pass over `recent`."""
    recent = {own[0]: own[1:] for own in db.execute("SELECT asset, min(first), max(last) FROM recent GROUP BY asset")}
    found = {}
    for asset in assets:
        first, last = recent.get(asset, (math.inf, -math.inf))
        for table in ("summaries", "chunks"):
            first, last = min(first, first_time(db, table, asset)), max(last, _last_time(db, table, asset))
        found[asset] = first, last
    return found


def first_time(db: Connection, table: str, asset: str) -> float:
    found = db.execute(f"SELECT first FROM {_in_order(table)} LIMIT 1", (asset, -math.inf)).fetchone()
    return found[0] if found else math.inf


def last_time(db: Connection, asset: str) -> float:
    """Of the rows that are left, or -inf."""
    return max(_last_time(db, table, asset) for table in ("chunks", "recent"))


def units(db: Connection, asset: str, start: float, end: float) -> dict[str, str]:
    """The unit of each column that is stored for a period."""
    layouts = " UNION ".join(
        f"SELECT layout FROM {table} WHERE {_of_asset_from(table)} AND first <= ?3" for table in ("summaries", "recent")
    )
    stored = db.execute(f"SELECT description FROM layouts WHERE id IN ({layouts})", (asset, start, end))
    return {name: unit for (description,) in stored for name, unit in json.loads(description)["columns"].items()}


def clear(db: Connection, asset: str, start: float, end: float) -> None:
    """Take out the rows from `start` to `end` inclusive, and pack the others."""
    pack(db, asset)
    earlier, later = math.nextafter(start, -math.inf), math.nextafter(end, math.inf)
    before = [block.between(-math.inf, earlier) for block in blocks(db, asset, start, start, whole=True)]
    after = [block.between(later, math.inf) for block in blocks(db, asset, end, end, whole=True)]
    for table in ("chunks", "summaries"):
        db.execute(f"DELETE FROM {table} WHERE asset = ? AND last >= ? AND first <= ?", (asset, start, end))
    for rest in (rest for rest in before + after if len(rest.times)):
        add_chunks(db, asset, rest)


def expire(db: Connection, asset: str, rows_before: float, summaries_before: float) -> None:
    is_any_old = db.execute("SELECT 1 FROM recent WHERE last < ? LIMIT 1", (rows_before,)).fetchone()
    if is_any_old and first_time(db, "recent", asset) < rows_before:
        pack(db, asset)
    db.execute("DELETE FROM chunks WHERE asset = ? AND last < ?", (asset, rows_before))
    db.execute("DELETE FROM summaries WHERE asset = ? AND last < ?", (asset, summaries_before))


def blocks(db: Connection, asset: str, start: float, end: float, whole: bool = False) -> Iterator[Block]:
    """The rows from `start` to `end` inclusive, in order; with `whole`, also those that are stored with them."""
    for table in ("chunks", "recent"):
        for stored in _select(db, table, asset, start, end):
            block = Block.unpack(*stored)
            if len((block := block if whole else block.between(start, end)).times):
                yield block


def _stand_ins(db: Connection, asset: str, start: float, end: float) -> Iterator[Block]:
    for stored in _select(db, "summaries", asset, start, end):
        if len((block := Summary.unpack(*stored).stand_ins().between(start, end)).times):
            yield block


def page(db: Connection, asset: str, start: float, end: float, as_means: bool = False) -> list[Block]:
    """The first few thousand of the rows from `start` to `end`, or of those that the summaries give in their place."""
    found, rows = [], 0
    for block in (_stand_ins if as_means else blocks)(db, asset, start, end):
        found.append(block)
        if (rows := rows + len(block.times)) >= PAGE_ROWS:
            break
    return found


def last_row(db: Connection, asset: str) -> Block | None:
    time = last_time(db, asset)
    return next(blocks(db, asset, time, time)) if time > -math.inf else None


def thin(
    db: Connection, asset: str, columns: Sequence[str], start: float, end: float, count: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """The middle of each of `count` buckets, and the lowest, mean and highest value of each column in it.

    Hourly summaries stand in for the rows where a bucket spans an hour or more, and where the rows have expired.
    """
    buckets = _Buckets(columns, start, end, count)
    summarised_until = end
    if buckets.width < SUMMARY_SPAN:
        oldest = db.execute("SELECT first FROM chunks WHERE asset = ? ORDER BY last LIMIT 1", (asset,)).fetchone()
        summarised_until = min(end, math.nextafter(oldest[0], -math.inf)) if oldest else end
    first, last = math.inf, -math.inf
    for stored in _select(db, "summaries", asset, start, summarised_until):
        hours = Summary.unpack(*stored)
        if (inside := (hours.first >= start) & (hours.last <= summarised_until)).any():
            first, last = min(first, hours.first[inside][0]), hours.last[inside][-1]
            buckets.add(hours.layout, 0.5 * (hours.first + hours.last)[inside], np.array(hours[3:])[..., inside])
    edges = [(start, math.nextafter(first, -math.inf)), (math.nextafter(last, math.inf), end)]
    for span in edges if first <= last else [(start, end)]:
        for block in blocks(db, asset, *span):
            buckets.add(block.layout, block.times, block.values[None])
    return buckets.result()


class _Buckets:
    _GATHERED_VALUES = 20_000  # NumPy is called for many blocks at once

    def __init__(self, columns: Sequence[str], start: float, end: float, count: int) -> None:
        self._columns, self._start, self._count = columns, start, count
        self.width = max(end - start, 1e-6) / count
        self._low, self._high = np.full((2, len(columns), count), np.nan)
        self._total, self._known = np.zeros((2, len(columns), count))
        self._places: dict[int, tuple[list[int], list[int]]] = {}
        self._gathered: list[tuple[Floats, Floats]] = []
        self._gathered_values = 0

    def add(self, layout: Layout, times: Floats, figures: np.ndarray) -> None:
        """`figures` stacks either the values alone, or low, mean, high and the number known."""
        if layout.id not in self._places:
            wanted = [row for row, name in enumerate(self._columns) if name in layout.columns]
            self._places[layout.id] = wanted, [layout.columns.index(self._columns[row]) for row in wanted]
        wanted, stored = self._places[layout.id]
        own = np.full((4, len(self._columns), len(times)), np.nan)
        own[:, wanted] = figures[:, stored]
        if len(figures) == 1:
            own[3] = 1.0
        self._gathered.append((times, own))
        self._gathered_values += len(times)
        if self._gathered_values >= self._GATHERED_VALUES:
            self._fold()

    def _fold(self) -> None:
        if not self._gathered:
            return
        times, figures = (np.concatenate(parts, axis=-1) for parts in zip(*self._gathered, strict=True))
        self._gathered, self._gathered_values = [], 0
        places = np.minimum(((times - self._start) / self.width).astype(np.intp), self._count - 1)
        for row, (low, mean, high, known) in enumerate(figures.swapaxes(0, 1)):
            good = np.isfinite(mean)
            np.fmin.at(self._low[row], places[good], low[good])
            np.fmax.at(self._high[row], places[good], high[good])
            self._total[row] += np.bincount(places[good], (mean * known)[good], self._count)
            self._known[row] += np.bincount(places[good], known[good], self._count)

    def result(self) -> tuple[Floats, Floats, Floats, Floats]:
        self._fold()
        mean = self._total / np.where(self._known > 0.0, self._known, np.nan)
        return self._start + self.width * (np.arange(self._count) + 0.5), self._low, mean, self._high


def add_chunks(db: Connection, asset: str, block: Block) -> None:
    """Add rows of a period that has none. No unpacked row may be older."""
    count = len(block.times)
    edges = np.linspace(0, count, max(count // CHUNK_ROWS, 1) + 1).astype(int).tolist()
    for start, stop in pairwise(edges):
        chunk = block.part(start, stop)
        hours = Summary.of(chunk)
        _insert(db, "chunks", asset, chunk.times, chunk.times, chunk)
        _insert(db, "summaries", asset, hours.first, hours.last, hours)


def _insert(db: Connection, table: str, asset: str, first: Floats, last: Floats, content: Block | Summary) -> None:
    row = asset, float(first[0]), float(last[-1]), content.layout.id, len(first), content.pack()
    db.execute(f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?, ?)", row)


def _select(db: Connection, table: str, asset: str, start: float, end: float) -> Iterator[tuple[Layout, int, bytes]]:
    layouts: dict[int, Layout] = {}
    query = f"SELECT first, layout, count, data FROM {_in_order(table)}"
    for first, layout, count, data in db.execute(query, (asset, float(start))):
        if first > end:
            return
        if layout not in layouts:
            layouts[layout] = _parse_layout(
                *db.execute("SELECT description FROM layouts WHERE id = ?", (layout,)).fetchone()
            )
        yield layouts[layout], count, data


def _delete_from(db: Connection, table: str, asset: str, start: float) -> None:
    db.execute(f"DELETE FROM {table} WHERE {_of_asset_from(table)}", (asset, start))


def _last_time(db: Connection, table: str, asset: str) -> float:
    found = db.execute(f"SELECT last FROM {_in_order(table, backward=True)} LIMIT 1", (asset, -math.inf)).fetchone()
    return found[0] if found else -math.inf


def _of_asset_from(table: str) -> str:
    """The condition for the rows of asset ?1 that end at or after ?2."""
    return "asset = ?1 AND last " + (f"IN ({times_of(table, '?2')})" if table == "recent" else ">= ?2")


def _in_order(table: str, backward: bool = False) -> str:
    """Those rows, one after the other: a reader that stops early has not paid for the rest."""
    if table == "recent":
        return f"({times_of(table, '?2', backward)}) CROSS JOIN recent ON last = time AND asset = ?1"
    return f"{table} WHERE {_of_asset_from(table)} ORDER BY last {'DESC' * backward}"
