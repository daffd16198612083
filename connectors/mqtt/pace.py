"""Decides how long to let messages gather, since waking up costs more than reading one."""

BUSY_RATE = 200  # messages a second; below it nothing is made to wait
LONGEST_PAUSE, LEAST_PAUSE = 0.02, 0.0002  # s
SHORTER, LONGER = 0.8, 1.05
LARGEST_WINDOW = 100  # messages; larger lots save little, and leave less of the broker's queue for a busy moment


class Pace:
    """A broker sends only a window of messages ahead of their acknowledgements, and a pause must not let that fill.

    The window's size is not announced, but it is no less than the largest lot so far.
    """

    def __init__(self) -> None:
        self._pause, self._window, self._last_lot = LEAST_PAUSE, 1, 0
        self._second = self._in_this_second = self._in_last_second = 0

    def pause_after(self, messages: int, acknowledged: int, now: float) -> float:
        """The seconds to wait after a lot of `messages`, of which those at QoS 1 were `acknowledged`."""
        if not messages:
            return 0.0
        if (second := int(now)) != self._second:
            self._in_last_second = self._in_this_second if second == self._second + 1 else 0
            self._second, self._in_this_second = second, 0
        self._in_this_second += messages
        self._window = min(max(self._window, acknowledged), LARGEST_WINDOW)
        # With Nagle's algorithm at the broker, a full window comes as two lots.
        may_be_full, self._last_lot = self._last_lot + acknowledged >= self._window, acknowledged
        if self._in_last_second < BUSY_RATE:
            self._pause = LEAST_PAUSE
        else:
            self._pause = min(max(self._pause * (SHORTER if may_be_full else LONGER), LEAST_PAUSE), LONGEST_PAUSE)
        return self._pause if self._pause > LEAST_PAUSE else 0.0
