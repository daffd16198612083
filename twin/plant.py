"""Reads and checks a plant file."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, Field, ValidationError

from twin.engine.wording import System, Wording
from twin.equipment import KINDS, settings_type
from twin.equipment.settings import AssetSettings, Barometer, Duration, Prices, SettingError, Table, nearest
from twin.errors import InputError

if TYPE_CHECKING:
    from twin.engine.twin import Twin

LARGEST_FILE = 16 * 2**20  # bytes
LONGEST_ASSET_KEY = 200
_VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
_SECRET = re.compile(r"(?<!by)pass(?!es)|token|secret|url|key|auth|header|://|@", re.IGNORECASE)

Block = TypeVar("Block", bound=BaseModel)
KeyPath = tuple[str | int, ...]


def _known_zone(name: str) -> str:
    if name.upper() == "UTC":
        return "UTC"
    if name not in (zones := available_timezones()):
        hint = nearest(name, zones).partition("expected one of")[0]
        raise InputError(f'{hint}expected an IANA time zone such as "Europe/Berlin"')
    return name


class _TopLevel(Table):
    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    units: System = "metric"
    period: Annotated[Duration, Field(ge=0.05, le=86_400.0)] = 10.0
    barometer: Barometer | None = None
    prices: dict[str, Any] = {}
    assets: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]
    # Whatever uses one of these checks it with Plant.block, so that a replay needs none of the service's secrets.
    sources: dict[str, dict[str, Any]] = {}
    influx: dict[str, Any] | None = None
    outputs: dict[str, dict[str, Any]] = {}
    service: dict[str, Any] = {}
    store: dict[str, Any] = {}
    web: dict[str, Any] = {}
    history: dict[str, Any] = {}


@dataclass(frozen=True)
class Plant:
    """A checked plant file."""

    path: Path
    timezone: str
    period: float  # s
    assets: Mapping[str, AssetSettings]
    document: Mapping[str, Any]  # as written, with ${NAME} not yet replaced
    text: str = field(default="", repr=False)  # for the marks in its comments
    units: System = "metric"

    @property
    def wording(self) -> Wording:
        return Wording(self.units, self.timezone)

    def twin(self, asset: str) -> "Twin":
        """A new twin of one asset, which has learned nothing yet."""
        from twin.engine.twin import Twin

        if asset not in self.assets:
            raise InputError(f"{self.path}: no asset {asset!r}; {nearest(asset, self.assets)}")
        try:
            return Twin(asset, self.assets[asset], self.wording)
        except SettingError as error:
            raise self.error(("assets", asset, *_split(error.key)), str(error)) from error

    def block(self, key: KeyPath, block_type: type[Block]) -> Block:
        """Check the table at `key` against a model, with the same messages as for the rest of the file."""
        return _validate(self.path, self.document, key, block_type, _find(self.document, key) or {})

    def block_of_kind(self, group: str, name: str, kinds: Mapping[str, type[Block]]) -> Block:
        """Check the table `[GROUP.NAME]` against the model that its `kind` names."""
        if name not in (tables := self.document.get(group, {})):
            raise InputError(f"{self.path} has no [{group}.{name}]" + (f"; {nearest(name, tables)}" if tables else ""))
        if not isinstance(kind := tables[name].get("kind"), str) or kind not in kinds:
            raise self.error((group, name, "kind"), nearest(str(kind), kinds))
        return self.block((group, name), kinds[kind])

    def error(self, key: KeyPath, expected: str) -> InputError:
        """An error that names a key, what was found there and what is expected."""
        return InputError(_complaint(self.path, self.document, key, expected))


def load_plant(path: str | os.PathLike[str]) -> Plant:
    """Read a plant file. Raises InputError, naming the key, if it is wrong."""
    path = Path(path)
    return parse_plant(read_text(path), path)


def parse_plant(text: str, path: Path) -> Plant:
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = ' Use straight quotes (").' if re.search("[\u201c\u201d\u201e]", text) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from error
    settled = {
        key: _substitute(path, (key,), value) if isinstance(value, str) else value for key, value in document.items()
    }
    top = _validate(path, document, (), _TopLevel, settled, substitute=False)
    assets = {}
    for name, table in top.assets.items():
        key = ("assets", name)
        if not name.strip() or len(name) > LONGEST_ASSET_KEY:
            raise InputError(
                f"{path}: assets: expected keys of 1 to {LONGEST_ASSET_KEY} characters, found {name[:40]!r}"
            )
        if not isinstance(kind := table.get("kind"), str) or kind not in KINDS:
            raise InputError(_complaint(path, document, (*key, "kind"), nearest(str(kind), KINDS)))
        if top.prices and isinstance(own := table.get("prices", {}), dict):
            _validate(path, document, ("prices",), Prices, top.prices)
            table = {**table, "prices": {**top.prices, **own}}
        if top.barometer:
            table = {"barometer": document["barometer"], **table}
        assets[name] = _validate(path, document, key, settings_type(kind), table)
    return Plant(path, top.timezone, top.period, assets, document, text=text, units=top.units)


def read_text(path: Path) -> str:
    """The text of a file, in whichever encoding an editor saved it."""
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read the plant file {path}: {error.strerror}") from error
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path} is larger than {LARGEST_FILE // 2**20} MB, the limit for a plant file")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in content[:200]:
        encodings = ["utf-16-le" if content[1:200:2].count(0) > content[0:200:2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            return re.sub("\r\n?", "\n", content.decode(encoding))
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path} is not a text file; save it as UTF-8")


def _validate(
    path: Path, document: Mapping[str, Any], key: KeyPath, block_type: type[Block], table: Any, substitute: bool = True
) -> Block:
    table = _substitute(path, key, table) if substitute else table
    try:
        return block_type.model_validate(table)
    except ValidationError as error:
        lines = (_complaint(path, document, (*key, *place), expected) for place, expected in _problems(error))
        raise InputError("\n".join(list(dict.fromkeys(lines))[:10])) from None


def _problems(error: ValidationError) -> Iterator[tuple[KeyPath, str]]:
    for problem in error.errors():
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, SettingError):
            yield (*problem["loc"], *_split(cause.key)), str(cause)
        elif isinstance(cause, ValueError):
            yield problem["loc"], str(cause)
        elif problem["type"] == "missing":
            yield problem["loc"], "this key is required"
        elif problem["type"] in ("model_type", "dict_type"):
            yield problem["loc"], "expected a table"
        else:
            yield problem["loc"], re.sub("^Input should be", "expected", problem["msg"])


def _split(key: str) -> KeyPath:
    return tuple(int(part) if part.isdecimal() else part for part in key.split("."))


def _find(table: Any, key: KeyPath) -> Any:
    """The value at a key, or None. A signal's name may itself hold a dot."""
    if not key:
        return table
    if isinstance(table, list) and isinstance(key[0], int) and key[0] < len(table):
        return _find(table[key[0]], key[1:])
    if isinstance(table, Mapping):
        for length in (1, 2):
            if (name := ".".join(map(str, key[:length]))) in table:
                return _find(table[name], key[length:])
    return None


def _complaint(path: Path, document: Mapping[str, Any], key: KeyPath, expected: str) -> str:
    found = _find(document, key)
    name = ".".join(map(str, key))
    hidden = isinstance(found, dict) or expected.startswith("unknown key") or _SECRET.search(f"{key[-1:]} {found}")
    shown = "" if found is None or hidden else f"found {found!r:.80}; "
    return f"{path}: {name + ': ' if name else ''}{shown}{expected}"


def _substitute(path: Path, key: KeyPath, value: Any) -> Any:
    """Replace each ${NAME} with the environment variable."""
    if isinstance(value, Mapping):
        return {name: _substitute(path, (*key, name), item) for name, item in value.items()}
    if isinstance(value, list):
        return [_substitute(path, (*key, index), item) for index, item in enumerate(value)]
    if not isinstance(value, str):
        return value
    for name in _VARIABLE.findall(value):
        if name not in os.environ:
            raise InputError(f"{path}: {'.'.join(map(str, key))}: the environment variable {name} is not set")
    return _VARIABLE.sub(lambda match: os.environ[match[1]], value)
