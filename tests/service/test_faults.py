"""Random kills, restarts and pauses of every process. HEAT_TWIN_FAULTS=50 runs the long form."""

import os
import random
import time
from contextlib import ExitStack

import numpy as np
import pytest

from tests.support.influx import InfluxServer
from tests.support.mosquitto import Mosquitto
from tests.support.opcua import ADDRESS, OpcUaProcess
from tests.support.service import Gateway, ServiceProcess, fleet_text, healthy_values, query, stored_rows

FAULTS, SEED = int(os.environ.get("HEAT_TWIN_FAULTS", "5")), int(os.environ.get("HEAT_TWIN_SEED", "1"))
PERIOD = 0.25
ASSETS = {"ua": "dcs", "mq": "gateway"}


def inflict(fault, victim, seconds):
    """`seconds` is how long it stays away. The next fault does not wait for the others to recover."""
    begin, end = {
        "kill": (victim.kill, victim.start),
        "restart": (victim.stop, victim.start),
        "pause": (victim.pause, victim.resume),
    }[fault]
    begin()
    time.sleep(seconds)
    end()


def schedule(chance):
    """Each process is hit in every round, and the service is killed at least once."""
    faults = [("service", "kill")]
    while len(faults) < FAULTS:
        victims = chance.sample(["source", "broker", "influx", "service"], 4)
        faults += [(victim, chance.choice(["kill", "restart", "pause"])) for victim in victims]
    return chance.sample(faults[:FAULTS], FAULTS)


def test_influxdb_ends_with_every_committed_result_exactly_once(tmp_path):
    chance = random.Random(SEED)
    with ExitStack() as stack:
        influx = stack.enter_context(InfluxServer(tmp_path))
        broker = stack.enter_context(Mosquitto(tmp_path))
        # One tag never comes, so that an alert stands throughout.
        values = {tag: value for tag, value in healthy_values("ua", 0).items() if tag != "ua.GasDP"}
        source = stack.enter_context(OpcUaProcess(tmp_path, values))
        stack.enter_context(Gateway(broker, "mq"))
        text = fleet_text(
            ASSETS,
            {"alerts.sensor_missing": {"delay": "0.5 s"}},
            period=f"{PERIOD} s",
            sources={
                "dcs": {"kind": "opcua", "url": source.url, "security": "none", "address": ADDRESS},
                "gateway": {"kind": "mqtt", "url": broker.url, "address": "plant/{tag}"},
            },
            influx=influx.block(),
        )
        service = stack.enter_context(ServiceProcess(tmp_path, text))
        processes = {"source": source, "broker": broker, "influx": influx, "service": service}
        service.wait_for(lambda: service.metric("twin_open_alerts"), "the standing alert")

        seen = {asset: {} for asset in ASSETS}
        for victim, fault in schedule(chance):
            inflict(fault, processes[victim], chance.uniform(0.0, 1.0 if FAULTS < 50 else 4.0))
            time.sleep(chance.uniform(0.0, 0.5 if FAULTS < 50 else 3.0))
            for asset, rows in seen.items():
                for row in stored_rows(service.data, asset):
                    if row["status"] != "no_data":  # which a backfill may replace
                        assert rows.setdefault(row["time"], row) == row

        for asset in ASSETS:
            service.wait_for_status(asset, "learning", "degraded", "ok")
        service.wait_for(lambda: service.metric("twin_outbox_records") <= 4, "the outbox to drain")
        service.stop()
        assert query(service.data, "SELECT count(*) FROM outbox") == [(0,)], service.log.read_text()
        delivered, delivered_alerts = influx.rows(), influx.rows("twin_alerts")

    for asset in ASSETS:
        committed = stored_rows(service.data, asset)
        assert set(np.diff([row["time"] for row in committed])) == {PERIOD}
        assert seen[asset].items() <= {row["time"]: row for row in committed}.items()
        arrived = [row for row in delivered if row["asset"] == asset]
        assert [row["time"] for row in arrived] == [row["time"] for row in committed]
        for there, here in zip(arrived, committed, strict=True):
            assert {key: value for key, value in there.items() if value != ""} == {
                key: pytest.approx(value, rel=1e-6) if isinstance(value, float) else value
                for key, value in here.items()
                if value is not None
            }

    alerts = query(service.data, "SELECT time, asset, alert, subject, state FROM alerts ORDER BY id")
    keys = ("time", "asset", "alert", "subject", "state")
    assert sorted(tuple(row.get(key, "") for key in keys) for row in delivered_alerts) == sorted(alerts)
    for about in {alert[1:4] for alert in alerts}:
        states = [alert[4] for alert in alerts if alert[1:4] == about]
        assert states == (["raised", "cleared"] * len(states))[: len(states)]
    assert "Traceback" not in service.log.read_text()
    print(f"{FAULTS} faults, {len(delivered)} results and {len(alerts)} alerts, each in InfluxDB once")
