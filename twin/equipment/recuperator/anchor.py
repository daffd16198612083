"""Builds the constants and the parameters with which a recuperator's model reproduces its design point."""

import math
from typing import NamedTuple

import numpy as np

from twin.equipment.anchoring import solve_row
from twin.equipment.recuperator.design_point import Duty, solve_design
from twin.equipment.recuperator.geometry import radiant_film
from twin.equipment.recuperator.kernel import radiance, simulate
from twin.equipment.recuperator.settings import RecuperatorSettings
from twin.equipment.recuperator.unit import (
    BUNDLE,
    BUNDLE_INTERNALS,
    BUNDLE_SIGNALS,
    INTERNALS,
    STREAM_SIGNALS,
    Own,
    Recuperator,
    Row,
    Unknown,
)
from twin.equipment.settings import SettingError
from twin.kernels import Floats, Records
from twin.physics.arrangements import Arrangement
from twin.physics.exchanger import WALL_CELLS
from twin.physics.fluids import ZERO_CELSIUS

# Stand-ins for a bundle whose geometry nobody knows. The filter learns what the readings show of them.
TYPICAL_TUBE_SHARE, TYPICAL_SHELL_EXPONENT, TYPICAL_TUBE_EXPONENT, TYPICAL_DP_EXPONENT = 0.5, 0.6, 0.8, 1.85
LIQUID_TUBE_SHARE = 0.04
TYPICAL_BEAM_LENGTH = 0.2  # m
TYPICAL_CONVECTION, TYPICAL_COEFFICIENT = 60.0, 40.0  # W/(m2 K)
TYPICAL_WALL = 0.004  # m
COMBUSTIBLES = ("CO", "H2", "CH4", "C2H6", "C3H8", "C4H10", "C5H12", "H2S")


class Anchored(NamedTuple):
    unit: Recuperator
    duties: list[Duty]
    slots: dict[str, int]  # the signals, then the internals
    new: Floats  # the parameters of the new unit
    design: Floats  # its solved design row


def inert_streams(settings: RecuperatorSettings) -> list[str]:
    """Those whose leak only dilutes the gas. A fuel's may burn in it, or not, and a liquid's boils."""
    return [
        name
        for name, stream in settings.streams.items()
        if isinstance(stream.fluid, dict) and sum(stream.fluid.get(species, 0.0) for species in COMBUSTIBLES) < 0.005
    ]


def anchor(settings: RecuperatorSettings) -> Anchored:
    duties = solve_design(settings)
    names = [slot.name for slot in Row]
    names += [f"{stream}.{signal}" for stream in settings.streams for signal in STREAM_SIGNALS]
    names += [f"{bundle.name}.{signal}" for bundle in settings.bundles for signal in BUNDLE_SIGNALS]
    names += [*INTERNALS, *(f"{bundle.name}.{name}" for bundle in settings.bundles for name in BUNDLE_INTERNALS)]
    slots = {name: slot for slot, name in enumerate(names)}

    bundles = np.zeros(len(duties), BUNDLE)
    for b, duty in enumerate(duties):
        _describe(settings, b, duty, slots, bundles[b])
    _place_leaks(settings, bundles)
    _share_shell_dp(settings, duties, bundles)
    unit = Recuperator(
        duties[0].shell.fluid,
        bundles,
        np.array([b for route in settings.routes().values() for b in route], np.int64),
        duties[0].shell.flow,
        settings.design.shell_in,
        slots["duty"],
        slots["effectiveness"],
        slots["leakage"],
    )

    row = np.zeros(len(slots))
    row[Row.shell_in], row[Row.shell_flow], row[Row.running] = unit.shell_in, unit.shell_flow, 1.0
    row[bundles["in_slot"]], row[bundles["flow_slot"]] = bundles["inlet"], bundles["flow"]
    for b, bundle in enumerate(settings.bundles):
        if bundle.design.metal_temp is not None:
            _match_metal(unit, row, b, bundle.design.metal_temp)
    return Anchored(unit, duties, slots, _when_new(bundles), _solve(unit, row))


