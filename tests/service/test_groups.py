"""Assets that step together: their independence, their failures and their journals."""

import math
import shutil

import numpy as np
import pytest

from tests.support.plants import MINUTE, START
from tests.support.service import Rig, assert_like_replay, query
from twin.engine.batch import Batch
from twin.engine.twin import Twin
from twin.estimation.estimator import Estimator
from twin.service import service


@pytest.fixture
def batches(monkeypatch):
    """The assets of each step that was taken together."""
    taken, step = [], Batch.step

    def noting(batch, time, readings):
        results = step(batch, time, readings)
        taken.append("".join(twin.asset for twin in batch.twins))
        return results

    monkeypatch.setattr(Batch, "step", noting)
    return taken


def as_if_killed(rig, folder):
    shutil.copytree(rig.data, folder, ignore=shutil.ignore_patterns("*.lock", "*-shm"))
    return folder


def test_an_assets_rows_do_not_depend_on_who_steps_with_it(tmp_path, batches):
    with Rig(tmp_path, "abc") as rig:
        rig.output("influx")
        rig.run(12)
        rig.feeds["a"].drop(rig.clock.now() + 1.0)
        rig.run(12, keep=lambda reading: reading.tag != "c.GasIn")
        rig.feeds["a"].connect(rig.clock.now() + 1.0)
        rig.run(12)
        assert_like_replay(rig.rows("b"), slice(36), "b")
        assert {row["status"] for row in rig.rows("a")[15:24]} == {"no_data"}
        assert rig.monitor.latest()["c"] == rig.rows("c")[-1]
        sent = [record for record in rig.outbox("influx") if record["measurement"] == "twin"]
        for asset in "abc":
            own = {x["time"]: x["fields"].get("gas_in") for x in sent if x["tags"] == {"asset": asset}}
            assert list(own.values()) == pytest.approx([row["gas_in"] for row in rig.rows(asset)])
    assert batches == ["abc"] * 11 + ["bc"] + ["abc"] * 11 + ["bc"] + ["abc"] * 11


def test_steps_that_are_late_are_taken_together_too(tmp_path, batches):
    with Rig(tmp_path, "ab") as rig:
        rig.run(9)
        for step in (9, 10):
            for asset, feed in rig.feeds.items():
                feed.add(rig.readings(asset, step), START + step * MINUTE)
        rig.next_step = 11
        rig.run(3)
        assert_like_replay(rig.rows(), slice(14))
    assert batches == ["ab"] * 13


def test_a_failing_asset_keeps_its_state_and_stops_no_other(tmp_path, monkeypatch, caplog, batches):
    run_with = Twin.run_with

    def fail_after_spoiling(first, twins, model, spans, times, block):
        results = run_with(first, twins, model, spans, times, block)
        if first.asset == "a" and 23 <= (times[0] - START) / MINUTE < 28:
            for twin in twins:
                twin.estimator.filter.mean[:] = np.nan
            raise np.linalg.LinAlgError("singular")
        return results

    with Rig(tmp_path, "abc") as rig, monkeypatch.context() as patch:
        patch.setattr(Twin, "run_with", fail_after_spoiling)
        rig.run(40)
        rows, others = rig.rows(), rig.rows("b")
        assert rig.metric("twin_asset_errors_total") == 5
    assert {row["status"] for row in rows[23:28]} == {"no_data"}
    assert_like_replay(rows[:23] + rows[28:], np.r_[:23, 28:40])
    assert_like_replay(others, slice(40), "b")
    assert caplog.text.count("a: a step failed") == 1
    assert batches == ["abc"] * 22 + ["bc"] * 5 + ["abc"] * 11


