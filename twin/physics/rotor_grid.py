"""A rotor resolved in angle and depth, with no correlation for rotation. It is the reference for the reduced model."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.kernels import Floats, array_kernel, kernel


class RotorGrid(NamedTuple):
    """The first sector's stream runs from layer 0 down; all the others run up."""

    wall: Floats  # K, by layer and by wedge
    phase: Floats  # one value: the share of a wedge that the rotor has turned since the last shift
    edges: NDArray[np.int64]  # the first wedge of each sector, then the number of wedges
    rates: Floats  # W/K, each sector's capacity rate in each layer
    conductances: Floats  # W/K, each sector's hA in each layer
    inlets: Floats  # K, by sector
    faces: Floats  # K, each sector's stream at the layers' faces, averaged over the last step
    heat_capacity: float  # J/K, of the whole matrix
    axial_conductance: float  # k A / L, W/K


def rotor_grid(
    wedges_per_sector: list[int], layers: int, heat_capacity: float, axial_conductance: float, top: float, bottom: float
) -> RotorGrid:
    """A grid whose temperature falls linearly from `top` to `bottom`."""
    sectors = len(wedges_per_sector)
    return RotorGrid(
        np.repeat(np.linspace(top, bottom, layers)[:, None], sum(wedges_per_sector), axis=1),
        np.zeros(1),
        np.cumsum([0, *wedges_per_sector]),
        np.ones((sectors, layers)),
        np.ones((sectors, layers)),
        np.zeros(sectors),
        np.tile(np.linspace(top, bottom, layers + 1), (sectors, 1)),
        float(heat_capacity),
        float(axial_conductance),
    )


@array_kernel
def turn(grid: RotorGrid, speed: float, dt: float) -> None:
    """Advance by `dt` at `speed` (1/s), and leave the streams' mean temperatures in `grid.faces`."""
    layers, wedges = grid.wall.shape
    cell = grid.heat_capacity / (layers * wedges)
    between_layers = grid.axial_conductance * layers / wedges
    longest = 0.3 * cell / between_layers if between_layers > 0.0 else math.inf
    for sector in range(len(grid.inlets)):
        width = grid.edges[sector + 1] - grid.edges[sector]
        longest = min(longest, 0.5 * cell * width / min(grid.conductances[sector].max(), grid.rates[sector].max()))
    stream = np.empty(wedges)
    grid.faces[:] = 0.0
    left = dt
    while left > 1e-9:
        to_shift = (1.0 - grid.phase[0]) / (speed * wedges) if speed > 0.0 else math.inf
        step = min(to_shift, longest, left)
        for sector in range(len(grid.inlets)):
            _blow(grid, sector, cell, step, step / dt, stream)
        if between_layers > 0.0:
            _conduct(grid.wall, between_layers * step / cell, stream)
        left -= step
        grid.phase[0] += step * speed * wedges
        if grid.phase[0] > 1.0 - 1e-9:
            grid.phase[0] = 0.0
            shift(grid.wall)


@kernel
def _blow(grid: RotorGrid, sector: int, cell: float, step: float, weight: float, stream: Floats) -> None:
    """Pass a slug of one stream through its wedges; each meeting of slug and cell follows the trapezoidal rule."""
    layers, first, last = len(grid.wall), grid.edges[sector], grid.edges[sector + 1]
    width, down = last - first, sector == 0
    for wedge in range(first, last):
        stream[wedge] = grid.inlets[sector]
    grid.faces[sector, 0 if down else layers] += weight * grid.inlets[sector]
    for passed in range(layers):
        layer = passed if down else layers - 1 - passed
        slug, contact = grid.rates[sector, layer] * step / width, grid.conductances[sector, layer] * step / width
        exchange = min(1.0 / (1.0 / contact + 0.5 / slug + 0.5 / cell), slug, cell)
        cools, warms, total = exchange / slug, exchange / cell, 0.0
        for wedge in range(first, last):
            difference = stream[wedge] - grid.wall[layer, wedge]
            stream[wedge] -= cools * difference
            grid.wall[layer, wedge] += warms * difference
            total += stream[wedge]
        grid.faces[sector, layer + 1 if down else layer] += weight * total / width


@array_kernel
def _conduct(wall: Floats, fourier: float, from_above: Floats) -> None:
    layers, wedges = wall.shape
    from_above[:] = 0.0
    for layer in range(layers):
        below = min(layer + 1, layers - 1)
        for wedge in range(wedges):
            down = fourier * (wall[layer, wedge] - wall[below, wedge])
            wall[layer, wedge] += from_above[wedge] - down
            from_above[wedge] = down


@kernel
def shift(wall: Floats) -> None:
    """Move each wedge on to the next."""
    layers, wedges = wall.shape
    for layer in range(layers):
        last = wall[layer, wedges - 1]
        for wedge in range(wedges - 1, 0, -1):
            wall[layer, wedge] = wall[layer, wedge - 1]
        wall[layer, 0] = last
