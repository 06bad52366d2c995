import pytest

from kikitori.vad.download import download_wheel, fetch_weights


@pytest.fixture(scope="session")
def weights():
    return fetch_weights()


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    """Silero's own package."""
    return download_wheel(tmp_path_factory.mktemp("wheel"))
