"""What `twin rate` adds for a recuperator, and `twin size`."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from twin.equipment.protocol import Figure, Model, Study
from twin.equipment.recuperator.anchor import anchor
from twin.equipment.recuperator.design_point import Duty, solve_design
from twin.equipment.recuperator.geometry import Bank, built_bank, range_warnings, rate_bank
from twin.equipment.recuperator.settings import RecuperatorSettings, Tubes
from twin.equipment.settings import SettingError
from twin.kernels import Floats
from twin.physics.fluids import ZERO_CELSIUS
from twin.physics.tube_banks import JAKOB_PITCH

MOST_ROWS, MOST_ACROSS = 400, 300


class Choice(NamedTuple):
    """Banks for the first few bundles."""

    area: float
    shell_dp: float
    banks: tuple[Bank, ...]


def rate(settings: RecuperatorSettings, model: Model, row: Floats) -> Study:
    value = dict(zip(model.slot, row.tolist(), strict=True))
    figures: list[Figure] = []
    warnings, shell_in, duties = [], value["shell_in"], solve_design(settings)
    for bundle, duty in zip(settings.bundles, duties, strict=True):
        name, shell_out = bundle.name, value[f"{bundle.name}.shell_out"]
        feed = f"{duty.stream}.in" if duty.upstream < 0 else f"{settings.bundles[duty.upstream].name}.tube_out"
        shell = duty.shell._replace(flow=value["shell_flow"], temperature=(shell_in + shell_out) / 2)
        tube = duty.tube._replace(
            flow=value[f"{duty.stream}.flow"], temperature=(value[feed] + value[f"{name}.tube_out"]) / 2
        )
        own = [
            Figure("duty", value[f"{name}.duty"] / 1e3, "kW"),
            Figure("ha", value[f"{name}.ha"], "W/K"),
            Figure("shell_dp", value[f"{name}.shell_dp"], "Pa"),
            Figure("tube_dp", value[f"{name}.tube_dp"], "Pa"),
        ]
        if min(shell.flow, tube.flow) > 0.0 and bundle.tubes and (bank := built_bank(settings, bundle, shell, tube)):
            own += [Figure("area", bundle.area or bank.area, "m2"), *_films(bank)]
            warnings += range_warnings(name, bundle.tubes, bank, tube)
        if bundle.max_metal_temp:
            own.append(Figure("metal_margin", margin := bundle.max_metal_temp - value[f"{name}.metal_temp"], "K"))
            warnings += [f"{name}: the hottest tubes are {-margin:.0f} K over max_metal_temp."] * (margin < 0.0)
        figures += _named(name, own)
        shell_in = shell_out
    return Study(figures, warnings)


def calibration(settings: RecuperatorSettings) -> dict[str, float | str | None]:
    """Replaces the data sheet's figures with factors on the correlations, so that a changed dimension takes effect."""
    anchored, changes = anchor(settings), dict[str, float | str | None]()
    all_built = all(bundle.has_geometry for bundle in settings.bundles)
    for b, (bundle, duty) in enumerate(zip(settings.bundles, anchored.duties, strict=True)):
        if bundle.tubes is None or (bank := duty.bank) is None:
            continue
        record, stated = anchored.unit.bundles[b], [f"design.{key}" for key in sorted(bundle.design.model_fields_set)]
        changes |= {f"bundles.{b}.{key}": None for key in stated + ["area"] * bool(bundle.area)}
        fitted = {
            "ha_factor": duty.conductance / (bank.coefficient * bank.area),
            "shell_dp_factor": record.shell_dp / bank.shell_dp if all_built else 1.0,
            "tube_dp_factor": record.tube_dp / bank.tube_dp,
        }
        changes |= {f"bundles.{b}.tubes.{key}": float(by * getattr(bundle.tubes, key)) for key, by in fitted.items()}
    return changes | ({"design.shell_dp": None} if all_built and settings.design.shell_dp else {})


