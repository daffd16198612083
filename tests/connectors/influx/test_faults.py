"""Replies that no real server here can be made to give. Their texts follow the documentation of InfluxDB 2 and 3."""

import json
import time
from contextlib import closing, contextmanager
from email.utils import formatdate
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

from connectors.live import Record, RetryLater
from connectors.sinks import InfluxSettings, open_sink
from tests.support.outputs import self_signed
from tests.support.web_receiver import HANG_UP, SILENCE, Answer, WebReceiver

TOKEN = "s3cret-token=="
LINES = [f"twin,asset=aph ha={step}.0 {step}".encode() for step in range(40)]
every_version = pytest.mark.parametrize("version", [1, 2, 3])


def refusal(status, message, **headers):
    return Answer(status, json.dumps({"code": "invalid", "message": message}).encode(), headers)


def sink_at(url, version=2, folder=Path(), **changes):
    table = {"url": url, "version": version, "org": "the works", "bucket": "plant", "token": TOKEN + "\n"}
    return closing(open_sink(InfluxSettings.model_validate(table | changes), folder))


@contextmanager
def served(answer, version=2, **changes):
    with WebReceiver(answer) as server, sink_at(server.url, version, **changes) as sink:
        yield server, sink


def stored(server):
    return [line for request in server.accepted for line in request.body.splitlines()]


def test_a_write_is_on_the_server_when_send_returns():
    with WebReceiver() as server, sink_at(server.url + "/behind/proxy/") as sink:
        assert sink.send([sink.encode(Record("twin", 1.5, {"asset": "a b"}, {"ha": 2, "note": ""}))]) == {}
        [request] = server.accepted
    url = urlsplit(request.path)
    assert url.path == "/behind/proxy/api/v2/write"
    assert parse_qs(url.query) == {"org": ["the works"], "bucket": ["plant"], "precision": ["ns"]}
    assert request.headers["Authorization"] == f"Token {TOKEN}"
    assert request.body == b'twin,asset=a\\ b ha=2.0,note="" 1500000000'


@every_version
@pytest.mark.parametrize(
    "fault",
    [
        *(refusal(status, f"no, {TOKEN}") for status in (401, 403, 404, 408, 413, 429, 500, 502, 503)),
        Answer(400, b"Client sent an HTTP request to an HTTPS server."),
        refusal(400, "Please provide either orgID or org"),
        Answer(302, headers={"Location": "/sign-in"}),
        Answer(200, b"<!DOCTYPE html><title>Sign in</title>"),
        Answer(502, b"\xff\xfe not UTF-8"),
        HANG_UP,
    ],
    ids=lambda fault: str(fault.status),
)
def test_a_fault_of_the_server_keeps_every_line_and_hides_the_token(version, fault):
    with served(lambda request: fault, version) as (server, sink):
        for attempt in (sink.check, lambda: sink.send(LINES)):
            with pytest.raises(RetryLater, match=r"check|create|raise") as failure:
                attempt()
            assert TOKEN not in str(failure.value)
        server.answer, server.accepted = lambda request: Answer(), []
        assert sink.send(LINES) == {}
        assert stored(server) == LINES


@every_version
def test_a_silent_server_is_given_up(version):
    with (
        served(lambda request: SILENCE, version, timeout="0.1 s") as (_, sink),
        pytest.raises(RetryLater, match="time"),
    ):
        sink.send(LINES)


@every_version
@pytest.mark.parametrize(("asked", "wait"), [("30", 30), ("date", 600), ("-1", 0), ("1e99", 3600), ("soon", None)])
def test_retry_after_is_passed_on(version, asked, wait):
    asked = formatdate(time.time() + 600, usegmt=True) if asked == "date" else asked
    with served(lambda request: Answer(429, headers={"retry-after": asked}), version) as (server, sink):
        with pytest.raises(RetryLater) as failure:
            sink.send(LINES)
        assert len(server.requests) == 1
    assert failure.value.after == (wait and pytest.approx(wait, rel=0.1))


@pytest.mark.parametrize(
    "objection",
    [
        refusal(400, "unable to parse 'twin': missing fields"),
        refusal(422, "failure writing points to database: partial write: field type conflict"),
        Answer(400, b'{"error": "partial write of line protocol occurred", "data": []}'),
        refusal(400, "write buffer error: parsing for line protocol failed"),
    ],
)
def test_lines_at_fault_are_found_and_the_rest_is_written(objection):
    bad = {0, 21, 22}

    def answer(request):
        if not request.body:
            return refusal(400, "writing requires points")
        return objection if any(LINES[index] in request.body.splitlines() for index in bad) else Answer()

    with served(answer) as (server, sink):
        assert "InfluxDB" in sink.check()
        assert sink.send(LINES).keys() == bad
    assert stored(server) == [line for index, line in enumerate(LINES) if index not in bad]


@pytest.mark.parametrize(
    "words",
    [
        "write buffer error: error from wal: wal buffer full with 100000 ops",
        "write buffer error: error from wal: wal is shutdown and not accepting writes",
        "words that no version has used yet",
    ],
)
def test_a_400_that_blames_no_line_keeps_them_all(words):
    with served(lambda request: refusal(400, words if request.body else "incoming write was empty"), 3) as (
        server,
        sink,
    ):
        with pytest.raises(RetryLater, match=words):
            sink.send(LINES)
        server.answer = lambda request: Answer()
        assert sink.send(LINES) == {}
    assert stored(server) == LINES


def test_requests_shrink_to_the_servers_limit_and_only_a_huge_line_is_set_aside():
    huge = b'twin note="' + b"x" * 20_000 + b'" 1'
    with served(lambda request: Answer(413 if len(request.body) > 200 else 204)) as (server, sink):
        assert sink.send(LINES) == {}
        assert len(server.requests) - len(server.accepted) <= 4
        assert sink.send([huge, *LINES]).keys() == {0}
    assert stored(server) == LINES * 2


def test_a_long_search_for_bad_lines_goes_on_where_it_stopped():
    def answer(request):
        time.sleep(0.01)
        return refusal(422, "partial write: points beyond retention policy")

    interruptions = 0
    with served(answer, timeout="0.2 s") as (_, sink):
        for interruptions in range(1000):  # noqa: B007
            try:
                rejected = sink.send(LINES)
                break
            except RetryLater:
                continue
    assert interruptions > 0
    assert len(rejected) == len(LINES)


@every_version
def test_https_needs_a_trusted_certificate(tmp_path, version):
    with WebReceiver(tls=self_signed(tmp_path)) as server:
        with sink_at(server.url, version) as sink, pytest.raises(RetryLater, match=r"TLS failed.*ca_certificate"):
            sink.send(LINES)
        with sink_at(server.url, version, tmp_path, ca_certificate="own.pem") as sink:
            assert sink.send(LINES) == {}
    assert stored(server) == LINES
