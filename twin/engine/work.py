"""What each cleaning or seal repair would bring back, and what the last one did.

Each parameter that wears has a *wear*, which is zero in the new unit, and *rates*: the heat and the fan power that one
unit of that wear costs. A job takes some wear away, and gains that times the rates.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from twin.engine.cleanings import BLOCKAGE_WEIGHT, LEAST_RECOVERY
from twin.engine.costs import figure, money_rate, worth
from twin.engine.results import Cleaning
from twin.engine.stages import Stage, Steps
from twin.equipment.protocol import Model, Rule, Surface, Track
from twin.equipment.settings import AssetSettings, SettingError, nearest
from twin.estimation.estimator import Estimates
from twin.estimation.events import Change
from twin.kernels import Floats, record_type
from twin.units import DAY

RATE_MEMORY = 42  # samples over which the rates are averaged: a week
RATE_ERROR = 0.1  # the share by which they may be off, at the ends of a 90 % range
SMALL_WEAR = 0.02  # the least over which a rate is taken
LEAST_REPAIR = 0.01  # a sudden fall in leakage that counts as one
SURE_SHARE = 0.1  # of the most that a job may gain; one that surely gains more is listed
NINETY_PERCENT = 1.645  # standard deviations
_SIDES = NINETY_PERCENT * np.array([-1.0, 0.0, 1.0])

WEAR_MEMORY = {
    "rates": (np.float64, 2),
    "samples": np.int64,
    "best": np.float64,  # the parameter at its best, as of the last sample
    **dict.fromkeys(("done_at", "before", "after"), np.float64),  # the last job that took this wear away
}
WEAR = record_type(**WEAR_MEMORY)

Row = Mapping[str, Any]  # of results, by column name
Kind = Literal["cleaning", "seal_repair"]


class Gain(NamedTuple):
    heat: float  # kW
    fan: float  # kW
    money: float | None  # a day


@dataclass(frozen=True)
class _Task:
    asset: str
    kind: Kind
    surface: str
    title: str
    cost: float | None
    currency: str
    gain: Gain

    @property
    def payback(self) -> float | None:
        """Days. None without a cost or a price, or for never."""
        return self._days(self.gain)

    def _days(self, gain: Gain) -> float | None:
        return self.cost / gain.money if self.cost and gain.money and gain.money > 0.0 else None


@dataclass(frozen=True)
class Job(_Task):
    """Work that could be done. `low` and `high` enclose 90 %."""

    low: Gain
    high: Gain

    @property
    def payback_low(self) -> float | None:
        return self._days(self.high)

    @property
    def payback_high(self) -> float | None:
        return self._days(self.low)


@dataclass(frozen=True)
class Done(_Task):
    """Work that was done. `promised` is what it would have gained by making the part new."""

    time: float
    promised: Gain


def rank(jobs: Iterable[Job]) -> list[Job]:
    """Those that pay most a day come first, and those with no price last."""
    return sorted(jobs, key=lambda job: (job.gain.money or 0.0, job.gain.heat + job.gain.fan), reverse=True)


def repaired(model: Model, parameters: Floats) -> Floats:
    """The parameters after a seal repair. Seals that are tighter than their data sheet stay so."""
    sealed = model.with_new_seals(parameters)
    place = model.parameter_slot[model.seals.parameters[0]] if model.seals else 0
    return sealed if sealed[place] < parameters[place] else parameters.copy()


class Work(Stage):
    def __init__(self, asset: str, model: Model, settings: AssetSettings) -> None:
        self._asset, self._model, self._prices = asset, model, settings.prices
        self.cleaning_costs = _cleaning_costs(model.surfaces, settings)
        self._repair_cost = settings.advice.seal_repair_cost
        _check_fans(model, settings)
        self.names = [parameter.name for parameter in model.parameters if parameter.wears]
        self.memory = np.zeros(len(self.names), WEAR)
        self.memory["best"] = math.nan
        self._places = np.array([model.parameter_slot[name] for name in self.names])
        # Masks over the wears. What is neither fouling nor leakage is blockage, which the surfaces share.
        self.fouling = np.array([np.equal(self.names, surface.cleanliness) for surface in model.surfaces])
        self._fouls = np.isin(self.names, [surface.cleanliness for surface in model.surfaces])
        self._leakage = np.isin(self.names, model.seals.parameters if model.seals else ())
        self.blockage = ~(self._fouls | self._leakage)

    def wear(self, parameters: Floats) -> Floats:
        """For a cleanliness it is 1 / cleanliness - 1, in which the loss is nearly linear."""
        own = parameters[..., self._places]
        with np.errstate(divide="ignore"):
            return np.where(self._fouls, 1.0 / own - 1.0, own - self._model.design_parameters[self._places])

    def removed_by_cleaning(self, wear: Floats) -> Floats:
        """For each surface, its share of each wear. One pressure drop is shared out as the fouling is."""
        deposits = np.maximum(self.fouling @ wear, 1e-6)
        return self.fouling + np.outer(deposits / deposits.sum(), self.blockage)

    def rates_at(self, track: Track, steps: NDArray[np.intp]) -> Floats:
        """W of heat and of fan power per unit of each wear, between new and now: by step, wear, and those two."""
        model, shape = self._model, (len(self.names), 2, len(steps))
        tried = track.at(np.tile(steps, 2 * len(self.names)))
        wear = self.wear(track.parameters[steps]).T
        wear[np.abs(wear) < SMALL_WEAR] = SMALL_WEAR
        parameters = tried.parameters.reshape(*shape, -1)
        for own, place, amount, fouls in zip(parameters, self._places, wear, self._fouls, strict=True):
            new = own[0, :, place] = model.design_parameters[place]
            own[1, :, place] = 1.0 / (1.0 + amount) if fouls else new + amount
        with np.errstate(all="ignore"):
            reported = model.report(replace(tried, parameters=parameters.reshape(tried.parameters.shape)))
        losses = np.zeros((2, *shape))
        own_losses = {surface.cleanliness: surface.column("heat_loss") for surface in model.surfaces}
        for index, name in enumerate(self.names):
            heat = reported.get(own_losses.get(name, ""), reported["heat_loss"])
            losses[0, index] = heat.reshape(shape)[index]
            if "fan_loss" in reported:
                losses[1, index] = reported["fan_loss"].reshape(shape)[index]
        return np.nan_to_num((losses[:, :, 1] - losses[:, :, 0]) / wear, posinf=0.0, neginf=0.0).T

    def sample(self, rates: Floats, estimates: Estimates, step: int) -> None:
        """Take one step's rates, which are zero during a stop, into the week's."""
        self.memory["best"] = self._best(estimates, step)
        self.memory["samples"] += 1
        self.memory["rates"] += (rates - self.memory["rates"]) / np.minimum(self.memory["samples"], RATE_MEMORY)[
            :, None
        ]

    def run(self, alike: Sequence[Self], steps: Steps, out: Floats) -> None:
        for twin, changes in steps.estimates.changes.items():
            alike[twin]._remember(changes, steps)

    def _remember(self, changes: Sequence[Change], steps: Steps) -> None:
        """The work that was done in a block."""
        times, cleanings = steps.times, [cleaning for cleaning in steps.cleanings if cleaning.asset == self._asset]
        for change in changes:
            time, before, after = times[change.step], self.wear(change.before), self.wear(change.after)
            tightened = (before - after)[self._leakage][:1].sum() > LEAST_REPAIR
            sealed = bool(tightened or change.named[self._places][self._leakage].any())
            cleaned = [c.surface for c in cleanings if c.time == time and _is_work(c, sealed)]
            done = self.fouling[[surface.name in cleaned for surface in self._model.surfaces]].any(axis=0)
            done |= (self.blockage & bool(cleaned)) | (self._leakage & sealed)
            for name, value in (("done_at", time), ("before", before), ("after", after)):
                self.memory[name] = np.where(done, value, self.memory[name])

    def jobs(self, parameters: Floats, row: Row) -> list[Job]:
        """What could be done now, at the last week's loads and stops. A gain within its own error is left out."""
        if row.get("status") == "no_data":
            return []
        wears, jobs = self._wear_range(parameters, self.memory["best"], row), []
        for task, shares in self._tasks(wears[1]):
            low, gain, high = self._gains(wears * shares, self.memory["rates"], task["kind"])
            least, middle, most = (each.money or each.heat + each.fan for each in (low, gain, high))
            if middle > (most - middle) / NINETY_PERCENT or least > SURE_SHARE * most:
                jobs.append(Job(**task, gain=gain, low=low, high=high))
        return rank(jobs)

    def gains_of_cleaning(self, parameters: Floats) -> Floats:
        """W of heat and of fan power for each surface, as `jobs` has them."""
        row = dict.fromkeys((name + ending for name in self.names for ending in ("_sd", "_change_sd")), 0.0)
        row |= zip(self.names, parameters[self._places].tolist(), strict=True)
        _, wear, _ = self._wear_range(parameters, self.memory["best"], row)
        return np.maximum(wear * self.removed_by_cleaning(wear) @ self.memory["rates"], 0.0)

    def done(self) -> list[Done]:
        """The latest of each job, newest first."""
        memory, found = self.memory, []
        for task, shares in self._tasks(memory["before"]):
            if time := float(memory["done_at"][np.argmax((shares > 0.0) & ~self.blockage)]):
                rates = memory["rates"] * (shares * (memory["done_at"] == time))[:, None]
                gain = (memory["before"] - memory["after"]) @ rates
                promised = np.maximum(memory["before"] @ rates, 0.0)
                found.append(Done(**task, gain=self._gain(*gain), time=time, promised=self._gain(*promised)))
        return sorted(found, key=lambda done: -done.time)

    def brought_back(self, cleaning: Cleaning) -> Gain:
        """What a recorded cleaning gains at the last week's loads and stops."""
        model, removed = self._model, np.zeros(len(self.names))
        for surface in (surface for surface in model.surfaces if surface.name == cleaning.surface):
            fouling = 1.0 / cleaning.cleanliness_before - 1.0 / cleaning.cleanliness_after
            removed[self.names.index(surface.cleanliness)] = fouling
            if surface.blockage and len(model.surfaces) == 1:
                removed[self.names.index(surface.blockage)] = cleaning.dp_ratio_before - cleaning.dp_ratio_after
        return self._gain(*np.nan_to_num(removed) @ self.memory["rates"])

    def words(self, rule: Rule, steps: Steps, step: int, row: Row) -> Mapping[str, str]:
        return {"cost": self._cost_sentence(rule, steps.estimates, step, row)}

    def _best(self, estimates: Estimates, step: int) -> Floats:
        _, _, from_best, *_ = estimates.since[:, step, self._places]
        return estimates.track.parameters[step, self._places] - from_best

    def _cost_sentence(self, rule: Rule, estimates: Estimates, step: int, row: Row) -> str:
        """What the cause behind an alert costs at one step, apart from all other causes."""
        own = self.fouling[[surface.name == rule.subject for surface in self._model.surfaces]].any(axis=0)
        shares = {"fouling": own, "blockage": self.blockage, "leakage": self._leakage}.get(rule.alert)
        if shares is None or (rule.alert == "blockage" and not _known(row, "fan_loss")):
            return ""
        if not _known(row, f"{rule.subject}.heat_loss" if f"{rule.subject}.heat_loss" in row else "heat_loss"):
            return "Its cost cannot be worked out at present."
        rates, kind = self.rates_at(estimates.track, np.array([step]))[0], "seal_repair" * (rule.alert == "leakage")
        rates[:, 1] *= rule.alert != "fouling"
        wears = self._wear_range(estimates.track.parameters[step], self._best(estimates, step), row)
        low, gain, high = self._gains(wears * shares, rates, kind)
        if not gain.heat + gain.fan > 0.0:
            return f"It costs no {'fan power' if rule.alert == 'blockage' else 'heat'} at the present operating point."
        cost = worth(1e3 * gain.heat, self._prices, self._model.loss_is_fuel, 1e3 * gain.fan)
        spread = f"{figure(low.heat)} to {figure(high.heat)} kW"
        if gain.fan > gain.heat:
            spread = f"{figure(low.fan)} to {figure(high.fan)} kW of fan power"
        return f"This {rule.alert} costs {cost}; the 90 % range is {spread}."

    def _tasks(self, wear: Floats) -> list[tuple[dict[str, Any], Floats]]:
        """Each job's description, and the share of each wear that it takes away."""
        model, cleanings = self._model, self.removed_by_cleaning(wear)
        tasks = [
            ("cleaning", surface.name, f"Clean {surface.name or 'the unit'}", cost, shares)
            for surface, cost, shares in zip(model.surfaces, self.cleaning_costs, cleanings, strict=True)
        ]
        if model.seals:
            tasks.append(("seal_repair", "", model.seals.title, self._repair_cost, self._leakage))
        shared = {"asset": self._asset, "currency": self._prices.currency}
        return [
            (dict(zip(("kind", "surface", "title", "cost"), task, strict=False), **shared), task[-1]) for task in tasks
        ]

    def _wear_range(self, parameters: Floats, best: Floats, row: Row) -> Floats:
        """The low, likeliest and high wear that work could take away; zero where it is unknown.

        Ordinary sensors give a level only roughly, but how far it is from its best well. The unit was then no better
        than new, so that distance is the least that the wear can be.
        """
        model, wears = self._model, np.tile(self.wear(parameters), (3, 1))
        distance = np.where(self._fouls, -1.0 / np.maximum(best, 1.0), 1.0) * (parameters[self._places] - best)

        def departure(level: float, sd: float, least: float = math.nan, least_sd: float = math.nan) -> Floats:
            return np.fmax(np.fmax(level + _SIDES * sd, least + _SIDES * least_sd), 0.0)

        for surface in model.surfaces:
            name, own = surface.cleanliness, self.names.index(surface.cleanliness)
            level, sd, change_sd = (_value(row, name + ending) for ending in ("", "_sd", "_change_sd"))
            wears[:, own] = 1.0 / np.maximum(1.0 - departure(1.0 - level, sd, distance[own], change_sd), 0.05) - 1.0
            if name := surface.blockage or "":
                wears[:, self.names.index(name)] = departure(_value(row, name) - 1.0, _value(row, f"{name}_sd"))
        if model.seals:
            own = self.names.index(model.seals.parameters[0])
            level, sd, change_sd = (
                _value(row, f"leakage_{end}") / 100.0 for end in ("excess", "excess_sd", "change_sd")
            )
            wears[:, own] = departure(level, sd, distance[own], change_sd)
        return wears

    def _gains(self, wears: Floats, rates: Floats, kind: str) -> list[Gain]:
        powers = np.maximum(wears @ rates, 0.0)
        error = np.full(2, RATE_ERROR)
        if kind == "seal_repair" and self._model.seals:
            error[0] = self._model.seals.heat_error
        return [self._gain(*own * (1.0 + side * error)) for side, own in zip((-1, 0, 1), powers, strict=True)]

    def _gain(self, heat: float, fan: float) -> Gain:
        prices = self._prices
        money = float(money_rate(heat, fan, prices, self._model.loss_is_fuel) * DAY)
        return Gain(float(heat) / 1e3, float(fan) / 1e3, money if prices.fuel or (prices.electricity and fan) else None)


