"""`twin demo` as a user runs it: a process in an empty folder."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import urllib3
from playwright.sync_api import expect

from tests.support.browser import chromium, wait_for_charts, watched_page
from tests.support.influx import InfluxServer
from tests.support.plants import DAY, example, minutes, new_twin, simulator
from tests.support.servers import wait_until
from tests.support.service import twin
from tests.support.web import END, plant_of, worn_history
from twin.demo import run, simulated_plant, story
from twin.demo.preparation import Preparation
from twin.equipment import KINDS
from twin.service.clock import Clock
from twin.service.service import Service
from twin.simulation.simulator import Simulator
from twin.web.server import WebServer

FIRST_START = 900.0  # s: it compiles, and simulates the history


@contextmanager
def demo(folder):
    """Yields the process and its page's URL. Its temporary files go under `folder`/work too."""
    log, work = folder / "log", folder / "work"
    work.mkdir()
    environment = {name: value for name, value in os.environ.items() if name != "HEAT_TWIN_TOKEN"}
    environment |= dict.fromkeys(("TMPDIR", "TEMP"), str(work))
    command = [sys.executable, "-m", "twin", "demo", "--listen", "127.0.0.1:0"]
    with (
        log.open("wb") as output,
        subprocess.Popen(command, cwd=work, env=environment, stdout=output, stderr=output) as process,
    ):
        try:
            wait_until(lambda: "Open http" in log.read_text() or process.poll() is not None, log.read_text, FIRST_START)
            assert process.poll() is None, log.read_text()
            yield process, re.search(r"Open (\S+)", log.read_text())[1] + "/"
        finally:
            process.kill()


def test_the_demo_shows_every_kind_live_with_their_faults_and_leaves_nothing(tmp_path):
    with demo(tmp_path) as (process, url):

        def get(path):
            return urllib3.request("GET", f"{url}api/{path}", timeout=120).json()

        def is_live():
            return all(row["time"] > before[row["asset"]] and row["status"] != "no_data" for row in get("assets"))

        with chromium() as browser, watched_page(browser, url) as page:
            expect(page.locator(".fleet tbody tr")).to_have_count(len(KINDS))
        wait_until(
            lambda: "The simulated plant runs" in (tmp_path / "log").read_text(), lambda: "not live", FIRST_START
        )
        before = {row["asset"]: row["time"] for row in get("assets")}
        assert {row["kind"] for row in get("assets")} == KINDS.keys()
        wait_until(is_live, (tmp_path / "log").read_text, FIRST_START)
        assert {(alert["asset"], alert["alert"], alert["subject"]) for alert in get("alerts")} >= {
            ("demo-aph", "leakage", ""),
            ("demo-recuperator", "fouling", "hot_air"),
            ("demo-wheel", "sensor_fault", "exhaust_temp"),
        }
        assert "do not fit" not in (tmp_path / "log").read_text()  # a broken thermometer has its own alert
        (cleanliness, *_) = get("charts/present?asset=demo-aph")[0]["traces"]
        assert cleanliness["x"][-1] - cleanliness["x"][0] > 27 * DAY

        with chromium() as browser, watched_page(browser, url) as page:
            expect(page.locator("header")).to_contain_text("Simulated data")
            for asset in before:
                page.goto(f"{url}#/asset/{asset}/summary")
                expect(page.locator(".asset-head")).to_contain_text(asset)
                expect(page.locator(".schematic")).to_contain_text(re.compile(r"predicted [\d.]+\s°C"))
                wait_for_charts(page)
                assert page.locator('[data-chart="profile"] .trace').count() >= 2

        process.terminate()
        if os.name == "posix":  # Windows has no gentle way to end another process
            assert process.wait(120) == 0
            assert list((tmp_path / "work").iterdir()) == []
            assert "Traceback" not in (tmp_path / "log").read_text()


