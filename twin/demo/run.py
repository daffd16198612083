"""Starts the demo's parts, feeds the readings as time passes, and takes everything away again."""

import math
import tempfile
import threading
import time
import tomllib
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from connectors.sinks import InfluxSettings
from twin.demo.control_system import ControlSystem
from twin.demo.simulated_plant import PAST, SimulatedPlant, demo_plant
from twin.demo.story import HISTORY_DAYS
from twin.errors import InputError
from twin.kernels import Floats
from twin.plant import Plant, read_text
from twin.replay.backfill import Backfill
from twin.service.clock import Clock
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
        service = stack.enter_context(Service(plant, Path(data), clock=clock, simulated=True))
        server = WebServer(service.monitor, listen)
        stack.callback(server.stop)
        print(
            f"Simulating {HISTORY_DAYS} days of history. The first start also compiles, for a few minutes.", flush=True
        )
        simulated = SimulatedPlant(plant)
        past = simulated.past()
        for asset, readings in past.items():
            service.ingest(asset, start + PAST, readings)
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
            server.start()
            print(f"The simulated plant runs at {speed:g} times real time, behind {control_system.url}.")
            print(f"Open {server.url} and stop with Ctrl-C.", flush=True)
            service.wait()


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
