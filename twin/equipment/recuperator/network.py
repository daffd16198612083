"""Solves bundles together: the gas meets them in order, while each tube stream may come from any other bundle."""

import numpy as np

from twin.kernels import Floats, Records, kernel, record_type

# One bundle during a step. Each outlet is linear in the inlets: offset + by_shell * shell_in + by_tube * tube_in.
LINK = record_type(
    upstream=np.int64,  # the bundle that feeds its tubes, or -1 if `tube_in` is given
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
    """Fill in every temperature. `matrix` is scratch space of shape (n + 1, n + 1)."""
    count = len(links)
    # Row b is the equation for bundle b's tube outlet, with its right-hand side in the last column. The last row
    # follows the gas: its temperature as weights on the tube outlets, and a constant.
    gas = count
    for j in range(count):
        matrix[gas, j] = 0.0
    matrix[gas, count] = shell_in
    for b in range(count):
        link = links[b]
        mixed, kept = link.leak_weight, 1.0 - link.leak_weight
        for j in range(count):
            matrix[b, j] = -link.tube_by_shell * matrix[gas, j]
            matrix[gas, j] *= kept * link.shell_by_shell
        matrix[b, count] = link.tube_offset + link.tube_by_shell * matrix[gas, count]
        matrix[gas, count] = kept * (link.shell_offset + link.shell_by_shell * matrix[gas, count])
        matrix[b, b] += 1.0
        matrix[gas, b] += mixed
        if link.upstream < 0:
            matrix[b, count] += link.tube_by_tube * link.tube_in
            matrix[gas, count] += kept * link.shell_by_tube * link.tube_in
        else:
            matrix[b, link.upstream] -= link.tube_by_tube
            matrix[gas, link.upstream] += kept * link.shell_by_tube

    # Each outlet is a weighted mean of others, so the diagonal dominates and no pivoting is needed.
    for k in range(count):
        for b in range(k + 1, count):
            if matrix[b, k] != 0.0:
                factor = matrix[b, k] / matrix[k, k]
                for j in range(k + 1, count + 1):
                    matrix[b, j] -= factor * matrix[k, j]
    for b in range(count - 1, -1, -1):
        known = matrix[b, count]
        for j in range(b + 1, count):
            known -= matrix[b, j] * links[j].tube_out
        links[b].tube_out = known / matrix[b, b]

    for b in range(count):
        link = links[b]
        if link.upstream >= 0:
            link.tube_in = links[link.upstream].tube_out
        link.shell_in = shell_in
        link.shell_out = link.shell_offset + link.shell_by_shell * shell_in + link.shell_by_tube * link.tube_in
        shell_in = link.shell_out + link.leak_weight * (link.tube_out - link.shell_out)
