import pytest

from tests.support.historians import Postgres


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server
