"""A twin that the caller takes forward one step at a time."""

import io
import math
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo

from twin.engine.results import Alert
from twin.engine.state import resume, save_state
from twin.errors import InputError
from twin.plant import Plant
from twin.replay.inputs import twins_to_run
from twin.report.what_if import WhatIf, ask

LARGEST_STATE = 64 * 2**20  # bytes in one part; a real one has some thousands
LAST_TIME = 7_258_118_400.0  # the year 2200; a later time is in ms


@dataclass(frozen=True)
class Step:
    row: dict[str, Any]  # by the columns of results.csv, with None for what is unknown
    alerts: list[Alert]  # raised or cleared at this step


class AssetTwin:
    """The twin of one asset. `asset` may be left out if the plant has only one, and `state` comes from `save`."""

    def __init__(self, plant: Plant, asset: str | None = None, *, state: bytes | None = None) -> None:
        if asset is None and len(plant.assets) > 1:
            raise InputError(f"{plant.path} has several assets; name one of: {', '.join(plant.assets)}")
        (self._twin,) = twins_to_run(plant, [] if asset is None else [asset])
        self._zone = ZoneInfo(plant.timezone)
        self.notes: list[str] = [] if state is None else resume(self._twin, _unpacked(state))
        """Sentences on what of `state` no longer applied, because the plant file has changed."""

    @property
    def tags(self) -> list[str]:
        """The tags that `step` reads."""
        return list(dict.fromkeys(self._twin.tags))

    @property
    def last_time(self) -> datetime | None:
        """The time of the last step, in UTC."""
        return datetime.fromtimestamp(self._twin.last_time, UTC) if math.isfinite(self._twin.last_time) else None

    def step(self, time: datetime | float, readings: Mapping[str, float | None]) -> Step:
        """Take the readings of a time after the last, by tag and in the plant file's units.

        A tag that is left out, None or NaN has no reading, and other keys are ignored. A number for `time` is in
        seconds since 1970, and a datetime without a zone is in the plant's.
        """
        tags = self._twin.tags
        if len(readings) and not any(tag in readings for tag in tags):
            raise InputError(f"none of the readings is a tag of {self._twin.asset}; expected: {', '.join(self.tags)}")
        results = self._twin.run([self._seconds(time)], [[_number(tag, readings.get(tag)) for tag in tags]])
        return Step(results.row(), results.alerts)

    def what_if(
        self,
        *,
        inputs: Mapping[str, float] | None = None,
        clean: bool | Sequence[str] = False,
        repair_seals: bool = False,
    ) -> WhatIf:
        """Compare the steady state as it is now with one at other inputs, or after work. It changes nothing.

        `inputs` are by signal, in the result columns' units. `clean` names surfaces, or is True for all.
        """
        return ask(self._twin, inputs, clean, repair_seals)

    def save(self) -> bytes:
        """All that the twin has learned, and its open alerts. Later releases can resume from it."""
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            for name, part in save_state(self._twin).items():
                archive.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
        return packed.getvalue()

    def _seconds(self, time: object) -> float:
        if isinstance(time, datetime) and time == time:  # pandas' NaT is a datetime
            if time.tzinfo is not None:
                return time.timestamp()
            first, second = (
                datetime.combine(time, time.time(), self._zone).replace(fold=x).timestamp() for x in (0, 1)
            )
            # In the hour that the clocks repeat, a time that has passed already is of the second pass.
            return second if time.fold or first <= self._twin.last_time < second else first
        if isinstance(time, Real) and 0.0 <= float(time) < LAST_TIME:
            return float(time)
        raise InputError(f"expected a datetime, or seconds since 1970, as the time; found {time!r:.60}")


def _number(tag: str, value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected a number or None for {tag}; found {value!r:.60}") from None


def _unpacked(state: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(state)) as archive:
            return {part.filename: archive.read(part) for part in archive.infolist() if part.file_size < LARGEST_STATE}
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        TypeError,
        ValueError,
        NotImplementedError,
        RuntimeError,
    ) as error:
        raise InputError(f"the state is damaged, or is not from AssetTwin.save: {error}") from error
