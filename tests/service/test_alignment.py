"""The rules of time. Steps are 10 s apart, and times here count from START."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.live import Reading
from tests.support.plants import DAY, HOUR, START
from twin.service.alignment import Feed, Timing

TIMING = Timing(10.0, 1000)


class Wire:
    def __init__(self, on_change=False, timing=TIMING):
        self.feed = Feed(["T", "U"], on_change, timing)
        self.feed.connect(START - 1.0)

    def hear(self, at, value, stamp="at", tag="T", replayed=False, **flags):
        stamp = at if stamp == "at" else stamp
        self.feed.add([Reading(tag, value, None if stamp is None else START + stamp, replayed, **flags)], START + at)

    def at(self, *times):
        values = self.feed.values(["T", "U"], [START + time for time in times])[:, 0]
        return [None if math.isnan(value) else value for value in values]


def test_a_step_takes_the_newest_reading_at_or_before_it():
    wire = Wire()
    for time, value in [(3, 1.0), (9, 2.0), (10, 3.0), (10.1, 4.0)]:
        wire.hear(time, value)
    assert wire.at(0, 10, 20) == [None, 3.0, 4.0]


def test_one_step_of_many_assets_follows_each_assets_own_tags():
    wire = Wire(on_change=True)
    wire.hear(0, 1.0, stamp=None, replayed=True)  # it stands only beside a tag that shows the source alive
    wire.hear(5, 5.0, tag="U")
    wire.hear(12, 6.0, tag="U")
    assets, nan = [["T", "U"], ["T"], ["U"], []], math.nan
    np.testing.assert_equal(wire.feed.rows(assets, START), [[nan, nan], [nan], [nan], []])
    np.testing.assert_equal(wire.feed.rows(assets, START + 10), [[1.0, 5.0], [nan], [5.0], []])
    wire.feed.drop(START + 15)
    np.testing.assert_equal(wire.feed.rows(assets, START + 20), [[nan, nan], [nan], [nan], []])


def test_a_reading_without_a_time_counts_from_its_arrival():
    wire = Wire()
    wire.hear(12, 1.0, stamp=None)
    assert wire.at(10, 20) == [None, 1.0]


def test_a_late_reading_serves_the_next_step_unless_a_newer_one_has_come():
    wire = Wire()
    wire.hear(11, 1.0, stamp=9)
    assert wire.at(20) == [1.0]
    wire.hear(15, 2.0)
    wire.hear(16, 9.0, stamp=14)
    wire.hear(17, 8.0, stamp=8)
    assert wire.at(20) == [2.0]
    assert wire.feed.counts["out_of_order"] == 2


def test_a_duplicate_does_not_keep_a_tag_fresh():
    wire = Wire()
    for time in range(0, 50, 5):
        wire.hear(time, 1.0, stamp=0)
    assert wire.at(30, 40, 50) == [1.0, None, None]
    assert wire.feed.counts == {"good": 1, "duplicate": 9}


@given(st.permutations(range(12)), st.lists(st.integers(0, 11), max_size=6))
def test_order_and_repeats_change_nothing(order, repeats):
    wire = Wire()
    for number in [*order, *repeats]:
        wire.hear(50, float(number), stamp=4 * number + 1)
    assert wire.at(10, 20, 30, 40, 50) == [2.0, 4.0, 7.0, 9.0, 11.0]


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_bad_reading_ends_the_good_one_and_is_never_zero(bad):
    wire = Wire(on_change=True)
    wire.hear(5, 1.0)
    wire.hear(15, bad, stamp=2)  # some servers keep an older stamp when the status changes
    assert wire.at(10, 20, 500) == [1.0, None, None]


def test_a_constant_tag_that_recovers_wins_with_its_old_stamp_and_can_then_change():
    wire = Wire(on_change=True)
    wire.hear(5, 1.0, stamp=-DAY)
    wire.hear(15, math.nan, stamp=None)
    wire.hear(29, 1.0, stamp=-DAY)
    assert wire.at(10, 20, 30) == [1.0, None, 1.0]
    wire.hear(30, 2.0, stamp=28.5)
    wire.hear(31, 9.0, stamp=27.0)
    assert wire.at(40) == [2.0]


def test_a_polled_tag_goes_stale_after_three_of_its_intervals():
    wire = Wire()
    for time in (0, 60, 120):
        wire.hear(time, 1.0)
    assert wire.at(300, 310) == [1.0, None]


def test_one_silence_does_not_lengthen_the_hold():
    wire = Wire()
    for time in (0, 10, 20, 30, 900):
        wire.hear(time, 1.0)
    assert wire.at(930, 940) == [1.0, None]


def test_max_age_overrides_the_learned_hold():
    wire = Wire(timing=TIMING._replace(max_age=100.0))
    wire.hear(0, 1.0)
    assert wire.at(100, 110) == [1.0, None]


def test_a_tag_sent_on_change_holds_while_the_connection_does():
    wire = Wire(on_change=True)
    wire.hear(0, 1.0, stamp=-90 * DAY)
    assert wire.at(10, DAY) == [1.0, 1.0]


@pytest.mark.parametrize("on_change", [False, True])
def test_only_a_value_with_an_age_limit_stands_again_after_a_dead_connection(on_change):
    wire = Wire(on_change)
    wire.hear(9, 1.0)
    wire.feed.drop(START + 11)
    assert wire.at(10, 20) == [1.0, None]
    wire.feed.connect(START + 21)
    wire.hear(22, 5.0, tag="U")
    assert wire.at(20, 30, 40) == ([None] * 3 if on_change else [1.0, 1.0, None])


@pytest.mark.parametrize("stamp", [9, 2])
def test_the_first_value_after_a_reconnection_counts_from_then_on(stamp):
    wire = Wire(on_change=True)
    wire.hear(9, 1.0)
    wire.feed.drop(START + 11)
    wire.hear(35, 2.0, stamp=stamp)
    assert wire.at(40) == [None]
    wire.feed.connect(START + 36)
    assert wire.at(20, 30, 40, 900) == [None, None, 2.0, 2.0]


def test_history_fills_an_outage_only_while_it_shows_the_source_alive():
    wire = Wire(on_change=True)
    wire.feed.drop(START)
    wire.hear(500, 7.0, stamp=-DAY, replayed=True)  # T has held still
    for stamp in (10, 20, 30):
        wire.hear(500, stamp, stamp=stamp, tag="U", replayed=True)
    wire.feed.connect(START + 500)
    assert wire.at(20, 60, 70, 400) == [7.0, 7.0, None, None]


def test_the_live_value_does_not_displace_its_own_history():
    wire = Wire(on_change=True)
    wire.feed.drop(START)
    wire.hear(500, 7.0, stamp=50, replayed=True)
    wire.hear(500, 7.0, stamp=50)
    wire.feed.connect(START + 500)
    assert wire.at(40, 50, 400, 900) == [None, 7.0, None, 7.0]


def test_history_does_not_displace_the_live_value():
    wire = Wire(on_change=True)
    wire.hear(100, 7.0, stamp=50)
    wire.hear(100, 7.0, stamp=50, replayed=True)
    assert wire.at(900) == [7.0]


@pytest.mark.parametrize("stamp", [None, -3 * DAY])
@pytest.mark.parametrize("on_change", [False, True])
def test_a_retained_message_is_not_fresh_by_itself(stamp, on_change):
    wire = Wire(on_change)
    wire.hear(0, 1.0, stamp=stamp, replayed=True)
    assert wire.at(10) == [None]
    wire.hear(15, 5.0, tag="U")
    assert wire.at(20) == [1.0 if on_change else None]


@pytest.mark.parametrize("error", [HOUR, -HOUR, 45.0, -45.0, -START])
def test_a_wrong_source_clock_is_corrected_and_so_is_its_correction(error):
    wire = Wire()
    for time in range(1, 60, 10):
        wire.hear(time, float(time), stamp=time + error)
    assert wire.at(20, 60) == [11.0, 51.0]
    assert wire.feed.wrong_clock() == ("T", pytest.approx(error))
    wire.hear(61, 61.0)
    assert wire.at(70) == [61.0]
    assert wire.feed.wrong_clock() is None


def test_a_backlog_is_not_taken_for_a_slow_clock():
    wire = Wire()
    for number in range(100):
        wire.hear(5000 + number, float(number), stamp=10 * number)
    assert wire.feed.wrong_clock() is None
    assert wire.at(500, 5100) == [50.0, None]


def test_one_stamp_from_the_future_does_not_block_the_tag():
    wire = Wire()
    wire.hear(1, 1.0, stamp=1e9)
    wire.hear(11, 2.0)
    assert wire.at(10, 20) == [1.0, 2.0]


def test_a_flood_takes_bounded_memory():
    wire = Wire(timing=Timing(10.0, 20))
    for number in range(5000):
        wire.hear(number, 1.0)
        wire.hear(number, 1.0, stamp=-7.0 * number, replayed=True)
    assert len(wire.feed._timelines["T"].samples) <= 22
    assert wire.at(5000) == [1.0]


@pytest.mark.parametrize("period", [0.05, 0.1, 0.3, 1 / 3, 7.0, 86_400.0])
def test_each_step_is_taken_once_at_any_period(period):
    timing = Timing(period, 1000)
    first = timing.step_at(START)
    taken = [timing.time_of(first)]
    for step in range(first + 1, first + 300):
        taken += timing.times(taken[-1], step)
    assert len(taken) == 300
    np.testing.assert_allclose(np.diff(taken), period, atol=1.1e-3)


@pytest.mark.parametrize(("back_at", "expected"), [(25, [2.0, 2.0, None]), (45, [None, None, None])])
def test_a_queued_value_without_a_time_is_as_old_as_the_break_at_most(back_at, expected):
    wire = Wire()
    wire.hear(-15, 1.0, stamp=None)
    wire.feed.drop(START + 11)
    wire.hear(back_at, 2.0, stamp=None, replayed=True, queued=True)
    wire.feed.connect(START + back_at)
    assert wire.at(30, 40, 50) == expected


@pytest.mark.parametrize(("at_birth", "in_outage"), [(1.0, 1.0), (2.0, None)])
def test_a_value_that_an_edge_node_did_not_store_held_only_if_it_comes_back_the_same(at_birth, in_outage):
    wire = Wire(on_change=True, timing=TIMING._replace(max_age=30.0))
    wire.hear(0, 1.0)
    wire.hear(5, math.nan, stamp=None, lost=True)
    wire.hear(6, 5.0, tag="U")
    assert wire.at(10) == [None]
    wire.hear(200, at_birth)
    assert wire.at(100) == [None]
    wire.hear(203, 6.0, stamp=95, tag="U", replayed=True)
    assert wire.at(100, 190, 210) == [in_outage, None, at_birth]


def restarted(wire, stop, start, queues_changes=False):
    standing = json.loads(json.dumps(wire.feed.standing(START + stop)))
    wire.feed = Feed(["T", "U"], wire.feed.on_change, TIMING)
    wire.feed.restore(standing, START + start, queues_changes)


def test_a_slow_tag_stands_across_a_restart_for_as_long_as_it_would_have():
    wire = Wire()
    for time in (0, 60, 120):
        wire.hear(time, 1.0)
    restarted(wire, 125, 140)
    wire.feed.connect(START + 141)
    assert wire.at(130, 300, 310) == [1.0, 1.0, None]


@pytest.mark.parametrize(("queues", "away", "stands"), [(True, 20, True), (True, 3600, False), (False, 20, False)])
def test_a_tag_sent_on_change_stands_across_a_restart_only_if_no_change_can_be_missed(queues, away, stands):
    wire = Wire(on_change=True)
    wire.hear(0, 1.0)
    restarted(wire, 100, 100 + away, queues)
    wire.feed.connect(START + 100 + away)
    assert wire.at(100, 5000) == [1.0, 1.0 if stands else None]


def test_a_change_that_was_queued_during_a_restart_replaces_the_restored_value():
    wire = Wire(on_change=True)
    wire.hear(0, 1.0)
    restarted(wire, 100, 120, queues_changes=True)
    wire.hear(121, 2.0, stamp=None, replayed=True, queued=True)
    wire.feed.connect(START + 121)
    assert wire.at(130, 5000) == [2.0, 2.0]


@pytest.mark.parametrize("on_change", [False, True])
def test_what_was_heard_while_the_clock_was_ahead_holds_nothing_back(on_change):
    wire = Wire(on_change)
    wire.feed.drop(START)
    wire.feed.connect(START + DAY)
    wire.hear(DAY, 8.0, stamp=1, replayed=True)
    wire.hear(DAY, 9.0)
    wire.hear(15, 1.0)
    assert wire.at(20) == [1.0]
    assert wire.at(DAY) != [9.0]


def test_the_end_of_a_long_queue_counts_at_its_own_times_although_it_passes_for_live():
    wire = Wire()
    wire.feed.drop(START)
    for stamp in (9, 49, 89):
        wire.hear(100, float(stamp), stamp=stamp)
    wire.feed.connect(START + 100)
    assert wire.at(10, 50, 90) == [9.0, 49.0, 89.0]


def test_a_queue_that_is_read_no_faster_than_it_fills_is_not_taken_for_a_slow_clock():
    wire = Wire()
    wire.hear(100, 0.0, stamp=0, replayed=True, queued=True)
    for stamp in range(1, 61):
        wire.hear(100 + stamp, float(stamp), stamp=stamp)
    assert (wire.feed.wrong_clock(), wire.at(30, 60, 160)) == (None, [30.0, 60.0, None])


def test_a_slow_clock_is_still_corrected_after_a_restart():
    wire = Wire()
    for time in (1, 11, 21):
        wire.hear(time, 1.0, stamp=time - HOUR)
    restarted(wire, 25, 45)
    wire.hear(45, 2.0, stamp=31 - HOUR, replayed=True, queued=True)
    wire.feed.connect(START + 46)
    wire.hear(51, 3.0, stamp=51 - HOUR)
    assert wire.at(40, 60) == [2.0, 3.0]


class LongWay(Feed):
    def _add_ordinary(self, readings, now):
        return (reading for reading in readings if reading.tag in self.tags)


SELDOM = st.sampled_from([False] * 9 + [True])
HEARD = st.tuples(
    st.sampled_from("TUX"),
    st.sampled_from([1.0, 2.0, 3.0, math.nan]),
    st.sampled_from([None, None, 0.0, 0.0, -0.5, 0.5, -2.0, -45.0, 45.0]),  # the error of its stamp
    *[SELDOM] * 3,
)
LOTS = st.tuples(st.sampled_from([0.0, 1.0, 6.0, 10.0, 10.0, 60.0, -30.0]), st.lists(HEARD, max_size=4), SELDOM)


@given(st.booleans(), st.lists(LOTS, min_size=5, max_size=20))
def test_the_short_cut_for_ordinary_readings_changes_nothing(on_change, lots):
    feeds, now = [kind("TU", on_change, Timing(10.0, 3)) for kind in (Feed, LongWay)], START
    for wait, heard, is_down in lots:
        now += wait
        readings = [
            Reading(tag, value, None if error is None else now + error, *flags) for tag, value, error, *flags in heard
        ]
        for feed in feeds:
            (feed.drop if is_down else feed.connect)(now)
            feed.add(readings, now)
        short, long = (
            (json.dumps(feed.standing(now)), feed.counts, feed.in_step_at, feed.undated(), feed.wrong_clock())
            for feed in feeds
        )
        assert short == long


def test_a_punctual_reading_clears_the_suspicion_of_a_slow_clock():
    wire = Wire()
    wire.hear(1, 1.0, stamp=-44)
    assert wire.feed.wrong_clock() is None
    wire.hear(11, 2.0)
    wire.hear(21, 3.0, stamp=-24)
    assert wire.feed.wrong_clock() is None


def test_forgetting_keeps_the_sample_that_the_next_step_may_use():
    wire = Wire()
    for time in (1, 11, 21):
        wire.hear(time, float(time))
    wire.feed.forget({"T": START + 20, "U": START + 20})
    assert wire.at(10, 20, 30) == [None, 11.0, 21.0]
    wire.feed.forget({"T": START + 30})
    assert wire.at(20, 30) == [None, 21.0]
