"""The search behind all advice: from the setting that a kind would like, only as far as its limits allow."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from twin.equipment.protocol import Lever, Limit, Model, Track
from twin.equipment.signals import Role
from twin.kernels import Codes, Flags, Floats

SIGMAS = 2.0  # standard deviations kept in hand at a limit
MOVE_ERROR = 0.1  # and this share of the change that the model predicts, since nobody has seen it yet


class Recommendation(NamedTuple):
    """The best value of one setting at each operating point."""

    value: Floats  # the nearest allowed where none meets the constraint; NaN where there is no advice
    gain: Floats  # W, against the present setting; negative where keeping a limit costs energy
    reason: Codes  # the index into the lever's `reasons`, and on through its `limits`
    feasible: Flags
    margin: Floats  # K kept in hand at the limit that binds; negative where it has no room left
    retreat: Floats  # while a limit is crossed: 1 if the setting must not fall, -1 if it must not rise
    rows: Floats  # the steady state at `value`
    extras: Mapping[str, Floats] = {}  # values for the lever's `extras`


class Trial:
    """The unit at many operating points, with one setting free. `results` holds the model's columns at each.

    Settings are as the plant's own instrument shows them, since that is what an operator sets them by.
    """

    def __init__(self, model: Model, lever: Lever, track: Track, results: Mapping[str, Floats]) -> None:
        self.model, self.lever, self.track, self.results = model, lever, track, results
        self.rows, self._slot = track.rows, model.slot[lever.signal]
        read = track.readings[:, self._slot]
        self.present = np.where(np.isfinite(read), read, self.rows[:, self._slot])
        self.now = self.at(self.present)
        self._rooms_now = self._rooms(self.now)
        self._doubts = SIGMAS * np.array([self._sd(limit) for limit in lever.limits]).reshape(self._rooms_now.shape)
        self.spare = self._rooms_now - self._doubts  # K, by limit, at the present setting

    def at(self, values: Floats | float) -> Floats:
        """The steady rows with the setting at `values`."""
        changed, true = self.rows.copy(), self.rows[:, self._slot]
        if self.model.signals[self._slot].relative:
            changed[:, self._slot] = values * np.divide(
                true, self.present, np.ones(len(true)), where=self.present > 0.0
            )
        else:
            changed[:, self._slot] = values + (true - self.present)
        return self.model.steady(self.track.parameters, changed)

    def search(self, wish: Floats | float, refuge: Floats | float) -> tuple[Floats, Floats]:
        """The setting nearest to `wish`, on the way to `refuge`, that keeps the limits; and the K left there."""

        def setting(caution: Floats) -> Floats:
            between = (
                wish * (refuge / wish) ** caution if self.lever.relative_step else wish + caution * (refuge - wish)
            )
            return np.where(caution < 1.0, between, refuge)

        def least_spare(caution: Floats) -> Floats:
            return self._spare_in(self._rooms(self.at(setting(caution)))).min(axis=0, initial=np.inf)

        ends = np.zeros(len(self.rows)), np.ones(len(self.rows))
        caution, left = lowest_meeting(least_spare, *ends, self.lever.halvings)
        return setting(caution), left

    def recommend(self, wish: Floats | float, refuge: Floats | float, reason: Codes | int = 0) -> Recommendation:
        """`reason` says why the wish is what it is. The gain is the rise in duty."""
        lever, count = self.lever, len(self.rows)
        value, left, margin, retreat = np.zeros((4, count))
        value += wish
        reasons = reason + np.zeros(count, np.int8)
        if lever.limits:
            value, left = self.search(wish, refuge)
            rooms = self._rooms(self.at(value))
            spare, crossed = self._spare_in(rooms), self._crossed()
            # Whatever is wished or allowed, a limit that is reached gives up no more of its room.
            worsened = (rooms < self._rooms_now) & (crossed | (self.spare < 0.0) | ((spare < 0.0) & (left < 0.0)))
            stays, binds = worsened.any(axis=0), left <= 0.0
            tightest = np.where(stays, worsened.argmax(axis=0), spare.argmin(axis=0))
            reasons = np.where(stays | binds, len(lever.reasons) + tightest, reasons).astype(np.int8)
            margin = np.where(stays, -1.0, (left == 0.0) * self._margins(rooms)[tightest, np.arange(count)])
            retreat = np.sign(value - self.present) * np.where(stays, -1.0, 1.0) * crossed.any(axis=0)
            step = lever.step * (self.present if lever.relative_step else 1.0)
            allowed = np.abs(np.clip(self.present, np.fmin(wish, refuge), np.fmax(wish, refuge)) - self.present) < step
            value = np.where(stays, np.where(allowed, self.present, np.nan), value)
        rows, duty = self.at(np.where(np.isnan(value), self.present, value)), self.model.slot["duty"]
        gain = np.abs(rows[:, duty]) - np.abs(self.now[:, duty])
        return Recommendation(value, gain, reasons, left >= 0.0, margin, retreat, rows)

    def _rooms(self, solved: Floats) -> Floats:
        return np.array([limit.room(solved, self.rows) for limit in self.lever.limits]).reshape(-1, len(self.rows))

    def _margins(self, rooms: Floats) -> Floats:
        return np.hypot(self._doubts, MOVE_ERROR * (rooms - self._rooms_now))

    def _spare_in(self, rooms: Floats) -> Floats:
        """A limit that is reached already, and that advice need not restore, is left out."""
        restored = np.array([limit.restored for limit in self.lever.limits])[:, None]
        return np.where(restored | (self.spare >= 0.0), rooms - self._margins(rooms), np.inf)

    def _crossed(self) -> Flags:
        return np.array([limit.is_crossed(self.results) for limit in self.lever.limits])

    def _sd(self, limit: Limit) -> Floats:
        variance = np.full(len(self.rows), limit.model_error**2)
        for name, weight in limit.errors.items():
            if f"{name}_sd" in self.results:
                variance += (weight * self.results[f"{name}_sd"]) ** 2
                continue
            slot = self.model.slot[name]
            signal = self.model.signals[slot]
            predicted = np.nan_to_num(self.track.rows_sd[:, slot]) if signal.role is Role.OUTPUT else 0.0
            variance += weight**2 * (signal.accuracy**2 + predicted**2)
        return np.sqrt(variance)


def lowest_meeting(
    margin: Callable[[Floats], Floats], low: Floats, high: Floats, halvings: int = 4
) -> tuple[Floats, Floats]:
    """The lowest value in low..high at which a rising `margin` is at least zero, and the margin there.

    That margin is negative where even `high` falls short, positive where `low` already has room, and otherwise zero.
    The work is fixed, so that each point's result does not depend on the others.
    """
    at_low, at_high = margin(low), margin(high)
    below, above, at_below, at_above = low, high, at_low, at_high
    with np.errstate(all="ignore"):
        for turn in range(halvings + 2):
            share = 0.5 if turn < halvings else np.fmin(np.fmax(at_below / (at_below - at_above), 0.0), 1.0)
            middle = below + share * (above - below)
            if turn > halvings:
                break
            at_middle = margin(middle)
            meets = at_middle >= 0.0
            below, at_below = np.where(meets, below, middle), np.where(meets, at_below, at_middle)
            above, at_above = np.where(meets, middle, above), np.where(meets, at_middle, at_above)
    value = np.where(at_low >= 0.0, low, np.where(at_high < 0.0, high, middle))
    return value, np.where(at_low >= 0.0, at_low, np.minimum(at_high, 0.0))
