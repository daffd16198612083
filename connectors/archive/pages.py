"""Walks through a period of an archive."""

from collections.abc import Iterator, Sequence

import polars as pl

from connectors.archive.protocol import READINGS, Archive

HOUR, DAY = 3600.0, 86_400.0
PAGE_READINGS, LONGEST_PAGE, GROWTH = 1_000_000, 90 * DAY, 8.0
LOOKS_BACK = (600.0, 2.0 * HOUR, DAY)  # s; historians store even a constant value a few times a day
EARLIER_READINGS = 4  # of each tag: enough to show how often it is logged


def within(archive: Archive, tags: Sequence[str] | None, start: float, end: float) -> Iterator[pl.DataFrame]:
    """The archive's pieces, joined to a size that is worth handling and cut to the period."""
    is_inside = pl.col("time").is_between(round(1000 * start), round(1000 * end), closed="left")
    waiting = READINGS.to_frame()
    for piece in archive.read(tags, start, end):
        if len(waiting := waiting.vstack(piece)) >= PAGE_READINGS // 4:
            yield waiting.filter(is_inside)
            waiting = waiting.clear()
    yield waiting.filter(is_inside)


def page_end(start: float, last_length: float, last_readings: int) -> float:
    """Where the next page should end. It is on the hour, so that it cuts no mean that a query takes."""
    length = min(last_length * min(PAGE_READINGS / max(last_readings, 1), GROWTH), LONGEST_PAGE)
    return (start + max(length, HOUR)) // HOUR * HOUR


def pages(archive: Archive, tags: Sequence[str], start: float, end: float) -> Iterator[pl.DataFrame]:
    """The readings from `start` to before `end`, each page in order of time."""
    stop = start + HOUR
    while start < end:
        yield (page := pl.concat(within(archive, tags, start, min(stop, end))).sort("time", maintain_order=True))
        start, stop = stop, page_end(stop, stop - start, len(page))


def before(archive: Archive, tags: Sequence[str], time: float) -> pl.DataFrame:
    """Each tag's last few readings before a time, in order. It looks further back only for tags that need it."""
    found, end = READINGS.to_frame(), time
    for span in LOOKS_BACK:
        for piece in within(archive, tags, time - span, end):
            latest = pl.concat([found, piece]).sort("time").group_by("tag").tail(EARLIER_READINGS)
            found = latest.select(READINGS.names())
        counts, end = dict(found["tag"].value_counts().iter_rows()), time - span
        if not (tags := [tag for tag in tags if counts.get(tag, 0) < 2 and tag not in archive.absent]):
            break
    return found.sort("time")
