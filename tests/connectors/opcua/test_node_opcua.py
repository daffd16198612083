"""Against a server that shares no code with the client."""

import asyncio
import time

import pytest
from asyncua import Client
from asyncua.ua.uaerrors import BadTooManyOperations

from connectors.opcua.browse import browse
from connectors.opcua.certificates import read_certificate, thumbprint
from connectors.opcua.session import endpoints
from connectors.opcua.settings import POLICIES, OpcUaSettings
from tests.support.archives import fetched
from tests.support.listening import listening
from tests.support.opcua import ADDRESS
from tests.support.peers import NodeOpcUa, write_certificate

VALUES = {f"T{number}": float(number) for number in range(35)}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with NodeOpcUa(tmp_path_factory.mktemp("peer"), VALUES, {"twin": "s3cret"}) as running:
        offers = asyncio.run(endpoints(running.url, 60.0))
        (running.folder / "server.der").write_bytes(offers[-1].ServerCertificate)
        yield running


def plain(server):
    return {"kind": "opcua", "url": server.url, "security": "none", "address": ADDRESS, "sampling": "50 ms"}


def secure(server, policy="Basic256Sha256", client="client"):
    files = {"certificate": f"{client}.der", "private_key": f"{client}-key.pem", "server_certificate": "server.der"}
    return {**plain(server), "security": policy, "username": "twin", "password": "s3cret", **files}


def test_more_tags_than_the_server_takes_in_one_call(server):
    with listening(plain(server), VALUES, since=time.time()) as heard:
        heard.wait_for(VALUES)
        assert not heard.rejections

    async def all_at_once():
        async with Client(server.url, timeout=60, watchdog_intervall=60) as client:
            subscription = await client.create_subscription(1000, object())
            await subscription.subscribe_data_change([client.get_node(f"ns=2;s={tag}") for tag in VALUES])

    with pytest.raises(BadTooManyOperations):  # so the limit is real
        asyncio.run(all_at_once())


@pytest.mark.parametrize("policy", POLICIES[1:])
def test_each_policy_with_a_user(server, policy):
    with listening(secure(server, policy), ["T1"], base_dir=server.folder) as heard:
        heard.wait_for({"T1": 1.0})


def test_an_untrusted_client_is_told_which_certificate_to_have_trusted(server):
    write_certificate(server.folder, "new")
    with listening(secure(server, client="new"), ["T1"], base_dir=server.folder, connect=False) as heard:
        assert thumbprint(read_certificate("", "new.der", server.folder)) in heard.first_loss()


def test_a_wrong_password_and_a_wrong_server_certificate(server):
    for change, advice in [
        ({"password": "guess"}, "check username and password"),
        ({"server_certificate": "client.der"}, "which is not server_certificate"),
    ]:
        with listening(secure(server) | change, ["T1"], base_dir=server.folder, connect=False) as heard:
            assert advice in heard.first_loss()


def test_status_codes_and_history(server, tmp_path):
    start = round(time.time()) - 100
    for second, status in enumerate(["Good", "Good", "BadSensorFailure", "Good"]):
        server.write({"past": float(second)}, time=start + second, status=status)
    found = fetched(plain(server), ["past"], start + 0.5, start + 10, tmp_path)
    assert found == {"past": [(start + 1, 1.0), (start + 2, None), (start + 3, 3.0)]}
    with listening(plain(server), ["past"], since=start + 0.5) as heard:
        earlier = [(found.time - start, str(found.value)) for found in heard.heard if found.replayed]
        assert earlier[-3:] == [(1, "1.0"), (2, "nan"), (3, "3.0")]
        server.write({"past": 4.0}, status="UncertainSubNormal")
        heard.wait_for({"past": None})


def test_browse(server, tmp_path):
    found, complete = asyncio.run(browse(OpcUaSettings.model_validate(plain(server)), tmp_path, None, "plant.t", 100))
    assert complete
    assert {entry[:3] for entry in found} == {(tag, ADDRESS.format(tag=tag), tag[1:]) for tag in VALUES}


def test_a_restart_with_a_shifted_namespace_and_a_late_node(server):
    server.write({"late": 1.0})
    with listening(plain(server), ["T1", "late"]) as heard:
        del server.values["late"]
        server.earlier_namespaces = ["urn:new driver"]
        server.restart()
        heard.wait(lambda: heard.connections == 2)
        server.write({"late": 2.0})
        heard.wait_for({"T1": 1.0, "late": 2.0})
