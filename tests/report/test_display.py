import numpy as np
import pint
import pytest

from tests.support.plants import example, new_twin
from twin.engine.wording import UNITS
from twin.equipment import KINDS
from twin.report.chart import Series
from twin.report.display import display
from twin.report.trends import trend_charts

IN_PINT = {
    "degC": ("degC", "degF"),
    "K": ("delta_degC", "delta_degF"),
    "kW": ("kW", "kBtu_it/h"),
    "kW electric": ("kW", "hp"),
    "kW of fan power": ("kW", "hp"),
    "kg": ("kg", "lb"),
    "t of CO2": ("tonne", "short_ton"),
    "m2": ("m**2", "ft**2"),
    "mm": ("mm", "inch"),
    "m/s": ("m/s", "ft/s"),
    "W/m2/K": ("W/m**2/K", "Btu_it/h/ft**2/delta_degF"),
    "MWh": ("MWh", "megaBtu_it"),
    "Pa": ("Pa", "inch_H2O"),
    "bar": ("bar", "psi"),
    "kg/s": ("kg/s", "klb/h"),
    "kg/h": ("kg/h", "lb/h"),
    "W/K": ("W/K", "kBtu_it/h/delta_degF"),
    "m2 K/W": ("m**2*K/W", "h*ft**2*delta_degF/Btu_it"),
}


def test_us_units_agree_with_pint():
    registry = pint.UnitRegistry()
    assert {unit for unit in UNITS["us"] if UNITS["us"][unit] != UNITS["metric"][unit]} == IN_PINT.keys()
    for unit, (metric, us) in IN_PINT.items():
        shown = UNITS["us"][unit]
        assert 37.0 * shown.factor + shown.offset == pytest.approx(registry.Quantity(37.0, metric).m_as(us), rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_every_columns_unit_can_be_shown(kind):
    assert {column.unit for column in new_twin(example(kind)).columns} <= UNITS["us"].keys()


def test_a_plant_with_fahrenheit_tags_opens_in_us_units():
    assert display(example("air_preheater")).system == "metric"
    assert display(example("air_preheater", {"tags.gas_in": {"tag": "T", "unit": "°F"}})).system == "us"


@pytest.mark.parametrize(
    ("filled", "gaps"),
    [
        ([7], 0),
        ([0, 50], 0),
        ([*range(0, 50, 5), *range(50, 70)], 0),  # the step was shortened
        ([*range(0, 30, 2), *range(60, 90, 2)], 1),
        ([*range(10), 40, *range(80, 90)], 2),
    ],
)
def test_a_line_breaks_at_an_outage_but_not_between_sparse_steps(filled, gaps):
    values = np.full((1, 100), np.nan)
    values[0, filled] = 300.0
    (chart,) = trend_charts(new_twin(example("air_preheater")), ["gas_in"], Series(np.arange(100.0), *[values] * 3), [])
    assert (chart.traces[0].y.count(None), chart.traces[0].y.count(300.0)) == (gaps, len(filled))
