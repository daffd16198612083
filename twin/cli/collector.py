"""Python's garbage collector, held back while a command starts."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

OBJECTS_OF_A_START = 3_000_000  # the libraries and the compiler make nearly this many, and most of them last


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """For a command that ends. The walks take 7 % of a start, but a service could not bear one long pause."""
    usual = gc.get_threshold()
    gc.set_threshold(OBJECTS_OF_A_START)
    try:
        yield
    finally:
        gc.freeze()  # which, with the next, files the young objects as old without a walk
        gc.unfreeze()
        gc.set_threshold(*usual)
