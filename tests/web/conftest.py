import pytest

from tests.support.browser import browser  # noqa: F401
from tests.support.web import Site, three_assets
from twin.web.settings import TOKEN_VARIABLE


@pytest.fixture(scope="module", autouse=True)
def _no_token_from_outside():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv(TOKEN_VARIABLE, raising=False)
        yield


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """For tests that change nothing."""
    with Site(three_assets(timezone="Asia/Kolkata"), tmp_path_factory.mktemp("data")) as running:
        yield running.with_history()


@pytest.fixture
def own_site(tmp_path):
    with Site(three_assets(), tmp_path / "data") as running:
        yield running.with_history()
