"""The parameters, results and alerts that every fouling surface has."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twin.equipment.protocol import Cause, Column, Model, Parameter, Rule, Surface, Track
from twin.kernels import Floats
from twin.units import HOUR

MODEL_ERROR = 0.003  # in cleanliness, on a plant that the model fits


def cleanliness_parameter(name: str = "cleanliness", drift: float = 0.005) -> Parameter:
    # The prior is wide because monitoring often starts on dirty equipment.
    return Parameter(name, 1.0, 0.15, drift, 0.05, 1.6, wears=True, plausible=(0.1, 1.08))


def blockage_parameter(name: str = "dp_ratio") -> Parameter:
    return Parameter(name, 1.0, 0.5, 0.035, 0.2, 10.0, wears=True, plausible=(0.88, 10.0))


def exponent_parameter(name: str, usual: float, sd: float, low: float, high: float) -> Parameter:
    return Parameter(name, usual, sd, 0.003, low, high)


def deposit_causes(*surfaces: Surface) -> list[Cause]:
    """A cleaning and a sudden deposit on each surface, and a cleaning of them all."""

    def directions(sign: float, *where: Surface) -> tuple[dict[str, float], ...]:
        blockages = dict.fromkeys(surface.blockage for surface in where if surface.blockage)
        return (*({surface.cleanliness: 0.1 * sign} for surface in where), *({name: -0.3 * sign} for name in blockages))

    causes = []
    for surface in surfaces:
        causes.append(Cause(surface.column("cleaning"), directions(1.0, surface), cleans=(surface.name,)))
        causes.append(Cause(surface.column("deposit"), directions(-1.0, surface), rare=True))
    # Loose ash or ice can block a path at once, and costs next to no heat.
    causes += [Cause("plugging", ({name: 0.3},)) for name in dict.fromkeys(s.blockage for s in surfaces if s.blockage)]
    if len(surfaces) > 1:
        causes.append(Cause("cleaning", directions(1.0, *surfaces), cleans=tuple(s.name for s in surfaces)))
    return causes


def rotor_causes(rotor: Surface, measures_drop: bool) -> list[Cause]:
    """A deposit narrows a rotor's fine channels, so it seldom costs heat without raising the pressure drop."""
    causes = deposit_causes(rotor)
    if not (measures_drop and rotor.blockage):
        return causes
    usual = Cause(
        "fouling", ({rotor.cleanliness: -0.1, rotor.blockage: 0.3},), True, side_effects={rotor.blockage: 0.15}
    )
    return [usual, *(replace(cause, unusual=cause.name == "deposit") for cause in causes)]


def surface_columns(surface: Surface) -> list[Column]:
    return [
        Column(surface.column("ha"), "W/K", "Effective overall conductance at the present operating point"),
        Column(surface.column("ha_sd"), "W/K", "Its standard deviation"),
        Column(
            surface.column("fouling"),
            "m2 K/W",
            "Equivalent fouling resistance: area times the rise in 1/hA",
            lasting=True,
        ),
        Column(surface.column("fouling_sd"), "m2 K/W", "Its standard deviation", lasting=True),
        Column(surface.cleanliness, "", "Effective hA over clean hA, both at the design point", lasting=True),
        Column(surface.cleanliness + "_sd", "", "Its standard deviation", lasting=True),
    ]


def surface_results(
    model: Model,
    surface: Surface,
    track: Track,
    design_ha: float,
    area: float | None,
    other_error: Floats | float = 0.0,
) -> dict[str, Floats]:
    """The values of surface_columns. The model must have an internal named like the surface's `ha` column.

    `other_error` is an error in cleanliness that the filter does not know of and that only this kind has.
    """
    place, ha_place = model.parameter_slot[surface.cleanliness], model.slot[surface.column("ha")]
    cleanliness, ha = track.parameters[:, place], track.rows[:, ha_place]
    # Deposits are uneven and the model's are not, so its error grows with the fouling.
    model_error = np.hypot(np.hypot(MODEL_ERROR * track.misfit, 0.04 * (1.0 - cleanliness)), other_error)
    sd = np.hypot(track.parameters_sd[:, place], model_error)
    resistance = (np.nan if area is None else area) / design_ha
    return {
        surface.column("ha"): ha,
        surface.column("ha_sd"): np.fmax(track.rows_sd[:, ha_place], sd * ha / cleanliness),
        surface.column("fouling"): resistance * (1.0 / cleanliness - 1.0),
        surface.column("fouling_sd"): resistance * sd / cleanliness**2,
        surface.cleanliness: cleanliness,
        surface.cleanliness + "_sd": sd,
    }


