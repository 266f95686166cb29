"""The browser's cookie, the CSRF check, and the admission of a request for a page.

The cookie holds a session token and the random value behind the CSRF tokens. It is not signed,
since the database checks the one and the other has only to be secret. So there is no key for an
operator to keep, and any API process can serve any request.
"""

from urllib.parse import urlsplit

from flask import Flask, Request, Response, request, session
from flask.sessions import SecureCookieSession, SessionInterface, SessionMixin
from flask_wtf.csrf import generate_csrf, validate_csrf
from werkzeug.exceptions import BadRequest
from wtforms import ValidationError

from service.accounts.operations import SESSION_DAYS
from service.errors import Unauthenticated
from service.web.gate import current_gate

COOKIE = "curelib_session"
_KEYS = ("token", "csrf_token")
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class CookieSessions(SessionInterface):
    def open_session(self, app: Flask, request: Request) -> SessionMixin:
        cookie = request.cookies.get(COOKIE, "")
        parts = zip(_KEYS, cookie.split(".") if cookie.isascii() else (), strict=False)
        return SecureCookieSession({key: value for key, value in parts if value})

    def save_session(self, app: Flask, session: SessionMixin, response: Response) -> None:
        if session.modified:
            value = ".".join(session.get(key, "") for key in _KEYS)
            secure = not _is_plain_loopback()
            response.set_cookie(COOKIE, value, httponly=True, samesite="Lax", secure=secure)


def _is_plain_loopback() -> bool:
    """Whether this is plain HTTP on loopback, where some browsers drop a Secure cookie.

    If a proxy in front adds HTTPS, the form's origin shows it.
    """
    is_https = request.is_secure or (request.origin or "").startswith("https:")
    return not is_https and urlsplit(f"//{request.host}").hostname in _LOOPBACK


def begin(token: str) -> None:
    """Start a session. The CSRF value is cleared, so that one from before signing in is void."""
    session.clear()
    session["token"] = token


def admit() -> None:
    """Make the cookie's user the caller, or raise `Unauthenticated`."""
    if "token" not in session:
        raise Unauthenticated("Sign in first.")
    try:
        current_gate().admit(session["token"], allow_session=True)
    except Unauthenticated:
        session.clear()  # or each later page would add a refusal to the audit trail
        raise


def csrf_token() -> str:
    return str(generate_csrf(secret_key=session.get("token", "")))


def check_csrf() -> None:
    try:
        validate_csrf(
            request.form.get("csrf_token"),
            secret_key=session.get("token", ""),
            time_limit=SESSION_DAYS * 86_400,
        )
    except ValidationError:
        advice = "Go back, reload the page and try again."
        if COOKIE not in request.cookies:
            advice = "Allow cookies, and use https:// unless the service runs on this computer."
        raise BadRequest(
            f"Nothing was done: the form is out of date or came from another site. {advice}"
        ) from None
