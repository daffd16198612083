from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.hazmat.primitives import serialization

from connectors.opcua.certificates import read_certificate, thumbprint
from connectors.opcua.settings import OpcUaSettings
from connectors.sources import open_source
from tests.support.listening import listening
from tests.support.opcua import ADDRESS, OpcUaServer
from tests.support.peers import write_certificate

FILES = {"certificate": "client.der", "private_key": "client-key.pem", "server_certificate": "server.der"}


class OneUser:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("twin", "s3cret") else None


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    write_certificate(folder, "client")
    write_certificate(folder, "other")
    write_certificate(folder, "expired", start=datetime(2001, 1, 1, tzinfo=UTC))
    return folder


@pytest.fixture(scope="module")
def block(folder):
    async def secure(server):
        certificate, key = write_certificate(folder, "server", uri=server.get_application_uri())
        await server.load_certificate(certificate)
        await server.load_private_key(key)
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        server.iserver.set_user_manager(OneUser())

    with OpcUaServer({"T": 1.0}, prepare=secure) as server:
        account = {"username": "twin", "password": "s3cret"}
        yield {"kind": "opcua", "url": server.url, "address": ADDRESS, "security": "Basic256Sha256", **FILES, **account}


def refusal(block, folder, **changes):
    with listening(block | changes, ["T"], base_dir=folder, connect=False) as heard:
        reason = heard.first_loss()
    assert not heard.heard
    return reason


def test_sign_and_encrypt_with_a_user_and_a_protected_key(block, folder):
    key = serialization.load_pem_private_key((folder / "client-key.pem").read_bytes(), None)
    protection = serialization.BestAvailableEncryption(b"open")
    (folder / "locked").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, protection)
    )
    with listening(block | {"private_key": "locked", "private_key_password": "open"}, ["T"], base_dir=folder) as heard:
        heard.wait_for({"T": 1.0})


def test_a_server_with_another_certificate_is_refused_and_its_thumbprint_shown(block, folder):
    reason = refusal(block, folder, server_certificate="other.der", timeout="3 s")
    assert thumbprint(read_certificate("", "server.der", folder)) in reason


def test_a_wrong_password_is_named_but_not_shown(block, folder):
    reason = refusal(block, folder, password="guess")
    assert "check username and password" in reason
    assert "guess" not in reason


def test_a_policy_that_is_not_offered_lists_those_that_are(block, folder):
    assert "it offers ['Basic256Sha256']" in refusal(block, folder, security="none", **dict.fromkeys(FILES))


def test_an_expired_certificate_is_refused(block, folder):
    assert "server_certificate is valid from 2001-01-01" in refusal(block, folder, server_certificate="expired.der")


@pytest.mark.parametrize(
    ("key", "name", "message"),
    [
        ("certificate", "absent.der", "cannot read"),
        ("private_key", "other-key.pem", "is not the RSA key of client.der"),
        ("private_key", "client.der", "is not a key"),
        ("server_certificate", "client-key.pem", "is not a certificate"),
    ],
)
def test_an_unusable_file_is_refused_at_the_start(block, folder, key, name, message):
    with pytest.raises(ValueError, match=f"^{key}: .*{message}"):
        open_source(OpcUaSettings.model_validate(block | {key: name}), "dcs", folder)
