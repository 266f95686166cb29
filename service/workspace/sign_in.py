"""Signing in and out."""

import re

from flask import g, request, session
from flask.typing import ResponseReturnValue

from curelib.base.errors import InputError
from service.accounts.operations import open_session, revoke_token
from service.accounts.schemas import Revocation
from service.errors import Unauthenticated
from service.web.gate import current_gate
from service.workspace.forms import on_error
from service.workspace.pages import render, see, see_path
from service.workspace.session import begin

# Nothing that a browser could read as another host: no second slash, backslash or control.
_OWN_PAGE = re.compile(r"(/[\w.-]+)+(\?[\w=&-]*)?", re.ASCII)


def sign_in_page() -> ResponseReturnValue:
    return render("sign_in.html")


@on_error(sign_in_page)
def sign_in() -> ResponseReturnValue:
    try:
        caller = current_gate().admit(request.form.get("token", "").strip(), allow_session=True)
    except Unauthenticated as refusal:
        raise InputError(str(refusal)) from None
    begin(open_session(caller).token)
    wanted = request.args.get("next", "")
    return see_path(wanted) if _OWN_PAGE.fullmatch(wanted) else see("studies_page")


def sign_out() -> ResponseReturnValue:
    revoke_token(g.caller, g.caller.credentials.token_id, Revocation())
    session.clear()
    return see("sign_in_page")
