"""One session with an OPC UA server, and what to check when there is none."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaStatusCodeError

from connectors.live import Reading
from connectors.opcua.certificates import (
    Credentials,
    application_uri,
    der,
    load_credentials,
    parse_certificate,
    thumbprint,
)
from connectors.opcua.settings import OpcUaSettings
from connectors.values import Unreachable, as_number, quoted

LARGEST_CALL = 500  # items; halved for as long as the server finds it too many
_TOO_MANY = ("BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge", "BadEncodingLimitsExceeded")
_ADVICE = {
    "BadUserAccessDenied": "check username and password",
    "BadIdentityTokenRejected": "check username and password",
    "BadIdentityTokenInvalid": "check username and password",
    "BadTooManySessions": "close another client, or raise the server's limit on sessions",
    "BadCertificateTimeInvalid": "check both clocks and the dates of the client certificate",
}

Item = TypeVar("Item")
Result = TypeVar("Result")

# asyncua logs a traceback at each failed attempt. The listener is told instead, with what to check.
for _name in ("asyncua.client", "asyncua.common.connection"):
    if logging.getLogger(_name).level == logging.NOTSET:
        logging.getLogger(_name).setLevel(logging.CRITICAL + 1)


@asynccontextmanager
async def session(settings: OpcUaSettings, base_dir: Path) -> AsyncIterator[Client]:
    """A new client each time: asyncua's own reconnection keeps node ids that a restart may have changed.

    Any failure, in connecting or later, is raised as Unreachable.
    """
    try:
        credentials = load_credentials(settings, base_dir)
    except ValueError as error:
        raise Unreachable(str(error)) from error
    client = _client(settings, credentials)
    try:
        await client.connect()
    except BaseException as error:
        await _close(client)
        if not isinstance(error, Exception):
            raise
        raise Unreachable(await _diagnose(settings, credentials, error)) from error
    try:
        yield client
    except Unreachable:
        raise
    except Exception as error:
        raise Unreachable(f"lost {settings.url} ({_cause(error)}); check the network and the server") from error
    finally:
        await _close(client)


def _client(settings: OpcUaSettings, credentials: Credentials | None) -> Client:
    # The watchdog has its own time limit, which is 1 s whatever `timeout` is.
    client = Client(settings.url, timeout=settings.timeout, watchdog_intervall=settings.timeout)
    client.name = client.description = "heat-twin"
    client.application_uri = client.product_uri = "urn:heat-twin"
    # A server keeps a lost session for this long, and small ones have room for only a few.
    client.session_timeout = int(1000 * max(30.0, 3 * settings.timeout))
    if settings.username:
        client.set_user(settings.username)
        client.set_password(settings.password.get_secret_value() if settings.password else "")
    if credentials:
        for key in ("certificate", "server_certificate"):
            certificate = getattr(credentials, key)
            start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
            if not start <= datetime.now(UTC) <= end:
                raise Unreachable(
                    f"{key} is valid from {start:%Y-%m-%d} to {end:%Y-%m-%d}; renew it, or check this machine's clock"
                )
        client.application_uri = application_uri(credentials.certificate) or ""
        # Encrypting to the pinned certificate is what verifies the server: no other can answer.
        client.security_policy = getattr(security_policies, "SecurityPolicy" + settings.security.replace("_", ""))(
            credentials.server_certificate,
            credentials.certificate,
            credentials.private_key,
            ua.MessageSecurityMode.SignAndEncrypt,
        )
        client.uaclient.set_security(client.security_policy)
    return client


async def _close(client: Client) -> None:
    protocol = client.uaclient.protocol
    try:
        with suppress(Exception):
            async with asyncio.timeout(1.0):
                await client.disconnect()
    finally:
        # asyncua leaves the socket open once its watchdog has given up.
        if protocol and protocol.transport:
            protocol.transport.abort()


async def endpoints(url: str, timeout: float) -> list[ua.EndpointDescription]:
    """What a server offers, which it tells anyone. Nothing in the answer is verified."""
    try:
        return await Client(url, timeout=timeout).connect_and_get_server_endpoints()
    except Exception as error:
        raise Unreachable(_no_answer(url, error)) from error


def offered_policies(offers: Sequence[ua.EndpointDescription]) -> list[str]:
    """Their names as `security` takes them."""
    names = {
        "none" if offer.SecurityMode == ua.MessageSecurityMode.None_ else str(offer.SecurityPolicyUri).split("#")[-1]
        for offer in offers
        if offer.SecurityMode != ua.MessageSecurityMode.Sign
    }
    return sorted(names)


async def _diagnose(settings: OpcUaSettings, credentials: Credentials | None, error: Exception) -> str:
    """Servers tend to hang up on a security failure without saying why."""
    url, cause = settings.url, _cause(error)
    if cause in _ADVICE:
        return f"{url} refused the session ({cause}); {_ADVICE[cause]}"
    if isinstance(error, ConnectionRefusedError) or (isinstance(error, TimeoutError) and not credentials):
        return _no_answer(url, error)
    offers = await endpoints(url, settings.timeout)
    if settings.security not in (policies := offered_policies(offers)):
        return f"{url} does not offer security = {settings.security!r}; it offers {quoted(policies)}"
    if credentials is None:
        return f"{url} refused the session ({cause}); check the server's log"
    shown = [offer.ServerCertificate for offer in offers if offer.ServerCertificate]
    if shown and not any(chain.startswith(der(credentials.server_certificate)) for chain in shown):
        with suppress(ValueError):
            return (
                f"{url} shows a certificate with the thumbprint {thumbprint(parse_certificate(shown[-1]))}, which is "
                "not server_certificate; replace that file only if the server's administrator confirms the change"
            )
    return (
        f"{url} refused the session ({cause}); check that the server trusts the client certificate "
        f"with the thumbprint {thumbprint(credentials.certificate)}"
    )


def _no_answer(url: str, error: Exception) -> str:
    return f"cannot reach {url} ({_cause(error)}); check the address, the network and that the server runs"


def _cause(error: Exception) -> str:
    if isinstance(error, UaStatusCodeError):
        return status_name(ua.StatusCode(error.code))
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    return quoted(getattr(error, "strerror", None) or str(error) or type(error).__name__).strip("'")


def status_name(status: ua.StatusCode | None) -> str:
    """Without the low bits, which flag limits and overflow."""
    return ua.StatusCode(ua.UInt32(status.value & 0xFFFF0000)).name if status else "Good"


async def in_chunks(
    call: Callable[[list[Item]], Awaitable[Sequence[Result]]], items: Sequence[Item], size: int = LARGEST_CALL
) -> list[Result]:
    """Servers limit the items in a call, and not all publish their limit, so it is found by trial."""
    results: list[Result] = []
    while chunk := list(items[len(results) : len(results) + size]):
        try:
            answers = await call(chunk)
        except UaStatusCodeError as error:
            if len(chunk) == 1 or _cause(error) not in _TOO_MANY:
                raise
            size = len(chunk) // 2
            continue
        if len(answers) != len(chunk):
            raise ConnectionError(f"{len(answers)} results for {len(chunk)} items")
        results += answers
    return results


async def read_all(client: Client, nodes: Sequence[ua.NodeId], attribute: AttributeIds) -> list[ua.DataValue]:
    """With their status, which `read_values` would discard."""
    return await in_chunks(lambda chunk: client.uaclient.read_attributes(chunk, attribute), nodes)


def is_good(data: ua.DataValue) -> bool:
    """Good has sub-codes. Uncertain is not good enough to learn from."""
    return data.StatusCode is None or data.StatusCode.value >> 30 == 0


def content(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value is not None and is_good(data) else None


def seconds(*stamps: datetime | None) -> float | None:
    """The first time stamp that is set. Zero decodes as 1601, and a controller with no clock counts from 1970."""
    return next((stamp.timestamp() for stamp in stamps if stamp is not None and 2000 < stamp.year < 9999), None)


def reading(tag: str, data: ua.DataValue, replayed: bool = False) -> Reading:
    return Reading(tag, as_number(content(data)), seconds(data.SourceTimestamp, data.ServerTimestamp), replayed)
