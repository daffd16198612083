import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomlkit

from tests.support.plants import DAY, during, example, example_text, minutes, new_twin, sibling, simulator
from tests.support.preheaters import drawn_table, plant_of
from twin.engine.batch import Batch, shape_of
from twin.engine.state import save_state
from twin.equipment.abreast import abreast
from twin.plant import parse_plant

COUNT, STEP = 7, 300.0  # no other axis of a model is 7 long, so a mix-up of axes cannot pass
FANS = {"fans": {"air_rise": "5 kPa", "gas_rise": "3 kPa", "efficiency": "70 %"}}


def table_of(name, changes=None):
    (table,) = tomllib.loads(example_text(name, changes))["assets"].values()
    return table


CASES = {
    "preheater": table_of("air_preheater"),
    "tri-sector": drawn_table(1, tri_sector=True) | FANS,
    "wheel": table_of("heat_wheel", {"fans": {"efficiency": "60 %"}, "design.extract_humidity": "30 %"}),
    "wheel without a set point": table_of("heat_wheel", {"advice.supply_setpoint": None, "tags.speed": None}),
    "heater": table_of("bath_heater", {"advice.min_regulated_temp": "8 degC"}),
    "recuperator": table_of("recuperator", FANS),
    "one bundle": table_of("recuperator-simple"),
    "exchanger": table_of("exchanger"),
    "unmetered exchanger": table_of("exchanger", {"tags.cold_flow": None}),
    "condenser": table_of("exchanger-condenser"),
}


def siblings(table):
    """Assets of one shape, which differ in every figure."""
    tables = {f"unit{k}": sibling(table, 0.002 * k) for k in range(COUNT)}
    return parse_plant(tomlkit.dumps({"assets": tables}), Path("plant.toml"))


def histories(table, times):
    """Each has its own trouble at its own time, so that advice and alerts fall due for some and not for others."""
    plant = plant_of(table)
    fouling = new_twin(plant).model.surfaces[0].cleanliness
    clean = simulator(plant).run(times).readings
    washed = simulator(plant, 1).run(times, {fouling: np.where(during(times, 0.0, 0.6), 0.75, 1.0)}).readings
    own = np.array([washed, clean, clean, clean, washed, clean, clean])
    own[1][during(times, 0.4, 0.5)] = np.nan
    own[2][during(times, 0.45, 0.6), 0] = np.nan
    own[3][during(times, 0.5, 0.55)] = 0.0
    own[5][during(times, 0.55, 1.0), -2] *= 1.3
    return own


def texts(results):
    return {name: [column.values[code] for code in column.codes] for name, column in results.texts.items()}


@pytest.mark.parametrize("table", CASES.values(), ids=CASES)
def test_each_twin_of_a_batch_gives_exactly_what_it_gives_alone(table):
    plant, times = siblings(table), minutes(0.8, STEP)
    readings, twins = histories(table, times), [plant.twin(asset) for asset in plant.assets]
    assert len({shape_of(twin) for twin in twins}) == 1
    batch = Batch(twins)
    steps = [batch.step(time, readings[:, step]) for step, time in enumerate(times)]

    for place, asset in enumerate(plant.assets):
        twin = plant.twin(asset)
        alone = twin.run(times, readings[place])
        np.testing.assert_array_equal(np.array([step.values[:, place] for step in steps]).T, alone.values)
        assert [step.status[place] for step in steps] == alone.status.tolist()
        assert {key: [texts(step)[key][place] for step in steps] for key in alone.texts} == texts(alone)
        assert [alert for step in steps for alert in step.alerts if alert.asset == asset] == alone.alerts
        assert repr([done for step in steps for done in step.cleanings if done.asset == asset]) == repr(alone.cleanings)
        assert save_state(twins[place])["window"] == save_state(twin)["window"]
    assert any(step.alerts for step in steps)
    assert len({step.tobytes() for step in steps[-1].values.T}) == COUNT


def test_learning_and_the_forecast_are_left_until_after_the_step():
    plant, times = example("air_preheater"), minutes(0.5, STEP)
    twin, readings = new_twin(plant), simulator(plant).run(np.append(times, times[0] + DAY / 2)).readings
    twin.run(times, readings[:-1])
    assert not twin.has_work_left
    updates, samples = twin.estimator.clock.updates, twin.forecast.plans["count"][0]
    Batch([twin]).step(times[0] + DAY / 2, readings[-1:])
    assert twin.has_work_left
    assert (twin.estimator.clock.updates, twin.forecast.plans["count"][0]) == (updates, samples)
    twin.finish()
    assert (twin.estimator.clock.updates, twin.forecast.plans["count"][0]) == (updates + 1, samples + 1)


@pytest.mark.parametrize(
    "change", [{"tags.o2_in": None, "tags.o2_out": None}, {"fans": None}, {"advice.min_cold_end": None}, {"area": None}]
)
def test_other_sensors_or_parts_make_another_shape(change):
    assert shape_of(new_twin(example("air_preheater", change))) != shape_of(new_twin(example("air_preheater")))


def test_a_models_own_figure_cannot_pass_for_that_of_the_others():
    plant = siblings(CASES["preheater"])
    models = [plant.twin(asset).model for asset in plant.assets]
    assert abreast(models).unit.gas_flow.tolist() == [model.unit.gas_flow for model in models]
    with pytest.raises(ValueError, match="ambiguous"):
        bool(abreast(models).unit.gas_flow)
    with pytest.raises(ValueError, match="differ in shape"):
        _ = abreast([models[0], new_twin(example("air_preheater", {"area": None})).model]).settings.area
