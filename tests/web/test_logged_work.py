"""Work that is logged late or by mistake, and alerts that nobody saw."""

import numpy as np
import pytest

from tests.support.plants import DAY, START, example, minutes, simulator
from tests.support.web import END, STEP, WASH_DAY, Site, plant_of, worn_history
from twin.engine.results import Alert, iso_time
from twin.store import events


@pytest.fixture
def site(tmp_path):
    with Site(plant_of({"aph": {}}), tmp_path) as running:
        yield running


def cleanings(site):
    return site.monitor.cleanings("aph", START, END + 30 * DAY)


def take_back(site):
    (entry,) = [event for event in site.get("history", start="2026-01-01") if event["id"] is not None]
    assert [site.post(f"work/{entry['id']}/withdraw").status for _ in range(2)] == [204, 404]


def test_a_late_entry_for_a_cleaning_that_the_twin_found_adds_no_second_one(site):
    history = worn_history()
    site.service.ingest("aph", history.times[:1200], history.readings[:1200])
    site.clock.restart(history.times[1200])
    assert site.post("cleanings", asset="aph", time=iso_time(START + WASH_DAY * DAY)).status == 204
    site.service.ingest("aph", history.times[1200:], history.readings[1200:])
    assert [cleaning.origin for cleaning in cleanings(site)] == ["detected"]
    take_back(site)
    assert [cleaning.origin for cleaning in cleanings(site)] == ["detected"]


def test_a_late_entry_for_a_cleaning_too_slight_to_be_found_is_measured_from_the_store(site):
    times = minutes(6.0, STEP)
    day = (times - START) / DAY
    history = simulator(example("air_preheater")).run(times, {"cleanliness": np.interp(day, [3.0, 3.6], [0.85, 0.858])})
    site.service.ingest("aph", history.times, history.readings)
    assert cleanings(site) == []
    site.post("cleanings", asset="aph", time="2026-01-08T00:00")
    (found,) = cleanings(site)
    assert found.time == START + 3 * DAY
    stored = np.array([row["cleanliness"] for row in site.monitor.rows("aph", START, END)], float)
    hours = [stored[(day >= last - 1 / 24) & (day < last)].mean() for last in (3.0, 4.0)]
    assert [found.cleanliness_before, found.cleanliness_after] == pytest.approx(hours, abs=2e-4)
    assert found.cleanliness_after > found.cleanliness_before


@pytest.mark.parametrize("hour", [0, 6, 14])
def test_a_correction_keeps_its_cleaning_when_the_first_entry_is_taken_back(site, hour):
    history = simulator(example("air_preheater")).run(minutes(6.0, STEP), {"cleanliness": 0.85})
    site.service.ingest("aph", history.times, history.readings)
    site.post("cleanings", asset="aph", time="2026-01-08T06:00", comment="wrong")
    site.post("cleanings", asset="aph", time=f"2026-01-08T{hour:02}:00")
    (wrong,) = [event for event in site.get("history", start="2026-01-01") if event["text"] == "wrong"]
    assert site.post(f"work/{wrong['id']}/withdraw").status == 204
    assert [cleaning.time for cleaning in cleanings(site)] == [START + 3 * DAY + 3600.0 * hour]


def test_a_mistaken_entry_that_is_taken_back_leaves_no_cleaning_and_no_harm(site):
    history = simulator(example("air_preheater")).run(minutes(4.0, STEP), {"cleanliness": 0.8})
    site.service.ingest("aph", history.times[:800], history.readings[:800])
    site.clock.restart(history.times[800])
    before = site.monitor.latest()["aph"]["cleanliness"]
    site.post("cleanings", asset="aph")
    take_back(site)
    site.service.ingest("aph", history.times[800:], history.readings[800:])
    site.clock.restart(history.times[-1])
    assert (cleanings(site), site.get("work")["done"]) == ([], [])
    assert site.monitor.latest()["aph"]["cleanliness"] == pytest.approx(before, abs=0.01)


def test_work_cannot_be_logged_for_the_future(site):
    refusal = site.post("cleanings", asset="aph", time=iso_time(END + 3600.0))
    assert (refusal.status, "up to 2026-01-10 23:55" in refusal.json()["detail"]) == (422, True)


def happen(site, *changes):
    with site.service._database.writing() as db:
        for name, state, severity in map(str.split, changes):
            events.add_alert(db, Alert(END, "aph", name, "", state, severity, "Check it."), keep_listed=True)
    return {alert["alert"]: alert for alert in site.get("alerts", unseen="true")}


def test_only_an_alert_that_nobody_saw_stays_listed_and_only_once(site):
    listed = happen(site, "leakage raised warning", "frost raised warning", "cleaning_detected raised info")
    site.post(f"alerts/{listed['leakage']['id']}/acknowledge")
    listed = happen(site, "leakage cleared warning", "frost cleared warning", "cleaning_detected cleared info")
    assert (list(listed), site.get("alerts")) == (["frost"], [])
    happen(site, "frost raised warning", "frost cleared warning")
    assert [alert["id"] > listed["frost"]["id"] for alert in site.get("alerts", unseen="true")] == [True]


def test_consequences_are_acknowledged_with_their_cause_and_come_out_when_it_clears(site):
    listed = happen(site, "rotor_stopped raised critical", "cold_end raised warning", "leakage raised warning")
    cause = listed["rotor_stopped"]["id"]
    assert [listed[name]["cause"] for name in ("rotor_stopped", "cold_end", "leakage")] == [None, cause, None]
    assert happen(site, "rotor_stopped cleared critical")["cold_end"]["cause"] is None
    site.post(f"alerts/{happen(site, 'rotor_stopped raised critical')['rotor_stopped']['id']}/acknowledge")
    assert {name for name, alert in happen(site).items() if not alert["acknowledged_at"]} == {"leakage"}
