import pytest

from twin.report.spreadsheets import as_text


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", "\r=1", "\n=1", "  =1"])
def test_what_could_start_a_formula_is_marked(text):
    assert as_text(text) == "'" + text


@pytest.mark.parametrize("text", ["", " ", "aph-1", "a = b"])
def test_other_text_stays(text):
    assert as_text(text) == text
