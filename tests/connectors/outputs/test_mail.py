import pytest
from aiosmtpd.smtp import AuthResult

from connectors.live import RetryLater
from tests.support.outputs import ENGINEER, SHIFT, PostOffice, alert, deliver, result, self_signed

pytestmark = pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")


@pytest.fixture
def office():
    with PostOffice().open() as running:
        yield running


@pytest.fixture
def sink(office):
    with office.sink(security="none") as plain:
        yield plain


def test_alerts_that_come_together_share_a_mail_headed_by_the_worst(office, sink):
    assert SHIFT in sink.check()
    alerts = [alert(state="cleared", severity="critical"), alert("fire_risk", severity="critical", message="350 °C")]
    assert deliver(sink, result(), alert("sensor_fault", subject="gas_in"), *alerts) == {}
    [(recipients, mail)] = office.delivered
    assert recipients == [SHIFT, ENGINEER]
    assert mail["Subject"] == "[heat-twin] CRITICAL aph: fire_risk and 2 more"
    assert "WARNING aph: sensor_fault (gas_in)\nWash it.\n2025-06-16 12:00:00 UTC" in mail.get_content()
    assert "CLEARED aph: fouling" in mail.get_content()
    assert "350 °C" in mail.get_content()


@pytest.mark.parametrize(
    "name", ["a\r\nBcc: x@example.com", "=?utf-8?q?a=0ABcc:_x?=", "Luvo Süd 空预器" * 12, "x" * 200]
)
def test_a_name_stays_text_in_the_subject(office, sink, name):
    deliver(sink, alert(asset=name, message="one\r\n.\r\ntwo"))
    [(_, mail)] = office.delivered
    assert mail["Subject"] == "[heat-twin] WARNING " + name.replace("\r\n", "  ") + ": fouling"
    assert "Bcc" not in mail
    assert "two" in mail.get_content()


def test_a_full_mailbox_delays_nobody_else_and_nobody_is_told_twice(office, sink):
    office.refusals[ENGINEER] = "452 Mailbox full"
    for alerts in ([alert()], [alert(), alert("leakage")]):
        with pytest.raises(RetryLater, match=r"engineer.*452"):
            deliver(sink, *alerts)
    office.refusals.clear()
    assert deliver(sink, alert(), alert("leakage")) == {}
    assert office.subjects(SHIFT) == ["[heat-twin] WARNING aph: fouling", "[heat-twin] WARNING aph: leakage"]
    assert office.subjects(ENGINEER) == ["[heat-twin] WARNING aph: fouling and 1 more"]


def test_a_wrong_address_is_reported_and_alerts_are_kept_only_if_all_are_refused(office, sink, caplog):
    office.refusals = dict.fromkeys([SHIFT, ENGINEER], "550 Not here")
    for attempt in (sink.check, lambda: deliver(sink, alert())):
        with pytest.raises(RetryLater, match="550 Not here"):
            attempt()
    del office.refusals[SHIFT]
    assert deliver(sink, alert()) == {}
    assert [recipients for recipients, _ in office.delivered] == [[SHIFT]]
    assert f"refused {ENGINEER}" in caplog.text


def test_a_busy_server_keeps_the_alert_and_a_final_refusal_sets_it_aside(office, sink):
    office.verdict = "451 Try later"
    with pytest.raises(RetryLater, match="451"):
        deliver(sink, alert())
    office.verdict = "554 Looks like spam"
    assert deliver(sink, alert()) == {0: "554 Looks like spam"}


def test_a_flood_is_sent_in_parts(office, sink):
    alerts = [alert(asset=f"unit {number}") for number in range(250)]
    with pytest.raises(RetryLater) as pause:
        deliver(sink, *alerts)
    assert (pause.value.after, deliver(sink, *alerts)) == (0.0, {})
    assert [mail.get_content().count("Wash it.") for _, mail in office.delivered] == [200, 50]


def test_nothing_is_sent_unencrypted_unless_the_plant_file_says_so(office):
    with office.sink() as sink, pytest.raises(RetryLater, match="offers no encryption"):
        deliver(sink, alert())
    assert office.delivered == []


def test_an_absent_server_keeps_the_alert():
    with PostOffice().sink() as sink, pytest.raises(RetryLater, match="check url"):
        deliver(sink, alert())


@pytest.mark.parametrize(("scheme", "password"), [("smtp", "right"), ("smtps", "rïght")])
def test_tls_and_a_password(tmp_path, scheme, password):
    def authenticate(server, session, envelope, mechanism, login):
        right = (login.login, login.password.decode()) == (b"twin", password)
        return AuthResult(success=right, handled=False, message=None if right else f"535 {login.password} is wrong")

    tls = {"tls_context" if scheme == "smtp" else "ssl_context": self_signed(tmp_path)}
    with PostOffice().open(authenticator=authenticate, auth_require_tls=False, **tls) as office:
        table = {"scheme": scheme, "username": "twin", "ca_certificate": "own.pem"}
        with office.sink(scheme=scheme) as sink, pytest.raises(RetryLater, match="TLS failed"):
            deliver(sink, alert())
        with office.sink(tmp_path, password="hunter2", **table) as sink, pytest.raises(RetryLater) as failure:
            deliver(sink, alert())
        with office.sink(tmp_path, password=password, **table) as sink:
            assert deliver(sink, alert()) == {}
    assert "check username and password" in str(failure.value)
    assert "hunter2" not in str(failure.value)
    assert len(office.delivered) == 1
