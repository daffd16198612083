"""The page in Chromium, against a real service. `watched_page` fails on a console error or an outside request."""

import re
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import DESKTOP, PHONE, TABLET, button, fits, wait_for_charts, watched_page
from tests.support.exchangers import service
from tests.support.plants import example, minutes, simulator
from tests.support.web import AWKWARD_KEY, AWKWARD_TAG, AWKWARD_TITLE, END, STEP, TOKEN, Site, plant_of, worn_history

IS_IN_VIEW = "(node) => node.getBoundingClientRect().right <= innerWidth"


def tab_to(page, text):
    """Press Tab until the control with this text has the focus."""
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == text:
            return
    pytest.fail(f"{text} cannot be reached by keyboard")


@pytest.mark.parametrize("viewport", [DESKTOP, TABLET], ids=["desktop", "tablet"])
def test_from_the_overview_to_an_asset_whose_names_stay_text(browser, site, viewport):
    with watched_page(browser, site.url, viewport) as page:
        expect(page.locator("h1")).to_have_text("3 of 3 assets need attention, and 1 is still learning")
        expect(page.locator(".fleet tbody th a")).to_have_text(["Spare", "Air preheater", AWKWARD_TITLE])
        expect(page.locator('tr[data-key="aph"]')).to_contain_text("Check the radial and axial seals")
        expect(page.locator(".clock")).to_contain_text("2026-01-11 05:2")  # 23:55 UTC in Kolkata
        assert fits(page)
        page.get_by_role("link", name=AWKWARD_TITLE).click()
        wait_for_charts(page)
        expect(page.locator("h1")).to_have_text(AWKWARD_TITLE)
        expect(page.get_by_role("row").filter(has_text=AWKWARD_TAG)).to_contain_text("Fault is out of range")
        assert page.locator("main img, main i").count() == 0
        assert fits(page)
        for view in ("alerts", "history", f"asset/{quote(AWKWARD_KEY, safe='')}/history"):
            page.goto(f"{site.url}#/{view}")
            expect(page.locator("main")).to_contain_text(AWKWARD_TAG)
            assert fits(page)


def test_the_schematic_shows_readings_and_predictions_in_either_units(browser, site):
    row = site.monitor.latest()["aph"]
    with watched_page(browser, site.url + "#/asset/aph/summary") as page:
        outlet = page.locator('.schematic [data-signal="gas_out"]')
        expect(outlet).to_have_text(f"Gas out{row['gas_out']:.1f} °Cpredicted {row['gas_out_pred']:.1f} °C")
        button(page, "US").click()
        expect(outlet).to_contain_text(f"{1.8 * row['gas_out'] + 32.0:.1f} °F")
        expect(page.locator(".advice")).to_contain_text("kBtu/h")
        wait_for_charts(page)
        expect(page.locator('[data-chart="profile"] .legend')).to_contain_text(
            f"Acid dew point {1.8 * row['acid_dew_point'] + 32.0:.1f} °F"
        )
        page.reload()
        expect(outlet).to_contain_text("°F")


def summary_with(page, site, **latest):
    """Opens the preheater's summary, with these figures in its latest row."""
    detail = site.get("asset", asset="aph")
    detail["latest"] |= latest
    page.route(re.compile(r"/api/asset\?"), lambda route: route.fulfill(json=detail))
    page.goto(site.url + "#/asset/aph/summary")


def test_the_heat_loss_has_its_margin_and_no_part_larger_than_itself(browser, site):
    margin = site.get("asset", asset="aph")["heat_loss_margin"]
    with watched_page(browser, site.url) as page:
        summary_with(page, site, heat_loss=205.0, heat_loss_fouling=220.0, heat_loss_leakage=-15.0)
        tile = page.locator(".tile").filter(has_text="Heat loss")
        expect(tile).to_have_text(f"Heat loss205 kWgive or take {margin:.0f} kWall from fouling")


def test_calibration_errors_cancel_in_the_fleets_heat_loss(browser, site):
    overview = site.get("overview")
    known = {"status": "ok", "stale": False, "learning": False}
    first = overview["assets"][0]
    overview["assets"] = [first | known | {"asset": f"a{k}", "heat_loss": x} for k, x in enumerate((300, -280, 100))]
    with watched_page(browser, site.url) as page:
        page.route(re.compile(r"/api/overview"), lambda route: route.fulfill(json=overview))
        page.goto(site.url)
        expect(page.locator(".total").filter(has_text="Heat loss now")).to_have_text("Heat loss now120 kW")


