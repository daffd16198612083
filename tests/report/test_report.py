import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, TABLET, wait_for_charts, watched_page
from tests.support.plants import DAY, START, example, minutes, new_twin, replay, simulator
from tests.support.web import AWKWARD_KEY, AWKWARD_TAG, AWKWARD_TITLE, STEP, plant_of, three_assets, worn_history
from twin.report.document import MOST_CHARTED, Report
from twin.report.markup import plain_text
from twin.report.section import section
from twin.report.tally import Buckets, Tally

PLANT = three_assets()


def replayed(asset, rows=slice(None), blocks=1, readings=None):
    history, twin, report = worn_history(), PLANT.twin(asset), Report(PLANT)
    for steps in np.array_split(np.arange(len(history.times))[rows], blocks):
        report.add(twin.run(history.times[steps], (history.readings if readings is None else readings)[steps]))
        report = pickle.loads(pickle.dumps(report))
    report.finish(twin)
    return report


def written(report, folder):
    """The report's words, and each asset's charts."""
    report.write(folder / "report.html", ["Read <one> file."])
    page = (folder / "report.html").read_text(encoding="utf-8")
    words = re.sub("<[^>]*>", "", page[page.index("<main>") : page.index("</main>")])
    return words, json.loads(re.search(r'id="data">(.*?)</script>', page)[1])["charts"]


@pytest.fixture(scope="module")
def run():
    history, twin = worn_history(), PLANT.twin("aph")
    return twin, twin.run(history.times, history.readings)


def test_the_findings_come_first_and_tell_what_happened(tmp_path):
    words, _ = written(replayed("aph"), tmp_path)
    findings = words[: words.index("A figure after")]
    for part in ("ended the history with an open alert", "Fouling is open", "Leakage is open", "found 1 cleaning"):
        assert part in findings
    ended = float(re.search(r"Cleanliness is up .*? It ended at ([\d.]+), give or take", findings)[1])
    assert ended == pytest.approx(worn_history().truth["cleanliness"][-1], abs=0.04)
    assert "within the estimates" not in findings


def test_how_the_history_is_split_changes_nothing(tmp_path):
    assert written(replayed("aph"), tmp_path)[0] == written(replayed("aph", blocks=7), tmp_path)[0]


def test_energy_is_power_times_time_without_the_gaps(run):
    _, results = run
    values = results.values.copy()
    values[[column.name for column in results.columns].index("heat_loss")] = 1000.0  # kW
    times = results.times + 30 * DAY * (np.arange(len(results)) >= 900)
    steady = replace(results, times=times, values=values, status=np.zeros(len(results), np.int8))
    tally = Tally(steady, 100)
    tally.add(steady)
    assert tally.lost == pytest.approx(1000.0 * STEP * (len(results) - 2))


def test_the_energy_lost_has_a_margin_that_holds_a_thermometers_error(tmp_path):
    def lost_and_margin(error):
        readings = history.readings.copy()
        readings[:, history.tags.index("HX.ColdOut")] += error
        twin, report = new_twin(plant), Report(plant)
        report.add(twin.run(history.times, readings))
        report.finish(twin)
        found = re.search(r"([\d.]+) MWh of heat was lost.*?give or take ([\d.]+) MWh", written(report, tmp_path)[0])
        return float(found[1]), float(found[2])

    plant = example("exchanger")
    history = simulator(plant).run(minutes(2, STEP), {"cleanliness": 0.8})
    (true, _), (shifted, margin) = lost_and_margin(0.0), lost_and_margin(-2.0)
    assert 0.2 * margin < shifted - true < margin


def test_the_fleets_table_names_the_surface_and_shows_no_loss_below_zero():
    plant = example("bath_heater")
    history, twin = simulator(plant).run(minutes(3, STEP), {"fire_tube.cleanliness": 1.1}), new_twin(plant)
    results = twin.run(history.times, history.readings)
    tally = Tally(results, 100)
    tally.add(results)
    _, cleanliness, _, energy, _ = map(plain_text, section(twin, tally, [], with_budget=False).figures)
    assert tally.lost < 0.0
    assert energy.startswith("0 MWh")
    assert cleanliness.endswith(("coil", "fire_tube"))


def test_a_short_outage_at_the_live_period_does_not_outweigh_days_of_a_replay(tmp_path):
    history, twin, report = worn_history(), PLANT.twin("aph"), Report(PLANT)
    outage = history.times[-1] + 2.0 * np.arange(1, 901)
    report.add(twin.run(history.times, history.readings))
    report.add(twin.run(outage, np.full((len(outage), len(history.tags)), np.nan)))
    report.finish(twin)
    words, _ = written(report, tmp_path)
    assert re.search(r"2,628 steps\. .* 0\.3 % no data", words)
    assert "had no usable inlet" not in words


