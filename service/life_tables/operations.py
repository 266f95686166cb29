from sqlalchemy import select

from curelib.base.errors import InputError, field_error
from curelib.data.population.read import MAX_BYTES, joined_files, read_life_table
from service.caller import Caller
from service.datasets.operations import download_name, plain_file_name
from service.download import Download
from service.errors import TooLarge
from service.life_tables.schemas import LifeTableCoverage, LifeTableOut, LifeTableUpload
from service.life_tables.storage import life_table_content
from service.life_tables.tables import LifeTableRecord
from service.paging import Page, Paging
from service.studies.access import open_row, open_study, open_study_to_add
from service.studies.versions import next_version


def upload_life_table(caller: Caller, study_id: str, form: LifeTableUpload) -> LifeTableOut:
    """Check a life table, store it, and answer with what it covers.

    The original bytes are kept. The same name again makes the next version.
    """
    with caller.reading() as work:
        open_study_to_add(work, study_id)
    contents = [file.stream.read(MAX_BYTES + 1) for file in form.file]
    if sum(map(len, contents)) > caller.service.settings.max_upload_bytes:
        raise TooLarge
    try:
        content = joined_files(contents)
    except InputError as error:
        raise field_error("file", str(error)) from None
    sha256, coverage = caller.run_heavy(_inspect, content)
    table = LifeTableRecord(
        study_id=study_id,
        created_by=caller.name,
        name=form.name,
        file_name=plain_file_name(form.file[0].filename or ""),
        sha256=sha256,
        coverage=coverage.model_dump(mode="json"),
        content=content,
    )
    with caller.writing() as work:
        open_study_to_add(work, study_id)
        table.version = next_version(work, LifeTableRecord, study_id, table.name)
        work.create(table, name=table.name, version=table.version, sha256=table.sha256)
    return LifeTableOut.model_validate(table)


def _inspect(caller: Caller, content: bytes) -> tuple[str, LifeTableCoverage]:
    table = read_life_table(content, caller.service.settings.limits)
    return table.sha256, LifeTableCoverage(
        ages=(table.ages[0], table.last_age),
        years=None if table.last_year is None else (table.years[0], table.last_year),
        levels={name: table.levels(number) for number, name in enumerate(table.columns)},
        notes=list(table.notes),
    )


def list_life_tables(caller: Caller, study_id: str, query: Paging) -> Page[LifeTableOut]:
    """List the life tables of a study, in all their versions."""
    with caller.reading() as work:
        open_study(work, study_id, "viewer")
        rows = select(LifeTableRecord).filter_by(study_id=study_id)
        order = (LifeTableRecord.created_at, LifeTableRecord.id)
        return Page[LifeTableOut].of(work.session, rows, order, query, LifeTableOut.model_validate)


def get_life_table(caller: Caller, life_table_id: str) -> LifeTableOut:
    """Show a life table's name, version, hash and coverage."""
    with caller.reading() as work:
        return LifeTableOut.model_validate(open_row(work, LifeTableRecord, life_table_id, "viewer"))


def get_life_table_file(caller: Caller, life_table_id: str) -> Download:
    """Give a life table's original bytes."""
    with caller.reading() as work:
        table = open_row(work, LifeTableRecord, life_table_id, "viewer")
        content = life_table_content(work, table.id)
    assert content is not None
    return Download(content, "bytes", download_name(table.file_name))
