"""A shift in the control room, in Chromium against a real service."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import DESKTOP, PHONE, button, confirm, fits, wait_for_charts, watched_page
from tests.support.plants import DAY, START, example, minutes, simulator
from tests.support.web import END, PASSWORD, USERS, Site, plant_of, worn_history

PRICES = {"fuel": "30 /MWh", "electricity": "90 /MWh", "currency": "EUR"}
FANS = {"fans": {"air_rise": "6 kPa", "gas_rise": "4 kPa", "efficiency": "75 %"}, "advice.seal_repair_cost": 9000}


def sign_in(page, name):
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    button(page, "Sign in").click()
    expect(page.locator(".account")).to_contain_text(name)


def is_sounding(page, expected):
    page.wait_for_function("(expected) => document.getElementById('horn').paused !== expected", arg=expected)


def test_an_alert_comes_clears_unseen_and_is_acknowledged_by_name(browser, tmp_path):
    times = minutes(1.25, 60.0)
    history = simulator(example("air_preheater")).run(times)
    burning = (times >= START + DAY) & (times < START + DAY + 1200.0)
    for tag in ("APH.GasOutA", "APH.GasOutB", "APH.GasOutC", "APH.AirOut"):
        history.column(tag)[burning] += np.linspace(10.0, 60.0, burning.sum())

    with Site(plant_of({"aph": {}}, web={"users": USERS}), tmp_path, now=START) as site:

        def live_until(end):
            site.step_live("aph", history, end)

        live_until(START + 3600.0)
        with (
            watched_page(browser, site.url, expected_errors=["401", "403", "net::ERR_", "Failed to fetch"]) as wall,
            watched_page(browser, site.url, PHONE, expected_errors=["401"]) as desk,
        ):
            sign_in(wall, "wall")
            expect(wall.locator("h1")).to_have_text("1 of 1 asset is still learning")
            expect(wall.locator(".fleet")).not_to_contain_text(re.compile(r"Nothing to do|\d\.\d\d"))
            live_until(START + DAY - 60.0)
            expect(wall.locator("h1")).to_have_text("Nothing needs attention")

            live_until(START + DAY + 900.0)
            expect(wall).to_have_title(re.compile(r"^\(1\) ◆ CRITICAL: Fire risk"))
            is_sounding(wall, True)
            wall.wait_for_function("() => document.getElementById('horn').duration === 2")  # it could be decoded
            button(wall, "Silence").click()
            is_sounding(wall, False)

            live_until(times[-1])
            wall.get_by_role("link", name="Alerts").click()
            expect(wall.locator("h2").first).to_have_text("Cleared, not acknowledged (1)")
            expect(wall).to_have_title(re.compile("CRITICAL"))
            expect(wall.locator("main button")).to_have_count(0)
            assert site.monitor.open_alerts() == []
            (fire,) = [entry for entry in site.monitor.unseen_alerts() if entry.alert.alert == "fire_risk"]
            refusal = wall.request.post(f"{site.url}api/alerts/{fire.id}/shelve", data={"hours": 8})
            assert (refusal.status, "needs the role operator" in refusal.json()["detail"]) == (403, True)

            site.stop()
            site.start_again()
            sign_in(desk, "Shift Å")
            expect(desk.locator(".fleet")).to_contain_text("Fire risk, cleared")
            desk.get_by_role("link", name="Alerts").click()
            button(desk, "Acknowledge").click()
            assert fits(desk)
            confirm(desk, "Acknowledge", "Walked down, no smoke")
            for page in (desk, wall):
                expect(page.locator("main")).to_contain_text("No alert is open.")
                expect(page).to_have_title("plant · heat-twin")
                is_sounding(page, False)
            wall.get_by_role("link", name="History").click()
            seen = wall.get_by_role("row").filter(has_text="Acknowledged").filter(has_text="fire_risk")
            expect(seen).to_contain_text("Shift ÅWalked down, no smoke")
            button(desk, "Sign out").click()
            expect(desk.get_by_label("Password")).to_be_visible()


@pytest.fixture(scope="module")
def priced(tmp_path_factory):
    with Site(plant_of({"aph": FANS}, prices=PRICES), tmp_path_factory.mktemp("data")) as site:
        site.service.ingest("aph", worn_history().times, worn_history().readings)
        yield site


def test_an_open_alert_shows_its_values_then_and_now_and_what_follows_from_it(browser, priced):
    alert, now = priced.alert("fouling"), priced.monitor.latest()["aph"]
    (then,) = (row for row in priced.monitor.rows("aph", START, END) if row["time"] == alert["time"])
    assert abs(then["cleanliness"] - now["cleanliness"]) > 0.02
    with watched_page(browser, priced.url + "#/alerts") as page:
        item = page.locator(f'.alert[data-key="{alert["id"]}"]')
        expect(item.locator(".values").first).to_contain_text(
            f"Cleanliness {then['cleanliness']:.2f} when raised, {now['cleanliness']:.2f} now"
        )
        expect(item.locator(".values").first).to_contain_text("Heat loss to fouling")


def test_work_is_ranked_and_what_if_repairs_the_seals(browser, priced):
    work = priced.get("work")
    gains = [job["gain"]["money"] for job in work["to_do"]]
    assert ({job["kind"] for job in work["to_do"]}, gains) == ({"cleaning", "seal_repair"}, sorted(gains)[::-1])
    (repair,) = (job for job in work["to_do"] if job["kind"] == "seal_repair")
    with watched_page(browser, priced.url + "#/work") as page:
        rows = page.locator(".card").first.locator("tbody tr")
        expect(rows.locator("b")).to_have_text([job["title"] for job in work["to_do"]])
        expect(rows.filter(has_text="seals")).to_contain_text(f"{repair['gain']['money']:,.0f} EUR")
        expect(rows.filter(has_text="seals")).to_contain_text(f"{9000 / repair['gain']['money']:.0f} d")
        expect(page.locator(".card").last).to_contain_text(re.compile("brought back.*Clean the unit2026-01-07"))
        button(page, "US").click()
        expect(rows.filter(has_text="seals")).to_contain_text(re.compile(r"kBtu/h and [\d.]+\shp of fan power"))
        page.goto(priced.url + "#/asset/aph/what-if")
        page.get_by_label("Repair the seals").check()
        expect(page.locator(".verdict")).to_contain_text(re.compile(r"hp of fan power less\. Together that gains"))


def test_a_cleaning_is_logged_after_the_fact_and_taken_back(browser, own_site):
    with watched_page(browser, own_site.url + "#/asset/aph/history") as page:
        button(page, "Log a cleaning").click()
        page.get_by_label("Finished at").fill("2026-01-08T12:00")
        confirm(page, "Log the cleaning", "night shift")
        expect(page.locator(".history")).to_contain_text("night shift Done 2026-01-08 12:00.")
        expect(page.get_by_role("row").filter(has_text="Cleaning measured")).to_have_count(2)
        button(page, "Take back").click()
        confirm(page, "Take it back", "the other unit")
        expect(page.locator(".history")).to_contain_text("night shift Taken back.")
        expect(page.get_by_role("row").filter(has_text="Cleaning measured")).to_have_count(1)


def test_the_button_gives_the_report_of_a_period(browser, priced):
    with watched_page(browser, priced.url) as page:
        button(page, "Report").click()
        page.get_by_label("From").fill("2026-01-09")
        page.get_by_label("To", exact=True).fill("2026-01-08")
        button(page, "Download").click()
        expect(page.locator("dialog")).to_contain_text("ends before it starts")
        page.get_by_label("From").fill("2026-01-06")
        with page.expect_download() as download:
            button(page, "Download").click()
        assert download.value.suggested_filename == "report-2026-01-08.html"
        assert "2026-01-06 00:00 to 2026-01-08 23:55" in download.value.path().read_text(encoding="utf-8")


@pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desk", "phone"])
def test_every_view_fits_the_screen(browser, priced, viewport):
    views = {"overview": ".fleet", "alerts": ".alert", "work": ".jobs", "history": ".history"}
    tabs = {"summary": ".chart", "trends": ".chart", "what-if": ".verdict", "work": ".jobs", "history": ".history"}
    with watched_page(browser, priced.url, viewport) as page:
        for view, mark in (views | {f"asset/aph/{tab}": mark for tab, mark in tabs.items()}).items():
            page.goto(f"{priced.url}#/{view}")
            page.wait_for_selector(
                f'main:has(a[aria-current][href$="{view}"]) {mark}' if "/" in view else f"main {mark}"
            )
            assert fits(page), view


def test_a_plant_in_us_units_offers_no_others(browser, tmp_path):
    with Site(plant_of({"aph": FANS}, prices=PRICES, units="us"), tmp_path) as site:
        site.service.ingest("aph", worn_history().times, worn_history().readings)
        report = site.request("GET", "api/report.html?start=2026-01-01").data.decode()
        with watched_page(browser, site.url + "#/asset/aph/summary") as page:
            wait_for_charts(page)
            expect(button(page, "Metric")).to_have_count(0)
            shown = page.inner_text("main")
            page.goto(site.url + "#/work")
            page.wait_for_selector(".jobs")
            shown += page.inner_text("main")
        assert site.get("assets")[0]["gas_in"] < 400.0  # the API keeps degC
    for text in (shown, re.sub("<[^>]*>", "", report[report.index("<main>") : report.index("</main>")])):
        assert all(unit in text for unit in ("kBtu/h", "hp of fan power"))
        assert re.findall(r"\d\s(?:°C|degC|K|kW|MWh|Pa|kg)\b", text) == []
