"""Result rows and their hourly summaries as bytes. Each names its layout, so that columns may change over the years."""

import hashlib
import json
import math
import zlib
from collections.abc import Container, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.engine.results import Results, Status, iso_time, run_starts
from twin.equipment.protocol import Column
from twin.kernels import Codes, Floats

SUMMARY_SPAN = 3600.0  # s
MOST_STAND_INS = 60  # rows for one hour
_STATUS_NAMES = {status.value: status.name for status in Status}
_iso_time = lru_cache(maxsize=8)(iso_time)  # a fleet's latest rows share theirs


class Layout(NamedTuple):
    id: int  # a hash of the description, and so the same in every store
    description: str
    columns: tuple[str, ...]
    texts: tuple[str, ...]

    @classmethod
    def of(cls, results: Results) -> "Layout":
        return _layout_of(tuple(results.columns), tuple(results.texts))

    @classmethod
    def parse(cls, description: str) -> "Layout":
        digest, parts = hashlib.sha256(description.encode()).digest(), json.loads(description)
        return cls(int.from_bytes(digest[:6]), description, tuple(parts["columns"]), tuple(parts["texts"]))


@lru_cache(maxsize=256)
def _layout_of(columns: tuple[Column, ...], texts: tuple[str, ...]) -> Layout:
    return Layout.parse(json.dumps({"columns": {column.name: column.unit for column in columns}, "texts": texts}))


class Block(NamedTuple):
    """Consecutive rows of one asset."""

    layout: Layout
    times: Floats
    status: Codes
    values: NDArray[np.float32]  # a row per column
    texts: list[list[str]]  # a list per text column

    @classmethod
    def of(cls, results: Results, layout: Layout) -> "Block":
        texts = [[text.values[code] for code in text.codes.tolist()] for text in results.texts.values()]
        with np.errstate(over="ignore"):
            return cls(layout, results.times, results.status, results.values.astype("<f4"), texts)

    @classmethod
    def join(cls, blocks: Sequence["Block"]) -> "Block":
        layouts, times, status, values, texts = zip(*blocks, strict=True)
        joined = [[text for part in column for text in part] for column in zip(*texts, strict=True)]
        return cls(layouts[0], np.concatenate(times), np.concatenate(status), np.concatenate(values, axis=1), joined)

    def part(self, start: int, stop: int) -> "Block":
        steps = slice(start, stop)
        texts = [column[steps] for column in self.texts]
        return Block(self.layout, self.times[steps], self.status[steps], self.values[:, steps], texts)

    def last(self) -> "Block":
        """The last row alone, which does not keep the others in memory."""
        return Block.join([self.part(len(self.times) - 1, len(self.times))])

    def between(self, start: float, end: float) -> "Block":
        return self.part(int(np.searchsorted(self.times, start)), int(np.searchsorted(self.times, end, "right")))

    def rows(self, asset: str, columns: Container[str] | None = None) -> Iterator[dict[str, Any]]:
        """As Results.row() gives them, to the seven digits that are kept. `columns` picks some of the numbers."""
        for step, numbers in enumerate(self.values.T.tolist()):
            yield {
                "time": _iso_time(self.times[step]),
                "asset": asset,
                "status": _STATUS_NAMES[self.status[step]],
                **{
                    name: float(f"{number:.7g}") if math.isfinite(number) else None
                    for name, number in zip(self.layout.columns, numbers, strict=True)
                    if columns is None or name in columns
                },
                **{name: column[step] or None for name, column in zip(self.layout.texts, self.texts, strict=True)},
            }

    def pack(self) -> bytes:
        """A single row is not worth compressing."""
        numbers = _shuffle(self.times, "<f8") + self.status.astype(np.int8).tobytes() + _shuffle(self.values, "<f4")
        data = numbers + json.dumps(self.texts).encode()
        return data if len(self.times) == 1 else zlib.compress(data, 3)

    def pack_each(self) -> list[bytes]:
        """Each row as `pack` gives it alone."""
        count = len(self.times)
        planes = np.ascontiguousarray(self.values.T, "<f4").view(np.uint8).reshape(count, -1, 4).swapaxes(1, 2)
        times, status = self.times.astype("<f8")[:, None].view(np.uint8), self.status.astype(np.uint8)[:, None]
        numbers = np.hstack([times, status, planes.reshape(count, -1)])
        return [
            row.tobytes() + _packed_texts(texts)
            for row, texts in zip(numbers, zip(*self.texts, strict=True), strict=True)
        ]

    @classmethod
    def unpack_each(cls, layout: Layout, packed: Sequence[bytes]) -> "Block":
        """Rows that were packed alone."""
        count, size = len(packed), 9 + 4 * len(layout.columns)
        numbers = np.frombuffer(b"".join([data[:size] for data in packed]), np.uint8).reshape(count, size)
        values = np.ascontiguousarray(numbers[:, 9:].reshape(count, 4, -1).swapaxes(1, 2)).view("<f4")[..., 0].T
        known = {texts: json.loads(texts) for texts in {data[size:] for data in packed}}
        texts = [[text for (text,) in column] for column in zip(*(known[data[size:]] for data in packed), strict=True)]
        return cls(layout, numbers[:, :8].copy().view("<f8")[:, 0], numbers[:, 8].astype(np.int8), values, texts)

    @classmethod
    def unpack(cls, layout: Layout, count: int, packed: bytes) -> "Block":
        data = packed if count == 1 else zlib.decompress(packed)
        columns = len(layout.columns)
        times, status = _unshuffle(data, 0, "<f8", (count,)), np.frombuffer(data, np.int8, count, 8 * count)
        values = _unshuffle(data, 9 * count, "<f4", (columns, count))
        return cls(layout, times, status, values, json.loads(data[(9 + 4 * columns) * count :]))


