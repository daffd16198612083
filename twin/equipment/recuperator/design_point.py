"""Every flow and temperature at the design point, from the bundles' stated outlets or from their geometry."""

import math
from typing import NamedTuple

import numpy as np

from twin.equipment.recuperator.geometry import Bank, Passing, built_bank
from twin.equipment.recuperator.network import LINK, link_steady, solve_links
from twin.equipment.recuperator.settings import RecuperatorSettings
from twin.equipment.settings import SettingError, keyed
from twin.equipment.signals import Metering
from twin.equipment.substances import Liquid, require_phase
from twin.physics import media
from twin.physics.arrangements import LARGEST_NTU, Arrangement, bundle_transfer, conductance_for
from twin.physics.fluids import ZERO_CELSIUS, Fluid, gas_mixture, mean_heat_capacity

HEADROOM = 250.0  # K above the hottest design inlet up to which properties are fitted and readings believed
HOTTEST_INLET, LEAST_SPAN = 2300.0, 5.0  # K
USUAL_LIQUID_RISE = 50.0  # K
SHELL_OUT_TOLERANCE = 0.05  # of the span


class Duty(NamedTuple):
    """One bundle at the design point."""

    stream: str
    upstream: int
    shell: Passing
    tube: Passing
    shell_in: float
    shell_out: float
    tube_in: float
    tube_out: float
    conductance: float
    bank: Bank | None


def inlets(settings: RecuperatorSettings) -> list[float]:
    return [settings.design.shell_in, *(stream.design.inlet for stream in settings.streams.values())]


def fluid_of(settings: RecuperatorSettings, composition: dict[str, float]) -> Fluid:
    return gas_mixture(composition, high=max(inlets(settings)) + HEADROOM)


def shell_metering(settings: RecuperatorSettings) -> Metering:
    molar_mass = fluid_of(settings, settings.shell_fluid).molar_mass
    return Metering(molar_mass, settings.design.shell_in, settings.shell_pressure, "shell_in")


def stream_fluid(settings: RecuperatorSettings, name: str) -> tuple[Fluid, Metering]:
    stream, last = settings.streams[name], settings.bundles[settings.routes()[name][-1]]
    inlet = stream.design.inlet
    if isinstance(stream.fluid, dict):
        fluid = fluid_of(settings, stream.fluid)
        return fluid, Metering(fluid.molar_mass, inlet, stream.pressure, f"{name}.in")
    assert isinstance(stream.fluid, Liquid)
    outlet = last.design.tube_out or inlet + USUAL_LIQUID_RISE
    medium = stream.fluid.medium(stream.pressure, inlet, outlet)
    fitted = media.fitted(medium, min(inlet, outlet) - 5.0, max(inlet, outlet) + 5.0)
    return fitted, stream.fluid.metering(medium, inlet)


def stream_metering(settings: RecuperatorSettings, name: str) -> Metering:
    return stream_fluid(settings, name)[1]


def solve_design(settings: RecuperatorSettings) -> list[Duty]:
    """Raises SettingError if the stated temperatures are impossible."""
    _check_inlets(settings)
    design, count = settings.design, len(settings.bundles)
    gas = Passing(
        fluid_of(settings, settings.shell_fluid),
        design.shell_flow.mass(shell_metering(settings)),
        settings.shell_pressure,
        design.shell_in,
    )
    links, matrix = np.zeros(count, LINK), np.empty((count + 1, count + 1))
    streams: dict[int, tuple[str, Passing]] = {}
    links["shell_in"] = links["shell_out"] = design.shell_in
    for name, route in settings.routes().items():
        stream = settings.streams[name]
        fluid, meter = stream_fluid(settings, name)
        flow = keyed(f"streams.{name}.design.flow", stream.design.flow.mass, meter)
        entering = Passing(fluid, flow, stream.pressure, stream.design.inlet, meter.density)
        streams |= dict.fromkeys(route, (name, entering))
        links["upstream"][route] = [-1, *route[:-1]]
        links["tube_in"][route] = links["tube_out"][route] = stream.design.inlet

    for _ in range(100):
        duties = [_link(settings, b, links, gas, *streams[b]) for b in range(count)]
        before = links.copy()
        solve_links(links, design.shell_in, matrix)
        # An impossible target can ask for temperatures at which the properties mean nothing.
        for field in ("shell_in", "shell_out", "tube_in", "tube_out"):
            links[field] = np.clip(links[field], min(inlets(settings)) - 50.0, max(inlets(settings)) + 50.0)
        if max(np.abs(links[field] - before[field]).max() for field in ("shell_out", "tube_out")) < 1e-9:
            break
    return [_with_conductance(settings, b, duty) for b, duty in enumerate(duties)]


