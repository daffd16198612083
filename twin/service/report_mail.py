"""Mails the report after each week or month of the plant's calendar."""

import threading
from datetime import datetime, timedelta
from typing import Literal, Protocol, runtime_checkable
from zoneinfo import ZoneInfo

from connectors.live import RetryLater
from twin.service.monitor import Monitor
from twin.service.problems import Problems, log
from twin.store.database import Database

DELAY = 600.0  # s after the period's end, by which its last steps are stored
LOOK_INTERVAL, RETRY_INTERVAL = 60.0, 900.0  # s

Every = Literal["weekly", "monthly"]


@runtime_checkable
class Postbox(Protocol):
    def send_document(self, subject: str, text: str, name: str, html: bytes) -> None: ...


def period_start(time: float, every: Every, zone: str) -> float:
    """Midnight on the Monday, or the first of the month, at or before a time."""
    day = datetime.fromtimestamp(time, ZoneInfo(zone)).replace(hour=0, minute=0, second=0, microsecond=0)
    return (day - timedelta(day.weekday()) if every == "weekly" else day.replace(day=1)).timestamp()


class ReportMail:
    """The store keeps up to when it has reported, so a restart repeats nothing and a long stop leaves nothing out."""

    def __init__(
        self, name: str, every: Every, postbox: Postbox, monitor: Monitor, database: Database, problems: Problems
    ) -> None:
        self._name, self._every, self._postbox = name, every, postbox
        self._monitor, self._database, self._problems = monitor, database, problems
        self._key, self._stopping = f"reported_until:{name}", threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"report for {name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(2.0)  # a report that is cut short is made again at the next start

    def send_if_due(self) -> None:
        monitor, plant = self._monitor, self._monitor.plant
        end = period_start(monitor.now() - DELAY, self._every, plant.timezone)
        with self._database.reading() as db:
            last = db.execute("SELECT value FROM meta WHERE key = ?", (self._key,)).fetchone()
        if last and (start := float(last[0])) >= end:
            return
        if last:
            report = monitor.report(monitor.assets, start, end)
            first, final = (plant.wording.time(time, "%Y-%m-%d") for time in (start, end - 1.0))
            subject = f"Report on {plant.path.stem}, {first} to {final}"
            self._postbox.send_document(subject, report.as_text(), f"report-{final}.html", report.as_html())
            log.info("the report up to %s has been sent to the output %s", final, self._name)
        with self._database.writing() as db:
            db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (self._key, repr(end)))

    def _run(self) -> None:
        pause = 0.0
        while not self._stopping.wait(pause):
            try:
                self.send_if_due()
            except Exception as error:  # the results matter more than their report
                cause = str(error) if isinstance(error, RetryLater) else repr(error)
                self._problems.report(self._key, f"the report for the output {self._name} is not sent yet: {cause}")
                pause = RETRY_INTERVAL
            else:
                self._problems.resolve(self._key, f"the output {self._name} takes its reports again")
                pause = LOOK_INTERVAL
