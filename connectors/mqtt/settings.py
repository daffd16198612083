"""A `[sources.NAME]` block with `kind = "mqtt"`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from connectors.mqtt.connection import BrokerSettings
from connectors.mqtt.json_path import WILDCARD, parse_path
from connectors.settings import nearest, wrong_key

SPARKPLUG = "spBv1.0"
FORMATS = ("auto", "number", "json", "kepware", "telegraf", "ignition", "pubsub", "azure", "sparkplug")
_OTHER_NAMES = {"sparkplugb": "sparkplug", "opcuapubsub": "pubsub", "opcua": "pubsub", "plain": "number"}
_OTHER_NAMES |= {"opcpublisher": "azure", "azureopcpublisher": "azure"}


def is_topic(text: str) -> bool:
    return 0 < len(text.encode(errors="replace")) < 2**16 and text.isprintable() and not {"+", "#"} & set(text)


def check_filter(text: str) -> str:
    *levels, last = text.split("/")
    named = [level for level in (*levels, "+" if last == "#" else last) if level not in ("+", "")]
    if not text or not is_topic("/".join(["", *named, ""])):
        raise ValueError('expected a topic such as "plant/+/data" or "plant/#": + is a whole level, and # the last one')
    return text


def _check_format(name: str) -> str:
    plain = "".join(filter(str.isalnum, name.lower()))
    if (known := _OTHER_NAMES.get(plain, plain)) not in FORMATS:
        raise ValueError(nearest(name, FORMATS))
    return known


def _check_path(text: str) -> str:
    parse_path(text)
    return text


JsonPath = Annotated[str, AfterValidator(_check_path)]


class MqttSettings(BrokerSettings):
    kind: Literal["mqtt"] = "mqtt"
    address: str | None = None
    addresses: dict[str, str] = {}
    topics: Annotated[
        tuple[Annotated[str, AfterValidator(check_filter)], ...],
        BeforeValidator(lambda topics: [topics] if isinstance(topics, str) else topics),
    ] = ()
    format: Annotated[str, AfterValidator(_check_format)] = "auto"
    value_path: JsonPath | None = None
    name_path: JsonPath | None = None
    time_path: JsonPath | None = None
    quality_path: JsonPath | None = None
    good_quality: bool | int | str | None = None
    reports_on_change: bool | None = None
    rebirth: bool = True

    @model_validator(mode="after")
    def _check_addressing(self) -> Self:
        if not (self.address or self.addresses or self.topics):
            raise wrong_key("address", 'expected a topic per tag, such as "plant/{tag}", or else topics = [...]')
        if self.address is not None and "{tag}" not in self.address:
            raise wrong_key("address", "expected {tag} where the tag's name goes; for shared topics use topics = [...]")
        for key, text in [("address", self.address), *(("addresses", text) for text in self.addresses.values())]:
            if text is not None and not self.topics and not is_topic(text):
                raise wrong_key(key, f"{text!r} is not one topic; wildcards belong in topics = [...]")
            if text is not None and not self.topics and text.startswith(SPARKPLUG + "/"):
                raise wrong_key(key, f'Sparkplug has no topic per tag; use topics = ["{SPARKPLUG}/GROUP/#"]')
        if self.format == "sparkplug" and not self.only_sparkplug:
            raise wrong_key("topics", f'expected Sparkplug topics such as "{SPARKPLUG}/GROUP/#"')
        return self

    @model_validator(mode="after")
    def _check_paths(self) -> Self:
        if self.value_path and self.format not in ("auto", "json"):
            raise wrong_key("format", 'expected "json", since value_path is given')
        for key in ("name_path", "time_path", "quality_path"):
            if (path := getattr(self, key)) is None:
                continue
            if self.value_path is None:
                raise wrong_key("value_path", f"this key is required with {key}")
            if parse_path(path).count(WILDCARD) > parse_path(self.value_path).count(WILDCARD):
                raise wrong_key(key, "expected no more * than value_path has")
        return self

    @property
    def only_sparkplug(self) -> bool:
        roots = (SPARKPLUG, "#", "+") if self.format == "sparkplug" else (SPARKPLUG,)
        return bool(self.topics) and all(topic.split("/")[0] in roots for topic in self.topics)
