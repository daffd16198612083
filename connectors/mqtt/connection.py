"""How to reach a broker: the settings and the client that reading and publishing share."""

import hashlib
import math
import secrets
import socket
import ssl
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from connectors.settings import Block, Duration, checked_url, existing_file, wrong_key
from connectors.tls import trusting

if TYPE_CHECKING:
    from paho.mqtt.client import Client
    from paho.mqtt.reasoncodes import ReasonCode

PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
SESSION_EXPIRY = 7 * 86_400  # s; MQTT 3.1.1 leaves this to the broker
MOST_IN_FLIGHT = 20_000  # messages; unless it is told, as only MQTT 5 can, Mosquitto sends 20 and waits


class BrokerSettings(Block):
    url: Annotated[str, AfterValidator(lambda url: checked_url(url, PORTS, "mqtt://127.0.0.1:1883"))]
    username: str | None = None
    password: SecretStr | None = None
    protocol: Annotated[Literal["3.1.1", "5"], BeforeValidator(lambda given: str(given).removesuffix(".0"))] = "3.1.1"
    ca_certificate: str | None = None
    certificate: str | None = None
    private_key: str | None = None
    private_key_password: SecretStr | None = None
    client_id: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    timeout: Annotated[Duration, Field(ge=1.0, le=3600.0)] = 10.0

    @model_validator(mode="after")
    def _check_credentials(self) -> Self:
        if self.password is not None and self.username is None:
            raise wrong_key("username", "this key is required with a password")
        if self.private_key and not self.certificate:
            raise wrong_key("certificate", "this key is required with a private key")
        if (self.ca_certificate or self.certificate) and not self.encrypted:
            raise wrong_key("url", "expected mqtts:// or wss://, since certificates are given")
        return self

    @property
    def encrypted(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    def lasting_id(self, name: str, base_dir: Path) -> str:
        """The same after a restart, and different on another machine or in another folder."""
        identity = "\0".join((socket.gethostname(), str(base_dir.resolve()), name))
        # Every broker must accept 23 letters and digits.
        return self.client_id or "heattwin" + hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:15]

    def client(self, base_dir: Path, lasting_id: str | None = None) -> "Client":
        """A new client, ready for `reconnect()` or `loop_start()`. Raises ValueError if a certificate is unusable.

        With `lasting_id` the broker keeps the session between connections. Without it, nothing is left behind.
        """
        from paho.mqtt.client import Client, MQTTv5, MQTTv311
        from paho.mqtt.enums import CallbackAPIVersion
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        url, version_5 = urlsplit(self.url), self.protocol == "5"
        client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=lasting_id or "heattwin" + secrets.token_hex(7),
            clean_session=None if version_5 else lasting_id is None,
            protocol=MQTTv5 if version_5 else MQTTv311,
            transport="websockets" if url.scheme.startswith("ws") else "tcp",
        )
        client.connect_timeout = self.timeout
        client.ws_set_options(path=url.path or "/mqtt")
        if self.username is not None:
            client.username_pw_set(self.username, self.password.get_secret_value() if self.password else None)
        if self.encrypted:
            client.tls_set_context(self._tls_context(base_dir))
        # A silent broker is given up after two keep-alive times: one before the ping and one after.
        address = (url.hostname or "", url.port or PORTS[url.scheme], math.ceil(self.timeout / 2))
        if version_5:
            session = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            session.SessionExpiryInterval = SESSION_EXPIRY if lasting_id else 0
            session.ReceiveMaximum = MOST_IN_FLIGHT
            client.connect_async(*address, clean_start=lasting_id is None, properties=session)
        else:
            client.connect_async(*address)
        return client

    def _tls_context(self, base_dir: Path) -> ssl.SSLContext:
        context = trusting(self.ca_certificate, base_dir)
        if self.certificate:
            certificate = existing_file("certificate", self.certificate, base_dir)
            key = existing_file("private_key", self.private_key, base_dir) if self.private_key else None
            # With no password at all, OpenSSL would wait for one on the terminal.
            password = self.private_key_password.get_secret_value() if self.private_key_password else ""
            try:
                context.load_cert_chain(certificate, key, password)
            except ssl.SSLError as error:
                raise ValueError(
                    "certificate: expected PEM files of a certificate and its own private_key, "
                    "with private_key_password if the key has one"
                ) from error
        return context

    def explain(self, failure: "BaseException | ReasonCode") -> str:
        """What to check, after an error in connecting or the reason code of a refusal."""
        if isinstance(failure, ssl.SSLCertVerificationError):
            return (
                f"the certificate of {self.url} is not trusted ({failure.verify_message}); "
                "check ca_certificate, and that url uses a name that is in the certificate"
            )
        if isinstance(failure, ssl.SSLError):
            return f"TLS with {self.url} failed ({failure.reason}); check the port and the client certificate"
        if isinstance(failure, BaseException):
            cause = getattr(failure, "strerror", None) or str(failure) or type(failure).__name__
            return f"cannot reach {self.url} ({cause}); check the address, the network and that the broker runs"
        advice = {
            "Unsupported protocol version": "protocol",
            "Client identifier not valid": "client_id",
            "Bad user name or password": "username and password",
            "Not authorized": "username, password and the broker's access list",
        }
        return f"{self.url} refused the connection ({failure}); check {advice.get(str(failure), 'its log')}"
