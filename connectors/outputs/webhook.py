"""Posts each alert to a URL."""

import html
import json
import socket
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import urlsplit

from connectors import http
from connectors.live import Record, RetryLater
from connectors.outputs.messages import Message, account, alert_json, headline
from connectors.outputs.settings import WebhookOutput
from connectors.tls import trusting

_FAULTS_OF_THE_MESSAGE = (400, 409, 413, 422)


def _slack(alert: Message) -> Message:
    return {"text": html.escape(f"{headline(alert)}\n{account(alert)}", quote=False), "mrkdwn": False}


def _teams(alert: Message) -> Message:
    # A TextBlock would read Markdown in a name; a TextRun does not.
    runs = [{"text": headline(alert), "weight": "Bolder"}, *({"text": line} for line in account(alert).splitlines())]
    body = [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", **run}]} for run in runs]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": body}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}


_FORMATS = {"json": lambda alert: alert, "slack": _slack, "teams": _teams}


class WebhookSink:
    """A reply's text is never quoted: it may repeat the URL, which is often the secret."""

    def __init__(self, settings: WebhookOutput, base_dir: Path) -> None:
        self._settings, self._url = settings, settings.url.get_secret_value()
        self._origin = http.origin(self._url)
        self._tls = trusting(settings.ca_certificate, base_dir) if urlsplit(self._url).scheme == "https" else None
        self._pool = http.connections(self._tls, settings.timeout)
        self._headers = {"content-type": "application/json", "user-agent": "heat-twin"}
        self._headers |= {name.lower(): value.get_secret_value() for name, value in settings.headers.items()}
        # What an interrupted `send` had settled, so that nobody is told twice: None, or why it was rejected.
        self._settled: dict[bytes, str | None] = {}

    def encode(self, record: Record) -> bytes | None:
        return alert_json(record, self._settings.min_severity)

    def send(self, payloads: Sequence[bytes]) -> Mapping[int, str]:
        settled = self._settled = {payload: self._settled[payload] for payload in payloads if payload in self._settled}
        deadline, known = time.monotonic() + self._settings.timeout, len(settled)
        for payload in payloads:
            if payload not in settled:
                if len(settled) > known and time.monotonic() > deadline:
                    raise RetryLater(f"{self._origin} is slow; carrying on with the rest", after=0.0)
                settled[payload] = self._post(json.loads(payload))
        return {index: reason for index, payload in enumerate(payloads) if (reason := settled[payload]) is not None}

    def check(self) -> str:
        """Any request might page somebody, so this only connects."""
        url = urlsplit(self._url)
        address = (url.hostname, url.port or (443 if self._tls else 80))
        try:
            with socket.create_connection(address, self._settings.timeout) as connection:
                if self._tls:
                    self._tls.wrap_socket(connection, server_hostname=url.hostname).close()
        except (OSError, UnicodeError) as error:
            raise http.unreachable(self._url, error) from None
        return f"{self._origin} takes connections; nothing was posted, so the path and headers are untried"

    def close(self) -> None:
        self._pool.clear()

    def _post(self, alert: Message) -> str | None:
        body = json.dumps(_FORMATS[self._settings.format](alert)).encode()
        reply = http.post(self._pool, self._url, body, {**self._headers, "idempotency-key": alert["id"]})
        if 200 <= reply.status < 300:
            return None
        answered = f"{self._origin} answered {reply.status}"
        if reply.status in _FAULTS_OF_THE_MESSAGE:
            return f"{answered}; check format"
        remedy = "the receiver" if reply.status == 429 or reply.status >= 500 else "url and headers"
        raise RetryLater(f"{answered}; check {remedy}", reply.retry_after)
