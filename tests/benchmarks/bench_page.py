"""How fast the page opens on a year of results and on 500 assets, the report's size, and the demo's start."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from statistics import median

from tests.support.browser import chromium, wait_for_charts, watched_page
from tests.support.plants import DAY, MINUTE, START, minutes, simulator
from tests.support.web import Site, plant_of, worn_history
from twin.report.document import Report

CYCLE_DAYS, CYCLES, FLEET, REPEATS = 73, 5, 500, 3


def year_in_blocks(plant):
    """One simulated fouling cycle, five times over."""
    times = minutes(CYCLE_DAYS)
    readings = simulator(plant).run(times, {"cleanliness": 1.0 - 0.002 * (times - START) / DAY}).readings
    return [(times + cycle * CYCLE_DAYS * DAY, readings) for cycle in range(CYCLES)]


def opening_times(browser, url, *waits):
    """Seconds from asking for the page, in a browser with an empty cache, until each of `waits` returns."""
    trials = []
    for _ in range(REPEATS):
        with watched_page(browser, url) as page:
            trials.append([])
            for wait in waits:
                wait(page)
                trials[-1].append(page.evaluate("performance.now()") / 1000.0)
    return [median(times) for times in zip(*trials, strict=True)]


def time_from_the_overview(browser, url, place):
    """As `opening_times`, but from following a link in the open page."""
    trials = []
    for _ in range(REPEATS):
        with watched_page(browser, url) as page:
            page.wait_for_selector(".fleet")
            began = page.evaluate("(place) => (location.hash = place, performance.now())", place)
            wait_for_charts(page)
            trials.append((page.evaluate("performance.now()") - began) / 1000.0)
    return median(trials)


def a_year(browser, folder):
    plant = plant_of({"aph": {}}, period="60 s")
    blocks = year_in_blocks(plant)
    with Site(plant, folder / "year", now=blocks[-1][0][-1] + MINUTE) as site:
        for times, readings in blocks:
            site.service.ingest("aph", times, readings)
        place = "#/asset/aph/trends/1y"
        (linked,) = opening_times(browser, site.url + place, wait_for_charts)
        followed = time_from_the_overview(browser, site.url, place)
        print(f"a year of one-minute results: {linked:.2f} s in a new browser, {followed:.2f} s from the overview")

    twin, report, spent = plant.twin("aph"), Report(plant), []
    for times, readings in blocks:
        results, began = twin.run(times, readings), time.perf_counter()
        report.add(results)
        spent.append((time.perf_counter() - began) / len(times))
    report.finish(twin)
    report.write(path := folder / "report.html", [])
    (opens,) = opening_times(browser, path.as_uri(), wait_for_charts)
    print(f"its report: {path.stat().st_size / 1e6:.1f} MB, {1e6 * median(spent):.2f} us a row, drawn in {opens:.2f} s")


def a_fleet(browser, folder):
    history = worn_history()
    with Site(plant_of({f"unit {number}": {} for number in range(FLEET)}), folder / "fleet") as site:
        for asset in site.plant.assets:
            site.service.ingest(asset, history.times[-12:], history.readings[-12:])
        (opens,) = opening_times(browser, site.url, lambda page: page.wait_for_selector(".fleet tbody tr"))
        began = time.perf_counter()
        site.get("overview")
        print(f"{FLEET} assets: overview in {opens:.2f} s; each refresh takes {time.perf_counter() - began:.3f} s")


def demo_start(cache):
    """Seconds until its page is served, and until its plant runs."""
    began, command = time.perf_counter(), [sys.executable, "-m", "twin", "demo", "--listen", "127.0.0.1:0"]
    environment = os.environ | {"XDG_CACHE_HOME": cache, "NUMBA_CACHE_DIR": cache}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=environment
    ) as process:
        try:
            marks = (line for line in process.stdout if line.startswith(("Open", "The simulated plant runs")))
            return [time.perf_counter() - began for _ in islice(marks, 2)]
        finally:
            process.terminate()


def main():
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        a_year(browser, Path(folder))
        a_fleet(browser, Path(folder))
        for cache in ("an empty", "a filled"):
            page, live = demo_start(str(Path(folder) / "cache"))
            print(f"twin demo with {cache} cache: its page in {page:.1f} s, and live in {live:.1f} s")


if __name__ == "__main__":
    main()
