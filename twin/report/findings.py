"""The report's findings on one asset, in plain sentences."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from twin.engine.costs import figure, fuel_power
from twin.engine.results import Status
from twin.engine.twin import Twin
from twin.equipment.signals import Quality
from twin.report.changes import NINETY_PERCENT, level_words, trend
from twin.report.display import label
from twin.report.loss_margin import loss_margin
from twin.report.tally import Tally
from twin.report.trends import indicators
from twin.units import DAY, HOUR

KJ_PER_MWH = 3.6e6
NOTABLE_SHARE = 0.02  # of the time


def local_time(time: float | str, zone: str, pattern: str = "%Y-%m-%d %H:%M") -> str:
    seconds = datetime.fromisoformat(time).timestamp() if isinstance(time, str) else time
    return datetime.fromtimestamp(seconds, ZoneInfo(zone)).strftime(pattern)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def findings(twin: Twin, tally: Tally, zone: str) -> list[str]:
    if not tally.last_running:
        return ["The unit never ran with usable inlet temperatures and flows, so nothing could be estimated."]
    if tally.first_learned is None:
        return ["The history is too short for the twin to finish learning, so its estimates are not findings yet."]
    return [
        *_condition(twin, tally, zone),
        *_energy(twin, tally),
        *_fans(twin, tally),
        *_events(tally, zone),
        *_trust(twin, tally),
    ]


def _condition(twin: Twin, tally: Tally, zone: str) -> Iterator[str]:
    first, last = tally.first_learned or {}, tally.last_running
    units = {column.name: column.unit for column in twin.columns}
    for watched in indicators(twin):
        name, unit = watched.column, units[watched.column]
        if (value := last.get(name)) is None or (sd := last.get(f"{name}_sd")) is None or name == "leakage_excess":
            continue
        sentence = f"{label(name)} ended at {level_words(value, sd, unit)}"
        if known := trend(twin, last, name):
            change = f"shows {known.words}" if known.words.startswith("no") else f"is {known.words}"
            sentence = f"{label(name)} {change} {known.since}. It ended at {known.level}"
        if (limit := watched.limit) is not None and (value > limit if watched.above else value < limit):
            doubt = "" if abs(value - limit) > NINETY_PERCENT * sd else "perhaps "
            sentence += f", {doubt}{'above' if watched.above else 'below'} its limit of {limit:g} {unit}".rstrip()
        if name == "leakage":  # it moves with the load
            if (excess := last.get("leakage_excess")) is not None:
                sentence += (
                    f"; at design load that is {abs(excess):.1f} points {'above' if excess >= 0 else 'below'} design"
                )
        elif unit == "" and first.get(name) is not None:
            sentence += f"; it was {first[name]:.2f} on {local_time(first['time'], zone, '%Y-%m-%d')}"
        yield sentence + "."


def energy_margin(twin: Twin, tally: Tally) -> str:
    """Such as "give or take 190 MWh". A calibration error does not average out over a period."""
    margin = loss_margin(twin, tally.last_running, twin.model.design_row)
    return f"give or take {figure(margin.share * tally.recovered / KJ_PER_MWH)} MWh" if margin else ""


def _energy(twin: Twin, tally: Tally) -> Iterator[str]:
    if tally.recovered <= 0.0 or not (tally.knows_loss and tally.has_outlets):
        return
    prices, fired, days = twin.settings.prices, twin.model.loss_is_fuel, figure(tally.running_time / DAY)
    if tally.lost <= 0.0:
        yield f"Over {days} days of operation the unit did as well as its design point promises, or better."
        return
    fuel = 1e3 * (tally.lost if fired else fuel_power(tally.lost, prices))  # J
    worth = [] if fired else [f"{100.0 * tally.lost / (tally.lost + tally.recovered):.1f} % of what it should recover"]
    if prices.fuel:
        worth.append(f"{figure(fuel * prices.fuel)} {prices.currency or 'in money'}")
    if prices.co2:
        worth.append(f"{figure(fuel * prices.co2 / 1e3)} t of CO2")
    sentence = (
        f"Against the clean unit, {figure(tally.lost / KJ_PER_MWH)} MWh of {'fuel' if fired else 'heat'} was lost"
    )
    sentence += f" over {days} days of operation" + (f" ({', '.join(worth)})." if worth else ".")
    if margin := energy_margin(twin, tally):
        sentence += f" It rests on the level of cleanliness, so {margin}."
    yield sentence + ("" if _wear_is_clear(twin, tally) else " The loss is within the estimates' own uncertainty.")
    if {"heat_loss_fouling", "heat_loss_leakage"} <= tally.by_cause.keys():
        fouling, leakage = (tally.by_cause[f"heat_loss_{cause}"] / KJ_PER_MWH for cause in ("fouling", "leakage"))
        if min(fouling, leakage) > 0.0:
            yield f"Fouling cost {figure(fouling)} MWh, and leakage {figure(leakage)} MWh."
        else:  # a part below zero is no gain to report, and would make the other larger than the whole
            yield f"All of that loss is due to {'fouling' if fouling > leakage else 'leakage'}."


def _fans(twin: Twin, tally: Tally) -> Iterator[str]:
    if (extra := tally.by_cause.get("fan_loss", 0.0)) > 0.0:
        prices = twin.settings.prices
        money = prices.electricity and f" ({figure(1e3 * extra * prices.electricity)} {prices.currency or 'in money'})"
        yield f"Leakage and blockage made the fans use {figure(extra / HOUR)} kWh more{money or ''}."


def _wear_is_clear(twin: Twin, tally: Tally) -> bool:
    """Whether cleanliness or leakage was ever further from new or its reference than its uncertainty explains."""
    means = dict(zip(tally.names, tally.values.series(tally.end).mean, strict=True))
    wear = {surface.cleanliness: 1.0 - means[surface.cleanliness] for surface in twin.model.surfaces}
    wear |= {name: means[name] for name in {"leakage_excess"} & means.keys()}
    wear |= {name: np.abs(means[name]) for name in means if name.endswith("_change")}
    return any((departure > NINETY_PERCENT * means[f"{name}_sd"]).any() for name, departure in wear.items())


def _events(tally: Tally, zone: str) -> Iterator[str]:
    if tally.cleanings:
        when = local_time(tally.cleanings[-1].time, zone, "%Y-%m-%d")
        last = max(
            (cleaning for cleaning in tally.cleanings if cleaning.time == tally.cleanings[-1].time),
            key=lambda cleaning: cleaning.cleanliness_after - cleaning.cleanliness_before,
        )
        which, where = "it" if tally.cleaning_count == 1 else "the last", last.surface and f" of {last.surface}"
        yield (
            f"The twin found {counted(tally.cleaning_count, 'cleaning')}. On {when} {which} took cleanliness{where} "
            f"from {last.cleanliness_before:.2f} to {last.cleanliness_after:.2f}."
        )
    ended = [
        f"{alert.replace('_', ' ')}{subject and f' of {subject}'} ({counted(times, 'time')})"
        for (alert, subject, severity), times in tally.raised.most_common()
        if severity != "info" and (alert, subject) not in tally.open
    ]
    if ended:
        yield f"Raised and since cleared: {', '.join(ended[:6])}{', and others' * (len(ended) > 6)}."


def _trust(twin: Twin, tally: Tally) -> Iterator[str]:
    errors = [(np.sqrt(squares / count), name) for name, (count, _, squares) in tally.errors.items() if count]
    if errors:
        worst, name = max(errors)
        rest = [own for _, own in errors if own != name]
        others = f", and {rest[0] if len(rest) == 1 else 'the other outlets'} better" if rest else ""
        yield f"The twin predicted {name} to {worst:.2f} K RMS{others}."
    if (blind := tally.statuses[Status.no_data] / max(tally.statuses.sum(), 1.0)) > NOTABLE_SHARE:
        yield f"{100.0 * blind:.0f} % of the time had no usable inlet temperature or flow, and counts for nothing."
    for signal, seconds in zip(twin.model.signals, tally.qualities, strict=True):
        unusable = seconds[Quality.MISSING :].sum() / max(seconds.sum(), 1.0)
        if signal.name in twin.settings.tags and unusable > blind + NOTABLE_SHARE:
            yield f"{signal.name} was missing or not believed in {100.0 * unusable:.0f} % of the time."
