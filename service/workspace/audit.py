"""A study's audit trail, and its verification."""

import re

from flask import g, request
from flask.typing import ResponseReturnValue

from curelib.base.errors import field_error
from service.audit import operations
from service.audit.schemas import HEAD_PATTERN, KnownHead
from service.workspace.forms import on_error, paging
from service.workspace.pages import render_in_study


def audit_page(study_id: str) -> ResponseReturnValue:
    page = operations.list_study_entries(g.caller, study_id, paging())
    return render_in_study("audit.html", study_id, page=page)


@on_error(audit_page)
def verification_page(study_id: str) -> ResponseReturnValue:
    head = request.args.get("head", "").strip() or None
    if head and not re.fullmatch(HEAD_PATTERN, head):
        raise field_error("head", "paste it whole, as NUMBER:HASH, or leave it empty.")
    found = operations.verify(g.caller, KnownHead(head=head))
    return render_in_study("verification.html", study_id, found=found, known_head=head)
