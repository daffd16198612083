import csv
import io

import numpy as np
import pytest

from tests.support.plants import DAY, START, example, simulator
from tests.support.web import AWKWARD_KEY, AWKWARD_TAG, END, PEAK_STEP, STEP, WASH_DAY, Site, three_assets, worn_history
from twin.engine.results import iso_time

ALL = {"start": iso_time(START - 1.0), "end": iso_time(END + 1.0)}


def test_assets_are_the_latest_rows_with_their_kind(site):
    rows = {row["asset"]: row for row in site.get("assets")}
    assert rows.keys() == {"aph", "silent", AWKWARD_KEY}
    assert (rows["aph"]["kind"], rows["aph"]["status"], rows["aph"]["time"]) == ("air_preheater", "ok", iso_time(END))
    assert rows["aph"]["cleanliness"] == pytest.approx(worn_history().truth["cleanliness"][-1], abs=0.04)
    assert (rows["silent"]["status"], rows["silent"]["cleanliness"]) == ("no_data", None)


def test_probes_and_metrics(site):
    assert site.request("GET", "healthz").status == site.request("HEAD", "healthz").status == 200
    unready = site.request("GET", "readyz")
    assert (unready.status, b"no step has been taken" in unready.data) == (503, True)
    assert b"# TYPE" in site.request("GET", "metrics").data


def test_the_overview_puts_the_worst_first_and_shelving_demotes(own_site):
    def order():
        return [summary["asset"] for summary in own_site.get("overview")["assets"]]

    assert order() == ["silent", "aph", AWKWARD_KEY]
    for name in ("fouling", "leakage"):
        own_site.post(f"alerts/{own_site.alert(name)['id']}/shelve", hours=1)
    own_site.clock.restart(END + STEP)
    assert order()[0] == "silent"
    assert order().index("aph") > order().index(AWKWARD_KEY)


def test_a_result_goes_stale_after_three_periods(own_site):
    def stale():
        return next(summary["stale"] for summary in own_site.get("overview")["assets"] if summary["asset"] == "aph")

    assert not stale()
    own_site.clock.restart(END + 4 * STEP)
    assert stale()


def test_each_sensors_health(site):
    sensors = {sensor["signal"]: sensor for sensor in site.get("asset", asset=AWKWARD_KEY)["sensors"]}
    assert sensors.pop("o2_out") == {
        "signal": "o2_out",
        "tags": [AWKWARD_TAG],
        "health": "fault",
        "detail": "is out of range",
        "has_offset": False,
    }
    assert {sensor["health"] for sensor in sensors.values()} == {"good"}
    assert {sensor["health"] for sensor in site.get("asset", asset="silent")["sensors"]} == {"missing"}


def test_thinning_keeps_a_peak_of_one_step(site):
    readings = worn_history().column("APH.AirIn")
    around = {"start": iso_time(START + (PEAK_STEP - 20.5) * STEP), "end": iso_time(START + (PEAK_STEP + 20.5) * STEP)}
    envelope = site.get("series", asset="aph", column="air_in", buckets=1, **around)["columns"]["air_in"]
    assert envelope["high"] == [pytest.approx(readings[PEAK_STEP], abs=1e-3)]
    assert envelope["mean"][0] < readings[PEAK_STEP] - 5.0

    year = {"start": iso_time(END - 365 * DAY), "end": ALL["end"]}
    (trace, *_) = next(c for c in site.get("charts/trends", asset="aph", **year) if c["id"] == "signal:air_in")[
        "traces"
    ]
    assert max(filter(None, trace["high"])) == pytest.approx(readings.max(), abs=0.01)


