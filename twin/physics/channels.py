"""Heat transfer and friction in the passages of a rotor. Friction factors are Darcy's."""

import math
from typing import NamedTuple

LAMINAR_REYNOLDS, TURBULENT_REYNOLDS = 2300.0, 1e4
CHEVRON_REYNOLDS = (200.0, 1e4)
ENTRANCE_DEFECT = 1.25  # velocity heads that a laminar profile takes to develop


class Shape(NamedTuple):
    """A passage's cross-section, with its fully developed laminar values for a uniform heat flux along it."""

    diameter_ratio: float  # hydraulic diameter over the spacing of the plates
    nusselt: float
    friction: float  # f Re
    angle: float = 0.0  # degrees between the corrugations and the flow


SHAPES = {
    "flat": Shape(2.0, 8.235, 96.0),
    # Notches six gaps apart, and the heat transfer and friction of a round tube of the same hydraulic diameter.
    "notched_flat": Shape(12.0 / 7.0, 4.364, 64.0),
    # Corrugation adds a fifth to a plate's area.
    "double_undulated": Shape(2.0 / 1.2, 4.364, 64.0, angle=15.0),
    "corrugated": Shape(2.0 / 1.2, 4.364, 64.0, angle=20.0),
    # A flat foil and a sine wave that is twice as long as it is high.
    "sinusoidal": Shape(0.812, 2.617, 44.83),
    "triangular": Shape(2.0 / 3.0, 3.111, 53.33),
    "square": Shape(1.0, 3.608, 56.91),
    "hexagonal": Shape(1.0, 4.002, 60.22),
    "circular": Shape(1.0, 4.364, 64.0),
}


def nusselt(shape: Shape, reynolds: float, prandtl: float, slenderness: float) -> float:
    """The mean over a passage `slenderness` hydraulic diameters long."""
    laminar = shape.nusselt + hausen_entrance(min(reynolds, LAMINAR_REYNOLDS) * prandtl / slenderness)
    if shape.angle:
        return max(laminar, martin_nusselt(reynolds, prandtl, shape.angle))
    return laminar + _turbulent_share(reynolds) * (
        gnielinski_nusselt(max(reynolds, TURBULENT_REYNOLDS), prandtl) - laminar
    )


def friction_factor(shape: Shape, reynolds: float, slenderness: float) -> float:
    """The apparent factor over the whole passage."""
    laminar = shape.friction / min(reynolds, LAMINAR_REYNOLDS) + ENTRANCE_DEFECT / slenderness
    if shape.angle:
        return martin_friction(reynolds, shape.angle)
    return laminar + _turbulent_share(reynolds) * (petukhov_friction(max(reynolds, TURBULENT_REYNOLDS)) - laminar)


def range_warning(shape: Shape, reynolds: float) -> str | None:
    """Why the correlations are doubtful at this Reynolds number, if they are."""
    low, high = CHEVRON_REYNOLDS
    if shape.angle and not low <= reynolds <= high:
        return f"Re = {reynolds:.0f} is outside {low:.0f} to {high:.0f}, the range of the corrugated-plate correlation"
    if not shape.angle and LAMINAR_REYNOLDS < reynolds < TURBULENT_REYNOLDS:
        return (
            f"Re = {reynolds:.0f} is above the laminar range ({LAMINAR_REYNOLDS:.0f}); heat transfer and friction "
            "are interpolated across the transition"
        )
    return None


def _turbulent_share(reynolds: float) -> float:
    return min(max((reynolds - LAMINAR_REYNOLDS) / (TURBULENT_REYNOLDS - LAMINAR_REYNOLDS), 0.0), 1.0)


def hausen_entrance(graetz: float) -> float:
    """What the thermal entrance adds to a laminar Nu: 0.0668 Gz / (1 + 0.04 Gz^(2/3)), Gz = Re Pr D / L."""
    return 0.0668 * graetz / (1.0 + 0.04 * graetz ** (2.0 / 3.0))


def petukhov_friction(reynolds: float) -> float:
    """f = (1.82 log10 Re - 1.64)^-2, for smooth walls and Re from 3000 to 5e6."""
    return (1.82 * math.log10(reynolds) - 1.64) ** -2


def gnielinski_nusselt(reynolds: float, prandtl: float) -> float:
    """Nu = (f/8) (Re - 1000) Pr / (1 + 12.7 sqrt(f/8) (Pr^(2/3) - 1)), for Re from 3000 to 5e6."""
    eighth = petukhov_friction(reynolds) / 8.0
    return eighth * (reynolds - 1000.0) * prandtl / (1.0 + 12.7 * math.sqrt(eighth) * (prandtl ** (2.0 / 3.0) - 1.0))


def martin_friction(reynolds: float, angle: float) -> float:
    """Martin (1999), for crossed corrugations at `angle` degrees to the flow and Re from 200 to 10,000.

    It blends flow along the furrows (f0) with flow across them (f1), in Fanning's terms:
    1 / sqrt(f) = cos a / sqrt(0.045 tan a + 0.09 sin a + f0 / cos a) + (1 - cos a) / sqrt(3.8 f1).
    """
    if reynolds < 2000.0:
        along, across = 16.0 / reynolds, 149.0 / reynolds + 0.9625
    else:
        along, across = (1.56 * math.log(reynolds) - 3.0) ** -2, 9.75 / reynolds**0.289
    turn = math.radians(angle)
    cosine = math.cos(turn)
    furrows = cosine / math.sqrt(0.045 * math.tan(turn) + 0.09 * math.sin(turn) + along / cosine)
    return 4.0 / (furrows + (1.0 - cosine) / math.sqrt(3.8 * across)) ** 2


def martin_nusselt(reynolds: float, prandtl: float, angle: float) -> float:
    """Nu = 0.122 Pr^(1/3) (f Re^2 sin 2a)^0.374, with martin_friction and in its range."""
    shear = martin_friction(reynolds, angle) * reynolds**2 * math.sin(2.0 * math.radians(angle))
    return 0.122 * prandtl ** (1.0 / 3.0) * shear**0.374
