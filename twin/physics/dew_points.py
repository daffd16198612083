"""Where water and sulphuric acid start to condense. Pressures are partial pressures in Pa; temperatures are in K.

They take numbers or arrays.
"""

from typing import Any

import numpy as np

from twin.kernels import array_kernel
from twin.physics.fluids import ZERO_CELSIUS

_MAGNUS_PRESSURE, _MAGNUS_SLOPE, _MAGNUS_TEMPERATURE = 611.2, 17.62, 243.12
_MILLIMETRE_OF_MERCURY = 133.322  # Pa


@array_kernel
def saturation_pressure(temperature: Any) -> Any:
    """Over liquid water, by the Magnus formula; within 0.6 % from -45 to 60 degC."""
    celsius = temperature - ZERO_CELSIUS
    return _MAGNUS_PRESSURE * np.exp(_MAGNUS_SLOPE * celsius / (_MAGNUS_TEMPERATURE + celsius))


@array_kernel
def water_dew_point(partial_pressure: Any) -> Any:
    """The inverse of saturation_pressure."""
    log_ratio = np.log(partial_pressure / _MAGNUS_PRESSURE)
    return ZERO_CELSIUS + _MAGNUS_TEMPERATURE * log_ratio / (_MAGNUS_SLOPE - log_ratio)


def acid_dew_point(water_pressure: Any, so3_pressure: Any) -> Any:
    """Verhoff and Banchero, in mmHg: 1000/T = 2.276 - 0.02943 ln pH2O - 0.0858 ln pSO3 + 0.0062 ln pH2O ln pSO3."""
    water, so3 = np.log(water_pressure / _MILLIMETRE_OF_MERCURY), np.log(so3_pressure / _MILLIMETRE_OF_MERCURY)
    return 1000.0 / (2.276 - 0.02943 * water - 0.0858 * so3 + 0.0062 * water * so3)
