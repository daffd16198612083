import pytest

from twin.physics.oxygen import leakage_from_oxygen, oxygen_after_leak


def test_the_test_code_example_and_its_inverse():
    leakage = leakage_from_oxygen(0.0250, 0.0426, 0.209, 1 / 0.90)
    assert leakage == pytest.approx(0.0952, abs=5e-5)
    assert oxygen_after_leak(0.0250, 0.209, leakage, 1 / 0.90) == pytest.approx(0.0426)
