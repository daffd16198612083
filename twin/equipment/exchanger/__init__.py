"""Two streams on either side of a wall: liquids, gases or condensing steam."""

from twin.equipment.exchanger.model import Settings

__all__ = ["Settings"]
