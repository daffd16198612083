"""The page and its API on a real service, whose history is given and whose clock the test sets."""

from functools import cache
from pathlib import Path

import numpy as np
import tomlkit
import urllib3
from argon2 import PasswordHasher

from tests.support.plants import DAY, START, example, example_text, minutes, simulator
from twin.plant import parse_plant
from twin.service.clock import Clock
from twin.service.service import Service
from twin.web.server import WebServer

STEP, DAYS = 300.0, 6.0
END = START + DAYS * DAY - STEP
WASH_DAY, SEAL_DAY, PEAK_STEP = 2.0, 4.5, 1000
TOKEN = "a-token-for-the-tests"
PASSWORD = "pässword & more"
_ROLES = {"wall": "viewer", "Shift Å": "operator", "performance": "engineer"}
USERS = {name: {"role": role, "password": PasswordHasher(1, 8, 1).hash(PASSWORD)} for name, role in _ROLES.items()}
# What a careless page, query or spreadsheet would take for something other than text.
AWKWARD_KEY = '=1+1/../<img src=x onerror="alert(1)">&?#%ü'
AWKWARD_TITLE = "</script><b>Ofen</b> & 'Söhne'"
AWKWARD_TAG = "<i>O2</i>"


@cache
def worn_history():
    """The example preheater: fouled, washed in part, then a seal fails. One air inlet reading stands out."""
    times = minutes(DAYS, STEP)
    day = (times - START) / DAY
    cleanliness = np.where(day < WASH_DAY, 0.76, 0.86 - 0.01 * (day - WASH_DAY))
    changes = {"cleanliness": cleanliness, "dp_ratio": 2.0 - cleanliness, "cold_end_leak": 0.07 * (day > SEAL_DAY)}
    history = simulator(example("air_preheater")).run(times, changes)
    history.column("APH.AirIn")[PEAK_STEP] += 9.0
    return history


def plant_of(assets, **blocks):
    """The example preheater under each key of `assets`, with that key's changes."""
    tables = {
        key: tomlkit.parse(example_text("air_preheater", own)).unwrap()["assets"]["aph"] for key, own in assets.items()
    }
    return parse_plant(tomlkit.dumps({"period": f"{STEP} s", **blocks, "assets": tables}), Path("plant.toml"))


def three_assets(**blocks):
    awkward = {"title": AWKWARD_TITLE, "tags.o2_out": {"tag": AWKWARD_TAG, "unit": "%"}}
    return plant_of({"silent": {"title": "Spare"}, AWKWARD_KEY: awkward, "aph": {}}, **blocks)


class Site:
    def __init__(self, plant, data, now=END, listen="127.0.0.1:0"):
        self.plant, self.data, self.clock = plant, data, Clock(now)
        self._open(listen)

    def _open(self, listen):
        self.service = Service(self.plant, self.data, clock=self.clock)
        try:
            self.server = WebServer(self.service.monitor, listen)
        except BaseException:
            self.service.close()
            raise
        self.monitor, self.url = self.service.monitor, self.server.url + "/"
        self.server.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self.server.stop()
        self.service.close()

    def start_again(self):
        self._open(self.server.url.partition("//")[2])

    def with_history(self):
        """For `three_assets`: aph is worn, the awkward one has just lost a probe, and silent has no data."""
        history, recent = worn_history(), slice(-40, None)
        self.service.ingest("aph", history.times, history.readings)
        readings = simulator(example("air_preheater")).run(history.times[recent]).readings
        readings[-20:, history.tags.index("APH.O2Out")] = 99.0
        self.service.ingest(AWKWARD_KEY, history.times[recent], readings)
        return self

    def step_live(self, asset, history, end):
        """Go on through a history up to a time, and commit it as live steps are, not as a past."""
        stepper = self.service._stepper
        steps = (history.times > stepper.assets[asset].last_time) & (history.times <= end)
        stepper._commit([stepper.assets[asset].ingest(history.times[steps], history.readings[steps])])
        self.clock.restart(end)

    def request(self, method, path, headers=(), **options):
        headers = {"Connection": "close", **dict(headers)}
        return urllib3.request(method, self.url + path, headers=headers, retries=False, timeout=120, **options)

    def get(self, path, **query):
        response = self.request("GET", f"api/{path}", fields=query)
        assert response.status == 200, response.data
        return response.json()

    def post(self, path, **body):
        return self.request("POST", f"api/{path}", json=body)

    def alert(self, name):
        return next(alert for alert in self.get("alerts") if (alert["asset"], alert["alert"]) == ("aph", name))
