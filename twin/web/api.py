"""The JSON API. An asset is named in the query or the body, since its key may hold any character."""

import math
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, StreamingResponse

from twin.engine.results import iso_time
from twin.engine.twin import Twin
from twin.engine.wording import System
from twin.equipment.settings import nearest
from twin.errors import InputError
from twin.report import trends, what_if
from twin.report.chart import Chart, numbers
from twin.report.display import Display, display
from twin.report.present import present_charts, with_forecasts
from twin.service.monitor import Monitor
from twin.units import DAY
from twin.web import alerts, download, schemas, views
from twin.web.dependencies import AnyAsset, AnyStored, AssetKey, Period, Service, Span, StoredKey, Viewer, known
from twin.web.users import Visitor

RECENT = 45 * DAY  # of cleanliness, before its forecast
CHART_BUCKETS, MOST_BUCKETS, MOST_EVENTS = 600, 5000, 5000

router = APIRouter(prefix="/api")


@router.get("/assets", response_model=list[schemas.Row])
def assets(monitor: Service) -> list[dict[str, Any]]:
    """Each asset's latest result row and its kind."""
    latest = monitor.latest()
    return [{**latest[asset], "asset": asset, "kind": monitor.plant.assets[asset].kind} for asset in monitor.assets]


@router.get("/overview")
def overview(
    monitor: Service,
    detailed: Annotated[
        int | None, Query(ge=0, description="Lines after so many are `brief`, which is quicker.")
    ] = None,
) -> schemas.Overview:
    """The service's state, and every asset with its open alerts and advice, worst first."""
    return views.overview(monitor, detailed)


@router.get("/display")
def display_settings(monitor: Service) -> Display:
    """The plant's time zone, and how each unit is shown in metric and in US units."""
    return display(monitor.plant)


@router.get("/user")
def user(who: Viewer) -> Visitor:
    """Who is asking, and in which role."""
    return who


@router.get("/asset")
def asset_detail(monitor: Service, asset: AssetKey) -> schemas.Asset:
    """One asset's latest row, its columns' units and meanings, its limits and the health of its sensors."""
    return views.describe(monitor, asset)


@router.get("/error-budget")
def error_budget(monitor: Service, asset: AssetKey) -> list[schemas.Level]:
    """Which sensor limits each level, and what calibrating or adding one would buy."""
    return views.error_budget(monitor, asset)


@router.get("/series")
def series(
    monitor: Service,
    asset: StoredKey,
    span: Period,
    column: Annotated[list[schemas.Name], Query(description="A result column; may be repeated.")],
    buckets: Annotated[int, Query(ge=1, le=MOST_BUCKETS)] = CHART_BUCKETS,
) -> schemas.Thinned:
    """Results thinned into equal buckets of time. The lowest and highest values keep every peak."""
    units, names = {known.name: known.unit for known in monitor.columns(asset, *span)}, list(dict.fromkeys(column))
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
    repairs = [x.done_at for x in monitor.work(twin.asset, *span) if x.action == "seals_repaired" and x.done_at]
    return trends.trend_charts(twin, names, thinned, monitor.cleanings(twin.asset, *span), repairs)


@router.get("/results.csv", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
def results_file(monitor: Service, asset: StoredKey, span: Period, units: System = "metric") -> StreamingResponse:
    """Every stored row of the period, unthinned."""
    chunks = download.csv_chunks(monitor.rows(asset, *span), monitor.columns(asset, *span), units)
    disposition = f'attachment; filename="{download.file_name(asset)}"'
    return StreamingResponse(chunks, media_type="text/csv", headers={"Content-Disposition": disposition})


@router.get("/report.html", response_class=HTMLResponse)
def report_file(monitor: Service, asset: AnyAsset, span: Period) -> Response:
    """The report of a period, as one file."""
    report = monitor.report(monitor.assets if asset is None else [asset], *span)
    name = f"report-{monitor.plant.wording.time(span.end - 1.0, '%Y-%m-%d')}.html"
    return HTMLResponse(report.as_html(), headers={"Content-Disposition": f'attachment; filename="{name}"'})


@router.post("/what-if")
def ask_what_if(monitor: Service, question: schemas.Question) -> what_if.Answer:
    """The steady outlets and the gain with other inputs, a clean surface or new seals. It changes nothing."""
    twin = monitor.snapshot(known(monitor, question.asset))
    return what_if.answer(twin, question.inputs, question.clean, question.repair_seals)


@router.get("/work")
def work(monitor: Service, asset: AnyAsset) -> schemas.Work:
    """Cleanings and seal repairs, with their gain and payback."""
    return views.work(monitor, monitor.assets if asset is None else [asset])


@router.get("/alerts", operation_id="alerts")
def alert_list(
    request: Request,
    monitor: Service,
    asset: AnyAsset,
    unseen: Annotated[bool, Query(description="Also those that cleared before anyone acknowledged them.")] = False,
) -> list[schemas.AlertState]:
    """The open alerts, the most urgent first."""
    latest, row_at = monitor.latest(), request.app.state.row_at
    wanted = (x for x in alerts.listed(monitor) if asset in (None, x.asset) and (unseen or not x.cleared_at))
    return [alerts.with_values(monitor, alert, latest[alert.asset], row_at) for alert in wanted]


@router.get("/history")
def history(
    monitor: Service, span: Period, asset: AnyStored, limit: Annotated[int, Query(ge=1, le=MOST_EVENTS)] = 200
) -> list[schemas.Event]:
    """Alerts and what people did, newest first. For one asset, also what each cleaning recovered."""
    return views.history(monitor, asset, *span, limit)
