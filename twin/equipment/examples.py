"""Where the commented example plant files are."""

from pathlib import Path

from twin.equipment import KINDS
from twin.equipment.settings import nearest
from twin.errors import InputError, RunError

_PACKAGE = Path(__file__).resolve().parents[1]


def example_plant(kind: str) -> Path:
    """The example plant file of a kind: in twin/examples/ once installed, and in config/ in a checkout."""
    if kind not in KINDS:
        raise InputError(f"no kind of equipment is called {kind!r}; {nearest(kind, KINDS)}")
    for folder in (_PACKAGE / "examples", _PACKAGE.parent / "config"):
        if (path := folder / f"{kind}.toml").is_file():
            return path
    raise RunError(f"the example plant file {kind}.toml is missing from this installation")


def simplest_example(kind: str) -> str:
    """The text that `twin init` starts from."""
    full = example_plant(kind)
    simple = full.with_name(f"{kind}-simple.toml")
    return (simple if simple.is_file() else full).read_text(encoding="utf-8")
