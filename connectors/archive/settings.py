"""The keys that the polled sources share."""

import base64
import re
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from connectors.settings import Block, Duration, checked_url, wrong_key


def _check_template(text: str) -> str:
    if "{tag}" not in text:
        raise ValueError('expected {tag} where the tag\'s name goes, as in "Unit1.{tag}.PV"')
    return text


def _check_server(url: str) -> str:
    if "?" in url or "#" in url:
        raise ValueError("expected a URL without a query")
    return checked_url(url, ("https", "http"), "https://historian.example").rstrip("/")


def _check_token(token: SecretStr) -> SecretStr:
    if not ((text := token.get_secret_value().strip()).isascii() and text.isprintable()):
        raise ValueError("expected one line of ASCII characters")
    return SecretStr(text)


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('expected a time zone such as "UTC" or "Europe/Berlin"') from None
    return name


def unlimited(query: str) -> str:
    if re.search(r"\blimit\s+\d+\s*$|^select\s+top[\s(]+\d", query, re.IGNORECASE):
        raise ValueError("expected a query without LIMIT or TOP, which would lose rows; the twin reads in pages itself")
    return query


def quality_code(cell: object) -> str:
    return str(cell).strip().casefold().removesuffix(".0")


def _as_codes(given: object) -> list[str]:
    return [quality_code(code) for code in (given if isinstance(given, list | tuple) else [given])]


class PolledSettings(Block):
    username: str = ""
    password: SecretStr = SecretStr("")
    address: Annotated[str, AfterValidator(_check_template)] | None = None
    addresses: dict[str, str] = {}
    poll: Annotated[Duration, Field(ge=0.1, le=3600.0)] = 10.0
    timeout: Annotated[Duration, Field(ge=1.0, le=3600.0)] = 60.0
    backfill: Duration = 86_400.0
    reports_on_change: bool = False


class QuerySettings(PolledSettings):
    """Of a source that is read by a query in the plant file."""

    good_quality: Annotated[tuple[str, ...], BeforeValidator(_as_codes)] | None = None


class WebSettings(PolledSettings):
    """Of a server that speaks HTTP."""

    url: Annotated[str, AfterValidator(_check_server)]
    token: Annotated[SecretStr, AfterValidator(_check_token)] = SecretStr("")
    ca_certificate: str | None = None

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if self.password and not self.username:
            raise wrong_key("username", "this key is required with a password")
        if self.token and self.username:
            raise wrong_key("token", "expected either a token or a username, not both")
        if self.ca_certificate and not self.url.lower().startswith("https"):
            raise wrong_key("url", "expected https://, since ca_certificate is given")
        return self

    @property
    def login(self) -> str:
        """For HTTP's basic authentication."""
        pair = f"{self.username}:{self.password.get_secret_value()}"
        return base64.b64encode(pair.encode()).decode() if self.username else ""
