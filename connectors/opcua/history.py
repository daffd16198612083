"""Fetches what a server recorded during an outage."""

from collections.abc import Mapping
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
    recorded = [tag for tag, level in zip(nodes, levels, strict=True) if (content(level) or 0) & _HISTORY_READ]
    for tag in recorded:
        share = MOST_READINGS // len(recorded)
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
    details = ua.ReadRawModifiedDetails(
        IsReadModified=False,
        StartTime=datetime.fromtimestamp(start, UTC),
        EndTime=datetime.fromtimestamp(end, UTC),
        NumValuesPerNode=0,  # with any other number, some servers do not page
        ReturnBounds=True,
    )
    wanted = ua.HistoryReadValueId(NodeId=node)
    request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [wanted])
    by_time: dict[float, Reading] = {}
    while True:
        (page,) = await client.uaclient.history_read(request)
        page.StatusCode.check()
        before = len(by_time)
        for data in getattr(page.HistoryData, "DataValues", None) or ():
            found = reading(tag, data, replayed=True)
            if found.time is not None and found.time <= end and status_name(data.StatusCode) not in _NOT_A_VALUE:
                # The bound before the start is the value that held at the start.
                by_time[max(found.time, start)] = found._replace(time=max(found.time, start))
        if not page.ContinuationPoint:
            break
        stuck = len(by_time) == before and page.ContinuationPoint == wanted.ContinuationPoint
        wanted.ContinuationPoint = page.ContinuationPoint
        if stuck or len(by_time) > most:
            request.ReleaseContinuationPoints = True
            await client.uaclient.history_read(request)
            break
    return [by_time[time] for time in sorted(by_time)]
