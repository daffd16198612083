import math

import ht
import pytest

from twin.physics import radiation
from twin.physics.fluids import ATMOSPHERE


def test_the_film_carries_the_flux_that_ht_gives():
    gases = (0.22 * ATMOSPHERE, 0.15 * ATMOSPHERE, 0.2)
    flux = radiation.radiation_film(1300.0, 900.0, *gases) * 400.0
    assert flux == pytest.approx(ht.q_rad(0.9 * radiation.gas_emissivity(1300.0, *gases), 1300.0, 900.0), rel=1e-5)


def test_the_emissivity_is_the_paper_s():
    absorption = (0.8 + 1.6 * 0.22) * (1 - 0.00038 * 1300.0) * 0.37 / math.sqrt(0.37 * 0.2)
    found = radiation.gas_emissivity(1300.0, 0.22 * ATMOSPHERE, 0.15 * ATMOSPHERE, 0.2)
    assert found == pytest.approx(1.0 - math.exp(-absorption * 0.2))


def test_dry_air_does_not_radiate():
    assert radiation.radiation_film(1300.0, 900.0, 0.0, 0.0, 0.2) == 0.0


def test_the_beam_length_is_near_hottel_s_rule():
    volume, surface = 0.12 * 0.13 - math.pi * 0.06**2 / 4, math.pi * 0.06
    assert radiation.beam_length(0.06, 0.12, 0.13) == pytest.approx(3.4 * volume / surface, rel=0.005)
