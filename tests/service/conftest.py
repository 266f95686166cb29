import json
import os
from contextlib import ExitStack
from itertools import count

import pytest

from tests.service.backends import backend
from tests.service.deployment import Deployment
from tests.service.image import instructions, on_this_machine
from tests.service.site import Site


def pytest_configure(config):
    # kombu's SQLite transport uses a loader that SQLAlchemy 2.1 deprecates.
    config.addinivalue_line("filterwarnings", "ignore:The ``noload`` loader strategy is deprecated")


@pytest.fixture(autouse=True, scope="session")
def _no_real_settings():
    """A developer's own CURELIB_DATABASE_URL must never be the one that tests write to."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("CURELIB_")]:
            patch.delenv(name)
        yield


@pytest.fixture
def kind():
    """The back end. Mark a test with `tests.service.marks.on_both` to run it on each."""
    return "embedded"


@pytest.fixture
def new_backend(kind, tmp_path):
    numbers = count()
    with ExitStack() as stack:
        yield lambda: stack.enter_context(backend(kind, tmp_path / f"home{next(numbers)}"))


@pytest.fixture
def make_site(new_backend):
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Site(**new_backend() | settings))


@pytest.fixture
def make_deployment(new_backend, tmp_path):
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(
            Deployment(tmp_path, **new_backend() | settings)
        )


@pytest.fixture
def site(make_site):
    return make_site()


@pytest.fixture
def ann(site):
    """An ordinary user, who owns `study`."""
    return site.user("ann")


@pytest.fixture
def study(ann):
    return ann.new_study()


@pytest.fixture
def fit(site, ann, study):
    """The id of a fit of the small registry that has succeeded."""
    return site.fitted(ann, study)


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    """A real embedded service, started by the Dockerfile's command. Tests share it, so each adds
    users of its own."""
    folder = tmp_path_factory.mktemp("served")
    with Deployment(folder, home=folder / "home") as deployment:
        command = on_this_machine(json.loads(*instructions("CMD")), deployment.port)
        deployment.start(*command).wait_until(deployment.is_up, "the API")
        yield deployment
