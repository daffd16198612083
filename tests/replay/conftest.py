import pytest

from tests.support.replays import save_frame, save_plant, simulated_frame


@pytest.fixture(scope="session")
def frame():
    return simulated_frame("air_preheater", 2.0)


@pytest.fixture
def plant_file(tmp_path):
    return save_plant(tmp_path / "plant.toml", {"aph": "air_preheater"})


@pytest.fixture
def history_file(tmp_path, frame):
    return save_frame(frame, tmp_path / "history.csv")
