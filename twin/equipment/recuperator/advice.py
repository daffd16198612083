"""The least flow and the highest gas inlet that keep the tubes under their limits."""

from typing import NamedTuple

import numpy as np

from twin.equipment.protocol import Column, Lever, Model, Recommendation
from twin.equipment.recuperator.anchor import Anchored, inert_streams
from twin.equipment.recuperator.design_point import inlets, stream_metering
from twin.equipment.recuperator.settings import RecuperatorSettings
from twin.equipment.search import lowest_meeting, steady_at
from twin.equipment.settings import SettingError, require_rising
from twin.kernels import Floats
from twin.physics.fluids import ZERO_CELSIUS

USUAL_FLOW_RANGE = (0.2, 1.25)  # of design
USUAL_SHELL_IN_RANGE = (-0.5, 0.1)  # of the span, about design


class Guard(NamedTuple):
    """A setting that protects some bundles. The tubes are hottest at `riskiest`, and coolest at `safest`."""

    lever: Lever
    riskiest: float
    safest: float
    metal_slots: list[int]
    ceilings: Floats  # K: each bundle's limit, less the margin


def guards(settings: RecuperatorSettings, anchored: Anchored) -> list[Guard]:
    """None without a limit, or where the tubes hold the hotter gas."""
    advice, routes = settings.advice, settings.routes()
    limits = {b: bundle.max_metal_temp for b, bundle in enumerate(settings.bundles) if bundle.max_metal_temp}
    shell_in, span = settings.design.shell_in, settings.design.shell_in - min(inlets(settings))
    if not limits or shell_in < max(inlets(settings)):
        return []

    def guard(column: Column, signal: str, noun: str, ends: tuple[float, float], protected: list[int]) -> Guard:
        is_flow = signal != "shell_in"
        needs = ("shell_in", *(f"{anchored.duties[b].stream}.flow" for b in protected), signal)
        lever = Lever(
            column,
            signal,
            noun,
            limits=(
                *(
                    f"the tubes of {settings.bundles[b].name}, {advice.metal_margin:g} K under their "
                    f"{limits[b] - ZERO_CELSIUS:.0f} degC"
                    for b in protected
                ),
                f"the {'lowest flow' if is_flow else 'highest gas inlet'} allowed",
            ),
            step=0.004 if is_flow else 1.0,
            relative_step=is_flow,
            bound="least" if is_flow else "most",
            needs=tuple(name for name in dict.fromkeys(needs) if name in settings.tags or name in ("shell_in", signal)),
        )
        slots = [anchored.slots[f"{settings.bundles[b].name}.metal_temp"] for b in protected]
        return Guard(lever, *ends, slots, np.array([limits[b] for b in protected]) - advice.metal_margin)

    # More of a stream cools its own bundles, and the gas for all that lie behind them.
    cooled = {name: [b for b in limits if b >= min(route)] for name, route in routes.items()}
    by_gas_path = sorted((name for name in routes if cooled[name]), key=lambda name: min(routes[name]))
    stream = advice.stream or next((name for name in by_gas_path if name in inert_streams(settings)), by_gas_path[0])
    if not cooled[stream]:
        raise SettingError("advice.stream", "its flow cools no bundle that has a max_metal_temp")
    design_flow = anchored.duties[routes[stream][0]].tube.flow
    least, most = (design_flow * share for share in USUAL_FLOW_RANGE)
    if advice.flow_range:
        least, most = (flow.mass(stream_metering(settings, stream)) for flow in advice.flow_range)
    coolest, hottest = advice.shell_in_range or (shell_in + span * share for share in USUAL_SHELL_IN_RANGE)
    require_rising("advice.flow_range", (least, most))
    require_rising("advice.shell_in_range", (coolest, hottest))
    flow = Column(f"{stream}.flow_advice", "kg/s", "The least flow that keeps the tubes under their limit")
    inlet = Column("shell_in_advice", "degC", "The highest gas inlet that keeps the tubes under their limit")
    return [
        guard(flow, f"{stream}.flow", f"the {stream} flow", (least, most), cooled[stream]),
        guard(inlet, "shell_in", "the gas inlet", (hottest, coolest), list(limits)),
    ]


def recommend(model: Model, guard: Guard, parameters: Floats, rows: Floats) -> Recommendation:
    slot, duty = model.slot[guard.lever.signal], model.slot["duty"]

    def setting(caution: Floats) -> Floats:
        return guard.riskiest + caution * (guard.safest - guard.riskiest)

    def margin(caution: Floats) -> Floats:
        solved = steady_at(model, parameters, rows, slot, setting(caution))
        return (guard.ceilings - solved[:, guard.metal_slots]).min(axis=1)

    caution, left = lowest_meeting(margin, np.zeros(len(rows)), np.ones(len(rows)))
    advised = steady_at(model, parameters, rows, slot, setting(caution))
    tightest = (guard.ceilings - advised[:, guard.metal_slots]).argmin(axis=1)
    return Recommendation(
        setting(caution),
        advised[:, duty] - model.steady(parameters, rows)[:, duty],
        np.where(left > 0.0, len(guard.metal_slots), tightest).astype(np.int8),
        left >= 0.0,
    )
