"""Saves a period of an archive as a history file, which is then read like any export."""

import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import polars as pl

from connectors.archive.pages import HOUR, before, page_end, within
from connectors.archive.protocol import Archive, Misconfigured
from connectors.values import Unreachable

WAITS = (1.0, 5.0, 20.0)  # s between tries, once the server has answered


def download(
    archive: Archive,
    tags: Sequence[str] | None,
    start: float,
    end: float,
    path: Path,
    on_change: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> int:
    """Write the readings from `start` to before `end` as Parquet, and return their number. Raises Unreachable."""
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        names = (Path(folder) / str(number) for number in range(2**63))
        parts: list[Path] = []
        total, done, stop = 0, start, page_end(start, HOUR, 0)
        while done < end:
            written, count = _save_page(archive, tags, done, min(stop, end), names, WAITS if done > start else ())
            for tag, reason in archive.absent.items() if tags else ():
                raise Misconfigured(f"no history of {tag}: {reason}")
            parts, total = parts + written, total + count
            done, stop = stop, page_end(stop, stop - done, count)
            progress((done - start) / (end - start))
        if total:
            readings = pl.scan_parquet(parts, glob=False)
            held = _held_at_first(archive, tags or [], readings, 0.0 if on_change else HOUR)
            _as_export(pl.concat([held.lazy(), readings])).sink_parquet(path)
    return total


def _save_page(
    archive: Archive,
    tags: Sequence[str] | None,
    start: float,
    end: float,
    names: Iterator[Path],
    waits: Sequence[float],
) -> tuple[list[Path], int]:
    written, count = [], 0
    try:
        for piece in filter(len, within(archive, tags, start, end)):
            written.append(next(names))
            piece.sort("time", maintain_order=True).write_parquet(written[-1], compression="lz4", statistics=False)
            count += len(piece)
    except Unreachable as failure:
        if isinstance(failure, Misconfigured) or not waits:
            raise
        time.sleep(waits[0])
        return _save_page(archive, tags, start, end, names, waits[1:])
    return written, count


def _held_at_first(archive: Archive, tags: Sequence[str], readings: pl.LazyFrame, patience: float) -> pl.DataFrame:
    """A tag that is logged on change may have no entry for hours. It starts with its last value from before."""
    firsts = dict(readings.group_by("tag").agg(pl.col("time").min()).collect(engine="streaming").iter_rows())
    first = min(firsts.values())
    if not (late := [tag for tag in tags if firsts.get(tag, float("inf")) > first + 1000 * patience]):
        return readings.clear().collect()
    return before(archive, late, first / 1000).unique("tag", keep="last").with_columns(time=pl.lit(first, pl.Int64))


def _as_export(readings: pl.LazyFrame) -> pl.LazyFrame:
    return readings.select(
        pl.col("time").cast(pl.Datetime("ms", "UTC")),
        "tag",
        pl.col("value").fill_null(0.0),  # so that the history's summary counts it among the bad readings
        pl.when(pl.col("value").is_null()).then(pl.lit("Bad")).otherwise(pl.lit("Good")).alias("quality"),
        pl.col("unit").fill_null(""),
    )
