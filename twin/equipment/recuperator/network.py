"""Solves bundles together: the gas meets them in order, while each tube stream may come from any other bundle."""

import numpy as np

from twin.kernels import Floats, Records, kernel, record_type

# One bundle during a step. Each outlet is linear in the inlets: offset + by_shell * shell_in + by_tube * tube_in.
LINK = record_type(
    upstream=np.int64,  # the bundle that feeds its tubes, or -1 if `tube_in` is given
    reach=np.int64,  # one past the last bundle that feeds this one or any before it
    shell_in=np.float64,
    shell_out=np.float64,
    tube_in=np.float64,
    tube_out=np.float64,
    shell_offset=np.float64,
    shell_by_shell=np.float64,
    shell_by_tube=np.float64,
    tube_offset=np.float64,
    tube_by_shell=np.float64,
    tube_by_tube=np.float64,
    shell_flow=np.float64,  # kg/s
    tube_flow=np.float64,
    leak=np.float64,  # leaves the tubes at their outlet and joins the gas behind the bundle
    log_shell_load=np.float64,
    log_tube_load=np.float64,
    shell_rate=np.float64,  # W/K
    tube_rate=np.float64,
    leak_weight=np.float64,  # the leak's share of the capacity rate behind the bundle
    shell_film=np.float64,  # W/K, with the deposit spread over both
    tube_film=np.float64,
    conductance=np.float64,
    transfer=np.float64,  # duty per kelvin between the inlets
    tube_gain=np.float64,  # W
    shell_loss=np.float64,
    wall_excess=np.float64,  # K by which the hot end is above its steady temperature
)


@kernel
def link_steady(link: Records) -> None:
    """Set the link's coefficients from its `transfer`."""
    link.shell_offset = link.tube_offset = 0.0
    link.shell_by_tube, link.tube_by_shell = link.transfer / link.shell_rate, link.transfer / link.tube_rate
    link.shell_by_shell, link.tube_by_tube = 1.0 - link.shell_by_tube, 1.0 - link.tube_by_shell


@kernel
def solve_links(links: Records, shell_in: float, matrix: Floats) -> None:
    """Fill in every temperature. `matrix` is scratch space of shape (n + 1, n + 1).

    A sweep along the gas path writes the gas (the last row) and each tube outlet (row b) as weights on the tube
    outlets still to come, with a constant in the last column. Only those within `reach` have any weight, so the work
    goes with the number of bundles times the longest jump of a route.
    """
    count, reach = len(links), 0
    gas = matrix[count]
    for j in range(count):
        gas[j] = 0.0
    gas[count] = shell_in
    for b in range(count):
        link, tube = links[b], matrix[b]
        link.reach = reach = max(reach, link.upstream + 1, b + 1)
        _tube_inlet(links, b, matrix)
        _pass_bundle(link, gas, tube, count, link.shell_offset, link.tube_offset)
        for j in range(b, reach):
            _pass_bundle(link, gas, tube, j, 0.0, 0.0)
        # Some of what leaves the tubes has come round through the gas. That is a share, so no pivoting is needed.
        gain = 1.0 / (1.0 - tube[b])
        tube[count] *= gain
        for j in range(b + 1, reach):
            tube[j] *= gain
        _substitute(gas, b, tube, reach)

    for b in range(count - 1, -1, -1):
        links[b].tube_out = matrix[b, count]
        for j in range(b + 1, links[b].reach):
            links[b].tube_out += matrix[b, j] * links[j].tube_out

    for b in range(count):
        link = links[b]
        if link.upstream >= 0:
            link.tube_in = links[link.upstream].tube_out
        link.shell_in = shell_in
        link.shell_out = link.shell_offset + link.shell_by_shell * shell_in + link.shell_by_tube * link.tube_in
        shell_in = link.shell_out + link.leak_weight * (link.tube_out - link.shell_out)


@kernel
def _tube_inlet(links: Records, b: int, matrix: Floats) -> None:
    """Start row b as the temperature that enters that bundle's tubes."""
    link, tube = links[b], matrix[b]
    first = link.upstream if 0 <= link.upstream < b else b
    for j in range(first, link.reach):
        tube[j] = 1.0 if j == link.upstream else 0.0
    tube[len(links)] = link.tube_in if link.upstream < 0 else 0.0
    for passed in range(first, b):
        _substitute(tube, passed, matrix[passed], links[passed].reach)


@kernel
def _pass_bundle(link: Records, gas: Floats, tube: Floats, j: int, shell_offset: float, tube_offset: float) -> None:
    """Take one column of both rows from the bundle's inlets to its outlets."""
    shell_out = shell_offset + link.shell_by_shell * gas[j] + link.shell_by_tube * tube[j]
    tube[j] = tube_offset + link.tube_by_shell * gas[j] + link.tube_by_tube * tube[j]
    gas[j] = shell_out + link.leak_weight * (tube[j] - shell_out)


@kernel
def _substitute(weights: Floats, b: int, outlet: Floats, reach: int) -> None:
    """Spread the weight on bundle b's outlet over what that outlet depends on."""
    weights[-1] += weights[b] * outlet[-1]
    for j in range(b + 1, reach):
        weights[j] += weights[b] * outlet[j]
