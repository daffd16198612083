"""The files of a replay. They are written beside the earlier ones, and replace those only when all are complete."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from twin.engine.results import Alert, Cleaning
from twin.errors import InputError
from twin.replay.blocks import Done
from twin.replay.csv_rows import TEXT_COLUMNS, Bytes, event_line, line

RESULTS, ALERTS, CLEANINGS, REPORT = FILES = ("results.csv", "alerts.csv", "cleanings.csv", "report.html")


class Output:
    """Takes the assets' rows in any mix, and leaves them in the order of `assets`."""

    def __init__(self, folder: Path, assets: Sequence[str], columns: Sequence[str]) -> None:
        self.folder = folder
        self._places = {asset: place for place, asset in enumerate(assets)}
        self._finished: set[int] = set()
        self._writing = 0  # the place of the asset whose rows go straight to results.csv
        self.alerts: list[Alert] = []
        self.cleanings: list[Cleaning] = []
        self._disk = ThreadPoolExecutor(1)  # writes one block while the twin runs the next
        self._written: Future[None] | None = None
        (folder / RESULTS).write_bytes(line(["time", "asset", "status", *columns, *TEXT_COLUMNS]))

    def add(self, done: Done) -> None:
        place = self._places[done.asset]
        path = self.folder / (RESULTS if place == self._writing else f"{place}.part")
        self._flush()
        if done.rows is not None:
            self._written = self._disk.submit(_append, path, done.rows)
        self.alerts += done.alerts
        self.cleanings += done.cleanings
        if done.is_last:
            self._finish(done.asset)

    def _finish(self, asset: str) -> None:
        self._flush()
        self._finished.add(self._places[asset])
        while self._writing in self._finished:
            self._writing += 1
            if (waiting := self.folder / f"{self._writing}.part").exists():
                with waiting.open("rb") as part, (self.folder / RESULTS).open("ab") as file:
                    shutil.copyfileobj(part, file, 2**20)
                waiting.unlink()

    def write_events(self) -> None:
        """In order of time, whichever asset finished first."""
        for name, fields, events in (
            (ALERTS, Alert._fields, self.alerts),
            (CLEANINGS, Cleaning._fields, self.cleanings),
        ):
            events.sort(key=lambda event: (event.time, self._places[event.asset]))
            (self.folder / name).write_bytes(b"".join([line(fields), *map(event_line, events)]))

    def close(self) -> None:
        self._disk.shutdown()

    def _flush(self) -> None:
        if self._written:
            self._written.result()


def _append(path: Path, rows: Bytes) -> None:
    with path.open("ab") as file:
        file.write(rows.data)


@contextmanager
def staging(out: Path, inputs: Sequence[Path]) -> Iterator[Path]:
    """A folder to write in. If all goes well, its FILES move into `out`."""
    is_new = not out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
        _check_replaceable(out, inputs)
        folder = Path(tempfile.mkdtemp(prefix=".replay-", dir=out))
    except OSError as error:
        cause = "it is a file; expected a folder" if out.is_file() else error.strerror
        raise InputError(f"--out: cannot write to {error.filename or out}: {cause}") from error
    try:
        yield folder
        _check_replaceable(out, inputs)
        for name in FILES:
            with suppress(FileNotFoundError):
                (folder / name).replace(out / name)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                out.rmdir()  # only if the run left it empty


def _check_replaceable(out: Path, inputs: Sequence[Path]) -> None:
    for path in (out / name for name in FILES if (out / name).exists()):
        if any(given.exists() and os.path.samefile(given, path) for given in inputs):  # noqa: PTH121
            raise InputError(f"--out: the results would replace {path}, which is an input; choose another folder")
        path.open("ab").close()  # on Windows this fails while a spreadsheet has the file open
