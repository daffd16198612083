"""The routes that change something. Each needs a role, and the history says who used it."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException, Path

from twin.engine.twin import Twin
from twin.errors import InputError
from twin.service.monitor import Action, Monitor
from twin.units import HOUR
from twin.web import alerts, schemas
from twin.web.dependencies import Engineer, Operator, Service, known, seconds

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


@router.post("/seal-repairs", status_code=204)
def log_seal_repair(monitor: Service, who: Operator, body: schemas.LoggedWork) -> None:
    """Say that the seals, or a recuperator's leaking tubes, have been repaired."""
    asset, done_at = known(monitor, body.asset), _done_at(monitor, body.time)
    action = Action(monitor.now(), asset, "seals_repaired", "", body.comment, who.name, done_at)
    monitor.instruct(action, Twin.log_seal_repair)


@router.post("/work/{id}/withdraw", status_code=204)
def withdraw(monitor: Service, who: Operator, id: Id, body: schemas.Remark) -> None:
    """Take back a logged cleaning or seal repair, by its `id` in the history."""
    with _existing(f"logged work {id}, or it has been taken back already"):
        monitor.withdraw(id, body.comment, who.name)


@router.post("/offsets", status_code=204)
def accept_offset(monitor: Service, who: Engineer, body: schemas.AcceptedOffset) -> None:
    """Accept the error that the twin has found in a sensor. It is taken off the readings, and its alert ends."""
    action = Action(monitor.now(), known(monitor, body.asset), "offset_accepted", body.signal, body.comment, who.name)
    monitor.instruct(action, lambda twin: twin.accept_offset(body.signal))


@router.post("/references", status_code=204)
def new_reference(monitor: Service, who: Engineer, body: schemas.AssetRemark) -> None:
    """Count changes from the next two days of running."""
    action = Action(monitor.now(), known(monitor, body.asset), "new_reference", "", body.comment, who.name)
    monitor.instruct(action, Twin.new_reference)
