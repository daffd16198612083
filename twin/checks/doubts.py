"""The cheap checks of an asset's readings: swapped sensors, wrong units, the design point and the heat balance."""

import math
from typing import NamedTuple

from twin.checks.plausibility import FITS, Judge, Values
from twin.checks.typical import Readings
from twin.engine.twin import Twin
from twin.equipment.signals import Role
from twin.kernels import Floats

OPEN_BALANCE = 0.08


class Verdict(NamedTuple):
    """Sentences. Those in the lists name the asset."""

    balance: str
    suspicions: list[str]  # sensors that look swapped, or in another unit
    warnings: list[str]
    is_judged: bool = True  # a unit that is not in normal operation cannot be

    @property
    def doubts(self) -> list[str]:
        return self.suspicions + self.warnings


def examine(twin: Twin, raw: Floats, with_balance: bool = True) -> Verdict:
    """Judge readings, as `twin.run` takes them, by their mean at high load. The twin is not changed."""
    judge, asset, tags = Judge(twin.settings, twin.model), twin.asset, twin.settings.tags
    typical = Readings(twin, raw).typical()
    values = {name: (value, tags[name].unit) for name, value in typical.items() if math.isfinite(value)}
    suspicions, fit = judge.suspicions(values)
    if suspicions:
        return Verdict("Not taken, since some readings look wrong.", [f"{asset}: {text}" for text in suspicions], [])
    if not (values and judge.is_running(values)):
        warning = (
            f"{asset} seems to be stopped or barely loaded, so its sensors could not be held against one another. "
            "If it is running, check the units and the design point."
        )
        return Verdict("Not taken: by these readings the unit is not in normal operation.", [], [warning], False)
    balance, warnings = _balance(twin, judge, values) if with_balance else ("", [])
    if fit.cost > FITS:
        worst = sorted(fit.costs, key=fit.costs.__getitem__, reverse=True)[:3]
        warnings.append(
            f"{asset}: the readings do not fit the design point, and no swap or other unit explains it. Furthest "
            f"off: {', '.join(name for name in worst if fit.costs[name] > 0.15 * fit.cost)}. Check those and the "
            "design point; `twin calibrate` fits one."
        )
    return Verdict(twin.wording.say(balance), [], warnings)


def _balance(twin: Twin, judge: Judge, values: Values) -> tuple[str, list[str]]:
    if not any(s.role is Role.OUTPUT and s.name in values for s in twin.model.signals):
        return "There is none without an outlet reading.", []
    duty, flow, ratio, true_flow = judge.balance(values)
    heat = f"{duty / 1e3:,.0f} kW" if duty > 2e4 else f"{duty / 1e3:.1f} kW"
    if math.isnan(ratio):
        return f"About {heat} is transferred. These readings are too few, or too close together, to check it.", []
    if flow.name not in values:
        needed = float(f"{true_flow:.3g}")
        return f"{heat} is transferred. That takes {needed:g} kg/s of {flow.name}, which has no reading.", []
    gap = f"{100 * abs(ratio - 1.0):.1f} % {'more' if ratio > 1.0 else 'less'}"
    warning = (
        f"{twin.asset}: the heat balance does not close: {flow.name} reads {gap} than the other readings allow. "
        "Check the flow meters and their units, and look for a leak or an open bypass."
    )
    is_open = abs(ratio - 1.0) > OPEN_BALANCE
    return f"{heat} is transferred. {flow.name} reads {gap} than the balance needs.", [warning] * bool(is_open)
