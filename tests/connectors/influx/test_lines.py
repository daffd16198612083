import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.influx.lines import to_line
from connectors.live import Record


def line(fields):
    return to_line(Record("twin", 1.5, {"asset": "aph"}, fields))


def check_spelling(numbers):
    fields = {f"x{place}": number for place, number in enumerate(numbers)}
    known = [f"{name}={number!r}" for name, number in fields.items() if math.isfinite(number)]
    assert line(fields) == (f"twin,asset=aph {','.join(known)} 1500000000".encode() if known else None)


@given(st.lists(st.floats() | st.floats(-1e6, 1e6) | st.floats(width=32), max_size=8))
def test_any_floats_are_spelled_as_python_does(numbers):
    check_spelling(numbers)


def test_floats_of_every_size_and_beside_every_power_are_spelled_as_python_does():
    powers = np.concatenate([2.0 ** np.arange(-80, 80), 10.0 ** np.arange(-25, 25)])
    spread = 10.0 ** np.random.default_rng(0).uniform(-8, 18, 5000)
    numbers = np.concatenate([[0.0], powers, np.nextafter(powers, 0.0), np.nextafter(powers, np.inf), spread])
    check_spelling([*numbers.tolist(), *(-numbers).tolist()])


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"a": 1.5, "b": 2.0, "status": "ok", "n": 3}, 'a=1.5,b=2.0,status="ok",n=3.0'),
        ({"status": "ok", "a": 1.5}, 'status="ok",a=1.5'),
        ({"a": 1, "b": True, "c": np.float64(0.1), "d": 2.0}, "a=1.0,b=1.0,c=0.1,d=2.0"),
        ({"leak %b, 5%": 1.5, "\ud800°": 2.0}, r"leak\ %b\,\ 5%=1.5,?°=2.0"),
        ({"a": 1.5, "note": '5% "of" a\\b\n'}, r'a=1.5,note="5% \"of\" a\\b␊"'),
    ],
)
def test_fields_keep_their_order_whatever_their_types_and_names(fields, expected):
    assert line(fields) == f"twin,asset=aph {expected} 1500000000".encode()
