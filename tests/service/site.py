"""The whole service in the test's own process. Jobs run when the test says `work()`."""

import httpx

from service.accounts.operations import add_user
from service.accounts.schemas import NewUser
from service.caller import OPERATOR, Caller
from service.db.schema import migrate
from service.runtime import Service
from service.settings import Settings
from service.web.app import create_app
from tests.service.api import Api
from workers.app import Worker


def environment_of(settings):
    return {f"CURELIB_{name.upper()}": str(value) for name, value in settings.items()}


class Store:
    """A migrated database, with a way to add users and to reach behind the API."""

    http: httpx.Client

    def __init__(self, **settings):
        self.settings = settings
        self.service = Service(Settings(**settings))
        migrate(self.service.database)

    def user(self, name, admin=False):
        operator = Caller(self.service, OPERATOR, admin=True)
        return Api(self.http, add_user(operator, NewUser(name=name, admin=admin)).token)

    def sql(self, statement):
        with self.service.database.engine.connect() as connection:
            result = connection.exec_driver_sql(statement)
            return result.all() if result.returns_rows else None

    @property
    def environment(self):
        return environment_of(self.settings)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.http.close()
        self.service.close()


class Site(Store):
    def __init__(self, **settings):
        super().__init__(**settings)
        self.app = create_app(self.service)
        self.http = httpx.Client(transport=httpx.WSGITransport(self._serve), base_url="http://test")
        self.worker = Worker(self.service)

    def _serve(self, environ, start_response):
        # WSGI wants the path's bytes as Latin-1, and httpx passes it decoded.
        environ["PATH_INFO"] = environ["PATH_INFO"].encode().decode("latin-1")
        return self.app(environ, start_response)

    def work(self):
        """Run all queued jobs to their end."""
        self.worker.work()

    def fitted(self, api, study, inputs=None, **options):
        """The id of a fit that has succeeded."""
        fit = api.submit(study, inputs, **options)
        self.work()
        state = api.get(f"/fits/{fit}")
        assert state["status"] == "succeeded", state
        return fit