def test_the_page_shows_each_assets_progress_and_the_first_as_soon_as_it_is_ready(tmp_path):
    plant, history = plant_of({"first": {}, "second": {}}), worn_history()
    preparation = Preparation(plant, END, 60.0)
    server = WebServer(preparation, "127.0.0.1:0")
    server.start()
    with ExitStack() as stack:
        stack.callback(server.stop)
        service = stack.enter_context(Service(plant, tmp_path, clock=Clock(END + DAY)))
        page = stack.enter_context(watched_page(stack.enter_context(chromium()), server.url + "/"))
        expect(page.locator("h1")).to_have_text("Preparing the demo: 0 of 2 assets are ready")
        assert [urllib3.request("GET", f"{server.url}/{x}z", retries=False).status for x in ("health", "ready")] == [
            200,
            503,
        ]
        preparation.service = service.monitor
        service.ingest("first", history.times, history.readings)
        preparation.progress |= {"first": None, "second": "simulating: 35 %"}
        expect(page.locator(".fleet tbody tr")).to_contain_text(["Running", "Simulating: 35 %"])
        page.locator(".fleet a[href]").click()
        wait_for_charts(page)


def test_the_wheels_belt_breaks_during_the_demo():
    plant = example("heat_wheel")
    history = story.tell("heat_wheel", simulator(plant), np.arange(-DAY, 0.3 * DAY, 120.0))
    alerts = new_twin(plant).run(history.times, history.readings).alerts
    (stop,) = [alert for alert in alerts if (alert.alert, alert.state) == ("rotor_stopped", "raised")]
    assert (stop.time - story.ORIGIN) / DAY == pytest.approx(0.2, abs=0.02)


def test_the_exchanger_shows_the_scale_that_it_has_and_no_false_alert(tmp_path):
    plant = simulated_plant.demo_plant("opc.tcp://127.0.0.1:1", 60.0, None, tmp_path)
    history = story.tell("exchanger", Simulator(plant.assets["demo-hx"], ordinary=True), simulated_plant.PAST)
    results = plant.twin("demo-hx").run(history.times, history.readings)
    assert results["cleanliness"][-1] == pytest.approx(history.truth["cleanliness"][-1], abs=0.05)
    assert "fouling" not in [alert.alert for alert in results.alerts]
    assert np.isfinite(results["days_to_cleaning"][-1])


def test_the_history_is_cached_and_a_damaged_cache_is_replaced(tmp_path, monkeypatch):
    def past():
        return simulated_plant.SimulatedPlant(example("bath_heater")).past("heater")

    monkeypatch.setattr(simulated_plant.platformdirs, "user_cache_path", lambda _: tmp_path)
    first = past()
    (cache,) = tmp_path.iterdir()
    written = cache.stat().st_mtime_ns
    assert (np.array_equal(past(), first), cache.stat().st_mtime_ns) == (True, written)
    cache.write_bytes(cache.read_bytes()[:1000])
    assert np.array_equal(past(), first)
    assert cache.stat().st_size > first.nbytes


def test_the_history_reaches_an_influxdb(tmp_path):
    history = simulator(example("bath_heater")).run(minutes(0.1))
    with InfluxServer(tmp_path) as influx:
        plant = simulated_plant.demo_plant("opc.tcp://127.0.0.1:1", 60.0, influx.block(), tmp_path)
        run.send_past(plant, history.times, {"demo-heater": history.readings})
        assert [row["asset"] for row in influx.rows("twin")] == ["demo-heater"] * len(history.times)


@pytest.mark.parametrize(
    ("text", "says"), [("", "has no [influx] block"), ("[influx]\nurl = 5", "influx.url"), ("[", "not valid TOML")]
)
def test_a_wrong_influx_file_exits_2(tmp_path, capsys, text, says):
    (tmp_path / "influx.toml").write_text(text)
    assert twin("demo", "--listen", "127.0.0.1:0", "--influx", tmp_path / "influx.toml") == 2
    assert says in capsys.readouterr().err
