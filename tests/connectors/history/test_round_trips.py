"""One history, written in random mixes of all the forms, must read back as itself."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from connectors.history import HistoryError, encodings, read_history, scratch, text
from tests.support import exports
from tests.support.exports import TAGS, Form, history, read, write


def one_of(*choices):
    return st.sampled_from(choices)


forms = st.builds(
    Form,
    container=one_of("text", "text", "gzip", "xlsx", "parquet"),
    layout=one_of("wide", "long", "long by tag", "side by side"),
    files=one_of("one", "overlapping", "by tag"),
    order=one_of("oldest first", "newest first", "shuffled"),
    encoding=one_of("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"),
    separator=one_of(",", ";", "\t", "|"),
    declare_separator=st.booleans(),
    quote_all=st.booleans(),
    newline=one_of("\n", "\r\n", "\r"),
    decimal=one_of(".", ","),
    thousands=one_of("", ",", ".", " ", "'", "\u00a0"),
    digits=one_of(*exports.DIGITS),
    time=one_of(*exports.TIMES),
    name=one_of(*exports.NAMES),
    missing=one_of("blank", "word", *exports.QUALITIES),
    title=st.booleans(),
    unit_row=st.booleans(),
    repeat_header=st.booleans(),
    empty_rows=st.booleans(),
).map(Form.made_possible)


@settings(max_examples=80)
@given(forms, one_of(*exports.STARTS), st.integers(0, 20))
def test_any_mix_of_forms_gives_the_clean_history(form, start, seed):
    times, values = history(start, seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        found_times, found, _ = read(*write(Path(folder), times, values, form), timezone="Europe/Berlin")
    assert_array_equal(found_times, times)
    assert_array_equal(found, values)


@settings(max_examples=20)
@given(forms.filter(lambda form: form.name in ("plain", "padded", "unit")))
def test_all_columns_are_listed_with_their_units_when_no_tags_are_given(form):
    times, values = history("early in a month")
    with tempfile.TemporaryDirectory() as folder, read_history(write(Path(folder), times, values, form)) as found:
        assert sorted(found.tags) == sorted(TAGS)
        assert_array_equal(found.steps(TAGS).read()[1], values)
        if form.name == "unit" or (form.unit_row and not form.layout.startswith("long")):
            assert {tag: list(units) for tag, units in found.units.items()} == {
                t: [u] for t, u in exports.UNITS.items()
            }


@pytest.mark.parametrize(
    "form",
    [
        Form(time="local", order="newest first"),
        Form(layout="long", encoding="utf-16", newline="\r\n", separator=";", decimal=",", time="british"),
        Form(layout="side by side", quote_all=True, missing="opc da", time="split", digits="persian"),
    ],
)
def test_the_size_of_the_blocks_changes_nothing(tmp_path, monkeypatch, form):
    monkeypatch.setattr(encodings, "BLOCK", 4999)
    monkeypatch.setattr(text, "_HEAD_LINES", 70)
    monkeypatch.setattr(scratch, "KEPT_IN_MEMORY", 1000)
    times, values = history(rows=480, step=60)
    found_times, found, _ = read(*write(tmp_path, times, values, form), timezone="Europe/Berlin")
    assert_array_equal(found_times, times)
    assert_array_equal(found, values)


@settings(max_examples=50)
@given(forms, st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), st.binary(max_size=6)), min_size=1, max_size=4))
def test_a_damaged_file_is_read_or_refused_with_a_message(form, damage):
    with tempfile.TemporaryDirectory() as folder:
        paths = write(Path(folder), *history(rows=24), form)
        content = bytearray(paths[0].read_bytes())
        for share, length, rubbish in damage:
            at = int(share * len(content))
            content[at : at + length] = rubbish
        paths[0].write_bytes(content)
        try:
            with read_history(paths, TAGS) as found:
                outcome = found.summary()[0]
        except HistoryError as error:
            outcome = str(error)
    assert "export" in outcome
