import gc
import os
from pathlib import Path
from typing import Annotated

import typer


def command(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT", help="The plant file.")],
    data: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where state and results are kept.  [default: NAME-data beside NAME.toml]"),
    ] = None,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where the page is served.")] = "127.0.0.1:8080",
    shard: Annotated[str, typer.Option(metavar="I/N", help="Run share I of N of the assets.")] = "0/1",
) -> None:
    """Run the live service until it is stopped."""
    from twin.service.process import log_to_stderr, stopping_on_signals

    # Until the service runs there is nothing to finish. An exception could be swallowed by the import that it lands in.
    with stopping_on_signals(lambda: os._exit(0)):
        from twin.plant import load_plant
        from twin.service.problems import log
        from twin.service.service import Service
        from twin.service.settings import require_sources
        from twin.service.shards import Shard
        from twin.web.server import WebServer

        share, plant = Shard.parse(shard), load_plant(plant_file)
        require_sources(plant)
        log_to_stderr(plant)
        suffix = f"-{share.number}" if share.total > 1 else ""
        folder = data or plant_file.with_name(f"{plant_file.stem}-data{suffix}")
        service = Service(plant, folder, shard=share)
        gc.freeze()  # or a full collection walks every twin in the middle of a step

        with stopping_on_signals(service.request_stop), service:
            server = WebServer(service.monitor, listen)
            server.start()
            try:
                service.start()
                running = f"{len(service.monitor.assets)} of {len(plant.assets)} assets every {plant.period:g} s"
                log.info("running %s, with data in %s and the page at %s", running, folder, server.url)
                service.wait()
            finally:
                server.stop()
    log.info("stopped")
    if service.is_compiling:  # an ordinary exit would take LLVM down under the thread that is using it
        os._exit(0)
