"""The types that a connector's block in the plant file is written in."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

_SECONDS_IN = {"ms": 1e-3, "s": 1.0, "sec": 1.0, "second": 1.0, "min": 60.0, "minute": 60.0}
_SECONDS_IN |= {"h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": 86_400.0, "day": 86_400.0}
_DURATION = re.compile(r"\s*(\d{1,12}(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*")


def nearest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word."""
    options = ", ".join(sorted(known))
    for close in difflib.get_close_matches(word, options.split(", "), n=1):
        return f"did you mean {close!r}? expected one of: {options}"
    return f"expected one of: {options}"


def wrong_key(key: str, expected: str) -> ValidationError:
    """For a model's validator to raise, so that the message names one of its keys."""
    return ValidationError.from_exception_data(
        "settings", [{"type": "value_error", "loc": (key,), "input": None, "ctx": {"error": ValueError(expected)}}]
    )


class Block(BaseModel):
    """A table of the plant file. Unknown keys are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in table if isinstance(table, Mapping) else ():
            if key not in known:
                raise wrong_key(key, f"unknown key; {nearest(key, known)}")
        return table


def _read_duration(text: object) -> float:
    if isinstance(text, str) and (matched := _DURATION.fullmatch(text.lower())):
        for unit in (matched[2], matched[2].removesuffix("s")):
            if unit in _SECONDS_IN:
                return float(matched[1]) * _SECONDS_IN[unit]
    raise ValueError('expected a time such as "10 s", in ms, s, min, h or d')


Duration = Annotated[float, BeforeValidator(_read_duration)]  # written as "10 s", held in seconds


def checked_url(url: str, schemes: Collection[str], example: str) -> str:
    """A server's URL, which is then safe to show in a message: it holds no password."""
    if "@" in url:
        raise ValueError("expected a URL without a user or password; put those in `username` and `password`")
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in schemes and parts.hostname and parts.port != 0 and url.isprintable()
    except ValueError:
        usable = False
    if not usable:
        raise ValueError(f'expected a URL such as "{example}", starting with {" or ".join(f"{s}://" for s in schemes)}')
    return url.strip()


def existing_file(key: str, name: str, base_dir: Path) -> Path:
    """The file that a key names. A relative path starts from the plant file's folder."""
    path = base_dir / Path(name).expanduser()
    try:
        path.open("rb").close()
    except OSError as error:
        raise ValueError(f"{key}: cannot read {path}: {error.strerror}") from error
    return path
