"""A read-only OPC UA server that holds each asset's latest result."""

import asyncio
import hmac
import json
import logging
import socket
import threading
from collections.abc import Coroutine, Mapping, Sequence
from errno import EADDRINUSE
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from asyncua import Server, ua
from asyncua.crypto.permission_rules import SimpleRoleRuleset, User, UserRole
from asyncua.server.user_managers import UserManager
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from connectors.live import Record, RetryLater
from connectors.opcua.certificates import application_uri, read_certificate
from connectors.outputs.freshness import Freshness
from connectors.outputs.messages import ALERT, RESULT, seconds, to_json
from connectors.outputs.opcua_nodes import NAMESPACE, AssetNodes
from connectors.outputs.settings import OpcUaOutput
from connectors.settings import existing_file

LONGEST_CALL = 120.0  # s; building the nodes of a large fleet takes a while
EXPIRY_INTERVAL = 0.25  # s
_CHANGES = {
    ua.NodeId.from_string(f"i={getattr(ua.ObjectIds, f'{service}Request_Encoding_DefaultBinary')}")
    for service in ("Write", "Call", "HistoryUpdate")
}


class _ReadOnly(SimpleRoleRuleset):
    def check_validity(self, user: User, action_type_id: ua.NodeId, body: Any) -> bool:
        return action_type_id not in _CHANGES and super().check_validity(user, action_type_id, body)  # type: ignore[no-untyped-call]


class _Readers(UserManager):
    """asyncua's own manager makes an administrator of anybody who gives that name."""

    def __init__(self, settings: OpcUaOutput) -> None:
        self._login = json.dumps([settings.username, settings.password.get_secret_value()])
        self._encrypted = settings.encrypted

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        if self._encrypted and not certificate:
            return None  # asyncua would allow a session on the open channel that it keeps for discovery
        known = hmac.compare_digest(json.dumps([username or "", password or ""]), self._login)
        return User(role=UserRole.User) if known else None


def _identity(certificate_name: str, key_name: str, base_dir: Path) -> tuple[x509.Certificate, Any, str]:
    """The certificate, its key, and the application URI in it, which clients compare with the server's."""
    certificate = read_certificate("certificate", certificate_name, base_dir)
    if (uri := application_uri(certificate)) is None:
        raise ValueError(f"certificate: {certificate_name} holds no application URI; `twin certificate` makes one")
    key_file = existing_file("private_key", key_name, base_dir)
    try:
        content = key_file.read_bytes()
        pem = b"-----BEGIN" in content
        key = (serialization.load_pem_private_key if pem else serialization.load_der_private_key)(content, None)
    except (ValueError, TypeError):
        raise ValueError(f"private_key: {key_file} is not a private key without a password") from None
    if key.public_key() != certificate.public_key():
        raise ValueError(f"private_key: {key_file} does not belong to the certificate")
    return certificate, key, uri


