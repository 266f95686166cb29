"""Uploading a life table, and what each one covers."""

from pathlib import PurePath

from flask import g, request
from flask.typing import ResponseReturnValue

from curelib.base.errors import field_error
from service.life_tables import operations
from service.life_tables.schemas import LifeTableUpload
from service.web.routing import file_response
from service.workspace.forms import on_error, paging
from service.workspace.pages import render_in_study, see


def life_tables_page(study_id: str) -> ResponseReturnValue:
    page = operations.list_life_tables(g.caller, study_id, paging())
    return render_in_study("life_tables.html", study_id, page=page)


@on_error(life_tables_page)
def upload_life_table(study_id: str) -> ResponseReturnValue:
    files = [file for name in ("file", "second_file") if (file := request.files.get(name))]
    if not files:
        raise field_error("file", "choose a file to upload.")
    name = request.form.get("name", "").strip() or PurePath(str(files[0].filename)).stem
    form = LifeTableUpload.parse({"name": name, "file": files})
    operations.upload_life_table(g.caller, study_id, form)
    return see("life_tables_page", study_id=study_id)


def life_table_file(life_table_id: str) -> ResponseReturnValue:
    return file_response(operations.get_life_table_file(g.caller, life_table_id))
