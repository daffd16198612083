"""Saves a twin's state as bytes, and resumes from them.

The state has three parts, so that a store need write only what has changed: `layout` (JSON, constant), `window`
(changes once per filter update) and `step`. The layout names every table, row and field in the other two, and resuming
matches by name. That is what lets a state outlive a changed plant file or a release with more fields.

A fourth part, `journal`, may hold the steps that were taken since: each one's time and readings, as doubles. Those are
a fiftieth of the state's size, and resuming takes them again.
"""

import json
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from twin.engine import format_1
from twin.engine.advice import ADVICE_MEMORY
from twin.engine.alerts import WATCH_MEMORY
from twin.engine.cleaning_plan import PLAN_MEMORY
from twin.engine.cleanings import CLEANING_MEMORY
from twin.engine.identity import edit_since, identify
from twin.engine.twin import Twin
from twin.engine.work import WEAR_MEMORY
from twin.errors import InputError
from twin.estimation.assessment import ANCHOR_MEMORY, SCHEDULE_MEMORY
from twin.estimation.clock import CLOCK_MEMORY
from twin.estimation.estimator import Estimator
from twin.estimation.events import JUMP_MEMORY
from twin.estimation.findings import FINDING_MEMORY
from twin.estimation.kalman import NOISE_MEMORY
from twin.estimation.ledger import ACCOUNT_MEMORY
from twin.estimation.offsets import FAULT_MEMORY
from twin.estimation.operation import USUAL_MEMORY
from twin.estimation.reference import REFERENCE_MEMORY
from twin.estimation.screening import PROBE_MEMORY
from twin.estimation.sensor_errors import GIVEN_MEMORY
from twin.estimation.stand_ins import STAND_IN_MEMORY
from twin.estimation.upsets import OUTLET_MEMORY
from twin.estimation.window import SUM_MEMORY
from twin.kernels import Floats, Records

FORMAT = 2
JOURNAL = "journal"


class _Table(NamedTuple):
    name: str
    part: str
    array: Records
    labels: Sequence[str]  # of its rows; one that starts with "SIGNAL:" is dropped when that signal's tag changes
    fields: Sequence[str] = ()  # of a record array: those that are memory, which are its last
    square: bool = False  # the labels name its columns too
    of_model: bool = True  # void under another design point


# Each twin's layout, compressed, and views of its memory by part. A twin changes its arrays in place only.
_known: WeakKeyDictionary[Twin, tuple[bytes, dict[str, list[Records]]]] = WeakKeyDictionary()


def save_state(twin: Twin) -> dict[str, bytes]:
    twin.finish()
    if twin not in _known:
        tables = list(_tables(twin))
        described = [{"name": t.name, "part": t.part, "labels": list(t.labels), **_describe(t)} for t in tables]
        layout = json.dumps(
            {"format": FORMAT, **identify(twin.settings), "tags": twin.tags, "tables": described}
        ).encode()
        views = {part: [_memory(t) for t in tables if t.part == part] for part in ("window", "step")}
        _known[twin] = zlib.compress(layout, 1), views
    layout, views = _known[twin]
    parts = {part: b"".join([view.tobytes() for view in own]) for part, own in views.items()}
    return {"layout": zlib.decompress(layout), **parts}


def journal_entries(time: float, readings: Floats) -> list[bytes]:
    """What a step adds to the journal of each twin, from their rows of readings."""
    return [row.tobytes() for row in np.column_stack([np.full(len(readings), time), readings]).astype("<f8")]


def resume(twin: Twin, state: Mapping[str, bytes]) -> list[str]:
    """Load a saved state into a new twin. Returns sentences on what could not be kept."""
    notes = _load(twin, state)
    # After an edit that the notes tell of, the journal's readings may mean something else.
    if (journal := state.get(JOURNAL)) and not notes and json.loads(state["layout"])["tags"] == twin.tags:
        try:
            _take_again(twin, journal)
        except Exception:  # or one bad step would keep the twin from ever resuming
            return [*_load(twin, state), f"{twin.asset}: its last minutes could not be taken again, and teach nothing."]
    return notes


