"""Which servers to trust."""

import ssl
from pathlib import Path

from connectors.settings import existing_file


def trusting(ca_certificate: str | None, base_dir: Path) -> ssl.SSLContext:
    """Verifies a server against that file, or else the system's authorities. Raises ValueError if it is unusable."""
    authority = existing_file("ca_certificate", ca_certificate, base_dir) if ca_certificate else None
    try:
        if authority and b"-----BEGIN" not in (content := authority.read_bytes()):
            return ssl.create_default_context(cadata=content or b"\0")
        return ssl.create_default_context(cafile=authority)
    except ssl.SSLError as error:
        raise ValueError(f"ca_certificate: {authority} is not a certificate in PEM or DER form") from error
