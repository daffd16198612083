"""The contract between a kind of equipment and the estimator, the engine and the pages. All values are SI.

A *row* holds one operating point: the model's signals in order, then its internals. The model reads the inputs
of a row and writes its outputs and internals.

`disbelieve`, `classify`, `report` and the levers' searches also run on many units at once (see `abreast`). So they
branch only on what all units of a shape share, and reach a kernel that needs constants through a `Bound`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from twin.binding import Bound
from twin.equipment.signals import Signal
from twin.kernels import Codes, Flags, Floats


@dataclass(frozen=True)
class Parameter:
    """An unknown that the filter estimates."""

    name: str
    design: float
    sd: float  # before any data
    drift: float  # per root day
    low: float  # the estimate is held within low..high
    high: float
    wears: bool = False  # back at `design` in the clean unit
    plausible: tuple[float, float] = (-math.inf, math.inf)  # a jump to outside this is not the plant's doing
    longest_step: float = math.inf  # of one update, where the model is too curved to be linear any further


@dataclass(frozen=True)
class Cause:
    """Something that can suddenly happen to the plant: any positive mix of typical changes to parameters."""

    name: str
    directions: tuple[Mapping[str, float], ...]
    rare: bool = False  # while running, less likely than a sensor that fails the same way
    unusual: bool = False  # over weeks, less likely than other wear
    cleans: tuple[str, ...] = ()  # the surfaces that it cleans
    repairs: bool = False  # it mends the seals or the tubes
    side_effects: Mapping[str, float] = field(default_factory=dict)  # sd of changes of either sign, in a typical case


@dataclass(frozen=True)
class Surface:
    """Something that fouls and can be cleaned. The only surface of a unit has an empty name."""

    name: str
    cleanliness: str  # the parameter, and the result column
    blockage: str | None = None  # likewise

    def column(self, quantity: str) -> str:
        return f"{self.name}.{quantity}" if self.name else quantity


class Seals(NamedTuple):
    """What leaks and can be repaired."""

    title: str  # "Repair the seals"
    parameters: tuple[str, ...]  # those that a repair makes new, first the one behind `leakage_excess`
    heat_error: float  # the share by which a leak's heat loss may be off, since its place is not known


class Mode(IntEnum):
    RUNNING = 0
    PAUSED = 1  # predict, but do not learn
    CLEANING = 2  # paused, and the surfaces may be cleaner afterwards
    STOPPED = 3
    NO_DATA = 4


class Activity(NamedTuple):
    """What the plant is doing, with the words for the `note` column."""

    mode: Mode
    note: str


def first_activity(conditions: Sequence[Flags]) -> Codes:
    """For Model.classify: 1 + the index of the first condition that holds at each step, or 0 if none does."""
    activity = np.zeros(len(conditions[0]), np.int8)
    for index in range(len(conditions), 0, -1):
        activity[conditions[index - 1]] = index
    return activity


class Column(NamedTuple):
    """A result. Names that start with an underscore serve alerts and are not published."""

    name: str
    unit: str  # one that twin.units.result_scale knows
    meaning: str
    lasting: bool = False  # it describes the equipment, not the moment, and so holds during a stop


@dataclass(frozen=True)
class Rule:
    """An alert on a result column. Limits are in the column's unit, and users can override them by alert name."""

    alert: str
    column: str
    limit: float
    above: bool  # raised above the limit, or below it
    hysteresis: float
    delay: float
    severity: str  # "info", "warning" or "critical"
    # A template such as "{leakage:.1f}" over the row's columns, `limit` and `cost`. It says what was seen, what it
    # costs and what to check.
    message: str
    subject: str = ""
    sd_column: str | None = None
    judged: str | None = None  # a column in the same unit that is held against the limit in place of `column`
    while_learning: bool = False
    sigmas: float = 1.0  # it is raised only when the value is beyond the limit by this many of its sd


@dataclass(frozen=True)
class Track:
    """What the estimator made of a block of steps; every array has one row per step."""

    readings: Floats  # the believed readings, NaN where there is none
    rows: Floats  # corrected inputs, predicted outputs and internals
    rows_sd: Floats  # of the outputs and the internals
    parameters: Floats
    parameters_sd: Floats
    misfit: Floats  # how many times its least the model's error is at present, 1 or more
    collapse: Floats  # the share of the way from their predictions to their own inlets that the outlets have gone
    runaway: Floats  # K by which the outlets have climbed without a cause

    def at(self, steps: Any) -> "Track":
        return Track(**{part.name: getattr(self, part.name)[steps] for part in fields(self)})


class Limit(NamedTuple):
    """A temperature that advice must keep to."""

    words: str  # completes "Limit: ..."
    column: str  # the result that is below `least` while the twin believes the limit to be crossed
    room: Callable[[Floats, Floats], Floats]  # K that are left in steady rows, given the tracked rows too
    errors: Mapping[str, float]  # K of room per unit of error in a signal, or in a result that has an `_sd`
    model_error: float = 0.0  # K
    least: float = 0.0
    restored: bool = True  # advice leads back to it; otherwise it only never leads further past it

    def is_crossed(self, results: Mapping[str, Floats]) -> Flags:
        return results[self.column] < self.least


