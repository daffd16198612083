import pytest

from twin.errors import InputError
from twin.units import FLOWS, Dimension, parse_quantity


@pytest.mark.parametrize(
    ("text", "dimension", "expected"),
    [
        ("20 °C", "TEMPERATURE", 293.15),
        ("20℃", "TEMPERATURE", 293.15),
        ("20 ºC", "TEMPERATURE", 293.15),
        ("20 deg C", "TEMPERATURE", 293.15),
        ("\N{MINUS SIGN}40 DEGF", "TEMPERATURE", 233.15),
        ("9 degF", "TEMPERATURE_DIFFERENCE", 5.0),
        ("36 t/h", "MASS_FLOW", 10.0),
        ("36 mt/h", "MASS_FLOW", 10.0),
        ("3600 M3/H", "VOLUME_FLOW", 1.0),
        ("5 MBAR", "PRESSURE_DROP", 500.0),
        ("3 min-1", "SPEED", 0.05),
        ("36 T/HR", "MASS_FLOW", 10.0),
        ("3.6 klb/h", "MASS_FLOW", 0.45359237),
        ("3600 Nm³/h", "MOLAR_FLOW", 44.615),
        ("3600 Sm3/h", "MOLAR_FLOW", 42.2925),
        ("60 scfm", "MOLAR_FLOW", 1.19529),
        ("3600 m3/h", "VOLUME_FLOW", 1.0),
        ("1000 cfm", "VOLUME_FLOW", 0.471947),
        ("100 gpm", "VOLUME_FLOW", 6.30902e-3),
        ("100 GPM", "VOLUME_FLOW", 6.30902e-3),
        ("2 l/s", "VOLUME_FLOW", 2e-3),
        ("120 LPM", "VOLUME_FLOW", 2e-3),
        ("86400 bbl/d", "VOLUME_FLOW", 0.158987),
        ("86.4 kbpd", "VOLUME_FLOW", 0.158987),
        ("2 inHgA", "PRESSURE", 6772.78),
        ("1000 BTU/hr", "POWER", 293.071),
        ("1 Gcal/h", "POWER", 1.163e6),
        ("0.5 Btu/lb/degF", "SPECIFIC_HEAT", 2093.4),
        ("100 mmH2O", "PRESSURE_DROP", 980.665),
        ("100 mmWC", "PRESSURE_DROP", 980.665),
        ("1 in. w.g.", "PRESSURE_DROP", 249.089),
        ("5 mbarg", "PRESSURE_DROP", 500.0),
        ("1 barg", "PRESSURE", 201_325.0),
        ("1 bar(a)", "PRESSURE", 100_000.0),
        ("10 psig", "PRESSURE", 170_272.6),
        ("3 RPM", "SPEED", 0.05),
        ("3 1/min", "SPEED", 0.05),
        ("8%", "FRACTION", 0.08),
        (0.08, "FRACTION", 0.08),
        ("10 ppm", "FRACTION", 1e-5),
        ("100 ft²", "AREA", 9.290304),
        ("2e-4 m2K/W", "FOULING_RESISTANCE", 2e-4),
        ("36 /MWh", "PER_ENERGY", 1e-8),
    ],
)
def test_units_as_engineers_type_them(text, dimension, expected):
    assert parse_quantity(text, Dimension[dimension])[0] == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("46 kg", "wrong dimension"),
        ("46", "no unit"),
        ("46 tons/h", "different things"),
        ("46 MBPD", "different things"),
        ("46 Mlb/h", "different things"),
        ("46 furlongs of air", "not a known unit"),
        ("46,5 kg/s", "decimal point"),
        ("1 200 kg/s", "thousands"),
        ("kg/s", "a number and a unit"),
        ("1e999 kg/s", "a number and a unit"),
        ("1 kg**9**9**9**9", "not a known unit"),
        (True, "a number and a unit"),
    ],
)
def test_a_wrong_quantity_says_why(text, reason):
    with pytest.raises(InputError, match=reason):
        parse_quantity(text, *FLOWS)
