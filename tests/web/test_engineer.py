"""A unit with ordinary instruments: what the page and the report lead with, and what an engineer may do."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import button, confirm, watched_page
from tests.support.plants import DAY, START, example, minutes, simulator
from tests.support.web import STEP, Site, plant_of
from twin.engine.results import iso_time
from twin.report.changes import trend

PLANT = plant_of({"aph": {}})


def lived(site, history, first_day, last_day):
    steps = (history.times >= START + first_day * DAY) & (history.times < START + last_day * DAY)
    site.service.ingest("aph", history.times[steps], history.readings[steps])
    site.clock.restart(history.times[steps][-1])
    return site.monitor.latest()["aph"]


def simulated(days, **changes):
    times = minutes(days, STEP)
    day = (times - START) / DAY
    return simulator(example("air_preheater")).run(times, {name: np.interp(day, *x) for name, x in changes.items()})


@pytest.mark.parametrize(
    ("change", "sd", "words"),
    [
        (-0.123, 0.01, "down 0.12"),
        (0.03, 0.02, "no clear change"),
        (0.05, 0.04, None),
        (0.004, 0.001, "no clear change"),
    ],
)
def test_a_change_is_named_only_beyond_its_own_doubt(change, sd, words):
    row = {"time": iso_time(START), "cleanliness": 0.85, "cleanliness_sd": 0.05}
    found = trend(PLANT.twin("aph"), row | {"cleanliness_change": change, "cleanliness_change_sd": sd}, "cleanliness")
    assert (found and (found.words, found.level)) == (words and (words, "0.85, give or take 0.08"))


def test_the_change_leads_the_budget_follows_and_a_new_reference_starts_afresh(browser, tmp_path):
    history = simulated(16.0, cleanliness=([2.5, 10.0], [0.97, 0.85]), dp_ratio=([2.5, 10.0], [1.0, 1.2]))
    leads = re.compile(r"down 0\.1[0-4]\D*since 5 January\D*0\.\d\d, give or take 0\.\d\d")
    with (
        Site(PLANT, tmp_path) as site,
        watched_page(browser, site.url, expected_errors=["net::ERR_", "Failed to fetch"]) as page,
    ):
        lived(site, history, 0, 12)
        budget = PLANT.twin("aph").error_budget()[0].sentence()
        report = site.request("GET", "api/report.html?start=2026-01-01").data.decode()
        assert (bool(leads.search(report)), budget in report, "limits it" in budget) == (True, True, True)
        expect(page.locator('td[data-name="Cleanliness"]')).to_contain_text(leads)
        page.get_by_role("link", name="Air preheater").click()
        expect(page.locator(".tile").first).to_contain_text(leads)
        expect(page.locator("main")).to_contain_text(budget)
        button(page, "Set a new reference").click()
        confirm(page, "Set the reference")
        site.stop()
        site.start_again()
        lived(site, history, 12, 16)
        expect(page.locator(".tile").first).to_contain_text(re.compile("no clear changesince 1[67] January"))


def test_an_engineer_accepts_an_offset_and_its_alert_ends(browser, tmp_path):
    history = simulated(7.0)
    history.column("APH.AirOut")[history.times > START + 3 * DAY] -= 15.0
    with Site(PLANT, tmp_path) as site, watched_page(browser, site.url + "#/asset/aph/summary") as page:
        lived(site, history, 0, 5)
        assert site.alert("sensor_fault")["subject"] == "air_out"
        refusal = site.post("offsets", asset="aph", signal="gas_in")
        assert (refusal.status, "knows of no offset" in refusal.json()["detail"]) == (422, True)
        button(page, "Accept offset").click()
        confirm(page, "Accept", "checked with a hand probe")
        row = lived(site, history, 5, 7)
        expect(button(page, "Accept offset")).to_have_count(0)
        assert (row["status"], site.get("alerts"), row["cleanliness_change"]) == (
            "ok",
            [],
            pytest.approx(0.0, abs=0.02),
        )
        events = [(event["event"], event["about"]) for event in site.get("history", start="2026-01-01")]
        assert [event for event in events if "offset" in event[0]] == [("offset_accepted", "air_out")]


def test_a_seal_repair_is_logged_marked_on_the_charts_and_valued(browser, tmp_path):
    history = simulated(8.0, cold_end_leak=([3.0, 3.001, 6.0, 6.001], [0.0, 0.07, 0.07, 0.0]))
    with Site(PLANT, tmp_path) as site, watched_page(browser, site.url + "#/asset/aph/trends") as page:
        lived(site, history, 0, 6)
        button(page, "Log a repair").click()
        confirm(page, "Log the repair")
        lived(site, history, 6, 8)
        page.reload()
        expect(page.locator('[data-chart="leakage_change"]')).to_contain_text("Repaired")
        (done,) = site.get("work")["done"]
        assert (done["kind"], done["gain"]["fan"]) == ("seal_repair", pytest.approx(done["if_perfect"]["fan"], rel=0.3))
        assert done["gain"]["fan"] > 0.0
