"""A user's program, written against release 0.1. It uses the library, the commands and the routes from outside.

It returns what it found there to rely on. A release's findings are kept, and later code must give them all.
"""

import csv
import inspect
import json
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import polars as pl
import urllib3

import twin

COMMAND = [sys.executable, "-m", "twin"]
SPAN = {"start": "2026-01-05T00:00:00Z", "end": "2026-01-07T00:00:00Z"}


def findings(release, scratch):
    """`release` is a folder of releases/."""
    steps = json.loads((release / "next_readings.json").read_text(encoding="utf-8"))
    rows = [
        {"time": int(own[0][0])} | {tag: x for _, row in own for tag, x in row.items()}
        for own in zip(*steps.values(), strict=True)
    ]
    history = pl.DataFrame(rows).with_columns(pl.from_epoch("time"))
    history.write_csv(scratch / "history.csv")
    for name in ("plant.toml", "twin.db"):
        shutil.copy(release / name, scratch)
    return sorted({*use_library(scratch, history), *use_commands(scratch), *use_routes(scratch)})


def use_library(folder, history):
    for name in twin.__all__:
        own = getattr(twin, name)
        yield f"twin.{name}"
        yield from (f"twin.{name}[{place}] is {field}" for place, field in enumerate(getattr(own, "_fields", ())))
    for call in (twin.load_plant, twin.replay_frame, twin.AssetTwin, twin.AssetTwin.step, twin.AssetTwin.save):
        for place, (name, own) in enumerate(inspect.signature(call).parameters.items()):
            yield f"{call.__qualname__} takes {name}" + f" at {place}" * (own.kind is own.POSITIONAL_OR_KEYWORD)
    plant = twin.load_plant(folder / "plant.toml")
    replay = twin.replay_frame(plant, history, assets=list(plant.assets))
    assert (plant.path.name, plant.timezone, bool(replay.summary)) == ("plant.toml", "UTC", True)
    for table in ("results", "alerts", "cleanings"):
        yield from (f"Replay.{table}.{name}: {kind}" for name, kind in getattr(replay, table).schema.items())
    first, second = history.head(2).iter_rows(named=True)
    for asset in plant.assets:
        own = twin.AssetTwin(plant, asset)
        own.step(first["time"], first)
        own = twin.AssetTwin(plant, asset, state=own.save())
        step = own.step(second["time"], second)
        assert (list(own.notes), list(step.alerts), bool(own.tags and own.last_time)) == ([], [], True)
        yield from (f"Step.row of {asset}: {name}" for name in step.row)


def use_commands(folder):
    def run(line):
        done = subprocess.run([*COMMAND, *line.split()], cwd=folder, capture_output=True, text=True, check=False)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    from typer.main import get_command

    from twin.cli import build_app

    for name, command in get_command(build_app()).commands.items():
        yield from (f"twin {name} {x}" for own in command.params for x in own.opts if x.startswith("-"))
    for line in (
        "--version",
        "replay plant.toml history.csv --out out",
        "rate plant.toml --asset aph",
        "backup . copy",
        "reshard copy --shards 2 --out shards",
        "replay absent.toml history.csv --out out",
    ):
        yield f"twin {line} exits {run(line).returncode}"
    for path in (folder / "out").iterdir():
        yield f"replay writes {path.name}"
        if path.suffix == ".csv":
            with path.open(encoding="utf-8-sig") as file:
                yield from (f"{path.name} has {name}" for name in next(csv.reader(file)))


@contextmanager
def serving(folder):
    """Its source is a port of our own that takes no connection."""
    with socket.socket() as silent, (folder / "log").open("w") as log:
        silent.bind(("127.0.0.1", 0))
        source = (
            f'[sources.a]\nkind = "mqtt"\nurl = "mqtt://127.0.0.1:{silent.getsockname()[1]}"\naddress = "{{tag}}"\n'
        )
        (folder / "live.toml").write_text(
            (folder / "plant.toml").read_text(encoding="utf-8") + source, encoding="utf-8"
        )
        command = [*COMMAND, "run", "live.toml", "--data", ".", "--listen", "127.0.0.1:0"]
        with subprocess.Popen(command, cwd=folder, stderr=log) as process:
            try:
                while not (url := re.search(r"http://127\.0\.0\.1:\d+(?=\D)", (folder / "log").read_text())):
                    assert process.poll() is None, (folder / "log").read_text()
                    time.sleep(0.1)
                yield url[0]
            finally:
                process.kill()


def fields(schema, document, path, depth=0):
    """Each field of an OpenAPI schema with its types."""
    for part in schema.get("$ref", "#").split("/")[1:]:
        schema = (document if part == "components" else schema)[part]
    if "type" in schema:
        yield f"{path}: {schema['type']}"
    inner = [("", own) for own in schema.get("anyOf", ())] + [("[]", schema.get("items"))]
    for name, own in [*inner, *((f".{name}", own) for name, own in schema.get("properties", {}).items())]:
        if own and depth < 12:
            yield from fields(own, document, path + name, depth + 1)


def use_routes(folder):
    with serving(folder) as url:

        def ask(path, body=None, **query):
            options = {"fields": query} if body is None else {"json": body}
            return urllib3.request("GET" if body is None else "POST", url + path, timeout=300, retries=False, **options)

        document = ask("/api/openapi.json").json()
        for path, methods in document["paths"].items():
            for method, route in methods.items():
                yield from (f"{method} {path} takes {own['name']}" for own in route.get("parameters", ()))
                for name, part in (("takes", route.get("requestBody")), ("gives", route["responses"].get("200"))):
                    with suppress(KeyError, TypeError):
                        if "/charts/" not in path and path != "/api/display":  # these may be rearranged
                            schema = part["content"]["application/json"]["schema"]
                            yield from fields(schema, document, f"{method} {path} {name} ")
        alert = next(own["id"] for own in ask("/api/alerts").json() if own["asset"] == "aph")
        for path, body, query in [
            *((path, None, {}) for path in ("/", "/healthz", "/readyz", "/api/overview", "/api/display")),
            *((f"/api/{path}", None, {"asset": "aph", **SPAN}) for path in ("asset", "history", "charts/trends")),
            ("/api/series", None, {"asset": "wheel", "column": "cleanliness", "buckets": 4, **SPAN}),
            ("/api/asset", None, {"asset": "absent"}),
            (f"/api/alerts/{alert}/acknowledge", {"comment": "seen"}, {}),
            (f"/api/alerts/{alert}/shelve", {"hours": 8, "comment": "later"}, {}),
            ("/api/what-if", {"asset": "aph", "inputs": {"speed": 1.5}, "clean": [""]}, {}),
            ("/api/cleanings", {"asset": "heater", "surface": "coil", "comment": "flushed"}, {}),
        ]:
            yield f"{path} {body or query} answers {ask(path, body, **query).status}"
        yield from (f"/api/assets of {row['asset']}: {name}" for row in ask("/api/assets").json() for name in row)
        yield from re.findall(r"# TYPE (twin_.*)", ask("/metrics").data.decode())
        for units in ("metric", "us"):
            heading, *rows = csv.reader(
                ask("/api/results.csv", asset="aph", units=units, **SPAN).data.decode().splitlines()
            )
            yield from (f"/api/results.csv in {units} has {name} in {len(rows)} rows" for name in heading)
