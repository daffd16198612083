"""Starts the demo's parts, feeds the readings as time passes, and takes everything away again."""

import math
import os
import shutil
import tempfile
import threading
import time
import tomllib
from collections.abc import Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from connectors.sinks import InfluxSettings
from twin.demo.control_system import ControlSystem
from twin.demo.preparation import Preparation
from twin.demo.simulated_plant import PAST, SimulatedPlant, demo_plant
from twin.demo.story import HISTORY_DAYS
from twin.errors import InputError
from twin.kernels import Floats
from twin.plant import Plant, read_text
from twin.replay.backfill import Backfill
from twin.report.present import present_charts
from twin.service.clock import Clock
from twin.service.monitor import Monitor
from twin.service.process import log_to_stderr, stopping_on_signals
from twin.service.service import Service
from twin.web.server import WebServer

SHORTEST_PERIOD, LONGEST_PERIOD = 5.0, 60.0  # s of plant time


def run_demo(listen: str, speed: float, influx_file: Path | None) -> None:
    """Returns after Ctrl-C or SIGTERM."""
    period = LONGEST_PERIOD if speed > 10.0 else SHORTEST_PERIOD
    start = math.floor(time.time() / LONGEST_PERIOD) * LONGEST_PERIOD
    control_system, clock = ControlSystem(), Clock(start, speed)
    plant = demo_plant(control_system.url, period, _influx_block(influx_file), (influx_file or Path()).parent)
    log_to_stderr(plant)
    with ExitStack() as stack:
        data = stack.enter_context(tempfile.TemporaryDirectory(prefix="heat-twin-demo-"))
        # Compiling cannot be interrupted cleanly, and nothing but that folder needs tidying yet.
        stack.enter_context(stopping_on_signals(partial(_leave, data)))
        preparation = Preparation(plant, start, speed)
        server = WebServer(cast(Monitor, preparation), listen)
        stack.callback(server.stop)
        server.start()
        print(f"Open {server.url} and stop with Ctrl-C.")
        print("Each asset appears there when it is ready. The first start compiles, for about a minute.", flush=True)
        for asset in plant.assets:
            preparation.progress[asset] = "fitting its model to the design point"
            plant.twin(asset)
            preparation.progress[asset] = "waiting for its history"
        service = stack.enter_context(Service(plant, Path(data), clock=clock, simulated=True))
        preparation.service, simulated = service.monitor, SimulatedPlant(plant)
        past = {asset: _prepare(asset, simulated, service, start, preparation) for asset in plant.assets}
        if influx_file:
            send_past(plant, start + PAST, past)

        stack.enter_context(control_system).publish(simulated.readings(np.array([1.0])), start)
        clock.restart(start if speed > 1.0 else time.time())
        stopping = threading.Event()
        feeder = threading.Thread(target=_feed, args=(simulated, control_system, clock, start, period, stopping))
        feeder.start()
        stack.callback(feeder.join)
        stack.callback(stopping.set)
        stack.callback(service.close)  # before its source goes, which it would report as a fault
        with stopping_on_signals(service.request_stop):
            service.start()
            preparation.is_live = True
            print(f"The simulated plant runs at {speed:g} times real time, behind {control_system.url}.", flush=True)
            service.wait()


def _leave(data: str) -> None:
    shutil.rmtree(data, ignore_errors=True)
    os._exit(0)


def _prepare(asset: str, simulated: SimulatedPlant, service: Service, start: float, preparation: Preparation) -> Floats:
    """Give an asset its history, and return that."""

    def say(share: float) -> None:
        preparation.progress[asset] = f"simulating {HISTORY_DAYS} days of its history: {100.0 * share:.0f} %"

    readings = simulated.past(asset, say)
    preparation.progress[asset] = "learning from its history"
    service.ingest(asset, start + PAST, readings)
    present_charts(service.monitor.snapshot(asset), {})  # or its first visitor waits for these to compile
    preparation.progress[asset] = None
    return readings


def _feed(
    simulated: SimulatedPlant, to: ControlSystem, clock: Clock, start: float, period: float, stopping: threading.Event
) -> None:
    """Publishes halfway between the service's steps, so that each step has a reading of its own."""
    turn = 0
    while not stopping.wait((start + (turn + 0.5) * period - clock.now()) / clock.speed):
        turn = max(turn, math.floor((clock.now() - start) / period - 0.5))
        elapsed = (turn + 0.5) * period
        to.publish(simulated.readings(np.array([elapsed])), start + elapsed)
        turn += 1


def _influx_block(path: Path | None) -> Mapping[str, Any] | None:
    if path is None:
        return None
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    if "influx" not in document:
        raise InputError(f"--influx: {path} has no [influx] block")
    Plant(path, "UTC", 0.0, {}, document).block(("influx",), InfluxSettings)  # so that an error names the user's file
    return document["influx"]


def send_past(plant: Plant, times: Floats, past: Mapping[str, Floats]) -> None:
    """The service sends only what it computes live, and a dashboard wants the weeks before, too."""
    with closing(Backfill(plant)) as backfill:
        for asset, readings in past.items():
            backfill.add(plant.twin(asset).run(times, readings))
        print(backfill.summary(), flush=True)
