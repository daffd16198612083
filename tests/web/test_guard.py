"""Every request here goes to the test's own server on loopback; foreign names appear in headers only."""

import datetime
import ipaddress
import ssl

import pytest
import urllib3

from tests.support.web import TOKEN, Site, plant_of
from twin.errors import InputError, RunError
from twin.web.settings import TOKEN_VARIABLE, listening_address, web_settings

BEARER = {"Authorization": f"Bearer {TOKEN}"}
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


def plant(**web):
    return plant_of({"aph": {}}, web=web)


@pytest.fixture(scope="module")
def unlocked(tmp_path_factory):
    with Site(plant(hosts=["twin.example"]), tmp_path_factory.mktemp("data")) as running:
        yield running


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with Site(plant(token=TOKEN), tmp_path_factory.mktemp("data")) as running:
        yield running


def log_cleaning(site, headers):
    """The status, and whether it was stored."""
    before = len(site.monitor.actions(None, 0.0, 1e10, 100))
    response = site.request(
        "POST", "api/cleanings", {"Content-Type": "application/json", **headers}, body='{"asset": "aph"}'
    )
    return response.status, len(site.monitor.actions(None, 0.0, 1e10, 100)) > before


@pytest.mark.parametrize("listen", ["0.0.0.0:8080", "[::]:8080", "192.0.2.1:80", "twin.example:8080"])
def test_listening_elsewhere_needs_a_token(listen, monkeypatch):
    with pytest.raises(InputError, match="needs a token"):
        listening_address(listen, web_settings(plant()))
    assert listening_address(listen, web_settings(plant(token=TOKEN)))
    monkeypatch.setenv(TOKEN_VARIABLE, TOKEN + "\n")
    assert web_settings(plant()).token == TOKEN


@pytest.mark.parametrize("listen", ["8080", ":8080", "127.0.0.1", "127.0.0.1:65536", "http://127.0.0.1:80", "::1:80"])
def test_a_malformed_address_is_refused(listen):
    with pytest.raises(InputError, match="expected HOST:PORT"):
        listening_address(listen, web_settings(plant()))


@pytest.mark.parametrize(
    ("web", "says"),
    [
        ({"token": "hunter2"}, "web.token: expected 16 to 512"),
        ({"token": ""}, "web.token: expected 16 to 512"),
        ({"tokn": TOKEN}, "did you mean 'token'"),
        ({"hosts": ["https://twin.example/"]}, "no scheme or path"),
        ({"private_key": "key.pem"}, "web.certificate"),
        ({"certificate": "absent.pem"}, "web.certificate: cannot read"),
        ({"certificate": __file__}, "in PEM form"),
    ],
)
def test_a_wrong_block_names_its_key_and_no_secret(web, says, tmp_path):
    with pytest.raises(InputError, match=says) as refusal:
        Site(plant(**web), tmp_path)
    assert "hunter2" not in str(refusal.value)
    assert TOKEN not in str(refusal.value)


def test_a_taken_port_is_a_plain_failure(unlocked, tmp_path):
    with pytest.raises(RunError, match="cannot listen on 127"):
        Site(plant(), tmp_path, listen=unlocked.server.url.partition("//")[2])


def test_a_token_guards_everything_but_the_probes(locked):
    described = locked.request("GET", "api/openapi.json", BEARER).json()["paths"]
    routes = [(method.upper(), path[1:].replace("{id}", "1")) for path in described for method in described[path]]
    routes += [("GET", path) for path in ("", "static/app.js", "api/openapi.json", "nothing", "healthz/../metrics")]
    for headers in ({}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": "Bearer ü"}):
        open_paths = {path for method, path in routes if locked.request(method, path, headers).status != 401}
        assert open_paths == {"healthz", "readyz"}
    assert {locked.request("GET", path, BEARER).status for path in ("", "metrics", "api/assets")} == {200}


def test_signing_in_gives_a_cookie_that_is_not_the_token(locked):
    assert locked.request("POST", "login", FORM, body="token=wrong").status == 401
    cookie = locked.request("POST", "login", FORM, body=f"token={TOKEN}").headers["Set-Cookie"]
    assert ("HttpOnly" in cookie, TOKEN in cookie) == (True, False)
    session = {"Cookie": cookie.partition(";")[0]}
    assert log_cleaning(locked, session) == (204, True)
    assert log_cleaning(locked, session | {"Origin": "https://other.example"}) == (403, False)
    assert log_cleaning(locked, {"Cookie": session["Cookie"] + "0"}) == (401, False)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        (FORM, 415),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Host": "localhost@other.example"}, 400),
    ],
)
def test_a_forged_request_changes_nothing(unlocked, locked, headers, status):
    assert log_cleaning(unlocked, headers) == log_cleaning(locked, BEARER | headers) == (status, False)


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Host": "localhost:9", "Origin": "http://localhost:9"},
        {"Host": "[::1]:9"},
        {"Origin": "https://twin.example"},
    ],
)
def test_scripts_tunnels_and_a_named_proxy_may_change_things(unlocked, headers):
    assert log_cleaning(unlocked, headers) == (204, True)


def test_a_foreign_host_reads_only_with_the_token(unlocked, locked):
    foreign = {"Host": "other.example"}
    refusal = unlocked.request("GET", "api/assets", foreign)
    assert (refusal.status, "`hosts` under [web]" in refusal.json()["detail"]) == (403, True)
    assert unlocked.request("GET", "healthz", foreign).status == 200
    assert locked.request("GET", "metrics", foreign | BEARER).status == 200


def test_oversized_requests_are_refused(unlocked):
    json = {"Content-Type": "application/json"}
    declared = unlocked.request("POST", "api/cleanings", json | {"Content-Length": str(10**12)})
    streamed = unlocked.request("POST", "api/cleanings", json, body=iter([b" " * 33_000]))
    long_url = unlocked.request("GET", "api/asset?asset=" + "x" * 9000)
    assert [response.status for response in (declared, streamed, long_url)] == [413, 413, 414]
    assert "32768 bytes" in declared.json()["detail"]


def test_only_the_pages_own_files_are_served_and_they_can_be_cached(unlocked):
    assert {unlocked.request("GET", f"static/{name}").status for name in ("..%2Fguard.py", "guard.py", "")} == {404}
    script = unlocked.request("GET", "static/plot.js")
    assert b"Draws one chart" in script.data[:100]
    assert unlocked.request("GET", "static/plot.js", {"If-None-Match": script.headers["ETag"]}).status == 304
    assert "frame-ancestors 'none'" in unlocked.request("GET", "").headers["Content-Security-Policy"]


def test_with_a_certificate_it_serves_https(tmp_path):
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=test")
    now, day, pem = datetime.datetime.now(datetime.UTC), datetime.timedelta(1), serialization.Encoding.PEM
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day).add_extension(names, False)
    certificate = builder.sign(key, hashes.SHA256()).public_bytes(pem)
    both = tmp_path / "both.pem"
    both.write_bytes(
        certificate + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trust.load_verify_locations(cadata=certificate.decode())
    with (
        Site(plant(token=TOKEN, certificate=str(both)), tmp_path / "data") as site,
        urllib3.PoolManager(ssl_context=trust) as client,
    ):
        answer = client.request("POST", site.url + "login", body=f"token={TOKEN}", headers=FORM, redirect=False)
        assert (site.url[:6], "Secure" in answer.headers["Set-Cookie"]) == ("https:", True)
