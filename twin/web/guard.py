"""Decides which requests reach the application: their size, Host header, origin and token."""

import hmac
import socket
from pathlib import Path
from string import Template
from urllib.parse import parse_qs

from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from twin.web.settings import WebSettings, ip_address, is_loopback, split_address

LARGEST_BODY, LONGEST_URL = 32_768, 8_192  # bytes
PROBES = ("/healthz", "/readyz")
_HEADERS = {
    # The sign-in page has its style inline; scripts come from this server alone.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_CHALLENGE = {"WWW-Authenticate": "Bearer"}


class Guard:
    def __init__(self, app: ASGIApp, settings: WebSettings, host: str, port: int) -> None:
        self._app, self._token, self._proxies = app, settings.token, settings.hosts
        self._names = {host, socket.gethostname().lower(), *settings.hosts}
        self._cookie = f"heat_twin_{port}"  # browsers share cookies between a host's ports
        self._session = hmac.new((self._token or "").encode(), b"session", "sha256").hexdigest()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        async def receive_again() -> Message:
            return {"type": "http.request", "body": unread.pop()} if unread else await receive()

        try:
            request = Request(scope, receive)
            unread = [await _read_body(request)]
            answer = self._judge(request, unread[0])
        except HTTPException as refusal:
            answer = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
        except ClientDisconnect:
            return
        await (answer or self._app)(scope, receive_again, send_with_headers)

    def _judge(self, request: Request, body: bytes) -> Response | None:
        """The guard's own answer, or None to let the request through."""
        path, reads = request.scope["path"], request.method in ("GET", "HEAD")
        if len(path) + len(request.scope["query_string"]) > LONGEST_URL:
            raise HTTPException(414, f"the URL is longer than {LONGEST_URL} bytes")
        if reads and path in PROBES:
            return None
        # With no token, a site that points its own name at this machine could read the plant's data, too.
        if self._token is None or not reads:
            self._check_host(request)
        if not reads:
            self._check_origin(request)
        if self._token is not None:
            if (request.method, path) == ("POST", "/login"):
                return self._sign_in(request, body)
            if not self._signed_in(request):
                if reads and path in ("/", "/login"):
                    return _sign_in_page("")
                raise HTTPException(401, "expected the header `Authorization: Bearer TOKEN`", _CHALLENGE)
        media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if request.method == "POST" and media_type != "application/json":  # which no other site's form can send
            raise HTTPException(415, "expected the header `Content-Type: application/json`")
        return None

    def _check_host(self, request: Request) -> None:
        if (address := split_address(request.headers.get("host", ""))) is None:
            raise HTTPException(400, "the Host header is missing or is not a host name")
        by_number = self._token is not None and ip_address(address.host) is not None
        if not (is_loopback(address.host) or address.host in self._names or by_number):
            raise HTTPException(
                403, f"the Host {address.host[:80]} is not this server's; if it is, add it to `hosts` under [web]"
            )

    def _check_origin(self, request: Request) -> None:
        headers, own = request.headers, True
        if "origin" in headers:
            origin = split_address(headers["origin"].partition("://")[2])
            own = origin is not None and (origin == split_address(headers["host"]) or origin.host in self._proxies)
        if not own or headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            raise HTTPException(403, "a request from another site's page may not change anything")

    def _signed_in(self, request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return _same(given, self._token)
        return _same(request.cookies.get(self._cookie, ""), self._session)

    def _sign_in(self, request: Request, body: bytes) -> Response:
        if not _same(parse_qs(body.decode("latin-1")).get("token", [""])[0], self._token):
            return _sign_in_page("That is not this service's token.")
        response = RedirectResponse("./", 303)
        secure = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https:")
        response.set_cookie(self._cookie, self._session, httponly=True, samesite="lax", secure=secure)
        return response


def _same(given: str, secret: str | None) -> bool:
    return secret is not None and hmac.compare_digest(given.strip().encode(), secret.encode())


def _sign_in_page(problem: str) -> Response:
    page = Template((Path(__file__).parent / "sign_in.html").read_text(encoding="utf-8"))
    return HTMLResponse(page.substitute(problem=problem), 401, _CHALLENGE)


async def _read_body(request: Request) -> bytes:
    too_large = HTTPException(413, f"the request's body is larger than {LARGEST_BODY} bytes")
    if int(request.headers.get("content-length", 0)) > LARGEST_BODY:
        raise too_large
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > LARGEST_BODY:
            raise too_large
    return body
