import subprocess
import sys

import pytest
from pydantic import ValidationError

from connectors.sinks import OUTPUT_KINDS, InfluxSettings

TYPES = {"influx": InfluxSettings, **OUTPUT_KINDS}
GOOD = {
    "influx": {"url": "http://127.0.0.1:8086", "version": 1, "bucket": "plant"},
    "mqtt": {"url": "mqtt://127.0.0.1"},
    "opcua": {},
    "webhook": {"url": "https://127.0.0.1/hooks/a@b/hunter2?key=hunter2", "headers": {"X-Key": "hunter2"}},
    "email": {"url": "smtp://127.0.0.1", "from": "twin@example.com", "to": "a@example.com; b@example.com"},
}


@pytest.mark.parametrize("kind", GOOD)
def test_a_short_table_is_enough_and_shows_no_secret(kind):
    assert "hunter2" not in repr(TYPES[kind].model_validate(GOOD[kind]))


@pytest.mark.parametrize(
    ("kind", "change", "key"),
    [
        ("influx", {"version": 4}, "version"),
        ("influx", {"version": 2}, "org"),
        ("influx", {"buckt": "plant"}, "buckt"),
        ("influx", {"url": "127.0.0.1:8086"}, "url"),
        ("influx", {"url": "http://twin:hunter2@127.0.0.1"}, "url"),
        ("influx", {"url": "http://127.0.0.1/?p=hunter2"}, "url"),
        ("influx", {"token": "hunter2\nX-Other: 1"}, "token"),
        ("influx", {"password": "hunter2"}, "username"),
        ("influx", {"version": 3, "username": "twin"}, "username"),
        ("influx", {"ca_certificate": "ca.pem"}, "url"),
        ("mqtt", {"topic": "plant/#"}, "topic"),
        ("mqtt", {"topic": "plant/{asset}"}, "topic"),
        ("mqtt", {"topic": "/"}, "topic"),
        ("opcua", {"url": "opc.tcp://0.0.0.0:4841"}, "security"),
        ("opcua", {"url": "opc.tcp://127.0.0.1"}, "url"),
        ("opcua", {"security": "Basic256Sha256"}, "certificate"),
        ("opcua", {"username": "dcs", "password": "hunter2"}, "security"),
        ("webhook", {"url": "ftp://127.0.0.1/hunter2"}, "url"),
        ("webhook", {"url": "https://twin:hunter2@127.0.0.1/"}, "url"),
        ("webhook", {"headers": {"X-Key": "hunter2\r\nX-Other: 1"}}, "headers"),
        ("email", {"to": ["a@example.com\nBcc: b@example.com"]}, "to"),
        ("email", {"to": []}, "to"),
        ("email", {"security": "none", "username": "twin", "password": "hunter2"}, "security"),
    ],
)
def test_a_wrong_table_names_its_key_and_no_secret(kind, change, key):
    with pytest.raises(ValidationError) as failure:
        TYPES[kind].model_validate(GOOD[kind] | change)
    assert failure.value.errors()[0]["loc"][0] == key
    assert "hunter2" not in str(failure.value)


def test_reading_the_tables_loads_no_protocol_library():
    script = "import sys, connectors.sinks; print({'asyncua', 'paho', 'influxdb_client', 'urllib3'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
