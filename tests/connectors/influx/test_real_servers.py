import math
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.live import Record, RetryLater, Table
from connectors.sinks import InfluxSettings, open_sink
from tests.support.influx import InfluxServer, VictoriaServer

START = 1_750_000_000.0
AWKWARD_NAMES = [
    "APH 1, side=A",
    'the "old" one',
    "Luvo Süd 空预器 🔥",
    "#1",
    r"Unit 1\APH",
    r"\\PI\aph",
    "ends in\\",
    "ends in\\\\",
    r"a\,b\ c\=d",
    "two\nlines",
    "two lines",
    "tab\there\r",
    " padded ",
    'x ha=0 1\ntwin,asset=other ha="',
]


def sink_for(server, **changes):
    return closing(open_sink(InfluxSettings.model_validate(server.block() | changes), server.folder))


def write(sink, records):
    return sink.send([sink.encode(record) for record in records])


def results(count, measurement="twin"):
    return [Record(measurement, START + step, {"asset": "aph"}, {"ha": step}) for step in range(count)]


@pytest.fixture(scope="module")
def shared_influx(tmp_path_factory):
    with InfluxServer(tmp_path_factory.mktemp("influx")) as server:
        yield server


@pytest.fixture
def influx(shared_influx, request):
    shared_influx.bucket = request.node.name
    shared_influx.create_database()
    return shared_influx


def test_a_row_comes_back_as_it_was_written_however_often_it_is_sent(influx):
    fields = {"hot_air.cleanliness": 0.1 + 0.2, "fouling": 1.5e-7, "ha": np.float64(1e22), "status": "ok"}
    record = Record("twin", START + 0.125, {"asset": "aph"}, fields)
    with sink_for(influx) as sink:
        assert write(sink, [record]) == write(sink, [record, record]) == {}
    assert influx.rows() == [{"time": START + 0.125, "asset": "aph", **fields}]


def test_a_table_comes_back_as_it_was_written(influx):
    numbers = np.array([[0.1 + 0.2, 1.5e-7, 1e22], [math.nan, -2e-5, 3.0]])
    table = Table(START, ["a", "b 1"], ["x", "y", "z"], numbers, {"status": ["ok", "stopped"], "note": ["", "so"]})
    with sink_for(influx) as sink:
        assert sink.send(sink.encode_table(table)) == {}
    assert sorted(influx.rows(), key=lambda row: row["asset"]) == [
        {"time": START, "asset": "a", "x": 0.1 + 0.2, "y": 1.5e-7, "z": 1e22, "status": "ok"},
        {"time": START, "asset": "b 1", "y": -2e-5, "z": 3.0, "status": "stopped", "note": "so"},
    ]


def test_an_int_does_not_conflict_with_a_float_and_the_unknown_is_left_out(influx):
    values = [{"ha": 3}, {"ha": 2.5, "leakage": math.nan, "dp_ratio": math.inf}, {"ha": True}]
    with sink_for(influx) as sink:
        assert write(sink, [Record("twin", START + i, {}, fields) for i, fields in enumerate(values)]) == {}
        assert sink.encode(Record("twin", START, {}, {"ha": math.nan})) is None
    assert influx.rows() == [{"time": START + i, "ha": ha} for i, ha in enumerate([3.0, 2.5, 1.0])]


def test_alerts_at_one_time_do_not_overwrite_each_other(influx):
    alerts = [("fouling", ""), ("fouling", "coil"), ("sensor_fault", "gas_in"), ("sensor_fault", "air_in")]
    with sink_for(influx) as sink:
        tags = [{"asset": "aph", "alert": alert, "subject": subject} for alert, subject in alerts]
        assert write(sink, [Record("twin_alerts", START, each, {"state": "raised"}) for each in tags]) == {}
    assert sorted((row["alert"], row.get("subject", "")) for row in influx.rows("twin_alerts")) == sorted(alerts)


def test_awkward_asset_names_stay_apart_and_can_be_read_back(influx):
    with sink_for(influx) as sink:
        assert write(sink, [Record("twin", START, {"asset": name}, {"ha": 1.0}) for name in AWKWARD_NAMES]) == {}
    found = [row.get("asset_exact", row["asset"]) for row in influx.rows()]
    assert sorted(found) == sorted(name.replace("\n", "␊").replace("\r", "␍") for name in AWKWARD_NAMES)


