"""The two ways to write: `/write` on version 1, and `/api/v2/write` through influxdb-client on 2 and 3."""

import base64
import ssl
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlencode

import urllib3

from connectors import http
from connectors.influx.settings import InfluxSettings
from connectors.tls import trusting


class WriteApi(Protocol):
    def write(self, lines: bytes) -> http.Reply:
        """Raises RetryLater if no reply comes."""

    def close(self) -> None: ...


def write_api(settings: InfluxSettings, base_dir: Path) -> tuple[WriteApi, list[str]]:
    """The way to write to that version, and the secrets that its replies might repeat."""
    tls = trusting(settings.ca_certificate, base_dir) if settings.encrypted else None
    token, password = settings.token.get_secret_value(), settings.password.get_secret_value()
    if settings.version != 1:
        return Version2(settings.url, settings.org, settings.bucket, token, tls, settings.timeout), [token]
    login = base64.b64encode(f"{settings.username}:{password}".encode()).decode() if settings.username else ""
    authorization = f"Basic {login}" if login else f"Token {token}" if token else None
    return Version1(settings.url, settings.bucket, authorization, tls, settings.timeout), [token, password, login]


class Version1:
    def __init__(
        self, url: str, bucket: str, authorization: str | None, tls: ssl.SSLContext | None, timeout: float
    ) -> None:
        database, _, policy = bucket.partition("/")
        # Times are in ns, the default: 1.6 reads `precision=us` as ns.
        self._url = f"{url}/write?{urlencode({'db': database} | ({'rp': policy} if policy else {}))}"
        self._headers = {"Content-Type": "text/plain; charset=utf-8"}
        if authorization:
            self._headers["Authorization"] = authorization
        self._pool = http.connections(tls, timeout)

    def write(self, lines: bytes) -> http.Reply:
        return http.post(self._pool, self._url, lines, self._headers)

    def close(self) -> None:
        self._pool.clear()


class Version2:
    """Writes synchronously: the client's batching mode drops a failed batch without a word."""

    def __init__(
        self, url: str, org: str, bucket: str, token: str | None, tls: ssl.SSLContext | None, timeout: float
    ) -> None:
        from influxdb_client.client.influxdb_client import InfluxDBClient
        from influxdb_client.service.write_service import WriteService

        self._url, self._org, self._bucket = url, org, bucket
        self._client: Any = InfluxDBClient(url, token or "", timeout=round(timeout * 1000), ssl_context=tls)
        self._service: Any = WriteService(self._client.api_client)  # type: ignore[no-untyped-call]

    def write(self, lines: bytes) -> http.Reply:
        from influxdb_client.rest import ApiException

        try:
            response = self._service.post_write(
                self._org,
                self._bucket,
                lines,
                precision="ns",
                content_type="text/plain; charset=utf-8",
                _preload_content=False,  # the client would hide a success's body, and fail on one that is not UTF-8
            )
            return http.Reply.of(response.status, response.headers, response.data)
        except ApiException as error:
            if not error.status:
                raise http.unreachable(self._url, urllib3.exceptions.SSLError(" ".join(error.reason.split()))) from None
            return http.Reply.of(error.status, error.headers or {}, error.body)
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise http.unreachable(self._url, error) from None

    def close(self) -> None:
        self._client.close()
