import bz2
import gzip
import lzma
from datetime import UTC, datetime, time

import polars as pl
import pytest
import xlsxwriter

from connectors.history import HistoryError, encodings, read_history, sources
from tests.support.exports import read

T0, T1 = "2026-01-05 10:00", "2026-01-05 10:01"
TIMES = [datetime(2026, 1, 5, 10, minute, tzinfo=UTC) for minute in (0, 1)]
PLAIN = f"time,GAS_IN,AIR_IN\n{T0},1.5,2.5\n{T1},3.5,4.5\n"


def assert_plain(*paths, tags=("GAS_IN", "AIR_IN"), **options):
    times, found, summary = read(*paths, tags=list(tags), **options)
    assert (times.tolist(), found.tolist()) == ([x.timestamp() for x in TIMES], [[1.5, 2.5], [3.5, 4.5]])
    return summary


@pytest.mark.parametrize(
    "content",
    [
        f"AIR_IN,GAS_IN,time\n2.5,1.5,{T0}\n4.5,3.5,{T1}",
        f'time, "Gas in", "AIR_IN, °C", "Remark"\n{T0}, 1.5, 2.5, "a, b"\n{T1}, 3.5, 4.5, ""\n',
        f'time,Remark,GAS_IN,AIR_IN\n{T0},"two\nlines",1.5,2.5\n{T1},5" pipe,3.5,4.5\n',
        f'time,Remark,GAS_IN,AIR_IN\n{T0},"open,1.5,2.5\n{T1},shut",3.5,4.5\n',
        f"time GAS_IN   AIR_IN\n{T0} 1.5   2.5\n{T1} 3.5   4.5\n",
        f"# note\ntime,GAS_IN.PV,AIR_IN.PV,\n----,----,----\n{T0},1.5,2.5,\n# note\n{T1},3.5,4.5,\n",
        f",Flue gas inlet,Air inlet\ntime,GAS_IN,AIR_IN\nUnit,°C,°C\n{T0},1.5,2.5\n{T1},3.5,4.5\n",
        f"Tags:,AIR_IN\ntime,GAS_IN,AIR_IN\n,Flue gas inlet,Air inlet\n{T0},1.5,2.5\n{T1},3.5,4.5\n",
        f"time,GAS_IN (SP),GAS_IN,AIR_IN\n{T0},9,1.5,2.5\n{T1},9,3.5,4.5\n",
        f"GAS_IN,,,AIR_IN,\nTime,Value,,Time,Value\n{T0},1.5,,{T1},4.5\n{T1},3.5,,{T0},2.5\n",
        f"GAS_IN Time;GAS_IN ValueY;AIR_IN Time;AIR_IN ValueY\n{T0};1,5;{T0};2,5\n{T1};3,5;{T1};4,5\n",
        f"GAS_IN,Time,AIR_IN,Time\n1.5,{T0},4.5,{T1}\n3.5,{T1},2.5,{T0}\n",
        f"Tag,Time,Value,Tag,Time,Value\nGAS_IN,{T0},1.5,AIR_IN,{T0},2.5\nGAS_IN,{T1},3.5,AIR_IN,{T1},4.5\n",
        f"a,b,c\n{T0},GAS_IN,1.5\n{T0},AIR_IN,2.5\n{T1},GAS_IN,3.5\n{T1},AIR_IN,4.5\n{T1},OTHER,9\n",
        f"time,tag,value\n{T0}, gas_in ,1.5\n{T0},AIR_IN\0\0,2.5\n{T1},GAS_IN,3.5\n{T1},AIR_IN,4.5\n",
        f"Time,Tag,Min,Avg\n{T0},GAS_IN,0,1.5\n{T0},AIR_IN,0,2.5\n{T1},GAS_IN,0,3.5\n{T1},AIR_IN,0,4.5\n",
        f"Time,Site,GAS_IN,Run time,AIR_IN\n{T0},North,1.5,46000,2.5\n{T1},North,3.5,46001,4.5\n",
    ],
)
def test_layouts(save, content):
    assert_plain(save(content))


def test_a_file_for_each_tag_is_named_by_its_title_or_its_own_name(save):
    gas = save(f"Time,Value\n{T0},1.5\n{T1},3.5\n", "GAS_IN.csv")
    air = save(f"Tag: AIR_IN\n\nTime,Value\n{T0},2.5\n{T1},4.5\n", "export.csv")
    assert_plain(gas, air)
    with read_history([gas, air]) as found:
        assert found.tags == ["GAS_IN", "AIR_IN"]
        assert found.series("AIR_IN").values.tolist() == [2.5, 4.5]


