"""Importing CoolProp takes seconds, so the tables made with it are kept on disk where that is possible."""

import contextlib
import hashlib
import importlib.metadata
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from twin.kernels import Floats


def kept_table(shape: tuple[int, ...], tabulate: Callable[..., Floats], *arguments: Any) -> Floats:
    """What `tabulate` returns for these arguments. A changed CoolProp or source file makes it anew."""
    recipe = repr((arguments, importlib.metadata.version("CoolProp"))).encode()
    recipe += Path(inspect.getfile(tabulate)).read_bytes()
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("heat-twin")) / "fluids"
    path = folder / f"{hashlib.sha256(recipe).hexdigest()[:24]}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):
        table = np.load(path)
        if table.shape == shape and np.isfinite(table).all():
            return table
    table = tabulate(*arguments)
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.npy")
        np.save(draft, table)
        draft.replace(path)
    return table
