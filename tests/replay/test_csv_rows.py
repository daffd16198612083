import csv
import io
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from twin.engine.results import Alert, Cleaning, Results, Texts
from twin.equipment.protocol import Column
from twin.replay.csv_rows import result_lines
from twin.store.records import records


def results_of(values, time=0.0, note="", alerts=(), cleanings=()):
    count = len(values)
    texts = {"note": Texts(np.zeros(count, np.intp), [note]), "advice": Texts(np.zeros(count, np.intp), [""])}
    codes, columns = np.zeros(count, np.int8), [Column("x", "", "")]
    return Results("a", np.full(count, time), codes, columns, np.array([values]), texts, codes, alerts, cleanings)


def cells(results):
    return list(csv.reader(io.StringIO(result_lines(results, ["x", "other"]).tobytes().decode(), newline="")))


@given(st.lists(st.floats(-1e90, 1e90) | st.floats(-1e3, 1e3), min_size=1))
def test_numbers_keep_six_digits(values):
    assert [float(row[3]) for row in cells(results_of(values))] == pytest.approx(values, rel=5.1e-6, abs=1e-98)


def test_numbers_are_short_and_the_unknown_is_empty():
    values = [0.0, -0.0, 1.0, 100.0, -2.5, 999_999.6, 12_345_678.0, 0.000123, -1.2345678e-5, 1.5e-7, 3e12, np.nan]
    texts = ["0", "0", "1", "100", "-2.5", "1000000", "12345700", "0.000123", "-0.0000123457", "1.5e-07", "3e12", ""]
    assert [row[3:5] for row in cells(results_of(values))] == [[text, ""] for text in texts]


@given(st.integers(0, 7_258_118_400_000) | st.sampled_from([951_782_400_000, 1_709_251_199_999]))
def test_times_are_those_of_the_calendar(milliseconds):
    ((text, *_),) = cells(results_of([1.0], milliseconds / 1000))
    assert round(datetime.fromisoformat(text).timestamp() * 1000) == milliseconds
    assert text.endswith("Z")


@pytest.mark.parametrize("note", ["=A1", "+1", "-x", "@x", " =A1", "\t=A1"])
def test_text_cannot_become_a_formula(note):
    assert cells(results_of([1.0], note=note))[0][5] == f"'{note}"


def test_records_leave_out_what_is_unknown():
    alert = Alert(5.0, "a", "fouling", "", "raised", "warning", "Dirty.")
    cleaning = Cleaning(5.0, "a", "coil", "detected", 0.8, 1.0, np.nan, np.nan)
    found = list(records(results_of([1.5, np.nan], 5.0, "Paused.", [alert], [cleaning])))
    assert [(record.measurement, record.tags, record.fields) for record in found] == [
        ("twin", {"asset": "a"}, {"x": 1.5, "status": "ok", "note": "Paused."}),
        ("twin", {"asset": "a"}, {"status": "ok", "note": "Paused."}),
        (
            "twin_alerts",
            {"asset": "a", "alert": "fouling"},
            {"state": "raised", "severity": "warning", "message": "Dirty."},
        ),
        (
            "twin_cleanings",
            {"asset": "a", "surface": "coil"},
            {"origin": "detected", "cleanliness_before": 0.8, "cleanliness_after": 1.0},
        ),
    ]
