"""The constants of one exchanger, and the heat that it passes at steady state."""

import math
from enum import IntEnum
from typing import NamedTuple

from twin.kernels import Floats, kernel
from twin.physics.arrangements import bundle_transfer
from twin.physics.exchanger import Side, fouled_conductance
from twin.physics.media import Property, State, log_condensing_film, log_forced_film, look_up, mean_state

LEAST_LOAD = 0.002  # keeps the equations finite while a pump is off
# Properties depend on the outlets. The count is fixed, so that the result is smooth in every input.
PROPERTY_PASSES = 3
ENDLESS = 1e7  # condensing steam's capacity rate, over the other stream's
CLOSEST_APPROACH = 0.995  # the most effectiveness that the condensing zone can have at design
HOT, COLD, NEITHER = 0, 1, -1


class Row(IntEnum):
    """Each of the cold stream's places follows the hot stream's."""

    hot_in = 0
    cold_in = 1
    hot_out = 2
    cold_out = 3
    hot_flow = 4
    cold_flow = 5
    hot_dp = 6
    cold_dp = 7
    hot_pressure = 8
    cold_pressure = 9
    duty = 10
    running = 11
    hot_doubt = 12  # the log of an unmetered flow over what the readings give. It is zero, but has noise
    cold_doubt = 13
    # Internals.
    ha = 14
    effectiveness = 15
    hot_entry = 16  # hot_in, or the temperature at which steam condenses
    hot_out_shift = 17  # what the outlet would have been without this step's outlet readings, less what it is
    cold_out_shift = 18


class Unknown(IntEnum):
    cleanliness = 0
    dp_ratio = 1
    hot_dp_ratio = 2  # where both drops are measured; dp_ratio is then the cold side's
    hot_exponent = 3
    cold_exponent = 4
    hot_dp_exponent = 5
    cold_dp_exponent = 6
    hot_film_slope = 7  # per K, beyond what the fluid's properties give
    cold_film_slope = 8
    hot_cp_slope = 9  # likewise
    cold_cp_slope = 10
    hot_share = 11  # of the two films' resistance
    wall_share = 12  # of the clean resistance
    superheat_share = 13  # the heat that steam gives above saturation, over that of the condensing zone
    subcooling = 14
    log_storage = 15


class Stream(NamedTuple):
    """One stream at the design point. Steam's medium is its condensate, and its inlet is the saturation temperature."""

    side: int
    medium: Floats
    state: State
    flow: float
    inlet: float
    outlet: float
    pressure: float
    dp: float
    is_gas: bool
    by_volume: bool  # a liquid's meter reads volume, which a row holds as the mass that it would be at design


class Steam(NamedTuple):
    by_pressure: bool
    superheat: float  # K; zero if not stated
    superheat_share: float
    subcooling: float  # of the drain, as a share of the way from saturation to the cold inlet
    heat: float  # given up per kg, over the latent heat


class Exchanger(NamedTuple):
    hot: Stream
    cold: Stream
    arrangement: int
    shells: int
    conductance: float
    duty: float
    heat_capacity: float  # J/K, of the wall and the fluids held up
    condenses: bool
    steam: Steam
    two_drops: bool
    balanced: int  # the side whose flow comes from the heat balance
    driven: int  # the side whose flow is whatever gives the metered duty


class Exchange(NamedTuple):
    hot: Side
    cold: Side
    transfer: float  # W per K between the inlets
    conductance: float


@kernel
def true_flow(stream: Stream, row: Floats) -> float:
    flow = max(row[Row.hot_flow + stream.side], LEAST_LOAD * stream.flow)
    if stream.by_volume:
        column, inlet = Property.log_density.value, row[Row.hot_in + stream.side]
        flow *= math.exp(look_up(stream.medium, column, inlet) - look_up(stream.medium, column, stream.inlet))
    return flow


@kernel
def specific_heat(stream: Stream, unknown: Floats, inlet: float, outlet: float) -> float:
    warmer = (inlet + outlet - stream.inlet - stream.outlet) / 2
    learned = math.exp(unknown[Unknown.hot_cp_slope + stream.side] * warmer)
    return mean_state(stream.medium, inlet, outlet).heat_capacity * learned


