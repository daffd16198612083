"""Exchangers of several services, for tests."""

from pathlib import Path

import tomlkit

from twin.plant import parse_plant

FLUE_GAS = {"N2": 73.0, "CO2": 9.0, "H2O": 15.0, "O2": 3.0}
SERVICES = {
    "plate": {
        "arrangement": "counterflow",
        "hot": {"fluid": "propylene glycol", "share": "40 %"},
        "cold": "water",
        "design": {
            "hot_flow": "3 L/s",
            "cold_flow": "2 L/s",
            "hot_in": "70 degC",
            "cold_in": "15 degC",
            "cold_out": "55 degC",
        },
    },
    "oil cooler": {
        "arrangement": "shell_and_tube",
        "shells": 2,
        "hot": {"cp": "2.2 kJ/kg/K", "density": "830 kg/m3"},
        "cold": "water",
        "design": {
            "hot_flow": "20000 bbl/d",
            "cold_flow": "600 gpm",
            "hot_in": "280 degF",
            "cold_in": "80 degF",
            "hot_out": "140 degF",
        },
    },
    "economiser": {
        "arrangement": "crossflow",
        "hot": FLUE_GAS,
        "cold": "water",
        "design": {
            "hot_flow": "5 kg/s",
            "cold_flow": "4 kg/s",
            "cold_pressure": "15 barg",
            "hot_in": "260 degC",
            "cold_in": "95 degC",
            "hot_out": "150 degC",
        },
    },
    "air heater": {
        "arrangement": "parallel",
        "hot": "water",
        "cold": "air",
        "design": {
            "hot_flow": "1 kg/s",
            "cold_flow": "3 kg/s",
            "hot_in": "80 degC",
            "cold_in": "0 degC",
            "cold_out": "30 degC",
        },
    },
    "condenser": {
        "hot": "steam",
        "cold": "water",
        "design": {"hot_pressure": "2 inHg", "cold_flow": "900 kg/s", "cold_in": "22 degC", "cold_out": "33 degC"},
    },
    "feedwater heater": {
        "hot": "steam",
        "cold": "water",
        "design": {
            "hot_pressure": "30 bar",
            "hot_in": "420 degC",
            "hot_out": "205 degC",
            "cold_flow": "200 kg/s",
            "cold_pressure": "180 bar",
            "cold_in": "198 degC",
            "cold_out": "235 degC",
        },
    },
    "substation": {
        "arrangement": "counterflow",
        "hot": "water",
        "cold": "water",
        "design": {
            "duty": "400 kW",
            "hot_in": "95 degC",
            "hot_out": "48 degC",
            "cold_in": "45 degC",
            "cold_out": "60 degC",
        },
    },
}
UNITS = {"in": "degC", "out": "degC", "flow": "kg/s", "pressure": "bar", "dp": "kPa", "duty": "kW"}
TEST_GRADE = {"in": "0.05 K", "out": "0.05 K", "flow": "0.5 %", "pressure": "0.2 %", "dp": "1 %", "duty": "1 %"}
TEMPERATURES = ("hot_in", "hot_out", "cold_in", "cold_out")


def service(name, signals=(), *, test_grade=True, design=None, tags=None, **keys):
    """A plant whose tags are named after their signals. A design value of None is left out."""
    table = {"kind": "exchanger", **SERVICES[name], **keys, "tags": {}}
    table["design"] = {key: value for key, value in {**table["design"], **(design or {})}.items() if value}
    for signal in signals:
        quantity = signal.rpartition("_")[2]
        accuracy = {"accuracy": TEST_GRADE[quantity]} if test_grade else {}
        table["tags"][signal] = {"tag": signal, "unit": UNITS[quantity], **accuracy}
    table["tags"] |= tags or {}
    table = {key: value for key, value in table.items() if value is not None}
    return parse_plant(tomlkit.dumps({"assets": {"hx": table}}), Path("plant.toml"))
