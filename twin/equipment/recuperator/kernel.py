"""One step of the recuperator."""

import math

import numpy as np

from twin.equipment.recuperator.network import LINK, link_steady, solve_links
from twin.equipment.recuperator.unit import Own, Recuperator, Row, Unknown, tube_fluid
from twin.kernels import Floats, Records, array_kernel, kernel
from twin.physics.arrangements import Arrangement, bundle_transfer
from twin.physics.exchanger import WALL_CELLS, Side, fouled_conductance, relax_wall
from twin.physics.fluids import (
    Fluid,
    blend,
    enthalpy_rise,
    film_scale,
    mean_heat_capacity,
    pressure_drop_scale,
    temperature_after,
)
from twin.physics.radiation import black_film, thinning

LEAST_LOAD = 0.005  # keeps the equations finite while a fan is off
# Properties and radiation depend on the outlets. The count is fixed, so that the result is smooth in every input.
PROPERTY_PASSES = 3
TUBE_DP_EXPONENT = 1.85


@array_kernel
def simulate(unit: Recuperator, parameters: Floats, rows: Floats, dt: Floats, walls: Floats) -> None:
    gas, bundles = unit.gas, unit.bundles
    links, matrix = np.zeros(len(bundles), LINK), np.empty((len(bundles) + 1, len(bundles) + 1))
    work, spare = np.empty((3, WALL_CELLS)), np.empty(WALL_CELLS)
    for i in range(len(rows)):
        unknown, row, wall = parameters[i], rows[i], walls[min(i, len(walls) - 1)]
        _start(unit, unknown, row, links)
        for _ in range(PROPERTY_PASSES):
            _link_bundles(gas, bundles, unknown, links)
            solve_links(links, row[Row.shell_in], matrix)
        storage = math.exp(unknown[Unknown.log_storage])
        if math.isfinite(dt[i]):
            for b in range(len(bundles)):
                _link_wall(links[b], storage * bundles[b].heat_capacity, dt[i], _cells(wall, b), spare, work)
            solve_links(links, row[Row.shell_in], matrix)
        for b in range(len(bundles)):
            _move_wall(links[b], storage * bundles[b].heat_capacity, dt[i], _cells(wall, b), work)
        _finish(unit, unknown, links, row)


@array_kernel
def duties_if_cleaned(unit: Recuperator, parameters: Floats, rows: Floats, duties: Floats) -> None:
    """The unit's steady duty with each bundle in turn clean, as `simulate` would give it. It spoils `rows`."""
    bundles, count = unit.bundles, len(unit.bundles)
    fouled, links, matrix = np.zeros(count, LINK), np.zeros(count, LINK), np.empty((count + 1, count + 1))
    for i in range(len(rows)):
        unknown, row, gas = parameters[i], rows[i], unit.gas
        _start(unit, unknown, row, fouled)
        _link_bundles(gas, bundles, unknown, fouled)
        for cleaned in range(count):
            own = bundles[cleaned].first_parameter + Own.cleanliness
            cleanliness, unknown[own] = unknown[own], 1.0
            # The first pass starts from guessed temperatures, so it differs only in the bundle that is cleaned.
            for b in range(count):
                links[b] = fouled[b]
            gas = _link_bundle(gas, bundles[cleaned], unknown, links[cleaned])
            solve_links(links, row[Row.shell_in], matrix)
            for _ in range(PROPERTY_PASSES - 1):
                _link_bundles(unit.gas, bundles, unknown, links)
                solve_links(links, row[Row.shell_in], matrix)
            for b in range(count):
                links[b].tube_gain = links[b].transfer * (links[b].shell_in - links[b].tube_in)
            duties[i, cleaned], unknown[own] = _heat_streams(unit, links, row), cleanliness


@kernel
def radiance(gas: float, tube: float, tube_share: float) -> float:
    """What the radiant film is proportional to."""
    return thinning(gas) * black_film(gas, tube + tube_share * (gas - tube))


@array_kernel
def _cells(wall: Floats, bundle: int) -> Floats:
    return wall[bundle * WALL_CELLS : (bundle + 1) * WALL_CELLS]


