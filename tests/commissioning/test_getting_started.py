"""Follows the tutorial as a reader would, and holds the figures that it quotes against what comes out."""

import html
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import polars as pl
import pytest

from tests.support.commissioning import twin
from tests.support.opcua import OpcUaServer
from tests.support.service import ServiceProcess
from tests.support.tutorial import EXPORT, HEADINGS, LOSS

PAGE = (EXPORT.parents[1] / "getting-started.md").read_text(encoding="utf-8")
INIT, CHECK, REPLAY, CHECK_LIVE, RUN = (shlex.split(line)[1:] for line in re.findall(r"^twin .*", PAGE, re.MULTILINE))
DESIGN, SOURCE = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
NUMBER = r"(\d[\d,]*(?:\.\d+)?)"


def succeeds(*arguments):
    ran = twin(*arguments)
    assert ran.status == 0, ran
    return ran.out


def assert_quoted(quotation, text):
    """The same words, and each figure within 2 % or one of its last digit."""
    parts = re.split(NUMBER, " ".join(quotation.split()))
    found = re.search(NUMBER.join(map(re.escape, parts[::2])), text)
    assert found, (quotation, text)
    for quoted, real in zip(parts[1::2], found.groups(), strict=True):
        last_digit = 10.0 ** -len(quoted.partition(".")[2])
        expected = pytest.approx(float(real.replace(",", "")), rel=0.02, abs=1.01 * last_digit)
        assert float(quoted.replace(",", "")) == expected, found[0]


def test_the_design_point_is_the_data_sheets():
    lines = re.findall(r"^\|.*\| (.*) \| `(\w+)` \|$", PAGE, re.MULTILINE)
    sheet = {key: value.replace("°", "deg") for value, key in lines}
    assert sheet == tomllib.loads(DESIGN)["assets"]["aph"]["design"]


def test_from_an_export_to_a_report_and_a_live_twin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXPORT, tmp_path)
    plant = Path("plant.toml")

    succeeds(*INIT)
    text = re.sub(r"\[assets\.aph\.design].*?\n\n", f"{DESIGN}\n", plant.read_text("utf-8"), flags=re.DOTALL)
    plant.write_text(text, "utf-8")
    (printed,) = re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL)
    assert_quoted(printed, succeeds(*CHECK))

    succeeds(*REPLAY)
    report = html.unescape(re.sub("<[^>]+>", " ", Path("results/report.html").read_text("utf-8")))
    cleanliness, leakage = re.findall("^> (.*)", PAGE, re.MULTILINE)
    for finding in (cleanliness, leakage):
        assert_quoted(finding, " ".join(report.split()))
    advised, ranked = re.findall(r"Clean the unit\D*?([\d,]+) kW", report)[:2]
    assert float(advised.replace(",", "")) == pytest.approx(float(ranked.replace(",", "")), rel=0.05)
    assert pl.read_csv("results/alerts.csv")["alert"].to_list() == ["cleaning_due", "fouling"]
    last = pl.read_csv("results/results.csv", infer_schema_length=None).row(-1, named=True)
    assert last["cleanliness_change"] == pytest.approx(-LOSS, abs=2 * last["cleanliness_change_sd"])
    assert last["cleanliness"] == pytest.approx(1 - LOSS, abs=2 * last["cleanliness_sd"])

    readings = pl.read_csv(EXPORT).row(-1, named=True)
    with OpcUaServer({heading.split()[0]: readings[heading] for heading in HEADINGS.values()}) as server:
        text += "\n" + SOURCE.replace("opc.tcp://127.0.0.1:4840", server.url)
        plant.write_text(text, "utf-8")
        assert "9 of 9 tags" in succeeds(*CHECK_LIVE, "--wait", 60)

        assert ["run", plant.name, "--data", REPLAY[-1]] == RUN
        service = ServiceProcess(tmp_path, text)
        shutil.move(REPLAY[-1], service.data)
        with service:
            service.wait_for(lambda: service.get("/readyz").status == 200, "the first step")
            live = service.wait_for_status("aph", "ok", "degraded")
    assert live["cleanliness_change"] == pytest.approx(last["cleanliness_change"], abs=last["cleanliness_change_sd"])
