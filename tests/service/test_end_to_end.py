"""`twin run` as a process, between real servers."""

import signal
import subprocess
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.influx import InfluxServer
from tests.support.mosquitto import Mosquitto
from tests.support.opcua import ADDRESS, OpcUaServer
from tests.support.service import Gateway, ServiceProcess, fleet_text, healthy_values, query, stored_rows

PERIOD = 0.25
RUNNING = ("learning", "ok", "degraded")
PASSWORD = "correct-horse-battery"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The asset `ua` holds still behind an OPC UA server, and `mq` is published to a broker."""
    folder = tmp_path_factory.mktemp("site")
    with ExitStack() as stack:
        influx = stack.enter_context(InfluxServer(folder, login=("twin", PASSWORD)))
        broker = stack.enter_context(Mosquitto(folder))
        server = stack.enter_context(OpcUaServer(healthy_values("ua", 0), history=True))
        stack.enter_context(Gateway(broker, "mq"))
        text = fleet_text(
            {"ua": "dcs", "mq": "gateway"},
            period=f"{PERIOD} s",
            sources={
                "dcs": {"kind": "opcua", "url": server.url, "security": "none", "address": ADDRESS},
                "gateway": {"kind": "mqtt", "url": broker.url, "address": "plant/{tag}"},
            },
            influx={**influx.block(), "username": "twin", "password": PASSWORD},
        )
        service = stack.enter_context(ServiceProcess(folder, text))
        yield SimpleNamespace(influx=influx, broker=broker, server=server, service=service)


@pytest.fixture
def service(site):
    if not site.service.running:
        site.service.start()
    for asset in ("ua", "mq"):
        site.service.wait_for_status(asset, *RUNNING)
    return site.service


@pytest.mark.parametrize("asset", ["ua", "mq"])
def test_readings_become_results_in_influxdb(site, service, asset):
    def predictions():
        return [row for row in site.influx.rows() if row["asset"] == asset and row["status"] == "learning"]

    row = service.wait_for(predictions, "results in InfluxDB")[0]
    sent = [healthy_values(asset, step)[f"{asset}.GasIn"] for step in range(2000 if asset == "mq" else 1)]
    assert np.abs(np.array(sent) - row["gas_in"]).min() < 1e-9
    assert row["air_in"] < row["gas_out_pred"] < row["air_out_pred"] < row["gas_in"]
    assert row["time"] % PERIOD == 0.0


def test_it_reports_its_health(service):
    assert service.get("/healthz").status == service.get("/readyz").status == 200
    assert service.metric("twin_source_up") == 2
    assert service.metric("twin_readings_total", source="gateway", outcome="good") > 0
    service.wait_for(lambda: service.metric("twin_sent_records_total", output="influx"), "a delivery")


def test_rubbish_is_counted_and_changes_nothing(site, service):
    site.broker.publish_all([("plant/mq.GasIn", "[" * 5000 + "]" * 5000), ("plant/mq.GasIn", b"1" * 20_000_000)])
    service.wait_for(lambda: service.metric("twin_rejected_payloads_total", source="gateway") >= 2, "rejections")
    service.wait_for_status("mq", "learning")


def test_an_outage_is_no_data_for_its_own_asset_and_is_then_backfilled(site, service):
    network = site.server.server.bserver  # the server itself goes on recording
    site.server.call(network.stop())
    assert service.wait_for_status("ua", "no_data")["gas_in"] is None
    assert service.get("/readyz").status == 503
    assert service.get("/healthz").status == 200
    service.wait_for_status("mq", *RUNNING)

    missed = {tag: value * 1.001 for tag, value in healthy_values("ua", 0).items()}
    site.server.write(missed)
    for _ in range(4):
        service.wait_for_status("ua", "no_data")
    blind = stored_rows(service.data, "ua")[-1]["time"]
    site.server.call(network.start())

    def backfilled():
        rows = [row for row in site.influx.rows() if row["asset"] == "ua" and row["time"] == blind]
        return [row for row in rows if row["status"] != "no_data"]

    (row,) = service.wait_for(backfilled, "the backfill")
    assert row["gas_in"] == pytest.approx(missed["ua.GasIn"])
    assert not row.get("note")
    assert service.log.read_text().count("source dcs is not connected") == 1


def test_a_second_process_is_refused(service):
    second = subprocess.run([*service.command[:-1], "127.0.0.1:0"], capture_output=True, text=True)
    assert second.returncode == 1
    assert "in use by another process" in second.stderr
    assert "Traceback" not in second.stderr
    service.wait_for_status("mq", *RUNNING)


def test_kill_9_loses_nothing_and_sigterm_stops_cleanly(site, service):
    site.influx.pause()
    for _ in range(3):
        service.wait_for_status("mq", *RUNNING)
    service.kill()
    committed = stored_rows(service.data, "mq")
    assert query(service.data, "SELECT count(*) FROM outbox")[0][0] > 0
    site.influx.resume()

    service.start()
    service.wait_for(lambda: service.get("/readyz").status == 200, "readiness")
    service.wait_for_status("mq", *RUNNING)
    service.process.send_signal(signal.SIGTERM)
    assert service.process.wait(60) == 0

    rows = stored_rows(service.data, "mq")
    known = [row for row in committed if row["status"] != "no_data"]
    assert [row for row in rows if row["status"] != "no_data"][: len(known)] == known
    assert set(np.diff([row["time"] for row in rows])) == {PERIOD}
    # The broker kept what was published meanwhile.
    assert rows[len(committed) + 3]["status"] in RUNNING
    assert [row["time"] for row in site.influx.rows() if row["asset"] == "mq"] == [row["time"] for row in rows]
    log = service.log.read_text()
    assert log.rstrip().endswith("stopped")
    assert "Traceback" not in log
    assert PASSWORD not in log
