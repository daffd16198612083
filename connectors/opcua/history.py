"""Fetches what a server has recorded."""

from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from datetime import UTC, datetime

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaStatusCodeError

from connectors.live import Listener, Reading
from connectors.opcua.session import content, read_all, reading, status_name

MOST_READINGS = 2_000_000  # in one backfill, which the listener may have to hold in memory
_HISTORY_READ = 1 << ua.AccessLevel.HistoryRead
_NOT_A_VALUE = ("BadBoundNotFound", "BadBoundNotSupported")


async def backfill(
    client: Client, nodes: Mapping[str, ua.NodeId], start: float, end: float, listener: Listener
) -> None:
    """Hand over each tag's history from `start` to `end`, where the server keeps one."""
    levels = await read_all(client, list(nodes.values()), AttributeIds.AccessLevel)
    with_history = [tag for tag, level in zip(nodes, levels, strict=True) if (content(level) or 0) & _HISTORY_READ]
    for tag in with_history:
        share = MOST_READINGS // len(with_history)
        try:
            readings = await _read(client, tag, nodes[tag], start, end, share)
        except UaStatusCodeError as error:
            listener.rejected("history", f"no history of {tag}: {status_name(ua.StatusCode(error.code))}")
            continue
        if len(readings) > share:
            listener.rejected("history", f"the history of {tag} is cut off after {share} readings")
            # The last value must not seem to hold through the rest of the outage.
            readings[share:] = [readings[share]._replace(value=float("nan"))]
        if readings:
            listener.readings(readings)


async def _read(client: Client, tag: str, node: ua.NodeId, start: float, end: float, most: int) -> list[Reading]:
    by_time: dict[float, Reading] = {}
    async with aclosing(recorded(client, tag, node, start, end)) as pages:
        async for page in pages:
            for found in page:  # the bound before the start is the value that held at the start
                time = max(found.time or start, start)
                by_time[time] = found._replace(time=time)
            if len(by_time) > most:
                break
    return [by_time[time] for time in sorted(by_time)]


async def recorded(
    client: Client, tag: str, node: ua.NodeId, start: float, end: float
) -> AsyncGenerator[list[Reading]]:
    """The server's pages up to `end`, from its last reading before `start`. Raises UaStatusCodeError."""
    details = ua.ReadRawModifiedDetails(
        IsReadModified=False,
        StartTime=datetime.fromtimestamp(start, UTC),
        EndTime=datetime.fromtimestamp(end, UTC),
        NumValuesPerNode=0,  # with any other number, some servers do not page
        ReturnBounds=True,
    )
    wanted = ua.HistoryReadValueId(NodeId=node)
    request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [wanted])
    earlier: set[float | None] = set()
    while True:
        (page,) = await client.uaclient.history_read(request)
        page.StatusCode.check()
        values = getattr(page.HistoryData, "DataValues", None) or ()
        found = (
            reading(tag, data, replayed=True) for data in values if status_name(data.StatusCode) not in _NOT_A_VALUE
        )
        news = [own for own in found if own.time is not None and own.time <= end and own.time not in earlier]
        is_stuck = not news and page.ContinuationPoint == wanted.ContinuationPoint
        wanted.ContinuationPoint, earlier = page.ContinuationPoint, {own.time for own in news} or earlier
        is_given_up = True
        try:
            yield news
            is_given_up = is_stuck
        finally:
            if is_given_up and page.ContinuationPoint:
                request.ReleaseContinuationPoints = True
                await client.uaclient.history_read(request)
        if is_stuck or not page.ContinuationPoint:
            return
