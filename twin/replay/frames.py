"""A replay to data frames, from a data frame or from files."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import polars as pl

from connectors.history import Source
from twin.engine.results import Alert, Cleaning, Results, Status
from twin.errors import InputError
from twin.plant import Plant
from twin.replay.csv_rows import TEXT_COLUMNS
from twin.replay.ending import Ending
from twin.replay.inputs import first_doubts, shared_tags, twins_to_run
from twin.replay.origins import Origin, opened
from twin.replay.run import result_columns
from twin.report.what_if import WhatIf, ask

Frame = TypeVar("Frame")
FilePath = str | os.PathLike[str]
BLOCK_ROWS = 50_000
_SOURCE_TYPES = (str, os.PathLike, pl.DataFrame)


@dataclass(frozen=True)
class Replay(Generic[Frame]):
    """The tables that `twin replay` writes, with times in UTC and nulls for what is unknown."""

    results: Frame
    alerts: Frame
    cleanings: Frame
    summary: list[str]  # sentences on the rows read, the period, and what was dropped or held
    _ending: Ending | None = field(default=None, repr=False, compare=False)

    def write_report(self, path: FilePath) -> None:
        """Write the HTML report, as `twin replay` does."""
        self._ended().report().write(Path(path), self.summary)

    def what_if(
        self,
        asset: str | None = None,
        *,
        inputs: Mapping[str, float] | None = None,
        clean: bool | Sequence[str] = False,
        repair_seals: bool = False,
    ) -> WhatIf:
        """`AssetTwin.what_if` at the history's end. `asset` may be left out if only one was replayed."""
        return ask(self._ended().twin(asset), inputs, clean, repair_seals)

    def _ended(self) -> Ending:
        if self._ending is None:
            raise InputError("expected a Replay from replay_frame or replay_files")
        return self._ending


def replay_frame(plant: Plant, history: Frame, *, assets: Sequence[str] = (), **read: str) -> Replay[Frame]:
    """Run new twins over a Polars or pandas data frame, and return frames of the same library.

    The frame may have any layout that a history file may. `read` takes the keys of the `[history]` table.
    """
    is_pandas = _is_pandas(history)
    if not (is_pandas or isinstance(history, pl.DataFrame)):
        hint = "; for a path, use replay_files" * isinstance(history, str | os.PathLike)
        raise InputError(f"expected a Polars or pandas DataFrame as the history, not {type(history).__name__}{hint}")
    return _replay(plant, Origin(as_sources(history), read=read), assets, is_pandas)


def replay_files(
    plant: Plant,
    history: FilePath | Iterable[FilePath],
    *,
    assets: Sequence[str] = (),
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    **read: str,
) -> Replay[pl.DataFrame]:
    """Run new twins over one history file or several, as `twin replay` does, and return Polars frames."""
    return _replay(plant, Origin(as_sources(history), None, start, end, read), assets, False)


def as_sources(history: Any) -> list[Source]:
    """A path, a data frame of either library, or several of them."""
    is_one = _is_pandas(history) or isinstance(history, _SOURCE_TYPES) or not isinstance(history, Iterable)
    sources = [_from_pandas(own) if _is_pandas(own) else own for own in ([history] if is_one else history)]
    if not sources or not all(isinstance(source, _SOURCE_TYPES) for source in sources):
        raise InputError(f"expected the path of a history, several paths or a data frame; found {history!r:.60}")
    return sources


def _is_pandas(history: object) -> bool:
    return "pandas" in sys.modules and isinstance(history, sys.modules["pandas"].DataFrame)


def _replay(plant: Plant, origin: Origin, assets: Sequence[str], as_pandas: bool) -> Replay[Any]:
    if not isinstance(plant, Plant):
        raise InputError("expected a plant from load_plant as the first argument")
    twins = twins_to_run(plant, [assets] if isinstance(assets, str) else assets)
    tables, alerts, cleanings, doubts = [], [], [], []
    ending = Ending(plant)
    with opened(plant, twins, origin) as history:
        for twin in twins:
            steps = history.steps(twin)
            doubts += first_doubts(twin, steps.blocks)
            for block in steps.blocks(BLOCK_ROWS):
                results = twin.run(*block)
                tables.append(_result_frame(results))
                alerts += results.alerts
                cleanings += results.cleanings
                ending.add(results)
            ending.finish(twin)
        summary = history.summary() + shared_tags(twins) + doubts
    every = pl.concat(tables, how="diagonal").select("time", "asset", "status", *result_columns(twins), *TEXT_COLUMNS)
    frames: list[Any] = [_with_datetimes(x) for x in (every, _events(alerts, Alert), _events(cleanings, Cleaning))]
    if as_pandas:
        frames = [_to_pandas(frame, sys.modules["pandas"]) for frame in frames]
    return Replay(frames[0], frames[1], frames[2], summary, ending)


def _result_frame(results: Results) -> pl.DataFrame:
    columns = [
        pl.Series("time", results.times),
        pl.repeat(results.asset, len(results), eager=True).alias("asset"),
        pl.Series("status", [status.name for status in Status]).gather(results.status),
        *(
            pl.Series(c.name, values, nan_to_null=True)
            for c, values in zip(results.columns, results.values, strict=True)
        ),
        *(
            pl.Series(name, [x or None for x in t.values], pl.String).gather(t.codes)
            for name, t in results.texts.items()
        ),
    ]
    return pl.DataFrame(columns)


def _events(events: Sequence[tuple[Any, ...]], kind: type[Alert] | type[Cleaning]) -> pl.DataFrame:
    frame = pl.DataFrame(events, schema=dict(kind.__annotations__), orient="row")
    return frame.fill_nan(None).sort("time", maintain_order=True)


def _with_datetimes(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns((pl.col("time") * 1e6).round().cast(pl.Int64).cast(pl.Datetime("us", "UTC")))


def _from_pandas(frame: Any) -> pl.DataFrame:
    """Column by column, since Polars' own conversion needs PyArrow. An index counts unless it only numbers the rows."""
    given = [(name, frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    for level, name in reversed(list(enumerate(frame.index.names))):
        labels = frame.index.get_level_values(level).to_series()
        if name not in frame.columns and (name is not None or labels.dtype.kind not in "iu"):
            given.insert(0, ("time" if name is None else name, labels))
    columns: dict[str, pl.Series] = {}
    for name, values in given:
        label = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        while label in columns:
            label += " "  # pandas allows one name twice
        if values.dtype.kind == "M":
            zoned = values.dt.tz is not None
            times = pl.Series((values.dt.tz_convert(None) if zoned else values).to_numpy("datetime64[us]"))
            columns[label] = times.dt.replace_time_zone("UTC") if zoned else times
        elif values.dtype == np.float32:
            columns[label] = pl.Series(values.to_numpy())
        elif values.dtype.kind in "iuf":
            columns[label] = pl.Series(values.to_numpy(np.float64, na_value=np.nan), nan_to_null=True)
        else:
            cells = zip(values.tolist(), values.isna().tolist(), strict=True)
            columns[label] = pl.Series([None if absent else str(cell) for cell, absent in cells], dtype=pl.String)
    return pl.DataFrame(columns)


def _to_pandas(frame: pl.DataFrame, pandas: Any) -> Any:
    table = pandas.DataFrame({column.name: column.to_numpy() for column in frame})
    return table.assign(time=table["time"].dt.tz_localize("UTC"))
