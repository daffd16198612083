"""The plant file's [web] block, and the address to listen on."""

import ipaddress
import os
import re
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from twin.equipment.settings import SettingError, Table
from twin.errors import InputError
from twin.plant import Plant

TOKEN_VARIABLE = "HEAT_TWIN_TOKEN"
_TOKEN = re.compile(r"[!-~]{16,512}")
_HOST_AND_PORT = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))(?::(?P<port>[0-9]{1,5}))?")


class Address(NamedTuple):
    host: str
    port: int | None


def split_address(text: str) -> Address | None:
    """HOST or HOST:PORT, with an IPv6 address in brackets; None if it is neither."""
    matched = _HOST_AND_PORT.fullmatch(text.strip().lower())
    if matched is None or int(matched["port"] or 0) > 65_535:
        return None
    port = int(matched["port"]) if matched["port"] else None
    return Address(matched["v6"] or matched["name"].removesuffix("."), port)


def ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = ip_address(host)
    return address.is_loopback if address else host == "localhost"


def _usable_token(token: str) -> str:
    if not _TOKEN.fullmatch(token := token.strip()):
        raise InputError("expected 16 to 512 ASCII characters without spaces; `openssl rand -hex 24` makes one")
    return token


def _host_name(text: str) -> str:
    if (address := split_address(text)) is None:
        raise InputError('expected a host name such as "twin.plant.example", with no scheme or path')
    return address.host


class WebSettings(Table):
    token: Annotated[str, AfterValidator(_usable_token)] | None = Field(default=None, repr=False)
    hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = ()
    certificate: str | None = None
    private_key: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.private_key and not self.certificate:
            raise SettingError("certificate", "expected the certificate that belongs to private_key")
        return self


def web_settings(plant: Plant) -> WebSettings:
    """The checked block. Where it has no token, the environment may give one."""
    settings = plant.block(("web",), WebSettings)
    if settings.token is None and (token := os.environ.get(TOKEN_VARIABLE)):
        try:
            return settings.model_copy(update={"token": _usable_token(token)})
        except InputError as error:
            raise InputError(f"the environment variable {TOKEN_VARIABLE}: {error}") from None
    return settings


def listening_address(listen: str, settings: WebSettings) -> tuple[str, int]:
    """The host and port of a --listen option, if the token rule allows them."""
    address = split_address(listen)
    if address is None or address.port is None:
        raise InputError(f"--listen: found {listen[:80]!r}; expected HOST:PORT, such as 127.0.0.1:8080 or [::1]:8080")
    if settings.token is None and not is_loopback(address.host):
        raise InputError(
            f"--listen {listen} would open the page to other machines, which needs a token: "
            f"set `token` in the plant file's [web] block, or the environment variable {TOKEN_VARIABLE}"
        )
    return address.host, address.port
