"""Steps, outages, restarts and failures, with the clock moved by hand."""

import gc
import logging
import sqlite3
import threading

import pytest

from tests.support.plants import DAY, MINUTE, START
from tests.support.servers import wait_until
from tests.support.service import Rig, assert_like_replay, healthy, query
from twin.errors import InputError, RunError
from twin.service import group, stepper


def outage(rig, steps):
    rig.feeds["a"].drop(rig.clock.now() + 1.0)
    rig.run(steps)


def reconnect(rig, history=()):
    now = rig.clock.now() + 1.0
    for step in history:
        rig.feeds["a"].add(rig.readings("a", step, replayed=True), now)
    rig.feeds["a"].connect(now)


def test_live_results_equal_a_replay_across_restarts(tmp_path):
    for start in (0, 47, 94):
        with Rig(tmp_path, step=start) as rig:
            rig.run(47)
            rows, latest = rig.rows(), rig.monitor.latest()
    assert_like_replay(rows, slice(141))
    assert latest == {"a": rows[-1]}


def test_an_alert_is_raised_once_across_restarts_and_cleared_once(tmp_path):
    for start in (0, 10, 20, 30):
        with Rig(tmp_path, step=start) as rig:
            rig.run(10, keep=lambda reading: reading.tag != "a.AirOut")
    with Rig(tmp_path, step=40) as rig:
        assert len(rig.monitor.open_alerts()) == 1
        rig.run(30)
        assert rig.alerts() == [("sensor_missing", "air_out", "raised"), ("sensor_missing", "air_out", "cleared")]
        assert not rig.monitor.open_alerts()


def test_a_dead_source_gives_no_data_and_leaves_the_others_alone(tmp_path):
    with Rig(tmp_path, ("a", "b"), on_change=True) as rig:
        rig.run(5)
        outage(rig, 20)
        reconnect(rig)
        rig.run(1)
        assert [row["status"] for row in rig.rows()] == ["learning"] * 5 + ["no_data"] * 20 + ["learning"]
        assert {row["gas_in"] for row in rig.rows()[5:25]} == {None}
        assert rig.alerts() == [("sensor_missing", "", "raised")]
        assert_like_replay([row | {"asset": "a"} for row in rig.rows("b")], slice(26))


@pytest.mark.parametrize("on_change", [False, True])
def test_a_backfilled_outage_equals_no_outage_even_with_a_restart_in_it(tmp_path, on_change):
    with Rig(tmp_path, on_change=on_change) as rig:
        rig.run(300)
        outage(rig, 90)  # by its end, the rows have been packed
    with Rig(tmp_path, on_change=on_change, step=400) as rig:
        rig.output("influx")
        outage(rig, 5)
        assert rig.stepper.assets["a"].needs_readings_after == START + 299 * MINUTE
        reconnect(rig, range(299, 405))
        rig.run(20)
        assert_like_replay(rig.rows(), slice(425))
        assert rig.alerts() == [("sensor_missing", "", "raised"), ("sensor_missing", "", "cleared")]
        assert rig.metric("twin_backfilled_rows_total") == 105
        sent = {record["time"]: record["fields"] for record in rig.outbox("influx") if record["measurement"] == "twin"}
        assert (sent[START + 402 * MINUTE]["status"], sent[START + 402 * MINUTE]["note"]) == (
            rig.rows()[402]["status"],
            "",
        )
        assert not query(tmp_path, "SELECT part FROM states WHERE part LIKE 'before%'")


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_history_that_comes_late_and_in_parts_fills_its_outage_and_changes_no_other_row(tmp_path, order):
    with Rig(tmp_path, on_change=True, service={"max_age": "30 s"}) as rig:
        rig.output("influx")
        rig.run(350)
        outage(rig, 20)
        reconnect(rig)
        rig.run(2)
        before, alerts = rig.rows(), rig.alerts()
        for part in order:
            reconnect(rig, range(350 + 10 * part, 360 + 10 * part))
            rig.run(2)
        rows = rig.rows()
        assert (rows[:350], rows[370:372]) == (before[:350], before[370:])
        assert [row["gas_in"] for row in rows[350:370]] == pytest.approx(healthy().column("APH.GasIn")[350:370])
        assert (rig.metric("twin_backfilled_rows_total"), rig.alerts()[: len(alerts)]) == (20, alerts)
        assert rig.monitor.latest()["a"] == rows[-1] == rows[375]
        sent = {record["time"]: record["fields"] for record in rig.outbox("influx") if record["measurement"] == "twin"}
        assert "no_data" not in {fields["status"] for fields in sent.values()}
        if order == (0, 1):
            assert_like_replay(rows[:370], slice(370))


