"""What comes first: the worst condition, and the dirtiest surface."""

from collections.abc import Mapping
from typing import Any

# Not knowing ranks between a critical alert and a warning: anything may be happening.
_WORST_FIRST = ("critical", "no_data", "warning", "degraded", "info", "learning", "ok", "stopped")


def rank(*conditions: str) -> int:
    """Of statuses and severities: 0 for the worst."""
    return min(map(_WORST_FIRST.index, conditions))


def least(row: Mapping[str, Any], quantity: str) -> tuple[str, float | None]:
    """The surface with the least of a quantity, and that value."""
    known = [(value, name) for name, value in row.items() if name.endswith(quantity) and isinstance(value, int | float)]
    if not known:
        return "", None
    value, name = min(known)
    return name.rpartition(".")[0], value


def is_learning(row: Mapping[str, Any]) -> bool:
    """A degraded step may be a learning one too, which only its note tells."""
    return row["status"] == "learning" or "still learning" in (row.get("note") or "")
