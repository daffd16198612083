"""The rotary (Ljungström) air preheater, with two sectors or three."""

from twin.equipment.air_preheater.model import Settings

__all__ = ["Settings"]
