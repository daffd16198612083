"""A machine's clock that jumps, or has not been set."""

from types import SimpleNamespace

import pytest

from connectors.live import Reading
from tests.support.plants import DAY, HOUR, MINUTE, START
from tests.support.service import Rig, query
from twin.service import clock as clock_module
from twin.service.clock import GuardedClock, Trust

FAR = 500 * 1440  # steps


class Machine:
    """`true` is the real time, and `error` that of the wall clock."""

    def __init__(self, monkeypatch, error=0.0):
        self.true, self.ticks, self.error = START, 77.0, error
        clocks = SimpleNamespace(time=lambda: self.true + self.error, monotonic=lambda: self.ticks)
        monkeypatch.setattr(clock_module, "time", clocks)
        self.clock = GuardedClock()

    def run(self, seconds, dated=True, source_error=0.0):
        """Returns the largest error of the service's time meanwhile."""
        errors = []
        for _ in range(seconds):
            self.true, self.ticks = self.true + 1.0, self.ticks + 1.0
            self.clock.hear([Reading("T", 1.0, self.true + source_error if dated else None)])
            errors.append(abs(self.clock.now() - self.true))
        return max(errors)


@pytest.mark.parametrize("jump", [500 * DAY, HOUR, 60.0, -60.0, -500 * DAY, -START])
@pytest.mark.parametrize(("dated", "lasts"), [(True, 5000), (False, 20)])
def test_a_jump_that_the_readings_do_not_bear_out_is_ignored(monkeypatch, jump, dated, lasts):
    machine = Machine(monkeypatch)
    machine.error = jump
    assert machine.run(lasts, dated) == 0.0
    assert machine.clock.ignored_jump == jump
    machine.error = 0.0
    assert (machine.run(5, dated), machine.clock.ignored_jump, machine.clock.jumps) == (0.0, 0.0, 0)


@pytest.mark.parametrize("error", [500 * DAY, HOUR, -HOUR, -START])
def test_a_correction_is_followed_with_the_first_reading(monkeypatch, error):
    machine = Machine(monkeypatch, error)
    machine.run(100)
    assert (machine.clock.trust, machine.clock.is_set) == (Trust.DOUBTED, error != -START)
    machine.error = 0.0
    assert (machine.run(1), machine.clock.trust, machine.clock.is_set) == (0.0, Trust.CONFIRMED, True)


def test_a_frozen_machine_learns_of_it_from_the_brokers_queue(monkeypatch):
    machine = Machine(monkeypatch)
    machine.run(10)
    machine.true += HOUR
    assert machine.clock.now() == machine.true - HOUR
    machine.clock.hear([Reading("T", 1.0, machine.true - HOUR + 3.0, replayed=True)])
    assert machine.clock.now() == machine.true


def test_a_source_whose_clock_is_ahead_is_no_witness_for_a_jump(monkeypatch):
    machine = Machine(monkeypatch)
    machine.run(10, source_error=HOUR)
    machine.error = 500 * DAY
    assert machine.run(10, source_error=HOUR) == 0.0


@pytest.mark.parametrize(("jump", "followed"), [(HOUR, True), (-HOUR, True), (-START, False)])
def test_without_timestamps_a_lasting_jump_is_followed_but_never_to_1970(monkeypatch, jump, followed):
    machine = Machine(monkeypatch)
    machine.error = jump
    machine.run(60, dated=False)
    assert (machine.clock.now() - machine.true, machine.clock.trust) == (jump * followed, Trust.PRESUMED)


def without_air_out(reading):
    return reading.tag != "a.AirOut"


def test_a_clock_that_stays_ahead_across_restarts_deletes_nothing(tmp_path):
    with Rig(tmp_path) as rig:
        rig.run(30, keep=without_air_out)
        rows = rig.rows()
    for step in (20 * FAR, 20 * FAR + 10):
        with Rig(tmp_path, step=step, service={"backfill": "10 min"}) as rig:
            rig.run(10)
            assert rig.rows()[:30] == rows
            assert rig.alerts()[0] == ("sensor_missing", "air_out", "raised")


def test_after_a_long_stop_retention_catches_up_at_twice_the_pace_of_the_steps(tmp_path):
    with Rig(tmp_path) as rig:
        rig.run(1)
    with Rig(tmp_path, step=100, service={"backfill": "10 min"}) as rig:
        rig.run(20)
        assert rig.stepper.ledger.horizon(rig.clock.now()) == START + 40 * MINUTE
        rig.run(90)
        assert rig.stepper.ledger.horizon(rig.clock.now()) == rig.clock.now()


@pytest.mark.parametrize("ahead", [FAR, 200])
def test_steps_in_the_future_are_put_aside_and_the_twin_goes_on_from_before_them(tmp_path, ahead):
    with Rig(tmp_path / "never wrong") as rig:
        rig.run(41, keep=without_air_out)
        expected = rig.rows()
    with Rig(tmp_path) as rig:
        rig.run(30, keep=without_air_out)
    for step in (ahead, ahead + 30):  # in the first the alert clears, and in the second another is raised
        with Rig(tmp_path, step=step) as rig:
            rig.run(25, keep=lambda reading, step=step: step == ahead or reading.tag != "a.GasDP")
            future = rig.rows()[30:]
            assert ("air_out", "sensor_missing") not in open_alerts(rig)
    with Rig(tmp_path, step=30) as rig:
        rig.clock.trust = Trust.DOUBTED
        rig.stepper.check_clock(START + 30 * MINUTE, MINUTE)
        rig.clock.trust = Trust.PRESUMED
        for _ in range(10):
            run_checking(rig, keep=without_air_out)
            assert "clock is behind" in rig.monitor.unready()[-1]
        run_checking(rig, keep=without_air_out)
        assert (rig.rows(), rig.monitor.unready()) == (expected, [])
        assert open_alerts(rig) == {("air_out", "sensor_missing")}
        ((aside,),) = query(tmp_path, "SELECT DISTINCT asset FROM states WHERE asset != 'a'")
        assert [row | {"asset": "a"} for row in rig.rows(aside)] == future
        assert aside in rig.monitor.problems()[0]


def run_checking(rig, **options):
    rig.stepper.check_clock(START + rig.next_step * MINUTE, MINUTE)
    rig.run(1, **options)


def open_alerts(rig):
    return {(entry.alert.subject, entry.alert.alert) for entry in rig.monitor.open_alerts()}


def test_a_store_that_began_in_the_future_starts_afresh(tmp_path):
    with Rig(tmp_path, step=FAR) as rig:
        rig.run(3)
    with Rig(tmp_path) as rig:
        for _ in range(4):
            run_checking(rig)
        assert [row["time"][:10] for row in rig.rows()] == ["2026-01-05"] * 2


def test_a_clock_that_falls_back_for_a_moment_together_with_its_gateway_moves_nothing(tmp_path):
    with Rig(tmp_path, step=FAR) as rig:
        rig.clock.trust = Trust.CONFIRMED
        rig.run(30)
        rig.next_step = 0
        for _ in range(5):
            run_checking(rig)
        rig.next_step = FAR + 30
        run_checking(rig)
        assert (len(rig.rows()), rig.monitor.problems()) == (31, [])
