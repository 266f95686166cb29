"""The application: its routes, and what happens around each request."""

import re
import time
from importlib.metadata import version
from typing import Any

from apiflask import APIFlask
from flask import Request, Response, g, request
from werkzeug.exceptions import BadRequest

from curelib.base.errors import InputError
from service import logs
from service.accounts.routes import routes as accounts
from service.audit.routes import routes as audit
from service.datasets.routes import routes as datasets
from service.db.base import new_id
from service.errors import TooLarge
from service.fits.routes import routes as fits
from service.jobs.routes import routes as jobs
from service.life_tables.routes import routes as life_tables
from service.models.routes import routes as models
from service.results.routes import routes as results
from service.runtime import Service
from service.strict_json import parse_object
from service.studies.routes import routes as studies
from service.validations.routes import routes as validations
from service.web import monitoring
from service.web.gate import Gate
from service.web.openapi import DOCS_POLICY, configure_openapi
from service.web.problems import problem_response
from service.workspace.routes import blueprint as workspace

# This policy allows what the report and the figures need, and no scripts. A view may set its own.
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
_METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS")


class StrictRequest(Request):
    def get_json(self, *_: Any, **__: Any) -> Any:
        """Parse the body whatever its content type, since `curl -d` labels everything a form."""
        content = self.get_data()
        if self.content_length is None and len(content) == self.max_content_length:
            raise TooLarge  # a body of unstated length is silently cut at the limit
        try:
            return parse_object(content or b"{}")
        except InputError as error:
            raise BadRequest(str(error)) from None


def create_app(service: Service) -> APIFlask:
    app = APIFlask(
        __name__,
        title="Curelib",
        version=version("curelib"),
        json_errors=False,
        docs_oauth2_redirect_path=None,
        static_folder=None,  # type: ignore[arg-type]
    )
    app.request_class = StrictRequest
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.config["MAX_CONTENT_LENGTH"] = service.settings.max_json_bytes
    app.extensions["curelib"] = gate = Gate(service)

    app.before_request(_begin)
    app.before_request(gate.require_bearer)
    app.before_request(_refuse_nul)
    app.after_request(_add_headers)
    app.after_request(_log)
    app.register_error_handler(Exception, problem_response)

    inputs, outputs = (datasets, life_tables, models), (fits, jobs, results, validations)
    for routes in (studies, *inputs, *outputs, audit, accounts):
        app.register_blueprint(routes.blueprint)
    app.register_blueprint(monitoring.blueprint)
    app.register_blueprint(workspace)
    configure_openapi(app)
    return app


def _begin() -> None:
    g.started = time.perf_counter()
    given = request.headers.get("X-Request-Id", "")
    g.request_id = given if re.fullmatch(r"[A-Za-z0-9._-]{1,64}", given) else new_id()
    logs.context.set({"request_id": g.request_id})


def _refuse_nul() -> None:
    if (
        "\0" in request.path or b"%00" in request.query_string
    ):  # PostgreSQL cannot even look for one
        raise BadRequest("The URL holds a NUL character; remove it.")


def _add_headers(response: Response) -> Response:
    policy = DOCS_POLICY if request.endpoint == "openapi.docs" else POLICY
    response.headers.setdefault("Content-Security-Policy", policy)
    response.headers.setdefault("Cache-Control", "no-store")
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["X-Request-Id"] = g.request_id
    return response


def _log(response: Response) -> Response:
    seconds = time.perf_counter() - g.started
    # The route's pattern, not the URL: whatever a caller typed stays out of logs and labels.
    method = request.method if request.method in _METHODS else "other"
    route, status = str(request.url_rule or "none"), response.status_code
    monitoring.request_seconds.labels(method, route, status).observe(seconds)
    logs.log(
        "request",
        method=method,
        route=route,
        status=status,
        user=g.caller.name if "caller" in g else None,
        seconds=round(seconds, 4),
    )
    logs.context.set({})
    return response
