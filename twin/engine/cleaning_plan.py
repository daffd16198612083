"""When to clean each surface: keeps a thinned history of its fouling, and turns the forecast into dates."""

import math
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Self

import numpy as np

from twin.engine.changes import BEYOND_DOUBT, SURE_CLEANLINESS, raised_by
from twin.engine.cleanings import BLOCKAGE_WEIGHT
from twin.engine.costs import money_rate, worth
from twin.engine.results import Texts
from twin.engine.stages import Stage, Steps
from twin.engine.wording import Wording
from twin.engine.work import RATE_MEMORY, Work
from twin.equipment.protocol import Column, Mode, Model, Rule, Surface
from twin.equipment.settings import Prices
from twin.equipment.surfaces import MODEL_ERROR
from twin.estimation import forecast
from twin.estimation.estimator import Estimates
from twin.estimation.events import Change, Origin
from twin.kernels import Floats, Records, record_type
from twin.units import DAY

SAMPLE_INTERVAL = 4 * 3600.0  # s
KEPT_SAMPLES, LEAST_SAMPLES = 64, 12
LEAST_RISE = 0.006  # of r, times the misfit: less may be the estimate's own error
NEW_CYCLE = 0.01  # a jump in cleanliness that starts the history again
DUE_WITHIN = 7.0  # days
_NEVER = 1e9  # s

PLAN_MEMORY = {
    "times": (np.float64, KEPT_SAMPLES),
    "fouling": (np.float64, KEPT_SAMPLES),
    "blockage": (np.float64, KEPT_SAMPLES),  # its share of dp_ratio - 1
    "count": np.int64,
    "stride": np.int64,  # samples between those kept
    "skipped": np.int64,
    "cleaned_at": np.float64,
    "now_sd": np.float64,
    "least_rise": np.float64,
    "calibrated": np.float64,
    "unsure": np.float64,  # the r that the level's doubt could take away
    "limit": np.float64,  # of cleanliness
    "loss_slope": np.float64,  # W per unit of r
    "loss_samples": np.int64,
    "gain": np.float64,  # W, of cleaning now, at the last week's loads
    "fan_gain": np.float64,
    "dates": (np.float64, 3),
    "outlook": np.int64,
}
PLAN = record_type(**PLAN_MEMORY)


class Outlook(IntEnum):
    too_early = 0
    no_trend = 1
    never = 2
    dated = 3


