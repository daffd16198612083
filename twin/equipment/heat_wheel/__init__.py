"""The sensible heat wheel of a ventilation unit."""

from twin.equipment.heat_wheel.model import Settings

__all__ = ["Settings"]
