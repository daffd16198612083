"""One history in the layouts of many products, with its bad readings marked as each of them marks one."""

import csv
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from connectors.history import HistorySettings, encodings, read_history, sections, text
from tests.support.exports import BERLIN, read

UNITS = {"APH_SI105": "rpm", "APH_TI101": "°C", "APH_TI102": "°C", "APH_PDI104": "Pa"}
TAGS = list(UNITS)
STEPS = 40
TIMES = datetime(2026, 10, 24, 21, tzinfo=UTC).timestamp() + 600 * np.arange(STEPS)  # through a clock change
NOISE = np.random.default_rng(0).normal(size=(STEPS, 5))
# The last column is a tag that is not wanted.
LOGGED = np.round([2.7, 320.0, 65.0, 990.0, 18.0] + NOISE * [0, 1, 1, 40, 1], 1)
BAD = np.zeros((STEPS, 5), bool)
BAD[[7, 8, 30], [1, 1, 3]] = True
CLEAN = np.where(BAD, np.nan, LOGGED)[:, :4]


class Reading(NamedTuple):
    step: int
    place: int

    tag = property(lambda self: [*TAGS, "OUTSIDE_T1"][self.place])
    unit = property(lambda self: UNITS.get(self.tag, "°C"))
    value = property(lambda self: LOGGED[self.step, self.place])
    epoch = property(lambda self: int(TIMES[self.step]))
    iso = property(lambda self: f"{datetime.fromtimestamp(self.epoch, UTC):%Y-%m-%dT%H:%M:%SZ}")
    utc = property(lambda self: datetime.fromtimestamp(self.epoch, UTC).replace(tzinfo=None))
    local = property(lambda self: datetime.fromtimestamp(self.epoch, BERLIN).replace(tzinfo=None))

    def mark(self, good, bad):
        return bad if BAD[self.step, self.place] else good

    def shown(self, bad=""):
        return self.mark(self.value, bad)


BY_TIME = [[Reading(step, place) for place in range(5)] for step in range(STEPS)]
BY_TAG = [[Reading(step, place) for step in range(STEPS)] for place in (0, 1, 4, 2, 3)]
FIRST = BY_TIME[0]


def long(header, row, order=BY_TAG):
    return [header, *(row(r) for own in order for r in own)]


def wide(headers, start, cells):
    """Each of `headers` is what begins a row and what follows for each tag."""
    above = [first + "".join(map(each, FIRST)) for first, each in headers]
    return above + [start(row[0]) + "".join(map(cells, row)) for row in BY_TIME]


def timed(header, start):
    """The plainest wide table, after its own columns of times."""
    return wide([(header, lambda r: f",{r.tag}")], start, lambda r: f",{r.shown()}")


def blocks(head, row, foot=()):
    return [line for own in BY_TAG for line in (*head(own[0]), *map(row, own), *foot)]


def flux(columns, row, order=BY_TAG):
    bounds = "2026-10-24T21:00:00Z,2026-10-25T04:00:00Z"
    above = [
        "#group,false,false,true,true,false,false,true",
        "#datatype,string,long,dateTime,dateTime,dateTime,double,string",
    ]
    return above + long(f",result,table,_start,_stop,{columns}", lambda r: f",,{r.place},{bounds},{row(r)}", order)


