import json

import pytest

from connectors.live import RetryLater
from tests.support.outputs import alert, deliver, output, result, self_signed
from tests.support.tools import free_port
from tests.support.web_receiver import HANG_UP, SILENCE, Answer, WebReceiver


def posted(server):
    return [json.loads(request.body) for request in server.accepted]


def test_each_alert_of_enough_severity_is_posted_as_json():
    table = {"headers": {"Authorization": "Bearer abc"}, "min_severity": "warning"}
    with WebReceiver() as server, output("webhook", url=f"{server.url}/hook?key=1", **table) as sink:
        assert server.url in sink.check()
        records = [result(), alert(severity="info"), alert(asset="Süd\n1"), alert("blockage", severity="critical")]
        assert deliver(sink, *records) == {}
    first, second = posted(server)
    assert first == {
        "measurement": "twin_alerts",
        "time": "2025-06-16T12:00:00Z",
        "asset": "Süd\n1",
        "alert": "fouling",
        "subject": "",
        "state": "raised",
        "severity": "warning",
        "message": "Wash it.",
        "id": server.requests[0].headers["idempotency-key"],
    }
    assert second["id"] != first["id"]
    assert [(r.path, r.headers["authorization"]) for r in server.requests] == [("/hook?key=1", "Bearer abc")] * 2


@pytest.mark.parametrize("fault", [*(Answer(s, b"/hunter2") for s in (302, 401, 404, 429, 500)), HANG_UP])
def test_after_a_fault_each_alert_arrives_once(fault):
    alerts = [alert(subject=name) for name in "abc"]
    with WebReceiver() as server, output("webhook", url=f"{server.url}/hunter2") as sink:
        server.answer = lambda request: fault if len(server.requests) == 2 else Answer(200, b"ok")
        with pytest.raises(RetryLater) as failure:
            deliver(sink, *alerts)
        assert deliver(sink, *alerts) == {}
    assert "hunter2" not in str(failure.value)
    assert [message["subject"] for message in posted(server)] == ["a", "b", "c"]


def test_a_refused_alert_does_not_block_the_next():
    with WebReceiver(lambda request: Answer(400 if b"fouling" in request.body else 204)) as server:
        with output("webhook", url=server.url) as sink:
            assert deliver(sink, alert(), alert("leakage")).keys() == {0}
        assert [message["alert"] for message in posted(server)] == ["leakage"]


def test_a_silent_or_absent_receiver_keeps_the_alert():
    with WebReceiver(lambda request: SILENCE) as server:
        for url in (server.url, f"http://127.0.0.1:{free_port()}"):
            with output("webhook", url=f"{url}/hunter2", timeout="0.1 s") as sink, pytest.raises(RetryLater) as failure:
                deliver(sink, alert())
            assert "hunter2" not in str(failure.value)


def test_names_are_not_markup_in_chat_formats():
    with WebReceiver() as server:
        for chat in ("slack", "teams"):
            with output("webhook", url=server.url, format=chat) as sink:
                deliver(sink, alert(asset="<!channel> *1*"))
    slack, teams = posted(server)
    text = "WARNING &lt;!channel&gt; *1*: fouling\nWash it.\n2025-06-16 12:00:00 UTC"
    assert slack == {"text": text, "mrkdwn": False}
    [run] = teams["attachments"][0]["content"]["body"][0]["inlines"]
    assert (run["type"], run["text"]) == ("TextRun", "WARNING <!channel> *1*: fouling")


def test_chat_gives_the_time_on_the_plants_clock():
    with WebReceiver() as server, output("webhook", url=server.url, format="slack") as sink:
        deliver(sink, alert()._replace(zone="America/Chicago"))
    assert posted(server)[0]["text"].endswith("2025-06-16 07:00:00 CDT")


def test_https_needs_a_trusted_certificate(tmp_path):
    with WebReceiver(tls=self_signed(tmp_path)) as server:
        with output("webhook", url=server.url) as sink:
            for attempt in (sink.check, lambda: deliver(sink, alert())):
                with pytest.raises(RetryLater, match="TLS failed"):
                    attempt()
        with output("webhook", tmp_path, url=server.url, ca_certificate="own.pem") as sink:
            deliver(sink, alert())
    assert len(server.requests) == 1
