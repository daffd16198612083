from datetime import datetime

import pytest
from numpy.testing import assert_array_equal

from connectors.history import HistoryError
from tests.support.exports import Form, history, read, write


@pytest.fixture
def times_of(save):
    def run(*cells, header="time", **options):
        path = save(f"{header};T\n" + "".join(f"{cell};{row}.5\n" for row, cell in enumerate(cells)))
        return read(path, tags=["T"], **options)[0].tolist()

    return run


def at(*texts):
    return [datetime.fromisoformat(text).timestamp() for text in texts]


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("2026-10-24T22:00:00.250+05:30", "2026-10-24T16:30:00.250Z"),
        ("2026-10-24 22:00:00 -0330", "2026-10-25T01:30Z"),
        ("2026-10-24T22:00+02:00[Europe/Berlin]", "2026-10-24T20:00Z"),
        ("2026-10-24 22:00 America/New_York", "2026-10-25T02:00Z"),
        ("Sat Oct 24 2026 22:00:00 GMT+0200 (Central European Summer Time)", "2026-10-24T20:00Z"),
        ("10/24/2026 12:05 AM EDT", "2026-10-24T04:05Z"),
        ("10/24/2026 12:05 p.m.", "2026-10-24T12:05Z"),
        ("2026-10-24 24:00", "2026-10-25T00:00Z"),
        ("24. Okt. 2026 22:00", "2026-10-24T22:00Z"),
        ("24OCT2026:22:00:00", "2026-10-24T22:00Z"),
        ("24.10.2026 22.15.00", "2026-10-24T22:15Z"),
        ("22:00:00 24/10/2026", "2026-10-24T22:00Z"),
        ("2026年10月24日 22:00", "2026-10-24T22:00Z"),
        ("20261024220000", "2026-10-24T22:00Z"),
        ("2026-10-24", "2026-10-24T00:00Z"),
        ("1792879200000000000", "2026-10-24T22:00Z"),
        (str((1_792_879_200 + 134_774 * 86_400) * 10**7), "2026-10-24T22:00Z"),  # 100 ns since 1601
        (str((1_792_879_200 + 719_162 * 86_400) * 10**7), "2026-10-24T22:00Z"),  # and since the year 1
        ("46319,91736", "2026-10-24T22:01Z"),
        ("1405/01/01 08:00", "2026-03-21T08:00Z"),  # Nowruz
        ("\u06f1\u06f4\u06f0\u06f3/\u06f1\u06f2/\u06f3\u06f0 08:00", "2025-03-20T08:00Z"),  # a Persian leap day
    ],
)
def test_a_time_is_read(times_of, cell, meant):
    assert times_of(cell) == at(meant)


def test_a_zone_in_the_header_outranks_the_plants(times_of):
    assert times_of("2026-07-01 12:00", header="Time (UTC)", timezone="Europe/Berlin") == at("2026-07-01T12:00Z")
    assert times_of("2026-07-01 12:00", header="Time UTC+01:00", timezone="Asia/Tokyo") == at("2026-07-01T11:00Z")


def test_an_abbreviation_with_two_meanings_needs_the_plants_zone(times_of):
    assert times_of("2026-01-15 12:00 CST", timezone="America/Chicago") == at("2026-01-15T18:00Z")
    assert times_of("2026-01-15 12:00 CST", timezone="Asia/Shanghai") == at("2026-01-15T04:00Z")
    with pytest.raises(HistoryError, match=r"'CST'.*--read timezone="):
        times_of("2026-01-15 12:00 CST")


def test_day_against_month_with_nothing_to_decide_it_stops_and_the_option_settles_it(times_of):
    with pytest.raises(HistoryError, match=r"'03/04/2026' could be day first or month first.*--read date_order=dmy"):
        times_of("03/04/2026 10:00", "03/04/2026 10:01")
    assert times_of("03/04/2026 10:00", date_order="dmy") == at("2026-04-03T10:00Z")
    assert times_of("03/04/2026 10:00", date_order="mdy") == at("2026-03-04T10:00Z")
    with pytest.raises(HistoryError, match="'13/04/2026' is not a date with date_order = mdy"):
        times_of("13/04/2026 10:00", date_order="mdy")


def test_rows_that_run_through_midnight_decide_the_order_but_separate_days_do_not(times_of):
    assert times_of("03/04/2026 23:59", "03/05/2026 00:00") == at("2026-03-04T23:59Z", "2026-03-05T00:00Z")
    with pytest.raises(HistoryError, match="date_order"):
        times_of("03/04/2026 10:00", "03/05/2026 10:00")


