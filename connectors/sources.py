"""The kinds of source, by the `kind` of their block in the plant file."""

from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from connectors.archive.settings import PolledSettings
from connectors.influx.query_settings import InfluxSourceSettings
from connectors.live import Source
from connectors.mqtt.settings import MqttSettings
from connectors.opcua.settings import OpcUaSettings
from connectors.pi.settings import PiSettings
from connectors.sql.settings import SqlSettings

if TYPE_CHECKING:
    from connectors.archive.protocol import Archive

SourceSettings = OpcUaSettings | MqttSettings | SqlSettings | InfluxSourceSettings | PiSettings

SOURCE_KINDS: dict[str, type[SourceSettings]] = {
    "opcua": OpcUaSettings,
    "mqtt": MqttSettings,
    "sql": SqlSettings,
    "influx": InfluxSourceSettings,
    "pi": PiSettings,
}

# By name, since each class brings its protocol's library. A kind that cannot subscribe polls its archive.
_SUBSCRIBERS = {"opcua": "connectors.opcua.source:OpcUaSource", "mqtt": "connectors.mqtt.source:MqttSource"}
_ARCHIVES = {
    "opcua": "connectors.opcua.archive:OpcUaArchive",
    "sql": "connectors.sql.archive:SqlArchive",
    "influx": "connectors.influx.archive:InfluxArchive",
    "pi": "connectors.pi.archive:PiArchive",
}


def open_source(
    settings: SourceSettings, name: str, base_dir: Path, *, timezone: str = "UTC", lasting: bool = True
) -> Source:
    """Connects to nothing yet. Raises ValueError, starting with the key, if a file or driver is unusable.

    `name` goes into a broker's client id. A short look passes `lasting=False`, and leaves the service's session alone.
    """
    if isinstance(settings, PolledSettings):
        from connectors.archive.polling import PolledSource

        return PolledSource(settings, partial(open_archive, settings, base_dir, timezone))
    return resolve_name(_SUBSCRIBERS[settings.kind])(settings, name, base_dir, timezone, lasting)


def open_archive(settings: SourceSettings, base_dir: Path, timezone: str) -> "Archive":
    """The source's history. Raises ValueError as `open_source` does, or if its kind keeps none."""
    if settings.kind not in _ARCHIVES:
        raise ValueError(f"kind: {settings.kind} keeps no history; expected one of: {', '.join(_ARCHIVES)}")
    return resolve_name(_ARCHIVES[settings.kind])(settings, base_dir, timezone)