@kernel
def _start(unit: Recuperator, unknown: Floats, row: Floats, links: Records) -> None:
    """Set the flows, and guess the temperatures by stretching those of the design point."""
    shell_in, shell_flow = row[Row.shell_in], max(row[Row.shell_flow], LEAST_LOAD * unit.shell_flow)
    for b in range(len(links)):
        bundle, link = unit.bundles[b], links[b]
        load = max(row[bundle.flow_slot] / bundle.flow, LEAST_LOAD)
        # The pressure in the tubes rises with the square of their flow, so a hole passes a fixed share of it.
        leak = unknown[Unknown.leakage] * unit.shell_flow * load
        link.tube_flow = max(load * bundle.flow + bundle.unmetered_leak_share * leak, LEAST_LOAD * bundle.flow)
        link.leak = min(max(bundle.leak_share * leak, -0.2 * shell_flow), link.tube_flow)
        link.upstream, link.shell_flow = bundle.upstream, shell_flow
        link.log_shell_load = math.log(shell_flow / unit.shell_flow)
        link.log_tube_load = math.log(link.tube_flow / bundle.flow)
        shell_flow += link.leak

        inlet = row[bundle.in_slot]
        stretch = (shell_in - inlet) / (unit.shell_in - bundle.inlet)
        link.shell_in = inlet + stretch * (bundle.shell_in - bundle.inlet)
        link.shell_out = inlet + stretch * (bundle.shell_out - bundle.inlet)
        link.tube_in = inlet + stretch * (bundle.tube_in - bundle.inlet)
        link.tube_out = inlet + stretch * (bundle.tube_out - bundle.inlet)


@kernel
def _link_bundles(gas: Fluid, bundles: Records, unknown: Floats, links: Records) -> None:
    for b in range(len(links)):
        gas = _link_bundle(gas, bundles[b], unknown, links[b])


@kernel
def _link_bundle(gas: Fluid, bundle: Records, unknown: Floats, link: Records) -> Fluid:
    """Make a bundle linear about its present temperatures. Returns the gas behind it."""
    fluid, own = tube_fluid(bundle), bundle.first_parameter
    link.shell_rate = link.shell_flow * mean_heat_capacity(gas, link.shell_in, link.shell_out)
    link.tube_rate = link.tube_flow * mean_heat_capacity(fluid, link.tube_in, link.tube_out)
    shell_mean, tube_mean = (link.shell_in + link.shell_out) / 2, (link.tube_in + link.tube_out) / 2
    shell_scale, tube_scale = _film_scales(gas, bundle, unknown, link, shell_mean, tube_mean)
    tube_share = unknown[own + Own.tube_share]
    shell_resistance, tube_resistance = (1.0 - tube_share) / shell_scale, tube_share / tube_scale
    resistance = shell_resistance + tube_resistance
    link.conductance = fouled_conductance(
        bundle.conductance / resistance, bundle.conductance, unknown[own + Own.cleanliness]
    )
    if bundle.leak_share > 0.0:
        link.conductance *= 1.0 + unknown[Unknown.leak_shift]
    link.shell_film = link.conductance * resistance / shell_resistance
    link.tube_film = link.conductance * resistance / tube_resistance
    link.transfer = bundle_transfer(
        bundle.arrangement, bundle.passes, link.conductance, link.shell_rate, link.tube_rate
    )
    link_steady(link)
    link.leak_weight = 0.0
    if link.leak != 0.0:
        leak_rate = link.leak * mean_heat_capacity(fluid, link.tube_out, link.shell_out)
        gas_rate = link.shell_flow * mean_heat_capacity(gas, link.shell_out, link.shell_out)
        link.leak_weight = leak_rate / (leak_rate + gas_rate)
        gas = blend(gas, fluid, link.leak / (link.shell_flow + link.leak))
    return gas


@kernel
def _film_scales(
    gas: Fluid, bundle: Records, unknown: Floats, link: Records, shell: float, tube: float
) -> tuple[float, float]:
    """The films outside and inside the tubes at two temperatures, over the bundle's mean films at design."""
    log_shell = math.log(2.0 * shell / (bundle.shell_in + bundle.shell_out))
    log_tube = math.log(2.0 * tube / (bundle.tube_in + bundle.tube_out))
    shell_exponent = bundle.shell_exponent + unknown[Unknown.shell_exponent_shift]
    tube_exponent = bundle.tube_exponent + unknown[Unknown.tube_exponent_shift]
    convection = film_scale(gas, link.log_shell_load, log_shell, shell_exponent)
    radiation = radiance(shell, tube, bundle.tube_share) / bundle.radiance
    radiant = unknown[bundle.first_parameter + Own.radiation_share]
    inside = film_scale(tube_fluid(bundle), link.log_tube_load, log_tube, tube_exponent)
    return convection + radiant * (radiation - convection), inside


