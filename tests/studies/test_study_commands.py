import csv
import json
import re

import pytest

from tests.support.plants import CONFIG, example_text
from twin.cli import main
from twin.equipment import KINDS

PREHEATER, WHEEL = CONFIG / "air_preheater.toml", CONFIG / "heat_wheel.toml"
GEOMETRY = CONFIG / "air_preheater-geometry.toml"


@pytest.fixture
def twin(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert stopped.value.code == status, printed.err
        return printed

    return run


@pytest.fixture
def rate(twin):
    def run(plant, *changes):
        return json.loads(twin("rate", plant, "--json", *(f"--set={change}" for change in changes)).out)

    return run


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_rated_and_swept(twin, rate, kind):
    plant = CONFIG / f"{kind}.toml"
    rated = rate(plant)
    assert 0.0 < rated["results"]["effectiveness"] < 1.0
    assert rated["units"].keys() == rated["inputs"].keys() | rated["results"].keys()
    assert {len(curve) for curve in rated["profile"]["curves"].values()} == {len(rated["profile"]["position"])}
    assert not rated["warnings"]
    table = twin("rate", plant).out
    assert float(re.search(r"^  duty +(\S+)  kW$", table, re.M)[1]) == pytest.approx(rated["results"]["duty"], rel=1e-3)
    half, full = json.loads(twin("sweep", plant, "--vary=load", "--values=50, 100 %", "--json").out)["rows"]
    assert half["duty"] < full["duty"] == pytest.approx(rated["results"]["duty"])


def test_the_design_point_comes_back(rate):
    assert rate(PREHEATER)["results"]["air_out"] == pytest.approx(285.0)
    assert rate(PREHEATER, "design.air_out=280 degC")["results"]["air_out"] == pytest.approx(280.0)
    rated = rate(WHEEL)
    assert (rated["results"]["supply_temp"], rated["results"]["extract_dp"]) == pytest.approx((15.2, 150.0))
    supply = rated["profile"]["curves"]["supply"]
    assert (supply[0], supply[-1]) == pytest.approx((-5.0, 15.2))


def test_inputs_take_any_unit(rate):
    expected = rate(PREHEATER, "gas_flow=41 kg/s", "gas_in=300 degC", "speed=1.25 rpm")["results"]
    assert rate(PREHEATER, "gas_flow=147.6 t/h", "gas_in=572 degF", "speed=50%")["results"] == pytest.approx(expected)
    by_volume = rate(PREHEATER, "air_flow=100 m3/s", "air_in=100 degC")["inputs"]["air_flow"]
    assert by_volume == pytest.approx(94.6, rel=0.002)


def test_health_can_be_set(rate):
    new, worn = rate(PREHEATER)["results"], rate(PREHEATER, "cleanliness=0.8", "dp_ratio=150 %")["results"]
    assert worn["ha"] / new["ha"] == pytest.approx(0.8)
    assert worn["gas_dp"] / new["gas_dp"] == pytest.approx(1.5, rel=0.04)
    assert rate(PREHEATER, "leakage=15 %")["results"]["leakage"] == pytest.approx(15.0)


def test_items_of_a_list_go_by_name_or_index(twin):
    for item in ("hot_air", "0"):
        printed = twin("rate", CONFIG / "recuperator.toml", f"--set=bundles.{item}.area=5 kg", status=2)
        assert "bundles.0.area" in printed.err
    assert "hot_air" in twin("rate", CONFIG / "recuperator.toml", "--set=bundles.hot_ar.area=5 m2", status=2).err


@pytest.mark.parametrize(
    ("plant", "changes", "warning"),
    [
        (PREHEATER, ["matrix_mass=80 t"], "meets the design point whatever matrix_mass"),
        (PREHEATER, ["load=10 %"], "gas_flow is outside 20% to 160% of design"),
        (WHEEL, ["outdoor_temp=-20 degC"], "leaves ice"),
        (WHEEL, ["extract_humidity=60 %"], "condenses"),
        (WHEEL, ["matrix_mass=", "advice.speed_range=", "speed=2 rpm"], "rests on a typical matrix"),
    ],
)
def test_doubts_are_warned_of(twin, plant, changes, warning):
    assert re.search(f"^warning: .*{warning}", twin("rate", plant, *(f"--set={c}" for c in changes)).err, re.M)


def test_a_sweep_gives_one_table_in_every_form(twin, rate, tmp_path):
    table, plot = tmp_path / "sweep.csv", tmp_path / "sweep.html"
    sweep = ["sweep", GEOMETRY, "--vary=geometry.thickness", "--from=0.5 mm", "--to=1 mm", "--points=3"]
    lines = twin(*sweep, "--show=air_out", "--show=porosity", "--csv", table, "--plot", plot).out.splitlines()
    rows = json.loads(twin(*sweep, "--json").out)["rows"]
    with table.open(newline="", encoding="utf-8") as file:
        written = list(csv.DictReader(file))
    outlets = [row["air_out"] for row in rows]
    assert [float(row["geometry.thickness (mm)"]) for row in written] == [0.5, 0.75, 1.0]
    assert [float(row["air_out (degC)"]) for row in written] == pytest.approx(outlets)
    assert lines[2].split() == ["geometry.thickness", "air_out", "porosity"]
    assert [float(line.split()[1]) for line in lines[4:]] == pytest.approx(outlets, abs=0.005)
    assert outlets[1] == pytest.approx(rate(GEOMETRY, "geometry.thickness=0.75 mm")["results"]["air_out"])
    page = plot.read_text(encoding="utf-8")
    assert '"x":[0.5,0.75,1.0]' in page
    assert not re.search(r"<script[^>]* src=", page[:2000])


def test_a_sweep_says_where_it_warns(twin):
    printed = twin("sweep", GEOMETRY, "--vary=geometry.spacing", "--values=3, 8 mm")
    assert printed.err.startswith("warning: at 8 mm: ")


def test_a_title_stays_text_in_a_plot(twin, tmp_path):
    plant, plot = tmp_path / "plant.toml", tmp_path / "profile.html"
    plant.write_text(example_text("heat_wheel", {"title": "</script><b>AHU</b>"}), encoding="utf-8")
    twin("rate", plant, "--plot", plot)
    assert re.search(r"&lt;b&gt;AHU|\\u0026lt;b\\u0026gt;AHU", plot.read_text(encoding="utf-8"))


def test_one_of_several_assets_must_be_chosen(twin, tmp_path):
    plant = tmp_path / "plant.toml"
    plant.write_text(example_text("heat_wheel") + example_text("heat_wheel-geometry").replace(".wheel", ".small"))
    assert "choose one with --asset: wheel, small" in twin("rate", plant, status=2).err
    assert twin("rate", plant, "--asset=small", "--set=geometry.depth=50 mm").out.startswith("Polyester wheel")
    assert "did you mean 'small'" in twin("rate", plant, "--asset=smal", status=2).err


def test_size_prints_the_kind_s_figures(twin):
    plant = CONFIG / "bath_heater-sizing.toml"
    assert json.loads(twin("size", plant, "--json").out)["results"]["coil.best_ntu"] == pytest.approx(2.822, rel=0.005)
    assert re.search(r"coil.best_ntu +2.82", twin("size", plant).out)
    assert "design.gas_out" in twin("size", plant, "--set=design.gas_out=-20 degC", status=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rate", "--set=sped=3 rpm"], "did you mean 'speed'"),
        (["rate", "--set=speed"], "expected KEY=VALUE"),
        (["rate", "--set=speed=3"], "speed: found '3'; no unit"),
        (["rate", "--set=speed=-1 rpm"], "expected 0 to 25 rpm"),
        (["rate", "--set=gas_flow=0 kg/s"], "gas_flow: found '0 kg/s'; expected 0.82 to"),
        (["rate", "--set=load=1e9 %"], "found 'load=1e9 %'"),
        (["rate", "--set=air_out=200 degC"], "it is a result"),
        (["rate", "--set=leakage=8"], "expected 0 to 0.7"),
        (["rate", "--set=design.air_out=400 degC"], "second law"),
        (
            ["rate", "--set=design.air_out=344 degC", "--set=design.gas_flow=40 kg/s"],
            "design.air_out: found '344 degC'",
        ),
        (["rate", "--set=area.x=1"], "area is not a table"),
        (["rate", "--plot=profile.png"], "ends in .html"),
        (["size"], "no sizing for this kind"),
        (["sweep", "--vary=speed"], "either --from and --to, or --values"),
        (["sweep", "--vary=speed", "--from=1 rpm", "--to=9 rph"], "two numbers in one unit"),
        (["sweep", "--vary=speed", "--from=1", "--to=2 rpm", "--points=100000000"], "expected 2 to 500"),
        (["sweep", "--vary=speed", "--values=1, 900 rpm"], "at speed = 900 rpm"),
        (["sweep", "--vary=speed", "--values=1 rpm", "--show=dutty"], "did you mean 'duty'"),
        (["sweep", "--vary=speed", "--values=1 rpm", "--csv=missing/a.csv"], "a folder that exists"),
    ],
)
def test_bad_input_exits_2_with_the_reason(twin, arguments, message):
    printed = twin(arguments[0], PREHEATER, *arguments[1:], status=2)
    assert message in printed.err
    assert not printed.out


def test_the_plant_file_is_never_overwritten(twin, tmp_path):
    plant = tmp_path / "plant.toml"
    plant.write_text(text := example_text("heat_wheel"), encoding="utf-8")
    assert (
        "it is the plant file" in twin("sweep", plant, "--vary=speed", "--values=1 rpm", "--csv", plant, status=2).err
    )
    assert plant.read_text(encoding="utf-8") == text