def _describe(settings: RecuperatorSettings, b: int, duty: Duty, slots: dict[str, int], record: Records) -> None:
    bundle, bank = settings.bundles[b], duty.bank
    record["fluid"] = tuple(duty.tube.fluid)
    record.arrangement, record.passes = Arrangement[bundle.arrangement], bundle.passes
    record.upstream, record.deposits_inside = duty.upstream, bundle.deposits == "inside"
    record.flow, record.inlet = duty.tube.flow, settings.streams[duty.stream].design.inlet
    for field in ("shell_in", "shell_out", "tube_in", "tube_out", "conductance"):
        record[field] = getattr(duty, field)
    _set_tube_share(
        record, bank.tube_share if bank else LIQUID_TUBE_SHARE if duty.tube.liquid_density else TYPICAL_TUBE_SHARE
    )
    if bank:
        record.shell_exponent, record.tube_exponent = bank.shell_exponent, bank.tube_exponent
        convection, radiation, mass = bank.convection, bank.radiation, bank.mass
    else:
        record.shell_exponent, record.tube_exponent = TYPICAL_SHELL_EXPONENT, TYPICAL_TUBE_EXPONENT
        wall = (duty.shell.temperature + duty.tube.temperature) / 2
        convection = TYPICAL_CONVECTION
        radiation = radiant_film(settings, duty.shell.temperature, wall, TYPICAL_BEAM_LENGTH)
        mass = (bundle.area or duty.conductance / TYPICAL_COEFFICIENT) * TYPICAL_WALL * bundle.material.density
    stated = bundle.radiation_share
    record.radiation_share = radiation / (radiation + convection) if stated is None else stated
    record.heat_capacity = (bundle.metal_mass or mass) * bundle.material.specific_heat
    record.tube_dp = bundle.design.tube_dp or (bank.tube_dp if bank else math.nan)
    record.first_parameter = len(Unknown) + b * len(Own)
    for name in STREAM_SIGNALS:
        record[f"{name}_slot"] = slots[f"{duty.stream}.{name}"]
    for name in (*BUNDLE_SIGNALS, *BUNDLE_INTERNALS):
        record[f"{name}_slot"] = slots[f"{bundle.name}.{name}"]


def _set_tube_share(record: Records, share: float) -> None:
    record.tube_share = share
    record.radiance = radiance((record.shell_in + record.shell_out) / 2, (record.tube_in + record.tube_out) / 2, share)


def _place_leaks(settings: RecuperatorSettings, bundles: Records) -> None:
    """Tubes fail where they are hottest. One heat balance cannot tell streams apart, so they leak by their flows."""
    routes = {name: settings.routes()[name] for name in inert_streams(settings)}
    total = sum(bundles[route[0]].flow for route in routes.values())
    for name, route in routes.items():
        share = bundles[route[-1]].leak_share = bundles[route[0]].flow / total
        bundles["unmetered_leak_share"][route] = share if settings.streams[name].flow_at == "outlet" else 0.0


def _share_shell_dp(settings: RecuperatorSettings, duties: list[Duty], bundles: Records) -> None:
    drops = np.array([duty.bank.shell_dp if duty.bank else math.nan for duty in duties])
    if settings.design.shell_dp:
        if np.isnan(drops).any():  # rows go with conductance, and the drop over each with the gas's volume
            drops = np.array([duty.conductance * duty.shell.temperature for duty in duties])
        drops *= settings.design.shell_dp / drops.sum()
    bundles["shell_dp"] = drops


def _match_metal(unit: Recuperator, row: Floats, b: int, metal_temp: float) -> None:
    """The data sheet's metal temperature says how the resistance is shared between the two sides."""
    from scipy.optimize import brentq

    record = unit.bundles[b]

    def metal(share: float) -> float:
        _set_tube_share(record, share)
        return _solve(unit, row)[record.metal_temp_slot]

    coolest, hottest = sorted((metal(0.003), metal(0.97)))
    if not coolest < metal_temp < hottest:
        raise SettingError(
            f"bundles.{b}.design.metal_temp",
            f"expected the hottest tube wall, which lies between the two streams: {coolest - ZERO_CELSIUS:.0f} to "
            f"{hottest - ZERO_CELSIUS:.0f} degC",
        )
    metal(brentq(lambda share: metal(share) - metal_temp, 0.003, 0.97, xtol=1e-10))


def _when_new(bundles: Records) -> Floats:
    new = np.zeros(len(Unknown) + len(bundles) * len(Own))
    new[Unknown.dp_ratio], new[Unknown.dp_exponent] = 1.0, TYPICAL_DP_EXPONENT
    own = bundles["first_parameter"]
    new[own + Own.cleanliness] = 1.0
    new[own + Own.tube_share], new[own + Own.radiation_share] = bundles["tube_share"], bundles["radiation_share"]
    return new


def _solve(unit: Recuperator, row: Floats) -> Floats:
    return solve_row(simulate, WALL_CELLS * len(unit.bundles), unit, _when_new(unit.bundles), row)