class Summary(NamedTuple):
    """For each hour of a block: the times of its first and last row, and figures with a row per column."""

    layout: Layout
    first: Floats
    last: Floats
    low: NDArray[np.float32]
    mean: NDArray[np.float32]
    high: NDArray[np.float32]
    known: NDArray[np.float32]  # how many values there were

    @classmethod
    def of(cls, block: Block) -> "Summary":
        starts = np.flatnonzero(run_starts(block.times // SUMMARY_SPAN))
        is_known = np.isfinite(block.values)
        known = np.add.reduceat(is_known, starts, axis=1, dtype=np.float32)
        total = np.add.reduceat(np.where(is_known, block.values, 0.0), starts, axis=1, dtype=np.float64)
        mean = (total / np.where(known > 0, known, np.nan)).astype(np.float32)
        low, high = (pick.reduceat(block.values, starts, axis=1) for pick in (np.fmin, np.fmax))
        return cls(block.layout, block.times[starts], block.times[np.append(starts[1:], 0) - 1], low, mean, high, known)

    def stand_ins(self) -> Block:
        """Rows that hold each mean for as much of its hour as the column was known. Their status is not known."""
        most = self.known.max(axis=0)
        counts = np.where(self.last > self.first, np.clip(most, 2, MOST_STAND_INS), 1).astype(np.intp)
        hour = np.repeat(np.arange(len(counts)), counts)
        place = np.arange(len(hour)) - (np.cumsum(counts) - counts)[hour]
        times = self.first[hour] + place * ((self.last - self.first) / np.maximum(counts - 1, 1))[hour]
        is_known = (place + 0.5) * (most / counts)[hour] < self.known[:, hour]
        status, texts = np.full(len(hour), Status.no_data, np.int8), [[""] * len(hour) for _ in self.layout.texts]
        return Block(self.layout, times, status, np.where(is_known, self.mean[:, hour], np.nan), texts)

    def pack(self) -> bytes:
        return zlib.compress(_shuffle(np.array(self[1:3]), "<f8") + _shuffle(np.array(self[3:]), "<f4"), 3)

    @classmethod
    def unpack(cls, layout: Layout, count: int, packed: bytes) -> "Summary":
        data = zlib.decompress(packed)
        first, last = _unshuffle(data, 0, "<f8", (2, count))
        return cls(layout, first, last, *_unshuffle(data, 16 * count, "<f4", (4, len(layout.columns), count)))


def _packed_texts(row: Sequence[str]) -> bytes:
    return f"[[{'], ['.join(map(json.dumps, row))}]]".encode()


def _shuffle(array: NDArray[Any], dtype: str) -> bytes:
    """All first bytes, then all second bytes and so on: neighbouring values share their high bytes, which compress."""
    flat = np.ascontiguousarray(array, dtype).reshape(-1, 1)
    return flat.view(np.uint8).T.tobytes()


def _unshuffle(data: bytes, offset: int, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
    count, width = math.prod(shape), np.dtype(dtype).itemsize
    planes = np.frombuffer(data, np.uint8, count * width, offset).reshape(width, count)
    return np.ascontiguousarray(planes.T).view(dtype).reshape(shape)
