"""What every kind needs to make its model reproduce a design point."""

import math
from collections.abc import Callable

import numpy as np

from twin.equipment.settings import SettingError
from twin.kernels import Floats
from twin.physics.fluids import ZERO_CELSIUS


def solve_row(simulate: Callable[..., None], state_size: int, unit: object, parameters: Floats, row: Floats) -> Floats:
    """The steady solution of a row by a kind's kernel, for constants that are still on trial."""
    rows = row[None].copy()
    simulate(unit, parameters[None], rows, np.array([math.inf]), np.zeros((1, state_size)))
    return rows[0]


def require_balance(key: str, stated: float | None, found: float, tolerance: float, decimals: int) -> None:
    """An outlet that the other values already fix need not be stated, but must agree with them if it is."""
    if stated is not None and abs(stated - found) > tolerance:
        given = f"{found - ZERO_CELSIUS:.{decimals}f} degC"
        raise SettingError(key, f"the heat balance does not close; the other values give {given}")
