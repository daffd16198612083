"""`twin calibrate`: a design point and exponents from a period in which the unit was clean.

The design point's inputs are those of the period's high load. Its outlets are the fitted model's, so they hold what
the whole period says and not the noise of a few readings. A new design point anchors a new model, so this is repeated.
"""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from twin.checks.typical import Readings, in_si, unit_scale
from twin.commissioning.draft import Draft
from twin.commissioning.editing import edited
from twin.commissioning.fitting import Period, Unknown
from twin.commissioning.keys import design_key, parameter_key
from twin.commissioning.text import bullets, number, section, table
from twin.engine.twin import Twin
from twin.equipment.signals import Role, Signal
from twin.errors import InputError
from twin.kernels import Floats
from twin.plant import Plant
from twin.replay.frames import FilePath, as_sources
from twin.replay.origins import Origin, Progress, opened
from twin.units import Dimension

PASSES = 3
LEAST_ROWS = 24
LEARNED = 0.7  # of its prior sd, below which the period has said something about a parameter
FOULING_IN_PERIOD = 0.04  # of cleanliness
POOR_FIT = 15.0  # times a signal's tolerance
DIGITS = 5

Changes = dict[str, Any]


class Calibration(NamedTuple):
    text: str  # the new plant file
    report: str  # what was changed, how well it fits and what to mind


def calibrate(
    plant: Plant | FilePath,
    history: Any,
    *,
    asset: str | None = None,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    **read: str,
) -> Calibration:
    """Fit an asset's design point to a period in which it was clean, as `twin calibrate` does. Writes nothing.

    `plant` may be the path of a file that has no design point yet. `history` is a path, several, or a data frame.
    """
    path = plant.path if isinstance(plant, Plant) else Path(plant)
    return calibrated(path, Origin(as_sources(history), None, start, end, read), asset)


def calibrated(
    path: Path, origin: Origin, asset: str | None, progress: Progress = lambda stage, share: None
) -> Calibration:
    draft = Draft(path, asset)
    with opened(draft.plant, [draft.stand_in], origin, progress=progress) as history:
        times, raw = history.steps(draft.stand_in).read()
        summary = history.summary()
    typical = Readings(draft.stand_in, raw).typical()
    for name in draft.settings.tags:
        if not math.isfinite(typical.get(name, math.nan)):
            raise InputError(f"{name} has no reading at high load in this period; choose another, or take out its tag")

    changes, wanted = _first_guess(draft, typical)
    for _ in range(PASSES):
        twin = draft.twin(changes)
        period = _period(twin, times, raw)
        found = period.fit(
            [u for u in _unknowns(twin) if period.load_varies or "exponent" not in u.name], period.fitted
        )
        changes |= _new_design(draft, twin, changes, wanted, typical, found)

    twin = draft.twin(changes)
    period = _period(twin, times, raw)
    # What the twin learns by itself, such as heat storage and the meters' errors, has no key and is fitted again.
    rest = [u for u in _unknowns(twin) if not _is_written(twin, u.name)]
    learned = {name: unknown.start for name, unknown in period.fit(rest, period.fitted).items()}
    rows = [[key, str(draft.value(key) or "-"), str(value or "removed")] for key, value in changes.items()]
    used, held = (int(np.count_nonzero(steps)) for steps in (period.fitted, period.held_out))
    lines = [
        *bullets([*summary, f"Fitted to {used:,} rows of normal operation, with {held:,} more held out."]),
        *section(f"The design point of {draft.asset}", table([["key", "was", "now"], *rows])),
        *section(
            "Error of the new file's model", table(_error_rows(twin, period, learned, draft.plant.wording.unit("K")))
        ),
        *section("Mind", bullets(_cautions(draft, twin, period, changes, learned))),
    ]
    return Calibration(edited(draft, changes), "\n".join(lines))


def _period(twin: Twin, times: Floats, raw: Floats) -> Period:
    period = Period(twin, times, raw)
    if not any(signal.dimension is Dimension.TEMPERATURE for signal in period.outputs):
        raise InputError(f"{twin.asset}: calibration needs a tag for at least one outlet temperature")
    if (count := np.count_nonzero(period.usable)) < LEAST_ROWS:
        raise InputError(
            f"the period has {count} usable rows of normal operation; expected at least {LEAST_ROWS}, "
            "and best some days that cover the range of load"
        )
    return period


