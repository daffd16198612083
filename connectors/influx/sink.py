"""Decides what each of InfluxDB's replies means for the data: written, to be kept, or rejected for good."""

import json
import re
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from connectors import http
from connectors.influx.apis import write_api
from connectors.influx.lines import to_line, to_lines
from connectors.influx.settings import InfluxSettings
from connectors.live import Record, RetryLater, Table

MOST_LINES = 5000  # in one request, as InfluxDB recommends
OVERSIZED_LINE = 16_384  # bytes; a server that refuses less than this is set up wrongly, and the line is kept
# InfluxDB 3 also answers 400 when its write-ahead log is full or shutting down, so the status alone blames nothing.
_BLAMES_A_LINE = re.compile(
    r"unable to parse|failed to parse|error parsing line|parsing (for line protocol )?failed|partial write"
    r"|type (conflict|mismatch)|invalid column type|(beyond|outside of the) retention",
    re.IGNORECASE,
)
_BLAMES_EMPTINESS = re.compile(r"requires points|write was empty|empty write|no data", re.IGNORECASE)


class InfluxSink:
    def __init__(self, settings: InfluxSettings, base_dir: Path) -> None:
        self._api, self._secrets = write_api(settings, base_dir)
        self._version, self._bucket, self._origin = settings.version, settings.bucket, http.origin(settings.url)
        self._patience = settings.timeout  # s after which `send` starts no further request
        self._most_lines = MOST_LINES
        # What an interrupted `send` had settled: None for a line written, or why it was rejected.
        self._settled: dict[bytes, str | None] = {}

    def encode(self, record: Record) -> bytes | None:
        return to_line(record)

    def encode_table(self, table: Table) -> list[bytes]:
        return to_lines(table)

    def send(self, payloads: Sequence[bytes]) -> Mapping[int, str]:
        """Halves a refused batch until the lines at fault stand alone. Writing a line again changes nothing."""
        settled = self._settled = {line: self._settled[line] for line in payloads if line in self._settled}
        deadline = time.monotonic() + self._patience
        known = len(settled)
        waiting = [[line for line in payloads if line not in settled]]
        while waiting and (lines := waiting.pop()):
            if len(lines) > self._most_lines:
                waiting += [lines[self._most_lines :], lines[: self._most_lines]]
                continue
            if len(settled) > known and time.monotonic() > deadline:
                raise RetryLater(f"{self._origin} is slow or refuses many lines; carrying on with the rest", after=0.0)
            reply = self._api.write(b"\n".join(lines))
            if _accepted(reply):
                settled.update(dict.fromkeys(lines))
            elif not self._is_about_the_data(reply, lines):
                raise self._trouble(reply)
            elif len(lines) == 1:
                settled[lines[0]] = self._quote(reply)
            else:
                half = len(lines) // 2
                waiting += [lines[half:], lines[:half]]
                if reply.status == 413:
                    self._most_lines = len(lines) - half
        self._settled = {}
        self._most_lines = min(MOST_LINES, self._most_lines + self._most_lines // 8 + 1)
        return {index: reason for index, line in enumerate(payloads) if (reason := settled[line]) is not None}

    def check(self) -> str:
        reply = self._api.write(b"")
        if not _takes_writes(reply):
            raise self._trouble(reply)
        version = http.quotable(reply.headers.get("x-influxdb-version", f"API {self._version}"), self._secrets)
        return f"InfluxDB {version} at {self._origin}, bucket {self._bucket!r}"

    def close(self) -> None:
        self._api.close()

    def _is_about_the_data(self, reply: http.Reply, lines: Sequence[bytes]) -> bool:
        if reply.status == 413:
            return len(lines) > 1 or len(lines[0]) > OVERSIZED_LINE
        return reply.status in (400, 422) and bool(_BLAMES_A_LINE.search(reply.text))

    def _trouble(self, reply: http.Reply) -> RetryLater:
        return RetryLater(f"{self._origin} answered {self._quote(reply)}; {self._remedy(reply)}", reply.retry_after)

    def _remedy(self, reply: http.Reply) -> str:
        if reply.status in (401, 403):
            return f"check {'username and password' if self._version == 1 else 'token'}, and the right to write"
        if reply.status == 404 and self._version == 1:
            return f"create the database {self._bucket.partition('/')[0]!r}, or check url and bucket"
        if reply.status == 404:
            return f"create the bucket {self._bucket!r}, or check url, org and version (1 for InfluxDB before 1.8)"
        if reply.status == 413:
            return "raise the largest request that the server or its proxy takes"
        if reply.status == 429 or reply.status >= 500 or "write buffer" in reply.text:
            return "check the server's load, disk and log"
        return "check that url is InfluxDB's own, with the right one of http and https, and org and version"

    def _quote(self, reply: http.Reply) -> str:
        try:
            body = json.loads(reply.text)
            words = str(body.get("message") or body["error"])
        except (ValueError, AttributeError, KeyError, RecursionError):
            words = "a web page" if _is_page(reply) else reply.text
        # The server repeats the line before it says what is wrong with it.
        words = http.quotable(re.sub(r"'.{80,}':", "the line:", words, flags=re.DOTALL), self._secrets)
        return f"{reply.status} ({words})" if words else str(reply.status)


def _is_page(reply: http.Reply) -> bool:
    return reply.text.lstrip().startswith("<")


def _accepted(reply: http.Reply) -> bool:
    """A proxy's sign-in page comes with status 200, and has stored nothing."""
    return 200 <= reply.status < 300 and not _is_page(reply)


def _takes_writes(reply_to_nothing: http.Reply) -> bool:
    """Versions 2 and 3 may object to an empty write, but only once they have accepted the token."""
    return _accepted(reply_to_nothing) or (
        reply_to_nothing.status == 400 and bool(_BLAMES_EMPTINESS.search(reply_to_nothing.text))
    )
