"""Seeded faults, up to three at a time, and what must hold after each round of them."""

import json
import math
import random
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
import psutil
import pytest

from tests.support.servers import wait_until
from tests.support.service import query, stored_rows
from tests.support.soak_plant import PERIOD, SOURCES, STORED_GAS_IN, SoakPlant, lineage
from twin.store.transfer import rename

DAY = 86_400.0
LOOKED_BACK = 20.0  # s before a round, whose rows are checked again
# These stay on the page for a while, to explain what has passed.
EXPLANATIONS = ("QoS 0", "was lost", "no birth", "gone back", "history", "in doubt", "ua.GasDP")


class Fault(NamedTuple):
    begin: Callable
    end: Callable
    told: str = ""  # what the page must say while it lasts


def faults(plant, chance):
    """By victim, in the order in which a round applies them: the page must be there to tell of the earlier ones."""
    service = plant.service

    def of_process(process, told=""):
        return {
            "killed": Fault(process.kill, process.start, told),
            "restarted": Fault(process.stop, process.start, told),
            "paused": Fault(process.pause, process.resume, told),
        }

    def refusing(output, told=""):
        return Fault(lambda: plant.refusing.add(output), lambda: plant.refusing.discard(output), told)

    def wrong_clock(error):
        return Fault(lambda: plant.set_clock(error), lambda: plant.set_clock(0.0), "clock has jumped")

    def limit_files(size):
        if service.running:
            psutil.Process(service.process.pid).rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

    def edited(edit):
        def begin():
            service.stop()
            edit()
            service.plant_file.write_text(plant.text(), encoding="utf-8")

        return Fault(begin, service.start)

    def toggle(key, value):
        return edited(lambda: plant.changes.pop(key) if key in plant.changes else plant.changes.update({key: value}))

    def rename_one():
        name = chance.choice(list(SOURCES))
        old, plant.keys[name] = plant.keys[name], f"{name}-{chance.randrange(10**9)}"
        rename(service.data, old, plant.keys[name])

    output_broker = of_process(plant.out_broker, "output mqtt:out is not")
    del output_broker["killed"]  # which loses what it has acknowledged
    return {
        "edge node": {"away": Fault(plant.edge.leave, plant.edge.come_back)},
        "OPC UA server": of_process(plant.opcua, "source dcs is not"),
        "source broker": of_process(plant.broker, "source gateway is not"),
        "InfluxDB": of_process(plant.influx, "output influx is not") | {"WAL error": refusing("influx", "from wal")},
        "output broker": output_broker,
        "webhook": {"refusing": refusing("webhook")},
        "mail server": {"refusing": refusing("mail")},
        "clock": {"ahead": wrong_clock(500 * DAY), "behind": wrong_clock(-3600.0), "in 1970": wrong_clock(-1.7e9)},
        "disk": {"full": Fault(lambda: limit_files(0), lambda: limit_files(psutil.RLIM_INFINITY), "cannot write")},
        "service": of_process(service)
        | {
            "area edited": toggle("area", "9000 m2"),
            "design edited": toggle("design.air_out", "281 degC"),
            "tag removed or added": toggle("tags.o2_out", None),
            "asset renamed": edited(rename_one),
        },
    }


def as_stored(number):
    return number and pytest.approx(number, rel=1e-6)


