"""Named users, on the test's own server on loopback."""

import io
import re
from urllib.parse import urlencode

import pytest
from argon2 import PasswordHasher

from tests.support.service import twin
from tests.support.web import PASSWORD, TOKEN, USERS, Site, plant_of
from twin.errors import InputError
from twin.web import users
from twin.web.settings import listening_address, web_settings

FORM = {"Content-Type": "application/x-www-form-urlencoded"}
PROXY = {"header": "X-Forwarded-User", "addresses": ["127.0.0.1"]}


def plant(**web):
    return plant_of({"aph": {}}, web=web)


def sign_in(site, name, password=PASSWORD):
    return site.request("POST", "login", FORM, body=urlencode({"name": name, "password": password}))


def session(site, name):
    return {"Cookie": sign_in(site, name).headers["Set-Cookie"].partition(";")[0]}


def who(site, headers):
    answer = site.request("GET", "api/user", headers)
    return (answer.json()["name"], answer.json()["role"]) if answer.status == 200 else answer.status


@pytest.fixture(scope="module")
def staffed(tmp_path_factory):
    with Site(plant(token=TOKEN, users=USERS), tmp_path_factory.mktemp("data")) as running:
        yield running


def test_each_role_may_use_its_own_routes_and_the_token_all(staffed):
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    described = staffed.request("GET", "api/openapi.json", bearer).json()["paths"]
    posts = {path[5:].replace("{id}", "1") for path in described if "post" in described[path]}

    def refused(headers):
        return {path for path in posts if staffed.request("POST", f"api/{path}", headers, json={}).status == 403}

    assert refused(session(staffed, "wall")) == posts - {"what-if"}
    assert refused(session(staffed, "Shift Å")) == {"offsets", "references"}
    assert refused(session(staffed, "performance")) == refused(bearer) == set()


def test_the_history_says_who_did_it_and_a_viewer_leaves_no_trace(staffed):
    for name, status in (("wall", 403), ("shift å ", 204)):
        answer = staffed.request("POST", "api/cleanings", session(staffed, name), json={"asset": "aph"})
        assert answer.status == status
    events = staffed.request("GET", "api/history", session(staffed, "wall")).json()
    assert [(event["event"], event["user"]) for event in events] == [("cleaned", "Shift Å")]


def test_a_wrong_password_and_an_unknown_name_get_the_same_answer(staffed):
    wrong, unknown = sign_in(staffed, "wall", "not it"), sign_in(staffed, "nobody")
    assert (wrong.status, wrong.data, wrong.headers.get("Set-Cookie")) == (401, unknown.data, None)


def test_after_three_wrong_passwords_even_the_right_one_must_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(users.Guesses.__init__, "__defaults__", (lambda: 0.0,))  # a clock that stands still
    with Site(plant(users=USERS), tmp_path) as site:
        assert [sign_in(site, "wall", "not it").status for _ in range(3)] == [401] * 3
        refusal = sign_in(site, "WALL")
        assert (refusal.status, refusal.headers["Retry-After"]) == (429, "1")
        assert sign_in(site, "performance").status == 303


def test_the_wait_doubles_up_to_five_minutes_and_ends_with_signing_in():
    now, waits = 0.0, []
    guesses = users.Guesses({"wall"}, lambda: now)
    for _ in range(24):
        waits.append(guesses.wait_before("wall"))
        now += waits[-1]
    assert [wait for wait in waits if wait] == [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]
    guesses.forgive("wall")
    assert [guesses.wait_before("wall") for _ in range(3)] == [0, 0, 0]


def test_a_session_outlasts_a_restart_but_not_a_shift_or_a_new_password(tmp_path, monkeypatch):
    with Site(plant(users=USERS), tmp_path) as site:
        cookies = {name: session(site, name) for name in USERS}
        monkeypatch.setitem(users.SESSION_LENGTH, "operator", -1.0)
        ended, listen = session(site, "Shift Å"), site.server.url.partition("//")[2]
    changed = USERS | {"performance": {"role": "engineer", "password": PasswordHasher(1, 8, 1).hash("a new one")}}
    with Site(plant(users=changed), tmp_path, listen=listen) as site:
        assert [who(site, cookie) for cookie in cookies.values()] == [("wall", "viewer"), ("Shift Å", "operator"), 401]
        assert who(site, ended) == who(site, {"Cookie": cookies["wall"]["Cookie"][:-1]}) == who(site, {}) == 401
    with Site(plant(users=USERS), tmp_path / "another store", listen=listen) as site:
        assert who(site, cookies["wall"]) == 401


@pytest.mark.parametrize(
    ("web", "name", "expected"),
    [
        ({"users": USERS}, "performance", 401),
        ({"users": USERS, "proxy": PROXY | {"addresses": ["192.0.2.0/24"]}}, "performance", 401),
        ({"users": {"lab": {"role": "engineer"}}, "proxy": PROXY}, "Lab", ("lab", "engineer")),
        ({"users": USERS, "proxy": PROXY}, "guest", 401),
        ({"proxy": PROXY | {"role": "viewer"}}, "guest", ("guest", "viewer")),
        ({"proxy": PROXY | {"role": "viewer"}}, "", 401),
    ],
)
def test_a_proxy_is_believed_only_where_it_is_configured(tmp_path, web, name, expected):
    with Site(plant(**web), tmp_path) as site:
        assert who(site, {"X-Forwarded-User": name}) == expected


@pytest.mark.parametrize(
    ("web", "says"),
    [
        ({"users": {"a": {"role": "operator", "password": "hunter2"}}}, "users.a.password: expected a hash"),
        ({"users": {"a": {"role": "operator"}}}, "users.a.password: needed without"),
        ({"users": {"a": {"role": "boss"}}}, "'viewer', 'operator' or 'engineer'"),
        ({"users": {"wall": USERS["wall"], "Wall": USERS["wall"]}}, "differ by more than their capitals"),
        ({"proxy": {"header": "X-User"}}, "proxy.addresses: this key is required"),
    ],
)
def test_a_wrong_user_names_its_key_and_no_password(web, says):
    with pytest.raises(InputError, match=says) as refusal:
        web_settings(plant(**web))
    assert "hunter2" not in str(refusal.value)


def test_the_command_makes_a_hash_that_signs_in(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("grüne Wiese 7\r\nshort\n"))
    assert [twin("password"), twin("password")] == [0, 2]
    hashed = re.fullmatch(r'password = "(.*)"\n', capsys.readouterr().out)[1]
    settings = web_settings(plant(users={"a": {"role": "viewer", "password": hashed}}))
    known = users.Users(settings, "key")
    assert (known.knows("a", "grüne Wiese 7"), known.knows("b", "grüne Wiese 7")) == (True, False)
    assert listening_address("0.0.0.0:8080", settings)