LAYOUTS = {
    "times of the query beside those of the readings": flux(
        "_time,_value,_field", lambda r: f"{r.iso},{r.shown()},{r.tag}"
    ),
    "tables with different columns": [
        *flux("_time,_value,_field", lambda r: f"{r.iso},{r.shown()},{r.tag}", BY_TAG[:2]),
        "",
        *flux("site,sensor,_field,_value,_time", lambda r: f"north,{r.tag},value,{r.shown()},{r.iso}", BY_TAG[2:]),
    ],
    "a wide table and then a long one": [
        "time,APH_SI105,APH_TI101",
        *(f"{row[0].iso},{row[0].shown()},{row[1].shown()}" for row in BY_TIME),
        *long("tag,unit,when,reading", lambda r: f"{r.tag},{r.unit},{r.iso},{r.shown()}", BY_TAG[2:]),
        "Occurred,Priority,Message",
        *(f"{row[0].iso},3,door open" for row in BY_TIME[:3]),
    ],
    "columns that change places": [
        "time,APH_SI105,APH_TI101,APH_TI102,APH_PDI104",
        *(",".join([row[0].iso, *(str(r.shown()) for r in row[:4])]) for row in BY_TIME[:12]),
        "time,OUTSIDE_T1,APH_PDI104,APH_TI102,APH_TI101,APH_SI105",
        *(",".join([row[0].iso, *(str(r.shown()) for r in row[::-1])]) for row in BY_TIME[12:]),
    ],
    "a cell of tags": blocks(
        lambda r: ["name,tags,time,mean"], lambda r: f'aph,"sensor={r.tag},site=north",{r.epoch}000000000,{r.shown()}'
    ),
    "aligned blocks": blocks(
        lambda r: [
            "name: aph",
            f"tags: sensor={r.tag}, site=north",
            "time                value",
            "----                -----",
        ],
        lambda r: f"{r.epoch}000000000 {r.shown()}",
        [""],
    ),
    "aligned columns with blanks": wide(
        [("time      ", lambda r: f" {r.tag:10}"), ("----      ", lambda r: f" {'-' * len(r.tag):10}")],
        lambda r: str(r.epoch),
        lambda r: f" {r.shown():<10}",
    ),
    "columns aligned to the right, with no dashes": wide(
        [(f"{'time':>19}", lambda r: f"{r.tag:>12}")], lambda r: f"{r.local}", lambda r: f"{r.shown():>12}"
    ),
    "aligned columns with spaces in cells": [
        "NAME       DESCRIPTION       IP_TREND_TIME        IP_TREND_VALUE IP_TREND_QSTATUS",
        *long(
            "---------- ----------------- -------------------- -------------- ----------------",
            lambda r: (
                f"{r.tag:10} {'Air heater no 1':17} {f'{r.local:%d-%b-%y %H:%M:%S}.0'.upper()} {r.value:14} "
                f"{r.mark('Good', 'Bad')}"
            ),
        ),
    ],
    "a column for each type": long(
        "tagpath,intvalue,floatvalue,stringvalue,datevalue,dataintegrity,t_stamp",
        lambda r: (
            f"[default]boiler/{r.tag.lower()},{f'{r.value:.0f},NULL' if r.value % 1 == 0 else f'NULL,{r.value}'},"
            f" NULL,[NULL],{r.mark(192, 0)},{r.epoch}000"
        ),
    ),
    "unfamiliar columns that take turns": long(
        "tag,t,a,b", lambda r: f"{r.tag},{r.iso},{'' if r.place else ','}{r.shown()}{',' if r.place else ''}"
    ),
    "types that are not in use hold zero": long(
        "key,ts,bool_v,long_v,dbl_v",
        lambda r: f"{r.tag},{r.epoch}000,,{r.mark(f'{r.value:.0f},0' if r.value % 1 == 0 else f'0,{r.value}', ',')}",
        BY_TIME,
    ),
    "a number beside its text, and three qualities": long(
        "DateTime,TagName,Value,vValue,Quality,QualityDetail,OPCQuality,wwResolution,StartDateTime",
        lambda r: (
            f"{r.local},{r.tag},{r.value},{r.value},{r.mark(0 if r.step else 133, 1)},"
            f"{r.mark(192, 24)},{r.mark(192, 24)},600000,{r.local}"
        ),
        BY_TIME,
    ),
    "a stand-in number beside a word": long(
        "tag,time,value,svalue", lambda r: f"{r.tag},{r.local},{r.shown(253)},{r.mark('', 'I/O Timeout')}"
    ),
    "a rounded text before its number": long(
        "point,at,display,num", lambda r: f"{r.tag},{r.iso},{r.mark(f'{r.value:.0f} {r.unit}', '???')},{r.shown()}"
    ),
    "a confidence": long(
        "Tagname,Timestamp,Value,Confidence,Units",
        lambda r: f"{r.tag},{r.local},{r.value},{r.mark(100, -(r.step % 2))},{r.unit}",
    ),
    "unfamiliar labels throughout": long(
        "nr,kanal,k1,k2,k3",
        lambda r: (
            f"{5 * r.step + r.place},Plant.Set1.{r.tag},{r.epoch},{r.mark('Good', 'Bad_NoCommunication')},{r.value}"
        ),
        BY_TIME,
    ),
    "unfamiliar codes beside dead readings": long(
        "src,clock,x,cond", lambda r: f"{r.tag},{r.epoch},{r.shown(0)},{r.mark(3, 7)}"
    ),
    "unfamiliar words beside dead readings": long(
        "src,clock,x,cond", lambda r: f"{r.tag},{r.epoch},{r.shown(0)},{r.mark('iO', 'niO')}"
    ),
    "a familiar bad word among unfamiliar ones": long(
        "src,clock,x,cond", lambda r: f"{r.tag},{r.epoch},{r.value},{r.mark('Measured', 'Bad_Timeout')}"
    ),
    "flags beside a quality": long(
        "ValueID;ValueName;Timestamp;RealValue;Quality;Flags",
        lambda r: f"{r.place};PVA\\{r.tag};{r.local};{r.value};{r.mark(128, 0)};{8392704 + 4096 * (r.step % 2)}",
    ),
    "a summary above": [
        *long("Tag,Min,Max,Time of max", lambda r: f"{r.tag},1.5,2000.5,{r.iso}", [[Reading(p, p) for p in range(5)]]),
        *wide([("Tag", lambda r: f",{r.tag}")], lambda r: r.iso, lambda r: f",{r.shown()}"),
    ],
    "blocks that end with their name": blocks(
        lambda r: [f"Trend {r.tag}", "Time,Value"],
        lambda r: f"{r.iso},{r.shown()}" + f"\nEnd of {r.tag}\n" * (r.step == STEPS - 1),
    ),
    "a mark on bad readings only": long(
        "name,time,value,remark", lambda r: f"{r.tag},{r.iso},{r.value},{r.mark('', 'BAD')}"
    ),
    "a server's time before the source's": long(
        "NodeId,ServerTimestamp,SourceTimestamp,Value,sc",
        lambda r: f"ns=2;s=Boiler.{r.tag},{r.iso[:-3]}0{r.place + 1}Z,{r.iso},{r.value},{r.mark(0, 0x80310000)}",
        BY_TIME,
    ),
    "a time of storing on the other side of the value": long(
        "id,batch,tag,value,sampled,q",
        lambda r: (
            f"{5 * r.step + r.place},{BY_TIME[r.step // 8 * 8][0].iso},{r.tag},{r.value},{r.iso},{r.mark(192, 0)}"
        ),
        BY_TIME,
    ),
    "a list of the tags above a long table": long(
        f"Tags:,{','.join(TAGS)}\ntime,tag,value", lambda r: f"{r.iso},{r.tag},{r.shown()}"
    ),
    "no header": long("", lambda r: f"{r.epoch},{r.tag},{r.value},float,{r.mark('GOOD', 'BAD')}", BY_TIME),
    "other entities first, with columns of their own": [
        "entity_id,state,last_changed,current_temperature,hvac_action",
        *(f"climate.room_{room},heat,{row[0].iso},{row[4].value},idle" for room in range(4) for row in BY_TIME),
        *long("", lambda r: f"sensor.{r.tag.lower()},{r.shown('unavailable')},{r.iso}")[1:],
    ],
    "a name on a tag's first row only": long(
        "Tag,Time,Value", lambda r: f"{'' if r.step else r.tag},{r.local},{r.shown('Bad')}"
    ),
    "a name on a row of its own": [
        "Tag,Time,Value,Validity",
        *blocks(lambda r: [f"{r.tag},,,"], lambda r: f",{r.local},{r.value},{r.mark(1, 0)}"),
    ],
    "blocks with titles and totals": blocks(
        lambda r: [
            f"Point name:,{r.tag}",
            "Trend every:,10 minutes",
            "From:,24.10.2026 23:00",
            "",
            "Date,Time,Temp,Flags",
        ],
        lambda r: f"{r.local:%d.%m.%Y,%H:%M},{r.value},{r.mark('{ok}', '{fault}')}",
        ["Count,40", ""],
    ),
    "blocks under a sentence": blocks(
        lambda r: [f"Trend log of {r.tag} ({r.unit})", "No.,Timestamp,Present value"],
        lambda r: f"{r.step + 1},{r.iso},{r.shown()}",
    ),
    "blocks that each name their column": blocks(lambda r: [f"Time,{r.tag}"], lambda r: f"{r.iso},{r.shown()}"),
    "a key above": [
        *(f'"Point_{r.place + 1}:","{r.tag}","","10 minutes"' for r in FIRST),
        '"Date Range:","10/24/2026 23:00:00 - 10/25/2026 04:59:59"',
        *wide(
            [("<>Date,Time", lambda r: f",Point_{r.place + 1}")],
            lambda r: f"{r.local:%m/%d/%Y,%H:%M:%S}",
            lambda r: f",{r.shown('No Data')}",
        ),
    ],
    "a key in remarks": [
        *(f"# CH{r.place + 1} = {r.tag}" for r in FIRST),
        *wide([("Time", lambda r: f",CH{r.place + 1}")], lambda r: r.iso, lambda r: f",{r.shown()}"),
    ],
    "a key that is a table": [
        "Pen,Signal,Unit,Start,Low,High",
        *(f"Pen {r.place + 1},{r.tag},{r.unit},2026-10-24 23:00,0,2000" for r in FIRST),
        *wide([("Time", lambda r: f",Pen {r.place + 1}")], lambda r: r.iso, lambda r: f",{r.shown()}"),
    ],
    "a key to the numbers in a long table": [
        "TagName,TagIndex",
        *(f"{r.tag},{r.place}" for r in FIRST),
        *long(
            "DateAndTime,Millitm,TagIndex,Val,Status",
            lambda r: f"{r.local},0,{r.place},{r.value},{r.mark('', 'E')}",
            BY_TIME,
        ),
    ],
    "names over pairs, with counts": wide(
        [("", lambda r: f"{r.tag},,"), ("", lambda r: "Number of Values:,43200,")],
        lambda r: "",
        lambda r: f"{r.local:%d-%b-%y %H:%M:%S},{r.shown('I/O Timeout')},",
    ),
    "names over threes, with no other header": wide(
        [("", lambda r: f"{r.tag},,,")], lambda r: "", lambda r: f"{r.local},{r.value},{r.mark(192, 0)},"
    ),
    "names over a value and its quality": wide(
        [("", lambda r: f",{r.tag},"), ("Time", lambda r: ",Quality,Value")],
        lambda r: r.iso,
        lambda r: f",{r.mark(192, 0)},{r.value}",
    ),
    "names over statistics": wide(
        [("", lambda r: f",{r.tag},,"), ("Time", lambda r: ",Min,Max,Avg")],
        lambda r: r.iso,
        lambda r: r.mark(f",{r.value - 9:.1f},{r.value + 9:.1f},{r.value}", ",,,"),
    ),
    "names over the middle of three": wide(
        [("", lambda r: f",,{r.tag},"), ("Time", lambda r: ",Value,Unit,Status")],
        lambda r: r.iso,
        lambda r: f",{r.value},{r.unit},{r.mark('OK', 'Fault')}",
    ),
    "qualities before their values": wide(
        [("Time", lambda r: f",Q,{r.tag}")], lambda r: r.iso, lambda r: f",{r.mark('1.92E+02', 0)},{r.value}"
    ),
    "statistics in the names": wide(
        [("Time", lambda r: f",{r.tag} Max,{r.tag} Avg")], lambda r: r.iso, lambda r: f",{r.value + 9:.1f},{r.shown()}"
    ),
    "numbered statuses": wide(
        [("Date,Time,Millitm,Marker", lambda r: f",{r.tag},Sts_0{r.place}")],
        lambda r: f"{r.local:%Y-%m-%d,%H:%M:%S},0,",
        lambda r: f",{r.value},{r.mark('', 'U')}",
    ),
    "qualities with no label": wide(
        [("Time", lambda r: f",{r.tag},")], lambda r: r.iso, lambda r: f",{r.value},{r.mark('Good', 'Bad')}"
    ),
    "qualities with an unfamiliar ending": wide(
        [("Time", lambda r: f",{r.tag},{r.tag}_ZST")], lambda r: r.iso, lambda r: f",{r.value},{r.mark('OK', 'FAULT')}"
    ),
    "qualities with labels of their own": wide(
        [("Time", lambda r: f",{r.tag},Z{r.place}")], lambda r: r.iso, lambda r: f",{r.value},{r.mark(192, 8)}"
    ),
    "all values, and then all qualities": [
        ",".join(["t", *(f"{r.tag}.Value" for r in FIRST), *(f"Quality of {r.tag}" for r in FIRST)]),
        *(
            ",".join([row[0].iso, *(str(r.value) for r in row), *(r.mark("true", "false") for r in row)])
            for row in BY_TIME
        ),
    ],
    "series labels": wide(
        [("Time", lambda r: f',"aph.mean {{site: north, sensor: {r.tag}}}"')],
        lambda r: f"{r.epoch}000",
        lambda r: f",{r.shown('undefined')}",
    ),
    "a logger's long labels": [
        "Plot Title: boiler house",
        *wide(
            [('#,"Date Time, GMT+00:00"', lambda r: f',"Input, {r.unit} (LGR S/N: 2001, LBL: {r.tag})"')],
            lambda r: f"{r.step + 1},{r.iso[:10]} {r.iso[11:-1]}",
            lambda r: f",{r.shown()}",
        ),
    ],
    "an unfamiliar label over a counter and over epoch times": wide(
        [("n,sampled", lambda r: f",{r.tag}")], lambda r: f"{r.step},{r.epoch}.0", lambda r: f",{r.shown()}"
    ),
    "an unfamiliar label over a spreadsheet's days": wide(
        [("x", lambda r: f",{r.tag}")],
        lambda r: f"{r.local.replace(tzinfo=UTC).timestamp() / 86_400 + 25_569:.6f}",
        lambda r: f",{r.shown()}",
    ),
    "a slash in the times' label": timed("Date/Time", lambda r: f"{r.local}"),
    "UTC at the end of a label": timed("TimestampUTC", lambda r: f"{r.utc}"),
    "UTC at the start of a label": timed("UtcDateTime", lambda r: f"{r.utc}"),
    "UTC in a sentence above": timed("All times are in UTC\nTime", lambda r: f"{r.utc}"),
    "an offset above": timed("UTC offset:,-01:00\nTime", lambda r: f"{r.utc - timedelta(hours=1)}"),
    "the time of the export in UTC": timed("Time of export:,2026-11-02 08:15 UTC\nTime", lambda r: f"{r.local}"),
    "UTC beside the site's zone": timed("Time (UTC),Time zone", lambda r: f"{r.utc},Europe/Berlin"),
    "epoch times beside the site's zone": timed("Time,Time zone", lambda r: f"{r.epoch},Europe/Berlin"),
    "offsets with no sign": timed("Time,UTC offset", lambda r: f"{r.local},{(r.local - r.utc).seconds // 3600}"),
    "a letter for no zone": timed("Timestamp,TZ", lambda r: f"{r.local},n"),
    "a building's zone": long("Time,Zone,Point,Value", lambda r: f"{r.local},EAST,{r.tag},{r.shown()}"),
    "AM and PM in a column": timed("Date,Time,AM/PM", lambda r: f"{r.local:%m/%d/%Y,%I:%M:%S,%p}"),
    "dots in a clock with AM or PM": timed("TS", lambda r: f"{r.local:%d-%b-%y %I.%M.%S.000000000 %p}".upper()),
    "a controller's literals": timed("Time", lambda r: f"DT#{r.local:%Y-%m-%d-%H:%M:%S}"),
    "seconds since 1904": timed("Time", lambda r: f"{r.epoch - datetime(1904, 1, 1, tzinfo=UTC).timestamp():.3f}"),
    "times between a value and its quality": wide(
        [("id", lambda r: f",{r.tag}_VALUE,{r.tag}_TIMESTAMP,{r.tag}_QUALITY")],
        lambda r: str(r.step),
        lambda r: f",{r.value},{r.local},{r.mark(192, 0)}",
    ),
    "times after a value and its quality": wide(
        [("Nr", lambda r: f",{r.tag},Quality,Timestamp")],
        lambda r: str(r.step),
        lambda r: f",{r.value},{r.mark(192, 0)},{r.iso}",
    ),
    "a column for each tag's name": wide(
        [
            (
                "id",
                lambda r: "".join(f",Plc_{r.tag}_{x}" for x in ("NAME", "NUMERICID", "VALUE", "TIMESTAMP", "QUALITY")),
            )
        ],
        lambda r: str(r.step),
        lambda r: f",Plc.{r.tag},0,{r.value},{r.local},{r.mark(192, 0)}",
    ),
    "qualities in rows of their own": [
        *long("time,tag,value", lambda r: f"{r.iso},{r.tag},{r.value}"),
        *long("", lambda r: f"{r.iso},{r.tag}.Quality,{r.mark(192, 0)}")[1:],
    ],
    "a table of qualities before one of values": [
        *flux("_time,_value,_field,sensor", lambda r: f"{r.iso},{r.mark('Good', 'Bad')},quality,{r.tag}"),
        "",
        *flux("_time,_value,sensor,_field", lambda r: f"{r.iso},{r.value},{r.tag},value"),
    ],
    "a column that says which parameter a row holds": long(
        "Point,Parameter,Time,Value",
        lambda r: f"{r.tag},SP,{r.iso},300\n{r.tag},PV,{r.iso},{r.shown()}\n{r.tag},OP,{r.iso},{r.step}",
    ),
    "rows of the plant's status": long(
        "time,tag,value", lambda r: f"{r.iso},{r.tag},{r.shown()}\n{r.iso},{r.tag}.Status,{int(r.step != 3)}"
    ),
    "an unfamiliar word among good qualities": long(
        "Time,Object Name,Object Value,Reliability", lambda r: f"{r.iso},{r.tag},{r.value},{r.mark('Reliable', 'Open')}"
    ),
    "an alarm among good statuses": long(
        "Time,Tag,Value,Status",
        lambda r: f"{r.iso},{r.tag},{r.value},{r.mark('{ok}' if r.step else '{alarm}', '{down}')}",
    ),
    "a quality of yes or no": long("Tag,Time,Value,Valid", lambda r: f"{r.tag},{r.iso},{r.value},{r.mark('Y', 'N')}"),
    "a mark for invalid": long("Tag,Time,Value,Invalid", lambda r: f"{r.tag},{r.iso},{r.value},{r.mark(0, 1)}"),
    "a letter before the quality's label": long(
        "Tag,Time,Value,IQuality", lambda r: f"{r.tag},{r.iso},{r.value},{r.mark(1, 0)}"
    ),
    "a quality after each number": wide(
        [("Time", lambda r: f",{r.tag}")], lambda r: r.iso, lambda r: f",{r.value} ({r.mark('Good', 'Bad')})"
    ),
    "a function block between a tag and its value": wide(
        [("Time", lambda r: f",{r.tag}/AI1/PV.CV,{r.tag}/PID1/SP.CV")], lambda r: r.iso, lambda r: f",{r.shown()},300.5"
    ),
    "a trend between a tag and its value": wide(
        [("Time", lambda r: f",{r.tag}.Trend - Present Value ({r.unit})")], lambda r: r.iso, lambda r: f",{r.shown()}"
    ),
    "an identifier after a path": long(
        "Data Source,Time,Value", lambda r: rf"\\AF\Plant|{r.tag}?9f8e7d6c-{r.place},{r.iso},{r.shown('Bad Input')}"
    ),
}
# Only the tags that are looked for tell a name from the words around it in these.
NEED_THE_TAGS = (
    "blocks with titles and totals",
    "a key to the numbers in a long table",
    "statistics in the names",
    "qualities with an unfamiliar ending",
    "qualities in rows of their own",
    "a table of qualities before one of values",
    "a column for each tag's name",
)