def _link(settings: RecuperatorSettings, b: int, links: np.ndarray, gas: Passing, name: str, tube: Passing) -> Duty:
    """Make one bundle linear about the temperatures found so far."""
    bundle, link = settings.bundles[b], links[b]
    ends = [float(link[field]) for field in ("shell_in", "shell_out", "tube_in", "tube_out")]
    shell, tube = gas._replace(temperature=sum(ends[:2]) / 2), tube._replace(temperature=sum(ends[2:]) / 2)
    bank = built_bank(settings, bundle, shell, tube)
    conductance = bank.coefficient * (bundle.area or bank.area) if bank else math.nan
    duty = Duty(name, int(link.upstream), shell, tube, ends[0], ends[1], ends[2], ends[3], conductance, bank)
    link.shell_rate, link.tube_rate = rates = _rates(duty)
    if bundle.design.tube_out is None:
        link.transfer = bundle_transfer(Arrangement[bundle.arrangement].value, bundle.passes, conductance, *rates)
        link_steady(link)
    else:
        link.tube_offset, link.shell_by_shell = bundle.design.tube_out, 1.0
        link.shell_by_tube = link.tube_rate / link.shell_rate
        link.shell_offset = -link.shell_by_tube * bundle.design.tube_out
    return duty


def _rates(duty: Duty) -> tuple[float, float]:
    return (
        duty.shell.flow * mean_heat_capacity(duty.shell.fluid, duty.shell_in, duty.shell_out),
        duty.tube.flow * mean_heat_capacity(duty.tube.fluid, duty.tube_in, duty.tube_out),
    )


def _with_conductance(settings: RecuperatorSettings, b: int, duty: Duty) -> Duty:
    bundle, key = settings.bundles[b], f"bundles.{b}.design"
    if bundle.design.tube_out is not None:
        shell_rate, tube_rate = _rates(duty)
        arrangement, gap = Arrangement[bundle.arrangement].value, duty.shell_in - duty.tube_in
        transfer = tube_rate * (bundle.design.tube_out - duty.tube_in) / gap if gap else 0.0
        if transfer < 1e-6 * tube_rate:
            raise SettingError(
                f"{key}.tube_out",
                f"breaks the second law; expected a temperature between the {duty.tube_in - ZERO_CELSIUS:.0f} degC "
                f"that enters the tubes of {bundle.name} and the {duty.shell_in - ZERO_CELSIUS:.0f} degC of the gas "
                "that reaches it. Check the order of the bundles and the route",
            )
        duty = duty._replace(conductance=conductance_for(arrangement, bundle.passes, transfer, shell_rate, tube_rate))
        if math.isinf(duty.conductance):
            endless = LARGEST_NTU * min(shell_rate, tube_rate)
            best = duty.tube_in + gap * bundle_transfer(arrangement, bundle.passes, endless, *_rates(duty)) / tube_rate
            raise SettingError(
                f"{key}.tube_out",
                f"more heat than a {bundle.arrangement} bundle of any size can pass (the second law): the gas reaches "
                f"{bundle.name} at {duty.shell_in - ZERO_CELSIUS:.0f} degC, which allows about "
                f"{best - ZERO_CELSIUS:.0f} degC. Check the flows, the arrangement and its passes",
            )
    _check_phase(settings, duty.stream, duty.tube_out)
    stated, span = bundle.design.shell_out, max(inlets(settings)) - min(inlets(settings))
    if stated is not None and abs(stated - duty.shell_out) > SHELL_OUT_TOLERANCE * span:
        raise SettingError(
            f"{key}.shell_out",
            f"the heat balance does not close; the other values give {duty.shell_out - ZERO_CELSIUS:.0f} degC",
        )
    return duty


def _check_inlets(settings: RecuperatorSettings) -> None:
    keys = ["design.shell_in", *(f"streams.{name}.design.in" for name in settings.streams)]
    for key, inlet in zip(keys, inlets(settings), strict=True):
        if not 200.0 <= inlet <= HOTTEST_INLET:
            raise SettingError(key, "expected -70 to 2000 degC, the range of the gas properties")
    for name, stream in settings.streams.items():
        if abs(stream.design.inlet - settings.design.shell_in) < LEAST_SPAN:
            raise SettingError(f"streams.{name}.design.in", f"expected at least {LEAST_SPAN:g} K away from shell_in")
        _check_phase(settings, name, stream.design.inlet)
    require_phase("shell_fluid", settings.shell_fluid, settings.shell_pressure, settings.design.shell_in)


def _check_phase(settings: RecuperatorSettings, name: str, temperature: float) -> None:
    stream = settings.streams[name]
    unstated = isinstance(stream.fluid, Liquid) and "pressure" not in stream.model_fields_set
    require_phase(f"streams.{name}.fluid", stream.fluid, math.nan if unstated else stream.pressure, temperature)
