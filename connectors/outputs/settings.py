"""The `[outputs.NAME]` tables."""

import ipaddress
import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from connectors.mqtt.connection import BrokerSettings
from connectors.outputs.messages import Severity
from connectors.settings import Block, Duration, checked_url, wrong_key

StaleAfter = Annotated[Duration, Field(gt=0.0)] | None
Timeout = Annotated[Duration, Field(ge=0.1, le=600.0)]

_HEADER_NAME = re.compile(r"[A-Za-z0-9_-]+")
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w-]+(\.[\w-]+)*", re.ASCII)


def _topic(topic: str) -> str:
    if not topic.isprintable() or not re.fullmatch(r"[^$+#{][^+#{]{0,499}", topic.rstrip("/")):
        raise ValueError('expected the start of a topic, such as "plant/twin", without + or #; the asset is added')
    return topic.rstrip("/")


class MqttOutput(BrokerSettings):
    kind: Literal["mqtt"] = "mqtt"
    topic: Annotated[str, AfterValidator(_topic)] = "heat-twin"
    stale_after: StaleAfter = None


def _endpoint(url: str) -> str:
    url = checked_url(url, ("opc.tcp",), "opc.tcp://127.0.0.1:4841")
    if urlsplit(url).port is None:
        raise ValueError('expected a URL with a port, such as "opc.tcp://127.0.0.1:4841"')
    return url


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class OpcUaOutput(Block):
    kind: Literal["opcua"] = "opcua"
    url: Annotated[str, AfterValidator(_endpoint)] = "opc.tcp://127.0.0.1:4841"
    security: Literal["none", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"] | None = None
    certificate: str | None = None
    private_key: str | None = None
    username: str = ""
    password: SecretStr = SecretStr("")
    stale_after: StaleAfter = None

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if self.security is None and not _is_loopback(self.url):
            raise wrong_key("security", 'other machines can reach this url: say "none", or "Basic256Sha256"')
        for key in ("certificate", "private_key"):
            if self.encrypted and not getattr(self, key):
                raise wrong_key(key, "this key is required with a security policy")
        if (self.certificate or self.private_key or self.password) and not self.encrypted:
            raise wrong_key("security", 'expected a policy such as "Basic256Sha256", with a certificate or password')
        _check_login(self.username, self.password)
        return self

    @property
    def encrypted(self) -> bool:
        return self.security not in (None, "none")


def _check_login(username: str, password: SecretStr) -> None:
    if bool(username) != bool(password):
        raise wrong_key("password" if username else "username", "username and password are required together")


def _hook_url(url: SecretStr) -> SecretStr:
    """Its path and query may hold anything, and are often the secret."""
    text = url.get_secret_value().strip()
    server = re.match(r"[^/]*/*[^/?#]*", text)
    if not server or "@" in server[0] or not text.isprintable():
        raise ValueError("expected a URL on one line and without a user or password; put those in `headers`")
    checked_url(server[0], ("https", "http"), "https://alarms.example.com/heat-twin")
    return SecretStr(text)


def _headers(headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
    values = {name: value.get_secret_value().strip() for name, value in headers.items()}
    for name, value in values.items():
        if not (_HEADER_NAME.fullmatch(name) and value.isascii() and value.isprintable()):
            raise ValueError("expected headers whose names are single words, each with one line of ASCII characters")
    return {name: SecretStr(value) for name, value in values.items()}


class WebhookOutput(Block):
    kind: Literal["webhook"] = "webhook"
    url: Annotated[SecretStr, AfterValidator(_hook_url)]
    headers: Annotated[dict[str, SecretStr], AfterValidator(_headers)] = {}
    format: Literal["json", "slack", "teams"] = "json"
    min_severity: Severity = "info"
    ca_certificate: str | None = None
    timeout: Timeout = 10.0


def _address(address: str) -> str:
    if not _ADDRESS.fullmatch(address.strip()):
        raise ValueError('expected a bare address in ASCII, such as "shift@example.com"')
    return address.strip()


def _addresses(given: object) -> object:
    return [part for part in re.split("[,;]", given) if part.strip()] if isinstance(given, str) else given


Address = Annotated[str, AfterValidator(_address)]


class EmailOutput(Block):
    kind: Literal["email"] = "email"
    url: Annotated[str, AfterValidator(lambda url: checked_url(url, ("smtp", "smtps"), "smtp://mail.example.com:587"))]
    sender: Address = Field(alias="from")
    to: Annotated[list[Address], BeforeValidator(_addresses), Field(min_length=1, max_length=100)]
    security: Literal["tls", "none"] = "tls"
    username: str = ""
    password: SecretStr = SecretStr("")
    min_severity: Severity = "info"
    report: Literal["weekly", "monthly"] | None = None
    ca_certificate: str | None = None
    timeout: Timeout = 30.0

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        _check_login(self.username, self.password)
        if self.security == "none" and (self.password or self.ca_certificate or urlsplit(self.url).scheme == "smtps"):
            raise wrong_key("security", 'expected "tls", with a password, a certificate or smtps://')
        return self
