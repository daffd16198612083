"""`twin check`: is this plant file right, and what will it be able to show?"""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from connectors.live import Reading
from twin.checks.doubts import examine
from twin.checks.drafts import EXAMPLE_MARK, example_keys
from twin.checks.typical import Readings, unit_scale
from twin.commissioning import live
from twin.commissioning.text import bullets, number, printable, section, table
from twin.engine.status import COMPLAINTS
from twin.engine.twin import Twin
from twin.engine.wiring import Point
from twin.equipment.signals import Quality
from twin.kernels import Floats
from twin.plant import Plant
from twin.replay.inputs import history_settings
from twin.replay.origins import Origin, opened
from twin.service.settings import LiveSettings
from twin.studies.changes import choose_asset
from twin.web.settings import web_settings

MOST_ROWS = 200_000  # the latest of a history
OLD_READING = 600.0  # s


@dataclass
class Findings:
    lines: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # they make the check fail
    warnings: list[str] = field(default_factory=list)

    def text(self) -> str:
        ending = [*section("Warnings", bullets(self.warnings)), *section("Problems", bullets(self.problems))]
        verdict = "Nothing stops the twin from running, but see the warnings." if self.warnings else "No problem found."
        return "\n".join([*self.lines, *ending, *([] if self.problems else ["", verdict])])


def check(plant: Plant, origin: Origin, asset: str | None, wait: float) -> Findings:
    """Raises InputError if the plant file or a history is wrong; what else is wrong is in the findings."""
    twins = [plant.twin(name) for name in ([choose_asset(plant, asset)] if asset else plant.assets)]
    findings = Findings([printable(f"{plant.path} is a valid plant file.")])
    if keys := example_keys(plant, [twin.asset for twin in twins]):
        findings.warnings.append(
            f"These are still marked `{EXAMPLE_MARK}`, so the file will not run: {', '.join(keys)}. Take them from "
            "the data sheet, delete the mark of one that is right as it stands, or run `twin calibrate`."
        )
    history_settings(plant, origin.read)
    if origin.is_given:
        with opened(plant, twins, origin) as history:
            for twin in twins:
                steps = history.steps(twin)
                _describe(findings, twin, *steps.read(max(len(steps) - MOST_ROWS, 0)))
            findings.lines[1:1] = bullets(history.summary())
        return findings

    settings = LiveSettings.of(plant)
    web_settings(plant)
    heard: dict[Point, Reading] = {}
    outcomes: list[live.Outcome] = []
    if settings.sources:
        heard, outcomes = live.listen(plant, settings, [point for twin in twins for point in twin.points], wait)
    outcomes += live.try_outputs(plant, settings)
    rows = [[outcome.name, "ok" if outcome.works else "FAILED", outcome.detail] for outcome in outcomes]
    findings.lines += section("Connections", table(rows))
    findings.problems += [f"{outcome.name}: {outcome.detail}" for outcome in outcomes if not outcome.works]
    for twin in twins:
        values = np.array([[heard[point].value if point in heard else math.nan for point in twin.points]])
        if any(point in heard for point in twin.points):
            _describe(findings, twin, np.array([time.time()]), values)
        else:
            _describe(findings, twin, np.empty(0), values[:0])
    findings.warnings += _old_readings(heard)
    return findings


def _describe(findings: Findings, twin: Twin, times: Floats, raw: Floats) -> None:
    settings, model = twin.settings, twin.model
    findings.lines += ["", printable(f"== {twin.asset}: {settings.title or settings.kind} ==")]
    readings = Readings(twin, raw)
    if settings.tags:
        findings.lines += section("Signals", table(_signal_rows(findings, twin, times, readings)))
    else:
        findings.warnings.append(f"{twin.asset} has no tags, so it can be studied but not monitored.")
    if len(times) and settings.tags:
        verdict, when = examine(twin, raw), "now, if the unit is steady" if len(times) == 1 else "at high load"
        findings.problems += verdict.suspicions
        findings.warnings += verdict.warnings
        findings.lines += section(f"Heat balance {when}", bullets([verdict.balance]))
    findings.lines += section("What these sensors can estimate, at best", table(_estimates(twin)))
    findings.lines += section("What they cannot", bullets(model.caveats))


def _signal_rows(findings: Findings, twin: Twin, times: Floats, readings: Readings) -> list[list[str]]:
    settings, model = twin.settings, twin.model
    quality = twin.run(times, readings.raw).quality if len(times) else None
    shown = [] if quality is None else ["value"] if len(times) == 1 else ["lowest", "median", "highest"]
    rows = [["signal", "tag", "unit", "design", *shown, *["quality"] * bool(shown)]]
    for signal in (signal for signal in model.signals if signal.name in settings.tags):
        tag = settings.tags[signal.name]
        factor, offset = unit_scale(settings, model, signal.name, tag.unit)
        source = ", ".join(tag.tag) + (f" - {tag.minus}" if tag.minus else "")
        row = [signal.name, source if tag.scale == 1.0 else f"{tag.scale:g} x ({source})", tag.unit]
        row.append(number((signal.design - offset) / factor))
        if quality is not None:
            read = readings.as_read(signal.name)
            known = read[np.isfinite(read)]
            figures = np.quantile(known, np.linspace(0.0, 1.0, len(shown))) if len(known) else [math.nan] * len(shown)
            shares = np.bincount(quality[:, model.slot[signal.name]], minlength=len(Quality)) / len(times)
            row += [*map(number, figures), _quality_words(shares, len(times))]
            if shares[Quality.GOOD] + shares[Quality.ONE_PROBE_BAD] < 0.1:
                findings.problems.append(f"{twin.asset}: {signal.name} ({source}) is of no use: {row[-1]}.")
        rows.append(row)
    return rows


def _quality_words(shares: Floats, count: int) -> str:
    words = {Quality.GOOD: "good", Quality.SPIKE: "spikes"} | {q: w.removeprefix("is ") for q, w in COMPLAINTS.items()}
    found = [(shares[quality], word) for quality, word in words.items() if shares[quality] >= 0.005]
    return ", ".join(word if count == 1 else f"{100 * share:.0f} % {word}" for share, word in sorted(found)[::-1])


def _estimates(twin: Twin) -> list[list[str]]:
    rows = []
    for budget in twin.error_budget():
        best = {option.action: option for option in reversed(budget.options)}
        gains = [f"{action} {' and '.join(o.signals)}: +/- {budget.amount(o.sd)}" for action, o in sorted(best.items())]
        within = f"+/- {budget.amount(budget.sd)}" if budget.estimable else "cannot be estimated"
        rows.append([budget.column, within, "; ".join(gains)])
    return rows


def _old_readings(heard: Mapping[Point, Reading]) -> list[str]:
    ahead = [tag for (_, tag), read in heard.items() if read.time and read.time > time.time() + OLD_READING]
    undated = [tag for (_, tag), read in heard.items() if read.replayed and read.time is None]
    sentences = {
        "Stamped in the future, so check the source's clock and time zone": ahead,
        "Only a retained value of unknown age came, which the service will not use": undated,
    }
    return [f"{words}: {', '.join(tags[:8])}{' ...' * (len(tags) > 8)}." for words, tags in sentences.items() if tags]
