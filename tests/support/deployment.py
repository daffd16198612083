"""Reads the files under deploy/."""

import json
import re
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = DEPLOY / "compose"


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text(encoding="utf-8"))


def image_instructions(keyword):
    """The arguments of each such instruction of the Dockerfile; a list where it is written as one."""
    text = (DEPLOY / "container/Dockerfile").read_text(encoding="utf-8").replace("\\\n", "")
    return [json.loads(line) if line[0] == "[" else line for line in re.findall(rf"^{keyword} (.+)$", text, re.M)]


def example_environment():
    return dict(re.findall(r"^(\w+)=(.*)$", (COMPOSE / ".env.example").read_text(encoding="utf-8"), re.M))


def moved(text, places):
    """The text with a container's paths and addresses replaced by this machine's, in one pass."""
    pattern = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    return re.sub(pattern, lambda found: str(places[found[0]]), text)
