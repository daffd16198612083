"""Sends alerts by e-mail. Those that come together share one message. A report goes in a message of its own."""

import base64
import hashlib
import json
import logging
import smtplib
import ssl
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from email.header import Header
from email.mime.base import MIMEBase
from email.mime.multipart import MIMEMultipart
from email.mime.text import MIMEText
from email.utils import formatdate
from pathlib import Path
from typing import get_args
from urllib.parse import urlsplit

from connectors.http import quotable
from connectors.live import Record, RetryLater
from connectors.outputs.messages import Message, Severity, account, alert_json, headline
from connectors.outputs.settings import EmailOutput
from connectors.tls import trusting

MOST_ALERTS = 200  # in one message
_AUTHENTICATED = 235
_log = logging.getLogger(__name__)


def _urgency(alert: Message) -> tuple[bool, int]:
    return alert["state"] == "raised", get_args(Severity).index(alert["severity"])


def _compose(alerts: Sequence[Message], sender: str, to: Sequence[str]) -> bytes:
    mail = MIMEText("\n\n".join(f"{headline(alert)}\n{account(alert)}" for alert in alerts) + "\n", "plain", "utf-8")
    subject = headline(max(alerts, key=_urgency)) + (f" and {len(alerts) - 1} more" if len(alerts) > 1 else "")
    return _addressed(mail, subject, "".join(alert["id"] for alert in alerts), sender, to)


def _addressed(mail: MIMEBase, subject: str, content_id: str, sender: str, to: Sequence[str]) -> bytes:
    # A mail reader would decode "=?...?=" in a name, unless that is encoded itself.
    plain = subject.isascii() and "=?" not in subject
    mail["Subject"] = Header(f"[heat-twin] {subject}", "us-ascii" if plain else "utf-8")  # type: ignore[assignment]
    mail["From"], mail["To"], mail["Date"] = sender, ", ".join(to), formatdate(usegmt=True)
    identity = hashlib.sha256(content_id.encode()).hexdigest()[:32]
    mail["Message-ID"] = f"<{identity}@{sender.partition('@')[2]}>"
    mail["Auto-Submitted"] = "auto-generated"
    return mail.as_bytes(policy=mail.policy.clone(linesep="\r\n"))


