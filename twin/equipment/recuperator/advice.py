"""The least flow and the highest gas inlet that keep the tubes under their limits."""

from twin.equipment.protocol import Column, Lever, Limit
from twin.equipment.recuperator.anchor import Anchored, inert_streams
from twin.equipment.recuperator.design_point import inlets, stream_metering
from twin.equipment.recuperator.settings import RecuperatorSettings
from twin.equipment.settings import SettingError, require_rising
from twin.physics.fluids import ZERO_CELSIUS

USUAL_FLOW_RANGE = (0.2, 1.25)  # of design
USUAL_SHELL_IN_RANGE = (-0.5, 0.1)  # of the span, about design
HOT_SPOT_ERROR = 0.02  # of the gas less the stream at the hot end, since deposits and flow are uneven


def levers(settings: RecuperatorSettings, anchored: Anchored) -> list[Lever]:
    """None without a limit, or where the tubes hold the hotter gas."""
    advice, routes = settings.advice, settings.routes()
    limits = {b: _metal_limit(settings, anchored, b) for b, own in enumerate(settings.bundles) if own.max_metal_temp}
    shell_in, span = settings.design.shell_in, settings.design.shell_in - min(inlets(settings))
    if not limits or shell_in < max(inlets(settings)):
        return []

    def lever(column: Column, signal: str, noun: str, hottest: float, coolest: float, protected: list[int]) -> Lever:
        is_flow = signal != "shell_in"
        needs = ("shell_in", *(f"{anchored.duties[b].stream}.flow" for b in protected), signal)
        return Lever(
            column,
            signal,
            noun,
            lambda trial: trial.recommend(hottest, coolest),
            (f"the {'lowest flow' if is_flow else 'highest gas inlet'} allowed",),
            [limits[b] for b in protected],
            step=0.004 if is_flow else 1.0,
            relative_step=is_flow,
            halvings=4,
            bound="least" if is_flow else "most",
            needs=tuple(name for name in dict.fromkeys(needs) if name in settings.tags or name in ("shell_in", signal)),
        )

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
        lever(flow, f"{stream}.flow", f"the {stream} flow", least, most, cooled[stream]),
        lever(inlet, "shell_in", "the gas inlet", hottest, coolest, list(limits)),
    ]


def _metal_limit(settings: RecuperatorSettings, anchored: Anchored, b: int) -> Limit:
    name, most, margin = settings.bundles[b].name, settings.bundles[b].max_metal_temp, settings.advice.metal_margin
    assert most is not None
    metal = f"{name}.metal_temp"
    slot = anchored.slots[metal]
    # With no thermocouple on it, the metal is placed between the gas and the stream, and takes their errors too.
    errors, model_error, own = {metal: 1.0}, 0.0, anchored.unit.bundles[b]
    if metal not in settings.tags:
        errors |= {"shell_in": 0.5, f"{name}.tube_out": 0.5}
        model_error = HOT_SPOT_ERROR * (own.shell_in - own.tube_out)
    return Limit(
        f"the tubes of {name}, {margin:g} K under their {most - ZERO_CELSIUS:.0f} degC",
        f"{name}.metal_margin",
        lambda solved, _: most - margin - solved[:, slot],
        errors,
        model_error,
    )
