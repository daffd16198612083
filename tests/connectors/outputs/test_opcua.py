import socket
from contextlib import contextmanager

import asyncua
import pytest
from asyncua import ua
from asyncua.sync import Client, ThreadLoop

from connectors.live import RetryLater
from connectors.sinks import OUTPUT_KINDS, HoldsState
from tests.support.outputs import APPLICATION_URI, alert, deliver, output, result, self_signed
from tests.support.servers import wait_until
from tests.support.tools import free_port


@contextmanager
def connected(url, security=None, login=None):
    with ThreadLoop() as loop:
        client = Client(url, timeout=60, tloop=loop)
        client.aio_obj._watchdog_intervall = 60
        client.application_uri = APPLICATION_URI
        if security:
            client.set_security_string(security)
        if login:
            client.set_user(login[0])
            client.set_password(login[1])
        with client:
            yield client


def node(client, name):
    return client.get_node(ua.NodeId(name, client.get_namespace_index("urn:heat-twin")))


def read(client, name):
    data = node(client, name).read_data_value(raise_on_bad_status=False)
    return data.Value.Value, data.StatusCode.name


def free_url():
    return f"opc.tcp://127.0.0.1:{free_port()}"


@pytest.fixture(scope="module")
def served():
    url = free_url()
    with output("opcua", url=url, stale_after="1 h") as sink:
        assert isinstance(sink, HoldsState)
        sink.declare("declared", {"ha": "W/K", "leakage": "%"}, {("fouling", ""): True, ("leakage", "air"): False})
        assert "free" in sink.check()
        deliver(sink, result("first"))
        with connected(url) as client:
            yield sink, client


def test_the_latest_result_is_served_with_its_own_time(served):
    sink, client = served
    latest = result("unit 1/aph", age=30, **{"coil.fouling": 2, "note": "Learning."})
    deliver(sink, result("unit 1/aph", age=40, **{"coil.fouling": 1}), latest)
    deliver(sink, result("unit 1/aph", age=35, **{"coil.fouling": 3}))
    data = node(client, "unit 1%2Faph/coil.fouling").read_data_value()
    assert data.Value == ua.Variant(2.0, ua.VariantType.Double)
    assert data.SourceTimestamp.timestamp() == pytest.approx(latest.time, abs=1e-3)
    [folder] = [child for child in client.nodes.objects.get_children() if child.read_browse_name().Name == "unit 1/aph"]
    names = {child.read_browse_name().Name for child in folder.get_children()}
    assert names == {"time", "status", "note", "advice", "alerts_raised", "coil.fouling"}


def test_an_unknown_value_is_bad_and_keeps_no_old_number(served):
    sink, client = served
    deliver(sink, result("gaps", ha=1.0, note="Hot."))
    deliver(sink, result("gaps", status="no_data"))
    assert read(client, "gaps/ha") == (None, "BadNoData")
    assert [read(client, f"gaps/{text}") for text in ("status", "note")] == [("no_data", "Good"), ("", "Good")]
    deliver(sink, result("gaps", ha=2.0))
    assert read(client, "gaps/ha") == (2.0, "Good")


def test_declared_columns_and_alerts_are_there_before_their_first_value(served):
    sink, client = served
    assert read(client, "declared/leakage") == (None, "BadWaitingForInitialData")
    assert node(client, "declared/ha").read_description().Text == "in W/K"
    assert node(client, "declared/ha").read_data_type_as_variant_type() == ua.VariantType.Double
    deliver(sink, result("declared"))
    names = ["declared/alerts/fouling", "declared/alerts/leakage.air", "declared/alerts_raised"]
    assert [read(client, name)[0] for name in names] == [True, False, 1]
    deliver(sink, alert(asset="declared", state="cleared"), alert("leakage", "declared", "air"))
    assert [read(client, name)[0] for name in names] == [False, True, 1]


def test_a_result_turns_bad_when_no_newer_one_comes_and_a_backlog_is_never_good(served):
    sink, client = served
    deliver(sink, result("backlog", age=7200, ha=1.0), result("ageing", age=3599, ha=1.0), alert(asset="ageing"))
    assert read(client, "backlog/ha") == (None, "BadNoCommunication")
    wait_until(lambda: read(client, "ageing/alerts_raised") == (None, "BadNoCommunication"))
    assert [read(client, f"ageing/{name}")[1] for name in ("ha", "status", "time")] == [
        "BadNoCommunication",
        "BadNoCommunication",
        "Good",
    ]
    deliver(sink, result("ageing", ha=2.0))
    assert [read(client, f"ageing/{name}") for name in ("ha", "alerts/fouling")] == [(2.0, "Good"), (True, "Good")]


def test_a_client_can_change_nothing(served):
    sink, client = served
    deliver(sink, result("fixed", ha=1.0))
    variable = node(client, "fixed/ha")
    for change in (lambda: variable.write_value(5.0), lambda: client.nodes.objects.add_folder(2, "mine")):
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            change()
    assert read(client, "fixed/ha") == (1.0, "Good")


def test_it_listens_on_loopback_unless_told_otherwise():
    assert OUTPUT_KINDS["opcua"]().url.startswith("opc.tcp://127.0.0.1:")


def test_encryption_and_a_password_once_the_port_is_free(tmp_path, monkeypatch):
    self_signed(tmp_path)
    (tmp_path / "key.pem").write_bytes((tmp_path / "own.key").read_bytes())
    security = f"Basic256Sha256,SignAndEncrypt,{tmp_path / 'own.pem'},{tmp_path / 'key.pem'}"
    table = {"security": "Basic256Sha256", "certificate": "own.pem", "username": "dcs", "password": "right"}
    with pytest.raises(ValueError, match=r"private_key: .* is not a private key"):
        output("opcua", tmp_path, private_key="own.pem", **table)
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        url = f"opc.tcp://127.0.0.1:{squatter.getsockname()[1]}"
        with output("opcua", tmp_path, url=url, private_key="own.key", **table) as sink:
            with pytest.raises(RetryLater, match="in use"):
                deliver(sink, result(ha=1.0))
            squatter.close()
            deliver(sink, result(ha=1.0))
            with connected(url, security, ("dcs", "right")) as client:
                assert node(client, "aph/time").read_value()
            # Some clients take any endpoint, whatever security they were set up with.
            monkeypatch.setattr(asyncua.Client, "find_endpoint", staticmethod(lambda endpoints, *_: endpoints[0]))
            for wrong in [(security, ("dcs", "wrong")), (security, None), (None, ("dcs", "right"))]:
                with pytest.raises(ua.UaStatusCodeError), connected(url, *wrong) as client:
                    read(client, "aph/ha")