def test_thinning_keeps_peaks_and_means_in_fixed_memory():
    buckets, random = Buckets(1, 50, np.array([START])), np.random.default_rng(0)
    size, values = buckets.cells.nbytes, random.normal(size=(1, 87_600))
    values[0, [5, 70_000]], values[0, 20_000:30_000] = (-40.0, 50.0), np.nan
    times = START + 3600.0 * np.arange(values.size)
    for steps in np.array_split(np.arange(values.size), 97):
        buckets.add(times[steps], values[:, steps])
    series = buckets.series(times[-1])
    assert (np.nanmin(series.low), np.nanmax(series.high), buckets.cells.nbytes) == (-40.0, 50.0, size)
    assert series.mean[0, 0] == pytest.approx(values[0, times < START + buckets.width].mean())
    assert np.isnan(series.mean[0, np.searchsorted(series.times, times[25_000])])


def test_too_little_history_is_not_called_healthy(tmp_path):
    report = replayed("aph", slice(3))
    report.merge(replayed(AWKWARD_KEY, slice(50), readings=np.full_like(worn_history().readings, np.nan)))
    report.finish(PLANT.twin("silent"))
    words, _ = written(report, tmp_path)
    for part in ("For 3 assets the history holds too little", "too short", "never ran", "no rows"):
        assert part in words
    assert "ended at" not in words


def test_a_loss_that_the_sensors_cannot_show_is_not_called_zero(tmp_path):
    plant = example("bath_heater", {"tags.stack_temp": None})
    results = replay(plant, simulator(example("bath_heater")).run(minutes(1), {"fire_tube.cleanliness": 0.7}))
    report = Report(plant)
    report.add(results)
    report.finish(new_twin(plant))
    words, (charts,) = written(report, tmp_path)
    assert re.search(r"cleanliness [^.]*\.? ?(It )?ended at", words)
    assert "as well as its design point" not in words
    assert "energy" not in [chart["id"] for chart in charts]


def test_a_unit_with_no_outlet_reading_is_not_judged_on_its_energy(tmp_path):
    plant = example("air_preheater", {"tags.gas_out": None, "tags.air_out": None})
    report = Report(plant)
    report.add(replay(plant, worn_history()))
    report.finish(new_twin(plant))
    words, _ = written(report, tmp_path)
    assert "cleanliness cannot be estimated" in words
    assert not re.search("Cleanliness (is|shows)", words)
    assert "days of operation" not in words


def test_a_fleet_has_findings_for_all_and_charts_for_the_worst(run, tmp_path):
    twin, results = run
    names = [f"unit {number:02}" for number in range(MOST_CHARTED + 3)]
    report = Report(plant_of({name: {} for name in names}))
    for name in names:
        worker = Report(PLANT)
        twin.asset = name
        worker.add(replace(results, asset=name, alerts=results.alerts if name == names[-1] else []))
        worker.finish(twin)
        report.merge(worker)
    words, charts = written(report, tmp_path)
    assert f"1 of {len(names)} assets ended" in words
    assert words.index(names[-1]) < words.index(names[0])
    assert words.count("Cleanliness is up") == len(names)
    charted = sum(map(bool, charts))
    assert 5 <= charted <= MOST_CHARTED
    assert all(charts[:charted])
    assert (tmp_path / "report.html").stat().st_size < 10e6


def test_in_a_browser_it_needs_nothing_else_and_prints(browser, tmp_path):
    report = replayed(AWKWARD_KEY)
    _, (charts,) = written(report, tmp_path)
    with watched_page(browser, (tmp_path / "report.html").as_uri(), TABLET) as page:
        wait_for_charts(page)
        assert page.locator(".plot:has(.trace)").count() == len(charts)
        assert page.evaluate("document.documentElement.scrollWidth") <= TABLET["width"]
        for text in (AWKWARD_KEY, AWKWARD_TITLE, AWKWARD_TAG, "Read <one> file."):
            assert text in page.inner_text("main")
        assert page.locator("main img, main i").count() == 0
        metric = float(re.search(r"([\d.]+)\sMWh of heat", page.inner_text(".findings"))[1])
        page.get_by_role("button", name="US").click()
        us = float(re.search(r"([\d.]+)\sMMBtu of heat", page.inner_text(".findings"))[1])
        assert us == pytest.approx(3.412 * metric, abs=0.6)
        expect(page.locator('[data-chart="signal:gas_out"] .unit')).to_have_text("°F")
        assert page.pdf(format="A4").startswith(b"%PDF")


def test_on_a_phone_no_table_or_axis_title_is_cut_off(browser, tmp_path):
    report = replayed("aph")
    report.merge(replayed(AWKWARD_KEY))
    written(report, tmp_path)
    with watched_page(browser, (tmp_path / "report.html").as_uri(), PHONE) as page:
        wait_for_charts(page)
        expect(page.locator('[data-chart="profile"] .axis-title').first).to_contain_text("to the cold end")
        cut_off = "(nodes) => nodes.filter((node) => node.scrollWidth > node.clientWidth).map((node) => node.innerText)"
        assert page.locator("table, .axis-title").evaluate_all(cut_off) == []
