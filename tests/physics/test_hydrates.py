import pytest

from twin.physics.hydrates import hydrate_temperature


def test_the_worked_example_of_towler_and_mokhatab():
    fahrenheit = (hydrate_temperature(1000 * 6894.757, 0.65) - 273.15) * 1.8 + 32.0
    assert fahrenheit == pytest.approx(62.92, abs=0.01)


def test_hydrates_form_sooner_at_higher_pressure_and_in_heavier_gas():
    assert hydrate_temperature(17e5, 0.6) < hydrate_temperature(17e5, 0.7) < hydrate_temperature(40e5, 0.7)
