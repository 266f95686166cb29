import pytest

from tests.service.workspace.browser import running_chromium
from tests.service.workspace.visitor import Visitor


@pytest.fixture
def visitor(site, ann):
    """Ann, signed in."""
    return Visitor(site, ann.token)


@pytest.fixture
def chromium():
    with running_chromium() as browser:
        yield browser