def test_downtime_is_filled_as_far_back_as_backfill_allows(tmp_path):
    with Rig(tmp_path) as rig:
        rig.run(3)
    with Rig(tmp_path, step=100, service={"backfill": "30 min"}) as rig:
        rig.run(1)
        assert [row["status"] for row in rig.rows()] == ["learning"] * 3 + ["no_data"] * 29 + ["learning"]


def test_the_time_in_which_the_service_did_not_run_raises_no_alert_but_a_silent_source_then_does(tmp_path):
    with Rig(tmp_path) as rig:
        rig.run(3)
    with Rig(tmp_path, step=100) as rig:
        rig.run(30)
        assert rig.alerts() == []
    with Rig(tmp_path, step=200) as rig:
        rig.run(10, keep=lambda reading: False)
        assert rig.alerts() == []
        rig.run(10, keep=lambda reading: False)
        assert rig.alerts() == [("sensor_missing", "", "raised")]


def test_a_full_disk_commits_nothing_by_halves_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(stepper, "STORE_RETRY", 0.01)
    with Rig(tmp_path) as rig:
        rig.output("influx")
        rig.run(3)
        with rig._database.writing() as db:
            db.execute("PRAGMA max_page_count = 1")
        stepping = threading.Thread(target=rig.run, args=(60,))
        stepping.start()
        wait_until(lambda: any("disk is full" in problem for problem in rig.monitor.unready()))
        assert len(rig.rows()) == len(rig.outbox("influx")) < 63
        assert rig.monitor.latest()["a"] == rig.rows()[-1]
        with rig._database.writing() as db:
            db.execute("PRAGMA max_page_count = 1000000")
        stepping.join()
        assert_like_replay(rig.rows(), slice(63))
        assert len(rig.outbox("influx")) == 63
        assert not rig.monitor.unready()


def test_damage_that_shows_while_running_stops_the_service(tmp_path, monkeypatch):
    def corrupt(*_):
        raise sqlite3.DatabaseError("database disk image is malformed")

    with Rig(tmp_path) as rig:
        monkeypatch.setattr(rig.stepper.ledger, "commit", corrupt)
        with pytest.raises(RunError, match="is damaged"):
            rig.run()


def test_a_clock_set_back_takes_no_step_twice_and_is_reported(tmp_path):
    with Rig(tmp_path, step=50) as rig:
        rig.run(2)
    with Rig(tmp_path, step=45) as rig:
        rig.run(2)
        rig.stepper.check_clock(rig.clock.now(), MINUTE)
        assert len(rig.rows()) == 2
        assert "clock is behind" in rig.monitor.unready()[0]
        rig.run(6)
        rig.stepper.check_clock(rig.clock.now(), MINUTE)
        assert (len(rig.rows()), rig.monitor.unready()) == (3, [])


@pytest.mark.parametrize(
    ("changes", "keeps"),
    [({"title": "North", "tags.o2_out": None, "area": None}, True), ({"design.air_out": "270 degC"}, False)],
)
def test_a_changed_plant_file_keeps_what_still_applies(tmp_path, caplog, changes, keeps):
    history = healthy()
    with Rig(tmp_path) as rig:
        rig.ingest("a", history.times[:1500], history.readings[:1500])
        last = rig.monitor.latest()["a"]
    with Rig(tmp_path, changes=changes, step=1500) as rig:
        rig.run(1)
        rows = rig.rows()
    assert rows[-2] == last
    assert (last["status"], rows[-1]["status"]) == ("ok", "ok" if keeps else "learning")
    assert ("o2_out" in rows[-1]) != keeps
    assert "learned again" in caplog.text


def test_an_asset_that_leaves_the_plant_file_and_returns_goes_on(tmp_path, caplog):
    with Rig(tmp_path, ("a", "b")) as rig:
        rig.run(20, keep=lambda reading: reading.tag != "a.AirOut")
    with caplog.at_level(logging.WARNING), Rig(tmp_path, ("b",), step=20) as rig:
        assert not rig.monitor.open_alerts()
    assert "twin reshard" in caplog.text
    with Rig(tmp_path, ("a", "b"), step=20) as rig:
        assert len(rig.monitor.open_alerts()) == 1
        assert rig.monitor.snapshot("a").last_time == START + 19 * MINUTE


