"""Completes an exchanger's design point from its heat balance, and finds the clean conductance that meets it."""

import math
from typing import NamedTuple

import numpy as np

from twin.equipment.anchoring import solve_row
from twin.equipment.exchanger.kernel import STATE_SIZE, simulate
from twin.equipment.exchanger.settings import SIDES, ExchangerSettings
from twin.equipment.exchanger.steady import COLD, HOT, NEITHER, Exchanger, Row, Steam, Stream, Unknown
from twin.equipment.settings import SettingError, keyed
from twin.equipment.signals import Metering
from twin.equipment.substances import Liquid, require_phase
from twin.kernels import Floats
from twin.physics import media
from twin.physics.arrangements import LARGEST_NTU, Arrangement, bundle_transfer, conductance_for
from twin.physics.fluids import ATMOSPHERE, ZERO_CELSIUS, gas_mixture
from twin.physics.media import HOTTEST_WATER, Property, look_up, mean_state
from twin.physics.saturation import FREEZING, boiling_point, boiling_pressure
from twin.units import FLOWS, Dimension, conversion

COLDEST, HOTTEST, HEADROOM, LEAST_SPAN = 200.0, 1800.0, 150.0, 1.0  # K
BALANCE_TOLERANCE = 0.15  # of the duty
MOST_CONDENSATE = 0.02  # of a gas's moles; its latent heat is that of some 30 K
LEAST_SUPERHEAT = 5.0  # K
VAPOUR_HEAT_CAPACITY, STEAM_MOLAR_MASS = 2200.0, 0.018015
# The share of its superheat that steam gives in a zone of its own, and the most effectiveness of a condensing zone.
DESUPERHEATING, USUAL_APPROACH, VACUUM_APPROACH = 0.6, 0.88, 0.98


class Typical(NamedTuple):
    """Stand-ins for what no data sheet tells of a stream. The filter learns what the readings show of them."""

    film: float  # W/(m2 K)
    exponent: float
    storage: float  # J/(m2 K), of its half of the wall and of the fluid held up


GAS, OIL, WATERY, CONDENSING = (
    Typical(80.0, 0.65, 8e3),
    Typical(1000.0, 0.7, 15e3),
    Typical(6000.0, 0.75, 20e3),
    Typical(9000.0, 0.25, 4e3),
)
TYPICAL_WALL = 4e-5  # m2 K/W


class Anchored(NamedTuple):
    unit: Exchanger
    meters: tuple[Metering, Metering]
    new: Floats  # the parameters of the new unit
    design: Floats  # its solved design row


def anchor(settings: ExchangerSettings) -> Anchored:
    design = settings.design
    hot_in, steam = (
        _saturation(settings) if settings.condenses else (design.hot_in or 0.0, Steam(False, 0.0, 0.0, 0.0, 1.0))
    )
    _check_temperatures(settings, hot_in)
    inlets = (hot_in, design.cold_in)
    stated = [_stated_stream(settings, side, inlets[side], inlets) for side in (HOT, COLD)]
    duty = _duty(settings, [stream for stream, _ in stated], steam)
    cold, cold_meter = _completed(settings, stated[COLD][0], duty, inlets)
    if settings.condenses:
        (hot, steam), hot_meter = _condensing(stated[HOT][0], cold, steam, duty), stated[HOT][1]
        arrangement, conductance = Arrangement.counterflow, math.nan
    else:
        hot, hot_meter = _completed(settings, stated[HOT][0], duty, inlets)
        arrangement = Arrangement["unmixed" if settings.arrangement == "crossflow" else str(settings.arrangement)]
        conductance = _conductance(settings, arrangement, hot, cold, duty)

    new, storage_time = _when_new(settings, steam)
    two_drops = "hot_dp" in settings.tags and "cold_dp" in settings.tags
    unit = Exchanger(
        hot,
        cold,
        arrangement.value,
        settings.shells,
        conductance,
        duty,
        1.0,
        settings.condenses,
        steam,
        two_drops,
        *_unmetered(settings, hot, cold),
    )
    row = np.full(len(Row), math.nan)
    for stream in (hot, cold):
        row[np.add([Row.hot_in, Row.hot_flow, Row.hot_pressure], stream.side)] = (
            stream.inlet,
            stream.flow,
            stream.pressure,
        )
    row[Row.hot_in] += steam.superheat
    row[[Row.running, Row.hot_doubt, Row.cold_doubt]] = 1.0, 0.0, 0.0
    row = solve_row(simulate, STATE_SIZE, unit, new, row)
    conductance = float(row[Row.ha])
    unit = unit._replace(conductance=conductance, heat_capacity=storage_time * conductance)
    return Anchored(unit, (hot_meter, cold_meter), new, row)


