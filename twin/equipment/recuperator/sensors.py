"""A recuperator's signals, and what each set of them cannot show."""

from dataclasses import replace

from twin.equipment.recuperator.anchor import Anchored, inert_streams
from twin.equipment.recuperator.design_point import HEADROOM, inlets, shell_metering, stream_metering
from twin.equipment.recuperator.settings import RecuperatorSettings
from twin.equipment.recuperator.unit import BUNDLE_SIGNALS
from twin.equipment.signals import (
    FLOW_METER,
    HOT_GAS_METER,
    Metering,
    Role,
    Signal,
    flow,
    inlet_temperature,
    outlet_temperature,
    pressure_drop,
    switch,
)

COLDEST = 200.0  # K
LEAST_LEAK_CONTRAST = 0.15  # of the span


def signals(settings: RecuperatorSettings, anchored: Anchored) -> list[Signal]:
    """In the order of a row."""
    mapped, design = settings.tags, dict(zip(anchored.slots, anchored.design.tolist(), strict=True))
    coldest, hottest = min(inlets(settings)), max(inlets(settings))
    flows = ["shell_flow", *(f"{name}.flow" for name in settings.streams)]

    def own_span(name: str, least: float) -> float:
        """A thermocouple's errors grow with its reading, so those of the cold ducts are not the furnace's."""
        return max(design[name] - coldest, least * (hottest - coldest))

    def inlet(name: str) -> Signal:
        return inlet_temperature(name, design[name], own_span(name, 0.15), COLDEST, hottest + HEADROOM)

    def outlet(name: str) -> Signal:
        return outlet_temperature(name, design[name], own_span(name, 0.4), COLDEST, hottest + HEADROOM)

    def stream(name: str, metering: Metering) -> Signal:
        follows = tuple(other for other in flows if other != name and other in mapped)
        if name not in mapped:
            accuracy, drift = (0.06, 0.003) if follows else (0.2, 0.01)
        else:
            accuracy, drift = (HOT_GAS_METER, 0.0003) if name == "shell_flow" else (FLOW_METER, 0.0002)
        return flow(name, design[name], metering, follows=follows, accuracy=accuracy, drift=drift)

    drop = pressure_drop("shell_dp", design["shell_dp"])
    every = [
        inlet("shell_in"),
        stream("shell_flow", shell_metering(settings)),
        drop if design["shell_dp"] > 0.0 else replace(drop, role=Role.UNUSED),
        switch("running", normally=1.0),
        switch("sootblowing"),
    ]
    for name in settings.streams:
        every += [inlet(f"{name}.in"), stream(f"{name}.flow", stream_metering(settings, name))]
    return every + [outlet(f"{bundle.name}.{signal}") for bundle in settings.bundles for signal in BUNDLE_SIGNALS]


def leak_contrast(settings: RecuperatorSettings, anchored: Anchored) -> float:
    """K by which the heat balance overstates what leaking air takes up, which is all that shows of a leak.

    The air leaves with the gas, but is booked as if it reached the end of the tubes that has no meter.
    """
    contrast = 0.0
    for name in inert_streams(settings):
        stream, last = settings.streams[name], anchored.unit.bundles[settings.routes()[name][-1]]
        booked = last.tube_out if stream.flow_at == "inlet" else stream.design.inlet
        contrast += last.leak_share * (booked - anchored.duties[-1].shell_out)
    return contrast


def why_leaks_are_hidden(settings: RecuperatorSettings, anchored: Anchored) -> str | None:
    """None if the heat balance of the whole unit can show a leak."""
    if not inert_streams(settings):
        return "every stream is a liquid or a fuel, whose leak boils or may burn in the shell"
    needed = ["shell_in", "shell_flow", f"{settings.bundles[-1].name}.shell_out"]
    for name, route in settings.routes().items():
        needed += [f"{name}.in", f"{name}.flow", f"{settings.bundles[route[-1]].name}.tube_out"]
    if lacking := [name for name in needed if name not in settings.tags]:
        return f"the heat balance lacks {', '.join(lacking)}"
    if abs(leak_contrast(settings, anchored)) < LEAST_LEAK_CONTRAST * (max(inlets(settings)) - min(inlets(settings))):
        return "a leak would leave with the gas at nearly the temperature that the heat balance books it at"
    return None


def caveats(settings: RecuperatorSettings, anchored: Anchored) -> list[str]:
    mapped, bundles = settings.tags, settings.bundles

    def lacking(names: list[str]) -> str:
        return ", ".join(name for name in names if name not in mapped)

    found = []
    if names := lacking(["shell_in", *(f"{name}.in" for name in settings.streams)]):
        found.append(f"Without {names}, the design value stands in and the estimates are rough.")
    flows = ["shell_flow", *(f"{name}.flow" for name in settings.streams)]
    if not any(name in mapped for name in flows):
        found.append("With no flow meter, a change of load can look like fouling or blockage.")
    elif names := lacking(flows):
        found.append(f"Without {names}, that flow is inferred from the other flows and the heat balance.")
    if unseen := [b.name for b in bundles if not {f"{b.name}.tube_out", f"{b.name}.shell_out"} & mapped.keys()]:
        found.append(
            f"With no outlet temperature of its own, the fouling of {', '.join(unseen)} is mixed up with that of the "
            "other bundles; cleanliness_sd shows by how much."
        )
    if not any(f"{bundle.name}.shell_out" in mapped for bundle in bundles):
        found.append("With no gas outlet temperature there is no heat balance, so a meter's error looks like fouling.")
    if hidden := why_leaks_are_hidden(settings, anchored):
        found.append(f"Tube leakage cannot be estimated: {hidden}.")
    else:
        found.append(
            "Tube leakage comes from the heat balance. A sudden leak shows; one that grows slowly or was there from "
            "the start is mixed up with the error of the shell_flow meter."
        )
        if fuels := [name for name in settings.streams if name not in inert_streams(settings)]:
            found.append(f"A leak of {' or '.join(fuels)} is not estimated, since it boils or may burn in the shell.")
    if "shell_dp" not in mapped:
        found.append("With no shell_dp, blockage cannot be estimated.")
    if not any(bundle.max_metal_temp for bundle in bundles):
        found.append("With no max_metal_temp there is no tube_overheat alert, and no advice on keeping the tubes cool.")
    if guessed := [
        b.name
        for b in bundles
        if b.max_metal_temp and not (b.design.metal_temp or b.has_geometry or f"{b.name}.metal_temp" in mapped)
    ]:
        found.append(
            f"The metal temperature of {', '.join(guessed)} is rough: give design.metal_temp, tubes or a thermocouple."
        )
    return found