@kernel
def steam_heat(unit: Exchanger, saturation: float) -> float:
    """J/kg that the steam gives up."""
    return unit.steam.heat * look_up(unit.hot.medium, Property.latent_heat.value, saturation)


@kernel
def exchange(unit: Exchanger, unknown: Floats, row: Floats) -> Exchange:
    """At the row's inlets and flows."""
    hot, cold = unit.hot, unit.cold
    hot_in, cold_in = row[Row.hot_entry], row[Row.cold_in]
    hot_flow, cold_flow = true_flow(hot, row), true_flow(cold, row)
    stretch = (hot_in - cold_in) / (hot.inlet - cold.inlet)
    hot_out, cold_out = hot_in + stretch * (hot.outlet - hot.inlet), cold_in + stretch * (cold.outlet - cold.inlet)
    at_design, boost = _condensing_zone(unit, unknown, row) if unit.condenses else (unit.conductance, 1.0)
    films, hot_share = 1.0 - unknown[Unknown.wall_share], unknown[Unknown.hot_share]
    for _ in range(PROPERTY_PASSES):
        cold_rate = cold_flow * specific_heat(cold, unknown, cold_in, cold_out)
        if unit.condenses:
            hot_rate, hot_out = ENDLESS * cold_rate, hot_in
            load = max(cold_rate * (cold_out - cold_in) / unit.duty, 0.02)
        else:
            hot_rate, load = hot_flow * specific_heat(hot, unknown, hot_in, hot_out), hot_flow / hot.flow
        hot_film = _film(hot, unit.condenses, unknown, load, hot_in, hot_out)
        cold_film = _film(cold, False, unknown, cold_flow / cold.flow, cold_in, cold_out)
        hot_resistance, cold_resistance = films * hot_share / hot_film, films * (1.0 - hot_share) / cold_film
        clean = at_design / (hot_resistance + cold_resistance + 1.0 - films)
        conductance = fouled_conductance(clean, at_design, unknown[Unknown.cleanliness])
        transfer = boost * bundle_transfer(unit.arrangement, unit.shells, conductance, hot_rate, cold_rate)
        duty = transfer * (hot_in - cold_in)
        hot_out, cold_out = hot_in - duty / hot_rate, cold_in + duty / cold_rate
    both = conductance * (hot_resistance + cold_resistance)
    return Exchange(
        Side(hot_rate, both / hot_resistance, hot_in),
        Side(cold_rate, both / cold_resistance, cold_in),
        transfer,
        conductance,
    )


@kernel
def _film(stream: Stream, condenses: bool, unknown: Floats, load: float, inlet: float, outlet: float) -> float:
    """The film coefficient over that at design."""
    now, exponent = mean_state(stream.medium, inlet, outlet), unknown[Unknown.hot_exponent + stream.side]
    learned = unknown[Unknown.hot_film_slope + stream.side] * (inlet + outlet - stream.inlet - stream.outlet) / 2
    if condenses:
        return math.exp(learned + log_condensing_film(now, stream.state, math.log(load), exponent))
    return math.exp(learned + log_forced_film(now, stream.state, math.log(load), exponent))


@kernel
def _condensing_zone(unit: Exchanger, unknown: Floats, row: Floats) -> tuple[float, float]:
    """The clean conductance with which this share of superheat meets the design point, and the duty over the zone's.

    Superheated steam warms the leaving water in a zone of its own, which can take it above saturation.
    """
    cold, share = unit.cold, unknown[Unknown.superheat_share]
    reached = (cold.outlet - cold.inlet) / (unit.hot.inlet - cold.inlet)
    ntu = -math.log1p(-min(reached / (1.0 + share), CLOSEST_APPROACH))
    if unit.steam.superheat > 0.0:
        share *= max(row[Row.hot_in] - row[Row.hot_entry], 0.0) / unit.steam.superheat
    return ntu * cold.flow * cold.state.heat_capacity, 1.0 + share