def test_one_files_dates_decide_for_the_others(save):
    paths = [save(f"time,T\n{day}/04/2026 10:00,1.5\n", f"{day}.csv") for day in ("03", "20")]
    assert read(*paths, tags=["T"])[0].tolist() == at("2026-04-03T10:00Z", "2026-04-20T10:00Z")


def test_dates_that_a_spreadsheet_has_half_swapped_are_refused(times_of):
    with pytest.raises(HistoryError, match="no one order of day and month"):
        times_of("13/04/2026 10:00", "04/14/2026 10:00")


@pytest.mark.parametrize("order", ["oldest first", "newest first"])
def test_hourly_rows_pass_through_the_repeated_hour(tmp_path, order):
    times, values = history(rows=10, step=3600)
    found = read(*write(tmp_path, times, values, Form(time="local", order=order)), timezone="Europe/Berlin")
    assert_array_equal(found[0], times)
    assert_array_equal(found[1], values)


def test_a_tag_logged_once_in_the_repeated_hour_is_placed_by_the_rows_around_it(save):
    rows = [("01:50", "A"), ("01:50", "S"), ("02:20", "A"), ("02:50", "A"), ("02:20", "A"), ("02:20", "S")]
    lines = [f"2026-10-25 {clock},{tag},{row}.5\n" for row, (clock, tag) in enumerate(rows)]
    path = save("time,tag,value\n" + "".join(lines))
    found = read(path, tags=["A", "S"], resting=["S"], timezone="Europe/Berlin")[1]
    assert found[:, 1].tolist() == [1.5, 1.5, 1.5, 5.5]


def test_a_repeated_hour_in_shuffled_rows_stops_or_is_dropped_on_request(tmp_path):
    times, values = history()
    paths = write(tmp_path, times, values, Form(time="local", order="shuffled"))
    with pytest.raises(HistoryError, match=r"came twice.*unclear_times=drop"):
        read(*paths, timezone="Europe/Berlin")
    found, _, summary = read(*paths, timezone="Europe/Berlin", unclear_times="drop")
    start, end = at("2026-10-25T00:00Z", "2026-10-25T02:00Z")
    assert_array_equal(found, times[(times < start) | (times >= end)])
    assert "Dropped 12 rows" in summary


def test_a_time_in_the_skipped_hour_points_to_a_logger_without_summer_time(times_of):
    cells = "2026-03-29 01:30", "2026-03-29 02:30"
    with pytest.raises(HistoryError, match=r"2026-03-29 02:30:00 does not exist in Europe/Berlin.*timezone=UTC"):
        times_of(*cells, timezone="Europe/Berlin")
    assert times_of(*cells, timezone="UTC+01:00") == at("2026-03-29T00:30Z", "2026-03-29T01:30Z")


def test_rows_without_a_time_are_counted_and_many_are_refused(save, times_of):
    path = save("time,T\n2026-01-05 10:00,1.5\n2026-02-31 10:00,2.5\n2026-01-05 10:02,3.5\nTotal,7.5\n")
    _, found, summary = read(path, tags=["T"])
    assert found.ravel().tolist() == [1.5, 3.5]
    assert "Dropped 2 rows with no readable time, such as '2026-02-31 10:00' in row 3" in summary
    with pytest.raises(HistoryError, match="6 rows have a time that cannot be read"):
        times_of(*[f"5 Jan 2026 10:0{x}" for x in range(6)], *[f"1 Luty 2026 10:0{x}" for x in range(6)])


@pytest.mark.parametrize(
    "content",
    [
        "Year,Month,Day,Hour,Minute,T\n2026,1,5,10,0,1.5\n2026,1,5,10,1,2.5\n",
        "Date,Time,T\n2026-01-05,10:00,1.5\n,10:01,2.5\n",
        "Time,T,Date\n10:00,1.5,2026-01-05\n10:01,2.5,2026-01-05\n",
        "Date,Time,T\n46027,0.416666667,1.5\n46027,0.417361111,2.5\n",
        "Local,UTC,T\n2026-01-05 11:00,2026-01-05 10:00,1.5\n2026-01-05 11:01,2026-01-05 10:01,2.5\n",
        "Time,Zone,T\n2026-01-05 11:00,CET,1.5\n2026-01-05 11:01,CET,2.5\n",
        "Time zone:,Europe/Berlin\n\nTime,T\n2026-01-05 11:00,1.5\n2026-01-05 11:01,2.5\n",
        ",T\n1767607200,1.5\n1767607260,2.5\n",
    ],
)
def test_times_spread_over_columns(save, content):
    times, found, _ = read(save(content), tags=["T"])
    assert (times.tolist(), found.ravel().tolist()) == (at("2026-01-05T10:00Z", "2026-01-05T10:01Z"), [1.5, 2.5])
