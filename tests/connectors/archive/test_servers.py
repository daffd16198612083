"""The history of InfluxDB, PI Web API and OPC UA."""

import polars as pl
import pytest
import urllib3

from connectors.archive import download
from connectors.archive.protocol import Misconfigured
from connectors.pi import archive as pi
from connectors.values import Unreachable
from tests.support.archives import fetched
from tests.support.historians import PiMock
from tests.support.influx import InfluxServer
from tests.support.opcua import ADDRESS, OpcUaServer
from tests.support.plants import START
from tests.support.servers import wait_until

PAIRS = [(START + 600.0 * step, 0.5 * step) for step in range(300)]
FROM, TO, WANTED = PAIRS[20][0], PAIRS[280][0], PAIRS[20:280]
PERIOD = "WHERE time >= $start AND time < $end"


def test_influx_by_fields_and_by_tags_beyond_its_row_limit(tmp_path):
    with InfluxServer(tmp_path, login=("twin", "s3cret-word"), settings="max-row-limit = 7") as influx:
        lines = [f"aph,unit={unit} A={unit * value},B=1i {time:.0f}" for time, value in PAIRS for unit in (1, 2)]
        lines += [f'opc,name=U1.A value={v},Quality="{"Bad" if t == FROM else "OK (0x0)"}" {t:.0f}' for t, v in PAIRS]
        url = f"{influx.url}/write?db=plant&precision=s&u=twin&p=s3cret-word"
        assert urllib3.request("POST", url, body="\n".join(lines), timeout=60).status == 204
        block = {"kind": "influx", "url": influx.url, "bucket": "plant", "username": "twin", "password": "s3cret-word"}

        wide = block | {"query": f"SELECT * FROM aph {PERIOD} AND unit = '1'"}
        assert fetched(wide, ["A"], FROM, TO, tmp_path) == {"A": WANTED}
        long = block | {"query": f'SELECT "name" AS "tag", value, Quality FROM opc {PERIOD}', "address": "U1.{tag}"}
        assert fetched(long, None, FROM, TO, tmp_path) == {"A": [(FROM, None), *WANTED[1:]]}

        for keys, message in [
            ({"password": "wrong"}, "refused the login"),
            ({"bucket": "other"}, "database not found"),
            ({"query": f"SELECT FROM aph {PERIOD}"}, "error parsing query"),
        ]:
            with pytest.raises(Misconfigured, match=message):
                fetched(wide | keys, ["A"], FROM, TO, tmp_path)


def test_pi_goes_on_past_its_count_and_reads_states_and_flags(tmp_path, monkeypatch):
    monkeypatch.setattr(pi, "VALUES_PER_POINT", 25)
    states = [
        {"Value": {"Name": "On", "Value": 0, "IsSystem": False}},
        {"Value": {"Name": "Running", "Value": 1, "IsSystem": False}},
        {"Value": {"Name": "I/O Timeout", "Value": 246, "IsSystem": True}, "Good": False},
        {"Value": 3.0, "Questionable": True},
    ]
    points = {f"U1.T{n}": PAIRS for n in range(17)} | {"U1.Run": [(FROM + n, x) for n, x in enumerate(states)]}
    with PiMock(points | {"U2.T0": PAIRS}, {"U1.T0": "deg C"}) as server:
        found = fetched(server.block(address="U1.{tag}"), None, FROM, TO, tmp_path)
    assert [value for _, value in found.pop("Run")] == [1.0, 1.0, None, None]
    assert found == {f"T{n}": WANTED for n in range(17)}
    assert pl.read_parquet(tmp_path / "fetched.parquet").filter(tag="T0")["unit"][0] == "deg C"


@pytest.mark.parametrize(
    ("keys", "tag", "message"),
    [
        ({}, "B", "no history of B: .*has no point 'B'"),
        ({"server": "other"}, "A", "check server"),
        ({"password": "wrong"}, "A", "refused the login"),
        ({}, "Broken", "could not read Broken: .*archive is offline"),
    ],
)
def test_a_failure_of_pi_names_its_cause(keys, tag, message, tmp_path):
    broken = [(FROM, {"Errors": [{"FieldName": "Value", "Message": ["The archive is offline."]}]})]
    with PiMock({"A": PAIRS, "Broken": broken}) as server, pytest.raises(Unreachable, match=message):
        fetched(server.block(**keys), [tag], FROM, TO, tmp_path)


def test_a_long_fetch_outlasts_a_short_outage(tmp_path, monkeypatch):
    with PiMock({"A": PAIRS}) as server:
        answer = server._answer

        def faltering(*request):
            server.is_down = len(server.calls) in (3, 4)
            return answer(*request)

        server._answer = faltering
        monkeypatch.setattr(download, "WAITS", (0.0, 0.0))
        assert fetched(server.block(), ["A"], FROM, TO, tmp_path) == {"A": WANTED}
        assert len(server.calls) > 5


def test_opcua_history_in_the_servers_own_pages(tmp_path):
    with OpcUaServer(history=True) as server:
        storage = server.server.iserver.history_manager.storage
        storage.max_history_data_response_size = 40
        for count, (time, value) in enumerate(PAIRS, 1):
            server.write({"U1.A": value}, time, "BadSensorFailure" if time == FROM else "Good")
            wait_until(lambda: sum(map(len, storage._datachanges.values())) >= count)  # noqa: B023
        block = {"kind": "opcua", "url": server.url, "security": "none", "address": ADDRESS.replace("{", "U1.{")}
        assert fetched(block, None, FROM, TO, tmp_path) == {"A": [(FROM, None), *WANTED[1:]]}
        with pytest.raises(Misconfigured, match="no history of B: BadNodeIdUnknown"):
            fetched(block, ["A", "B"], FROM, TO, tmp_path)
