"""The tables of the plant file that say where results go. Each has `sink(name, base_dir)`."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from pydantic import BaseModel

from connectors.influx.settings import InfluxSettings
from connectors.outputs.settings import EmailOutput, MqttOutput, OpcUaOutput, WebhookOutput

__all__ = ["OUTPUT_KINDS", "HoldsState", "InfluxSettings"]

# `[outputs.NAME]` tables, by their `kind`.
OUTPUT_KINDS: dict[str, type[BaseModel]] = {
    "mqtt": MqttOutput,
    "opcua": OpcUaOutput,
    "webhook": WebhookOutput,
    "email": EmailOutput,
}


@runtime_checkable
class HoldsState(Protocol):
    """A sink that shows the present state, and so must be told at each start what there is."""

    def declare(self, asset: str, columns: Mapping[str, str], alerts: Mapping[tuple[str, str], bool]) -> None:
        """Each numeric column with its unit, and whether each (alert, subject) is raised. Call it before `send`."""