def test_a_cleaning_that_is_surely_due_has_no_range(browser, site):
    with watched_page(browser, site.url) as page:
        summary_with(page, site, **{f"days_to_cleaning{end}": 0.0 for end in ("", "_low", "_high")})
        expect(page.locator(".tile").last).to_have_text("Next cleaning0 ddue now")


def test_on_a_phone_each_sensors_reading_and_health_are_in_view(browser, site):
    with watched_page(browser, site.url + "#/asset/aph/summary", PHONE) as page:
        wait_for_charts(page)
        expect(page.get_by_text("Swipe the drawing")).to_be_visible()
        assert page.locator(".sensor td").evaluate_all(f"(cells) => cells.length && cells.every({IS_IN_VIEW})")


def test_a_condenser_is_drawn_with_its_steam(browser, tmp_path):
    plant = service("condenser", ["hot_pressure", "cold_in", "cold_out", "cold_flow"])
    (asset,), history = plant.assets, simulator(plant).run(minutes(0.2, STEP))
    with Site(plant, tmp_path, now=history.times[-1]) as site:
        site.service.ingest(asset, history.times, history.readings)
        row = site.monitor.latest()[asset]
        with watched_page(browser, f"{site.url}#/asset/{asset}/summary") as page:
            for words, column in (("Condenses at", "saturation_temp"), ("terminal difference ", "terminal_difference")):
                expect(page.locator(".schematic")).to_contain_text(f"{words}{row[column]:.1f}")
            expect(page.locator('[data-signal="hot_pressure"]')).to_contain_text(f"{row['hot_pressure']:.3f}")
            expect(page.locator("main")).to_contain_text("What limits the levels")


def test_a_kind_without_a_drawing_gets_a_plain_one(browser, site):
    detail = site.get("asset", asset="aph") | {"kind": "economiser"}
    with watched_page(browser, site.url) as page:
        page.route(re.compile(r"/api/asset\?"), lambda route: route.fulfill(json=detail))
        page.goto(site.url + "#/asset/aph/summary")
        expect(page.locator(".readout")).to_contain_text(["gas_in", "air_in", "gas_out", "air_out"])


def test_trends_follow_the_range_zoom_and_download(browser, site):
    def readout_at_the_left():
        page.locator(".plot").first.hover(position={"x": 150, "y": 100})
        return page.locator(".tip").first

    with watched_page(browser, site.url + "#/asset/aph/trends") as page:
        wait_for_charts(page, '[data-range="7 d"]')
        expect(page.locator('[data-chart="cleanliness"]')).to_contain_text("Cleaned")
        expect(page.locator(".plot .across").first).to_contain_text("6 Jan")
        box = page.locator(".plot").first.bounding_box()
        page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 100, steps=3)
        page.mouse.up()
        expect(page.locator(".tools")).to_contain_text(re.compile(r"2026-01-0[78] \S+ to 2026-01-(09|10)"))
        button(page, "1 h").click()
        wait_for_charts(page, '[data-range="1 h"]')
        expect(readout_at_the_left()).to_contain_text(re.compile(r"2026-01-11 04:3.*Measured: [\d.]+\s°C"))
        with page.expect_download() as download:
            page.get_by_role("link", name="Download CSV").click()
        assert download.value.suggested_filename == "aph-results.csv"
        assert len(download.value.path().read_text().splitlines()) in (12, 13)


def test_what_if_answers_as_one_types(browser, site):
    with watched_page(browser, site.url + "#/asset/aph/what-if", TABLET) as page:
        page.get_by_label("Clean the unit").check()
        gain = site.post("what-if", asset="aph", clean=[""]).json()["gain"]
        expect(page.locator(".verdict")).to_contain_text(f"rises by {gain:,.0f} kW")
        page.get_by_label("Air in").fill("100")
        expect(page.locator(".verdict")).to_contain_text("falls by")
        button(page, "US").click()
        expect(page.get_by_label("Air in")).to_have_value("212.0")
        page.get_by_label("Air in").fill("5000")
        expect(page.locator(".problem")).to_contain_text("Air in must lie between")
        button(page, "Reset").click()
        expect(page.locator(".verdict")).to_contain_text("Change an input")
        assert fits(page)


