"""The routes that change something. Each needs a role, and the history says who used it."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path

from twin.errors import InputError
from twin.service.monitor import Monitor
from twin.units import HOUR
from twin.web import alerts, schemas
from twin.web.dependencies import Operator, Service, known, seconds

CLOCK_SLACK = 300.0  # s by which a person's watch may be ahead of the plant's

router = APIRouter(prefix="/api")
Id = Annotated[int, Path(ge=0, lt=2**53)]


@contextmanager
def _existing(what: str) -> Iterator[None]:
    try:
        yield
    except KeyError:
        raise HTTPException(404, f"there is no {what}") from None


def _done_at(monitor: Monitor, time: datetime | None) -> float:
    now = monitor.now()
    done_at = now if time is None else seconds(monitor, time)
    if not 0.0 < done_at <= now + CLOCK_SLACK:
        raise InputError(f"time: expected when the work was done, up to {monitor.plant.wording.time(now)}")
    return min(done_at, now)


@router.post("/alerts/{id}/acknowledge", status_code=204)
def acknowledge(monitor: Service, who: Operator, id: Id, body: schemas.Remark) -> None:
    """Record that the alert, and those folded under it, have been seen. It stays open while its condition lasts."""
    folded = [alert.id for alert in alerts.listed(monitor) if alert.cause == id and alert.acknowledged_at is None]
    with _existing(f"alert {id}"):
        for own in (id, *folded):
            monitor.acknowledge(own, body.comment, who.name)


@router.post("/alerts/{id}/shelve", status_code=204)
def shelve(monitor: Service, who: Operator, id: Id, body: schemas.Shelving) -> None:
    """Mute this alert of this asset and subject for a time."""
    with _existing(f"alert {id}"):
        monitor.shelve(id, HOUR * body.hours, body.comment, who.name)


@router.post("/cleanings", status_code=204)
def log_cleaning(monitor: Service, who: Operator, body: schemas.LoggedCleaning) -> None:
    """Say that a surface has been cleaned. The readings decide how much that recovered."""
    asset, done_at = known(monitor, body.asset), _done_at(monitor, body.time)
    monitor.log_cleaning(asset, body.surface or None, body.comment, who.name, done_at)


@router.post("/work/{id}/withdraw", status_code=204)
def withdraw(monitor: Service, who: Operator, id: Id, body: schemas.Remark) -> None:
    """Take back a logged cleaning or seal repair, by its `id` in the history."""
    with _existing(f"logged work {id}, or it has been taken back already"):
        monitor.withdraw(id, body.comment, who.name)
