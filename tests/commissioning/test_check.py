import re
import tomllib

import pytest

from tests.support.commissioning import KINDS, example_history, twin, write_history
from tests.support.influx import InfluxServer
from tests.support.mosquitto import Mosquitto
from tests.support.opcua import OpcUaServer
from tests.support.plants import CONFIG, example, example_text, minutes, simulator
from tests.support.tools import free_port


def tags(kind):
    (asset,) = tomllib.loads(example_text(kind))["assets"].values()
    return asset["tags"]


def check(folder, kind, changes=None, history=None):
    plant = folder / "plant.toml"
    plant.write_text(example_text(kind, changes), encoding="utf-8")
    return twin("check", plant, write_history(folder / "history.csv", history or example_history(kind)))


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_alone_is_validated(kind):
    ran = twin("check", CONFIG / f"{kind}.toml")
    assert ran.status == 0
    assert re.search(r"cleanliness \+/- 0\.[01]", ran.out)


def test_what_the_sensors_cannot_show_is_said(tmp_path):
    (tmp_path / "p.toml").write_text(example_text("air_preheater", {"tags.gas_dp": None}), encoding="utf-8")
    ran = twin("check", tmp_path / "p.toml")
    assert "dp_ratio cannot be estimated" in ran.out
    assert "With no pressure drop, blockage cannot be estimated." in ran.out


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (example_text("air_preheater", {"design.gas_flow": "8 kg/s"}), "design.air_out"),
        (example_text("heat_wheel") + '[influx]\nurl = "nowhere"\n', "influx"),
        (example_text("heat_wheel") + '[web]\ntoken = "short"\n', "web.token"),
        (example_text("heat_wheel") + '[history]\ngaps = "some"\n', "history.gaps"),
    ],
    ids=["design", "influx", "web", "history"],
)
def test_a_wrong_file_exits_2_with_its_key(text, key, tmp_path):
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    ran = twin("check", tmp_path / "p.toml")
    assert (ran.status, key in ran.error) == (2, True)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cleanliness", [1.0, 0.7])
def test_a_sound_plant_passes_and_its_balance_closes_also_when_it_is_dirty(kind, cleanliness, tmp_path):
    running = simulator(example(kind), seed=3)
    dirty = {name: cleanliness for name in running.plant.health if name.endswith("cleanliness")}
    ran = check(tmp_path, kind, history=running.run(minutes(1.0, 120.0), dirty))
    assert (ran.status, "Warnings" in ran.out) == (0, False), ran.out
    assert float(re.search(r"reads ([\d.]+) % (more|less)", ran.out)[1]) < 4.0


@pytest.mark.parametrize(
    ("kind", "flow"),
    [
        ("air_preheater", "gas_flow"),
        ("heat_wheel", "extract_flow"),
        ("recuperator", "shell_flow"),
        ("bath_heater", "fuel_flow"),
    ],
)
def test_the_balance_measures_a_meters_error(kind, flow, tmp_path):
    ran = check(tmp_path, kind, {f"tags.{flow}": tags(kind)[flow] | {"scale": 1.15}})
    assert (ran.status, "does not close" in ran.out) == (0, True), ran.out
    assert float(re.search(rf"{flow} reads ([\d.]+) % more", ran.out)[1]) == pytest.approx(15.0, abs=3.5)


@pytest.mark.parametrize(
    ("kind", "signal", "error", "offset"),
    [("exchanger", "cold_out", 4.0, "-4 K"), ("bath_heater", "fuel_flow", 20.0, -20.0)],
)
def test_an_error_that_an_offset_corrects_is_no_longer_doubted(kind, signal, error, offset, tmp_path):
    tag, history = tags(kind)[signal], example_history(kind)
    history = history._replace(readings=history.readings.copy())
    history.column(tag["tag"])[:] += error
    assert "does not close" in check(tmp_path, kind, history=history).out
    ran = check(tmp_path, kind, {f"tags.{signal}": tag | {"offset": offset}}, history)
    assert (ran.status, "Warnings" in ran.out) == (0, False), ran.out


@pytest.mark.parametrize(
    ("kind", "first", "second"),
    [
        ("air_preheater", "gas_out", "air_out"),
        ("air_preheater", "gas_in", "air_in"),
        ("air_preheater", "gas_in", "air_out"),
        ("air_preheater", "o2_in", "o2_out"),
        ("air_preheater", "gas_flow", "air_flow"),
        ("heat_wheel", "supply_temp", "exhaust_temp"),
        ("heat_wheel", "outdoor_temp", "extract_temp"),
        ("recuperator", "hot_air.tube_out", "hot_feed.tube_out"),
        ("recuperator", "air.in", "feed.in"),
        ("bath_heater", "bath_temp", "gas_out"),
        ("bath_heater", "gas_in", "gas_out"),
        ("bath_heater", "gas_pressure", "outlet_pressure"),
        ("exchanger", "hot_in", "cold_in"),
    ],
)
def test_swapped_sensors_are_pointed_out(kind, first, second, tmp_path):
    ran = check(tmp_path, kind, {f"tags.{first}": tags(kind)[second], f"tags.{second}": tags(kind)[first]})
    (sentence,) = re.findall(r"- \w+: ([^:]*) look swapped", ran.out)
    assert (ran.status, first in sentence, second in sentence) == (1, True, True)
    assert "to be in" not in ran.out


