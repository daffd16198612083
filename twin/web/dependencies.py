"""What the routes share: the service, the visitor, an asset and a period."""

from datetime import datetime
from typing import Annotated, NamedTuple
from zoneinfo import ZoneInfo

from fastapi import Depends, HTTPException, Query, Request

from twin.equipment.settings import nearest
from twin.errors import InputError
from twin.service.monitor import Monitor
from twin.units import DAY
from twin.web.schemas import Name
from twin.web.settings import Role
from twin.web.users import Visitor

LAST_TIME = 7_258_118_400.0  # 2200-01-01


async def _monitor(request: Request) -> Monitor:
    return request.app.state.monitor


Service = Annotated[Monitor, Depends(_monitor)]


class _Needs(NamedTuple):
    role: Role

    async def __call__(self, request: Request) -> Visitor:
        visitor: Visitor = request.state.visitor
        if not visitor.may(self.role):
            raise HTTPException(403, f"this needs the role {self.role}, and {visitor.name} has the role {visitor.role}")
        return visitor


Viewer = Annotated[Visitor, Depends(_Needs("viewer"))]
Operator = Annotated[Visitor, Depends(_Needs("operator"))]
Engineer = Annotated[Visitor, Depends(_Needs("engineer"))]


def known(monitor: Service, asset: Annotated[Name, Query(description="Its key in the plant file.")]) -> str:
    if asset not in monitor.assets:
        hint = nearest(asset, monitor.assets).partition("expected one of")[0]
        raise HTTPException(404, f"this service has no asset {asset!r}; {hint}/api/assets lists them")
    return asset


def _stored(monitor: Service, asset: Annotated[Name, Query(description="Its key, also a former one.")]) -> str:
    return asset if asset not in monitor.assets and monitor.columns(asset, 0.0, LAST_TIME) else known(monitor, asset)


def _known_or_all(
    monitor: Service, asset: Annotated[Name | None, Query(description="All assets if absent.")] = None
) -> str | None:
    return None if asset is None else known(monitor, asset)


def _stored_or_all(
    monitor: Service, asset: Annotated[Name | None, Query(description="All that run if absent.")] = None
) -> str | None:
    return None if asset is None else _stored(monitor, asset)


def seconds(monitor: Monitor, time: datetime) -> float:
    return time.replace(tzinfo=time.tzinfo or ZoneInfo(monitor.plant.timezone)).timestamp()


class Span(NamedTuple):
    start: float
    end: float


def _span(
    monitor: Service,
    start: Annotated[datetime | None, Query(description="A day before `end` if absent.")] = None,
    end: Annotated[datetime | None, Query(description="Now if absent.")] = None,
) -> Span:
    last = seconds(monitor, end) if end else monitor.now() + 1e-3
    first = seconds(monitor, start) if start else last - DAY
    if not 0.0 <= first < last <= LAST_TIME:
        raise InputError("expected `start` before `end`, and both between the years 1970 and 2200")
    return Span(first, last)


AssetKey = Annotated[str, Depends(known)]
StoredKey = Annotated[str, Depends(_stored)]
AnyAsset = Annotated[str | None, Depends(_known_or_all)]
AnyStored = Annotated[str | None, Depends(_stored_or_all)]
Period = Annotated[Span, Depends(_span)]
