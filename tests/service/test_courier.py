import json

import pytest

from connectors.live import RetryLater
from tests.support.plants import MINUTE, START
from tests.support.servers import wait_until
from tests.support.service import MemorySink, Rig, query, twin
from twin.service import courier as courier_module


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(courier_module, "FIRST_RETRY", 0.001)
    monkeypatch.setattr(courier_module, "LONGEST_RETRY", 0.01)


def steps_of(records):
    return [round((record["time"] - START) / MINUTE) for record in records if record["measurement"] == "twin"]


def test_an_outage_keeps_everything_logs_once_and_holds_up_no_other_output(tmp_path, caplog):
    down, up = MemorySink(), MemorySink()
    down.failure = "401 for the token hunter2-secret; check it"
    block = {"url": "http://127.0.0.1:1", "version": 2, "org": "o", "bucket": "b", "token": "hunter2-secret"}
    with Rig(tmp_path, influx=block) as rig:
        rig.output("influx", down).start()
        rig.output("mqtt:plant", up).start()
        rig.run(10)
        wait_until(lambda: down.attempts > 20 and len(up.received) == 10)
        assert rig.metric("twin_outbox_records", output="influx") == 10
        assert rig.metric("twin_output_up", output="influx") == 0
        (problem,) = rig.monitor.problems()
        assert "401 for the token ***" in problem
        assert not rig.monitor.unready()
        down.failure = None
        wait_until(lambda: not rig.monitor.problems() and not rig.outbox("influx"))
    assert steps_of(down.received) == list(range(10))
    assert caplog.text.count("is not delivering") == 1
    assert "hunter2" not in caplog.text


def test_a_rejected_record_is_set_aside_and_the_rest_go_on(tmp_path):
    sink = MemorySink(rejects=lambda record: record["time"] == START + 3 * MINUTE)
    with Rig(tmp_path) as rig:
        courier = rig.output("influx", sink)
        rig.run(6)
        courier.start()
        wait_until(lambda: rig.metric("twin_set_aside_records_total") == 1)
    assert steps_of(sink.received) == [0, 1, 2, 4, 5]
    assert query(tmp_path, "SELECT output, time, reason FROM set_aside") == [
        ("influx", START + 3 * MINUTE, "type conflict")
    ]


def test_a_full_outbox_drops_the_oldest_results_keeps_alerts_and_says_so(tmp_path, caplog):
    sink = MemorySink()
    with Rig(tmp_path, store={"outbox_limit": 5}) as rig:
        courier = rig.output("influx", sink)
        rig.run(40, keep=lambda reading: reading.tag != "a.AirOut")
        assert rig.metric("twin_dropped_records_total") == 36
        assert "is full at 5 records" in rig.monitor.problems()[0]
        assert len(rig.rows()) == 40
        courier.start()
        wait_until(lambda: courier.waiting == 0)
    assert sink.received[0]["measurement"] == "twin_alerts"
    assert steps_of(sink.received) == [36, 37, 38, 39]
    assert caplog.text.count("is full") == 1


@pytest.mark.parametrize(("asked", "kept"), [(120.0, 120.0), (0.0, 0.001)])
def test_the_wait_that_a_receiver_asks_for_is_kept_but_it_is_never_hammered(tmp_path, asked, kept):
    waits = []

    class Busy(MemorySink):
        def send(self, payloads):
            if not waits:
                raise RetryLater("429", after=asked)
            return super().send(payloads)

    sink = Busy()
    with Rig(tmp_path) as rig:
        courier = rig.output("influx", sink)
        courier._stopping.wait = waits.append
        rig.run(2)
        courier.start()
        wait_until(lambda: len(sink.received) == 2)
    assert waits == [kept]


def test_a_bug_in_a_sink_loses_nothing_and_stops_nothing(tmp_path):
    class Buggy(MemorySink):
        def encode(self, record):
            return super().encode(record) if record.time != START else 1 / 0

        def check(self):
            self.attempts += 1
            assert self.attempts > 2

    sink = Buggy()
    with Rig(tmp_path) as rig:
        rig.output("influx", sink).start()
        rig.run(4)
        wait_until(lambda: len(sink.received) == 3)
        assert len(rig.rows()) == 4


def test_what_was_set_aside_is_shown_until_it_has_been_sent_again(tmp_path, capsys):
    sink = MemorySink(rejects=lambda record: record["time"] < START + 2 * MINUTE)
    with Rig(tmp_path) as rig:
        rig.output("influx", sink).start()
        rig.run(4)
        wait_until(lambda: len(sink.received) == 2)
    with Rig(tmp_path, step=4) as rig:
        courier = rig.output("influx", sink)
        courier.start()
        rig.run(1)
        assert "rejected 2 records" in rig.monitor.problems()[0]
        assert twin("set-aside", tmp_path) == 0
        assert capsys.readouterr().out == (
            "influx: 2 records from 2026-01-05T00:00:00Z to 2026-01-05T00:01:00Z: type conflict\n"
        )
        assert twin("set-aside", tmp_path, "--records") == 0
        assert steps_of(map(json.loads, capsys.readouterr().out.splitlines())) == [0, 1]
        sink.rejects = lambda record: False
        assert twin("set-aside", tmp_path, "--output", "mqtt:other", "--discard") == 0
        assert twin("set-aside", tmp_path, "--send-again") == 0
        rig.run(1)
        wait_until(lambda: len(sink.received) == 6 and courier.waiting == 0)
        assert not rig.monitor.problems()
    assert sorted(steps_of(sink.received)) == list(range(6))


@pytest.mark.parametrize(("name", "left"), [("alarms", 0), ("webhook:alarms", 0), ("webhook", 2), ("other", 2)])
def test_set_aside_knows_an_output_by_its_name_in_the_plant_file(tmp_path, name, left):
    with Rig(tmp_path) as rig:
        courier = rig.output("webhook:alarms", MemorySink(rejects=lambda record: True))
        courier.start()
        rig.run(2)
        wait_until(lambda: courier.waiting == 0)
    assert twin("set-aside", tmp_path, "--output", name, "--discard") == 0
    assert query(tmp_path, "SELECT count(*) FROM set_aside") == [(left,)]
