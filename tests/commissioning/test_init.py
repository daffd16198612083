import tomllib

import pytest

from tests.support.commissioning import KINDS, example_history, twin, write_history
from tests.support.plants import CONFIG, example, minutes, simulator
from twin.plant import load_plant


def tags_of(path):
    (asset,) = tomllib.loads(path.read_text(encoding="utf-8"))["assets"].values()
    return asset["tags"]


def wiring(tags):
    return {name: ([tag["tag"]] if isinstance(tag["tag"], str) else tag["tag"]) for name, tag in tags.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_the_file_is_short_valid_and_owns_up_to_its_example_values(kind, tmp_path):
    plant = tmp_path / "plant.toml"
    assert twin("init", kind, "--out", plant).status == 0
    assert len(plant.read_text(encoding="utf-8").splitlines()) < 50
    (settings,) = load_plant(plant).assets.values()
    assert settings.prices.fuel is None
    checked = twin("check", plant)
    assert checked.status == 0
    assert "still marked `# example value`" in checked.out


@pytest.mark.parametrize("kind", ["air_preheater", "heat_wheel", "bath_heater"])
def test_telling_names_are_mapped(kind, tmp_path):
    true = tags_of(CONFIG / f"{kind}.toml")
    units = {name: f"{name} [{tag['unit']}]" for signal, tag in true.items() for name in wiring(true)[signal]}
    history = write_history(tmp_path / "history.csv", example_history(kind), units)
    assert twin("init", kind, history, "--out", tmp_path / "plant.toml").status == 0
    proposed = tags_of(tmp_path / "plant.toml")
    assert wiring(proposed) == wiring(true)
    assert {name: tag["unit"] for name, tag in proposed.items()} == {name: tag["unit"] for name, tag in true.items()}


@pytest.mark.parametrize(
    ("kind", "temperatures"),
    [
        ("air_preheater", ("gas_in", "gas_out", "air_in", "air_out")),
        ("heat_wheel", ("outdoor_temp", "supply_temp", "extract_temp", "exhaust_temp")),
        ("bath_heater", ("gas_in", "gas_out", "bath_temp", "stack_temp", "ambient_temp")),
    ],
)
def test_numbered_temperatures_are_told_apart_by_their_values_and_so_is_their_unit(kind, temperatures, tmp_path):
    numbered = {name: f"TI{107 - place}" for place, name in enumerate(temperatures)}
    plant = example(kind, {f"tags.{name}": {"tag": tag, "unit": "degF"} for name, tag in numbered.items()})
    history = simulator(plant, seed=2).run(minutes(3.0, 600.0))
    others = dict.fromkeys(tag for tag in history.tags if tag not in numbered.values())
    ran = twin("init", kind, write_history(tmp_path / "h.csv", history, others), "--out", tmp_path / "plant.toml")
    assert tags_of(tmp_path / "plant.toml") == {name: {"tag": tag, "unit": "degF"} for name, tag in numbered.items()}
    assert "TI107 432" in ran.out  # its row in the list of columns


def test_a_doubtful_column_is_offered_but_not_used(tmp_path):
    names = {"APH.GasOutA": "Gas outlet east", "APH.GasOutB": "Gas outlet west", "APH.GasOutC": "Gas outlet SP"}
    history = write_history(tmp_path / "h.csv", example_history("air_preheater"), names)
    twin("init", "air_preheater", history, "--out", tmp_path / "plant.toml")
    text = (tmp_path / "plant.toml").read_text(encoding="utf-8")
    assert "choose one of Gas outlet east, Gas outlet west\n" in text
    assert '# gas_flow = { tag = "APH.GasFlow", unit = "" }' in text
    assert not {"gas_out", "gas_flow"} & tags_of(tmp_path / "plant.toml").keys()


def test_names_stay_text_and_the_reading_options_are_kept(tmp_path):
    name = 'Gas "in" \\ ${HOME} #1'
    history = write_history(tmp_path / "h.csv", example_history("air_preheater"), {"APH.GasIn": name})
    options = ("--read", "timezone=Asia/Tehran", "--read", "gaps=hold")
    assert twin("init", "air_preheater", history, "--out", tmp_path / "p.toml", *options).status == 0
    document = tomllib.loads((tmp_path / "p.toml").read_text(encoding="utf-8"))
    assert document["assets"]["aph"]["tags"]["gas_in"]["tag"] == name
    assert (document["timezone"], document["history"]) == ("Asia/Tehran", {"gaps": "hold"})


def test_nothing_is_overwritten_unasked(tmp_path):
    plant = tmp_path / "plant.toml"
    plant.write_text("mine")
    refused = twin("init", "heat_wheel", "--out", plant)
    assert (refused.status, "--force" in refused.error, plant.read_text()) == (2, True, "mine")
    assert twin("init", "heat_wheel", plant, "--out", plant, "--force").status == 2
    assert twin("init", "heat_wheel", tmp_path / "absent.csv", "--out", plant, "--force").status == 2
    assert plant.read_text() == "mine"
    assert twin("init", "heat-wheel", "--out", plant, "--force").status == 0


def test_an_unknown_kind_gets_a_hint(tmp_path):
    ran = twin("init", "preheater", "--out", tmp_path / "plant.toml")
    assert (ran.status, "did you mean 'air_preheater'" in ran.error) == (2, True)