class OpcUaSink:
    """Listens from the first `send`, in a thread of its own."""

    def __init__(self, settings: OpcUaOutput, base_dir: Path) -> None:
        self._settings = settings
        self._identity = None
        if settings.certificate and settings.private_key:
            self._identity = _identity(settings.certificate, settings.private_key, base_dir)
        self._freshness = Freshness(settings.stale_after)
        self._declared: dict[str, tuple[Mapping[str, str], Mapping[tuple[str, str], bool]]] = {}
        self._assets: dict[str, AssetNodes] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._server: Server | None = None
        self._expiry: asyncio.Task[None] | None = None

    def declare(self, asset: str, columns: Mapping[str, str], alerts: Mapping[tuple[str, str], bool]) -> None:
        self._declared[asset] = dict(columns), dict(alerts)

    def encode(self, record: Record) -> bytes | None:
        return to_json(record) if record.measurement in (RESULT, ALERT) else None

    def send(self, payloads: Sequence[bytes]) -> Mapping[int, str]:
        if self._expiry is None and self._port_is_taken():
            raise RetryLater(f"cannot listen on {self._settings.url}: the port is in use; choose another in url")
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            self._thread = threading.Thread(target=self._loop.run_forever, name="opcua-output", daemon=True)
            self._thread.start()
        try:
            _call(self._loop, self._serve(payloads))
        except OSError as error:
            self.close()
            raise RetryLater(f"cannot serve {self._settings.url} ({error.strerror or 'no answer'})") from None
        return {}

    def check(self) -> str:
        if self._expiry is not None:
            return f"serving {self._settings.url}"
        if self._port_is_taken():
            return f"{self._settings.url} is in use, which is right only if this plant's service is running"
        return f"{self._settings.url} is free to listen on"

    def close(self) -> None:
        if self._loop is not None:
            _call(self._loop, self._stop())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()
        self._loop = self._server = self._expiry = None
        self._assets = {}

    def _port_is_taken(self) -> bool:
        url = urlsplit(self._settings.url)
        try:
            family, *_, address = socket.getaddrinfo(url.hostname, url.port, type=socket.SOCK_STREAM)[0]
            socket.create_server(address, family=family).close()
        except (OSError, UnicodeError) as error:
            if getattr(error, "errno", None) != EADDRINUSE:
                raise RetryLater(f"cannot listen on {url.geturl()} ({error}); url must name this machine") from None
            return True
        return False

    async def _serve(self, payloads: Sequence[bytes]) -> None:
        if self._server is None:
            self._server = await self._build()
        for asset in list(self._declared):
            await self._nodes(self._server, asset)
        latest = {}
        for message in map(json.loads, payloads):
            nodes = await self._nodes(self._server, message["asset"])
            if message["measurement"] == ALERT:
                await nodes.set_alert(message["alert"], message["subject"], message["state"] == "raised")
            elif not self._freshness.is_superseded(message["asset"], seconds(message)):
                latest[nodes] = message, self._freshness.seconds_left(message["asset"], seconds(message))
        for nodes, (row, seconds_left) in latest.items():
            await nodes.show(row, seconds_left)
            await asyncio.sleep(0)  # clients are served between assets
        if self._expiry is None:
            await self._server.start()
            self._expiry = asyncio.create_task(self._expire())

    async def _build(self) -> Server:
        settings = self._settings
        logging.getLogger("asyncua.server").setLevel(logging.ERROR)  # it warns of every client's habits
        server = Server(user_manager=_Readers(settings))
        await server.init()
        server.set_endpoint(settings.url)
        server.set_server_name("heat-twin")
        server.set_identity_tokens([ua.UserNameIdentityToken if settings.username else ua.AnonymousIdentityToken])
        policy, uri = ua.SecurityPolicyType.NoSecurity, f"urn:{socket.gethostname()}:heat-twin:server"
        if self._identity:
            server.iserver.certificate, server.iserver.private_key, uri = self._identity
            policy = ua.SecurityPolicyType[f"{str(settings.security).replace('_', '')}_SignAndEncrypt"]
        server.set_security_policy([policy], _ReadOnly())  # type: ignore[no-untyped-call]
        await server.set_application_uri(uri)
        self._namespace = await server.register_namespace(NAMESPACE)
        return server

    async def _nodes(self, server: Server, asset: str) -> AssetNodes:
        if asset not in self._assets:
            self._assets[asset] = AssetNodes(server, self._namespace, asset)
            await self._assets[asset].declare(*self._declared.get(asset, ({}, {})))
        return self._assets[asset]

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(EXPIRY_INTERVAL)
            for nodes in list(self._assets.values()):
                await nodes.expire()

    async def _stop(self) -> None:
        if self._server is not None and self._expiry is not None:
            await self._server.stop()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)


def _call(loop: asyncio.AbstractEventLoop, work: Coroutine[Any, Any, None]) -> None:
    asyncio.run_coroutine_threadsafe(work, loop).result(LONGEST_CALL)