@pytest.mark.parametrize(
    ("tag", "encoding"),
    [("Тгаза", "cp1251"), ("دما", "cp1256"), ("烟温", "gbk"), ("表温", "cp932"), ("Wärme", "cp850")],
)
def test_the_code_page_is_the_one_that_spells_the_tags(save, tag, encoding):
    assert_plain(save(PLAIN.replace("GAS_IN", tag), encoding=encoding), tags=(tag, "AIR_IN"))


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_packed_file_is_read_and_a_cut_one_refused(save, pack):
    assert_plain(save(pack(PLAIN.encode())))
    with pytest.raises(HistoryError, match="damaged or cut short"):
        read(save(pack(PLAIN.encode())[:-12]))
    with pytest.raises(HistoryError, match="damaged or cut short"):
        read(save(pack(PLAIN.encode())[:10] + b"\xff" * 200))


def test_a_workbook_with_typed_cells_a_cover_and_a_sheet_for_each_tag(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"remove_timezone": True}) as book:
        date, clock = (book.add_format({"num_format": form}) for form in ("dd/mm/yyyy", "hh:mm"))
        book.add_worksheet("Cover").write_row(0, 0, ["Exported", "by the historian"])
        for tag, values in (("GAS_IN", (1.5, 3.5)), ("AIR_IN", (2.5, 4.5))):
            sheet = book.add_worksheet(tag)
            sheet.write_row(2, 1, ["Date", "Time", "Value"])
            for row, value in enumerate(values):
                sheet.write_datetime(3 + row, 1, TIMES[0].date(), date)
                sheet.write_datetime(3 + row, 2, time(10, row), clock)
                sheet.write(3 + row, 3, value)
    assert "Found no readings in" in assert_plain(tmp_path / "book.xlsx")
    with pytest.raises(HistoryError, match="no sheet 'Data'; it has Cover, GAS_IN, AIR_IN"):
        read(tmp_path / "book.xlsx", sheet="Data")


def test_parquet_with_typed_columns(tmp_path):
    times = pl.Series(TIMES).dt.convert_time_zone("Asia/Tehran")
    frame = pl.DataFrame({"GAS_IN": pl.Series([1.5, 3.5], dtype=pl.Float32), "AIR_IN": [2.5, 4.5], "when": times})
    frame.with_columns(extra=pl.Series([[1], [2]]), nothing=None).write_parquet(tmp_path / "a [1].parquet")
    assert_plain(tmp_path / "a [1].parquet", timezone="Europe/Berlin")


def test_a_cut_last_line_and_a_shifted_row_are_dropped_and_reported(save):
    summary = assert_plain(save(PLAIN + "2026-01-05 10:02,1,5,2.5\n2026-01-05 10:03,32"))
    assert "cut short" in summary
    assert "Dropped 1 row whose cells do not line up with the header, such as row 4" in summary


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,GAS_IN\n", "no rows below its header"),
        (f"{T0},1.5\n{T1},2.5\n", "has no header"),
        ("flow,GAS_IN\n46000,1.5\n46001,2.5\n", "no column of dates and times"),
        ("time,GAS_IN\n" + f"{T0},1,5\n" * 5, "do not line up with the header"),
        (f"time,GAS_IN (A),GAS_IN (B)\n{T0},1,2\n", r"both 'GAS_IN \(A\)' and 'GAS_IN \(B\)'"),
        (f"time,tag,low,high\n{T0},GAS_IN,1,2\n", "--read value_column=low"),
        (b"PK\x03\x04 not a workbook", "not a workbook"),
        (b"PAR1 not a table", "cannot be read"),
        (bytes(range(256)) * 20, "no column of dates and times"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(save, content, message):
    with pytest.raises(HistoryError, match=message):
        read(save(content), tags=["GAS_IN", "AIR_IN"])


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(HistoryError, match="cannot read the history"):
        read(tmp_path / "none.csv")
    with pytest.raises(HistoryError, match="it is a folder"):
        read(tmp_path)


def test_input_past_a_limit_is_refused(save, tmp_path, monkeypatch):
    with pytest.raises(HistoryError, match="a line of more than 4 MB"):
        read(save(gzip.compress(b"x" * 2**24, 1)))
    with pytest.raises(HistoryError, match="more than 50,000 columns"):
        read(save("a," * 60_000 + "\n" + "1," * 60_000))
    with xlsxwriter.Workbook(tmp_path / "stray.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "time")
        sheet.write("XFD1048576", "x")
    with pytest.raises(HistoryError, match="reaches to cell XFD1048576"):
        read(tmp_path / "stray.xlsx")
    for module in (sources, encodings):
        monkeypatch.setattr(module, "LARGEST_FILE", 1000)
    with pytest.raises(HistoryError, match="is larger than"):
        read(save(PLAIN * 100))
    with pytest.raises(HistoryError, match="unpacks to more than"):
        read(save(gzip.compress(PLAIN.encode() * 100)))
