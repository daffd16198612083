"""What can be checked of the deployment files without Docker, Kubernetes or a running systemd."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest

from tests.support.deployment import COMPOSE, DEPLOY, ROOT, example_environment, image_instructions, moved, read_yaml
from tests.support.tools import need

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
IMAGE = f"heat-twin:{PROJECT['project']['version']}"
SERVICES = read_yaml("compose/compose.yaml")["services"]
SHARDS = read_yaml("kubernetes/statefulset.yaml")["spec"]
POD = SHARDS["template"]["spec"]
[CONTAINER] = POD["containers"]
SECRETS = [name for name in example_environment() if re.search("PASSWORD|TOKEN", name)]


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def test_the_build_context_holds_all_that_the_wheel_needs():
    allowed = set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(encoding="utf-8"), re.M))
    wheel = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {"pyproject.toml", PROJECT["project"]["readme"], *wheel["packages"], *wheel["force-include"]} <= allowed
    assert set(re.findall(r"/src/(\S+)", " ".join(image_instructions("RUN")))) <= allowed
    assert all((ROOT / name).exists() for name in allowed)


def test_the_image_runs_unprivileged_on_the_processor_that_it_compiled_for():
    [user] = image_instructions("USER")
    assert user == "{runAsUser}:{runAsGroup}".format(**POD["securityContext"]) != "0:0"
    [compiling] = [step for step in image_instructions("RUN") if "twin compile" in step]
    assert all("NUMBA_CPU_NAME=generic" in line for line in [compiling, *image_instructions("ENV")])
    assert SERVICES["twin"]["image"] == CONTAINER["image"] == IMAGE


def test_the_compose_file_fits_its_schema_and_mounts_what_exists():
    schema = ["--builtin-schema", "vendor.compose-spec"]
    checked = run(sys.executable, "-m", "check_jsonschema", *schema, COMPOSE / "compose.yaml")
    assert checked.returncode == 0, checked.stdout
    mounts = [mount.partition(":")[0] for service in SERVICES.values() for mount in service["volumes"]]
    assert [mount for mount in mounts if mount.startswith(".") and not (COMPOSE / mount).is_dir()] == []
    assert os.access(COMPOSE / "influxdb/grafana-login.sh", os.X_OK)


def test_no_secret_has_a_default():
    assert {example_environment()[name] for name in SECRETS} == {""}
    given = [item for service in SERVICES.values() for item in service["environment"].items()]
    required = [re.fullmatch(r"\$\{(\w+):\?.*\}", value) for name, value in given if re.search("PASSWORD|TOKEN", name)]
    assert all(required)
    assert {found[1] for found in required} == set(SECRETS)


def test_compose_refuses_the_empty_example_and_listens_on_loopback_once_it_is_filled():
    command = [need("docker-compose", "docker-compose"), "-f", "compose.yaml", "--env-file", ".env.example", "config"]
    bare = {"PATH": os.environ["PATH"]}
    refused = run(*command, cwd=COMPOSE, env=bare)
    assert refused.returncode != 0
    assert "set it in .env" in refused.stderr
    filled = run(*command, cwd=COMPOSE, env=bare | dict.fromkeys(SECRETS, "x" * 16))
    assert filled.returncode == 0, filled.stderr
    assert filled.stdout.count("127.0.0.1") == sum(len(service["ports"]) for service in SERVICES.values())


def test_grafana_is_given_the_bucket_the_login_and_the_dashboards():
    [source] = read_yaml("grafana/provisioning/datasources/heat-twin.yaml")["datasources"]
    [provider] = read_yaml("grafana/provisioning/dashboards/heat-twin.yaml")["providers"]
    influx = tomllib.loads((COMPOSE / "plant/plant.toml").read_text(encoding="utf-8"))["influx"]
    setup = SERVICES["influxdb"]["environment"]
    assert (source["url"], source["jsonData"]["dbName"]) == (influx["url"], influx["bucket"])
    assert (setup["DOCKER_INFLUXDB_INIT_ORG"], setup["DOCKER_INFLUXDB_INIT_BUCKET"]) == (
        influx["org"],
        influx["bucket"],
    )
    password = source["secureJsonData"]["password"]
    assert f'--username {source["user"]} --password "{password}"' in (COMPOSE / "influxdb/grafana-login.sh").read_text()
    assert password[1:] in setup.keys() & SERVICES["grafana"]["environment"].keys()
    assert f"../grafana/dashboards:{provider['options']['path']}:ro" in SERVICES["grafana"]["volumes"]


@pytest.mark.parametrize("name", ["statefulset", "service"])
def test_kubernetes_files_fit_the_schema_strictly(name):
    newest = kubernetes_validate.latest_version()
    kubernetes_validate.validate(read_yaml(f"kubernetes/{name}.yaml"), newest, strict=True)


def test_kubernetes_names_agree_where_the_schema_cannot_tell():
    service, labels = read_yaml("kubernetes/service.yaml"), SHARDS["template"]["metadata"]["labels"]
    assert SHARDS["selector"]["matchLabels"] == service["spec"]["selector"] == labels
    assert SHARDS["serviceName"] == service["metadata"]["name"]
    assert {"name": "SHARDS", "value": str(SHARDS["replicas"])} in CONTAINER["env"]
    volumes = [*POD["volumes"], *(claim["metadata"] for claim in SHARDS["volumeClaimTemplates"])]
    assert {mount["name"] for mount in CONTAINER["volumeMounts"]} == {volume["name"] for volume in volumes}
    assert set(*image_instructions("VOLUME")) <= {mount["mountPath"] for mount in CONTAINER["volumeMounts"]}
    [port] = CONTAINER["ports"]
    probed = {CONTAINER[f"{probe}Probe"]["httpGet"]["port"] for probe in ("startup", "liveness", "readiness")}
    assert probed == {port["name"]} == {service["spec"]["ports"][0]["targetPort"]}
    assert f"0.0.0.0:{port['containerPort']}" in CONTAINER["args"]


def test_systemd_accepts_the_unit_and_rates_it_well_confined(tmp_path):
    analyze, unit = need("systemd-analyze", "systemd"), tmp_path / "heat-twin.service"
    text = (DEPLOY / "systemd" / unit.name).read_text(encoding="utf-8")
    unit.write_text(moved(text, {"/opt/heat-twin/bin": Path(sys.executable).parent}))
    verified = run(analyze, "verify", unit)
    assert verified.returncode == 0, verified.stderr
    assert unit.name not in verified.stderr
    rated = run(analyze, "security", "--offline=true", "--threshold=20", unit)  # 2.0 on a scale of 0 to 10
    assert rated.returncode == 0, rated.stdout
