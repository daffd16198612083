import json
import re

import numpy as np
import pytest

from tests.support.commissioning import example_history, write_history
from tests.support.plants import CONFIG, DAY, MINUTE, START, days, example_text, minutes, new_twin, simulator
from twin.cli import main
from twin.engine.wording import Wording
from twin.errors import InputError
from twin.plant import parse_plant

METRIC_UNIT = re.compile(r"\d (degC|°C|K|kW|MWh|kg|Pa|bar)\b")


@pytest.mark.parametrize(
    ("metric", "us"),
    [
        ("from 100 degC to -40.0 degC.", "from 212 degF to -40.0 degF."),
        ("a margin of +5.0 K, or -10 K", "a margin of +9.0 degF, or -18 degF"),
        ("at 900 ± 10 degC", "at 1,652 ± 18 degF"),
        ("20 to 30 degC", "68 to 86 degF"),
        ("1,000 kW (454 kg of CO2)", "3,412 kBtu/h (1,001 lb of CO2)"),
        ("746 kW of fan power", "1,000 hp of fan power"),
        ("996 Pa at 10.0 bar", "3.999 inH2O at 145 psia"),
        ("907 t of CO2", "1,000 short tons of CO2"),
        ("12.60 kg/s", "100.0 klb/h"),
        ("1.23e+03 degC", "2,246 degF"),
        ("B2 K, 5 Kelvin, 3 kW/K, 4 points, 7 %", "B2 K, 5 Kelvin, 3 kW/K, 4 points, 7 %"),
    ],
)
def test_sentences_in_us_units(metric, us):
    assert Wording("us").say(metric) == us
    assert Wording("us").say(us) == us
    assert Wording().say(metric) == metric


def plant_with(top, kind, changes=None):
    return parse_plant(top + re.sub("(?m)^timezone.*", "", example_text(kind, changes)), "plant.toml")


@pytest.mark.parametrize(
    ("kind", "settings", "trouble"),
    [
        ("air_preheater", {"advice.min_cold_end": "110 degC"}, {"cleanliness": 0.6}),
        ("heat_wheel", {}, {"cleanliness": 0.6, "outdoor_temp": 250.0}),
        ("recuperator", {}, {"hot_air.cleanliness": 0.6, "air.flow": 9.0}),
        ("bath_heater", {}, {"coil.cleanliness": 0.5, "bath_temp": 318.0}),
    ],
)
def test_alerts_and_advice_follow_the_plant_file_and_the_columns_do_not(kind, settings, trouble):
    metric, us = (plant_with(top, kind, settings) for top in ("", 'units = "us"\n'))
    running, times = simulator(metric, 1), minutes(1.2, 3 * MINUTE)
    usual = running.plant.operation(times)
    changes = {name: np.where(days(times) < 0.9, usual.get(name, value), value) for name, value in trouble.items()}
    history = running.run(times, changes)
    history.readings[days(times) > 1.1, 1] += 400.0
    ours, theirs = (new_twin(plant).run(times, history.readings) for plant in (metric, us))

    def said(results):
        return " ".join(
            [*(alert.message for alert in results.alerts), *(" ".join(t.values) for t in results.texts.values())]
        )

    assert any(METRIC_UNIT.search(alert.message) for alert in ours.alerts)
    assert METRIC_UNIT.findall(said(theirs)) == []
    assert "degF" in said(theirs)
    np.testing.assert_array_equal(ours.values, theirs.values)


def test_times_are_the_plants():
    wording = plant_with('timezone = "America/Chicago"\n', "air_preheater").wording
    assert wording.time(START) == "2026-01-04 18:00"
    assert wording.time(START + 180 * DAY) == "2026-07-03 19:00"


def test_unknown_units_are_refused():
    with pytest.raises(InputError, match="units: found 'imperial'; expected 'metric' or 'us'"):
        plant_with('units = "imperial"\n', "air_preheater")


def printed(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    out, err = capsys.readouterr()
    assert stopped.value.code == 0, err
    return out


@pytest.mark.parametrize("example", sorted(path.name for path in CONFIG.glob("*.toml")))
def test_a_rating_is_read_in_us_units_and_its_json_is_not(example, tmp_path, capsys):
    (tmp_path / example).write_text('units = "us"\n' + (CONFIG / example).read_text(encoding="utf-8"), encoding="utf-8")
    table, rated = (printed(capsys, "rate", tmp_path / example, *flags) for flags in ([], ["--json"]))
    assert rated == printed(capsys, "rate", CONFIG / example, "--json")
    assert re.findall(r"  (degC|K|kW|Pa|bar|kg\S*|W/\S+|m|mm|m2|m/s)$|in degC", table, re.M) == []
    duty = float(re.search(r"^  duty +(\S+)  kBtu/h$", table, re.M)[1])
    assert duty == pytest.approx(3.41214 * json.loads(rated)["results"]["duty"], rel=1e-3)


def test_a_sweep_keeps_the_unit_of_what_was_varied(tmp_path, capsys):
    (plant := tmp_path / "plant.toml").write_text('units = "us"\n' + example_text("air_preheater"), encoding="utf-8")
    table = printed(capsys, "sweep", plant, "--vary=air_in", "--values=45, 60 degC", "--show=air_out")
    assert table.split()[-6:-2] == ["degC", "degF", "45", "545.00"]  # the design point's 285 degC


def test_check_and_calibrate_speak_us_units_on_the_plants_clock(tmp_path, capsys):
    text = re.sub("(?m)^timezone.*", 'timezone = "America/Chicago"\nunits = "us"', example_text("air_preheater"))
    (plant := tmp_path / "plant.toml").write_text(text, encoding="utf-8")
    history = write_history(tmp_path / "history.csv", example_history("air_preheater"))
    checked = " ".join(printed(capsys, "check", plant, history).split())
    assert "from 2026-01-04 18:00:00" in checked
    assert "kBtu/h is transferred" in checked
    assert re.findall(r"\d (K|kW|kg/s)\b", checked) == []
    calibrated = printed(capsys, "calibrate", plant, history, "--out", tmp_path / "new.toml")
    assert re.search(r"air_out +degF +\d", calibrated)