def _saturation(settings: ExchangerSettings) -> tuple[float, Steam]:
    hot_in, pressure = settings.design.hot_in, settings.design.hot_pressure
    saturation = float(boiling_point(pressure)) if pressure else hot_in or 0.0
    if not FREEZING < saturation < HOTTEST_WATER:
        raise SettingError(
            "design.hot_pressure" if pressure else "design.hot_in",
            "steam condenses between 0 and 360 degC, at 0.007 to 186 bar absolute. If it is superheated, give both "
            "hot_pressure and hot_in",
        )
    superheat = (hot_in or saturation) - saturation
    if superheat < -LEAST_SUPERHEAT:
        raise SettingError(
            "design.hot_in",
            f"at hot_pressure this is liquid water, which boils at {saturation - ZERO_CELSIUS:.1f} degC. "
            'Check the pressure, or write hot = "water"',
        )
    superheat = superheat if superheat > LEAST_SUPERHEAT else 0.0
    by_pressure = settings.knows("hot_pressure") or superheat > 0.0 or (hot_in is None and not settings.knows("hot_in"))
    return saturation, Steam(by_pressure, superheat, 0.0, 0.0, 1.0)


def _check_temperatures(settings: ExchangerSettings, hot_in: float) -> None:
    design = settings.design
    for key in ("hot_in", "cold_in"):
        if not COLDEST <= (getattr(design, key) or COLDEST) <= HOTTEST:
            raise SettingError(f"design.{key}", "expected -70 to 1500 degC")
    if hot_in - design.cold_in < LEAST_SPAN:
        raise SettingError(
            "design.cold_in",
            f"expected at least {LEAST_SPAN:g} K below the {hot_in - ZERO_CELSIUS:.1f} degC of the hot stream",
        )
    # Superheat can take the water above saturation by a little, and a drain can leave at saturation.
    beyond = {"hot_out": 1.0, "cold_out": 0.25 * (hot_in - design.cold_in)}
    for key, allowed in beyond.items():
        if (
            outlet := getattr(design, key)
        ) and not design.cold_in + 0.01 < outlet < hot_in - 0.01 + allowed * settings.condenses:
            raise SettingError(
                f"design.{key}",
                "breaks the second law; expected a temperature between the inlets, "
                f"{design.cold_in - ZERO_CELSIUS:.1f} and {hot_in - ZERO_CELSIUS:.1f} degC",
            )


def _stated_stream(
    settings: ExchangerSettings, side: int, outlet_guess: float, inlets: tuple[float, float]
) -> tuple[Stream, Metering]:
    """A stream with NaN for the flow or the outlet that the file leaves out."""
    name, inlet = SIDES[side], inlets[side]
    flow, outlet, pressure, dp = (
        getattr(settings.design, f"{name}_{key}") for key in ("flow", "out", "pressure", "dp")
    )
    substance, by_volume = getattr(settings, name), False
    if isinstance(substance, Liquid):
        medium = substance.medium(pressure, inlet, outlet or outlet_guess)
        meter = substance.metering(medium, inlet)
        if tag := settings.tags.get(f"{name}_flow"):
            by_volume = keyed(f"tags.{name}_flow.unit", conversion, tag.unit, *FLOWS).dimension is Dimension.VOLUME_FLOW
    elif isinstance(substance, dict):
        pressure, fluid = pressure or ATMOSPHERE, gas_mixture(substance, high=inlets[HOT] + HEADROOM)
        medium = media.gas(fluid, pressure, COLDEST, inlets[HOT] + HEADROOM)
        meter = Metering(fluid.molar_mass, inlet, pressure, f"{name}_in", f"{name}_pressure")
    else:
        medium, pressure, dp = media.water(), float(boiling_pressure(inlet)), None
        meter = Metering(STEAM_MOLAR_MASS, inlet, pressure)
    mass = keyed(f"design.{name}_flow", flow.mass, meter) if flow else math.nan
    state, is_gas = mean_state(medium, inlet, outlet or outlet_guess), isinstance(substance, dict)
    stream = Stream(
        side, medium, state, mass, inlet, outlet or math.nan, pressure or math.nan, dp or math.nan, is_gas, by_volume
    )
    return stream, meter


