"""What `twin run` says when it cannot start."""

import logging
import socket

import pytest

from tests.support.service import fleet_text, twin

GATEWAY = {"kind": "mqtt", "url": "mqtt://127.0.0.1:1", "address": "{tag}"}


@pytest.fixture(autouse=True)
def logging_as_it_was(monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])


@pytest.mark.parametrize(
    ("source", "blocks", "complaint"),
    [
        (None, {}, "sources: the service needs a source"),
        (None, {"sources": {"a": {"kind": "mqqt"}}}, "sources.a.kind: found 'mqqt'; did you mean 'mqtt'?"),
        (None, {"sources": {"a": GATEWAY, "b": GATEWAY}}, "assets.aph.source: needed where there are several"),
        ("gatway", {"sources": {"gateway": GATEWAY}}, "unknown source; did you mean 'gateway'?"),
        (None, {"sources": {"a": GATEWAY}, "service": {"wiat": "1 s"}}, "service.wiat: unknown key; did you mean"),
        (None, {"sources": {"a": GATEWAY}, "store": {"keep_results": "3 kg"}}, "store.keep_results: found '3 kg'"),
        (None, {"sources": {"a": GATEWAY}, "outputs": {"x": {}}}, "outputs.x.kind: expected one of: email"),
    ],
)
def test_a_wrong_plant_file_exits_2_and_makes_no_store(tmp_path, capsys, source, blocks, complaint):
    plant = tmp_path / "plant.toml"
    plant.write_text(fleet_text({"aph": source}, **blocks))
    assert twin("run", plant) == 2
    assert complaint in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [plant]


def test_a_taken_port_and_an_unusable_folder_are_named(tmp_path, capsys):
    plant = tmp_path / "plant.toml"
    plant.write_text(fleet_text({"aph": None}, sources={"a": GATEWAY}))
    assert twin("run", plant, "--data", plant) == 2
    assert "cannot keep data in" in capsys.readouterr().err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert twin("run", plant, "--listen", f"127.0.0.1:{port}") == 1
    assert str(port) in capsys.readouterr().err
    assert (tmp_path / "plant-data" / "twin.db").exists()