class CleaningPlan(Stage):
    def __init__(self, model: Model, prices: Prices, work: Work, wording: Wording) -> None:
        self._model, self._prices, self._work, self._wording = model, prices, work, wording
        self._costs = work.cleaning_costs
        self._places = [model.parameter_slot[surface.cleanliness] for surface in model.surfaces]
        self.limits = {surface.name: 0.9 for surface in model.surfaces}  # of cleanliness
        self.plans = np.zeros(len(model.surfaces), PLAN)
        self.plans["stride"], self.plans["cleaned_at"], self.plans["dates"] = 1, math.nan, math.nan
        self.plans["blockage"] = math.nan
        self.columns = [column for surface in model.surfaces for column in _columns(surface)]
        self.rules = [
            Rule("cleaning_due", f"_due:{s.name}", DUE_WITHIN, False, 3.0, 12 * 3600.0, "warning", "{plan}", s.name)
            for s in model.surfaces
        ]
        self.due_sample: tuple[Steps, int] | None = None
        self._last_said = b"", ""

    def run(self, alike: Sequence[Self], steps: Steps, out: Floats) -> None:
        times, modes, estimates = steps.times, steps.modes, steps.estimates
        is_new = np.floor(times / SAMPLE_INTERVAL) > np.floor(estimates.previous / SAMPLE_INTERVAL)
        sampled: dict[int, list[int]] = {}
        for row in np.flatnonzero(is_new & estimates.learned & (modes != Mode.NO_DATA.value)).tolist():
            sampled.setdefault(steps.twin_at(row), []).append(row)
        for twin in sampled.keys() | estimates.changes.keys():
            alike[twin]._advance(steps, estimates.changes.get(twin, []), sampled.get(twin, []), steps.spans[twin][1])

        versions, plans, version = steps.memories(alike, [own.plans for own in alike])
        by_surface = out.reshape(len(self.plans), 4, len(times))
        waits = np.maximum(plans["dates"][version].transpose(1, 2, 0) - times, 0.0)
        # No cleaning falls due on a trend that a drifting sensor would explain as well.
        rival_sd = estimates.since[-1][:, self._places].T
        by_surface[:, :3], by_surface[:, 3] = waits, np.where(rival_sd > 0.0, np.nan, np.fmin(waits[:, 0], _NEVER))
        sentences = ["", *(alike[twin]._say(data) for twin, data in versions)]
        steps.advice.append(Texts((version + 1) * (estimates.learned & (modes < Mode.STOPPED.value)), sentences))

    def finish(self) -> None:
        """Take the sample that the last step has left due."""
        if self.due_sample:
            (steps, row), self.due_sample = self.due_sample, None
            self._sample(steps.times[row], steps.estimates, row, self._rates(steps, [row])[0])

    def _advance(self, steps: Steps, changes: Sequence[Change], sampled: list[int], stop: int) -> None:
        """Take a block's cleanings and samples in order. A sample shows from the next step on, so the last can wait."""
        if sampled and sampled[-1] == stop - 1:
            self.due_sample = steps, sampled.pop()
        rates = self._rates(steps, sampled) if sampled else np.empty(0)
        events = [(change.step, 0, index) for index, change in enumerate(changes)]
        for row, is_sample, index in sorted(events + [(row, 1, index) for index, row in enumerate(sampled)]):
            steps.earlier.setdefault(self, []).append((row + is_sample, self.plans.copy()))
            if is_sample:
                self._sample(steps.times[row], steps.estimates, row, rates[index])
            else:
                self._begin_cycle(steps.times[row], changes[index])

    def _rates(self, steps: Steps, rows: list[int]) -> Floats:
        rates = self._work.rates_at(steps.estimates.track, np.array(rows))
        return rates * (steps.modes[rows] != Mode.STOPPED)[:, None, None]

    def _say(self, plans: bytes) -> str:
        if plans != self._last_said[0]:
            self._last_said = plans, self._wording.say(self._sentence(np.frombuffer(plans, PLAN)))
        return self._last_said[1]

    def outlook(self, surface: str, times: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The low, middle and high cleanliness (a 90 % range) at future times, or None if there is no trend."""
        plan = self.plans[[known.name for known in self._model.surfaces].index(surface)]
        if (futures := _draw(plan)) is None:
            return None
        fouling = forecast.fouling_after(futures, np.asarray(times) - plan.times[plan.count - 1])
        low, middle, high = np.quantile(1.0 / (1.0 + fouling), (0.05, 0.5, 0.95), axis=0)
        return low, middle, high

    def words(self, rule: Rule, steps: Steps, step: int, row: Mapping[str, float]) -> Mapping[str, str]:
        if rule.alert != "cleaning_due":
            return {}
        plans = steps.memory_at(self, step, self.plans)
        index = [known.name for known in self._model.surfaces].index(rule.subject)
        return {"plan": f"{self._dated(index, plans[index])} Check when the unit can be spared for it."}

    def _begin_cycle(self, time: float, change: Change) -> None:
        for plan, surface in zip(self.plans, self._model.surfaces, strict=True):
            place = self._model.parameter_slot[surface.cleanliness]
            step = change.after[place] - change.before[place]
            if surface.blockage and len(self.plans) == 1:  # a wash may show in the pressure drop alone
                place = self._model.parameter_slot[surface.blockage]
                step = max(step, BLOCKAGE_WEIGHT * (change.before[place] - change.after[place]), key=abs)
            if change.origin is not Origin.sootblowing and abs(step) > NEW_CYCLE:
                plan.count, plan.stride, plan.skipped, plan.outlook, plan.dates = 0, 1, 0, Outlook.too_early, math.nan
                plan.cleaned_at = time if step > 0.0 else math.nan

    def _sample(self, time: float, estimates: Estimates, step: int, rates: Floats) -> None:
        work, track = self._work, estimates.track
        work.sample(rates, estimates, step)
        wear = work.wear(track.parameters[step])
        removed, gains = wear * work.removed_by_cleaning(wear), work.gains_of_cleaning(track.parameters[step])
        for index, (plan, surface) in enumerate(zip(self.plans, self._model.surfaces, strict=True)):
            place, own = self._model.parameter_slot[surface.cleanliness], work.names.index(surface.cleanliness)
            plan.loss_samples += 1
            plan.loss_slope += (rates[own, 0] - plan.loss_slope) / min(plan.loss_samples, RATE_MEMORY)
            if rates[own, 0] == 0.0:  # stopped: the estimate has not been renewed
                continue
            _, change_sd, from_best, calibrated, _ = estimates.since[:, step, place]
            if plan.calibrated not in (0.0, calibrated):  # a new level is no trend: the past moves with it
                plan.fouling[:] = (
                    1.0 / np.maximum(1.0 / (1.0 + plan.fouling) + calibrated - plan.calibrated, 0.05) - 1.0
                )
            plan.calibrated = calibrated
            plan.now_sd = math.hypot(change_sd, MODEL_ERROR * track.misfit[step]) * (1.0 + wear[own]) ** 2
            plan.least_rise = max(LEAST_RISE * track.misfit[step], BEYOND_DOUBT * change_sd)
            # Where the level is in doubt, the limit is met as the alert meets it: beyond that doubt, or by the fall.
            limit, level = self.limits[surface.name], float(track.parameters[step, place])
            best_case = raised_by(level, BEYOND_DOUBT * max(track.parameters_sd[step, place] - SURE_CLEANLINESS, 0.0))
            by_fall, doubt = level - from_best - (1.0 - limit), best_case - level
            plan.limit = min(max(0.0 if math.isnan(by_fall) else by_fall, limit - doubt), limit + doubt)
            plan.unsure = 1.0 / level - 1.0 / best_case
            plan.gain, plan.fan_gain = gains[index]
            choked = work.names.index(surface.blockage) if surface.blockage else None
            _keep(plan, time, wear[own], 0.0 if choked is None else removed[index, choked])
            self._date(index, plan, time, 0.0 if choked is None else work.memory["rates"][choked, 1])

    def _date(self, index: int, plan: Records, time: float, fan_slope: float) -> None:
        """For the cheapest date, a blockage counts as the fouling that would cost the same money."""
        waits, cost, is_fuel = np.empty(forecast.FUTURES), self._costs[index], self._model.loss_is_fuel
        price = max(money_rate(plan.loss_slope, 0.0, self._prices, is_fuel), 1e-30)
        weight = money_rate(0.0, fan_slope, self._prices, is_fuel) / price if cost else 0.0
        if (futures := _draw(plan, weight)) is None:
            plan.outlook, plan.dates = Outlook.no_trend if plan.count >= LEAST_SAMPLES else Outlook.too_early, math.nan
            return
        if cost is None:
            forecast.times_to_limit(futures, 1.0 / max(plan.limit, 0.01) - 1.0, waits)
        else:
            forecast.times_to_cheapest(futures, plan.times[0] - plan.cleaned_at, plan.unsure, cost / price, waits)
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
        middle, low, high = (self._wording.time(d, "%Y-%m-%d") if d > 0.0 else "never" for d in plan.dates.tolist())
        now = plan.dates[0] <= plan.times[max(plan.count - 1, 0)]
        when = "now" if now else f"about {middle} (90 % range {low} to {high})"
        given = self.limits[name]
        limit = f"cleanliness {plan.limit or given:.2f}"
        if limit != f"cleanliness {given:.2f}":
            limit += f", in place of {given:.2f}, since the fall from its best is known better than the level"
        limit = "the cheapest date" if self._costs[index] else limit
        return (
            f"Clean {name or 'the unit'} {when}: at last week's loads this gains {self._worth(plan)}. Limit: {limit}."
        )

    def _worth(self, plan: Records) -> str:
        return worth(plan.gain, self._prices, self._model.loss_is_fuel, plan.fan_gain)


def _draw(plan: Records, blockage_weight: float = 0.0) -> Records | None:
    """The futures that the history allows, or None if it shows no trend."""
    count, least_rise = plan.count, plan.least_rise * math.hypot(1.0, blockage_weight / BLOCKAGE_WEIGHT)
    if count < LEAST_SAMPLES:
        return None
    fouling = plan.fouling + blockage_weight * np.nan_to_num(plan.blockage)
    futures = np.zeros(forecast.FUTURES, forecast.FUTURE)
    has_trend = forecast.draw_futures(plan.times[:count], fouling[:count], plan.now_sd, least_rise, futures)
    return futures if has_trend else None


def _keep(plan: Records, time: float, fouling: float, blockage: float) -> None:
    """The newest sample is always last. Of the older ones every `stride`-th stays, and the stride doubles when full."""
    if plan.count == 0 or plan.skipped == 0:
        if plan.count == KEPT_SAMPLES:
            plan.count, plan.stride = KEPT_SAMPLES // 2, 2 * plan.stride
            for kept in (plan.times, plan.fouling, plan.blockage):
                kept[: plan.count] = kept[1::2].copy()
        plan.count += 1
    last = plan.count - 1
    plan.times[last], plan.fouling[last], plan.blockage[last] = time, fouling, blockage
    plan.blockage[np.isnan(plan.blockage)] = blockage  # a state may have been saved without it
    plan.skipped = (plan.skipped + 1) % plan.stride


def _columns(surface: Surface) -> list[Column]:
    name = surface.column("days_to_cleaning")
    return [
        Column(name, "d", "To the cheapest cleaning date where costs are given, otherwise to the fouling limit"),
        Column(f"{name}_low", "d", "The early end of its 90 % range"),
        Column(f"{name}_high", "d", "The late end of its 90 % range; empty if that may be never"),
        Column(f"_due:{surface.name}", "d", ""),
    ]
