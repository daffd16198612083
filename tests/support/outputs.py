"""Records, sinks and a certificate for the tests of outputs."""

import email
import email.policy
import ipaddress
import ssl
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from aiosmtpd.controller import Controller
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from connectors.live import Record
from connectors.sinks import OUTPUT_KINDS, open_sink
from tests.support.tools import free_port

NOON = 1_750_075_200.0  # 2025-06-16 12:00 UTC
SHIFT, ENGINEER = "shift@example.com", "engineer@example.com"
APPLICATION_URI = "urn:test:heat-twin"


def output(kind, folder=Path(), **table):
    return closing(open_sink(OUTPUT_KINDS[kind].model_validate({"kind": kind, **table}), folder))


def deliver(sink, *records):
    return sink.send([payload for payload in map(sink.encode, records) if payload is not None])


def result(asset="aph", age=0.0, **fields):
    return Record("twin", time.time() - age, {"asset": asset}, {"status": "ok", **fields})


def alert(name="fouling", asset="aph", subject="", state="raised", severity="warning", message="Wash it."):
    tags = {"asset": asset, "alert": name} | ({"subject": subject} if subject else {})
    return Record("twin_alerts", NOON, tags, {"state": state, "severity": severity, "message": message})


def self_signed(folder):
    """Writes own.pem and own.key for 127.0.0.1, and returns a server's TLS context that uses them."""
    key = rsa.generate_private_key(65537, 2048)
    name, now = x509.Name.from_rfc4514_string("CN=test"), datetime.now(UTC)
    names = [x509.IPAddress(ipaddress.ip_address("127.0.0.1")), x509.UniformResourceIdentifier(APPLICATION_URI)]
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (folder / "own.pem").write_bytes(certificate.public_bytes(pem))
    (folder / "own.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "own.pem", folder / "own.key")
    return context


class PostOffice:
    def __init__(self):
        self.port, self.refusals, self.verdict, self.delivered = free_port(), {}, "250 OK", []

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        if self.verdict.startswith("250"):
            mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
            self.delivered.append((envelope.rcpt_tos, mail))
        return self.verdict

    def subjects(self, recipient):
        return [mail["Subject"] for recipients, mail in self.delivered if recipient in recipients]

    def sink(self, *folder, scheme="smtp", **table):
        addresses = {"url": f"{scheme}://127.0.0.1:{self.port}", "from": "twin@example.com", "to": [SHIFT, ENGINEER]}
        return output("email", *folder, **addresses, **table)

    @contextmanager
    def open(self, **options):
        server = Controller(self, "127.0.0.1", self.port, server_hostname="localhost", ready_timeout=60, **options)
        server.start()
        try:
            yield self
        finally:
            server.stop()
