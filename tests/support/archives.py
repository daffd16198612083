"""Reads an archive as a replay does."""

from contextlib import closing

import polars as pl

from connectors.archive.download import download
from connectors.sources import SOURCE_KINDS, open_archive


def fetched(block, tags, start, end, folder, zone="UTC"):
    """Each tag's (time, value) pairs, with None for a bad reading."""
    path, found = folder / "fetched.parquet", {}
    with closing(open_archive(SOURCE_KINDS[block["kind"]].model_validate(block), folder, zone)) as archive:
        if not download(archive, tags, start, end, path):
            return {}
    for time, tag, value, quality, _ in pl.read_parquet(path).sort("time", maintain_order=True).iter_rows():
        found.setdefault(tag, []).append((time.timestamp(), value if quality == "Good" else None))
    return found
