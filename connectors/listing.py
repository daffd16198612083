"""Writes what browsing found as TOML. The texts are a server's, so none is trusted."""

import re
from collections.abc import Iterator, Mapping, Sequence

from connectors.values import Found


def source_block(
    name: str, settings: Mapping[str, str | list[str]], found: Sequence[Found], encoding: str = "utf-8"
) -> Iterator[str]:
    """The lines of `[sources.NAME]`, left out if there are no settings, and of its addresses."""

    def string(text: str) -> str:
        return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"'), encoding) + '"'

    def key(text: str) -> str:
        return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else string(text)

    if settings:
        yield f"[sources.{key(name)}]"
        for setting, value in settings.items():
            if isinstance(value, str):
                yield f"{setting} = {string(value)}"
            else:
                yield from (f"{setting} = [", *(f"    {string(item)}," for item in value if can_paste(item)), "]")
        yield ""
    yield f"[sources.{key(name)}.addresses]"
    taken: dict[str, int] = {}
    for entry in found:
        tag = entry.tag
        while tag in taken:
            taken[entry.tag] += 1
            tag = f"{entry.tag}_{taken[entry.tag]}"
        taken[tag] = 1
        line = f"{key(tag)} = {string(entry.address)}  # {printable(entry.value, encoding)}"
        yield line if can_paste(tag + entry.address) else f"# cannot be written in a plant file: {line}"


def can_paste(text: str) -> bool:
    """A plant file would fill ${NAME} from the environment and send it to the server. TOML has no surrogates."""
    return not re.search("\\$\\{|[\ud800-\udfff]", text)


def printable(text: str, encoding: str = "utf-8") -> str:
    """With escapes for what could steer a terminal or end a line, and for what the output cannot encode."""
    return "".join(
        letter if letter.isprintable() and letter.encode(encoding, errors="ignore") else _escape(ord(letter))
        for letter in text
    )


def _escape(code: int) -> str:
    return f"\\u{code:04X}" if code < 0x10000 else f"\\U{code:08X}"