def _is_work(cleaning: Cleaning, sealed: bool) -> bool:
    """New seals also lower the pressure drop, which must not pass for the latest cleaning."""
    unblocked = 0.0 if sealed else BLOCKAGE_WEIGHT * (cleaning.dp_ratio_before - cleaning.dp_ratio_after)
    recovery = np.fmax(cleaning.cleanliness_after - cleaning.cleanliness_before, unblocked)
    return cleaning.origin == "logged" or bool(cleaning.origin == "detected" and recovery >= LEAST_RECOVERY)


def _value(row: Row, name: str) -> float:
    return math.nan if row.get(name) is None else float(row[name])


def _known(row: Row, name: str) -> bool:
    return math.isfinite(_value(row, name))


def _check_fans(model: Model, settings: AssetSettings) -> None:
    if settings.advice.seal_repair_cost and not model.seals:
        raise SettingError("advice.seal_repair_cost", "the twin follows no leakage in this unit; leave this key out")
    if (fans := settings.fans) is None:
        return
    if "fan_loss" not in [column.name for column in model.columns]:
        raise SettingError("fans", "the twin counts no fan power for this kind; leave this table out")
    for key in ("air_rise", "gas_rise"):
        if model.seals and getattr(fans, key) is None:
            raise SettingError(f"fans.{key}", 'expected the pressure rise at the design point, such as "5 kPa"')


def _cleaning_costs(surfaces: Sequence[Surface], settings: AssetSettings) -> list[float | None]:
    given, names = settings.advice.cleaning_cost, [surface.name for surface in surfaces]
    if given is not None and settings.prices.fuel is None:
        raise SettingError("advice.cleaning_cost", 'the cheapest date also needs prices.fuel, such as "30 /MWh"')
    if not isinstance(given, dict):
        return [given] * len(names)
    for name in given.keys() - set(names):
        raise SettingError(f"advice.cleaning_cost.{name}", f"unknown surface; {nearest(name, names)}")
    return [given.get(name) for name in names]
