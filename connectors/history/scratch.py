"""Keeps arrays in a temporary file, so that a history need not fit in memory."""

import tempfile
import threading
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

KEPT_IN_MEMORY = 32 * 2**20  # bytes


class Scratch:
    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.SpooledTemporaryFile(KEPT_IN_MEMORY, dir=str(folder) if folder else None)  # noqa: SIM115
        self._size = 0
        self._lock = threading.Lock()

    def write(self, array: NDArray[Any]) -> int:
        with self._lock:
            place = self._file.seek(self._size)
            self._size += array.nbytes
            if self._size > KEPT_IN_MEMORY:
                self._file.rollover()
            self._file.write(array.view(np.uint8).data)
        return place

    def read_into(self, array: NDArray[Any], place: int) -> None:
        with self._lock:
            self._file.seek(place)
            self._file.readinto(array.view(np.uint8).data)

    def store(self, array: NDArray[Any]) -> "Stored":
        stored = Stored(self, array.dtype)
        stored.append(array)
        return stored

    def close(self) -> None:
        self._file.close()


class Stored:
    """A one-dimensional array that grows at its end."""

    def __init__(self, scratch: Scratch, dtype: DTypeLike) -> None:
        self._scratch, self._dtype = scratch, np.dtype(dtype)
        self._pieces: list[tuple[int, int, int]] = []  # first index, end index, place in the file
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def append(self, array: NDArray[Any]) -> None:
        if len(array):
            place = self._scratch.write(np.ascontiguousarray(array, self._dtype))
            self._pieces.append((self._length, self._length + len(array), place))
            self._length += len(array)

    def read(self, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        stop = self._length if stop is None else min(stop, self._length)
        array = np.empty(stop - start, self._dtype)
        for first, end, place in self._pieces:
            low, high = max(first, start), min(end, stop)
            if low < high:
                self._scratch.read_into(array[low - start : high - start], place + (low - first) * array.itemsize)
        return array
