"""Plants with simulated histories on disk, and the command that replays them."""

import numpy as np
import polars as pl
import tomlkit

from tests.support.plants import example, example_text, minutes, simulator
from twin.cli import main


def simulated_frame(kind, days, seed=0, cleanliness=0.75):
    """One-minute rows of the example plant, which is dirty unless told otherwise."""
    times, plant = minutes(days), simulator(example(kind), seed)
    history = plant.run(times, {name: cleanliness for name in plant.plant.health if name.endswith("cleanliness")})
    readings = {tag: np.round(history.column(tag), 3) for tag in history.tags}
    return pl.DataFrame(
        {"time": pl.from_epoch(pl.Series(times.astype(np.int64))).dt.replace_time_zone("UTC"), **readings}
    )


def save_frame(frame, path):
    frame.write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ")
    return path


def save_plant(path, kinds, changes=None, **tables):
    """A plant file with the example asset of each kind, under the given keys."""
    assets = {
        key: next(iter(tomlkit.parse(example_text(kind, changes)).unwrap()["assets"].values()))
        for key, kind in kinds.items()
    }
    path.write_text(tomlkit.dumps({**tables, "assets": assets}), encoding="utf-8")
    return path


def replay(*arguments):
    """The exit status of `twin replay`."""
    try:
        main(["replay", *map(str, arguments)])
    except SystemExit as ending:
        return ending.code
    return 0


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}
