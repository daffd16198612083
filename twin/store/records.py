"""Turns results into the records that sinks take."""

from collections.abc import Iterator, Sequence
from itertools import compress
from math import isfinite

import numpy as np

from connectors.live import Record, Table
from twin.engine.results import Alert, Cleaning, Results, Status

_STATUS_NAMES = {status.value: status.name for status in Status}


def records(results: Results, assets: Sequence[str] = ()) -> Iterator[Record]:
    """A record for each step, then for each alert and each cleaning. Unknown fields and empty tags are left out.

    The results of a batch need the `assets` of their rows.
    """
    names = [column.name for column in results.columns]
    texts = [(name, column.codes.tolist(), column.values) for name, column in results.texts.items()]
    rows = results.values.T
    steps = zip(results.times.tolist(), results.status.tolist(), rows.tolist(), np.isfinite(rows).tolist(), strict=True)
    for step, (time, status, values, known) in enumerate(steps):
        fields: dict[str, float | str] = dict(compress(zip(names, values, strict=True), known))
        fields["status"] = _STATUS_NAMES[status]
        for name, codes, sentences in texts:
            if sentence := sentences[codes[step]]:
                fields[name] = sentence
        yield Record("twin", time, {"asset": assets[step] if assets else results.asset}, fields)
    yield from event_records(results)


def table(results: Results, assets: Sequence[str]) -> Table:
    """The records of a batch's step, without its alerts and cleanings."""
    texts = {"status": [_STATUS_NAMES[status] for status in results.status.tolist()]}
    texts |= {name: [own.values[code] for code in own.codes.tolist()] for name, own in results.texts.items()}
    return Table(float(results.times[0]), assets, [column.name for column in results.columns], results.values.T, texts)


def event_records(results: Results) -> Iterator[Record]:
    yield from map(alert_record, results.alerts)
    yield from map(cleaning_record, results.cleanings)


def alert_record(alert: Alert) -> Record:
    tags = _given(asset=alert.asset, alert=alert.alert, subject=alert.subject)
    fields = _given(state=alert.state, severity=alert.severity, message=alert.message)
    return Record("twin_alerts", float(alert.time), tags, fields)


def cleaning_record(cleaning: Cleaning) -> Record:
    fields: dict[str, float | str] = {}
    for name, value in cleaning._asdict().items():
        if name not in ("time", "asset", "surface") and (isinstance(value, str) or isfinite(value)):
            fields[name] = value if isinstance(value, str) else float(value)
    return Record(
        "twin_cleanings", float(cleaning.time), _given(asset=cleaning.asset, surface=cleaning.surface), fields
    )


def _given(**texts: str) -> dict[str, str]:
    return {name: text for name, text in texts.items() if text}
