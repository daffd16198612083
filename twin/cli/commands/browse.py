import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from twin.errors import InputError, RunError

if TYPE_CHECKING:
    from connectors.mqtt.settings import MqttSettings
    from connectors.sources import SourceSettings


def command(
    target: Annotated[
        str,
        typer.Argument(
            metavar="URL|PLANT", help="opc.tcp://HOST:PORT or mqtt://HOST:PORT; or a plant file, for its credentials."
        ),
    ],
    source: Annotated[str | None, typer.Argument(help="The source's name. Optional where there is one.")] = None,
    under: Annotated[str | None, typer.Option(help="The node id to start from, or a topic filter.")] = None,
    match: Annotated[str, typer.Option(help="List only names that hold this text.")] = "",
    limit: Annotated[int, typer.Option(min=1, max=100_000, help="The most values to list.")] = 2000,
    seconds: Annotated[float, typer.Option(min=0.1, max=86_400, help="How long to listen to a broker.")] = 5.0,
) -> None:
    """List an OPC UA server's nodes or a broker's topics, ready to paste."""
    from connectors.listing import printable, source_block
    from connectors.values import Unreachable

    is_url = "://" in target
    name, settings, base_dir = _from_url(target, source) if is_url else _from_plant(Path(target), source)
    header: dict[str, str | list[str]] = {"kind": settings.kind, "url": settings.url} if is_url else {}
    notes: list[str] = []
    try:
        if settings.kind == "opcua":
            import asyncio

            from connectors.opcua import browse as opcua
            from connectors.opcua.settings import parse_address

            if under is not None:
                parse_address(under)
            found, complete = asyncio.run(opcua.browse(settings, base_dir, under, match, limit))
            header |= {"security": "none"} if is_url else {}
        elif settings.kind == "mqtt":
            from connectors.mqtt import browse as mqtt

            wider = settings.model_copy(update={"topics": _topics(settings, under)})
            print(f"Listening to {settings.url} for {seconds:g} s.", file=sys.stderr)
            found, complete, notes = mqtt.browse(wider, base_dir, match, limit, seconds)
            if any(entry.topic for entry in found) and (is_url or not settings.topics or under):
                header["topics"] = list(dict.fromkeys(entry.topic or entry.address for entry in found))
    except Unreachable as error:
        hint = "; for security or a user, give a plant file" if is_url and "cannot reach" not in str(error) else ""
        raise RunError(printable(str(error)) + hint) from error
    except ValueError as error:
        raise InputError(f"--under: {error}") from error
    if found:
        print("\n".join(source_block(name, header, found, sys.stdout.encoding or "utf-8")))
    else:
        longer = "; a broker shows only what is retained or sent meanwhile, so try more --seconds"
        notes.append("No values were found" + (longer if settings.kind == "mqtt" else "") + ".")
    if not complete:
        notes.append("There is more: narrow the list with --under or --match, or raise --limit.")
    for note in notes:
        print(printable(note), file=sys.stderr)


def _from_url(url: str, name: str | None) -> tuple[str, "SourceSettings", Path]:
    from connectors.mqtt.connection import PORTS
    from connectors.settings import checked_url
    from connectors.sources import SOURCE_KINDS

    if "@" in url:
        raise InputError("expected a URL without a user or password; put those in a plant file, and browse that")
    try:
        is_opcua = checked_url(url, ["opc.tcp", *PORTS], "opc.tcp://127.0.0.1:4840").lower().startswith("opc.tcp")
        kind, rest = ("opcua", {"security": "none"}) if is_opcua else ("mqtt", {"topics": ["#"]})
        return (
            name or ("dcs" if is_opcua else "gateway"),
            SOURCE_KINDS[kind].model_validate({"url": url, **rest}),
            Path(),
        )
    except ValueError as error:
        raise InputError(str(error)) from error


def _from_plant(path: Path, name: str | None) -> tuple[str, "SourceSettings", Path]:
    from dataclasses import replace

    from connectors.settings import nearest
    from connectors.sources import SOURCE_KINDS, open_source
    from twin.plant import load_plant

    if not path.exists():
        raise InputError(f"{path} is not a file; expected a plant file, or a URL such as opc.tcp://127.0.0.1:4840")
    plant = load_plant(path)
    if not (tables := plant.document.get("sources", {})):
        raise InputError(f"{path} has no [sources.NAME] block; browse a URL to get one")
    if name is None and len(tables) == 1:
        (name,) = tables
    if name is None or name not in tables:
        raise InputError(f"{path}: name one of its sources; {nearest(name or '', tables)}")
    table = tables[name]
    if table.get("kind") == "mqtt" and not table.keys() & {"address", "addresses", "topics"}:  # browsing finds those
        plant = replace(plant, document={"sources": {name: {**table, "topics": ["#"]}}})
    settings: SourceSettings = plant.block_of_kind("sources", name, SOURCE_KINDS)
    if settings.kind not in ("opcua", "mqtt"):
        raise InputError(f"{path}: {name} cannot be browsed; `twin init KIND --source {path}:{name}` lists its tags")
    try:
        open_source(settings, name, path.parent, lasting=False)
    except ValueError as error:
        raise InputError(f"{path}: sources.{name}.{error}") from error
    return name, settings, path.parent


def _topics(settings: "MqttSettings", under: str | None) -> tuple[str, ...]:
    from connectors.mqtt.settings import check_filter

    if under is not None:
        return (check_filter(under if under.endswith("#") else under.rstrip("/") + "/#"),)
    above_tags = (settings.address or "").partition("{tag}")[0].rpartition("/")
    return settings.topics or (above_tags[0] + above_tags[1] + "#",)
