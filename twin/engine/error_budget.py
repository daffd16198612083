"""How well these instruments can know each level, which of them limits it, and what a better or a new one would buy."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from twin.equipment.protocol import Model
from twin.equipment.settings import AssetSettings, Tag
from twin.equipment.signals import Role
from twin.errors import InputError
from twin.estimation.reconciliation import prior_variance, remaining_sd
from twin.estimation.screening import Wire
from twin.estimation.soft_sensor import SoftSensor
from twin.estimation.state_space import state_space
from twin.units import result_scale

CALIBRATED = 0.2  # of a sensor's doubt is left after a calibration in place, with a traverse of its duct
BLIND = 0.6  # of the doubt before any reading: beyond this a level is not estimated to any purpose
WORTHWHILE = 0.95  # of the present sd


class Option(NamedTuple):
    action: Literal["calibrate", "add"]
    signals: tuple[str, ...]
    sd: float


class Budget(NamedTuple):
    """Standard deviations are in the column's unit, at the design point, for a perfect model."""

    column: str
    unit: str
    sd: float
    estimable: bool
    options: Sequence[Option]  # the best first

    def amount(self, sd: float) -> str:
        return f"{sd:.1f} points" if self.unit == "%" else f"{sd:.3f}"

    def sentence(self) -> str:
        known = f"is known to {self.amount(self.sd)}" if self.estimable else "cannot be estimated"
        parts = [f"{self.column} {known}."]
        for action, lead in (("calibrate", "{} limits it: calibrated, it"), ("add", "A sensor for {}")):
            if best := next((option for option in self.options if option.action == action), None):
                parts.append(f"{lead.format(' and '.join(best.signals))} would give {self.amount(best.sd)}.")
        return " ".join(parts)


def error_budget(settings: AssetSettings, model: Model) -> list[Budget]:
    cases = _levels(model, settings)
    present, others = next(cases)[1], [("calibrate", *case) for case in cases]
    for names in _additions(settings, model):
        wider = settings.model_copy(update={"tags": {**settings.tags, **dict.fromkeys(names, Tag(tag=("new",)))}})
        try:
            others.append(("add", names, next(_levels(wider.build(), wider))[1]))
        except (InputError, TypeError):  # it needs a design value that the plant file does not give
            continue
    units, budgets = {column.name: column.unit for column in model.columns}, []
    before = np.sqrt(prior_variance(state_space(model, {})[0]))
    for parameter in model.parameters:
        if (name := parameter.name) in units and name in present:
            scale, unread = result_scale(units[name])[0], before[model.parameter_slot[name]]
            options = [
                Option("add" if action == "add" else "calibrate", names, sds[name] / scale)
                for action, names, sds in others
                if sds.get(name, np.inf) < WORTHWHILE * present[name]
            ]
            options.sort(key=lambda option: option.sd)
            budgets.append(Budget(name, units[name], present[name] / scale, present[name] < BLIND * unread, options))
    return budgets


def _levels(model: Model, settings: AssetSettings) -> Iterator[tuple[tuple[str, ...], Mapping[str, float]]]:
    """Each wear's sd with the sensors as they are, and then with each of them calibrated."""
    space, _ = state_space(model, dict.fromkeys(settings.tags, Wire((), None, 1.0, 0.0)))
    centre, variance = space.sensors["design"], prior_variance(space)
    jacobian = SoftSensor(model, space, centre).linearise(space.states["prior"], centre[: space.signals]).jacobian
    cases = {"": variance}
    for signal, bias in zip(model.signals, space.sensors["bias"], strict=False):
        if bias >= 0 and signal.name in settings.tags:
            cases[signal.name] = variance.copy()
            cases[signal.name][bias] -= (1.0 - CALIBRATED**2) * (variance[bias] - signal.fluid_error**2)
    for name, case in cases.items():
        sds = remaining_sd(jacobian, case)
        yield (name,), {p.name: float(sd) for p, sd in zip(model.parameters, sds, strict=False) if p.wears and p.sd}


def _additions(settings: AssetSettings, model: Model) -> list[tuple[str, ...]]:
    """O2 probes serve only as a pair."""
    lacking = [
        signal
        for signal in model.signals
        if signal.name not in settings.tags and signal.noise and signal.design > 0.0 and signal.name[0] != "_"
    ]
    probes = tuple(signal.name for signal in lacking if signal.self_check)
    singles = [
        (signal.name,) for signal in lacking if signal.role in (Role.INPUT, Role.OUTPUT) and not signal.self_check
    ]
    return singles + [probes] * bool(probes)
