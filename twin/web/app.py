"""The application: the page's files, the probes and the API."""

from functools import lru_cache, partial
from importlib.metadata import version
from pathlib import Path

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse, RedirectResponse
from fastapi.security import HTTPBearer

from twin.errors import InputError, RunError
from twin.report.document import STATIC
from twin.service.monitor import Monitor
from twin.web import actions, alerts, api, schemas

REMEMBERED_ROWS = 4096  # those at which alerts were raised, which every refresh of the page asks for
# Windows takes these from its registry, where they are often wrong.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def build_app(monitor: Monitor) -> FastAPI:
    app = FastAPI(
        title="heat-twin",
        version=version("heat-twin"),
        description="Results, alerts and what-if studies of a running service. Values are in the result columns' "
        "units, and null is unknown. Times are ISO 8601; one without a zone is in the plant's.",
        openapi_url="/api/openapi.json",
        docs_url=None,  # both would load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        responses={"4XX": {"model": schemas.Problem, "description": "Refused; `detail` says why."}},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.monitor = monitor
    app.state.row_at = lru_cache(REMEMBERED_ROWS)(partial(alerts.stored_row, monitor))
    token = [Depends(HTTPBearer(auto_error=False, description="Needed where the service has a token."))]  # see Guard
    for router in (api.router, actions.router):
        app.include_router(router, dependencies=token)
    paths = (*(Path(__file__).parent / "static").iterdir(), *STATIC.iterdir())
    files = {path.name: path for path in paths if path.suffix in _MEDIA_TYPES}

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    def page(request: Request) -> Response:
        return _file(files["index.html"], request)

    @app.get("/login", include_in_schema=False)
    def signed_in() -> Response:
        return RedirectResponse("./", 303)

    @app.get("/static/{name}", include_in_schema=False)
    def static(name: str, request: Request) -> Response:
        if name not in files:
            raise HTTPException(404, "the page has no such file")
        return _file(files[name], request)

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", response_class=PlainTextResponse, responses={503: {"description": "Stepping has stalled."}})
    async def health() -> Response:
        """Whether steps are being taken."""
        return PlainTextResponse("ok\n") if monitor.alive() else PlainTextResponse("no steps are being taken\n", 503)

    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", response_class=PlainTextResponse, responses={503: {"description": "A line for each cause."}})
    def readiness() -> Response:
        """Whether the service has started and its sources are connected."""
        causes = monitor.unready()
        return PlainTextResponse("\n".join(causes or ["ok"]) + "\n", 503 if causes else 200)

    @app.get("/metrics", response_class=PlainTextResponse, dependencies=token)
    def metrics() -> Response:
        """In Prometheus's text format."""
        return Response(monitor.metrics(), media_type="text/plain; version=0.0.4; charset=utf-8")

    for kind in (RequestValidationError, InputError, RunError):
        app.add_exception_handler(kind, _explain)
    return app


def _file(path: Path, request: Request) -> Response:
    stat = path.stat()
    headers = {"ETag": f'"{stat.st_mtime_ns:x}-{stat.st_size:x}"', "Cache-Control": "no-cache"}
    if request.headers.get("if-none-match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return FileResponse(path, headers=headers, media_type=_MEDIA_TYPES[path.suffix], stat_result=stat)


def _explain(_: Request, error: Exception) -> Response:
    detail = str(error)
    if isinstance(error, RequestValidationError):
        detail = "; ".join(
            "the body is not valid JSON"
            if problem["type"] == "json_invalid"
            else f"{'.'.join(map(str, problem['loc'][1:] or problem['loc'])):.80}: {problem['msg']}"
            for problem in error.errors()[:5]
        )
    return JSONResponse(
        {"detail": detail.encode(errors="replace").decode()}, 503 if isinstance(error, RunError) else 422
    )
