"""A `[sources.NAME]` block with `kind = "opcua"`."""

import base64
import re
import uuid
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from connectors.settings import Block, Duration, checked_url, nearest, wrong_key

POLICIES = ("none", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss")
_NODE_ID = re.compile(r"(?:nsu=(?P<uri>[^;]+);|ns=(?P<index>\d{1,5});)?(?P<type>[isgb])=(?P<name>.+)", re.DOTALL)
_EXPECTED_NODE_ID = 'expected a node id such as "nsu=urn:plant;s=T1" or "ns=2;i=1001"; `twin browse` lists them'


class NodeAddress(NamedTuple):
    namespace: str | int  # its URI, or an index, which a server may change when it restarts
    identifier: int | str | uuid.UUID | bytes


def parse_address(text: str) -> NodeAddress:
    if matched := _NODE_ID.fullmatch(text):
        namespace: str | int = matched["uri"] or int(matched["index"] or 0)
        try:
            match matched["type"]:
                case _ if isinstance(namespace, int) and namespace >= 2**16:
                    pass
                case "s":
                    return NodeAddress(namespace, matched["name"])
                case "i" if 0 <= int(matched["name"]) < 2**32:
                    return NodeAddress(namespace, int(matched["name"]))
                case "g":
                    return NodeAddress(namespace, uuid.UUID(matched["name"]))
                case "b":
                    return NodeAddress(namespace, base64.b64decode(matched["name"], validate=True))
        except ValueError:
            pass
    raise ValueError(_EXPECTED_NODE_ID)


def namespace_index(namespace: str | int, uris: list[str]) -> int | None:
    if isinstance(namespace, int):
        return namespace
    # A semicolon in a URI is written as %3B.
    return next((uris.index(uri) for uri in (namespace, unquote(namespace)) if uri in uris), None)


def _check_address(text: str) -> str:
    parse_address(text)
    return text


def _check_template(text: str) -> str:
    if "{tag}" not in text:
        raise ValueError('expected {tag} where the tag\'s name goes, as in "nsu=urn:plant;s={tag}"')
    if not text.startswith("{tag}") and not any(
        _NODE_ID.fullmatch(text.replace("{tag}", sample)) for sample in ("1", "s=1")
    ):
        raise ValueError(_EXPECTED_NODE_ID)
    return text


def check_url(url: str) -> str:
    parts = urlsplit(checked_url(url, ["opc.tcp"], "opc.tcp://127.0.0.1:4840"))
    return (parts if parts.port else parts._replace(netloc=parts.netloc.rstrip(":") + ":4840")).geturl()


def _check_policy(name: str) -> str:
    for policy in POLICIES:
        if re.sub("[-_ ]", "", name).lower() == policy.replace("_", "").lower():
            return policy
    raise ValueError(nearest(name, POLICIES))


class OpcUaSettings(Block):
    kind: Literal["opcua"] = "opcua"
    url: Annotated[str, AfterValidator(check_url)]
    security: Annotated[str, AfterValidator(_check_policy)] = ""
    certificate: str | None = None
    private_key: str | None = None
    private_key_password: SecretStr | None = None
    server_certificate: str | None = None
    username: str | None = None
    password: SecretStr | None = None
    address: Annotated[str, AfterValidator(_check_template)] | None = None
    addresses: dict[str, Annotated[str, AfterValidator(_check_address)]] = {}
    sampling: Annotated[Duration, Field(ge=0.01, le=3600.0)] = 1.0
    timeout: Annotated[Duration, Field(ge=1.0, le=3600.0)] = 10.0
    backfill: Duration = 86_400.0

    @property
    def reports_on_change(self) -> bool:
        return True

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if not self.security:
            raise wrong_key("security", f"this key is required; {nearest('', POLICIES)}")
        for key in ("certificate", "private_key", "server_certificate"):
            if self.security == "none" and getattr(self, key):
                raise wrong_key("security", f'expected a policy such as "Basic256Sha256", since {key} is given')
            if self.security != "none" and not getattr(self, key):
                raise wrong_key(
                    key, "this key is required with a security policy; `twin certificate` provides the file"
                )
        if self.password is not None and not self.username:
            raise wrong_key("username", "this key is required with a password")
        return self