def _first_guess(draft: Draft, typical: Mapping[str, float]) -> tuple[Changes, list[str]]:
    """Changes with which the model can be built, and the outputs whose design values are to be written."""
    model, tags = draft.model, draft.settings.tags
    keys = {s.name: key.path for s in model.signals if (key := design_key(draft.settings, s.name))}
    read = in_si(draft.settings, model, {name: (value, tags[name].unit) for name, value in typical.items()})
    metered = [model.slot[s.name] for s in model.signals if s.metering and s.role is not Role.OUTPUT and s.name in tags]
    size = read[metered].sum() / model.design_row[metered].sum() if model.design_row[metered].any() else 1.0
    guessed = [s for s in model.signals if s.name in keys and s.name not in tags and draft.base_value(keys[s.name])]
    flows = [signal for signal in guessed if signal.metering and signal.role is Role.INPUT]
    flows = [signal for signal in flows if signal.name not in draft.constants]

    row = np.where(np.isnan(read), model.design_row, read)
    for signal in model.signals:
        if signal.metering:  # a design point that is far off is only an example, of another size
            own = row[model.slot[signal.name]] if signal.name in tags else size * signal.design
            row[model.slot[signal.name]] = own if 0.3 < size < 1.6 else signal.design
    solved = model.steady_row(model.design_parameters, row)

    changes: Changes = {keys[s.name]: draft.base_value(keys[s.name]) for s in guessed if not draft.value(keys[s.name])}
    for signal in guessed:
        if signal.role not in (Role.INPUT, Role.CONTEXT) and math.isfinite(solved[model.slot[signal.name]]):
            changes[keys[signal.name]] = _text(draft, signal, solved[model.slot[signal.name]], keys[signal.name])
    for name, value in typical.items():
        is_share_of_design = model.signals[model.slot[name]].dimension is Dimension.SPEED and "%" in tags[name].unit
        if name in keys and not is_share_of_design:
            changes[keys[name]] = f"{number(value, DIGITS)} {tags[name].unit}".strip()
    changes |= {keys[name]: value for name, value in draft.constants.items() if name in keys}
    outputs = [s.name for s in model.signals if s.role is Role.OUTPUT and keys.get(s.name) in changes]

    failure = None
    for boost in (1.0, 1.4, 2.0, 0.7):
        changes |= {keys[s.name]: _text(draft, s, boost * size * s.design, keys[s.name]) for s in flows}
        for attempt in (changes, draft.without_optional(changes, [keys[name] for name in outputs])):
            try:
                twin = draft.twin(attempt)
            except InputError as error:
                failure = failure or error
                continue
            has_key = (s for s in twin.model.signals if s.role is Role.OUTPUT and keys.get(s.name) in changes)
            return attempt, [s.name for s in has_key if s.name in tags or attempt[keys[s.name]]]
    raise InputError(
        f"the period's readings do not make a possible design point; check the tags and their units.\n{failure}"
    )


def _text(draft: Draft, signal: Signal, value: float, key: str, twin: Twin | None = None) -> str:
    """A value in the unit of the signal's tag, or else in the one that the file uses for it."""
    tag, written = draft.settings.tags.get(signal.name), draft.base_value(key)
    unit = tag.unit if tag else re.sub(r"^[-+\d.\s]+(?:[eE][-+]?\d+)?\s*", "", str(written)) if written else signal.unit
    factor, offset = unit_scale(draft.settings, twin.model if twin else draft.model, signal.name, unit)
    return f"{number((value - offset) / factor, DIGITS)} {unit}"


def _unknowns(twin: Twin) -> list[Unknown]:
    model, tags = twin.model, twin.settings.tags
    unknowns = []
    for parameter in model.parameters:
        key, low, high = parameter_key(twin.settings, parameter.name), parameter.low, parameter.high
        if parameter.sd == 0.0 or (parameter.wears and parameter.design == 0.0 and key is None):
            continue  # a fault that a clean unit does not have
        if key:
            low, high = max(low, key.low), min(high, key.high)
        sd = 0.5 if parameter.wears and key is None else parameter.sd
        unknowns.append(Unknown(parameter.name, parameter.design, sd, low, high))
    flows = [signal for signal in model.signals if signal.metering and signal.role is not Role.UNUSED]
    if _has_balance(twin):
        for signal in flows:
            if signal.name in tags or signal.role is Role.INPUT:
                unknowns.append(Unknown(signal.name, 0.0, signal.accuracy if signal.name in tags else 0.3, -1.0, 1.0))
    return unknowns


def _has_balance(twin: Twin) -> bool:
    """Whether the flows can be fitted: that takes a meter for the unit's size, and two readings of its duty."""
    mapped = [signal for signal in twin.model.signals if signal.name in twin.settings.tags]
    duties = [s for s in mapped if s.predicted or (s.metering and s.role is Role.OUTPUT)]
    return len(duties) > 1 and any(signal.metering for signal in mapped)


def _is_written(twin: Twin, name: str) -> bool:
    if name not in twin.model.parameter_slot:
        return name not in twin.settings.tags
    return twin.model.parameters[twin.model.parameter_slot[name]].wears or bool(parameter_key(twin.settings, name))


