"""The manual against the code."""

import re
import tomllib
import typing
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from connectors.history.settings import HistorySettings
from connectors.sinks import OUTPUT_KINDS, InfluxSettings
from connectors.sources import SOURCE_KINDS
from tests.support.plants import example, new_twin
from twin.cli import build_app
from twin.equipment import KINDS, settings_type
from twin.plant import _TopLevel, parse_plant
from twin.service.settings import ServiceSettings, StoreSettings
from twin.web.settings import WebSettings

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
COMMANDS = typer.main.get_command(build_app()).commands


def quoted_words(*pages):
    """The words that some pages put in backticks."""
    text = " ".join(re.sub(r"```.*?```", "", PAGES[ROOT / "docs" / f"{page}.md"], flags=re.DOTALL) for page in pages)
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", text))))


def keys_of(annotation, seen):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation not in seen:
        seen.add(annotation)
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from keys_of(field.annotation, seen)
    for argument in typing.get_args(annotation):
        yield from keys_of(argument, seen)


def page_of(kind):
    return kind.replace("_", "-")


@pytest.mark.parametrize(
    ("table", "pages"),
    [
        (_TopLevel, ["plant-file"]),
        *((settings_type(kind), [page_of(kind), "plant-file", "studies"]) for kind in KINDS),
        *((table, ["sources"]) for table in SOURCE_KINDS.values()),
        *((table, ["outputs", "sources"]) for table in (InfluxSettings, *OUTPUT_KINDS.values())),
        (HistorySettings, ["history-files"]),
        (ServiceSettings, ["service"]),
        (StoreSettings, ["service"]),
        (WebSettings, ["access"]),
    ],
    ids=lambda value: getattr(value, "__module__", ""),
)
def test_every_key_is_in_the_reference(table, pages):
    assert set(keys_of(table, set())) - quoted_words(*pages) == set()


@pytest.mark.parametrize("kind", KINDS)
def test_every_column_signal_and_alert_is_in_the_reference(kind):
    twin, words = new_twin(example(kind)), quoted_words(page_of(kind), "results", "alerts")
    signals = [signal.name for signal in twin.model.signals if not signal.name.startswith("_")]
    names = {*(column.name for column in twin.columns), *signals, *(rule.alert for rule in twin.alerts.rules)}
    stems = {re.sub("(_pred)?(_sd|_gain)?$", "", name.rpartition(".")[2], count=1) for name in names}
    assert stems - words == set()


def test_the_alerts_delays_are_the_preheaters():
    rows = re.findall(r"^\| `(\w+)` \|[^|]*\| (\d+) (s|min|h) \|", PAGES[ROOT / "docs" / "alerts.md"], re.MULTILINE)
    stated = {alert: int(count) * {"s": 1, "min": 60, "h": 3600}[unit] for alert, count, unit in rows}
    rules = new_twin(example("air_preheater")).alerts.rules
    assert stated == {rule.alert: rule.delay for rule in rules if rule.delay}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_toml_examples_parse_and_whole_plants_build(path, monkeypatch):
    for block in re.findall(r"```toml\n(.*?)```", PAGES[path], re.DOTALL):
        assets = tomllib.loads(block).get("assets", {})
        if assets and all("kind" in asset and "design" in asset for asset in assets.values()):
            for name in re.findall(r"\$\{(\w+)\}", block):
                monkeypatch.setenv(name, "set")
            plant = parse_plant(block, path)
            assert all(plant.twin(asset).columns for asset in plant.assets)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", PAGES[path]):
        linked = (path.parent / target).resolve() if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", PAGES[linked], re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings], (
                target
            )


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_commands_shown_exist_with_their_options(path):
    for name, rest in re.findall(
        r"(?:^|`|\$ |bin/) *twin ([a-z-]+)( [^`\n#|]*)?(?=[`\n#|])", PAGES[path], re.MULTILINE
    ):
        if name in COMMANDS:
            known = {
                option for parameter in COMMANDS[name].params for option in parameter.opts + parameter.secondary_opts
            }
            assert set(re.findall(r"--[a-z-]+", rest)) <= known | {"--help"}, name


def test_every_command_and_page_can_be_found():
    manual = " ".join(PAGES.values())
    assert [name for name in COMMANDS if f"twin {name}" not in manual] == []
    assert [path.name for path in list(PAGES)[1:] if f"docs/{path.name}" not in PAGES[ROOT / "README.md"]] == []
