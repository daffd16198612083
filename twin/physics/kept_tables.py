"""Tables that are slow to make, or need a package that is slow to load, are kept on disk where that is possible."""

import contextlib
import hashlib
import importlib.metadata
import inspect
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from twin.kernels import Floats


def kept_table(package: str, shape: tuple[int, ...], tabulate: Callable[..., Floats], *arguments: Any) -> Floats:
    """What `tabulate` returns for these arguments. Another release of `package`, or an edit, makes it anew."""
    recipe = repr(arguments).encode() + _maker(package, tabulate)
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("heat-twin")) / "tables"
    path = folder / f"{hashlib.sha256(recipe).hexdigest()[:24]}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        table = np.load(path)
        if table.shape == shape and np.isfinite(table).all():
            return table
    table = tabulate(*arguments)
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.{threading.get_ident()}.npy")
        np.save(draft, table)
        draft.replace(path)
    return table


@cache
def _maker(package: str, tabulate: Callable[..., Floats]) -> bytes:
    source = Path(inspect.getfile(tabulate)).read_bytes()
    return hashlib.sha256(f"{importlib.metadata.version(package)} {tabulate.__name__}".encode() + source).digest()