def _new_design(
    draft: Draft,
    twin: Twin,
    before: Changes,
    outputs: Sequence[str],
    typical: Mapping[str, float],
    found: Mapping[str, Unknown],
) -> Changes:
    model, tags = twin.model, twin.settings.tags
    parameters, row, changes = model.design_parameters.copy(), model.design_row.copy(), Changes()
    for place, parameter in enumerate(model.parameters):
        best, key = found.get(parameter.name), parameter_key(twin.settings, parameter.name)
        if best and not key:
            parameters[place] = best.start
        elif best and key and (best.sd < LEARNED * parameter.sd or key.path in before):
            parameters[place] = best.start
            is_exponent = parameter.name.endswith("_exponent")
            changes[key.path] = round(best.start, 3) if is_exponent else f"{100.0 * best.start:.2f} %"

    scales = {name: math.exp(unknown.start) for name, unknown in found.items() if name not in model.parameter_slot}
    for signal in (model.signals[model.slot[name]] for name in scales):
        if signal.role is Role.INPUT and (key := design_key(twin.settings, signal.name)):
            stated = signal.design
            if signal.name in tags:
                stated = typical[signal.name] * unit_scale(twin.settings, model, signal.name, tags[signal.name].unit)[0]
            row[model.slot[signal.name]] = stated * scales[signal.name]
            changes[key.path] = _text(draft, signal, stated * scales[signal.name], key.path, twin)

    solved = model.steady_row(parameters, row)
    for signal in (model.signals[model.slot[name]] for name in outputs):
        if key := design_key(twin.settings, signal.name):
            value = solved[model.slot[signal.name]] / scales.get(signal.name, 1.0)
            changes[key.path] = _text(draft, signal, value, key.path, twin)
    return changes


def _rms(errors: Floats) -> float:
    known = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else math.nan


def _error_rows(twin: Twin, period: Period, learned: Mapping[str, float], degrees: str) -> list[list[str]]:
    errors = period.errors(learned)
    rows = [["signal", "unit", "RMSE fitted", "RMSE held out"]]
    for signal, own in zip(period.outputs, errors.T, strict=True):
        unit = degrees if signal.dimension is Dimension.TEMPERATURE else twin.settings.tags[signal.name].unit
        factor, _ = unit_scale(twin.settings, twin.model, signal.name, unit)
        figures = (number(_rms(own[steps]) / factor, 3) for steps in (period.fitted, period.held_out))
        rows.append([signal.name, unit, *figures])
    return rows


def _cautions(draft: Draft, twin: Twin, period: Period, changes: Changes, learned: Mapping[str, float]) -> list[str]:
    model, tags = twin.model, twin.settings.tags
    cautions = ["Cleanliness 1.0 now means the unit as it was in this period."]
    if not _has_balance(twin):
        cautions.append("These sensors give no heat balance, so the flows were not fitted. Check them in the new file.")
    for signal, errors in zip(period.outputs, period.errors(learned).T, strict=True):
        if signal.dimension is Dimension.TEMPERATURE and _rms(errors[period.held_out]) > POOR_FIT * signal.tolerance:
            cautions.append(f"The model follows {signal.name} poorly. Check its tag, and the period for upsets.")
    surfaces = [Unknown(surface.cleanliness, 1.0, 0.1, 0.1, 1.6) for surface in model.surfaces]
    early, late = (period.fit(surfaces, steps, learned) for steps in (period.first_third, period.last_third))
    for name in early:
        change, sd = late[name].start - early[name].start, math.hypot(late[name].sd, early[name].sd)
        if abs(change) > max(FOULING_IN_PERIOD, 3.0 * sd):
            cautions.append(
                f"{name} goes from {early[name].start:.2f} in the first third of the period to {late[name].start:.2f} "
                "in the last. Choose a shorter period, just after a cleaning, with --from and --to."
            )
    for name in (name for name in learned if name in tags and abs(learned[name]) > 0.02):
        ratio = math.exp(-learned[name])
        cautions.append(f"By the heat balance, {name} reads {ratio:.2f} times the true flow. The twin allows for that.")
    keys = (parameter_key(twin.settings, p.name) for p in model.parameters if p.sd > 0.0)
    if kept := [key.path for key in keys if key and key.path not in changes]:
        cautions.append(f"The period says too little about these, so they stay as they were: {', '.join(kept)}.")
    unread = (
        s for s in model.signals if s.role in (Role.INPUT, Role.CONTEXT) and s.name not in {*tags, *draft.constants}
    )
    paths = (key.path for signal in unread if (key := design_key(twin.settings, signal.name)))
    if assumed := [p for p in paths if draft.base_value(p) and changes.get(p) in (None, draft.base_value(p))]:
        cautions.append(f"These have no tag, so set them yourself and calibrate again: {', '.join(assumed)}.")
    return cautions