@kernel
def _wall_heat(
    link: Records, shell_in: float, tube_in: float, heat_capacity: float, dt: float, wall: Floats, work: Floats
) -> tuple[float, float]:
    """Step the wall. Returns what the gas loses and what the tube stream gains, in W."""
    duty = link.transfer * (shell_in - tube_in)
    shell, tube = Side(link.shell_rate, link.shell_film, shell_in), Side(link.tube_rate, link.tube_film, tube_in)
    to_shell, to_tube = relax_wall(shell, tube, duty, heat_capacity, dt, wall, work)
    return duty - to_shell, duty + to_tube


@kernel
def _try_wall(
    link: Records,
    shell_in: float,
    tube_in: float,
    capacity: float,
    dt: float,
    wall: Floats,
    spare: Floats,
    work: Floats,
) -> tuple[float, float]:
    """The outlets that these inlets would give after the step. The wall stays as it is."""
    for cell in range(WALL_CELLS):
        spare[cell] = wall[cell]
    shell_loss, tube_gain = _wall_heat(link, shell_in, tube_in, capacity, dt, spare, work)
    return shell_in - shell_loss / link.shell_rate, tube_in + tube_gain / link.tube_rate


@kernel
def _link_wall(link: Records, capacity: float, dt: float, wall: Floats, spare: Floats, work: Floats) -> None:
    """An implicit step is linear in the inlets too, so the bundles can take it together."""
    shell_in, tube_in = link.shell_in, link.tube_in
    shell_out, tube_out = _try_wall(link, shell_in, tube_in, capacity, dt, wall, spare, work)
    moved_shell, moved_tube = _try_wall(link, shell_in + 1.0, tube_in, capacity, dt, wall, spare, work)
    link.shell_by_shell, link.tube_by_shell = moved_shell - shell_out, moved_tube - tube_out
    if link.upstream >= 0:
        moved_shell, moved_tube = _try_wall(link, shell_in, tube_in + 1.0, capacity, dt, wall, spare, work)
        link.shell_by_tube, link.tube_by_tube = moved_shell - shell_out, moved_tube - tube_out
    link.shell_offset = shell_out - link.shell_by_shell * shell_in - link.shell_by_tube * tube_in
    link.tube_offset = tube_out - link.tube_by_shell * shell_in - link.tube_by_tube * tube_in


@kernel
def _move_wall(link: Records, capacity: float, dt: float, wall: Floats, work: Floats) -> None:
    link.shell_loss, link.tube_gain = _wall_heat(link, link.shell_in, link.tube_in, capacity, dt, wall, work)
    hot_end = 0 if link.shell_in > link.tube_in else WALL_CELLS - 1
    link.wall_excess = wall[hot_end] - work[0, hot_end] if math.isfinite(dt) else 0.0


@kernel
def _heat_streams(unit: Recuperator, links: Records, row: Floats) -> float:
    """Write the tube outlets, and return the unit's duty."""
    duty = 0.0
    for b in unit.tube_order:
        bundle, link = unit.bundles[b], links[b]
        fluid, inlet = tube_fluid(bundle), row[bundle.in_slot]
        tube_in = inlet if bundle.upstream < 0 else row[unit.bundles[bundle.upstream].tube_out_slot]
        tube_out = row[bundle.tube_out_slot] = temperature_after(fluid, tube_in, link.tube_gain / link.tube_flow)
        duty += link.tube_gain - link.leak * enthalpy_rise(fluid, inlet, tube_out)
    return duty


