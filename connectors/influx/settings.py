"""The `[influx]` table."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from connectors.settings import Block, Duration, checked_url, wrong_key


def _server_url(url: str) -> str:
    if "?" in url or "#" in url:
        raise ValueError('expected the server alone, such as "http://127.0.0.1:8086", without a query')
    return checked_url(url, ("http", "https"), "http://127.0.0.1:8086").rstrip("/")


def _one_word(token: SecretStr) -> SecretStr:
    text = token.get_secret_value().strip()  # one that is read from a file ends in a newline
    if not (text.isascii() and text.isprintable()):
        raise ValueError("expected one line of ASCII characters")
    return SecretStr(text)


class InfluxSettings(Block):
    url: Annotated[str, AfterValidator(_server_url)]
    version: Literal[1, 2, 3] = 2
    bucket: Annotated[str, Field(min_length=1)]
    org: str = ""
    token: Annotated[SecretStr, AfterValidator(_one_word)] = SecretStr("")
    username: str = ""
    password: SecretStr = SecretStr("")
    ca_certificate: str | None = None
    timeout: Annotated[Duration, Field(ge=0.1, le=600.0)] = 10.0

    @model_validator(mode="after")
    def _fit_the_version(self) -> Self:
        if self.version == 2 and not self.org:
            raise wrong_key("org", "this key is required for InfluxDB 2; for another, set version to 1 or 3")
        if self.version != 1 and (self.username or self.password):
            raise wrong_key("username", "this key is for version = 1; versions 2 and 3 take a token")
        if self.password and not self.username:
            raise wrong_key("username", "this key is required with a password")
        if self.ca_certificate and not self.encrypted:
            raise wrong_key("url", "expected https://, since ca_certificate is given")
        return self

    @property
    def encrypted(self) -> bool:
        return self.url.lower().startswith("https")