def size(settings: RecuperatorSettings) -> Study:
    """The least total area that reaches every design.tube_out within the limits on pressure drop."""
    for b, bundle in enumerate(settings.bundles):
        if bundle.design.tube_out is None:
            raise SettingError(f"bundles.{b}.design.tube_out", "sizing needs this target for every bundle")
    duties, limit = solve_design(settings), settings.sizing.max_shell_dp or math.inf
    choices = [Choice(0.0, 0.0, ())]
    for b, duty in enumerate(duties):
        banks = _best(Choice(bank.area, bank.shell_dp, (bank,)) for bank in _candidates(settings, b, duty))
        choices = _best(
            Choice(chosen.area + added.area, chosen.shell_dp + added.shell_dp, chosen.banks + added.banks)
            for chosen in choices
            for added in banks
        )
    best = next((choice for choice in choices if choice.shell_dp <= limit), None)
    if best is None:
        raise SettingError(
            "sizing.max_shell_dp",
            f"the targets cost the gas at least {choices[-1].shell_dp:,.0f} Pa with these tubes. "
            "Allow that, or use longer tubes, a wider duct or wider pitches",
        )

    figures = [Figure("area", best.area, "m2"), Figure("shell_dp", best.shell_dp, "Pa")]
    warnings = []
    for b, (bundle, duty, bank) in enumerate(zip(settings.bundles, duties, best.banks, strict=True)):
        own = [
            Figure("area_needed", _area_needed(settings, duty, bank), "m2"),
            Figure("area", bank.area, "m2"),
            Figure("across", bank.across, ""),
            Figure("rows", bank.rows, ""),
            Figure("tubes", bank.across * bank.rows // bundle.passes, ""),
            Figure("pitch_across", 1e3 * bank.pitch_across, "mm"),
            Figure("metal_mass", bank.mass, "kg"),
            Figure("shell_out", duty.shell_out - ZERO_CELSIUS, "degC"),
            Figure("shell_dp", bank.shell_dp, "Pa"),
            Figure("tube_dp", bank.tube_dp, "Pa"),
        ]
        figures += _named(bundle.name, own + _films(bank))
        warnings += range_warnings(bundle.name, _tubes(settings, b), bank, duty.tube)
    return Study(figures, warnings)


def _tubes(settings: RecuperatorSettings, b: int) -> Tubes:
    if (tubes := settings.bundles[b].tubes) is None:
        raise SettingError(f"bundles.{b}.tubes", "sizing needs the tubes' diameter, wall, length and pitches")
    return tubes


def _area_needed(settings: RecuperatorSettings, duty: Duty, bank: Bank) -> float:
    return duty.conductance * (1.0 / bank.coefficient + settings.sizing.fouling_allowance)


def _widths(settings: RecuperatorSettings, b: int) -> list[int]:
    """The numbers of tubes that a row may have."""
    tubes, duct = _tubes(settings, b), settings.duct_width
    if tubes.across:
        return [tubes.across]
    if duct is None:
        return list(range(2, MOST_ACROSS + 1))
    if tubes.pitch_across:
        return [max(int(duct / tubes.pitch_across + 1e-6), 1)]
    most, least = (duct / (pitch * tubes.diameter) for pitch in JAKOB_PITCH)
    counts = range(math.ceil(least), min(math.floor(most), math.ceil(least) + MOST_ACROSS) + 1)
    if not (fitting := [across for across in counts if not tubes.overlap(duct / across)]):
        raise SettingError(f"bundles.{b}.tubes", "no row of these tubes fits duct_width at this pitch_along")
    return fitting


def _candidates(settings: RecuperatorSettings, b: int, duty: Duty) -> list[Bank]:
    """For each width, the shallowest bank that does the duty, if its tubes are within their limit."""
    bundle, tubes = settings.bundles[b], _tubes(settings, b)
    banks = []
    for across in _widths(settings, b):
        rows = bundle.passes
        while rows <= MOST_ROWS:
            bank = rate_bank(settings, bundle, tubes, across, rows, duty.shell, duty.tube)
            shortfall = _area_needed(settings, duty, bank) / bank.area
            if shortfall <= 1.0:
                banks.append(bank)
                break
            # More rows slow the tube stream, so the area needed hardly ever falls as they are added.
            rows = max(rows + bundle.passes, int(0.6 * shortfall * rows / bundle.passes) * bundle.passes)
    if not banks:
        raise SettingError(
            f"bundles.{b}.design.tube_out",
            f"{bundle.name} would need over {MOST_ROWS} rows of these tubes. Use more passes or longer tubes",
        )
    if not (allowed := [bank for bank in banks if bank.tube_dp <= (bundle.max_tube_dp or math.inf)]):
        raise SettingError(
            f"bundles.{b}.max_tube_dp",
            f"the tubes of {bundle.name} lose at least {min(bank.tube_dp for bank in banks):,.0f} Pa when sized for "
            "the target. Allow that, or use fewer passes, or shorter or wider tubes",
        )
    return allowed


def _best(choices: Iterable[Choice]) -> list[Choice]:
    """Those that no other beats in both area and pressure drop, smallest first."""
    kept: list[Choice] = []
    for choice in sorted(choices, key=lambda choice: (choice.area, choice.shell_dp)):
        if not kept or choice.shell_dp < 0.999 * kept[-1].shell_dp:
            kept.append(choice)
    return kept


def _films(bank: Bank) -> list[Figure]:
    return [
        Figure("overall_coefficient", bank.coefficient, "W/m2/K"),
        Figure("radiation_share", 100.0 * bank.radiation / (bank.radiation + bank.convection), "%"),
        Figure("shell_reynolds", bank.shell_reynolds, ""),
        Figure("tube_reynolds", bank.tube_reynolds, ""),
    ]


def _named(bundle: str, figures: list[Figure]) -> list[Figure]:
    return [figure._replace(name=f"{bundle}.{figure.name}") for figure in figures if math.isfinite(figure.value)]
