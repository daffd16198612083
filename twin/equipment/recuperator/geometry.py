"""A bundle's films and pressure drops from its tubes and pitches."""

import math
from typing import NamedTuple

from twin.equipment.recuperator.settings import Bundle, RecuperatorSettings, Tubes
from twin.physics import tube_banks
from twin.physics.fluids import Fluid, conductivity, density, heat_capacity, viscosity
from twin.physics.radiation import beam_length, radiation_film

ENTRY_AND_EXIT_LOSS, RETURN_LOSS = 1.5, 1.0  # dynamic pressures


class Passing(NamedTuple):
    """One fluid on its way through a bundle."""

    fluid: Fluid
    flow: float
    pressure: float
    temperature: float  # the mean of inlet and outlet
    liquid_density: float | None = None

    @property
    def prandtl(self) -> float:
        fluid, temperature = self.fluid, self.temperature
        return heat_capacity(fluid, temperature) * viscosity(fluid, temperature) / conductivity(fluid, temperature)

    def reynolds(self, flow_area: float, diameter: float) -> float:
        return self.flow / flow_area * diameter / viscosity(self.fluid, self.temperature)

    def dynamic_pressure(self, flow_area: float) -> float:
        own = self.liquid_density or density(self.fluid, self.temperature, self.pressure)
        return (self.flow / flow_area) ** 2 / (2.0 * own)


class Bank(NamedTuple):
    """What the correlations give. Films are in W/(m2 K) of outer surface."""

    across: int
    rows: int
    pitch_across: float
    area: float
    mass: float
    convection: float
    radiation: float
    inside: float
    coefficient: float  # overall and clean, with ha_factor
    shell_exponent: float  # the local slopes of the films against the flows
    tube_exponent: float
    shell_reynolds: float
    tube_reynolds: float
    shell_dp: float
    tube_dp: float

    @property
    def tube_share(self) -> float:
        """Of the two films' resistance."""
        outside = self.convection + self.radiation
        return outside / (outside + self.inside)


def rate_bank(
    settings: RecuperatorSettings, bundle: Bundle, tubes: Tubes, across: int, rows: int, shell: Passing, tube: Passing
) -> Bank:
    outer, bore = tubes.diameter, tubes.diameter - 2.0 * tubes.wall
    pitch = settings.pitch_across(tubes, across)
    pattern = (pitch / outer, tubes.pitch_along / outer, tubes.layout == "staggered")
    gaps = across * tubes.length * outer * tube_banks.narrowest_gap(*pattern)
    bores = across * rows / bundle.passes * math.pi * bore**2 / 4
    shell_reynolds, tube_reynolds = shell.reynolds(gaps, outer), tube.reynolds(bores, bore)

    outer_nusselt, slower_outer = (
        tube_banks.nusselt_zukauskas(share * shell_reynolds, shell.prandtl, rows, *pattern) for share in (1.0, 0.7)
    )
    inner_nusselt, slower_inner = (
        tube_banks.nusselt_gnielinski(share * tube_reynolds, tube.prandtl) for share in (1.0, 0.7)
    )
    convection = outer_nusselt * conductivity(shell.fluid, shell.temperature) / outer
    inside = inner_nusselt * conductivity(tube.fluid, tube.temperature) / outer
    through_wall = outer * math.log(outer / bore) / (2.0 * bundle.material.conductivity)

    length, radiation = beam_length(outer, pitch, tubes.pitch_along), 0.0
    for _ in range(6):  # the wall's temperature and the radiation depend on one another
        outside = convection + radiation
        wall = tube.temperature + (shell.temperature - tube.temperature) * outside / (outside + inside)
        radiation = radiant_film(settings, shell.temperature, wall, length)

    friction = tube_banks.friction_petukhov(tube_reynolds) * bundle.passes * tubes.length / bore
    tube_loss = friction + ENTRY_AND_EXIT_LOSS + RETURN_LOSS * (bundle.passes - 1)
    shell_loss = rows * tube_banks.row_loss_jakob(shell_reynolds, *pattern)
    total_length = across * rows * tubes.length
    return Bank(
        across=across,
        rows=rows,
        pitch_across=pitch,
        area=total_length * math.pi * outer,
        mass=total_length * math.pi * (outer**2 - bore**2) / 4 * bundle.material.density,
        convection=convection,
        radiation=radiation,
        inside=inside,
        coefficient=tubes.ha_factor / (1.0 / (convection + radiation) + through_wall + 1.0 / inside),
        shell_exponent=min(max(math.log(slower_outer / outer_nusselt, 0.7), 0.4), 0.8),
        tube_exponent=min(math.log(slower_inner / inner_nusselt, 0.7), 1.0),
        shell_reynolds=shell_reynolds,
        tube_reynolds=tube_reynolds,
        shell_dp=tubes.shell_dp_factor * shell_loss * shell.dynamic_pressure(gaps),
        tube_dp=tubes.tube_dp_factor * tube_loss * tube.dynamic_pressure(bores),
    )


def built_bank(settings: RecuperatorSettings, bundle: Bundle, shell: Passing, tube: Passing) -> Bank | None:
    """The bundle as the plant file describes it, or None if it gives no counts."""
    tubes = bundle.tubes
    if not (tubes and tubes.across and tubes.rows):
        return None
    return rate_bank(settings, bundle, tubes, tubes.across, tubes.rows, shell, tube)


def radiant_film(settings: RecuperatorSettings, gas: float, wall: float, length: float) -> float:
    water, carbon_dioxide = (settings.shell_pressure * settings.shell_fluid.get(name, 0.0) for name in ("H2O", "CO2"))
    return radiation_film(gas, wall, water, carbon_dioxide, length)


def range_warnings(name: str, tubes: Tubes, bank: Bank, tube: Passing) -> list[str]:
    """Where the bank lies outside what its correlations were fitted to."""
    checks = [
        ("shell-side Re", bank.shell_reynolds, tube_banks.ZUKAUSKAS_REYNOLDS, "Zukauskas's heat transfer"),
        ("shell-side Re", bank.shell_reynolds, tube_banks.JAKOB_REYNOLDS, "Jakob's pressure drop"),
        ("pitch across, in diameters,", bank.pitch_across / tubes.diameter, tube_banks.JAKOB_PITCH, "the bank's"),
        ("tube-side Re", bank.tube_reynolds, tube_banks.GNIELINSKI_REYNOLDS, "Gnielinski's"),
    ]
    if tubes.layout == "inline":
        checks.append(("pitch along, in diameters,", tubes.pitch_along / tubes.diameter, *checks[2][2:]))
    warnings = [
        f"{name}: the {what} is {value:,.{0 if value > 50 else 2}f}, "
        f"outside the {low:,.7g} to {high:,.7g} of {whose} correlation."
        for what, value, (low, high), whose in checks
        if not low <= value <= high
    ]
    if tube.liquid_density is None and bank.tube_dp > 0.1 * tube.pressure:
        warnings.append(f"{name}: the tubes lose over a tenth of the stream's pressure, so their drop is rough.")
    return warnings
