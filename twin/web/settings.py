"""The plant file's [web] block, and the address to listen on."""

import ipaddress
import os
import re
from collections import Counter
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, IPvAnyNetwork, model_validator

from twin.equipment.settings import SettingError, Table
from twin.errors import InputError
from twin.plant import Plant

TOKEN_VARIABLE = "HEAT_TWIN_TOKEN"
LONGEST_NAME = 100
Role = Literal["viewer", "operator", "engineer"]  # each may do all that those before it may

_HASH = re.compile(r"\$argon2(id|i|d)\$v=19\$m=\d+,t=\d+,p=\d+\$[A-Za-z0-9+/]{11,}\$[A-Za-z0-9+/]{22,}")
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


def _password_hash(text: str) -> str:
    if not _HASH.fullmatch(text := text.strip()):
        raise InputError("expected a hash that starts with $argon2id$, not the password; `twin password` makes one")
    return text


class User(Table):
    role: Role
    password: Annotated[str, AfterValidator(_password_hash)] | None = Field(default=None, repr=False)


class Proxy(Table):
    """A proxy that signs people in, and names them in a header."""

    header: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")]
    addresses: Annotated[tuple[IPvAnyNetwork, ...], Field(min_length=1)]
    role: Role | None = None  # of those who are not among `users`


class WebSettings(Table):
    token: Annotated[str, AfterValidator(_usable_token)] | None = Field(default=None, repr=False)
    hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = ()
    certificate: str | None = None
    private_key: str | None = None
    users: dict[str, User] = {}
    proxy: Proxy | None = None

    @property
    def is_locked(self) -> bool:
        return bool(self.token or self.users or self.proxy)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.private_key and not self.certificate:
            raise SettingError("certificate", "expected the certificate that belongs to private_key")
        spellings = Counter(name.casefold() for name in self.users)
        for name, user in self.users.items():
            if not (0 < len(name) <= LONGEST_NAME and name == name.strip() and spellings[name.casefold()] == 1):
                expected = f"expected names of 1 to {LONGEST_NAME} characters that differ by more than their capitals"
                raise SettingError("users", f"{expected}, found {name[:40]!r}")
            if user.password is None and self.proxy is None:
                raise SettingError(f"users.{name}.password", "needed without [web.proxy]; `twin password` makes one")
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
    if not settings.is_locked and not is_loopback(address.host):
        raise InputError(
            f"--listen {listen} would open the page to other machines, which needs a token or users: "
            f"set `token` or `users` in the plant file's [web] block, or the environment variable {TOKEN_VARIABLE}"
        )
    return address.host, address.port
