"""The water-bath heater that warms pipeline gas before a regulator."""

from twin.equipment.bath_heater.model import Settings

__all__ = ["Settings"]
