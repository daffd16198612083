"""format_1/ holds a store that release 0.1 wrote, and two of its rows. Every later release must go on from it."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.plants import DAY, MINUTE, START
from tests.support.service import HandClock, healthy, query
from twin.plant import load_plant
from twin.service.service import Service

FIXTURE = Path(__file__).parent / "format_1"
ROWS = {int(number): row for number, row in json.loads((FIXTURE / "rows.json").read_text()).items()}


@pytest.fixture
def service(tmp_path):
    shutil.copy(FIXTURE / "twin.db", tmp_path)
    with Service(load_plant(FIXTURE / "plant.toml"), tmp_path, clock=HandClock(START + 1101 * MINUTE)) as opened:
        yield opened


def test_its_history_is_read(service, tmp_path):
    rows = list(service.monitor.rows("a", -math.inf, math.inf))
    assert len(rows) == 381
    assert {number: rows[number] for number in ROWS} == ROWS
    series = service.monitor.series("a", ["gas_in"], START, START + DAY, 2)
    assert np.nanmax(series.high) == pytest.approx(max(row["gas_in"] or 0.0 for row in rows))
    (entry,) = [entry for entry in service.monitor.open_alerts() if entry.acknowledged_at]
    assert (entry.alert.alert, entry.alert.subject, entry.comment) == ("sensor_missing", "air_out", "probe on order")
    assert entry.shelved_until > service.monitor.now()
    assert query(tmp_path, "SELECT output, count(*) FROM outbox") == [("influx", 3)]


def test_its_twin_goes_on_with_what_it_had_learned(service):
    history = healthy()
    service.ingest("a", history.times[1101:1102], history.readings[1101:1102])
    assert ROWS[379]["cleanliness"] < 0.85  # a new twin would start from 1
    assert service.monitor.latest()["a"]["cleanliness"] == pytest.approx(ROWS[379]["cleanliness"], abs=0.01)