def blockage_columns(name: str = "dp_ratio") -> list[Column]:
    return [
        Column(name, "", "Pressure drop over that of the clean unit at the same flow and temperature", lasting=True),
        Column(name + "_sd", "", "Its standard deviation", lasting=True),
    ]


def blockage_results(model: Model, track: Track, measured: bool, name: str = "dp_ratio") -> dict[str, Floats]:
    place = model.parameter_slot[name]
    ratio = track.parameters[:, place] if measured else np.full(len(track.rows), np.nan)
    return {name: ratio, name + "_sd": np.hypot(track.parameters_sd[:, place], 0.007 * track.misfit * ratio)}


PERFORMANCE_COLUMNS = [
    Column("effectiveness", "", "Heat recovered over the most that the inlets allow, at steady state"),
    Column("effectiveness_clean", "", "The effectiveness of the unit clean and as designed, on the same inlets"),
    Column("efficiency_drift", "points", "Effectiveness now minus that of the clean unit"),
    Column("heat_recovered", "kW", "Heat recovered at steady state"),
    Column("heat_loss", "kW", "Heat that the clean unit would have recovered on top"),
    Column("heat_loss_fouling", "kW", "The part of heat_loss that a cleaning would bring back"),
]
LEAKAGE_LOSS = Column("heat_loss_leakage", "kW", "The part of heat_loss that repairing the leaks would bring back")


class SteadyCases(NamedTuple):
    """Steady rows on the same inlets."""

    now: Floats
    clean: Floats  # with all wear taken away
    sealed: Floats  # as fouled as now but with new seals, where it has any


def steady_cases(model: Model, track: Track) -> SteadyCases:
    now = model.steady(track.parameters, track.rows)
    sealed = model.steady(model.with_new_seals(track.parameters), track.rows) if model.seals else now
    return SteadyCases(now, model.steady(model.as_new(track.parameters), track.rows), sealed)


def performance_results(model: Model, cases: SteadyCases) -> dict[str, Floats]:
    """The values of PERFORMANCE_COLUMNS. The model must have the internals `effectiveness` and `duty`."""
    now, clean, sealed = cases
    effectiveness, duty = model.slot["effectiveness"], model.slot["duty"]
    tight = np.abs(sealed[:, duty])
    return {
        "effectiveness": now[:, effectiveness],
        "effectiveness_clean": clean[:, effectiveness],
        "efficiency_drift": now[:, effectiveness] - clean[:, effectiveness],
        "heat_recovered": np.abs(now[:, duty]),
        "heat_loss": np.abs(clean[:, duty]) - np.abs(now[:, duty]),
        "heat_loss_fouling": np.abs(clean[:, duty]) - tight,
        "heat_loss_leakage": tight - np.abs(now[:, duty]),
    }


def fouling_rule(surface: Surface, check: str) -> Rule:
    name, where = surface.cleanliness, f" of {surface.name}" if surface.name else ""
    return Rule(
        "fouling",
        name,
        0.90,
        above=False,
        hysteresis=0.02,
        delay=2 * HOUR,
        severity="warning",
        message=f"Cleanliness{where} is {{trend}}{{{name}:.2f}} ± {{{name}_sd:.2f}}{{verdict}}. "
        f"{{cost}} {check}{{rival}}",
        subject=surface.name,
        sd_column=f"_{name}_sd",
        judged=f"_{name}",
    )


def blockage_rule(check: str, name: str = "dp_ratio") -> Rule:
    return Rule(
        "blockage",
        name,
        1.30,
        above=True,
        hysteresis=0.05,
        delay=2 * HOUR,
        severity="warning",
        message=f"The pressure drop is {{{name}:.2f}} times that of the clean unit, above {{limit:.2f}}. "
        f"Fan power for this path rises by the same factor, and the fans may limit the load. {{cost}} {check}",
        sd_column=name + "_sd",
    )


def leakage_rule(delay: float, message: str) -> Rule:
    return Rule(
        "leakage",
        "leakage_excess",
        4.0,
        above=True,
        hysteresis=1.0,
        delay=delay,
        severity="warning",
        message=f"{{trend}}{message}{{rival}}",
        sd_column="_leakage_excess_sd",
        judged="_leakage_excess",
    )


def stall_rule(delay: float, message: str) -> Rule:
    return Rule(
        "rotor_stopped",
        "_stall",
        0.35,
        above=True,
        hysteresis=0.2,
        delay=delay,
        severity="critical",
        message=message,
        while_learning=True,
    )
