"""`init`, `check` and `calibrate` on the sets of instruments that only exchangers have."""

import tomllib

import pytest
import tomlkit

from tests.support.commissioning import example_history, twin, write_history
from tests.support.exchangers import TEMPERATURES, service
from tests.support.plants import CONFIG, minutes, replay, simulator
from twin.plant import load_plant

PLANTS = {
    "plate": ([*TEMPERATURES, "hot_flow"], None, {"cold_out": "48 degC"}),
    "substation": ([*TEMPERATURES, "duty"], None, {"hot_out": "55 degC"}),
    "condenser": (
        ["hot_pressure", "cold_in", "cold_out"],
        {"cold_flow": {"value": "900 kg/s"}},
        {"cold_out": "30 degC", "cold_flow": "1100 kg/s"},
    ),
}


def files(folder, name, design=None):
    signals, tags, _ = PLANTS[name]
    history = simulator(service(name, signals, tags=tags), 1).run(minutes(3.0, 300.0))
    (folder / "plant.toml").write_text(tomlkit.dumps(service(name, signals, tags=tags, design=design).document))
    return history, (folder / "plant.toml", write_history(folder / "history.csv", history))


@pytest.mark.parametrize("name", PLANTS)
def test_a_sound_plant_passes_its_check(name, tmp_path):
    ran = twin("check", *files(tmp_path, name)[1])
    assert (ran.status, "Warnings" in ran.out) == (0, False), ran.out + ran.error


@pytest.mark.parametrize("name", PLANTS)
def test_calibration_mends_a_wrong_design_point(name, tmp_path):
    history, paths = files(tmp_path, name, PLANTS[name][2])
    ran = twin("calibrate", *paths, "--out", tmp_path / "new.toml")
    assert ran.status == 0, ran.error
    assert replay(load_plant(tmp_path / "new.toml"), history)["cleanliness"][-1] == pytest.approx(1.0, abs=0.03)


def test_telling_names_are_mapped(tmp_path):
    true = tomllib.loads((CONFIG / "exchanger.toml").read_text(encoding="utf-8"))["assets"]["hx"]["tags"]
    headings = {tag["tag"]: f"{tag['tag']} [{tag['unit']}]" for tag in true.values()}
    history = write_history(tmp_path / "history.csv", example_history("exchanger"), headings)
    assert twin("init", "exchanger", history, "--out", tmp_path / "plant.toml").status == 0
    assert tomllib.loads((tmp_path / "plant.toml").read_text(encoding="utf-8"))["assets"]["hx"]["tags"] == true
