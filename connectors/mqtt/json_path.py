"""The part of JSONPath that picks values out of a payload: keys, indexes and `*`.

Unlike in a general library, the wildcards of several paths are tied together, so a value finds its own name and time.
"""

import re
from collections.abc import Iterator
from typing import Any

WILDCARD = None
Key = str | int
Steps = tuple[Key | None, ...]

_STEP = re.compile(
    r"""\.(?P<key>[^.\[\]]+)|\.?\[(?:(?P<index>-?\d{1,9})|\*|'(?P<single>[^']*)'|"(?P<double>[^"]*)")]"""
)


def parse_path(text: str) -> Steps:
    rest = text[1:] if text.startswith(("$.", "$[")) or text == "$" else text if text.startswith("[") else "." + text
    steps: list[Key | None] = []
    while rest:
        if not (step := _STEP.match(rest)):
            raise ValueError('expected a JSON path such as "$.data.value", "$.items[*].v" or "$[\'a b\'][0]"')
        if step["index"]:
            steps.append(int(step["index"]))
        else:
            steps.append(WILDCARD if step["key"] == "*" or not step.lastgroup else step[step.lastgroup])
        rest = rest[step.end() :]
    return tuple(steps)


def find_all(document: Any, steps: Steps, matched: tuple[Key, ...] = ()) -> Iterator[tuple[tuple[Key, ...], Any]]:
    """Each value on the path, with what the wildcards stood for."""
    if not steps:
        yield matched, document
    elif (step := steps[0]) is not WILDCARD:
        in_list = isinstance(document, list) and isinstance(step, int) and -len(document) <= step < len(document)
        if in_list or (isinstance(document, dict) and step in document):
            yield from find_all(document[step], steps[1:], matched)
    elif isinstance(document, dict | list):
        for key, item in document.items() if isinstance(document, dict) else enumerate(document):
            yield from find_all(item, steps[1:], (*matched, key))


def find_beside(document: Any, steps: Steps, matched: tuple[Key, ...]) -> Any:
    """The value on another path where its wildcards stand for the same, or None."""
    keys = iter(matched)
    fixed = tuple(next(keys) if step is WILDCARD else step for step in steps)
    return next((value for _, value in find_all(document, fixed)), None)