def test_assets_that_cannot_step_together_go_on_one_by_one(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(Batch, "step", lambda *_: 1 / 0)
    with Rig(tmp_path, "ab") as rig:
        rig.run(15)
        assert_like_replay(rig.rows("b"), slice(15), "b")
    assert caplog.text.count("cannot be stepped together") == 1


def test_a_failure_in_learning_after_the_step_loses_no_row_and_stops_no_other(tmp_path, monkeypatch, caplog):
    close = Estimator._close_window

    def fail_once_for_the_odd_one(estimator, *arguments):
        if estimator.model.settings.tags["gas_in"].tag[0] == "a.GasIn" and estimator.last_time == START + 20 * MINUTE:
            estimator.filter.mean[:] = np.nan
            raise np.linalg.LinAlgError("singular")
        return close(estimator, *arguments)

    with Rig(tmp_path, "ab") as rig, monkeypatch.context() as patch:
        patch.setattr(Estimator, "_close_window", fail_once_for_the_odd_one)
        rig.run(35)
        rows, others = rig.rows(), rig.rows("b")
    assert_like_replay(others, slice(35), "b")
    assert_like_replay(rows[:21], slice(21))
    assert len(rows) == 35
    assert all(math.isfinite(row["gas_out_pred"]) for row in rows)
    assert caplog.text.count("a: a step failed") == 1


@pytest.mark.parametrize("steps", [16, 21])
def test_after_a_kill_the_journal_gives_back_the_very_state(tmp_path, monkeypatch, steps):
    with Rig(tmp_path / "data", "ab") as rig:
        rig.run(steps - 1)
        monkeypatch.setattr(rig.stepper, "tidy", lambda: None)  # killed before it could close a window
        rig.run(1)
        killed = as_if_killed(rig, tmp_path / "killed")
    assert query(killed, "SELECT count(*) FROM journal") == [(2 * (steps - 11),)]
    assert query(tmp_path / "data", "SELECT count(*) FROM journal") == [(0,)]
    with Rig(killed, "ab", step=steps) as rig:
        rig.run(20)
        assert_like_replay(rig.rows(), slice(steps + 20))


def test_a_limit_that_is_edited_after_a_kill_still_raises_its_alert(tmp_path):
    with Rig(tmp_path / "data") as rig:
        rig.run(419)
        killed = as_if_killed(rig, tmp_path / "killed")
    edit = {"alerts.fouling": {"limit": 0.999, "delay": "0 s"}, "alerts.blockage": {"limit": 0.5, "delay": "0 s"}}
    with Rig(killed, changes=edit, step=419) as rig:
        assert rig.stepper.assets["a"].twin.last_time == START + 418 * MINUTE
        rig.run(2)
        assert ("blockage", "", "raised") in rig.alerts()


def test_a_journal_is_not_read_in_a_unit_that_was_edited_after_a_kill(tmp_path):
    with Rig(tmp_path / "data") as rig:
        rig.run(19)
        killed = as_if_killed(rig, tmp_path / "killed")
    with Rig(killed, changes={"tags.gas_in": {"tag": "APH.GasIn", "unit": "degF"}}, step=19) as rig:
        assert rig.stepper.assets["a"].twin.last_time == START + 10 * MINUTE
        rig.run(1)
        assert len(rig.rows()) == 20


def test_the_journal_from_before_a_leap_is_not_taken_again_after_it(tmp_path):
    with Rig(tmp_path / "data") as rig:
        rig.run(15)
        for step in range(15, 20):
            rig.feeds["a"].add(rig.readings("a", step), START + step * MINUTE)
        rig.next_step = 20
        rig.run(29)
        killed = as_if_killed(rig, tmp_path / "killed")
    with Rig(killed, step=49) as rig:
        rig.run(5)
        assert_like_replay(rig.rows(), slice(54))


def test_the_rows_of_an_asset_that_is_no_longer_run_are_packed_and_kept(tmp_path):
    with Rig(tmp_path, "ab") as rig:
        rig.run(5)
    with Rig(tmp_path, "a", step=5) as rig:
        rig.run(2)
        assert_like_replay(rig.rows("b"), slice(5), "b")
    assert query(tmp_path, "SELECT DISTINCT asset FROM recent") == [("a",)]


def test_a_fleet_that_is_late_from_its_own_work_does_not_also_wait_for_its_sources(tmp_path, monkeypatch):
    waits, steps = [], []
    with Rig(tmp_path) as rig:

        def slow_step(*_):
            steps.append(rig.clock.time)
            rig.clock.time += 2 * MINUTE
            if len(steps) == 2:
                idle.append(2 * MINUTE)  # this one was spent paused
            if len(steps) == 4:
                rig.stepper.stopping.set()

        idle = []
        monkeypatch.setattr(service, "_idle_time", lambda: sum(idle))
        monkeypatch.setattr(rig.stepper, "step", slow_step)
        monkeypatch.setattr(rig.stepper.stopping, "wait", lambda _: setattr(rig.clock, "time", rig.clock.time + 1.0))
        monkeypatch.setattr(rig, "_catch_up", lambda *_: waits.append(len(steps)))
        rig._take_steps()
    assert waits == [2]
