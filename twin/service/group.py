"""Assets of one shape. Those whose steps are ordinary take them together, and any other goes alone."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from twin.engine.batch import Batch, shape_of
from twin.engine.results import Results
from twin.engine.state import journal_entries
from twin.kernels import Floats
from twin.service.alignment import Feed, Timing
from twin.service.asset import LiveAsset, Progress, is_leap
from twin.service.problems import log
from twin.store.blocks import Block, Layout

GROUP_SIZE = 250
MOST_STEPS_TOGETHER = 6  # more are quicker as one block of each asset


@dataclass
class Round:
    """What is to be committed of one step of several assets. Its one block has a row for each."""

    assets: Sequence[str]
    results: list[Results]
    blocks: list[Block]
    journal_entries: list[bytes]


def groups(assets: Iterable[LiveAsset]) -> list["Group"]:
    by_shape: dict[Hashable, list[LiveAsset]] = {}
    for asset in sorted(assets, key=attrgetter("name")):  # as the store has them
        by_shape.setdefault(shape_of(asset.twin), []).append(asset)
    return [Group(own[i : i + GROUP_SIZE]) for own in by_shape.values() for i in range(0, len(own), GROUP_SIZE)]


class Group:
    def __init__(self, assets: Sequence[LiveAsset]) -> None:
        self._assets = assets
        self._batch: Batch | None = None

    def step(self, timing: Timing, last_step: int, now: Callable[[], float]) -> Iterator[list[Progress | Round]]:
        """Bring all up to a step. What comes in one list must be committed together."""
        after, spoilt = min(asset.last_time for asset in self._assets), []
        times = timing.times(after, last_step)
        if 0 < len(times) <= MOST_STEPS_TOGETHER and not is_leap(after, times[-1], timing):
            readings = np.array([self._read(time) for time in times])
            has_readings = np.isfinite(readings).any(axis=2).T.tolist()
            joins = [asset.can_join(after, own) for asset, own in zip(self._assets, has_readings, strict=True)]
            members = list(compress(self._assets, joins))
            for time, rows in zip(times, readings[:, joins], strict=True) if members else ():
                try:
                    taken = self._step_together(members, time, rows)
                except Exception as error:
                    spoilt, cause = members, error
                    for asset in members:
                        asset.take_back()
                    break
                yield taken
                if any(isinstance(own, Progress) and own.error for own in taken):
                    break

        has_culprit, step_time = False, timing.time_of(last_step)
        for asset in self._assets:
            alone = asset.step(timing, last_step) if asset.last_time < step_time else None
            filled = asset.fill_gaps(timing, now)
            has_culprit |= bool(alone and alone.error)
            if alone or filled:
                yield list(filter(None, (alone, filled)))
        if spoilt and not has_culprit:
            message = "%s and its like cannot be stepped together, and go on one by one; please report this"
            log.error(message, spoilt[0].name, exc_info=cause)
            for asset in spoilt:
                asset.steps_alone = True

    @cached_property
    def _inlets(self) -> list[tuple[Feed, list[list[str]], tuple[NDArray[np.intp], ...]]]:
        """A feed, the tags that some of the assets read from it, and the rows and columns that those fill."""
        wanted: dict[tuple[Feed, tuple[int, ...]], dict[int, list[str]]] = {}
        for row, asset in enumerate(self._assets):
            for feed, tags, columns in asset.inlets:
                wanted.setdefault((feed, tuple(columns)), {})[row] = tags
        return [(feed, list(own.values()), np.ix_(list(own), columns)) for (feed, columns), own in wanted.items()]

    def _read(self, time: float) -> Floats:
        readings = np.empty((len(self._assets), len(self._assets[0].twin.points)))
        for feed, tag_lists, places in self._inlets:
            readings[places] = feed.rows(tag_lists, time)
        return readings

    def _step_together(self, members: Sequence[LiveAsset], time: float, readings: Floats) -> list[Progress | Round]:
        twins = [asset.twin for asset in members]
        if self._batch is None or self._batch.twins != twins:
            self._batch = Batch(twins)
        results, by_name = self._batch.step(time, readings), {asset.name: asset for asset in members}
        block, entries = Block.of(results, Layout.of(results)), journal_entries(time, readings)
        for asset, entry in zip(members, entries, strict=True):
            asset.note_step(time, entry)
        news = [alert for alert in results.alerts if by_name[alert.asset].is_news(alert)]
        # A journal holds no step at which an alert changes.
        saved = [by_name[name].save() for name in dict.fromkeys(alert.asset for alert in results.alerts)]
        return [Round(list(by_name), [replace(results, alerts=news)], [block], entries), *saved]
