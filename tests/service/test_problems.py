"""What the log and the page say about a source."""

from contextlib import closing
from types import SimpleNamespace

import pytest

from connectors.live import Reading
from tests.support.plants import START
from tests.support.service import HandClock
from twin.service import problems as problems_module
from twin.service.alignment import Feed, Timing
from twin.service.intake import Intake
from twin.service.metrics import Metrics
from twin.service.problems import Problems, Secrets


@pytest.fixture
def problems():
    return Problems(Secrets({}))


@pytest.fixture
def intake(problems):
    feed = Feed("TU", False, Timing(10.0, 100))
    intake = Intake("gateway", None, feed, HandClock(START), problems, Metrics())
    yield intake
    intake.close()


def test_tags_with_only_an_undated_retained_value_are_named_until_they_are_sent(intake, problems):
    intake.readings([Reading(tag, 1.0, None, replayed=True) for tag in "TU"])
    intake.connected()
    intake.readings([Reading("T", 1.0, None)])
    intake.take_stock()
    (problem,) = problems.current()
    assert "1 of its tags, such as U, have only a retained" in problem
    intake.readings([Reading("U", 1.0, None)])
    intake.take_stock()
    assert not problems.current()


def test_a_lasting_problem_is_logged_again_only_for_a_new_cause_and_after_a_minute(intake, monkeypatch, caplog):
    for now, reason in [(0.0, "refused"), (70.0, "refused"), (80.0, "wrong password"), (90.0, "timed out")]:
        monkeypatch.setattr(problems_module, "time", SimpleNamespace(monotonic=lambda now=now: now))
        intake.disconnected(reason)
    assert [message.rpartition(": ")[2] for message in caplog.messages] == ["refused", "wrong password"]


@pytest.mark.parametrize(("wait", "is_said"), [(0.25, True), (300.0, False)])
def test_a_late_historian_is_no_problem_once_the_steps_wait_for_it(problems, wait, is_said):
    feed = Feed("T", False, Timing(10.0, 100, wait=wait))
    with closing(Intake("historian", None, feed, HandClock(START), problems, Metrics())) as intake:
        intake.readings([Reading("T", 1.0, START - age, replayed=True) for age in (260.0, 250.0, 240.0)])
        intake.rejected("late", "raise wait")
    assert bool(problems.current()) == is_said