class MailSink:
    def __init__(self, settings: EmailOutput, base_dir: Path) -> None:
        self._settings = settings
        self._tls = trusting(settings.ca_certificate, base_dir) if settings.security == "tls" else None
        # What an interrupted `send` had settled, so that nobody is told twice.
        self._told: dict[bytes, set[str]] = {}
        self._rejected: dict[bytes, str] = {}

    def encode(self, record: Record) -> bytes | None:
        return alert_json(record, self._settings.min_severity)

    def send(self, payloads: Sequence[bytes]) -> Mapping[int, str]:
        """One full mailbox or wrong address does not keep an alert from the other recipients."""
        self._told = {payload: self._told.get(payload, set()) for payload in payloads}
        self._rejected = {payload: reason for payload, reason in self._rejected.items() if payload in self._told}
        refusals: list[str] = []
        if owed := self._owed():
            with self._session() as server:
                for alerts, recipients in owed.items():
                    refusals += self._deliver(server, alerts[:MOST_ALERTS], recipients)
        if refusals:
            raise RetryLater(f"{self._settings.url} refused {'; '.join(refusals[:3])}; check `to` and relaying")
        if self._owed():
            raise RetryLater(f"{self._settings.url} has more alerts to take; carrying on with the rest", after=0.0)
        return {index: self._rejected[payload] for index, payload in enumerate(payloads) if payload in self._rejected}

    def send_document(self, subject: str, text: str, name: str, html: bytes) -> None:
        """Raises RetryLater unless somebody got it."""
        attached = MIMEText(html.decode(), "html", "utf-8")
        attached.add_header("Content-Disposition", "attachment", filename=name)
        parts, sender, to = [MIMEText(text, "plain", "utf-8"), attached], self._settings.sender, self._settings.to
        with self._session() as server:
            mail = _addressed(MIMEMultipart(_subparts=parts), subject, subject + text, sender, to)
            for recipient, answer in server.sendmail(sender, to, mail).items():
                _log.warning("%s refused the report for %s (%s)", self._settings.url, recipient, self._quote(*answer))

    def check(self) -> str:
        with self._session() as server:
            if (answer := server.mail(self._settings.sender))[0] >= 400:
                raise smtplib.SMTPSenderRefused(*answer, self._settings.sender)
            for recipient in self._settings.to:
                if (answer := server.rcpt(recipient))[0] >= 400:
                    raise RetryLater(f"{self._settings.url} refused {recipient} ({self._quote(*answer)}); check `to`")
        return f"{self._settings.url} takes mail for {', '.join(self._settings.to)}; nothing was sent"

    def close(self) -> None:
        """Each `send` has a connection of its own."""

    def _owed(self) -> dict[tuple[bytes, ...], list[str]]:
        """The recipients who are still to be told, grouped by what."""
        owed = defaultdict(list)
        for recipient in dict.fromkeys(self._settings.to):
            if alerts := tuple(payload for payload, told in self._told.items() if recipient not in told):
                owed[alerts].append(recipient)
        return owed

    def _deliver(self, server: smtplib.SMTP, alerts: Sequence[bytes], recipients: Sequence[str]) -> list[str]:
        """Returns the refusals that are worth another try."""
        mail = _compose([json.loads(alert) for alert in alerts], self._settings.sender, self._settings.to)
        try:
            refused = server.sendmail(self._settings.sender, recipients, mail)
        except smtplib.SMTPRecipientsRefused as error:
            refused = dict.fromkeys(recipients, (421, b"closing")) | error.recipients
        except smtplib.SMTPDataError as error:
            if error.smtp_code < 500:
                raise
            refused = {}
            self._rejected |= dict.fromkeys(alerts, self._quote(error.smtp_code, error.smtp_error))
        for alert in alerts:
            self._told[alert].update(set(recipients) - refused.keys())
        again = []
        for recipient, (code, words) in refused.items():
            refusal = f"{recipient} ({self._quote(code, words)})"
            # While nobody at all has been told, the fault may be the server's, and the alerts are kept.
            if code >= 500 and all(self._told[alert] for alert in alerts):
                _log.warning("%s refused %s; the others were told; check `to`", self._settings.url, refusal)
                for alert in alerts:
                    self._told[alert].add(recipient)
            else:
                again.append(refusal)
        return again

    @contextmanager
    def _session(self) -> Iterator[smtplib.SMTP]:
        settings, url = self._settings, urlsplit(self._settings.url)
        try:
            if url.scheme == "smtps":
                server: smtplib.SMTP = smtplib.SMTP_SSL(
                    url.hostname or "", url.port or 465, timeout=settings.timeout, context=self._tls
                )
            else:
                server = smtplib.SMTP(url.hostname or "", url.port or 25, timeout=settings.timeout)
            with closing(server):
                if self._tls and url.scheme == "smtp":
                    server.starttls(context=self._tls)
                server.ehlo_or_helo_if_needed()
                self._log_in(server)
                yield server
                with suppress(OSError):
                    server.quit()
        except (OSError, UnicodeError) as error:
            raise RetryLater(f"{settings.url}: {self._explain(error)}") from None

    def _log_in(self, server: smtplib.SMTP) -> None:
        username, password = self._settings.username, self._settings.password.get_secret_value()
        if not (username + password).isascii():  # which smtplib cannot send
            if (answer := server.docmd("AUTH", f"PLAIN {self._secrets()[0]}"))[0] != _AUTHENTICATED:
                raise smtplib.SMTPAuthenticationError(*answer)
        elif username:
            server.login(username, password)

    def _secrets(self) -> tuple[str, str, str]:
        """The password as AUTH PLAIN sends it, as AUTH LOGIN does, and as it is."""
        password = self._settings.password.get_secret_value()
        plain = f"\0{self._settings.username}\0{password}"
        return base64.b64encode(plain.encode()).decode(), base64.b64encode(password.encode()).decode(), password

    def _quote(self, code: int, words: bytes | str) -> str:
        text = words.decode(errors="replace") if isinstance(words, bytes) else words
        return f"{code} {quotable(text, self._secrets())}"

    def _explain(self, error: Exception) -> str:
        if isinstance(error, smtplib.SMTPResponseException):
            remedy = "the mail server's log"
            if isinstance(error, smtplib.SMTPAuthenticationError):
                remedy = "username and password"
            elif isinstance(error, smtplib.SMTPSenderRefused):
                remedy = "`from`, and whether the server wants a username"
            return f"it answered {self._quote(error.smtp_code, error.smtp_error)}; check {remedy}"
        if isinstance(error, smtplib.SMTPNotSupportedError) and "STARTTLS" in str(error):
            return 'it offers no encryption; check the port, or say security = "none" for a relay that you trust'
        if isinstance(error, ssl.SSLError):
            return f"TLS failed ({error}); check smtp:// or smtps:// in url, and ca_certificate"
        return f"{quotable(str(error), self._secrets())}; check url, the network and the mail server"
