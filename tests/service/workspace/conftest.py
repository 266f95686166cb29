import pytest

from tests.service.workspace.visitor import Visitor


@pytest.fixture
def visitor(site, ann):
    """Ann, signed in."""
    return Visitor(site, ann.token)
