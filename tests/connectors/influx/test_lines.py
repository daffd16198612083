import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.influx.lines import to_line, to_lines
from connectors.live import Record, Table


def line(fields):
    return to_line(Record("twin", 1.5, {"asset": "aph"}, fields))


def read_back(line):
    """Its numbers as floats, and all else as it stands."""
    pieces = re.split(rb"(?<==)(-?[0-9][0-9.e+-]*)(?=,)", line)
    return [float(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def check_table(numbers, assets=("aph", "a,b \n"), note='5% "of" a\\b'):
    rows = np.array([numbers, numbers[::-1]]).reshape(2, -1)
    names = [f"x%b {place}" for place in range(len(numbers))]
    texts = {"status": ["ok", "degraded"], "note": ["", note]}
    for row, got in enumerate(to_lines(Table(1.5, assets, names, rows, texts))):
        fields = dict(zip(names, rows[row].tolist(), strict=True)) | {
            k: own[row] for k, own in texts.items() if own[row]
        }
        assert read_back(got) == read_back(to_line(Record("twin", 1.5, {"asset": assets[row]}, fields)))


@given(st.lists(st.floats() | st.floats(-1e6, 1e6) | st.floats(width=32), max_size=8))
def test_a_table_gives_the_lines_of_its_records(numbers):
    check_table(numbers)


def test_floats_of_every_size_and_beside_every_power_keep_their_value_in_a_table():
    powers = np.concatenate([2.0 ** np.arange(-80, 80), 10.0 ** np.arange(-25, 25)])
    spread = 10.0 ** np.random.default_rng(0).uniform(-8, 18, 5000)
    numbers = np.concatenate([[0.0], powers, np.nextafter(powers, 0.0), np.nextafter(powers, np.inf), spread])
    check_table([*numbers.tolist(), *(-numbers).tolist()])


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
