"""Against a model of a broker, in simulated time."""

import pytest

from connectors.mqtt.pace import LARGEST_WINDOW, LONGEST_PAUSE, Pace

TURN = 0.0001  # s that reading a lot takes


def simulate(rates, window, nagle=False, qos=1):
    """With a rate for each second. Returns the longest queue, and the last second's lots and pauses."""
    pace, now, longest, held = Pace(), 0.0, 0.0, 0
    waiting = 100.0  # any delay in reading shows how large the window is at least
    lots, pauses = [], []
    while now < len(rates):
        lot = min(int(waiting), window)
        if nagle:
            lot, held = (held, 0) if held else (lot // 2, lot - lot // 2)
        pause = pace.pause_after(lot, lot * qos, now)
        if lot and now > len(rates) - 1:
            lots.append(lot)
            pauses.append(pause)
        waiting += rates[int(now)] * (pause + TURN) - lot
        now, longest = now + pause + TURN, max(longest, waiting)
    return longest, lots, pauses


def test_a_small_plant_is_never_made_to_wait():
    assert set(simulate([100] * 4, 20)[2]) == {0.0}


def test_nor_is_a_burst_after_a_silence():
    assert set(simulate([1000, 1000, 0, 1000], 1000, qos=0)[2]) == {0.0}


@pytest.mark.parametrize("rate", [500, 5000])
def test_a_busy_source_is_read_in_lots(rate):
    _, lots, pauses = simulate([rate] * 4, 20)
    assert sum(lots) / len(lots) >= 7
    assert max(pauses) <= LONGEST_PAUSE


def test_lots_stay_small_however_large_the_window():
    assert max(simulate([9000] * 4, 20_000)[1]) < LARGEST_WINDOW


@pytest.mark.parametrize(("window", "nagle"), [(1, False), (5, False), (20, False), (20, True), (20_000, False)])
def test_pauses_let_no_queue_overflow_at_the_broker_when_the_rate_leaps(window, nagle):
    assert simulate([300, 300, 300, 300, 5000, 5000], window, nagle)[0] < 1000
