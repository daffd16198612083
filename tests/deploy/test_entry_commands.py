"""Runs the commands of the image, the StatefulSet and the unit as processes, with paths and addresses moved here."""

import getpass
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import urllib3
from paho.mqtt import MQTTException, publish

from tests.support.deployment import COMPOSE, DEPLOY, image_instructions, moved, read_yaml
from tests.support.influx import VictoriaServer
from tests.support.servers import ServerProcess, wait_until
from tests.support.tools import need
from twin.service.shards import shard_of

READINGS = {"GasIn": 345.0, "GasOut": 140.0, "AirIn": 45.0, "AirOut": 285.0, "GasFlow": 295.0, "AirFlow": 252.0}
[CONTAINER] = read_yaml("kubernetes/statefulset.yaml")["spec"]["template"]["spec"]["containers"]
ENTRYPOINT = (DEPLOY / "container/entrypoint.sh").read_text(encoding="utf-8")


def secret(name):
    return f"{name.lower()}-0123456789"


def with_environment_of(service, command):
    given = read_yaml("compose/compose.yaml")["services"][service]["environment"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    return ["env", f"PATH={path}", *(f"{name}={secret(name)}" for name in given), *command]


def container_command(arguments):
    return ["sh", "-c", ENTRYPOINT, "entrypoint", *arguments]


def unit_command():
    unit = (DEPLOY / "systemd/heat-twin.service").read_text(encoding="utf-8")
    return shlex.split(
        re.search("^ExecStart=(.+)$", unit, re.M)[1].replace("${LISTEN}", re.search(r"LISTEN=(\S+)", unit)[1])
    )


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    need("mosquitto", "mosquitto")
    server = ServerProcess(tmp_path_factory.mktemp("broker"))
    places = dict.fromkeys(["/mosquitto/config", "/mosquitto/data"], server.folder) | {
        "/tmp/": f"{server.folder}/made-",
        "listener 1883": f"user {getpass.getuser()}\nlistener {server.port} 127.0.0.1",
    }
    for file in (COMPOSE / "mosquitto").iterdir():
        (server.folder / file.name).write_text(moved(file.read_text(encoding="utf-8"), places))
    server.command = with_environment_of("mosquitto", ["sh", server.folder / "start.sh"])
    with server:
        yield server


def send_readings(broker, login):
    messages = [(f"plant/{tag}", value, 1, False) for tag, value in READINGS.items()]
    publish.multiple(messages, "127.0.0.1", broker.port, auth=login)


def test_the_broker_admits_nobody_without_a_password(broker):
    with pytest.raises(MQTTException, match="authori"):
        send_readings(broker, None)


@pytest.mark.parametrize(
    "command",
    [container_command(*image_instructions("CMD")), container_command(CONTAINER["args"]), unit_command()],
    ids=["image", "statefulset", "systemd"],
)
def test_the_command_carries_a_reading_from_the_broker_to_the_database_and_stops_cleanly(
    command, broker, tmp_path, monkeypatch
):
    from twin.kernels import cache_root

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache_root()))
    service = ServerProcess(tmp_path)
    (tmp_path / "no-kernels").mkdir()
    with VictoriaServer(tmp_path) as database:
        places = {
            "/etc/heat-twin": tmp_path,
            "/opt/heat-twin/kernels": tmp_path / "no-kernels",
            "/opt/heat-twin/bin/": "",
            **dict.fromkeys(["/data", "/var/lib/heat-twin"], tmp_path / "data"),
            "0.0.0.0": "127.0.0.1",
            "8080": service.port,
            "$(SHARD)/$(SHARDS)": f"{shard_of('aph', 2)}/2",
            "mosquitto:1883": f"127.0.0.1:{broker.port}",
            "http://influxdb:8086": database.url,
            '"10 s"': '"0.2 s"',
        }
        (tmp_path / "plant.toml").write_text(moved((COMPOSE / "plant/plant.toml").read_text(encoding="utf-8"), places))
        service.command = with_environment_of("twin", [moved(part, places) for part in command])

        def arrived():
            send_readings(broker, {"username": "gateway", "password": secret("MQTT_GATEWAY_PASSWORD")})
            return any(row.get("gas_in") == pytest.approx(345.0) for row in database.rows())

        with service:
            wait_until(arrived, service.log.read_text, 600.0)
            for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
                url = f"http://127.0.0.1:{service.port}{CONTAINER[probe]['httpGet']['path']}"
                wait_until(lambda url=url: urllib3.request("GET", url).status == 200, url)
            [health_check] = re.findall(r'"-c", "(.+)"\]', *image_instructions("HEALTHCHECK"))
            subprocess.run([sys.executable, "-c", moved(health_check, places)], check=True)
            service.process.terminate()
            assert service.process.wait(60) == 0


@pytest.mark.parametrize("writable", [True, False])
def test_the_entry_point_puts_the_kernels_where_they_can_be_used_or_says_why_not(tmp_path, writable):
    (tmp_path / "image/module").mkdir(parents=True)
    (tmp_path / "image/module/kernel.nbi").touch()
    cache = tmp_path / ("tmp/kernels" if writable else "image/module/kernel.nbi/kernels")
    command = [moved(part, {"/opt/heat-twin/kernels": tmp_path / "image"}) for part in container_command(["--version"])]
    done = subprocess.run(
        with_environment_of("twin", [f"NUMBA_CACHE_DIR={cache}", *command]), capture_output=True, text=True, check=True
    )
    assert done.stdout.startswith("heat-twin ")
    assert (cache / "module/kernel.nbi").exists() == writable
    assert ("mount a writable /tmp" in done.stderr) != writable
