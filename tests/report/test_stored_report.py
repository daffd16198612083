"""The report from the service's store: by command, and by mail."""

import json
import re
import shutil
from contextlib import closing
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from connectors.live import RetryLater
from tests.support.outputs import PostOffice
from tests.support.plants import DAY, HOUR, START, example, minutes, simulator
from tests.support.servers import wait_until
from tests.support.service import query, twin
from tests.support.tools import free_port
from tests.support.web import END, Site, plant_of, worn_history
from twin.report.document import Report
from twin.service import report_mail
from twin.service.problems import Problems, Secrets
from twin.store import results
from twin.store.database import Database

PLANT = plant_of({"aph": {}})
RELEASE = Path(__file__).parents[1] / "store" / "releases" / "0.1.0"


def read(page):
    """The report's words, and its first asset's charts by their ids."""
    words = re.sub("<[^>]*>", "", page[page.index("<main>") : page.index("</main>")])
    return words, {chart["id"]: chart for chart in json.loads(re.search(r'id="data">(.*?)</', page)[1])["charts"][0]}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    (folder / "plant.toml").write_text(tomlkit.dumps(PLANT.document), encoding="utf-8")
    history = worn_history()
    readings = history.readings.copy()
    readings[600:700, history.tags.index("APH.O2Out")] = 99.0
    with Site(PLANT, folder / "plant-data") as site:
        site.service.ingest("aph", history.times, readings)
        yield site, folder, readings


def report(folder, *options):
    assert twin("report", folder / "plant.toml", "--out", folder / "report.html", *options) == 0
    return read((folder / "report.html").read_text(encoding="utf-8"))


def test_the_store_of_a_running_service_gives_the_findings_of_a_replay(running):
    _, folder, readings = running
    fresh, replayed = PLANT.twin("aph"), Report(PLANT)
    replayed.add(fresh.run(worn_history().times, readings))
    replayed.finish(fresh)
    (words, charts), (expected, expected_charts) = report(folder), read(replayed.as_html().decode())
    assert "o2_out was missing or not believed in 6 % of the time" in words
    assert words.partition("Data quality")[0] == expected.partition("Data quality")[0]
    assert list(charts) == list(expected_charts)
    assert {"x_ratio", "gas_side_effectiveness", "no_leakage_gas_out"} <= charts.keys()


def test_a_past_period_has_its_own_alerts_and_nothing_of_the_present(running):
    words, charts = report(running[1], "--from", "2026-01-08", "--to", "2026-01-08")
    assert "2026-01-08 00:00 to 2026-01-08 23:55" in words
    assert "Fouling is open. On 2026-01-05" in words
    assert not any(later in words for later in ("Leakage is open", "found 1 cleaning", "What would pay"))
    assert "profile" not in charts
    assert [trace["role"] for trace in charts["cleanliness"]["traces"]] == ["main"]


def test_hourly_means_stand_in_for_expired_steps(running, tmp_path):
    def lost(words):
        return float(re.search(r"([\d.]+) MWh of heat was lost", words)[1])

    assert twin("backup", running[0].data, tmp_path / "old") == 0
    with closing(Database(tmp_path / "old")) as database, database.writing() as db:
        results.expire(db, "aph", START + 4 * DAY, 0.0)
    period = "--from", "2026-01-06"
    whole, thinned = report(running[1], *period)[0], report(running[1], *period, "--data", tmp_path / "old")[0]
    assert ("hourly means stand in" in whole, "hourly means stand in" in thinned) == (False, True)
    assert lost(thinned) == pytest.approx(lost(whole), rel=0.03)


