"""The tables of the plant file that say where results go."""

from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Protocol, runtime_checkable

from pydantic import BaseModel

from connectors.influx.settings import InfluxSettings
from connectors.live import Sink, Table
from connectors.outputs.settings import EmailOutput, MqttOutput, OpcUaOutput, WebhookOutput

__all__ = ["OUTPUT_KINDS", "HoldsState", "InfluxSettings", "TakesTables", "open_sink"]

# `[outputs.NAME]` tables, by their `kind`.
OUTPUT_KINDS: dict[str, type[BaseModel]] = {
    "mqtt": MqttOutput,
    "opcua": OpcUaOutput,
    "webhook": WebhookOutput,
    "email": EmailOutput,
}

# By name, since each class brings its protocol's library.
_SINKS: dict[type[BaseModel], str] = {
    InfluxSettings: "connectors.influx.sink:InfluxSink",
    MqttOutput: "connectors.outputs.mqtt:MqttSink",
    OpcUaOutput: "connectors.outputs.opcua:OpcUaSink",
    WebhookOutput: "connectors.outputs.webhook:WebhookSink",
    EmailOutput: "connectors.outputs.mail:MailSink",
}


def open_sink(settings: BaseModel, base_dir: Path) -> Sink:
    """Connects on first use. Raises ValueError, starting with the key, if a file that it names is unusable."""
    return resolve_name(_SINKS[type(settings)])(settings, base_dir)


@runtime_checkable
class TakesTables(Protocol):
    """A sink that encodes a fleet's step quicker as a whole."""

    def encode_table(self, table: Table) -> list[bytes]:
        """A payload for each asset."""


@runtime_checkable
class HoldsState(Protocol):
    """A sink that shows the present state, and so must be told at each start what there is."""

    def declare(self, asset: str, columns: Mapping[str, str], alerts: Mapping[tuple[str, str], bool]) -> None:
        """Each numeric column with its unit, and whether each (alert, subject) is raised. Call it before `send`."""