@pytest.mark.parametrize(
    ("kind", "signals", "wrong", "right"),
    [
        ("air_preheater", ["gas_in"], "degF", "degC"),
        ("air_preheater", ["gas_in", "air_in", "gas_out", "air_out"], "K", "degC"),
        ("air_preheater", ["air_flow"], "kg/s", "t/h"),
        ("air_preheater", ["gas_flow", "air_flow"], "kg/s", "t/h"),
        ("air_preheater", ["gas_dp"], "Pa", "mbar"),
        ("heat_wheel", ["extract_temp"], "degF", "degC"),
        ("heat_wheel", ["supply_flow"], "L/s", "m3/h"),
        ("recuperator", ["shell_in"], "degF", "degC"),
        ("bath_heater", ["gas_pressure"], "psig", "barg"),
        ("bath_heater", ["stack_temp"], "K", "degC"),
        ("exchanger", ["cold_flow"], "L/s", "m3/h"),
    ],
)
def test_a_wrong_unit_is_pointed_out(kind, signals, wrong, right, tmp_path):
    ran = check(tmp_path, kind, {f"tags.{name}": tags(kind)[name] | {"unit": wrong} for name in signals})
    ((named, units),) = re.findall(rf"- \w+: ([^:]*) looks? to be in ([^,]*), not {wrong}\.", ran.out)
    assert (ran.status, right in units.split(" or ")) == (1, True)
    assert all(name in named for name in signals)
    assert "swapped" not in ran.out


def test_a_stopped_plant_is_not_accused(tmp_path):
    cold = {"gas_in": 300.0, "air_in": 295.0, "gas_flow": 0.0, "air_flow": 0.0, "speed": 0.0}
    ran = check(tmp_path, "air_preheater", history=simulator(example("air_preheater")).run(minutes(0.5), cold))
    assert ("seems to be stopped" in ran.out, "swapped" in ran.out, "to be in" in ran.out) == (True, False, False)


def test_an_empty_or_absent_column_fails(tmp_path):
    history = simulator(example("heat_wheel")).run(minutes(0.2))
    history.column("AHU.Exhaust")[1:] = float("nan")
    ran = check(tmp_path, "heat_wheel", history=history)
    assert (ran.status, "exhaust_temp (AHU.Exhaust) is of no use: 100 % missing" in ran.out) == (1, True)
    ran = check(tmp_path, "heat_wheel", {"tags.speed": {"tag": "AHU.WheelSped", "unit": "rpm"}})
    assert (ran.status, "AHU.WheelSpeed" in ran.error) == (2, True)


def present_values():
    history = example_history("air_preheater")
    return dict(zip(history.tags, history.readings[100].tolist(), strict=True))


def check_live(folder, blocks, *options):
    (folder / "live.toml").write_text(example_text("air_preheater") + blocks, encoding="utf-8")
    return twin("check", folder / "live.toml", *options)


def opcua_block(url):
    return f'[sources.dcs]\nkind = "opcua"\nurl = "{url}"\nsecurity = "none"\naddress = "nsu=urn:plant;s={{tag}}"\n'


def test_live_values_come_from_opc_ua_and_the_sink_is_tried_without_writing(tmp_path):
    values = present_values()
    with OpcUaServer(values) as server, InfluxServer(tmp_path) as influx:
        sink = "[influx]\n" + "".join(f"{key} = {value!r}\n" for key, value in influx.block().items())
        ran = check_live(tmp_path, opcua_block(server.url) + sink, "--wait", 60)
        assert influx.rows() == []
    assert ran.status == 0, ran.out
    assert "sources.dcs ok connected; 12 of 12 tags" in ran.out
    assert "influx ok" in ran.out
    assert float(re.search(r"APH.GasIn degC 345 ([\d.]+) good", ran.out)[1]) == pytest.approx(
        values["APH.GasIn"], abs=0.06
    )
    assert "kW is transferred" in ran.out


def test_a_silent_topic_is_named(tmp_path):
    with Mosquitto(tmp_path) as broker:
        heard = {f"aph/{tag}": str(value) for tag, value in present_values().items() if tag != "APH.O2Out"}
        broker.publish_all(heard.items(), retain=True)
        block = f'[sources.gateway]\nkind = "mqtt"\nurl = "{broker.url}"\naddress = "aph/{{tag}}"\n'
        ran = check_live(tmp_path, block, "--wait", 4)
    assert ran.status == 1
    assert "o2_out (APH.O2Out) is of no use: missing" in ran.out
    assert "retained value of unknown age" in ran.out


def test_servers_that_are_down_fail_the_check(tmp_path):
    sink = f'[influx]\nurl = "http://127.0.0.1:{free_port()}"\nversion = 1\nbucket = "plant"\n'
    ran = check_live(tmp_path, opcua_block(f"opc.tcp://127.0.0.1:{free_port()}") + sink)
    assert (ran.status, "sources.dcs FAILED" in ran.out, "influx FAILED" in ran.out) == (1, True, True)
    assert ran.error.strip().endswith("the check found 2 problems")
