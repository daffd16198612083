"""Independent implementations from npm, in tests/peers."""

import base64
import json
import subprocess

import pytest

from connectors.opcua.certificates import der, make_certificate, pem
from tests.support.opcua import OpcUaProcess
from tests.support.servers import ROOT
from tests.support.tools import need

PEERS = ROOT / "tests" / "peers"


def node_command(script, package):
    node = need("node", "nodejs npm")
    if not (PEERS / "node_modules" / package).exists():
        pytest.skip(f"{package} is not installed: run `npm install --no-package-lock` in tests/peers")
    return [node, PEERS / script]


def sparkplug_peer(*items):
    """Payloads, as sparkplug-payload writes them in JavaScript, become bytes; bytes are decoded."""
    given = [base64.b64encode(item).decode() if isinstance(item, bytes) else item for item in items]
    command = node_command("sparkplug.js", "sparkplug-payload")
    answers = json.loads(subprocess.run(command, input=json.dumps(given), capture_output=True, text=True).stdout)
    return [base64.b64decode(answer) if isinstance(answer, str) else answer for answer in answers]


def write_certificate(folder, name, **options):
    """Makes NAME.der and NAME-key.pem, and returns their paths."""
    certificate, key = make_certificate(**options)
    (folder / f"{name}.der").write_bytes(der(certificate))
    (folder / f"{name}-key.pem").write_bytes(pem(key))
    return folder / f"{name}.der", folder / f"{name}-key.pem"


class NodeOpcUa(OpcUaProcess):
    """It keeps history, takes ten items a call, and trusts client.der in its folder."""

    def __init__(self, folder, values, users):
        super().__init__(folder, values)
        self.command = [*node_command("opcua_server.js", "node-opcua"), self.command[-1]]
        self.users, self.trusted = users, str(write_certificate(self.folder, "client")[0])

    def settings(self):
        return {**super().settings(), "users": self.users, "trusted": self.trusted}