def test_what_if_and_the_work_list_say_when_the_readings_have_stopped(browser, own_site):
    with watched_page(browser, own_site.url + "#/asset/aph/what-if") as page:
        expect(page.locator(".verdict")).to_be_visible()
        expect(page.locator("main")).not_to_contain_text("last seen running")
        later = END + STEP * np.arange(1, 25)
        own_site.service.ingest("aph", later, np.full((len(later), len(worn_history().tags)), np.nan))
        own_site.clock.restart(later[-1])
        expect(page.locator("main")).to_contain_text('no fresh readings. "Now" is the unit as it was last seen running')
        page.goto(own_site.url + "#/asset/aph/work")
        expect(page.locator("main")).to_contain_text("An asset with no data has no work listed")


def test_what_if_does_not_pass_off_a_stopped_rotor_as_turning(browser, tmp_path):
    plant, times = example("heat_wheel"), minutes(1, 60.0)
    history = simulator(plant).run(times, {"belt_grip": 1.0 * (times < times[-30])})
    with Site(plant, tmp_path, now=times[-1] + 1.0) as site:
        site.service.ingest("wheel", history.times, history.readings)
        with watched_page(browser, site.url) as page:
            overview = site.get("overview")
            overview["assets"][0]["stale"] = False  # the test's clock runs on, with no further steps
            page.route("**/overview?*", lambda route: route.fulfill(json=overview))
            page.goto(site.url + "#/asset/wheel/what-if")
            expect(page.locator("main")).to_contain_text('not in normal operation. "Now" comes from the model')


def test_acknowledging_shelving_and_logging_by_keyboard_alone(browser, own_site):
    def confirm(comment):
        page.keyboard.type(comment)
        page.keyboard.press("Enter")
        expect(page.locator("dialog")).to_be_hidden()

    with watched_page(browser, own_site.url) as page:
        page.wait_for_selector(".fleet")
        tab_to(page, "Air preheater")
        page.keyboard.press("Enter")
        page.wait_for_selector(".alert")
        for name, comment in (("Log a cleaning", "washed"), ("Acknowledge", "<u>WO 4711</u>"), ("Shelve", "Sunday")):
            page.locator("main").focus()
            tab_to(page, name)
            page.keyboard.press("Enter")
            if name == "Shelve":
                page.keyboard.press("Tab")
            confirm(comment)
        expect(page.locator(".alert.shelved")).to_contain_text("Shelved until 2026-01-11 07:5")
        page.goto(own_site.url + "#/history")
        expect(page.locator(".history q")).to_have_text(["Sunday", "<u>WO 4711</u>", "washed"])


def test_stale_data_and_a_lost_connection_are_marked_and_a_comment_is_kept(browser, own_site):
    with watched_page(browser, own_site.url, expected_errors=["net::ERR_", "Failed to fetch"]) as page:
        row = page.locator('tr[data-key="aph"]')
        expect(row).to_contain_text("Running")
        own_site.clock.restart(END + 24 * STEP)
        expect(row).to_contain_text("Stale for 2 h")
        page.goto(own_site.url + "#/alerts")
        button(page, "Acknowledge").first.click()
        page.get_by_label("Comment").fill("on my way")
        own_site.stop()
        page.keyboard.press("Enter")
        expect(page.locator("dialog")).to_contain_text("Not confirmed")
        expect(page.locator("#banners")).to_contain_text("Connection lost")
        own_site.start_again()
        expect(page.locator("#banners")).not_to_contain_text("Connection lost")
        page.get_by_label("Comment").press("Enter")
        expect(page.locator(".alert q")).to_have_text("on my way")


def test_signing_in_and_finding_one_asset_among_many(browser, tmp_path):
    plant = plant_of({f"unit {number}": {} for number in range(60)}, web={"token": TOKEN})
    with Site(plant, tmp_path) as site, watched_page(browser, site.url, expected_errors=["401"]) as page:
        for token in ("wrong", TOKEN):
            page.get_by_label("Access token").fill(token)
            button(page, "Sign in with the token").click()
            expect(page.locator("body")).to_contain_text("Overview" if token == TOKEN else "not this service's token")
        rows = page.locator(".fleet tbody tr")
        expect(rows).to_have_count(50)
        button(page, "Show all 60 assets").click()
        expect(rows).to_have_count(60)
        page.get_by_label("Find assets").fill("UNIT 57")
        expect(rows).to_have_count(1)
        rows.get_by_role("link").click()
        expect(page.locator(".asset-head")).to_contain_text("No data")


def test_signing_in_leads_to_the_view_that_was_asked_for(browser, tmp_path):
    with (
        Site(plant_of({"aph": {}}, web={"token": TOKEN}), tmp_path) as site,
        watched_page(browser, site.url + "#/alerts", expected_errors=["401"]) as page,
    ):
        for token in ("wrong", TOKEN):
            page.get_by_label("Access token").fill(token)
            button(page, "Sign in with the token").click()
            expect(page.locator("body")).to_contain_text("Overview" if token == TOKEN else "not this service's token")
        expect(page.locator("h1")).to_have_text("Alerts")


