"""The bodies of the API's requests and answers."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from twin.report.changes import Trend
from twin.report.chart import Numbers
from twin.report.jobs import JobLine
from twin.report.trends import Indicator
from twin.report.what_if import Input

LONGEST_COMMENT = 1000
LONGEST_SHELVING = 90 * 24.0  # h

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
Comment = Annotated[str, Field(max_length=LONGEST_COMMENT)]
Name = Annotated[str, Field(max_length=400)]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class Remark(_Request):
    comment: Comment = ""


class Shelving(_Request):
    hours: float = Field(ge=0.0, le=LONGEST_SHELVING, description="Zero unshelves the alert.")
    comment: Comment = ""


class AssetRemark(Remark):
    asset: Name


class LoggedWork(AssetRemark):
    time: datetime | None = Field(default=None, strict=False, description="When it was done; now if absent.")


class LoggedCleaning(LoggedWork):
    surface: Name | None = Field(default=None, description="All surfaces if absent.")


class AcceptedOffset(AssetRemark):
    signal: Name


class Question(_Request):
    asset: Name
    inputs: dict[Name, float] = Field(default={}, description="New values of some of the asset's `inputs`.")
    clean: list[Name] = Field(default=[], description='Surfaces to clean. The only surface of a unit is called "".')
    repair_seals: bool = False


@dataclass
class Problem:
    detail: str


class Row(BaseModel):
    """An asset's latest result row. Its other fields are the asset's result columns."""

    model_config = ConfigDict(extra="allow")
    asset: str
    kind: str
    time: Time | None = None
    status: Literal["ok", "learning", "degraded", "stopped", "no_data"]


@dataclass
class AlertValue:
    """A result column, when the alert was raised and now."""

    column: str
    label: str
    unit: str
    raised: float | None
    now: float | None


@dataclass
class AlertState:
    """`cause` is the id of the alert that this one follows from. The overview leaves `values` empty."""

    id: int
    time: Time
    asset: str
    alert: str
    subject: str
    severity: str
    message: str
    acknowledged_at: Time | None
    shelved_until: Time | None
    comment: str
    acknowledged_by: str
    cleared_at: Time | None
    cause: int | None = None
    values: list[AlertValue] = field(default_factory=list)


@dataclass
class Event:
    """An alert raised or cleared, something that a person did, or a cleaning that the twin measured.

    Logged work that has not been taken back has an `id`, and the time when it was done.
    """

    time: Time
    asset: str
    event: Literal[
        "raised", "cleared", "acknowledged", "shelved", "unshelved", "cleaned", "seals_repaired", "withdrawn",
        "offset_accepted", "new_reference", "recovered",
    ]  # fmt: skip
    about: str
    severity: str | None
    text: str
    user: str = ""
    done_at: Time | None = None
    id: int | None = None


@dataclass
class Work:
    """What would pay, the best first, and what the last year's work brought back, the newest first."""

    to_do: list[JobLine]
    done: list[JobLine]


@dataclass
class Summary:
    """An asset's line in the overview. Of several surfaces, the dirtiest stands here."""

    asset: str
    title: str
    kind: str
    status: str
    time: Time | None
    stale: bool
    note: str | None
    heat_loss: float | None
    alerts: list[AlertState]
    cleared_unseen: list[AlertState]
    learning: bool
    preparing: bool  # in the demo, until its history is ready; `note` then gives the progress
    brief: bool = True  # what follows is left empty
    advice: str | None = None
    surface: str = ""
    cleanliness: float | None = None
    leakage: float | None = None
    days_to_cleaning: float | None = None
    cleanliness_trend: Trend | None = None  # of the surface that has lost most
    leakage_trend: Trend | None = None


@dataclass
class Overview:
    """The assets, worst first. `period` is in s of plant time, which runs `speed` times as fast as real time."""

    plant: str
    time: Time
    period: float
    speed: float
    simulated: bool
    problems: list[str]
    assets: list[Summary]


@dataclass
class ColumnInfo:
    name: str
    label: str
    unit: str
    meaning: str
    shown_as: str  # its key in the units of /api/display


@dataclass
class Sensor:
    signal: str
    tags: list[str]
    health: Literal["good", "fault", "drift", "missing", "not_checked", "not_measured"]
    detail: str
    has_offset: bool = False  # which an engineer may accept


@dataclass
class Asset:
    asset: str
    title: str
    kind: str
    latest: dict[str, Any]
    columns: list[ColumnInfo]
    indicators: list[Indicator]
    surfaces: list[str]
    sensors: list[Sensor]
    caveats: list[str]
    inputs: list[Input]
    trends: list[Trend]
    reference: tuple[Time, Time] | None  # the period that changes are counted from
    seals: str | None  # what their repair is called
    heat_loss_margin: float | None  # kW either side of `heat_loss`, which hold 90 %


@dataclass
class Envelope:
    """The lowest, mean and highest value in each bucket."""

    unit: str
    low: Numbers
    mean: Numbers
    high: Numbers


@dataclass
class Thinned:
    """`times` are the buckets' centres."""

    times: list[Time]
    columns: dict[str, Envelope]


@dataclass
class Level:
    """How well the sensors' accuracies let a column be known, as a standard deviation, and what would improve that."""

    column: str
    sd: float
    estimable: bool
    sentence: str