@kernel
def _finish(unit: Recuperator, unknown: Floats, links: Records, row: Floats) -> None:
    """Write the row. The outlets follow from each stream's enthalpy, so that the heat balance closes exactly."""
    gas, bundles, shell_in = unit.gas, unit.bundles, row[Row.shell_in]
    duty, tubes_can_take, farthest = _heat_streams(unit, links, row), 0.0, shell_in
    for b in unit.tube_order:
        bundle, link = bundles[b], links[b]
        fluid, inlet, tube_out = tube_fluid(bundle), row[bundle.in_slot], row[bundle.tube_out_slot]
        tube_in = inlet if bundle.upstream < 0 else row[bundles[bundle.upstream].tube_out_slot]
        if bundle.upstream < 0:
            tubes_can_take += row[bundle.flow_slot] * enthalpy_rise(fluid, inlet, shell_in)
            farthest = inlet if abs(inlet - shell_in) > abs(farthest - shell_in) else farthest
        row[bundle.metal_temp_slot] = _hottest_metal(gas, bundle, unknown, link) + link.wall_excess
        row[bundle.ha_slot], row[bundle.duty_slot] = link.conductance, link.tube_gain
        row[bundle.tube_dp_slot] = bundle.tube_dp
        if bundle.tube_dp > 0.0:
            log_tube = math.log((tube_in + tube_out) / (bundle.tube_in + bundle.tube_out))
            row[bundle.tube_dp_slot] *= pressure_drop_scale(fluid, link.log_tube_load, log_tube, TUBE_DP_EXPONENT)
    gas_can_give = links[0].shell_flow * enthalpy_rise(gas, farthest, shell_in)
    row[unit.duty_slot] = duty
    row[unit.effectiveness_slot] = abs(duty) / min(abs(gas_can_give), abs(tubes_can_take))

    row[Row.shell_dp], leak = 0.0, 0.0
    for b in range(len(links)):
        bundle, link = bundles[b], links[b]
        shell_out = temperature_after(gas, shell_in, -link.shell_loss / link.shell_flow)
        drop = bundle.shell_dp * unknown[Unknown.dp_ratio]
        if drop > 0.0:
            log_shell = math.log((shell_in + shell_out) / (bundle.shell_in + bundle.shell_out))
            drop *= pressure_drop_scale(gas, link.log_shell_load, log_shell, unknown[Unknown.dp_exponent])
        row[bundle.shell_dp_slot] = drop
        row[Row.shell_dp] += drop
        if link.leak != 0.0:
            fluid, share = tube_fluid(bundle), link.leak / (link.shell_flow + link.leak)
            gas, leak = blend(gas, fluid, share), leak + link.leak
            brought = share * enthalpy_rise(fluid, shell_out, row[bundle.tube_out_slot])
            shell_out = temperature_after(gas, shell_out, brought)
        row[bundle.shell_out_slot] = shell_in = shell_out
    row[unit.leakage_slot] = leak / links[0].shell_flow


@kernel
def _hottest_metal(gas: Fluid, bundle: Records, unknown: Floats, link: Records) -> float:
    """The steady temperature of the hottest tube wall, for the link's inlets."""
    shell_in, tube_in = link.shell_in, link.tube_in
    duty = link.transfer * (shell_in - tube_in)
    shell_out, tube_out = shell_in - duty / link.shell_rate, tube_in + duty / link.tube_rate
    if bundle.arrangement == Arrangement.parallel:
        entry = _metal(gas, bundle, unknown, link, shell_in, tube_in)
        return max(entry, _metal(gas, bundle, unknown, link, shell_out, tube_out))
    if duty < 0.0:
        return _metal(gas, bundle, unknown, link, shell_out, tube_in)
    if bundle.arrangement == Arrangement.crossflow:
        # The first row sees the hottest gas along its whole length, so it runs hotter than the mixed outlet.
        one_pass = link.conductance / bundle.passes
        taken = bundle_transfer(bundle.arrangement, 1, one_pass, link.shell_rate, link.tube_rate) / link.tube_rate
        tube_out = shell_in - (shell_in - tube_out) * math.exp(-one_pass / link.tube_rate) / max(1.0 - taken, 1e-9)
    return _metal(gas, bundle, unknown, link, shell_in, tube_out)


@kernel
def _metal(gas: Fluid, bundle: Records, unknown: Floats, link: Records, shell: float, tube: float) -> float:
    """The wall between two temperatures. A deposit shields it if outside, and keeps it from the coolant if inside."""
    own = bundle.first_parameter
    shell_scale, tube_scale = _film_scales(gas, bundle, unknown, link, shell, tube)
    outside = (1.0 - bundle.tube_share) / (shell_scale * math.exp(unknown[own + Own.log_hot_spot]))
    inside = bundle.tube_share / tube_scale
    deposit = max(1.0 / unknown[own + Own.cleanliness] - 1.0, 0.0)
    return tube + (shell - tube) * (inside + bundle.deposits_inside * deposit) / (inside + deposit + outside)