def _take_again(twin: Twin, journal: bytes) -> None:
    steps = np.frombuffer(journal, "<f8").reshape(-1, 1 + len(twin.tags))
    # No alert changes within a journal, unless a limit has been edited. Nobody would hear of it, so it waits.
    alerts = twin.alerts
    raised, retired, alerts.retired = alerts.watches["raised"].copy(), alerts.retired, []
    twin.run(steps[:, 0], steps[:, 1:])
    alerts.watches["raised"], alerts.retired = raised, retired


def _load(twin: Twin, state: Mapping[str, bytes]) -> list[str]:
    try:
        layout = json.loads(state["layout"])
        if layout["format"] > FORMAT:
            raise InputError(
                f"the state of {twin.asset} has format {layout['format']}; this release reads up to {FORMAT}"
            )
        saved = _unpack(layout["tables"], state)
        if layout["format"] == 1:
            format_1.rename_tables(saved)
        edit = edit_since(layout, twin.settings)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"the state of {twin.asset} is damaged: {error}") from error

    for table in _tables(twin):
        if table.name in saved and not (edit.model and table.of_model):
            _copy(table, *saved[table.name], edit.signals)
    labels, watches = saved["alerts"]
    twin.alerts.retired = [
        x for x, watch in zip(labels, watches, strict=True) if watch["raised"] and x not in twin.alerts.labels
    ]
    if edit.model:
        clock = saved["clock"][1][0]
        twin.estimator.restart_after(max(clock["last_time"], clock["taken_until"]))
        return edit.sentences(twin.asset)
    if layout["format"] == 1:
        format_1.adopt_estimates(twin)
    twin.estimator.errors.take_settings(twin.estimator.operation.usual["typical"])
    twin.give_reference()
    twin.estimator.assessment.publish()
    if edit.signals:
        twin.estimator.events.expect_other_sensors()
    return edit.sentences(twin.asset)


def _tables(twin: Twin) -> Iterator[_Table]:
    model = twin.model
    signals = [f"{signal.name}:" for signal in model.signals]
    probes = [
        f"{signal.name}:{tag}"
        for signal in model.signals
        if (own := twin.settings.tags.get(signal.name))
        for tag in own.tag
    ]
    surfaces = [surface.name for surface in model.surfaces]
    levers = [lever.column.name for lever in model.levers]
    yield from _estimator_tables(twin.estimator, signals)
    yield _Table("probes", "step", twin.screen.probes, probes, list(PROBE_MEMORY), of_model=False)
    yield _Table("stand_ins", "step", twin.stand_ins.records, signals, list(STAND_IN_MEMORY))
    yield _Table("alerts", "step", twin.alerts.watches, twin.alerts.labels, list(WATCH_MEMORY), of_model=False)
    yield _Table("advice", "step", twin.adviser.held, levers, list(ADVICE_MEMORY))
    yield _Table("advice_extras", "step", twin.adviser.extras, [c.name for lever in model.levers for c in lever.extras])
    yield _Table("smoothed", "step", twin.adviser.smoothed, [*model.slot, "time"])
    yield _Table("forecast", "window", twin.forecast.plans, surfaces, list(PLAN_MEMORY))
    yield _Table("work", "window", twin.work.memory, twin.work.names, list(WEAR_MEMORY))
    yield _Table("cleanings", "window", twin.cleanings.latest, surfaces, list(CLEANING_MEMORY), of_model=False)


