"""Decides which requests reach the application: their size, Host header, origin and visitor."""

import asyncio
import hmac
import math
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
from twin.web.users import Users, Visitor

LARGEST_BODY, LONGEST_URL = 32_768, 8_192  # bytes
SIGN_IN_PATHS = ("/", "/login")
PROBES = ("/healthz", "/readyz")
_HEADERS = {
    # The sign-in page has its style inline; scripts come from this server alone.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; media-src data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_CHALLENGE = {"WWW-Authenticate": "Bearer"}


class Guard:
    def __init__(self, app: ASGIApp, settings: WebSettings, host: str, port: int, session_key: str) -> None:
        self._app, self._token, self._proxies = app, settings.token, settings.hosts
        self._is_locked, self._users = settings.is_locked, Users(settings, session_key)
        self._hashing = asyncio.Lock()  # each check of a password takes 64 MB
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
            answer = await self._judge(request, unread[0])
        except HTTPException as refusal:
            answer = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
        except ClientDisconnect:
            return
        await (answer or self._app)(scope, receive_again, send_with_headers)

    async def _judge(self, request: Request, body: bytes) -> Response | None:
        """The guard's own answer, or None to let the request through with its `visitor`."""
        path, reads = request.scope["path"], request.method in ("GET", "HEAD")
        if len(path) + len(request.scope["query_string"]) > LONGEST_URL:
            raise HTTPException(414, f"the URL is longer than {LONGEST_URL} bytes")
        if reads and path in PROBES:
            return None
        # With no sign-in, a site that points its own name at this machine could read the plant's data, too.
        visitor = request.state.visitor = self._visitor(request)
        if not reads or not self._is_locked:
            self._check_host(request)
        if not reads:
            self._check_origin(request)
        if self._is_locked and request.method == "POST" and path in SIGN_IN_PATHS:
            return await self._sign_in(request, body)
        if visitor is None:
            if reads and path in SIGN_IN_PATHS:
                return self._sign_in_page("")
            raise HTTPException(401, "sign in, or send the header `Authorization: Bearer TOKEN`", _CHALLENGE)
        media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if request.method == "POST" and media_type != "application/json":  # which no other site's form can send
            raise HTTPException(415, "expected the header `Content-Type: application/json`")
        if (request.method, path) == ("POST", "/api/sign-out"):
            response = Response(status_code=204)
            response.delete_cookie(self._cookie)
            return response
        return None

    def _check_host(self, request: Request) -> None:
        if (address := split_address(request.headers.get("host", ""))) is None:
            raise HTTPException(400, "the Host header is missing or is not a host name")
        by_number = self._is_locked and ip_address(address.host) is not None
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

    def _visitor(self, request: Request) -> Visitor | None:
        if not self._is_locked:
            return Visitor("", "engineer")
        if named := self._users.of_proxy(request.client.host if request.client else "", request.headers.getlist):
            self._check_host(request)  # no cookie ties this visitor to one of this server's own names
            return named
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return Visitor("", "engineer") if _same(given, self._token) else None
        cookie = request.cookies.get(self._cookie, "")
        if self._token and _same(cookie, self._session):
            return Visitor("", "engineer", may_sign_out=True)
        return self._users.of_session(cookie)

    async def _sign_in(self, request: Request, body: bytes) -> Response:
        form = {key: values[0] for key, values in parse_qs(body.decode("latin-1")).items()}
        if "name" in form and self._users.have_passwords:
            name = self._users.spelled(form["name"])
            if wait := math.ceil(self._users.guesses.wait_before(name)):
                return self._sign_in_page(f"Too many attempts. Try again in {wait} s.", 429, {"Retry-After": f"{wait}"})
            async with self._hashing:
                if not await asyncio.to_thread(self._users.knows, name, form.get("password", "")):
                    return self._sign_in_page("The name or the password is wrong.")
            self._users.guesses.forgive(name)
            cookie, lasts = self._users.session(name)
        elif _same(form.get("token", ""), self._token):
            cookie, lasts = self._session, 0
        else:
            return self._sign_in_page("That is not this service's token.")
        response = RedirectResponse("./", 303)
        secure = request.scope["scheme"] == "https" or request.headers.get("origin", "").startswith("https:")
        response.set_cookie(self._cookie, cookie, lasts or None, httponly=True, samesite="lax", secure=secure)
        return response

    def _sign_in_page(self, problem: str, status: int = 401, headers: dict[str, str] = _CHALLENGE) -> Response:
        ways = {"by_name": self._users.have_passwords, "by_token": self._token is not None}
        if not any(ways.values()):
            problem = "Open this page through the plant's sign-in proxy, as a user whom the plant file admits."
        page = Template((Path(__file__).parent / "sign_in.html").read_text(encoding="utf-8"))
        hidden = {way: "" if offered else "hidden" for way, offered in ways.items()}
        return HTMLResponse(page.substitute(hidden, problem=problem), status, headers)


def _same(given: str, secret: str | None) -> bool:
    return secret is not None and hmac.compare_digest(given.strip().encode(), secret.encode())


async def _read_body(request: Request) -> bytes:
    too_large = HTTPException(413, f"the request's body is larger than {LARGEST_BODY} bytes")
    if int(request.headers.get("content-length", 0)) > LARGEST_BODY:
        raise too_large
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > LARGEST_BODY:
            raise too_large
    return body