def test_trends_have_bands_limits_and_cleanings(site):
    charts = {chart["id"]: chart for chart in site.get("charts/trends", asset="aph", **ALL)}
    limits = {
        name: [limit["at"] for limit in charts[name]["limits"]]
        for name in ("cleanliness", "dp_ratio", "leakage_excess")
    }
    assert limits == {"cleanliness": [0.9], "dp_ratio": [1.3], "leakage_excess": [4.0]}
    (wash,) = charts["cleanliness"]["events"]
    assert wash["at"] == pytest.approx(START + WASH_DAY * DAY, abs=0.2 * DAY)
    (leakage,) = charts["leakage"]["traces"]
    assert (np.array(leakage["low"]) < leakage["y"]).all()
    assert (np.array(leakage["high"]) > leakage["y"]).all()
    assert [trace["name"] for trace in charts["signal:gas_out"]["traces"]] == ["Measured", "Predicted"]


def test_the_present_has_a_forecast_a_profile_and_the_speed_curve(tmp_path):
    times = END + STEP * np.arange(-14 * 288, 1)
    wear = np.linspace(0.0, 0.1, len(times))
    history = simulator(example("air_preheater")).run(times, {"cleanliness": 1.0 - wear, "dp_ratio": 1.0 + 2.0 * wear})
    with Site(three_assets(), tmp_path) as site:
        site.service.ingest("aph", history.times, history.readings)
        charts = {chart["id"]: chart for chart in site.get("charts/present", asset="aph")}
        latest = site.monitor.latest()["aph"]
        assert site.get("charts/present", asset="silent") == []
    forecast = charts["cleanliness"]["traces"][-1]
    assert (forecast["role"], forecast["x"][0]) == ("forecast", END)
    assert forecast["y"][-1] < forecast["y"][0]
    assert forecast["high"][0] - forecast["y"][0] >= 1.64 * latest["cleanliness_sd"]
    assert "Acid dew point" in [limit["label"] for limit in charts["profile"]["limits"]]
    curve, present, advised = charts["speed"]["traces"]
    assert present["x"] == [pytest.approx(2.5)]
    assert advised["x"] == [pytest.approx(latest["speed_advice"], abs=1e-3)]
    assert curve["y"][0] < 0.95 * present["y"][0]


def test_a_time_without_a_zone_is_the_plants(site):
    thinned = site.get(
        "series", asset="aph", column="gas_in", buckets=1, start="2026-01-06T05:30", end="2026-01-06T07:30"
    )
    assert thinned["times"] == ["2026-01-06T01:00:00Z"]


def download(site, **query):
    response = site.request("GET", "api/results.csv", fields=ALL | query)
    return response, list(csv.DictReader(io.StringIO(response.data.decode())))


def test_the_download_has_every_row_in_either_units(site):
    readings = worn_history().column("APH.GasIn")
    assert [float(row["gas_in"]) for row in download(site, asset="aph")[1]] == pytest.approx(readings, abs=1e-3)
    in_us = download(site, asset="aph", units="us")[1]
    assert [float(row["gas_in [degF]"]) for row in in_us] == pytest.approx(1.8 * readings + 32.0, abs=1e-3)


def test_the_download_keeps_names_as_text_and_unknowns_empty(site):
    response, rows = download(site, asset=AWKWARD_KEY)
    assert {row["asset"] for row in rows} == {"'" + AWKWARD_KEY}
    assert rows[-1]["days_to_cleaning"] == ""
    assert response.headers["Content-Disposition"] == 'attachment; filename="1_1_img_src_x_onerror_alert_1-results.csv"'


def test_what_operators_do_survives_a_restart_and_is_in_the_history(own_site):
    site = own_site
    assert site.post(f"alerts/{site.alert('leakage')['id']}/acknowledge", comment="WO 4711").status == 204
    assert site.post(f"alerts/{site.alert('fouling')['id']}/shelve", hours=8, comment="Sunday").status == 204
    assert site.post("cleanings", asset="aph", comment="water wash").status == 204
    site.stop()
    site.start_again()
    assert (site.alert("leakage")["comment"], bool(site.alert("leakage")["acknowledged_at"])) == ("WO 4711", True)
    assert site.alert("fouling")["shelved_until"].startswith(iso_time(END + 8 * 3600.0)[:14])
    events = [(event["event"], event["text"]) for event in site.get("history", asset="aph")]
    assert {("acknowledged", "WO 4711"), ("shelved", "Sunday"), ("cleaned", "water wash")} <= set(events)
    site.clock.restart(END + 9 * 3600.0)
    assert site.alert("fouling")["shelved_until"] is None