@pytest.mark.parametrize("step", [30.0, 300.0])
def test_expired_hours_count_only_for_as_long_as_the_unit_ran(tmp_path, step):
    """It runs for 45 minutes of every hour, and one of the four days in the report has no data."""
    plant, times = example("exchanger", {"tags.running": {"tag": "On"}}), minutes(6.0, step)
    history = simulator(example("exchanger")).run(times, {"cleanliness": 0.7})
    columns = {tag: history.column(tag) for tag in history.tags} | {"On": times % HOUR >= 900.0}
    readings = np.column_stack([columns[tag] for tag in plant.twin("hx").tags])
    readings[(times - START) // DAY == 3] = np.nan
    (tmp_path / "plant.toml").write_text(tomlkit.dumps(plant.document), encoding="utf-8")
    with Site(plant, tmp_path / "plant-data") as site:
        site.service.ingest("hx", times, readings)
        lost = sum(row["heat_loss"] or 0.0 for row in site.monitor.rows("hx", START + 2 * DAY, END)) * step / 3.6e6
    with closing(Database(tmp_path / "plant-data")) as database, database.writing() as db:
        results.expire(db, "hx", END + DAY, 0.0)
    words = report(tmp_path, "--from", "2026-01-07")[0]
    assert float(re.search(r"([\d.]+) MWh of heat was lost", words)[1]) == pytest.approx(lost, rel=0.02)
    shares = {name: float(share) for share, name in re.findall(r"([\d.]+) % (ok|stopped|no data)", words)}
    assert shares == pytest.approx({"ok": 56.25, "stopped": 18.75, "no data": 25.0}, abs=0.3)
    assert "K RMS" not in words


def test_a_store_of_the_first_release_is_read_and_left_as_it_is(tmp_path):
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    assert "Logged work" in report(tmp_path, "--data", tmp_path)[0]
    assert (tmp_path / "twin.db").read_bytes() == (RELEASE / "twin.db").read_bytes()


@pytest.mark.parametrize(
    ("options", "says"),
    [
        (["--from", "2027-01-01"], "no result of these assets in this period"),
        (["--from", "2026-01-08", "--to", "2026-01-06"], "--from before --to"),
        (["--to", "last week"], "expected a date"),
        (["--asset", "apg"], "did you mean 'aph'"),
        (["--data", "no such folder"], "not a data folder"),
    ],
)
def test_a_wrong_request_exits_2_and_writes_nothing(running, tmp_path, capsys, options, says):
    assert twin("report", running[1] / "plant.toml", "--out", tmp_path / "report.html", *options) == 2
    assert (says in capsys.readouterr().err, list(tmp_path.iterdir())) == (True, [])


@pytest.mark.parametrize(
    ("time", "every", "start"),
    [
        ("2026-03-29T12:00+02:00", "weekly", "2026-03-23T00:00+01:00"),  # the clocks changed that morning
        ("2026-03-30T00:00+02:00", "weekly", "2026-03-30T00:00+02:00"),
        ("2026-03-31T22:30Z", "monthly", "2026-04-01T00:00+02:00"),
    ],
)
def test_periods_follow_the_plants_calendar(time, every, start):
    time, start = (datetime.fromisoformat(text).timestamp() for text in (time, start))
    assert report_mail.period_start(time, every, "Europe/Berlin") == start


def test_each_week_is_mailed_once_even_if_the_server_is_down_at_first(running):
    site, office = running[0], PostOffice()

    def look(day):
        site.clock.restart(START + day * DAY)  # START is a Monday
        with office.sink(security="none") as sink:
            parts = site.monitor, site.service._database, Problems(Secrets({}))
            report_mail.ReportMail("email:team", "weekly", sink, *parts).send_if_due()

    look(1.0)
    look(6.9)
    with pytest.raises(RetryLater):
        look(7.1)
    with office.open():
        look(7.2)
        look(7.3)
    site.clock.restart(END)
    ((_, mail),) = office.delivered
    assert mail["Subject"] == "[heat-twin] Report on plant, 2026-01-05 to 2026-01-11"
    assert "Leakage is open" in mail.get_body(("plain",)).get_content()
    (attached,) = mail.iter_attachments()
    assert attached.get_filename() == "report-2026-01-11.html"
    assert "2026-01-05 00:00 to 2026-01-10 23:55" in read(attached.get_content())[0]


def test_the_running_service_sends_it(tmp_path, monkeypatch):
    monkeypatch.setattr(report_mail, "LOOK_INTERVAL", 0.05)
    with PostOffice().open() as office:
        output = {"kind": "email", "url": f"smtp://127.0.0.1:{office.port}", "security": "none", "report": "monthly"}
        output |= {"from": "twin@example.com", "to": "team@example.com"}
        source = {"kind": "mqtt", "url": f"mqtt://127.0.0.1:{free_port()}", "address": "{tag}"}
        plant = plant_of({"aph": {}}, outputs={"team": output}, sources={"none": source})
        with Site(plant, tmp_path) as site:
            site.service.start()
            wait_until(lambda: query(tmp_path, "SELECT 1 FROM meta WHERE key LIKE 'reported%'"), lambda: "not begun")
            site.clock.restart(START + 28 * DAY)
            wait_until(lambda: any("Report" in x for x in office.subjects("team@example.com")), site.monitor.problems)
    assert "[heat-twin] Report on plant, 2026-01-01 to 2026-01-31" in office.subjects("team@example.com")
