"""What only looks like a tag, a quality or a header must not change the readings, and little use must be told."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from connectors.history import HistoryError, read_history
from tests.support.exports import read

ROWS = 30
TIMES = [f"2026-01-05 10:{minute:02}" for minute in range(ROWS)]
VALUES = np.round(300 + np.random.default_rng(0).normal(size=ROWS), 2)


def table(header, row="{time},{value}", rare=("", ""), between=None):
    """In `row`, {rare} is the second of `rare` in two rows and the first in the others."""
    lines = [
        row.format(time=time, value=value, other=value + 50, at=at, rare=rare[at in (9, 20)])
        for at, (time, value) in enumerate(zip(TIMES, VALUES, strict=True))
    ]
    lines[15:15] = [between] if between else []
    return "\n".join([header, *lines, ""])


@pytest.mark.parametrize(
    "name",
    [
        "TI101.SP",
        "TI101/Alarm",
        "TI101 setpoint",
        "TI101_B",
        "TI1011",
        "X-TI101",
        "max(TI101)",
        "TI101 - TI102",
        "TI101.SP.PV",
        "TI101/PID1/OUT.CV",
    ],
)
def test_another_thing_that_is_named_after_a_tag_is_not_the_tag(save, name):
    for content in (table(f"time,{name}"), table("time,tag,value", f"{{time}},{name},{{value}}")):
        with read_history([save(content)], ["TI101", "TI102"]) as history:
            assert history.tags == []
            assert name in history.absence("TI101")


def test_a_title_does_not_rename_another_tags_column(save):
    with read_history([save("Report on TI101\n" + table("time,TI999"), "TI101.csv")], ["TI101"]) as history:
        assert history.tags == []


@pytest.mark.parametrize(
    "content",
    [
        table("time,TI101,Pump", "{time},{value},{rare}", ("OK", "Fault")),
        table("time,TI101,Mode", "{time},{value},{rare}", ("0", "1")),
        table("time,TI101,TI101_HI", "{time},{value},{rare}", ("0", "1")),
        table("time,TI101,TI101 quality", "{time},{value},{other}"),
        table("time,TI101,Avg", "{time},{value},{other}"),
        table("time,tag,value,shift", "{time},TI101,{value},{rare}", ("1", "2")),
        table("time,tag,value,mode", "{time},TI101,{value},{rare}", ("Auto", "Shutdown")),
        table("time,tag,value,text,site", "{time},TI101,{value},Downstream,Bad Homburg"),
        table("time,tag,reading,x", "{time},TI101,{at},{value}"),
        table("time,tag,PrevValue,NewValue", "{time},TI101,{other},{value}"),
        table("time,tag,value,raw value,Max", "{time},TI101,{value},{other},{other}"),
        table("time,total,TI101", "{time},17928{at:05},{value}"),
        table("exported,TI101,time", "2026-02-01 08:00,{value},{time}"),
        table("Tag:,TI101\nTag,Time,Value", "TI101,{time},{value}"),
        table("Trend of TI101\n#,Time,Value", "{at},{time},{value}"),
        table("time,TI101", between="TI101 was recalibrated"),
        table("time,TI101", between="Remark,pump off"),
        table("time,TI101", between="Average,300.1"),
        table("time,TI101", between="Page 2\ntime,TI101"),
        table("Tag: TI101\ntime,value", between="Page 2 of 2\ntime,value"),
        table("time,TI101", between="x" + "," * 40_000),
        table("tag,time,value,quality", "TI101,{time},{value},Good", between="TI101,,No data,Bad"),
        table("Tag: TI101\ntime,value") + table("Tag: TI999\ntime,value", "{time},{other}"),
        table("Pen 1,TI101\ntime,Pen 1") + table("Pen 1,TI999\ntime,Pen 1", "{time},{other}"),
    ],
)
def test_what_stands_beside_the_readings_leaves_them_as_they_are(save, content):
    assert_array_equal(read(save(content), tags=["TI101"])[1].ravel(), VALUES)


def test_codes_that_might_be_qualities_are_reported_and_the_option_settles_it(save):
    path = save(table("time,tag,value,k", "{time},TI101,{value},{rare}", ("5", "6")))
    assert "Ignored what stands in 'k'" in read(path, tags=["TI101"])[2]
    assert np.flatnonzero(np.isnan(read(path, tags=["TI101"], good_quality="5")[1])).tolist() == [9, 20]


@pytest.mark.parametrize(
    ("label", "states", "dropped"),
    [
        ("Error", ("false", "true"), [9, 20]),
        ("IsStale", ("0", "1"), [9, 20]),
        ("Alarm", ("0", "1"), []),
        ("Status Flags", ('"{F,F,F,F}"', '"{F,T,F,F}"'), [9, 20]),
        ("statusFlags", ('"[0, 0, 0, 0]"', '"[0, 0, 0, 1]"'), [9, 20]),
        ("Status Flags", ('"{F,F,F,F}"', '"{T,F,F,F}"'), []),
    ],
)
def test_a_flag_of_errors_drops_its_readings_and_one_of_alarms_does_not(save, label, states, dropped):
    path = save(table(f"time,tag,value,{label}", "{time},TI101,{value},{rare}", states))
    assert np.flatnonzero(np.isnan(read(path, tags=["TI101"])[1])).tolist() == dropped


def test_two_series_that_hold_one_tags_name_are_refused(save):
    content = table('time,"v{id=TI101,site=a}","v{id=TI101,site=b}"', "{time},{value},{other}")
    with pytest.raises(HistoryError, match="could be the tag 'TI101'"):
        read(save(content), tags=["TI101"])


def test_readings_that_all_fall_on_one_time_are_refused(save):
    with pytest.raises(HistoryError, match=r"different values for the same time \d\d times"):
        read(save(table("time,TI101", "2026-01-05,{value}")), tags=["TI101"])


@pytest.mark.parametrize(
    ("content", "options", "used"),
    [
        (table("time,TI101", "2026-01-05,{value}"), {"duplicates": "first"}, 1),
        (table("time,tag,value", "{time},{rare},{value}", ("TI999", "TI101")), {}, 2),
        (table("time,TI101,Quality", "{time},{value},{rare}", ("Bad", "Good")), {}, 2),
        (table("time,TI101", "{time},{rare}", ("I/O Timeout", "1.5")), {}, 2),
        (table("time,TI999"), {}, 0),
    ],
)
def test_a_file_of_which_little_is_used_is_named_in_a_warning(save, content, options, used):
    whole = save(table("time,TI101").replace("01-05", "01-06"), "whole.csv")
    summary = read(whole, save(content), tags=["TI101"], **options)[2]
    assert summary.count("WARNING") == 1
    assert f"WARNING: only {used} of the 30 rows of {whole.with_name('history.csv')} gave a reading" in summary


def test_tags_that_take_turns_in_a_wide_table_use_all_of_its_rows(save):
    lines = [f"{time},{',' * (at % 3)}1.5{',' * (2 - at % 3)}\n" for at, time in enumerate(TIMES)]
    with read_history([save("time,A,B,C\n" + "".join(lines))], list("ABC")) as history:
        assert history.warnings() == []


def test_rival_columns_with_no_labels_are_told_by_number(save):
    with pytest.raises(HistoryError, match="any of the columns 3, 4; add a header"):
        read(save(table("", "{time},TI101,{value},{other}")), tags=["TI101"])


def test_the_index_of_a_series_is_not_taken_for_a_value_that_is_a_word(save):
    path = save(table("table,_time,_value,_field", "7,{time},{rare},FAN", ("on", "off")))
    readings = read(path, tags=["FAN"], resting=["FAN"])[1].ravel()
    assert readings.tolist() == [float(at not in (9, 20)) for at in range(ROWS)]


def test_rows_of_qualities_alone_do_not_make_a_tag(save):
    with read_history([save(table("time,tag,value", "{time},TI101.Quality,192"))], ["TI101"]) as history:
        assert history.tags == []


@pytest.mark.parametrize(
    "content",
    [
        '[{"time": "2026-01-05 10:00", "TI101": 1.5}]',
        '[\n {\n  "time": "2026-01-05 10:00",\n  "TI101": 1.5\n }\n]\n',
        '{"time": 1767607200, "TI101": 1.5}\n{"time": 1767607260, "TI101": 2.5}\n',
    ],
)
def test_json_is_refused_as_such(save, content):
    with pytest.raises(HistoryError, match="is JSON"):
        read(save(content), tags=["TI101"])


def test_a_title_in_json_is_only_a_title(save):
    assert_array_equal(read(save(table('{"site": 3}\ntime,TI101')), tags=["TI101"])[1].ravel(), VALUES)


def test_a_tag_beside_elapsed_times_is_not_called_absent(save):
    titles = "Samples,30,30\nDate,2026/01/05,2026/01/05\nTime,10:00:00,10:00:00\nDelta_X,1.0,1.0\nX_Value,TI101,TI102"
    with read_history([save(table(titles, "{at}.0,{value},{other}"))], ["TI101"]) as history:
        assert "beside no column of dates and times" in history.absence("TI101")