def assert_clean(path):
    times, found, _ = read(path, tags=TAGS, timezone="Europe/Berlin")
    assert_array_equal(times, TIMES)
    assert_array_equal(found, CLEAN)


def saved(save, layout):
    return save(("\n".join(LAYOUTS[layout]) + "\n").encode())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_clean_history(save, layout):
    assert_clean(saved(save, layout))


@pytest.mark.parametrize("layout", [layout for layout in LAYOUTS if layout not in NEED_THE_TAGS])
def test_the_names_are_found_with_no_tags_to_look_for(save, layout):
    with read_history([saved(save, layout)], None, HistorySettings(timezone="Europe/Berlin")) as history:
        names = [[name for name in history.tags if tag in name.upper()] for tag in TAGS]
        assert all(names), history.tags
        assert_array_equal(history.steps([min(own, key=len) for own in names]).read()[1], CLEAN)


@pytest.mark.parametrize(
    "layout",
    [
        "tables with different columns",
        "aligned blocks",
        "blocks with titles and totals",
        "a name on a tag's first row only",
        "other entities first, with columns of their own",
    ],
)
@pytest.mark.parametrize("block", [301, 997])
def test_where_the_blocks_of_a_file_end_changes_nothing(save, monkeypatch, layout, block):
    monkeypatch.setattr(encodings, "BLOCK", block)
    monkeypatch.setattr(text, "_HEAD_LINES", 60)
    monkeypatch.setattr(sections, "MOST_TITLE_ROWS", 30)
    assert_clean(saved(save, layout))


@pytest.mark.parametrize("layout", ["a key above", "names over pairs, with counts", "blocks with titles and totals"])
def test_a_workbook_may_have_the_same_layouts(tmp_path, layout):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"strings_to_numbers": True}) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(csv.reader(LAYOUTS[layout])):
            sheet.write_row(at, 0, row)
    assert_clean(tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    ("layout", "event"),
    [
        ("an unfamiliar label over a counter and over epoch times", "99,{epoch},,,,,"),
        ("series labels", "{epoch}000,Power restored,,,,"),
        ("numbered statuses", "{local:%Y-%m-%d,%H:%M:%S},0,Door open,,,,,,,,,,"),
        ("a mark on bad readings only", "APH_SI105,{iso},,Alarm acknowledged"),
        ("a mark on bad readings only", ",{iso},,Shift change"),
    ],
)
def test_a_row_that_holds_only_an_event_makes_no_step(save, layout, event):
    moment = datetime.fromtimestamp(TIMES[2] + 83, BERLIN)
    lines = list(LAYOUTS[layout])
    lines.insert(4, event.format(epoch=int(moment.timestamp()), local=moment, iso=moment.isoformat()))
    assert_clean(save("\n".join(lines)))
