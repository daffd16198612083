import re
import subprocess
import sys
from pathlib import Path

import pytest

from connectors.sources import SOURCE_KINDS
from tests.support.servers import ROOT
from twin.equipment.examples import example_plant
from twin.errors import InputError
from twin.plant import parse_plant

OPCUA = 'kind = "opcua"\nurl = "opc.tcp://127.0.0.1"\n'
OPEN = OPCUA + 'security = "none"\n'
MQTT = 'kind = "mqtt"\nurl = "mqtt://127.0.0.1"\n'
TOPICS = MQTT + 'topics = ["plant/#"]\n'


def sources(text):
    plant = parse_plant(example_plant("air_preheater").read_text("utf-8") + "\n" + text, Path("plant.toml"))
    tables = plant.document["sources"]
    return {name: plant.block(("sources", name), SOURCE_KINDS[tables[name]["kind"]]) for name in tables}


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (OPCUA, "x.security: this key is required; expected one of: Aes128"),
        (OPEN + "adress = 'a'", "x.adress: unknown key; did you mean 'address'"),
        (OPCUA + "security = 'Basic256'", "x.security: found 'Basic256'; did you mean 'Basic256Sha256'"),
        (OPCUA + "security = 'basic256sha256'", "x.certificate: this key is required with a security policy"),
        (OPEN + "server_certificate = 'a.der'", "x.security: found 'none'; expected a policy"),
        (OPEN + "address = 'ns=2;s=T1'", "x.address: found 'ns=2;s=T1'; expected {tag}"),
        (OPEN + "address = 'plant/{tag}'", "x.address: found 'plant/{tag}'; expected a node id"),
        (OPEN + "addresses = { T1 = 'ns=2;i=x' }", "x.addresses.T1: found 'ns=2;i=x'; expected a node id"),
        (OPEN + "timeout = 10", 'x.timeout: found 10; expected a time such as "10 s"'),
        (OPEN + "password = 's3cret'", "x.username: this key is required with a password"),
        (OPEN.replace("//", "//twin:s3cret@"), "x.url: expected a URL without a user or password"),
        (OPEN.replace("opc.tcp", "http"), "x.url: expected a URL such as"),
        (MQTT, "x.address: expected a topic per tag"),
        (MQTT + "address = 'plant/+/{tag}'", "wildcards belong in topics"),
        (MQTT + "topics = ['plant/#/a']", "x.topics.0: found 'plant/#/a'; expected a topic"),
        (MQTT + "topics = ['plant+']", "x.topics.0: found 'plant+'; expected a topic"),
        (TOPICS + "format = 'kepwear'", "x.format: found 'kepwear'; did you mean 'kepware'"),
        (TOPICS + "format = 'Sparkplug B'", "expected Sparkplug topics"),
        (TOPICS + "value_path = '$..a'", "x.value_path: found '$..a'; expected a JSON path"),
        (TOPICS + "time_path = '$.t'", "x.value_path: this key is required with time_path"),
        (TOPICS + "value_path = '$.v'\nname_path = '$.*'", "x.name_path: found '$.*'; expected no more *"),
        (TOPICS + "ca_certificate = 'ca.pem'", "x.url: expected mqtts://"),
        (TOPICS + "protocol = 4", "x.protocol: found 4; expected '3.1.1' or '5'"),
    ],
)
def test_a_wrong_block_names_the_key_and_shows_no_secret(block, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        sources("[sources.x]\n" + block)
    assert "s3cret" not in str(error.value)


def test_defaults_and_secrets(monkeypatch):
    monkeypatch.setenv("DCS_PASSWORD", "s3cret")
    settings = sources(f"[sources.x]\n{OPEN}username = 'twin'\npassword = '${{DCS_PASSWORD}}'\ntimeout = '2 minutes'")[
        "x"
    ]
    assert (settings.url, settings.timeout) == ("opc.tcp://127.0.0.1:4840", 120.0)
    assert settings.password.get_secret_value() == "s3cret"
    assert "s3cret" not in repr(settings)


def test_the_manual_has_every_key_and_its_blocks_load(monkeypatch):
    manual = (ROOT / "docs" / "sources.md").read_text("utf-8")
    for variable in re.findall(r"\$\{(\w+)}", manual):
        monkeypatch.setenv(variable, "s3cret")
    blocks = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert {settings.kind for block in blocks for settings in sources(block).values()} == set(SOURCE_KINDS)
    assert not [key for kind in SOURCE_KINDS.values() for key in kind.model_fields if f"| `{key}`" not in manual]


def test_the_kinds_import_no_protocol_library():
    check = "import sys, connectors.sources; print({'asyncua', 'paho', 'google', 'cryptography'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True, text=True).stdout.strip() == "set()"