class Soak:
    def __init__(self, plant: SoakPlant, seed):
        self.plant, self.service, self.chance = plant, plant.service, random.Random(seed)
        self.faults, self.counts, self.rounds = faults(plant, self.chance), Counter(), 0
        self.seen = {name: {} for name in SOURCES}
        self.wait_for_the_page()

    def run(self, count, seconds=math.inf):
        deadline = time.monotonic() + seconds
        while (left := count - self.counts.total()) > 0 and time.monotonic() < deadline:
            victims = self.chance.sample([*self.faults, "service", "service"], min(self.chance.randint(1, 3), left))
            self.round({victim: self.chance.choice(list(self.faults[victim])) for victim in victims})

    def round(self, chosen):
        began, applied = time.time(), []
        print(f"{datetime.now().astimezone():%T} {chosen}", flush=True)
        for victim in filter(chosen.__contains__, self.faults):
            applied.append(fault := self.faults[victim][chosen[victim]])
            fault.begin()
            if fault.told:
                self.service.wait_for(lambda told=fault.told: told in " ".join(self._problems()), fault.told)
        outage = time.time()
        time.sleep(self.chance.uniform(0.0, 5.0 if chosen.get("service") == "paused" else 1.5))
        outage = outage, time.time()
        for fault in self.chance.sample(applied, len(applied)):
            fault.end()
            time.sleep(self.chance.uniform(0.0, 0.5))
        self.counts.update(f"{victim} {name}" for victim, name in chosen.items())
        self.rounds += 1

        self.wait_for_the_page()
        rows = self.check(began - LOOKED_BACK)
        # The service acknowledges a reading as it comes, so one that it has had no way to store is gone.
        is_cut_off = chosen.get("service") == "killed" or chosen.keys() >= {"disk", "service"}
        if not (is_cut_off or chosen.keys() & {"source broker", "clock"}):
            self._eventually(lambda: self._assert_no_step_is_empty("mq", began, rows["mq"][-1]["time"]))
        if "edge node" in chosen and not chosen.keys() & {"source broker", "clock", "service", "disk"}:
            self._eventually(lambda: self._assert_no_step_is_empty("sp", outage[0] + 0.5, outage[1]))
        assert rows["sp"][-1]["gas_in"] != STORED_GAS_IN

    def check(self, since=-math.inf):
        """The rows from then until now are whole, have not changed, and are in every output."""
        until = time.time()
        rows = {name: self._rows(name, since, until) for name in SOURCES}
        for name, own in rows.items():
            assert set(np.diff([row["time"] for row in own])) == {PERIOD}, f"{name} has a step too few or too many"
            stored = {row["time"]: row for row in own}
            for moment, row in self.seen[name].items():
                assert moment < since or stored.get(moment) == row, (name, row, stored.get(moment))
            # Only a step without readings may be taken again.
            self.seen[name] |= {moment: row for moment, row in stored.items() if row["status"] != "no_data"}
        until = min(own[-1]["time"] for own in rows.values())
        self._eventually(lambda: self._assert_results_are_delivered(max(since, 0.0), until))
        self._eventually(self._assert_alerts_are_delivered)
        return rows

    def summary(self):
        rows = sum(map(len, self.check().values()))
        assert not query(self.service.data, "SELECT * FROM set_aside")
        assert "internal error" not in (log := self.service.log.read_text(errors="replace"))
        assert "a step failed" not in log
        ((alerts,),) = query(self.service.data, "SELECT count(*) FROM alerts")
        return (
            f"{self.counts.total():,} faults in {self.rounds} rounds: {rows:,} results and {alerts} alerts, none lost"
        )

    def _problems(self):
        time.sleep(0.05)
        return self.service.get("/api/overview").json()["problems"]

    def _rows(self, name, since, until):
        return [row | {"asset": name} for row in stored_rows(self.service.data, self.plant.keys[name], since, until)]

    def wait_for_the_page(self):
        """It comes to show a fresh, stored result of every asset, and nothing that is wrong."""
        wait_until(lambda: self.plant.edge.has_forwarded)
        after = time.time()

        def assert_true():
            wrong = [text for text in self._problems() if not any(words in text for words in EXPLANATIONS)]
            assert not wrong, wrong
            assert self.service.get("/readyz").status == 200
            for key, shown in self.service.latest().items():
                assert shown["status"] != "no_data", key
                moment = datetime.fromisoformat(shown["time"]).timestamp()
                assert after < moment <= time.time()
                (stored,) = stored_rows(self.service.data, key, moment, moment)
                assert shown == stored | {"time": shown["time"], "kind": "air_preheater"}

        self._eventually(assert_true)

    def _assert_no_step_is_empty(self, name, since, until):
        assert not [row["time"] for row in self._rows(name, since, until) if row["status"] == "no_data"], name

    def _assert_results_are_delivered(self, since, until):
        span = f"time >= {round(since * 1000)}ms AND time <= {round(until * 1000)}ms"
        delivered = self.plant.influx.query(f"SELECT status, gas_in, air_out_pred, asset FROM twin WHERE {span}")
        for name in SOURCES:
            rows = self._rows(name, round(since, 3), until)
            # After a rename, a step that is taken again is in InfluxDB under both keys.
            arrived = sorted((x for x in delivered if lineage(x["asset"]) == name), key=lambda x: "gas_in" in x)
            arrived = {point["time"]: point for point in arrived}
            assert sorted(arrived) == [row["time"] for row in rows], name
            for row in rows:
                expected = row["status"], as_stored(row["gas_in"])
                point = arrived[row["time"]]
                assert (point["status"], point.get("gas_in")) == expected, (row, point)
                assert point.get("air_out_pred") == as_stored(row["air_out_pred"]), (row, point)
                assert self.plant.published.get((name, row["time"])) == expected, row

    def _assert_alerts_are_delivered(self):
        def tally(alerts):
            return Counter((lineage(x["asset"]), x["alert"], x.get("subject", ""), x["state"]) for x in alerts)

        keys = ("asset", "alert", "subject", "state", "message")
        stored = query(self.service.data, f"SELECT {', '.join(keys)} FROM alerts ORDER BY id")
        stored = [dict(zip(keys, row, strict=True)) for row in stored]
        hooked = {(sent := json.loads(request.body))["id"]: sent for request in list(self.plant.webhook.accepted)}
        assert tally(self.plant.influx.rows("twin_alerts")) == tally(hooked.values()) == tally(stored)
        mailed = " ".join(" ".join(self.plant.mails).split())
        for message, count in Counter(alert["message"] for alert in stored).items():
            assert mailed.count(message) >= count, message
        for key in self.plant.keys.values():
            own = [alert for alert in stored if alert["asset"] == key]
            for about in {(alert["alert"], alert["subject"]) for alert in own}:
                states = [alert["state"] for alert in own if (alert["alert"], alert["subject"]) == about]
                assert states == (["raised", "cleared"] * len(states))[: len(states)], (key, about)

    def _eventually(self, assertion, seconds=180.0):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            with suppress(AssertionError):
                return assertion()
            time.sleep(0.25)
        return assertion()