def _estimator_tables(estimator: Estimator, signals: list[str]) -> Iterator[_Table]:
    own, window, assessment, states = estimator.filter, estimator.window, estimator.assessment, estimator.names
    slots, parameters = [f"{name}:" for name in estimator.model.slot], states[: estimator.space.parameters]
    outputs = list(compress(slots, estimator.space.sensors["measurement"] >= 0))
    copies = ["wall", *(states[state] for state in window.perturbations["state"][1:].tolist())]
    yield _Table("clock", "step", estimator.parts.clock, [""], list(CLOCK_MEMORY))
    yield _Table("sums", "step", window.sums, signals, list(SUM_MEMORY))
    yield _Table("outlets", "step", estimator.parts.outlets, signals, list(OUTLET_MEMORY))
    yield _Table("hottest", "step", estimator.parts.hottest, [""])
    yield _Table("filter_wall", "step", window.wall, [""])
    yield _Table("wall", "step", estimator.wall, [""])
    for name, array, labels, fields in (
        ("mean", own.mean, states, ()),
        ("trend", own.trend, parameters, ()),
        ("centre", own.centre, slots, ()),
        ("noise", own.noise, signals, NOISE_MEMORY),
        ("wall_memory", window.wall_memory, copies, ()),
        ("faults", estimator.errors.faults, signals, FAULT_MEMORY),
        ("given", estimator.errors.learned_with, signals, GIVEN_MEMORY),
        ("usual", estimator.operation.usual, signals, USUAL_MEMORY),
        ("jumps", estimator.events.memory, [""], JUMP_MEMORY),
        ("last_surprise", estimator.events.last_surprise, signals, ()),
        ("before", estimator.events.before, parameters, ()),
        ("named", estimator.events.named, parameters, ()),
        ("accounts", assessment.accounts, states, ACCOUNT_MEMORY),
        ("anchor", assessment.anchor, signals, ANCHOR_MEMORY),
        ("schedule", assessment.schedules, [""], SCHEDULE_MEMORY),
        ("reference", assessment.reference.memory, [""], REFERENCE_MEMORY),
        ("findings", assessment.findings, signals, FINDING_MEMORY),
        ("jacobian", assessment.ledger.jacobian, outputs, ()),
        ("gain", assessment.ledger.gain, states, ()),
        ("rows_variance", assessment.rows_variance, slots, ()),
        ("rows_sd", assessment.published.rows_sd, slots, ()),
    ):
        yield _Table(name, "window", array, labels, list(fields))
    for name, array, labels in (
        ("covariance", own.covariance, states),
        ("scatter", estimator.operation.scatter, signals),
        ("jump_covariance", estimator.events.covariance, parameters),
        ("looseness", assessment.looseness, parameters),
    ):
        yield _Table(name, "window", array, labels, square=True)


def _memory_offset(table: _Table) -> int:
    return int(table.array.dtype.fields[table.fields[0]][1])


def _memory(table: _Table) -> Records:
    if not table.fields or not len(table.array):
        return table.array
    return table.array.view(np.uint8).reshape(len(table.array), -1)[:, _memory_offset(table) :]


def _describe(table: _Table) -> dict[str, Any]:
    dtype: Any = table.array.dtype
    if not table.fields:
        return {"shape": table.array.shape, "dtype": dtype.str}
    start = _memory_offset(table)
    record = {
        "names": list(table.fields),
        "formats": [f"{dtype[name].shape or ''}{dtype[name].base.str}" for name in table.fields],
        "offsets": [dtype.fields[name][1] - start for name in table.fields],
        "itemsize": dtype.itemsize - start,
    }
    return {"shape": table.array.shape, "dtype": record}


def _unpack(described: list[dict[str, Any]], state: Mapping[str, bytes]) -> dict[str, tuple[list[str], Records]]:
    tables, read = {}, {"window": 0, "step": 0}
    for table in described:
        part, dtype = table["part"], np.dtype(table["dtype"])
        array = np.frombuffer(state[part], dtype, math.prod(table["shape"]), read[part]).reshape(table["shape"])
        read[part] += array.nbytes
        tables[table["name"]] = table["labels"], array
    if any(len(state[part]) != size for part, size in read.items()) or not {"alerts", "clock"} <= tables.keys():
        raise ValueError("its parts do not match its layout")
    return tables


def _copy(table: _Table, labels: list[str], saved: Records, changed_signals: set[str]) -> None:
    def still_applies(label: str) -> bool:
        signal, colon, _ = label.partition(":")
        return not (colon and signal in changed_signals)

    place = {label: row for row, label in enumerate(labels) if still_applies(label)}
    new = [row for row, label in enumerate(table.labels) if label in place]
    old = [place[table.labels[row]] for row in new]
    if table.square:
        table.array[np.ix_(new, new)] = saved[np.ix_(old, old)]
    elif table.fields:
        for field in set(table.fields) & set(saved.dtype.names or ()):
            table.array[field][new] = saved[field][old]
    elif table.array.shape[1:] == saved.shape[1:]:
        table.array[new] = saved[old]
    elif "wall" in table.name and table.array.shape[1] > saved.shape[1]:  # a kind adds to its state at the end
        table.array[new, : saved.shape[1]] = saved[old]
