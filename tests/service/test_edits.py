"""Edits of the plant file, as the store and the commands see them."""

import csv

import numpy as np
import pytest

from tests.support.plants import DAY, MINUTE, START, example, minutes, simulator
from tests.support.service import HandClock, Rig, fleet_text, healthy, twin
from tests.support.web import Site, plant_of
from twin.plant import load_plant
from twin.service.service import Service

LEARNED = 1500  # steps


def plant_file(folder, key="a", changes=None):
    """Under any key, it has the tags of the rig's asset `a`."""
    text = fleet_text({"a": None}, changes, period="60 s").replace("[assets.a", f"[assets.{key}")
    (folder / "plant.toml").write_text(text, encoding="utf-8")
    return folder / "plant.toml"


def service(folder, step, key="a", changes=None):
    plant = load_plant(plant_file(folder, key, changes))
    return Service(plant, folder / "plant-data", clock=HandClock(START + step * MINUTE))


def carry_on(running, key, first, last):
    """Without the last tag, so that an alert stands."""
    readings = healthy().readings[first:last].copy()
    readings[:, healthy().tags.index("APH.GasDP")] = float("nan")
    running.ingest(key, healthy().times[first:last], readings)


@pytest.fixture
def folder(tmp_path):
    with service(tmp_path, 1000) as running:
        carry_on(running, "a", 0, 1000)
        running.monitor.log_cleaning("a", None, "washed")
        carry_on(running, "a", 1000, LEARNED)
        running.monitor.acknowledge(running.monitor.open_alerts()[0].id, "probe on order")
    return tmp_path


def record_of(running, key):
    monitor, span = running.monitor, (START, START + (LEARNED - 1) * MINUTE)
    found = {
        "rows": [row | {"asset": ""} for row in monitor.rows(key, *span)],
        "cleanings": [(cleaning.time, cleaning.cleanliness_after) for cleaning in monitor.cleanings(key, *span)],
        "actions": [action.comment for action in monitor.actions(key, *span, 9)],
        "alerts": [(entry.id, entry.comment) for entry in monitor.open_alerts() if entry.alert.asset == key],
    }
    assert all(found.values())
    return found


def test_a_new_design_point_is_learned_again_and_keeps_the_history_cleanings_and_open_alerts(folder):
    with service(folder, LEARNED) as running:
        before = record_of(running, "a")
    with service(folder, LEARNED, changes={"design.air_out": "281 degC"}) as running:
        carry_on(running, "a", LEARNED, LEARNED + 30)
        assert record_of(running, "a") == before


@pytest.mark.parametrize(
    ("key", "changes", "said"),
    [
        ("a", {"area": "1 m2", "alerts.fouling": {"limit": 0.8}}, "Everything that has been learned is kept"),
        ("a", {"design.air_out": "281 degC"}, "(design.air_out), so the estimates are learned again"),
        ("a", {"tags.o2_out": None}, "the tags of o2_out have changed"),
        ("north", None, "north starts from nothing, but looks like a,"),
    ],
)
def test_check_says_beforehand_what_an_edit_will_cost(folder, capsys, key, changes, said):
    with service(folder, LEARNED):
        assert twin("check", plant_file(folder, key, changes)) == 0
    assert said in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("missed_for", [0, 30])
def test_a_rename_carries_everything_over_also_after_it_was_missed(folder, missed_for):
    with service(folder, LEARNED) as running:
        before, learned = record_of(running, "a"), running.monitor.snapshot("a").estimator.parameters.tolist()
    for start in range(LEARNED, LEARNED + missed_for, 15):
        with service(folder, start, "north") as running:
            assert f"twin rename {folder / 'plant-data'} a north" in running.monitor.problems()[-1]
            assert running.monitor.columns("a", START, START + DAY)
            carry_on(running, "north", start, start + 15)
            assert twin("rename", folder / "plant-data", "a", "north") == 1
    assert twin("rename", folder / "plant-data", "a", "north") == 0
    with service(folder, LEARNED + missed_for, "north") as running:
        assert running.monitor.snapshot("north").estimator.parameters.tolist() == learned
        carry_on(running, "north", LEARNED + missed_for, LEARNED + 60)
        assert record_of(running, "north") == before
        assert len(list(running.monitor.rows("north", START, START + 9 * DAY))) == LEARNED + 60
        assert not [problem for problem in running.monitor.problems() if "rename" in problem]


def test_two_assets_that_ran_together_are_neither_taken_for_a_rename_nor_joined(tmp_path, capsys):
    with Rig(tmp_path, ("a", "b")) as rig:
        rig.run(3)
    with Rig(tmp_path, ("b",), step=3) as rig:
        rig.run(1)
        assert not rig.monitor.problems()
    assert [twin("rename", tmp_path, *keys) for keys in ("ab", "xb", "aa")] == [2, 2, 2]
    assert "two assets" in capsys.readouterr().err


def test_the_api_still_gives_the_readings_of_a_removed_tag_and_of_a_removed_asset(tmp_path):
    history, span = healthy(), {"start": "2026-01-05T00:00:00Z", "end": "2026-01-05T01:00:00Z"}
    with Site(plant_of({"a": {}, "b": {}}), tmp_path) as site:
        for key in "ab":
            site.service.ingest(key, history.times[:5], history.readings[:5])
    with Site(plant_of({"a": {"tags.gas_dp": None}}), tmp_path) as site:
        for key in "ab":
            text = site.request("GET", "api/results.csv", fields={"asset": key, **span}).data.decode()
            found = [float(row["gas_dp"]) for row in csv.DictReader(text.splitlines())]
            assert found == pytest.approx(
                site.get("series", asset=key, column="gas_dp", buckets=120, **span)["columns"]["gas_dp"]["mean"][:10:2],
                rel=1e-5,
            )
            assert len(found) == 5
            assert site.get("history", asset=key, **span) == []
        assert site.request("GET", "api/results.csv", fields={"asset": "c"}).status == 404


def test_a_cleaning_logged_for_one_bundle_is_stored_for_it_alone_also_across_an_edit(tmp_path):
    times = minutes(1.5, 5 * MINUTE)
    cleanliness = np.where(times < START + DAY, 0.75, 0.95)
    history = simulator(example("recuperator")).run(times, {"hot_air.cleanliness": cleanliness})
    with Service(example("recuperator"), tmp_path, clock=HandClock(START + DAY)) as running:
        running.ingest("recuperator", times[:288], history.readings[:288])
        running.monitor.log_cleaning("recuperator", "hot_air", "")
    edited = example("recuperator", {"bundles.0.area": "440 m2", "bundles.0.max_metal_temp": "940 degC"})
    with Service(edited, tmp_path, clock=HandClock(times[-1])) as running:
        running.ingest("recuperator", times[288:], history.readings[288:])
        (cleaning,) = running.monitor.cleanings("recuperator", START, times[-1])
    assert (cleaning.surface, cleaning.origin) == ("hot_air", "logged")
    assert cleaning.cleanliness_after - cleaning.cleanliness_before == pytest.approx(0.2, abs=0.05)
