"""The JSON API. An asset is named in the query or the body, since its key may hold any character."""

import math
from datetime import datetime
from typing import Annotated, Any, NamedTuple
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request
from fastapi.responses import StreamingResponse

from twin.engine.results import iso_time
from twin.engine.twin import Twin
from twin.equipment.settings import nearest
from twin.errors import InputError
from twin.report import trends, what_if
from twin.report.chart import Chart, numbers
from twin.report.display import Display, System, display
from twin.report.present import present_charts, with_forecasts
from twin.service.monitor import Monitor
from twin.units import DAY, HOUR
from twin.web import download, schemas, views

RECENT = 45 * DAY  # of cleanliness, before its forecast
LAST_TIME = 7_258_118_400.0  # 2200-01-01
CHART_BUCKETS, MOST_BUCKETS, MOST_EVENTS = 600, 5000, 5000

router = APIRouter(prefix="/api")


async def _monitor(request: Request) -> Monitor:
    return request.app.state.monitor


Service = Annotated[Monitor, Depends(_monitor)]


def _known(monitor: Service, asset: Annotated[schemas.Name, Query(description="Its key in the plant file.")]) -> str:
    if asset not in monitor.assets:
        hint = nearest(asset, monitor.assets).partition("expected one of")[0]
        raise HTTPException(404, f"this service has no asset {asset!r}; {hint}/api/assets lists them")
    return asset


class Span(NamedTuple):
    start: float
    end: float


def _span(
    monitor: Service,
    start: Annotated[datetime | None, Query(description="A day before `end` if absent.")] = None,
    end: Annotated[datetime | None, Query(description="Now if absent.")] = None,
) -> Span:
    def seconds(time: datetime) -> float:
        return time.replace(tzinfo=time.tzinfo or ZoneInfo(monitor.plant.timezone)).timestamp()

    last = seconds(end) if end else monitor.now() + 1e-3
    first = seconds(start) if start else last - DAY
    if not 0.0 <= first < last <= LAST_TIME:
        raise InputError("expected `start` before `end`, and both between the years 1970 and 2200")
    return Span(first, last)


AssetKey = Annotated[str, Depends(_known)]
Period = Annotated[Span, Depends(_span)]
AlertId = Annotated[int, Path(ge=0, lt=2**53)]


@router.get("/assets", response_model=list[schemas.Row])
def assets(monitor: Service) -> list[dict[str, Any]]:
    """Each asset's latest result row and its kind."""
    latest = monitor.latest()
    return [{**latest[asset], "asset": asset, "kind": monitor.plant.assets[asset].kind} for asset in monitor.assets]


@router.get("/overview")
def overview(monitor: Service) -> schemas.Overview:
    """The service's state, and every asset with its open alerts and advice, worst first."""
    return views.overview(monitor)


@router.get("/display")
def display_settings(monitor: Service) -> Display:
    """The plant's time zone, and how each unit is shown in metric and in US units."""
    return display(monitor.plant)


@router.get("/asset")
def asset_detail(monitor: Service, asset: AssetKey) -> schemas.Asset:
    """One asset's latest row, its columns' units and meanings, its limits and the health of its sensors."""
    return views.describe(monitor.snapshot(asset), monitor.latest()[asset])


@router.get("/series")
def series(
    monitor: Service,
    asset: AssetKey,
    span: Period,
    column: Annotated[list[schemas.Name], Query(description="A result column; may be repeated.")],
    buckets: Annotated[int, Query(ge=1, le=MOST_BUCKETS)] = CHART_BUCKETS,
) -> schemas.Thinned:
    """Results thinned into equal buckets of time. The lowest and highest values keep every peak."""
    units, names = {known.name: known.unit for known in monitor.snapshot(asset).columns}, list(dict.fromkeys(column))
    for name in set(names) - units.keys():
        raise InputError(f"column: {asset} has no column {name!r}; {nearest(name, units)}")
    thinned = monitor.series(asset, names, *span, buckets)
    envelopes = {
        name: schemas.Envelope(units[name], *(numbers(part[row], digits=7) for part in thinned[1:]))
        for row, name in enumerate(names)
    }
    return schemas.Thinned([iso_time(time) for time in thinned.times.tolist()], envelopes)


