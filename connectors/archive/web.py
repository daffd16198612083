"""Asks a historian for JSON over HTTP. It sends nothing but GET."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

import urllib3

from connectors import http
from connectors.archive.protocol import Misconfigured
from connectors.archive.settings import WebSettings
from connectors.tls import trusting
from connectors.values import Unreachable

LONGEST_DOCUMENT = 64 * 2**20  # bytes
Query = Sequence[tuple[str, object]]


class NotFound(Misconfigured):
    pass


class WebClient:
    def __init__(self, settings: WebSettings, base_dir: Path, token_scheme: str) -> None:
        self._url, token = settings.url, settings.token.get_secret_value()
        self.name = http.origin(self._url)
        tls = trusting(settings.ca_certificate, base_dir) if self._url.lower().startswith("https") else None
        self._pool = http.connections(tls, settings.timeout)
        self._secrets = token, settings.password.get_secret_value(), settings.login
        self._headers = {"Accept": "application/json"}
        if token or settings.username:
            self._headers["Authorization"] = f"{token_scheme} {token}" if token else f"Basic {settings.login}"

    def document(self, path: str, query: Query) -> Any:
        with self._get(path, query) as response:
            return json.loads(response.read(LONGEST_DOCUMENT))

    def lines(self, path: str, query: Query) -> Iterator[Any]:
        """An answer that has a document on each line."""
        with self._get(path, query) as response:
            yield from (json.loads(line) for line in response if line.strip())

    def quoted(self, words: object) -> str:
        return http.quotable(str(words), self._secrets)

    def close(self) -> None:
        self._pool.clear()

    @contextmanager
    def understanding(self, product: str) -> Iterator[None]:
        """Around whatever takes an answer apart."""
        try:
            yield
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise Unreachable(f"{self.name} does not answer as {product} does; check url") from error

    @contextmanager
    def _get(self, path: str, query: Query) -> Iterator[urllib3.BaseHTTPResponse]:
        url = f"{self._url}/{path}?{urlencode(query, quote_via=quote)}"
        try:
            response = self._pool.request("GET", url, headers=self._headers, preload_content=False)
            try:
                if response.status != 200:
                    raise self._refusal(response.status, response.read(4096).decode(errors="replace"))
                yield response
            finally:
                if not response.closed:
                    response.close()
                response.release_conn()
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise Unreachable(str(http.unreachable(url, error))) from None

    def _refusal(self, status: int, text: str) -> Unreachable:
        if status in (401, 403):
            return Misconfigured(f"{self.name} refused the login ({status}); check username and password, or token")
        kind = NotFound if status == 404 else Unreachable if status >= 500 or status in (408, 429) else Misconfigured
        return kind(f"{self.name} answered {status}: {self.quoted(text)}")
