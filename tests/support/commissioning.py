"""Runs the commissioning commands on simulated histories."""

import contextlib
import io
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl

from tests.support.plants import example, minutes, simulator
from twin.cli import main

KINDS = ("air_preheater", "heat_wheel", "recuperator", "bath_heater", "exchanger")


class Ran(NamedTuple):
    status: int
    out: str  # on one line, with single spaces
    error: str


def twin(*arguments):
    out, error, status = io.StringIO(), io.StringIO(), 0
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(error):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return Ran(status, " ".join(out.getvalue().split()), error.getvalue())


@cache
def example_history(kind, days=2.0):
    return simulator(example(kind), seed=1).run(minutes(days, 120.0))


def write_history(path, history, names=None):
    """`names` gives some tags another heading, or leaves them out where that is None."""
    headings = {tag: (names or {}).get(tag, tag) for tag in history.tags}
    columns = {heading: history.column(tag) for tag, heading in headings.items() if heading}
    times = np.datetime_as_string(history.times.astype("datetime64[s]"), timezone="UTC")
    pl.DataFrame({"time": times, **columns}).fill_nan(None).write_csv(path)
    return path
