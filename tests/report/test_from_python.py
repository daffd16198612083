"""The report and what-if through the Python API."""

import pickle
from datetime import UTC, datetime

import polars as pl
import pytest

import twin
from tests.support.plants import example, minutes, simulator
from tests.support.web import STEP, plant_of, worn_history

PLANT = plant_of({"aph": {}})


@pytest.fixture(scope="module")
def replay():
    history = worn_history()
    times = pl.Series("time", [datetime.fromtimestamp(time, UTC) for time in history.times])
    return twin.replay_frame(PLANT, pl.DataFrame(history.readings, history.tags, orient="row").with_columns(times))


def test_the_report_can_be_written_again_and_after_pickling(replay, tmp_path):
    replay.write_report(tmp_path / "first.html")
    pickle.loads(pickle.dumps(replay)).write_report(str(tmp_path / "second.html"))
    page = (tmp_path / "first.html").read_text(encoding="utf-8")
    assert all(part in page for part in ("The twin found 1 cleaning", "Repair the seals", replay.summary[0]))
    assert (tmp_path / "second.html").read_text(encoding="utf-8") == page


def test_cleaning_and_new_seals_bring_back_the_design_unit(replay):
    answer = replay.what_if(clean=True, repair_seals=True)
    assert answer.now["cleanliness"] == pytest.approx(replay.results["cleanliness"][-1], abs=0.005)
    assert [answer.then[name] for name in ("cleanliness", "leakage_excess", "fan_loss")] == pytest.approx(
        [1.0, 0.0, 0.0], abs=0.01
    )
    assert answer.gain == pytest.approx(answer.now["heat_loss"], rel=0.02)


def test_a_twin_that_is_stepped_answers_too_and_is_not_changed():
    history, stepped = simulator(example("air_preheater")).run(minutes(0.05, STEP)), twin.AssetTwin(PLANT)
    for time, readings in zip(history.times, history.readings, strict=True):
        stepped.step(time, dict(zip(history.tags, readings, strict=True)))
    saved = stepped.save()
    assert stepped.what_if(inputs={"air_in": 100}).gain < 0.0
    assert stepped.save() == saved


@pytest.mark.parametrize(
    ("question", "says"),
    [
        ({"asset": "other"}, "assets that were replayed: aph"),
        ({"inputs": {"speed": "1 rpm"}}, "expected a number in rpm"),
        ({"clean": "coil"}, "no surface 'coil'"),
    ],
)
def test_a_wrong_question_says_why(replay, question, says):
    with pytest.raises(twin.InputError, match=says):
        replay.what_if(**question)
