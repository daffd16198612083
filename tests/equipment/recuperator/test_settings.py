"""A wrong plant file names its key and the cause."""

import pytest

from tests.support.plants import example, minutes, new_twin, raised, replay, simulator
from tests.support.recuperators import drawn_table, plant_of
from twin.errors import InputError

WRONG = {
    "recuperator": [
        ({"streams.air.route": ["cold_air", "hot_ai"]}, r"streams\.air\.route.*did you mean 'hot_air'"),
        ({"streams.air.route": ["cold_air"]}, r"bundles\.0\.name.*no stream"),
        ({"streams.air.route": None}, r"streams\.air\.route.*in order"),
        ({"streams.fuel.route": ["natural_gas", "hot_air"]}, "already on the route of air"),
        ({"streams.air.route": ["hot_air", "cold_air"]}, r"design\.tube_out.*second law"),
        ({"bundles.1.name": "hot_air"}, "earlier bundle has this name"),
        ({"bundles.0.name": "{limit}"}, r"bundles\.0\.name.*letters"),
        ({"bundles.0.name": "hot.air"}, r"bundles\.0\.name.*letters"),
        ({"bundles.0.name": "_hidden"}, r"bundles\.0\.name.*letters"),
        ({"bundles.0.design.tube_out": "1200 degC"}, r"bundles\.0\.design\.tube_out.*second law"),
        ({"bundles.0.design.tube_out": None}, r"bundles\.0\.design\.tube_out.*or tubes"),
        ({"bundles.0.design.metal_temp": "600 degC"}, "metal_temp.*between the two streams"),
        ({"bundles.4.design.shell_out": "200 degC"}, "heat balance does not close.*356 degC"),
        ({"design.shell_flow": "7677 Nm3/h"}, "second law"),
        ({"design.shell_in": "5000 degC"}, r"design\.shell_in.*range"),
        ({"design.shell_dp": None}, r"design\.shell_dp.*has a tag"),
        ({"advice.stream": "steam"}, r"advice\.stream.*unknown stream"),
        ({"advice.stream": "fuel"}, "cools no bundle"),
        ({"advice.flow_range": ["20 kg/s", "10 kg/s"]}, "flow_range.*lowest"),
        ({"tags.hot_air.tube_in": {"tag": "T", "unit": "K"}}, "unknown signal"),
    ],
    "recuperator-simple": [
        ({"bundles.0.arrangement": "parallel", "bundles.0.design.tube_out": "600 degC"}, "parallel bundle of any size"),
        ({"streams.air.design.in": "850 degC"}, "away from shell_in"),
        ({"streams.air.fluid": {"H2O": 100}}, "liquid water"),
        ({"advice.metal_margin": "5 K"}, "needs max_metal_temp"),
    ],
    "recuperator-geometry": [
        ({"duct_width": None}, "pitch_across.*duct_width"),
        ({"bundles.0.tubes.across": 80}, "do not fit"),
        ({"bundles.0.tubes.pitch_along": "60 mm"}, "pitch_along.*between centres"),
        ({"bundles.0.tubes.wall": "30 mm"}, "no bore"),
        ({"bundles.3.tubes.rows": 2}, "rows.*at least 4"),
    ],
}


@pytest.mark.parametrize(("name", "changes", "message"), [(name, *case) for name in WRONG for case in WRONG[name]])
def test_a_wrong_file_is_explained(name, changes, message):
    with pytest.raises(InputError, match=message):
        new_twin(example(name, changes))


def test_names_in_any_language_reach_columns_and_messages():
    table, name = drawn_table(1, layout=("air",)), "Heißluft 2-ب"
    table["bundles"][0] |= {"name": name, "max_metal_temp": "100 degC"}
    table["streams"]["air"]["route"] = [name]
    table["tags"] = {signal.replace("b0", name): tag for signal, tag in table["tags"].items()}
    plant = plant_of(table)
    results = replay(plant, simulator(plant).run(minutes(0.1)))
    assert [alert[:2] for alert in raised(results)] == [("tube_overheat", name)]
    assert f"tubes of {name} are at" in results.alerts[0].message
    assert results[f"{name}.cleanliness"][-1] == pytest.approx(1.0, abs=0.05)
