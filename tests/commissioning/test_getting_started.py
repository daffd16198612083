"""Runs the page's own commands, in order."""

import re
import shlex
from pathlib import Path

from tests.support.commissioning import twin, write_history
from tests.support.opcua import OpcUaServer
from tests.support.plants import example, minutes, simulator

PAGE = (Path(__file__).parents[2] / "docs" / "getting-started.md").read_text(encoding="utf-8")


def test_from_an_export_to_a_report_and_a_live_check(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = example("air_preheater", {"design.air_out": "260 degC"})
    history = simulator(plant).run(minutes(2.5, 300.0))
    units = {tag: f"{tag} ({own.unit})" for own in plant.assets["aph"].tags.values() for tag in own.tag}
    write_history(tmp_path / "history.csv", history, units)
    *offline, live, serve = (shlex.split(line)[1:] for line in re.findall(r"^twin .*", PAGE, re.MULTILINE))

    for arguments in offline:
        ran = twin(*arguments)
        assert (ran.status, "Warnings" in ran.out) == (0, False), (arguments, ran)
    assert "cleanliness" in (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert "fouling" not in (tmp_path / "results" / "alerts.csv").read_text(encoding="utf-8")

    (source,) = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    with OpcUaServer(dict(zip(history.tags, history.readings[-1].tolist(), strict=True))) as server:
        with (tmp_path / live[1]).open("a", encoding="utf-8") as file:
            file.write("\n" + source.replace("opc.tcp://127.0.0.1:4840", server.url))
        ran = twin(*live, "--wait", 60)
    assert (ran.status, "12 of 12 tags" in ran.out) == (0, True), ran
    assert serve == ["run", live[1], "--data", offline[-1][-1]]
