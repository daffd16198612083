"""Makes a short plant file from a kind's example."""

import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import tomlkit

from twin.checks.drafts import EXAMPLE_MARK
from twin.commissioning.proposal import Proposal
from twin.commissioning.text import printable
from twin.commissioning.vocabulary import entry
from twin.equipment.examples import simplest_example
from twin.equipment.protocol import Model
from twin.errors import InputError
from twin.plant import parse_plant

_STATEMENT = re.compile(r'((?:[^"#]|"[^"]*")*?)\s*(?:#\s*(.*))?')
_COMMENT_COLUMN, _TAG_COMMENT_COLUMN = 27, 58


def example_text(kind: str, signals: Collection[str] = ()) -> str:
    """The kind's simplest example, without the design values that it can do without unless they have a signal."""
    lines = simplest_example(kind).splitlines()
    tags = next(place for place, line in enumerate(lines) if line.endswith(".tags]"))
    first = next(place for place, line in enumerate(lines) if line.startswith("[assets."))
    kept = lines[first:tags]
    for place, line in enumerate(kept):
        if (name := line.partition("=")[0].strip()) in signals or not name or line.startswith(("#", "[")):
            continue
        without = [*kept[:place], f"# {line}", *kept[place + 1 :]]
        if _is_whole("\n".join(without)):
            kept = without
    return "\n".join(kept)


def example_tags(kind: str) -> dict[str, Proposal]:
    (asset,) = tomllib.loads(simplest_example(kind))["assets"].values()
    first = {name: tag["tag"] if isinstance(tag["tag"], str) else tag["tag"][0] for name, tag in asset["tags"].items()}
    return {name: Proposal((first[name],), tag.get("unit", ""), "") for name, tag in asset["tags"].items()}


def _is_whole(text: str) -> bool:
    try:
        parse_plant(text, Path())
    except InputError:
        return False
    return True


def plant_text(kind: str, model: Model, proposals: Mapping[str, Proposal], history: Mapping[str, Any]) -> str:
    """`history` holds the options that it took to read the history."""
    options = {key: value for key, value in history.items() if key != "timezone"}
    body = example_text(kind, [name for name, proposal in proposals.items() if proposal.usable]).splitlines()
    lines = [
        "# Describe the clean unit at one operating point, from its data sheet, and name its tags.",
        "# With no data sheet, name the tags and run `twin calibrate`. Lines that start with # are optional.",
        _commented(f"timezone = {_toml(history.get('timezone', 'UTC'))}", "# of times in a history that carry no zone"),
        *(["", "[history]", *(f"{key} = {_toml(value)}" for key, value in options.items())] if options else []),
        "",
        *map(_marked, body),
    ]
    while not lines[-1] or (lines[-1].startswith("# ") and "=" not in lines[-1]):
        lines.pop()
    lines += ["", "# Leave out what the plant does not measure; `twin check` says what the rest can show."]
    lines.append(f"{body[0].removesuffix(']')}.tags]")
    signals = [signal for signal in model.signals if not signal.name.startswith("_")]
    for signal in sorted(signals, key=lambda signal: signal.name not in proposals):
        own = proposals.get(signal.name, Proposal((), signal.unit, "", usable=False))
        tag = own.tags[0] if len(own.tags) == 1 else list(own.tags) if own.usable else ""
        unit = f", unit = {_toml(own.unit)}" if own.unit or signal.unit else ""
        key = _toml(signal.name) if "." in signal.name else signal.name
        why = f"{own.why} of {', '.join(own.tags[:6])}" if own.tags and not tag else own.why
        remark = printable("; ".join(filter(None, [entry(signal.name).meaning, why])))
        statement = f"{key} = {{ tag = {_toml(tag)}{unit} }}"
        lines.append(_commented(statement if own.usable else f"# {statement}", f"# {remark}", _TAG_COMMENT_COLUMN))
    return "\n".join(lines) + "\n"


def _marked(line: str) -> str:
    if not (statement := _STATEMENT.fullmatch(line)) or not re.search(r'"-?\d', statement[1]):
        return line
    return _commented(statement[1], EXAMPLE_MARK + (f"; {statement[2]}" if statement[2] else ""))


def _commented(code: str, comment: str, column: int = _COMMENT_COLUMN) -> str:
    return f"{code:{column}}  {comment}"


def _toml(value: Any) -> str:
    return tomlkit.item(list(value) if isinstance(value, tuple) else value).as_string()
