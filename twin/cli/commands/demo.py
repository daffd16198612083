from pathlib import Path
from typing import Annotated

import typer


def command(
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the page is served.")] = "127.0.0.1:8080",
    speed: Annotated[
        int | None,
        typer.Option(min=1, max=120, metavar="N", help="Plant time over real time.  [default: 60, or 1 with --influx]"),
    ] = None,
    influx: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write to the InfluxDB of this TOML file's [influx] block.")
    ] = None,
) -> None:
    """Show a simulated plant, live, with weeks of history."""
    from twin.service.process import stopping_on_signals

    def leave() -> None:
        raise SystemExit(0)

    with stopping_on_signals(leave):
        from twin.demo.run import run_demo

        # Dashboards end at the real present, and would not show a clock that runs ahead of it.
        run_demo(listen, speed or (1 if influx else 60), influx)
