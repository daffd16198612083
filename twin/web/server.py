"""Serves the page and the API of a running service."""

import socket
import ssl
import threading

import uvicorn

from connectors.settings import existing_file
from twin.errors import InputError, RunError
from twin.plant import Plant
from twin.service.monitor import Monitor
from twin.web.app import build_app
from twin.web.guard import Guard
from twin.web.settings import WebSettings, listening_address, web_settings

GRACE = 2  # s that running requests get at a stop


class WebServer:
    """Binds at once, so that a wrong or taken address fails before any work starts. Port 0 picks a free one."""

    def __init__(self, monitor: Monitor, listen: str) -> None:
        settings = web_settings(monitor.plant)
        host, port = listening_address(listen, settings)
        certificate, private_key = _tls_files(monitor.plant, settings)
        app = build_app(monitor)
        self._socket = _bind(host, port, listen)
        port = self._socket.getsockname()[1]
        shown = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        self.url = f"{'https' if certificate else 'http'}://{f'[{shown}]' if ':' in shown else shown}:{port}"
        config = uvicorn.Config(
            Guard(app, settings, host, port, monitor.session_key),
            loop="asyncio",
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_graceful_shutdown=GRACE,
            ssl_certfile=certificate,
            ssl_keyfile=private_key,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],), name="web", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        if self._thread.is_alive():
            self._thread.join(2 * GRACE)
        self._socket.close()


def _bind(host: str, port: int, listen: str) -> socket.socket:
    try:
        bound = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:  # TypeError: a name that cannot be encoded
        reason = "that is not an address of this machine"
        if isinstance(error, OSError) and (error.errno or 0) > 0:  # os.strerror does not know Windows' socket errors
            reason = str(error.strerror).partition(" (while")[0]
        raise RunError(f"cannot listen on {listen}: {reason}; choose another address with --listen") from error
    # asyncio sets this only on sockets that it makes; without it each small answer waits 40 ms.
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return bound


def _tls_files(plant: Plant, settings: WebSettings) -> tuple[str | None, str | None]:
    if settings.certificate is None:
        return None, None
    try:
        certificate, private_key = (
            str(existing_file(f"web.{key}", name or settings.certificate, plant.path.parent))
            for key, name in (("certificate", settings.certificate), ("private_key", settings.private_key))
        )
    except ValueError as error:
        raise InputError(f"{plant.path}: {error}") from error
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, private_key, password="")
    except ssl.SSLError as error:
        expected = "expected a certificate and its own unencrypted private_key, both in PEM form"
        raise plant.error(("web", "certificate"), expected) from error
    return certificate, private_key
