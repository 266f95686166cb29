"""Rendering: pages, redirects, errors, images and the assets."""

import base64
import secrets
from datetime import UTC, datetime
from functools import cache
from typing import Any

import jinja2
from flask import Response, g, redirect, request, url_for
from flask.typing import ResponseReturnValue
from matplotlib.figure import Figure

from curelib.base.listing import counted
from curelib.report import figures, wording
from curelib.report.html import TEMPLATES
from service.errors import Unauthenticated
from service.studies.operations import get_study
from service.web.gate import API_PREFIX
from service.web.problems import explain, problem_response
from service.workspace.forms import Field, token
from service.workspace.session import csrf_token

POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
ASSETS = {
    "workspace.css": "text/css",
    "watch.js": "text/javascript",
    "editor.js": "text/javascript",
    "icon.svg": "image/svg+xml",
}


def _link(view: str, **arguments: Any) -> str:
    return url_for(f"workspace.{view}", **arguments)


def _moment(when: datetime | str) -> str:
    exact = datetime.fromisoformat(when) if isinstance(when, str) else when
    return f"{exact.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


_environment = jinja2.Environment(
    loader=jinja2.ChoiceLoader(
        [
            jinja2.PackageLoader(__package__),
            jinja2.PackageLoader(__package__, "assets"),
            TEMPLATES,
        ]
    ),
    autoescape=jinja2.select_autoescape(),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_environment.globals.update(
    Field=Field, csrf_token=csrf_token, g=g, link=_link, nonce=secrets.token_hex, request=request
)
_environment.filters.update(
    cell=wording.cell,
    counted=counted,
    heading=wording.heading,
    moment=_moment,
    percent=wording.percent,
    token=token,
)


def render(template: str, **context: Any) -> Response:
    """A page. If `g.problem` is set, the page shows it and takes its status."""
    page = _environment.get_template(template).render(context)
    headers = {"Content-Security-Policy": POLICY, "Referrer-Policy": "same-origin"}
    return Response(page, g.problem.status if "problem" in g else 200, headers)


def render_in_study(template: str, study_id: str, **context: Any) -> Response:
    """A page with a study's name and tabs. The template learns which controls the user may use."""
    study = get_study(g.caller, study_id)
    is_analyst = study.role != "viewer"
    can_add = is_analyst and not study.archived
    return render(template, study=study, is_analyst=is_analyst, can_add=can_add, **context)


def see(view: str, **arguments: Any) -> ResponseReturnValue:
    return see_path(_link(view, **arguments))


def see_path(path: str) -> ResponseReturnValue:
    return redirect(path, 303)


def image_source(figure: Figure) -> str:
    """A figure as a data URL for an <img> element, inside which an SVG cannot run scripts."""
    return f"data:image/svg+xml;base64,{base64.b64encode(figures.render(figure, 'svg')).decode()}"


def error_page(error: Exception) -> ResponseReturnValue:
    if isinstance(error, Unauthenticated):
        back = request.full_path.rstrip("?") if request.method == "GET" else "/"
        return see("sign_in_page", next=None if back == "/" else back)
    g.problem = explain(error)
    return render("error.html")


def no_such_page(error: Exception) -> ResponseReturnValue:
    """For a URL that no route has: a page for a browser, and the API's answer for a program."""
    is_browser = "text/html" in request.headers.get("Accept", "")
    if is_browser and not request.path.startswith(API_PREFIX):
        return error_page(error)
    return problem_response(error)


def asset(name: str) -> ResponseReturnValue:
    response = Response(_asset_text(name), mimetype=ASSETS[name])
    response.cache_control.no_cache = True
    response.add_etag()
    return response.make_conditional(request)


@cache
def _asset_text(name: str) -> str:
    """Assets are templates, so that the stylesheet can include the report's."""
    return _environment.get_template(name).render()