def test_any_name_and_message_make_exactly_one_point(influx):
    text = st.text(st.sampled_from('\\,= "\n#a\t') | st.characters(codec="utf-8"), min_size=1, max_size=12)
    written = []

    @settings(max_examples=300)
    @given(text, text, text)
    def collect(asset, column, message):
        written.append(Record("twin", START + len(written), {"asset": asset}, {"message": message, f"{column}.ha": 1}))

    collect()
    with sink_for(influx) as sink:
        assert write(sink, written) == {}
    shown = str.maketrans("\0\n\r", "␀␊␍")
    assert [(row.get("asset_exact", row["asset"]), row["message"], row["time"]) for row in influx.rows()] == [
        (record.tags["asset"].translate(shown), record.fields["message"].translate(shown), record.time)
        for record in written
    ]


def test_rejected_lines_are_named_and_the_rest_is_written(influx):
    with sink_for(influx) as sink:
        write(sink, results(1))
        payloads = [sink.encode(record) for record in results(100)]
        payloads[17] = sink.encode(Record("twin", START + 17, {"asset": "aph"}, {"ha": "text"}))
        payloads[80] = b"not line protocol"
        rejected = sink.send(payloads)
    assert rejected.keys() == {17, 80}
    assert "field type conflict" in rejected[17]
    assert "unable to parse" in rejected[80]
    assert [row["ha"] for row in influx.rows()] == [step for step in range(100) if step not in rejected]


def test_rows_older_than_the_named_retention_policy_are_rejected(influx):
    influx.query(f'CREATE RETENTION POLICY day ON "{influx.bucket}" DURATION 1d REPLICATION 1')
    with sink_for(influx, bucket=f"{influx.bucket}/day") as sink:
        rejected = write(sink, results(3))
    assert ["beyond retention policy" in rejected[index] for index in range(3)] == [True] * 3


def test_a_missing_database_keeps_the_data_until_it_is_created(influx):
    influx.bucket = "later & more"
    with sink_for(influx) as sink:
        for attempt in (sink.check, lambda: write(sink, results(2))):
            with pytest.raises(RetryLater, match=r"404.*create the database 'later & more'"):
                attempt()
        influx.create_database()
        assert "InfluxDB 1." in sink.check()
        assert influx.rows() == []
        assert write(sink, results(2)) == {}
    assert len(influx.rows()) == 2


def test_the_wrong_version_is_pointed_out(influx):
    with sink_for(influx, version=2, org="works") as sink, pytest.raises(RetryLater, match=r"404.*version"):
        write(sink, results(1))


def test_a_wrong_password_keeps_the_data_and_is_not_shown(tmp_path):
    with InfluxServer(tmp_path, login=("twin", "rïght:one")) as influx:
        with sink_for(influx, username="twin", password="hunter2") as sink, pytest.raises(RetryLater) as failure:
            write(sink, results(1))
        assert "401" in str(failure.value)
        assert "hunter2" not in str(failure.value)
        with sink_for(influx, username="twin", password="rïght:one") as sink:
            assert write(sink, results(1)) == {}
        assert len(influx.rows()) == 1


def test_a_pause_a_kill_and_a_small_request_limit_lose_nothing(tmp_path):
    with InfluxServer(tmp_path, settings="max-body-size = 2000") as influx:
        with sink_for(influx, timeout="0.2 s") as hasty, sink_for(influx) as sink:
            assert write(sink, results(100)) == {}
            influx.pause()
            with pytest.raises(RetryLater, match="no answer in time"):
                write(hasty, results(110)[100:])
            influx.kill()
            with pytest.raises(RetryLater, match="no connection"):
                write(sink, results(300)[100:])
            influx.start()
            assert write(sink, results(300)[100:]) == {}
        assert [row["ha"] for row in influx.rows()] == list(range(300))


@pytest.mark.parametrize("version", [2, 3])
def test_the_version_2_api_reaches_victoria_metrics_across_a_restart(tmp_path, version):
    fields = {"ha": 2.5, "message": 'a "quoted"\nline, ending in \\'}
    records = [Record("twin", START + i, {"asset": name}, fields) for i, name in enumerate(AWKWARD_NAMES)]
    with VictoriaServer(tmp_path) as victoria, sink_for(victoria, version=version) as sink:
        assert victoria.url in sink.check()
        assert write(sink, records[:5]) == {}
        victoria.stop()
        with pytest.raises(RetryLater):
            write(sink, records[5:])
        victoria.start()
        assert write(sink, records[5:]) == {}
        victoria.restart()  # which makes all of it searchable
        rows = victoria.rows()
    assert [(row["time"], row["ha"]) for row in rows] == [(record.time, 2.5) for record in records]
    assert [row["asset"] for row in rows[:5]] == AWKWARD_NAMES[:5]
    assert len({row["asset"] for row in rows}) == len(AWKWARD_NAMES)