@pytest.mark.parametrize(
    ("path", "status", "says"),
    [
        ("asset?asset=aphh", 404, "did you mean 'aph'"),
        ("asset", 422, "asset: Field required"),
        ("series?asset=aph&column=cleanlyness", 422, "did you mean 'cleanliness'"),
        ("series?asset=aph&column=ha&buckets=1000000", 422, "buckets"),
        ("charts/trends?asset=aph&start=yesterday", 422, "start"),
        ("charts/trends?asset=aph&start=2026-02-01&end=2026-01-01", 422, "`start` before `end`"),
        ("history?start=0001-01-01&end=9999-12-31", 422, "1970"),
        ("results.csv?asset=aph&units=imperial", 422, "'metric' or 'us'"),
        ("history?asset=nobody", 404, "no asset"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(site, path, status, says):
    response = site.request("GET", f"api/{path}")
    assert response.status == status
    assert says in response.json()["detail"]


@pytest.mark.parametrize(
    ("path", "body", "status", "says"),
    [
        ("alerts/999999/acknowledge", "{}", 404, "no alert 999999"),
        ("alerts/999999/shelve", '{"hours": 1}', 404, "no alert 999999"),
        (f"alerts/{10**30}/acknowledge", "{}", 422, "id"),
        ("alerts/1/acknowledge", '{"comment": "%s"}' % ("x" * 1001), 422, "at most 1000"),
        ("alerts/1/acknowledge", '{"comment": "\\ud800"}', 422, "comment"),
        ("alerts/1/acknowledge", '{"remark": ""}', 422, "remark"),
        ("alerts/1/acknowledge", "{", 422, "not valid JSON"),
        ("alerts/1/acknowledge", "[" * 20_000, 400, "parsing"),
        ("alerts/1/shelve", '{"hours": NaN}', 422, "finite"),
        ("alerts/1/shelve", '{"hours": 1e9}', 422, "2160"),
        ("cleanings", '{"asset": "aph", "surface": "coil"}', 422, "no surface 'coil'"),
        ("what-if", '{"asset": "aph", "inputs": {"sped": 1}}', 422, "did you mean 'speed'"),
        ("what-if", '{"asset": "aph", "inputs": {"gas_flow": 0}}', 422, "expected 4.1 kg/s to 205 kg/s"),
        ("what-if", '{"asset": "aph", "clean": ["coil"]}', 422, "no surface 'coil'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_body_is_refused_with_its_cause(site, path, body, status, says):
    response = site.request("POST", f"api/{path}", {"Content-Type": "application/json"}, body=body)
    assert response.status == status
    assert says in response.json()["detail"]
    assert site.monitor.actions(None, 0.0, 2 * END, 10) == []


def test_the_openapi_description_fits_the_answers(site):
    from jsonschema import Draft202012Validator

    description = site.get("openapi.json")
    assert {"/healthz", "/readyz", "/metrics", "/api/what-if", "/api/cleanings"} <= description["paths"].keys()
    checked = 0
    for path, methods in description["paths"].items():
        if (
            answer := methods.get("get", {})
            .get("responses", {})
            .get("200", {})
            .get("content", {})
            .get("application/json")
        ):
            schema = answer["schema"] | {"components": description["components"]}
            Draft202012Validator(schema).validate(site.get(path.removeprefix("/api/"), asset="aph", column="ha"))
            checked += 1
    assert checked == 12
