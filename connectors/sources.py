"""The kinds of source, by the `kind` of their block in the plant file."""

from pathlib import Path
from pkgutil import resolve_name

from connectors.live import Source
from connectors.mqtt.settings import MqttSettings
from connectors.opcua.settings import OpcUaSettings

SourceSettings = OpcUaSettings | MqttSettings

SOURCE_KINDS: dict[str, type[SourceSettings]] = {"opcua": OpcUaSettings, "mqtt": MqttSettings}

# By name, since each class brings its protocol's library.
_LIVE = {"opcua": "connectors.opcua.source:OpcUaSource", "mqtt": "connectors.mqtt.source:MqttSource"}


def open_source(
    settings: SourceSettings, name: str, base_dir: Path, *, timezone: str = "UTC", lasting: bool = True
) -> Source:
    """Connects to nothing yet. Raises ValueError, starting with the key, if a file that it names is unusable.

    `name` goes into a broker's client id. A short look passes `lasting=False`, and leaves the service's session alone.
    """
    return resolve_name(_LIVE[settings.kind])(settings, name, base_dir, timezone, lasting)
