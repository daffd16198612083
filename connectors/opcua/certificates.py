"""Reads and makes OPC UA application certificates."""

import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from connectors.opcua.settings import OpcUaSettings
from connectors.settings import existing_file

LIFETIME = timedelta(days=3650)


class Credentials(NamedTuple):
    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey
    server_certificate: x509.Certificate


def load_credentials(settings: OpcUaSettings, base_dir: Path) -> Credentials | None:
    """None without security. Raises ValueError, naming the key, if a file is unusable."""
    if not (settings.certificate and settings.private_key and settings.server_certificate):
        return None
    certificate = read_certificate("certificate", settings.certificate, base_dir)
    path = existing_file("private_key", settings.private_key, base_dir)
    content = path.read_bytes()
    load = serialization.load_pem_private_key if b"-----BEGIN" in content else serialization.load_der_private_key
    password = settings.private_key_password
    try:
        key = load(content, password.get_secret_value().encode() if password else None)
    except (ValueError, TypeError, UnsupportedAlgorithm) as error:
        raise ValueError(f"private_key: {path} is not a key in PEM or DER form, or its password differs") from error
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise ValueError(f"private_key: {path} is not the RSA key of {settings.certificate}")
    if application_uri(certificate) is None:
        raise ValueError(f"certificate: {settings.certificate} names no application URI; use `twin certificate`")
    return Credentials(certificate, key, read_certificate("server_certificate", settings.server_certificate, base_dir))


def read_certificate(key: str, name: str, base_dir: Path) -> x509.Certificate:
    path = existing_file(key, name, base_dir)
    try:
        return parse_certificate(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{key}: {path} is not a certificate in PEM or DER form") from error


def parse_certificate(content: bytes) -> x509.Certificate:
    """The first certificate, if a chain follows it."""
    if b"-----BEGIN" in content:
        return x509.load_pem_x509_certificate(content)
    return x509.load_der_x509_certificate(content[: 4 + int.from_bytes(content[2:4])])


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def pem(key: rsa.RSAPrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def application_uri(certificate: x509.Certificate) -> str | None:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return None
    return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)


def thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, which is what the trust lists of OPC UA servers show."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def make_certificate(
    uri: str | None = None, start: datetime | None = None
) -> tuple[x509.Certificate, rsa.RSAPrivateKey]:
    """A self-signed application certificate, with the fields of OPC 10000-6, 6.2.2."""
    host = quote(socket.gethostname())
    # From yesterday, so that a server whose clock is behind takes it at once.
    start = start or datetime.now(UTC) - timedelta(days=1)
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"heat-twin@{host}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "heat-twin"),
        ]
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    names = [x509.UniformResourceIdentifier(uri or f"urn:{host}:heat-twin"), x509.DNSName(host)]
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(
            x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]), critical=False
        )
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
    return certificate, key
