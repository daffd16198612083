"""When to clean each surface: keeps a thinned history of its fouling, and turns the forecast into dates."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import UTC, datetime
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from twin.engine.costs import fuel_power, worth
from twin.engine.results import Texts
from twin.equipment.protocol import Column, Mode, Model, Rule, Surface, Track
from twin.equipment.settings import AssetSettings, SettingError, nearest
from twin.equipment.surfaces import MODEL_ERROR
from twin.estimation import forecast
from twin.estimation.estimator import Change, Estimates, Origin
from twin.kernels import Codes, Floats, Records, record_type
from twin.units import DAY

SAMPLE_INTERVAL = 4 * 3600.0  # s
KEPT_SAMPLES, LEAST_SAMPLES = 64, 12
LEAST_RISE = 0.006  # of r, times the misfit: less may be the estimate's own error
NEW_CYCLE = 0.01  # a jump in cleanliness that starts the history again
LOSS_MEMORY = 42  # samples over which the loss per unit of r is averaged: a week
DUE_WITHIN = 7.0  # days
_NEVER = 1e9  # s

PLAN_MEMORY = {
    "times": (np.float64, KEPT_SAMPLES),
    "fouling": (np.float64, KEPT_SAMPLES),
    "count": np.int64,
    "stride": np.int64,  # samples between those kept
    "skipped": np.int64,
    "cleaned_at": np.float64,
    "now_sd": np.float64,
    "least_rise": np.float64,
    "loss_slope": np.float64,  # W per unit of r
    "loss_samples": np.int64,
    "gain": np.float64,  # W, of cleaning now
    "dates": (np.float64, 3),
    "outlook": np.int64,
}


class Outlook(IntEnum):
    too_early = 0
    no_trend = 1
    never = 2
    dated = 3


class CleaningPlan:
    def __init__(self, model: Model, settings: AssetSettings) -> None:
        self._model, self._prices = model, settings.prices
        self._costs = _cleaning_costs(model.surfaces, settings)
        self.limits = {surface.name: 0.9 for surface in model.surfaces}  # of cleanliness
        self.plans = np.zeros(len(model.surfaces), record_type(**PLAN_MEMORY))
        self.plans["stride"], self.plans["cleaned_at"], self.plans["dates"] = 1, math.nan, math.nan
        self._futures = np.zeros(forecast.FUTURES, forecast.FUTURE)
        self.columns = [column for surface in model.surfaces for column in _columns(surface)]
        self.rules = [
            Rule("cleaning_due", f"_due:{s.name}", DUE_WITHIN, False, 3.0, 12 * 3600.0, "warning", "{plan}", s.name)
            for s in model.surfaces
        ]
        self._in_force: list[Records] = []  # within this block, from each of `_starts` on
        self._starts = [0]
        self._last_said = b"", ""

    def run(self, times: Floats, previous: float, modes: Codes, estimates: Estimates, out: Floats) -> Texts:
        """Fill `out` with the values of `columns`, in s. `previous` is the time of the step before the block."""
        self._in_force, self._starts = [self.plans], [0]
        if estimates.changes or not times[-1] // SAMPLE_INTERVAL <= previous // SAMPLE_INTERVAL:
            self._advance(times, previous, modes, estimates)
        by_surface, given = (
            out.reshape(len(self.plans), 4, len(times)),
            estimates.learned & (modes < Mode.STOPPED.value),
        )
        codes, sentences = given.astype(np.intp), [""]
        for plans, start, stop in zip(self._in_force, self._starts, [*self._starts[1:], len(times)], strict=True):
            waits = np.maximum(plans["dates"][:, :, None] - times[start:stop], 0.0)
            by_surface[:, :3, start:stop], by_surface[:, 3, start:stop] = waits, np.fmin(waits[:, 0], _NEVER)
            codes[start:stop] *= len(sentences)
            if (state := plans.tobytes()) != self._last_said[0]:
                self._last_said = state, self._sentence(plans)
            sentences.append(self._last_said[1])
        return Texts(codes, sentences)

    def _advance(self, times: Floats, previous: float, modes: Codes, estimates: Estimates) -> None:
        """Take the block's cleanings and samples in order, and note the plans in force after each."""
        slots = np.floor(np.concatenate([[previous], times]) / SAMPLE_INTERVAL)
        sampled = np.flatnonzero((slots[1:] > slots[:-1]) & estimates.learned & (modes != Mode.NO_DATA))
        losses = self._losses(estimates.track, sampled) * (modes[sampled] != Mode.STOPPED)
        events = [(change.step, 0, index) for index, change in enumerate(estimates.changes)]
        for step, is_sample, index in sorted(events + [(step, 1, k) for k, step in enumerate(sampled.tolist())]):
            self._in_force[-1] = self.plans.copy()
            if is_sample:
                self._sample(times[step], estimates.track, step, losses[:, :, index])
            else:
                self._begin_cycle(times[step], estimates.changes[index])
            self._in_force.append(self.plans)
            self._starts.append(step)

    def outlook(self, surface: str, times: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The low, middle and high cleanliness (a 90 % range) at future times, or None if there is no trend."""
        plan = self.plans[[known.name for known in self._model.surfaces].index(surface)]
        if not self._draw(plan):
            return None
        fouling = forecast.fouling_after(self._futures, np.asarray(times) - plan.times[plan.count - 1])
        low, middle, high = np.quantile(1.0 / (1.0 + fouling), (0.05, 0.5, 0.95), axis=0)
        return low, middle, high

    def due_sentence(self, surface: str, step: int) -> str:
        plans = self._in_force[int(np.searchsorted(self._starts, step, side="right")) - 1]
        index = [known.name for known in self._model.surfaces].index(surface)
        return f"{self._dated(index, plans[index])} Check when the unit can be spared for it."

    def _losses(self, track: Track, steps: NDArray[np.intp]) -> Floats:
        """By surface, at each of `steps`: the loss per unit of r, and the gain of a cleaning."""
        model, count = self._model, len(steps)
        losses = np.zeros((len(model.surfaces), 2, count))
        trebled = Track(*(np.concatenate([getattr(track, field.name)[steps]] * 3) for field in fields(track)))
        for index, surface in enumerate(model.surfaces if count else ()):
            place, parameters = model.parameter_slot[surface.cleanliness], trebled.parameters.copy()
            fouling = np.maximum(1.0 / parameters[:count, place] - 1.0, 0.0)
            parameters[:, place] = 1.0 / (1.0 + np.concatenate([0.0 * fouling, fouling, fouling + 0.02]))
            with np.errstate(all="ignore"):
                reported = model.report(replace(trebled, parameters=parameters))
            clean, now, dirtier = reported.get(surface.column("heat_loss"), reported["heat_loss"]).reshape(3, count)
            losses[index] = (dirtier - now) / 0.02, now - clean
        return np.nan_to_num(losses, posinf=0.0, neginf=0.0)

    def _begin_cycle(self, time: float, change: Change) -> None:
        for plan, surface in zip(self.plans, self._model.surfaces, strict=True):
            place = self._model.parameter_slot[surface.cleanliness]
            step = change.after[place] - change.before[place]
            if change.origin is not Origin.sootblowing and abs(step) > NEW_CYCLE:
                plan.count, plan.stride, plan.skipped, plan.outlook, plan.dates = 0, 1, 0, Outlook.too_early, math.nan
                plan.cleaned_at = time if step > 0.0 else math.nan

    def _sample(self, time: float, track: Track, step: int, losses: Floats) -> None:
        for index, (plan, surface) in enumerate(zip(self.plans, self._model.surfaces, strict=True)):
            place = self._model.parameter_slot[surface.cleanliness]
            cleanliness, (slope, gain) = track.parameters[step, place], losses[index]
            plan.loss_samples += 1
            plan.loss_slope += (slope - plan.loss_slope) / min(plan.loss_samples, LOSS_MEMORY)
            if slope == 0.0:  # stopped: the estimate has not been renewed
                continue
            plan.now_sd = (
                math.hypot(track.parameters_sd[step, place], MODEL_ERROR * track.misfit[step]) / cleanliness**2
            )
            plan.least_rise, plan.gain = LEAST_RISE * track.misfit[step], gain
            _keep(plan, time, 1.0 / cleanliness - 1.0)
            self._date(index, plan, time)

    def _draw(self, plan: Records) -> bool:
        count = plan.count
        return bool(count >= LEAST_SAMPLES) and forecast.draw_futures(
            plan.times[:count], plan.fouling[:count], plan.now_sd, plan.least_rise, self._futures
        )

    def _date(self, index: int, plan: Records, time: float) -> None:
        if not self._draw(plan):
            plan.outlook, plan.dates = Outlook.no_trend if plan.count >= LEAST_SAMPLES else Outlook.too_early, math.nan
            return
        waits, cost = np.empty(forecast.FUTURES), self._costs[index]
        if cost is None:
            forecast.times_to_limit(self._futures, 1.0 / self.limits[self._model.surfaces[index].name] - 1.0, waits)
        else:
            fuel = plan.loss_slope if self._model.loss_is_fuel else fuel_power(plan.loss_slope, self._prices)
            price = max(fuel * (self._prices.fuel or 0.0), 1e-30)
            forecast.times_to_cheapest(self._futures, plan.times[0] - plan.cleaned_at, cost / price, waits)
        waits.sort()
        waits = waits[[forecast.FUTURES // 2, forecast.FUTURES // 20, -1 - forecast.FUTURES // 20]]
        waits[waits > forecast.HORIZON] = math.nan
        if math.isnan(waits[0]):
            plan.outlook, plan.dates = Outlook.never, math.nan
        elif not (np.abs(time + waits - plan.dates) < 0.03 * waits + 0.1 * DAY).all():  # so that it does not chatter
            plan.outlook, plan.dates = Outlook.dated, time + waits

    def _sentence(self, plans: Records) -> str:
        surfaces = self._model.surfaces
        dated = [self._dated(index, plan) for index, plan in enumerate(plans) if plan.outlook == Outlook.dated]
        best = int(np.argmax(plans["gain"]))
        worthwhile = plans[best].count > 0 and plans[best].fouling[plans[best].count - 1] > 2.0 * plans[best].least_rise
        if len(surfaces) > 1 and worthwhile:
            dated.append(f"Cleaning {surfaces[best].name} gains most: {self._worth(plans[best])}.")
        if (outlook := plans["outlook"].max()) == Outlook.dated:
            return " ".join(dated)
        never = "fouling levels off before its limit" if self._costs[0] is None else "a cleaning would not pay"
        reason = ("too little history since the start or the last cleaning", "there is no fouling trend", never)[
            outlook
        ]
        return " ".join([f"No cleaning date: {reason}.", *dated])

    def _dated(self, index: int, plan: Records) -> str:
        name = self._model.surfaces[index].name
        middle, low, high = (
            f"{datetime.fromtimestamp(d, UTC):%Y-%m-%d}" if d > 0.0 else "never" for d in plan.dates.tolist()
        )
        now = plan.dates[0] <= plan.times[max(plan.count - 1, 0)]
        when = "now" if now else f"about {middle} (90 % range {low} to {high})"
        limit = "the cheapest date" if self._costs[index] else f"cleanliness {self.limits[name]:.2f}"
        return f"Clean {name or 'the unit'} {when}: today this gains {self._worth(plan)}. Limit: {limit}."

    def _worth(self, plan: Records) -> str:
        return worth(plan.gain, self._prices, self._model.loss_is_fuel)


def _keep(plan: Records, time: float, fouling: float) -> None:
    """The newest sample is always last. Of the older ones every `stride`-th stays, and the stride doubles when full."""
    if plan.count == 0 or plan.skipped == 0:
        if plan.count == KEPT_SAMPLES:
            plan.count, plan.stride = KEPT_SAMPLES // 2, 2 * plan.stride
            plan.times[: plan.count], plan.fouling[: plan.count] = plan.times[1::2].copy(), plan.fouling[1::2].copy()
        plan.count += 1
    plan.times[plan.count - 1], plan.fouling[plan.count - 1] = time, fouling
    plan.skipped = (plan.skipped + 1) % plan.stride


def _columns(surface: Surface) -> list[Column]:
    name = surface.column("days_to_cleaning")
    return [
        Column(name, "d", "To the cheapest cleaning date where costs are given, otherwise to the fouling limit"),
        Column(f"{name}_low", "d", "The early end of its 90 % range"),
        Column(f"{name}_high", "d", "The late end of its 90 % range; empty if that may be never"),
        Column(f"_due:{surface.name}", "d", ""),
    ]


def _cleaning_costs(surfaces: Sequence[Surface], settings: AssetSettings) -> list[float | None]:
    given, names = settings.advice.cleaning_cost, [surface.name for surface in surfaces]
    if given is not None and settings.prices.fuel is None:
        raise SettingError("advice.cleaning_cost", 'the cheapest date also needs prices.fuel, such as "30 /MWh"')
    if not isinstance(given, dict):
        return [given] * len(names)
    for name in given.keys() - set(names):
        raise SettingError(f"advice.cleaning_cost.{name}", f"unknown surface; {nearest(name, names)}")
    return [given.get(name) for name in names]
