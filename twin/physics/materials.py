"""Solids that matrices and tubes are made of, at their usual working temperatures."""

from typing import NamedTuple


class Material(NamedTuple):
    density: float  # kg/m3
    specific_heat: float  # J/(kg K)
    conductivity: float  # W/(m K)


MATERIALS = {
    "steel": Material(7800.0, 510.0, 50.0),
    "stainless": Material(7900.0, 530.0, 17.0),
    "aluminium": Material(2700.0, 900.0, 220.0),
    "polymer": Material(1380.0, 1340.0, 0.16),
    "ceramic": Material(2300.0, 900.0, 2.0),
}
