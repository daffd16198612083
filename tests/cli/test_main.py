import io
import subprocess
import sys

import pytest
import typer

from tests.support.replays import save_plant
from twin.cli import build_app, main
from twin.equipment import KINDS

COMMANDS = typer.main.get_command(build_app()).commands


def status(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(list(arguments))
    return ending.value.code


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_option_has_help(name, capsys):
    assert status(name, "--help") == 0
    assert COMMANDS[name].help.split()[0] in capsys.readouterr().out
    assert [parameter.name for parameter in COMMANDS[name].params if not parameter.help] == []


@pytest.mark.parametrize(
    "arguments", [["run"], ["check"], ["rate"], ["size"], ["replay", "history.csv", "--out", "out"]]
)
def test_a_missing_plant_file_is_one_line_and_status_2(arguments, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert status(arguments[0], "absent.toml", *arguments[1:]) == 2
    assert capsys.readouterr().err == "error: cannot read the plant file absent.toml: No such file or directory\n"
    assert list(tmp_path.iterdir()) == []


def test_help_imports_nothing_heavy():
    script = "import sys; from twin.cli import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "pydantic", "polars", "asyncua"} & set(loaded)


def test_a_wrong_plant_file_is_refused_without_loading_numba(tmp_path):
    """The last key is wrong, so the settings of every kind have been checked by then."""
    plant = save_plant(tmp_path / "plant.toml", {kind: kind for kind in KINDS})
    plant.write_text(plant.read_text("utf-8") + '\n[assets.last]\nkind = "heat_wheel"\n', "utf-8")
    script = """
import contextlib, sys
from twin.cli import main
for name, *rest in [["replay", "h.csv", "--out", "out"], ["run"], ["check"], ["rate"], ["report", "--out", "r.html"]]:
    with contextlib.suppress(SystemExit):
        main([name, "plant.toml", *rest])
print("numba" in sys.modules)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=tmp_path)
    assert (ran.stderr.count("assets.last.design: this key is required"), ran.stdout) == (5, "False\n"), ran.stderr


def test_output_survives_a_code_page_that_lacks_a_letter(tmp_path, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    assert status("init", "air_preheater", "--out", str(tmp_path / "\u0416.toml")) == 0
    console.flush()
    assert rb"\u0416.toml" in console.buffer.getvalue()