@dataclass(frozen=True)
class Lever:
    """A setting that the twin gives advice on."""

    column: Column
    signal: str  # the setting's present value
    noun: str  # "the rotor speed"
    best: Callable[..., Any]  # turns a search.Trial into a search.Recommendation
    reasons: tuple[str, ...]  # for the setting where none of `limits` binds; each completes "Limit: ..."
    limits: Sequence[Limit]
    step: float  # advice moves only by at least this: in SI, or as a share if `relative_step`
    relative_step: bool = False
    halvings: int = 1  # of the search; more where a limit's room is far from linear in the setting
    needs: tuple[str, ...] = ()  # signals without whose reading the advice is withheld
    extras: tuple[Column, ...] = ()
    bound: Literal["least", "most"] | None = None  # the advice is a limit to keep to, not a value to aim for
    detail: str = ""  # a sentence more, which may name extras as in "It takes {preheat_duty}."
    gain_is_fuel: bool = False  # the gain is fuel heat, not recovered heat


class Profile(NamedTuple):
    """Temperatures along the equipment, in K."""

    position: Floats  # 0 to 1
    axis: str  # what 0 and 1 are
    curves: Mapping[str, Floats]
    limits: Mapping[str, float] = {}  # such as dew points


class Figure(NamedTuple):
    """One line of a study."""

    name: str
    value: float  # already in `unit`
    unit: str


class Study(NamedTuple):
    figures: Sequence[Figure] = ()
    warnings: Sequence[str] = ()  # such as a correlation used outside its range


@dataclass(kw_only=True, eq=False)
class Model(ABC):
    """One piece of equipment. It holds constants only, so the same model serves any number of states."""

    kernel: Bound[None]  # does the work of `simulate`
    signals: Sequence[Signal]
    internals: Sequence[str]
    parameters: Sequence[Parameter]
    surfaces: Sequence[Surface]
    causes: Sequence[Cause]
    activities: Sequence[Activity]
    columns: Sequence[Column]  # what `report` returns
    rules: Sequence[Rule]
    state_size: int
    # Weights on the inputs' departures from design (shares of it, or of the temperature span), or on dimensionless
    # internals, in which the outlet temperatures get a small learned correction.
    corrections: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    # Inputs, such as the weather, that may never be near design. Their departures count from their first hours, so
    # that no correction is extrapolated into the estimates.
    floating: Sequence[str] = ()
    span: float  # K between the hottest and the coldest inlet at design
    window: float = 600.0  # s between filter updates
    settling: float = 1200.0  # s without learning after a start, a pause or an upset
    loss_is_fuel: bool = False  # `heat_loss` is fuel heat, not recovered heat
    levers: Sequence[Lever] = ()
    seals: Seals | None = None
    caveats: Sequence[str] = ()  # what this set of sensors cannot show, in plain sentences

    def simulate(self, parameters: Floats, rows: Floats, dt: Floats, states: Floats) -> None:
        """Step each row in place, with its own parameters and step length.

        With one state the rows follow one another; with one state per row they are independent. An infinite `dt`
        asks for the steady state. Outputs arrive holding their reading or NaN, which may steer the state after the
        prediction is made. An output left NaN does not apply at present.
        """
        self.kernel(parameters, rows, dt, states)

    @abstractmethod
    def classify(self, inputs: Floats, readings: Floats) -> Codes:
        """Each step's index into `activities`, from its completed inputs and its believed readings."""

    @abstractmethod
    def report(self, track: Track) -> dict[str, Floats]:
        """The values of `columns`. Each step's must depend on that step alone."""

    @abstractmethod
    def profile(self, parameters: Floats, row: Floats) -> Profile:
        """The steady temperatures at one operating point."""

    def disbelieve(self, readings: Floats) -> Mapping[str, Flags]:
        """Readings that are in range, yet contradict the other readings of the same step."""
        return {}

    def bounds_after_jump(self, parameters: Floats) -> Mapping[str, tuple[float, float]]:
        """The ranges that some parameters must lie in, given the others. Else their errors add up from jump to jump."""
        return {}

    @cached_property
    def slot(self) -> dict[str, int]:
        """The place of each signal and internal in a row."""
        return {name: index for index, name in enumerate([*(signal.name for signal in self.signals), *self.internals])}

    @cached_property
    def parameter_slot(self) -> dict[str, int]:
        return {parameter.name: index for index, parameter in enumerate(self.parameters)}

    @cached_property
    def design_parameters(self) -> Floats:
        return np.array([parameter.design for parameter in self.parameters])

    @cached_property
    def design_row(self) -> Floats:
        return np.array([signal.design for signal in self.signals] + [math.nan] * len(self.internals))

    @cached_property
    def _wears(self) -> Flags:
        return np.array([parameter.wears for parameter in self.parameters])

    def as_new(self, parameters: Floats) -> Floats:
        """The same parameters with all wear taken away."""
        return np.where(self._wears, self.design_parameters, parameters)

    @cached_property
    def _leaks(self) -> Flags:
        return np.isin(list(self.parameter_slot), self.seals.parameters if self.seals else ())

    def with_new_seals(self, parameters: Floats) -> Floats:
        return np.where(self._leaks, self.design_parameters, parameters)

    def steady(self, parameters: Floats, rows: Floats) -> Floats:
        """The steady solution of each row, as new rows."""
        solved = np.array(rows, dtype=np.float64, order="C")
        states = np.zeros((len(rows), self.state_size))
        self.kernel(np.ascontiguousarray(parameters), solved, np.full(len(rows), math.inf), states)
        return solved

    def steady_row(self, parameters: Floats, row: Floats) -> Floats:
        return self.steady(parameters[None], row[None])[0]
