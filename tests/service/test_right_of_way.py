import threading

from twin.service import right_of_way
from twin.service.right_of_way import RightOfWay


def source_that_gives_way(way):
    source = threading.Thread(target=way.give_way, daemon=True)
    source.start()
    return source


def test_a_source_waits_for_the_step_and_no_longer(monkeypatch):
    monkeypatch.setattr(right_of_way, "LONGEST_HOLD", 600.0)
    way = RightOfWay()
    with way.held():
        source = source_that_gives_way(way)
        source.join(0.05)
        assert source.is_alive()
    source.join(60.0)
    assert not source.is_alive()


def test_a_step_that_is_stuck_does_not_keep_a_source_waiting():
    way = RightOfWay()
    with way.held():
        source = source_that_gives_way(way)
        source.join(60.0)
        assert not source.is_alive()
