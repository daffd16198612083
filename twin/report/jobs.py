"""Work that would pay, and work that was done, in figures and in words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from twin.engine.costs import figure
from twin.engine.results import Cleaning, iso_time
from twin.engine.twin import Twin
from twin.engine.work import Done, Gain, Job


@dataclass
class Worth:
    """`heat` and `fan` are in kW, and `money` is for a day."""

    heat: float
    fan: float
    money: float | None


@dataclass
class Words:
    """A line of a table, in metric units."""

    money: str
    money_range: str
    power: str
    power_range: str
    payback: str
    payback_range: str


@dataclass
class JobLine:
    """`low` and `high` enclose 90 %. For work that was done they are null, and `time` and `if_perfect` are given."""

    asset: str
    kind: str
    surface: str
    title: str
    gain: Worth
    cost: float | None
    currency: str
    payback: float | None
    words: Words
    low: Worth | None = None
    high: Worth | None = None
    time: str | None = None
    if_perfect: Worth | None = None


def open_jobs(twin: Twin, latest: Mapping[str, Any]) -> list[Job]:
    return twin.work.jobs(twin.operating_point()[0], latest)


def done_jobs(twin: Twin, cleanings: Iterable[Cleaning], start: float, end: float) -> Iterator[Done]:
    """Each recorded cleaning and the last seal repair, valued at the last week's loads, if the unit ran in it."""
    costs = dict(zip((surface.name for surface in twin.model.surfaces), twin.work.cleaning_costs, strict=True))
    for cleaning in cleanings:
        if cleaning.origin == "sootblowing" or (surface := cleaning.surface) not in costs:
            continue
        as_new = max(cleaning.cleanliness_after, 1.0), min(cleaning.dp_ratio_after, 1.0)
        perfect = twin.work.brought_back(cleaning._replace(cleanliness_after=as_new[0], dp_ratio_after=as_new[1]))
        gain, currency = twin.work.brought_back(cleaning), twin.settings.prices.currency
        if gain.heat or gain.fan:
            title = f"Clean {surface or 'the unit'}"
            yield Done(twin.asset, "cleaning", surface, title, costs[surface], currency, gain, cleaning.time, perfect)
    yield from (done for done in twin.work.done() if done.kind == "seal_repair" and start <= done.time <= end)


def line(job: Job | Done) -> JobLine:
    shared = job.asset, job.kind, job.surface, job.title, Worth(*job.gain), job.cost, job.currency, job.payback
    money, power, payback = _money(job.currency, job.gain), _power(job.gain), _payback(job)
    if isinstance(job, Done):
        ideal = job.promised
        is_more = ideal.heat + ideal.fan > job.gain.heat + job.gain.fan
        ranges = [f"{text} if as new" * bool(text and is_more) for text in (_money(job.currency, ideal), _power(ideal))]
        words = Words(money, ranges[0], power, ranges[1], payback, "")
        return JobLine(*shared, words, time=iso_time(job.time), if_perfect=Worth(*ideal))
    longest = "never" if job.payback_high is None else f"{figure(job.payback_high)} d"
    days = "" if job.payback is None or job.payback_low is None else f"{figure(job.payback_low)} d to {longest}"
    words = Words(money, _money(job.currency, job.low, job.high), power, _power(job.low, job.high), payback, days)
    return JobLine(*shared, words, Worth(*job.low), Worth(*job.high))


def _span(values: Sequence[float]) -> str:
    return " to ".join(figure(value) if value else "0" for value in values)


def _money(currency: str, *gains: Gain) -> str:
    amounts = [gain.money for gain in gains if gain.money is not None]
    return f"{_span(amounts)} {currency}".strip() if len(amounts) == len(gains) else ""


def _power(*gains: Gain) -> str:
    heat, fan = [gain.heat for gain in gains], [gain.fan for gain in gains]
    return f"{_span(heat)} kW" + f" and {_span(fan)} kW of fan power" * any(fan)


def _payback(job: Job | Done) -> str:
    if job.payback is not None:
        return f"{figure(job.payback)} d"
    return "never" if job.cost and job.gain.money is not None else ""
