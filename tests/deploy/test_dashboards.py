"""Runs every query of the Grafana dashboards on a real InfluxDB, filled by the twins of the demo and a condenser."""

import json
import re
import time
from pathlib import Path

import numpy as np
import pytest

from connectors.sinks import InfluxSettings, open_sink
from tests.support.deployment import DEPLOY, moved
from tests.support.influx import InfluxServer
from tests.support.plants import example, simulator
from twin.demo.simulated_plant import PAST, SimulatedPlant, demo_plant
from twin.demo.story import HISTORY_DAYS
from twin.engine.results import Alert
from twin.engine.twin import Twin
from twin.store.records import alert_record, records
from twin.units import DAY

PREHEATER = "Unit 1/APH (A)"  # a name that must be escaped in a query
FLEET, ASSET = (json.loads((DEPLOY / f"grafana/dashboards/{name}.json").read_bytes()) for name in ("fleet", "asset"))


def queries(dashboard):
    found = {panel["title"]: panel["targets"][0]["query"] for panel in dashboard["panels"]}
    found |= {f"{note['name']} annotation": note["target"]["query"] for note in dashboard["annotations"]["list"]}
    return found | {f"${v['name']}": v["query"] for v in dashboard["templating"]["list"] if v["type"] == "query"}


class Database:
    def __init__(self, influx):
        plant = demo_plant("opc.tcp://127.0.0.1:4840", 60.0, None, Path())
        past, times = SimulatedPlant(plant).past, time.time() + PAST[::2]
        self.influx, self.results = influx, []
        for asset, settings in plant.assets.items():
            readings = past(asset)[::2].copy()
            if settings.kind == "heat_wheel":
                readings[-60:] = np.nan
            twin = Twin(PREHEATER if settings.kind == "air_preheater" else settings.kind, settings)
            self.results.append(twin.run(times, readings))
        condenser = example("exchanger-condenser")
        history = simulator(condenser).run(times[-100:])
        self.results.append(Twin("condenser", *condenser.assets.values()).run(history.times, history.readings))
        self.assets = [results.asset for results in self.results]
        long_ago = Alert(times[0] - 90 * DAY, PREHEATER, "sensor_fault", "old", "raised", "warning", "Check it.")
        self.alerts = [long_ago, *(alert for results in self.results for alert in results.alerts)]
        sink = open_sink(InfluxSettings.model_validate(influx.block() | {"timeout": "120 s"}), Path())
        every = [alert_record(long_ago), *(record for results in self.results for record in records(results))]
        assert sink.send([sink.encode(record) for record in every]) == {}
        sink.close()

    def ask(self, dashboard, title, asset=PREHEATER):
        """Fills in the variables as Grafana does."""
        variables = {
            "$timeFilter": f"time >= now() - {HISTORY_DAYS + 1}d and time <= now()",
            "$__interval": "6h",
            "${asset:regex}": re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", asset),
        }
        return self.influx.query(moved(queries(dashboard)[title], variables))


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    with InfluxServer(tmp_path_factory.mktemp("dashboards")) as influx:
        yield Database(influx)


def fields(rows):
    return {name for row in rows for name in row} - {"time", "asset"}


@pytest.mark.parametrize("title", queries(FLEET))
def test_each_query_of_the_fleet_finds_data(database, title):
    assert fields(database.ask(FLEET, title))


@pytest.mark.parametrize("title", queries(ASSET))
def test_each_query_of_an_asset_finds_data(database, title):
    assert any(fields(database.ask(ASSET, title, asset)) for asset in database.assets)


def test_every_kind_shows_each_predicted_outlet_and_each_surface(database):
    assert sorted(row["value"] for row in database.ask(ASSET, "$asset")) == sorted(database.assets)
    for results in database.results:
        columns = [f"mean_{column.name}" for column in results.columns]
        predicted = {name for name in columns if name.endswith("_pred")}
        measured = {name.removesuffix("_pred") for name in predicted} & set(columns)
        shown = [database.ask(ASSET, f"{what} temperatures", results.asset) for what in ("Outlet", "Tube metal")]
        assert fields(shown[0]) | fields(shown[1]) == predicted | measured
        surfaces = {name for name in columns if name.endswith("cleanliness")}
        assert fields(database.ask(ASSET, "Cleanliness", results.asset)) == surfaces


def test_the_open_alerts_are_those_not_cleared_however_old(database):
    last = {(alert.asset, alert.alert, alert.subject): alert for alert in database.alerts}
    raised = {(*key, alert.message) for key, alert in last.items() if alert.state == "raised"}
    assert 0 < len(raised) < len(last)
    shown = database.ask(FLEET, "Open alerts")
    assert {(row["asset"], row["alert"], row.get("subject", ""), row["message"]) for row in shown} == raised
    assert database.ask(FLEET, "Alerts raised")[0]["count"] == len(raised)
    assert len(database.ask(ASSET, "Open alerts")) == sum(asset == PREHEATER for asset, *_ in raised)


def test_the_fleet_shows_the_last_row_and_holds_no_older_value(database):
    shown = {row["asset"]: row for row in database.ask(FLEET, "Assets")}
    for results in database.results:
        last = results.row()
        assert [shown[results.asset].get(name) for name in ("status", "cleanliness", "heat_loss")] == [
            last.get(name) for name in ("status", "cleanliness", "heat_loss")
        ]
    assert shown["heat_wheel"]["status"] == "no_data"
    assert database.ask(FLEET, "Assets reporting")[0]["count"] == len(database.assets) - 1


@pytest.mark.parametrize("dashboard", [FLEET, ASSET], ids=["fleet", "asset"])
def test_no_query_is_left_out_of_these_tests_and_no_panels_overlap(dashboard):
    assert json.dumps(dashboard).count('"query": "S') == len(queries(dashboard))
    places = [panel["gridPos"] for panel in dashboard["panels"]]
    cells = [(x, y) for p in places for x in range(p["x"], p["x"] + p["w"]) for y in range(p["y"], p["y"] + p["h"])]
    assert len(cells) == len(set(cells))
