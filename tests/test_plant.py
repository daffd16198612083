import pytest

from tests.support.plants import CONFIG, example, example_text, new_twin
from twin.errors import InputError
from twin.plant import LARGEST_FILE, load_plant, parse_plant

TEXT = (CONFIG / "air_preheater.toml").read_text(encoding="utf-8").replace("345 degC", "345 °C")


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.toml")), ids=lambda path: path.name)
def test_every_example_builds(path):
    plant = load_plant(path)
    assert all(plant.twin(asset).columns for asset in plant.assets)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_files_saved_by_notepad(tmp_path, encoding):
    path = tmp_path / "plant.toml"
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_plant(path).assets["aph"].design.gas_in == pytest.approx(618.15)


@pytest.mark.parametrize(
    ("changes", "parts"),
    [
        ({"design.gas_flwo": "1 kg/s"}, ["assets.aph.design.gas_flwo", "unknown key", "did you mean 'gas_flow'"]),
        ({"design.gas_flow": "82 kg"}, ["assets.aph.design.gas_flow", "found '82 kg'", "expected a flow"]),
        ({"design.gas_in": 345}, ["design.gas_in", "found 345", "no unit"]),
        ({"design.gas_in": None}, ["design.gas_in", "required"]),
        ({"design.air_in": "-300 degC"}, ["design.air_in", "absolute zero"]),
        ({"design.air_out": "350 degC"}, ["design.air_out", "found '350 degC'", "second law"]),
        ({"design.gas_flow": "40 kg/s"}, ["design.air_out", "second law", "at most"]),
        ({"design.gas_out": "250 degC"}, ["design.gas_out", "heat balance"]),
        ({"design.leakage": 7}, ["design.leakage", "at most 100 %"]),
        ({"design.primary_flow": "9 kg/s"}, ["design.primary_in", "tri-sector"]),
        ({"design.gas_dp": None}, ["design.gas_dp", "has a tag"]),
        ({"kind": "preheater"}, ["assets.aph.kind", "did you mean 'air_preheater'"]),
        ({"gas": {"N2": 0.75, "CO2": 0.25}}, ["assets.aph.gas", "add up to 100"]),
        ({"gas": {"N2": 75, "C02": 25}}, ["gas.C02", "did you mean 'CO2'"]),
        ({"material": "steal"}, ["material", "did you mean 'steel'"]),
        ({"o2_basis": "damp"}, ["o2_basis", "found 'damp'", "'wet' or 'dry'"]),
        ({"tags.gas_inlet": {"tag": "T", "unit": "K"}}, ["tags.gas_inlet", "did you mean 'gas_in'"]),
        ({"tags.gas_in": {"tag": "T", "unit": "bar"}}, ["tags.gas_in.unit", "found 'bar'", "a temperature"]),
        ({"tags.o2_in": {"tag": "T"}}, ["tags.o2_in.unit", "no unit"]),
        ({"tags.gas_out": {"value": "130 degC"}}, ["tags.gas_out.value", "only an input"]),
        ({"tags.gas_flow": {"value": "82 t/s"}}, ["tags.gas_flow.value", "found '82 t/s'", "far from the design"]),
        ({"tags.gas_flow": {"value": "82 kg/s", "tag": "F"}}, ["tags.gas_flow.tag", "unknown key"]),
        ({"barometer": "0.1 barg"}, ["barometer", "absolute pressure"]),
        ({"tags.gas_in": "T"}, ["tags.gas_in", "expected a table"]),
        ({"alerts.fouling": {"limit": 85}}, ["alerts.fouling.limit", "between 0 and 1"]),
        ({"advice.fuel_sulphur": 0.8}, ["advice.fuel_sulphur", "found 0.8"]),
        ({"prices": {}}, ["advice.cleaning_cost", "prices.fuel"]),
        ({"title": "${HEAT_TWIN_UNSET}"}, ["assets.aph.title", "HEAT_TWIN_UNSET is not set"]),
    ],
)
def test_a_mistake_is_named(changes, parts):
    with pytest.raises(InputError) as error:
        new_twin(example("air_preheater", changes))
    for part in parts:
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "assets: this key is required"),
        ("[assets.aph\n", "not valid TOML.*line 1"),
        ("timezone = \u201cUTC\u201d", "straight quotes"),
        ("a = " + "[" * 5000, "not valid TOML"),
        (TEXT.replace('"UTC"', '"Europe/Berln"'), "did you mean 'Europe/Berlin'"),
        ('perod = "1 s"\n' + TEXT, "did you mean 'period'"),
        ("#" * (LARGEST_FILE + 1), "larger than 16 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_file_is_named(tmp_path, text, reason):
    path = tmp_path / "plant.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=reason):
        load_plant(path)


def test_a_password_in_the_wrong_place_is_not_shown(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('influx = "http://user:hunter2@127.0.0.1"\n' + TEXT, encoding="utf-8")
    with pytest.raises(InputError, match="influx: expected a table"):
        load_plant(path)


def test_the_environment_is_read_only_for_the_blocks_in_use(tmp_path, monkeypatch):
    monkeypatch.setenv("GAS_IN", "350 degC")
    path = tmp_path / "plant.toml"
    path.write_text(example_text("air_preheater", {"design.gas_in": "${GAS_IN}"}) + '\n[influx]\ntoken = "${UNSET}"\n')
    assert load_plant(path).assets["aph"].design.gas_in == pytest.approx(623.15)


def test_a_constant_is_the_input_and_needs_no_column():
    twin = new_twin(example("air_preheater", {"tags.air_flow": {"value": "216 t/h", "accuracy": "3 %"}}))
    flow = twin.model.signals[twin.model.slot["air_flow"]]
    assert (flow.design, flow.accuracy, flow.follows) == (pytest.approx(60.0), pytest.approx(0.03), ())
    assert "air_flow" not in twin.settings.tags


def test_gauge_pressures_count_from_the_barometer(tmp_path):
    changes = {"design.gas_pressure": "50 barg", "tags.gas_pressure": {"tag": "P", "unit": "barg"}}
    plant = parse_plant('barometer = "79 kPa"\n' + example_text("bath_heater", changes), tmp_path)
    ((asset, settings),) = plant.assets.items()
    assert settings.design.gas_pressure == pytest.approx(50.79e5)
    twin = plant.twin(asset)
    results = twin.run([0.0], [[40.0 if tag == "P" else float("nan") for tag in twin.tags]])
    assert results["gas_pressure"][0] == pytest.approx(40.79)