def test_times_follow_the_plants_clock_across_a_change_to_summer_time(browser, site):
    with watched_page(browser, site.url) as page:
        shown = page.evaluate(
            """async () => {
                const { display, fromWallTime, seconds, wallTime } = await import("./static/format.js?afresh");
                display.timezone = "America/New_York";
                const times = ["2026-03-08T06:59:00Z", "2026-03-08T07:00:00Z"].map(seconds);
                return [...times.map(wallTime), fromWallTime("2026-03-08 03") - times[1]];
            }"""
        )
    assert shown == ["2026-03-08 01:59:00", "2026-03-08 03:00:00", 0]


def test_a_line_is_drawn_where_its_axes_say_and_breaks_at_a_gap(browser, site):
    trace = {"name": "a", "role": "main", "x": [0, 10, 20, 30, 40], "y": [100, 200, None, 0, 100], "low": None}
    chart = {"unit": "degC", "x_title": "x", "traces": [trace], "limits": [], "events": []}
    with watched_page(browser, site.url) as page:
        path, across, up = page.evaluate(
            """async (chart) => {
                const node = document.createElement("div");
                (await import("./static/plot.js")).plot(node, chart, { width: 470, height: 260 }, {});
                const area = node.querySelector("svg svg");
                const labels = (axis, way) => Object.fromEntries([...node.querySelectorAll(`.${axis} text`)].map(
                    (text) => [text.textContent, text.getAttribute(way) - area.getAttribute(way)]));
                return [node.querySelector(".trace path").getAttribute("d"), labels("across", "x"), labels("up", "y")];
            }""",
            chart,
        )
    baseline = 4  # px that a label's foot is below its line
    points = [
        x
        for at, value in ((0, 100), (10, 200), (30, 0), (40, 100))
        for x in (across[f"{at}"], up[f"{value}"] - baseline)
    ]
    assert [float(x) for x in re.findall(r"[\d.]+", path)] == pytest.approx(points)
    assert path.count("M") == 2


def test_time_ticks_are_round_on_the_plants_clock(browser, site):
    spans = [("03-07T18", "03-08T18"), ("01-01T00", "02-01T00"), ("01-15T00", "12-31T00")]
    with watched_page(browser, site.url) as page:
        page.wait_for_selector(".fleet")
        hours, weeks, months = page.evaluate(
            """async (spans) => {
                const [{ display, isoTime, seconds }, { timeTicks }] = await Promise.all(
                    ["format", "ticks"].map((name) => import(`./static/${name}.js`)));
                const ticks = (span) => timeTicks(span.map((time) => seconds(`2026-${time}:00:00Z`)), 6);
                return spans.map((span) => ticks(span).map((tick) => [tick.label, isoTime(tick.at).slice(5, 16)]));
            }""",
            spans,
        )
    assert hours[:2] == [["00:00", "03-07T18:30"], ["06:00", "03-08T00:30"]]  # Kolkata is at +05:30
    assert [label for label, _ in weeks] == ["5 Jan", "12 Jan", "19 Jan", "26 Jan"]  # Mondays
    assert months[0] == ["Mar", "02-28T18:30"]


def test_a_line_that_came_brief_gets_its_figures_when_it_is_looked_for(browser, tmp_path):
    history, names = worn_history(), [f"unit{number}" for number in range(9)]
    with Site(plant_of({name: {} for name in names}), tmp_path) as site:
        for name in names:
            site.service.ingest(name, history.times[-300:], history.readings[-300:])
        whole, cut = site.get("overview")["assets"], site.get("overview", detailed=2)["assets"]
        assert cut[:2] == whole[:2]
        assert [line["brief"] for line in cut] == [False] * 2 + [True] * 7
        assert [(line["status"], line["heat_loss"]) for line in cut] == [(x["status"], x["heat_loss"]) for x in whole]

        with watched_page(browser, site.url) as page:
            page.route("**/overview?*", lambda route: route.continue_(url=f"{site.url}api/overview?detailed=2"))
            line = page.locator('tr[data-key="unit8"]')
            expect(line).to_contain_text("…")
            page.get_by_label("Find assets").fill("unit8")
            expect(line).not_to_contain_text("…")
            expect(line.locator('[data-name="Cleanliness"]')).to_contain_text("give or take")
            page.unroute_all(behavior="wait")