def _duty(settings: ExchangerSettings, streams: list[Stream], steam: Steam) -> float:
    """From the first way in which the file gives it. The others must agree."""
    ways = {f"{SIDES[s.side]}_out": s.flow * s.state.heat_capacity * abs(s.outlet - s.inlet) for s in streams[::-1]}
    ways["duty"] = settings.design.duty or math.nan
    if settings.condenses:
        ways["hot_out"] = math.nan
    given = {key: duty for key, duty in ways.items() if math.isfinite(duty)}
    if not given:
        return streams[HOT].flow * _heat_of_steam(streams[HOT], steam)
    (first, duty), *others = given.items()
    for key, other in others:
        if abs(other / duty - 1.0) > BALANCE_TOLERANCE:
            raise SettingError(
                f"design.{key}",
                f"the heat balance does not close: this gives {other / 1e3:,.0f} kW, and {first} gives "
                f"{duty / 1e3:,.0f} kW. Check the flows and the fluids, or leave one of the two out",
            )
    return duty


def _completed(
    settings: ExchangerSettings, stated: Stream, duty: float, inlets: tuple[float, float]
) -> tuple[Stream, Metering]:
    name, side, outlet = SIDES[stated.side], stated.side, stated.outlet
    stream, meter = _stated_stream(settings, side, stated.inlet, inlets)
    span = inlets[HOT] - inlets[COLD]
    for _ in range(8 if stated.flow > 0.0 else 0):
        change = duty / (stream.flow * stream.state.heat_capacity)
        outlet = stream.inlet + min(change, 1.3 * span) * (1.0 if side == COLD else -1.0)
        stream, meter = _stated_stream(settings, side, outlet, inlets)
        stream = stream._replace(state=mean_state(stream.medium, stream.inlet, outlet))
    if abs(outlet - stream.inlet) >= span * (1.25 if settings.condenses else 1.0):
        raise SettingError(
            f"design.{name}_flow",
            f"breaks the second law: between these inlets, this flow cannot carry the duty of {duty / 1e3:,.0f} kW",
        )
    require_phase(name, getattr(settings, name), stream.pressure, stream.inlet, outlet, most_condensate=MOST_CONDENSATE)
    return stream._replace(outlet=outlet, flow=duty / (stream.state.heat_capacity * abs(outlet - stream.inlet))), meter


def _heat_of_steam(hot: Stream, steam: Steam) -> float:
    subcooling = hot.inlet - hot.outlet if hot.outlet < hot.inlet else 0.0
    latent = look_up(hot.medium, Property.latent_heat.value, hot.inlet)
    return latent + VAPOUR_HEAT_CAPACITY * steam.superheat + hot.state.heat_capacity * subcooling


def _condensing(hot: Stream, cold: Stream, steam: Steam, duty: float) -> tuple[Stream, Steam]:
    latent, expected = look_up(hot.medium, Property.latent_heat.value, hot.inlet), duty / _heat_of_steam(hot, steam)
    flow, gap = hot.flow if hot.flow > 0.0 else expected, hot.inlet - cold.inlet
    if not 0.6 < flow / expected < 1.6:  # the steam may be wet, or superheated without the file saying so
        raise SettingError("design.hot_flow", f"the heat balance does not close; the duty takes {expected:.3g} kg/s")
    reached = (cold.outlet - cold.inlet) / gap
    share = max(
        DESUPERHEATING * VAPOUR_HEAT_CAPACITY * steam.superheat / latent,
        reached / (USUAL_APPROACH if hot.pressure > ATMOSPHERE else VACUUM_APPROACH) - 1.0,
    )
    subcooling = (hot.inlet - hot.outlet) / gap if hot.outlet < hot.inlet else 0.0
    return (
        hot._replace(flow=flow, outlet=hot.inlet, state=mean_state(hot.medium, hot.inlet, hot.inlet)),
        steam._replace(superheat_share=share, subcooling=subcooling, heat=duty / (flow * latent)),
    )