def test_operators_actions_outlast_a_restart_and_a_shelved_alert_tells_nobody(tmp_path):
    with Rig(tmp_path) as rig:
        rig.output("webhook:ops", tells_people=True)
        rig.output("influx")
        rig.run(20, keep=lambda reading: reading.tag != "a.AirOut")
        (entry,) = rig.monitor.open_alerts()
        rig.monitor.acknowledge(entry.id, "seen")
        rig.monitor.shelve(entry.id, 50 * MINUTE, "probe on order")
        for wrong in (entry.id + 1, 2**70):
            with pytest.raises(KeyError):
                rig.monitor.acknowledge(wrong, "")

    with Rig(tmp_path, step=20) as rig:
        rig.output("webhook:ops", tells_people=True)
        rig.output("influx")
        (entry,) = rig.monitor.open_alerts()
        assert entry[2:5] == (START + 19 * MINUTE, "seen", START + 69 * MINUTE)
        actions = rig.monitor.actions(None, START, START + DAY, 10)
        assert [action.action for action in actions] == ["shelved", "acknowledged"]
        rig.run(40)
        rig.run(20, keep=lambda reading: reading.tag != "a.AirOut")

        def told(output):
            sent = [record for record in rig.outbox(output) if record["tags"].get("alert") == "sensor_missing"]
            return [record["fields"]["state"] for record in sent]

        assert told("influx") == ["raised", "cleared", "raised"]
        assert told("webhook:ops") == ["raised", "raised"]


def test_a_logged_cleaning_reaches_the_twin_even_across_a_restart(tmp_path):
    history = healthy()
    with Rig(tmp_path, step=1501) as rig:
        rig.ingest("a", history.times[:1500], history.readings[:1500])
        with pytest.raises(InputError, match="no surface"):
            rig.monitor.log_cleaning("a", "coil", "")
        rig.monitor.log_cleaning("a", None, "washed")
    with Rig(tmp_path) as rig:
        rig.ingest("a", history.times[1500:], history.readings[1500:])
        assert [action[:5] for action in rig.monitor.actions("a", START, START + 2 * DAY, 9)] == [
            (history.times[1500], "a", "cleaned", "", "washed")
        ]
        assert [cleaning.origin for cleaning in rig.monitor.cleanings("a", START, START + 2 * DAY)] == ["logged"]


def test_memory_and_store_are_flat_over_a_month(tmp_path):
    """Hourly steps, with an outage and its backfill each day, and an output that is down throughout."""
    limits = {"keep_results": "2 d", "keep_summaries": "3 d", "outbox_limit": 100}

    def days(count):
        for _ in range(count):
            rig.run(20)
            outage(rig, 4)
            reconnect(rig, range(rig.next_step - 4, rig.next_step))
            rig.monitor.metrics()
        gc.collect()
        return len(gc.get_objects())

    with Rig(tmp_path, changes={"window": "6 h"}, period="1 h", store=limits) as rig:
        rig.output("influx")
        objects = days(10)
        ((pages,),) = query(tmp_path, "PRAGMA page_count")
        assert days(20) - objects < 20 * 24 / 2  # half an object a step
    assert query(tmp_path, "PRAGMA page_count")[0][0] <= pages + 10


def test_a_step_that_is_cut_short_between_groups_is_completed_after_a_restart(tmp_path, monkeypatch):
    for module in (stepper, group):
        monkeypatch.setattr(module, "GROUP_SIZE", 2)
    with Rig(tmp_path, "abc") as rig:
        rig.run(3)
        rig.stepper.assets["c"].can_join = lambda *_: 1 / 0
        with pytest.raises(ZeroDivisionError):
            rig.run(1)
        assert [len(rig.rows(asset)) for asset in "abc"] == [4, 4, 3]
    with Rig(tmp_path, "abc", step=4) as rig:
        rig.feeds["c"].add(rig.readings("c", 3, replayed=True), rig.clock.now())
        rig.run(2)
        for asset in "abc":
            assert_like_replay([row | {"asset": "a"} for row in rig.rows(asset)], slice(6))
