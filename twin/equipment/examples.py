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