@router.get("/charts/trends")
def trend_charts(monitor: Service, asset: AssetKey, span: Period) -> list[Chart]:
    """The page's charts over time. A release may add charts or rearrange them."""
    twin = monitor.snapshot(asset)
    return _trend_charts(monitor, twin, trends.charted_columns(twin), span)


@router.get("/charts/present")
def charts_of_the_present(monitor: Service, asset: AssetKey) -> list[Chart]:
    """Each surface's recent cleanliness and forecast, the temperature profile, and recovery against speed."""
    twin, latest, now = monitor.snapshot(asset), monitor.latest()[asset], monitor.now()
    names = [surface.cleanliness + suffix for surface in twin.model.surfaces for suffix in ("", "_sd")]
    recent = _trend_charts(monitor, twin, names, Span(now - RECENT, now))
    return with_forecasts(twin, latest, recent) + present_charts(twin, latest)


def _trend_charts(monitor: Monitor, twin: Twin, names: list[str], span: Span) -> list[Chart]:
    buckets = min(math.ceil((span.end - span.start) / monitor.period), CHART_BUCKETS)
    thinned = monitor.series(twin.asset, names, *span, buckets)
    return trends.trend_charts(twin, names, thinned, monitor.cleanings(twin.asset, *span))


@router.get("/results.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
def results_file(monitor: Service, asset: AssetKey, span: Period, units: System = "metric") -> StreamingResponse:
    """Every stored row of the period, unthinned."""
    chunks = download.csv_chunks(monitor.rows(asset, *span), monitor.snapshot(asset).columns, units)
    disposition = f'attachment; filename="{download.file_name(asset)}"'
    return StreamingResponse(chunks, media_type="text/csv", headers={"Content-Disposition": disposition})


@router.post("/what-if")
def ask_what_if(monitor: Service, question: schemas.Question) -> what_if.Answer:
    """The steady outlets and the gain with other inputs or a clean surface. It changes nothing."""
    return what_if.answer(monitor.snapshot(_known(monitor, question.asset)), question.inputs, question.clean)


@router.get("/alerts")
def alerts(monitor: Service) -> list[schemas.AlertState]:
    """The open alerts, the most urgent first."""
    return views.open_alerts(monitor)


@router.post("/alerts/{id}/acknowledge", status_code=204)
def acknowledge(monitor: Service, id: AlertId, body: schemas.Acknowledgement) -> None:
    """Record that the alert has been seen. It stays open while its condition lasts."""
    try:
        monitor.acknowledge(id, body.comment)
    except KeyError:
        raise HTTPException(404, f"there is no alert {id}") from None


@router.post("/alerts/{id}/shelve", status_code=204)
def shelve(monitor: Service, id: AlertId, body: schemas.Shelving) -> None:
    """Mute this alert of this asset and subject for a time."""
    try:
        monitor.shelve(id, HOUR * body.hours, body.comment)
    except KeyError:
        raise HTTPException(404, f"there is no alert {id}") from None


@router.post("/cleanings", status_code=204)
def log_cleaning(monitor: Service, body: schemas.LoggedCleaning) -> None:
    """Say that a surface has just been cleaned. The readings then decide how much that recovered."""
    asset = _known(monitor, body.asset)
    monitor.snapshot(asset).log_cleaning(body.surface)  # on a copy, to refuse an unknown surface by name
    monitor.log_cleaning(asset, body.surface or None, body.comment)


@router.get("/history")
def history(
    monitor: Service,
    span: Period,
    asset: Annotated[schemas.Name | None, Query(description="All assets if absent.")] = None,
    limit: Annotated[int, Query(ge=1, le=MOST_EVENTS)] = 200,
) -> list[schemas.Event]:
    """Alerts and operators' actions, newest first. For one asset, also what each cleaning recovered."""
    return views.history(monitor, None if asset is None else _known(monitor, asset), *span, limit)
