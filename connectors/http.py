"""What the sinks that speak HTTP share: one bounded request, and words for what went wrong."""

import math
import socket
import ssl
import time
from collections.abc import Iterable, Mapping
from email.utils import parsedate_to_datetime
from typing import NamedTuple
from urllib.parse import urlsplit

import urllib3

from connectors.live import RetryLater

LONGEST_WAIT = 3600.0  # s; a Retry-After beyond this is taken for a mistake
_LONGEST_REPLY = 65_536  # bytes


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]  # names in lower case
    text: str

    @classmethod
    def of(cls, status: int, headers: Mapping[str, str], body: bytes | str | None) -> "Reply":
        text = body.decode(errors="replace") if isinstance(body, bytes) else body or ""
        return cls(status, {name.lower(): value for name, value in headers.items()}, text)

    @property
    def retry_after(self) -> float | None:
        """The wait that the server asks for, in s. It may give a number or a date."""
        asked = self.headers.get("retry-after", "")
        try:
            wait = float(asked)
        except ValueError:
            try:
                wait = parsedate_to_datetime(asked).timestamp() - time.time()
            except (ValueError, OverflowError):
                return None
        return None if math.isnan(wait) else min(max(wait, 0.0), LONGEST_WAIT)


def connections(tls: ssl.SSLContext | None, timeout: float) -> urllib3.PoolManager:
    """They neither retry nor follow a redirect, which could carry a secret to another host."""
    return urllib3.PoolManager(retries=False, timeout=timeout, ssl_context=tls)


def post(pool: urllib3.PoolManager, url: str, body: bytes, headers: Mapping[str, str]) -> Reply:
    try:
        response = pool.request("POST", url, body=body, headers=headers, preload_content=False)
        reply = Reply.of(response.status, response.headers, response.read(_LONGEST_REPLY))
    except (urllib3.exceptions.HTTPError, OSError) as error:
        raise unreachable(url, error) from None
    if not response.closed:
        response.close()
    response.release_conn()
    return reply


def origin(url: str) -> str:
    """The scheme, host and port. The rest of an address may be a secret."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def unreachable(url: str, error: Exception) -> RetryLater:
    if isinstance(error, urllib3.exceptions.SSLError | ssl.SSLError):
        cause = f"TLS failed ({error}); check that it speaks https, and ca_certificate"
    elif isinstance(error, urllib3.exceptions.NameResolutionError | socket.gaierror | UnicodeError):
        cause = "the host's name is not known; check url"
    elif isinstance(error, urllib3.exceptions.NewConnectionError | ConnectionRefusedError):
        cause = "no connection; check that it is running, and url"
    elif isinstance(error, urllib3.exceptions.TimeoutError | TimeoutError):
        cause = "no answer in time; check the server's load and the network"
    else:
        cause = "the connection broke; check the server, the network, and http or https in url"
    return RetryLater(f"{origin(url)}: {cause}")


def quotable(text: str, secrets: Iterable[str | None]) -> str:
    """A server's words on one short line, without any secret that it may have echoed."""
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "***")
    return "".join(letter for letter in " ".join(text.split())[:300] if letter.isprintable())
