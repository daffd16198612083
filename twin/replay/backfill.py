"""Writes a replay's results to the plant's InfluxDB."""

import time
from collections.abc import Sequence
from itertools import islice

from connectors.live import RetryLater
from connectors.sinks import InfluxSettings, open_sink
from twin.engine.results import Results
from twin.errors import InputError, RunError
from twin.plant import Plant
from twin.store.records import records

BATCH = 5000  # records
WAITS = (1.0, 2.0, 4.0, 8.0, 15.0, 30.0)  # s between tries


class Backfill:
    """A point is known by its asset and time, so writing a period again replaces it and adds nothing."""

    def __init__(self, plant: Plant) -> None:
        if "influx" not in plant.document:
            raise InputError(f"--influx: {plant.path} has no [influx] table to say where to write")
        settings = plant.block(("influx",), InfluxSettings)
        try:
            self._sink = open_sink(settings, plant.path.parent)
        except ValueError as error:
            raise InputError(f"{plant.path}: influx.{error}") from error
        try:
            self._receiver = self._sink.check()
        except RetryLater as error:
            self.close()
            raise RunError(f"--influx: {error}") from error
        self.written = self.rejected = 0
        self._first_reason = ""

    def add(self, results: Results) -> None:
        payloads = (payload for record in records(results) if (payload := self._sink.encode(record)) is not None)
        while batch := list(islice(payloads, BATCH)):
            self._send(batch)

    def _send(self, batch: Sequence[bytes]) -> None:
        waits = iter(WAITS)
        while True:
            try:
                reasons = self._sink.send(batch)
                break
            except RetryLater as error:
                if error.after == 0.0:  # it is getting on
                    continue
                if (wait := next(waits, None)) is None:
                    raise RunError(
                        f"--influx: {error}. {self.written:,} points were written; running the replay again is safe"
                    ) from error
                time.sleep(min(max(wait, error.after or 0.0), 2 * WAITS[-1]))
        self.written += len(batch) - len(reasons)
        self.rejected += len(reasons)
        self._first_reason = self._first_reason or next(iter(reasons.values()), "")

    def summary(self) -> str:
        rejected = f" It rejected {self.rejected:,}, the first with {self._first_reason}." if self.rejected else ""
        return f"Wrote {self.written:,} points to {self._receiver}.{rejected}"

    def close(self) -> None:
        self._sink.close()
