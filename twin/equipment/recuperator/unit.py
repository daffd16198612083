"""The constants of one recuperator, and where its values sit in a row and among the parameters."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.kernels import Records, kernel, record_type
from twin.physics.fluids import Fluid


class Row(IntEnum):
    """A row starts with these. Then come each stream's and each bundle's signals, and the internals."""

    shell_in = 0
    shell_flow = 1
    shell_dp = 2
    running = 3
    sootblowing = 4


STREAM_SIGNALS = ("in", "flow")
BUNDLE_SIGNALS = ("tube_out", "shell_out", "metal_temp")
INTERNALS = ("duty", "effectiveness", "leakage")
BUNDLE_INTERNALS = ("ha", "duty", "shell_dp", "tube_dp")


class Unknown(IntEnum):
    """The parameters start with these. Then come each bundle's Own."""

    dp_ratio = 0
    dp_exponent = 1
    leakage = 2  # share of the shell flow, at design flows
    shell_exponent_shift = 3
    tube_exponent_shift = 4
    log_storage = 5
    leak_shift = 6  # the share by which a leak from inside a bundle has changed that bundle's apparent conductance


class Own(IntEnum):
    cleanliness = 0
    tube_share = 1  # of the clean resistance
    radiation_share = 2  # of the shell side's film
    log_hot_spot = 3  # of the shell side's film at the hottest metal, over what the bundle's means give


# Flows, temperatures and conductances are those of the design point.
BUNDLE = record_type(
    fluid=record_type(**dict.fromkeys(Fluid._fields, np.float64)),
    upstream=np.int64,
    arrangement=np.int64,
    passes=np.int64,
    deposits_inside=np.bool_,
    flow=np.float64,
    inlet=np.float64,  # of the stream, which may pass other bundles first
    leak_share=np.float64,  # of the unit's leakage, what leaves at this bundle
    unmetered_leak_share=np.float64,  # and what passes through it without the stream's meter seeing it
    shell_in=np.float64,
    shell_out=np.float64,
    tube_in=np.float64,
    tube_out=np.float64,
    conductance=np.float64,
    tube_share=np.float64,
    radiation_share=np.float64,
    radiance=np.float64,
    shell_exponent=np.float64,
    tube_exponent=np.float64,
    heat_capacity=np.float64,
    shell_dp=np.float64,
    tube_dp=np.float64,
    first_parameter=np.int64,
    **{f"{name}_slot": np.int64 for name in (*STREAM_SIGNALS, *BUNDLE_SIGNALS, "ha", "duty", "shell_dp", "tube_dp")},
)


class Recuperator(NamedTuple):
    gas: Fluid
    bundles: Records
    tube_order: NDArray[np.int64]  # each bundle comes after the one that feeds it
    shell_flow: float
    shell_in: float
    duty_slot: int
    effectiveness_slot: int
    leakage_slot: int


@kernel
def tube_fluid(bundle: Records) -> Fluid:
    fluid = bundle.fluid
    return Fluid(
        fluid.molar_mass,
        fluid.cp0,
        fluid.cp1,
        fluid.cp2,
        fluid.cp3,
        fluid.reference_viscosity,
        fluid.viscosity_exponent,
        fluid.reference_conductivity,
        fluid.conductivity_exponent,
    )
