"""Air in-leakage and the rise in a flue gas's O2 reading."""

from twin.kernels import kernel


@kernel
def oxygen_after_leak(oxygen_in: float, oxygen_in_air: float, leakage: float, moles_ratio: float) -> float:
    """The O2 fraction once `leakage` kg of air has joined each kg of gas.

    `moles_ratio` is the moles that the probe counts (all, or the dry ones) per kg of air over those per kg of gas.
    """
    added = leakage * moles_ratio
    return (oxygen_in + added * oxygen_in_air) / (1.0 + added)


@kernel
def leakage_from_oxygen(oxygen_in: float, oxygen_out: float, oxygen_in_air: float, moles_ratio: float) -> float:
    """The inverse of oxygen_after_leak; 1 / moles_ratio is the factor that test practice rounds to 0.90."""
    return (oxygen_out - oxygen_in) / (oxygen_in_air - oxygen_out) / moles_ratio
