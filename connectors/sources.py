"""The kinds of live source, by the `kind` of their block in the plant file."""

from connectors.mqtt.settings import MqttSettings
from connectors.opcua.settings import OpcUaSettings

SourceSettings = OpcUaSettings | MqttSettings

SOURCE_KINDS: dict[str, type[SourceSettings]] = {"opcua": OpcUaSettings, "mqtt": MqttSettings}
