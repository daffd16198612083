"""`twin browse` and `twin certificate`: what they print is pasted, and must then work."""

import json
import os
import tomllib
import uuid

import pytest
from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from connectors.listing import source_block
from connectors.mqtt.sparkplug_schema import Payload
from connectors.values import Found
from tests.support.listening import listening
from tests.support.mosquitto import Mosquitto
from tests.support.opcua import OpcUaServer
from tests.support.peers import write_certificate
from tests.support.tools import free_port
from twin.cli import main
from twin.equipment.examples import example_plant

AWKWARD = 'a"\\\n[influx]\x1b[2J\x9b\u202e'


@pytest.fixture
def twin(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        assert (printed.out + printed.err).replace("\n", "").isprintable()
        return printed

    return run


def pasted(printed):
    (block,) = tomllib.loads(printed.out)["sources"].values()
    return block


def plant_with(folder, block):
    path = folder / "plant.toml"
    path.write_text(example_plant("air_preheater").read_text("utf-8") + "\n[sources.mine]\n" + block, "utf-8")
    return path


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    async def prepare(server):
        certificate, key = write_certificate(tmp_path_factory.mktemp("pki"), "own", uri=server.get_application_uri())
        await server.load_certificate(certificate)
        await server.load_private_key(key)
        policies = ua.SecurityPolicyType
        server.set_security_policy([policies.NoSecurity, policies.Aes256Sha256RsaPss_SignAndEncrypt])
        index = await server.register_namespace("urn:odd;one")
        unit = await server.nodes.objects.add_object(ua.NodeId("unit", index), "Unit")
        for number, identifier in enumerate([7, uuid.UUID(int=1), b"\x00\xff"]):
            await unit.add_variable(ua.NodeId(identifier, index), "PV", 10.0 + number)
        folder = await unit.add_folder(ua.NodeId("loop", index), "Loop")
        await folder.add_reference(unit, ua.ObjectIds.Organizes, bidirectional=False)

    with OpcUaServer({"T1": 350.5, AWKWARD: 2.0, "note": AWKWARD, "${HOME}": 3.0}, prepare=prepare) as running:
        yield running


def test_an_opc_ua_listing_works_as_pasted(twin, server):
    printed = twin("browse", server.url)
    assert 'T1 = "nsu=urn:plant;s=T1"  # 350.5' in printed.out
    block = pasted(printed)
    with listening(block, block["addresses"]) as heard:
        assert heard.latest() == {"T1": 350.5, AWKWARD: 2.0, "note": None, "PV": 10.0, "PV_2": 11.0, "PV_3": 12.0}


def test_narrowing_the_listing(twin, server):
    assert list(pasted(twin("browse", server.url, "--match", "plant.t1"))["addresses"]) == ["T1"]
    printed = twin("browse", server.url, "--under", "nsu=urn:plant;s=Plant folder", "--limit", 2)
    assert len(pasted(printed)["addresses"]) == 2
    assert "There is more" in printed.err
    assert "has no node" in twin("browse", server.url, "--under", "ns=2;s=absent", status=1).err


def test_from_no_certificate_to_an_encrypted_listing(twin, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "Export the server's certificate" in twin("certificate").out
    key = tmp_path / "certificates" / "client-key.pem"
    made = key.read_bytes()
    assert os.name == "nt" or key.stat().st_mode & 0o077 == 0
    lines = twin("certificate", "--server", server.url).out
    assert 'security = "Aes256_Sha256_RsaPss"' in lines
    assert key.read_bytes() == made
    plant = plant_with(tmp_path, f'kind = "opcua"\nurl = "{server.url}"\n{lines}')
    assert pasted(twin("browse", plant, "mine", "--match", "T1")) == {"addresses": {"T1": "nsu=urn:plant;s=T1"}}

    key.with_name("server.der").write_bytes(b"pinned earlier")
    assert "holds another certificate" in twin("certificate", "--server", server.url, status=1).err
    assert "sources.mine.server_certificate: " in twin("browse", plant, status=2).err
    key.with_name("client.der").unlink()
    assert "exists without client.der" in twin("certificate", status=2).err
    assert key.read_bytes() == made


def test_a_broker_listing_works_as_pasted(twin, tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.publish_all(
            [("a/T1", "1"), ("b/T1", "2"), ("a/T2", '{"value": 3}'), ("a/state", "\x1b[2J")], retain=True
        )
        printed = twin("browse", broker.url, "--seconds", 0.1)
        assert pasted(printed)["addresses"] == {"a/T1": "a/T1", "b/T1": "b/T1", "T2": "a/T2"}
        assert "topics" not in pasted(printed)
        assert "'a/state' is not used" in printed.err

        broker.publish("c/data", json.dumps({"values": [{"id": AWKWARD, "v": 4, "q": True}]}), retain=True)
        block = pasted(twin("browse", broker.url, "--seconds", 0.1))
        with listening(block, block["addresses"]) as heard:
            assert heard.latest() == {"a/T1": 1.0, "b/T1": 2.0, "T2": 3.0, AWKWARD: 4.0}

        plant = plant_with(tmp_path, f'kind = "mqtt"\nurl = "{broker.url}"')
        assert pasted(twin("browse", plant, "--under", "b", "--seconds", 0.1)) == {"addresses": {"T1": "b/T1"}}
        assert "No values" in twin("browse", plant, "--match", "absent", "--seconds", 0.1).err


def test_a_sparkplug_listing_works_as_pasted(twin, tmp_path, monkeypatch):
    metrics = [{"name": b"bdSeq", "long_value": 0}, {"name": b"Aph/T1", "double_value": 1.5}]
    birth = ("spBv1.0/plant/NBIRTH/edge", Payload(seq=0, metrics=metrics).SerializeToString())
    with Mosquitto(tmp_path) as broker:
        monkeypatch.setattr("connectors.mqtt.browse._Survey.connected", lambda survey: broker.publish(*birth))
        monkeypatch.setattr("connectors.mqtt.subscriber.Subscriber._tend_edge_nodes", stop_once_heard)
        block = pasted(twin("browse", broker.url))
        monkeypatch.undo()
        assert block["addresses"] == {"Aph/T1": "plant/edge/Aph/T1"}
        with listening(block, block["addresses"]) as heard:
            broker.publish(*birth)
            heard.wait_for({"Aph/T1": 1.5})


def stop_once_heard(subscriber, *_):
    if subscriber.receiver.heard:
        subscriber.receiver.done.set()


def test_failures_are_one_line(twin, tmp_path):
    for scheme in ("opc.tcp", "mqtt"):
        assert "cannot reach" in twin("browse", f"{scheme}://127.0.0.1:{free_port()}", status=1).err
    assert "starting with opc.tcp://" in twin("browse", "ftp://127.0.0.1", status=2).err
    assert "s3cret" not in twin("browse", "mqtt://twin:s3cret@127.0.0.1", status=2).err
    assert "expected a plant file, or a URL" in twin("browse", "127.0.0.1:4840", status=2).err
    assert "did you mean 'mine'" in twin("browse", plant_with(tmp_path, 'kind = "mqtt"'), "mien", status=2).err


@given(
    st.lists(st.tuples(*[st.text(st.characters(), max_size=6)] * 3), max_size=4), st.sampled_from(["utf-8", "ascii"])
)
def test_any_text_from_a_server_stays_text(entries, encoding):
    lines = list(source_block("dcs", {}, [Found(*entry) for entry in entries], encoding))
    assert "".join(lines).isprintable()
    document = tomllib.loads("\n".join(lines).encode(encoding).decode(encoding))
    usable = [address for tag, address, _ in entries if "${" not in tag + address and (tag + address).isprintable()]
    assert set(usable) <= set(document["sources"]["dcs"]["addresses"].values()) <= {entry[1] for entry in entries}
