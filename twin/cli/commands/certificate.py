import os
from pathlib import Path
from typing import Annotated

import typer

from twin.errors import InputError, RunError


def command(
    out: Annotated[Path, typer.Option(help="The folder for the files.")] = Path("certificates"),
    server: Annotated[
        str | None, typer.Option(metavar="URL", help="Also fetch the certificate of this OPC UA server.")
    ] = None,
) -> None:
    """Make the certificate that the twin shows to an OPC UA server. No file is ever replaced."""
    from connectors.listing import printable
    from connectors.opcua.certificates import der, make_certificate, pem, read_certificate, thumbprint

    own, key, theirs = out / "client.der", out / "client-key.pem", out / "server.der"
    if own.exists() != key.exists():
        there, missing = (own, key) if own.exists() else (key, own)
        raise InputError(f"{there} exists without {missing.name}; move it away, or choose another --out")
    policy, fetched = _fetch(server) if server else ("Basic256Sha256", None)
    if fetched and theirs.exists() and theirs.read_bytes() != fetched:
        raise RunError(
            f"{theirs} holds another certificate; move it away if the change is expected, or use another --out"
        )
    out.mkdir(parents=True, exist_ok=True)
    if made := not own.exists():
        certificate, private_key = make_certificate()
        with os.fdopen(os.open(key, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(pem(private_key))
        own.write_bytes(der(certificate))
    if fetched:
        theirs.write_bytes(fetched)
    try:
        certificate = read_certificate("certificate", str(own), Path())
    except ValueError as error:
        raise InputError(str(error)) from error
    print(f"# {'Made' if made else 'Kept'} {own.name}, valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")
    print(f"# Have the server trust it. Its thumbprint is {thumbprint(certificate)}.")
    if fetched:
        shown = thumbprint(read_certificate("server_certificate", str(theirs), Path()))
        print(f"# Fetched {theirs.name}. Check on the server itself that its thumbprint is {shown}.")
    else:
        print(f"# Export the server's certificate to {theirs.name}, or run this again with --server URL.")
    print("# Add these lines to the source's block. Paths start from the plant file's folder.")
    print(f'security = "{policy}"')
    for setting, path in (("certificate", own), ("private_key", key), ("server_certificate", theirs)):
        escaped = path.as_posix().replace("\\", "\\\\").replace('"', '\\"')
        print(f'{setting} = "{printable(escaped)}"')


def _fetch(url: str) -> tuple[str, bytes]:
    """The strongest policy that the server offers, and its certificate."""
    import asyncio

    from connectors.opcua.certificates import der, parse_certificate
    from connectors.opcua.session import endpoints, offered_policies
    from connectors.opcua.settings import POLICIES, check_url
    from connectors.values import Unreachable, quoted

    try:
        offers = asyncio.run(endpoints(check_url(url), timeout=10.0))
    except ValueError as error:
        raise InputError(f"--server: {error}") from error
    except Unreachable as error:
        raise RunError(str(error)) from error
    for policy in reversed(POLICIES[1:]):
        for offer in offers:
            if offered_policies([offer]) == [policy]:
                try:
                    return policy, der(parse_certificate(offer.ServerCertificate or b""))
                except ValueError as error:
                    raise RunError(f"{url} sent a certificate that cannot be read") from error
    raise RunError(f"{url} offers none of {', '.join(POLICIES[1:])}, only {quoted(offered_policies(offers))}")