def _conductance(
    settings: ExchangerSettings, arrangement: Arrangement, hot: Stream, cold: Stream, duty: float
) -> float:
    rates, gap = (hot.flow * hot.state.heat_capacity, cold.flow * cold.state.heat_capacity), hot.inlet - cold.inlet
    conductance = conductance_for(arrangement.value, settings.shells, duty / gap, *rates)
    if math.isinf(conductance):
        most = gap * bundle_transfer(arrangement.value, settings.shells, LARGEST_NTU * min(rates), *rates)
        raise SettingError(
            "arrangement",
            f"a {settings.arrangement} unit of any size passes at most {most / 1e3:,.0f} kW between these inlets (the "
            f"second law), and the design point asks for {duty / 1e3:,.0f} kW. "
            "Check the arrangement, `shells` and the flows",
        )
    return conductance


def typical(settings: ExchangerSettings, side: int) -> Typical:
    if isinstance(substance := getattr(settings, SIDES[side]), Liquid):
        if substance.name == "liquid" and media.is_oil(substance.heat_capacity, substance.density):
            return OIL
        return WATERY._replace(film=WATERY.film * (1.0 - substance.share))
    return GAS if isinstance(substance, dict) else CONDENSING


def _when_new(settings: ExchangerSettings, steam: Steam) -> tuple[Floats, float]:
    """The parameters, and the heat capacity over the conductance."""
    hot, cold, stated = typical(settings, HOT), typical(settings, COLD), settings.exponents
    films = 1.0 / hot.film + 1.0 / cold.film
    new = np.zeros(len(Unknown))
    new[[Unknown.cleanliness, Unknown.dp_ratio, Unknown.hot_dp_ratio]] = 1.0
    new[Unknown.hot_exponent] = hot.exponent if stated.hot is None else stated.hot
    new[Unknown.cold_exponent] = cold.exponent if stated.cold is None else stated.cold
    new[[Unknown.hot_dp_exponent, Unknown.cold_dp_exponent]] = stated.hot_dp, stated.cold_dp
    new[Unknown.hot_share], new[Unknown.wall_share] = 1.0 / (hot.film * films), TYPICAL_WALL / (films + TYPICAL_WALL)
    new[[Unknown.superheat_share, Unknown.subcooling]] = steam.superheat_share, steam.subcooling
    return new, (hot.storage + cold.storage) * (films + TYPICAL_WALL)


def _unmetered(settings: ExchangerSettings, hot: Stream, cold: Stream) -> tuple[int, int]:
    """The side whose flow the heat balance gives, and the side whose flow the metered duty gives."""
    tags, unknown = settings.tags, [side for side in (HOT, COLD) if not settings.knows(f"{SIDES[side]}_flow")]
    has_outlet = [f"{name}_out" in tags for name in SIDES]
    if settings.condenses:
        return COLD if COLD in unknown and has_outlet[COLD] and tags.keys() & {"duty", "hot_flow"} else NEITHER, NEITHER
    # The stream whose temperature changes more is the one that a valve throttles.
    throttled = HOT if hot.inlet - hot.outlet >= cold.outlet - cold.inlet else COLD
    if len(unknown) == 2 and "duty" in tags:
        return 1 - throttled if has_outlet[1 - throttled] else NEITHER, throttled
    side = unknown[0] if len(unknown) == 1 else throttled
    return side if unknown and has_outlet[side] and (has_outlet[1 - side] or "duty" in tags) else NEITHER, NEITHER
