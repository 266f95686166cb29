"""The menus from which a form chooses a study's datasets, models and life tables."""

from collections.abc import Sequence
from dataclasses import replace

from flask import g, request

from service.datasets.operations import list_datasets
from service.datasets.schemas import DatasetOut
from service.life_tables.operations import list_life_tables
from service.life_tables.schemas import LifeTableOut
from service.models.operations import list_models
from service.models.schemas import ModelOut
from service.paging import LARGEST_PAGE, Paging
from service.studies.access import open_study_to_add
from service.workspace.forms import Field

_NEWEST = Paging(limit=LARGEST_PAGE, newest_first=True)


def require_may_add(study_id: str) -> None:
    """Refuse a form's page to a user who would not be allowed to submit the form."""
    with g.caller.reading() as work:
        open_study_to_add(work, study_id)


def dataset_menu(study_id: str, label: str) -> Field:
    datasets = list_datasets(g.caller, study_id, _NEWEST).items
    return _menu("dataset_id", label, [each for each in datasets if not each.erased_at])


def model_menu(study_id: str) -> Field:
    return _menu("model_id", "Model", list_models(g.caller, study_id, _NEWEST).items)


def life_table_menu(study_id: str) -> Field | None:
    """The menu, unless the study has no life table."""
    tables = list_life_tables(g.caller, study_id, _NEWEST).items
    menu = _menu("life_table_id", "Life table", tables)
    return (
        replace(menu, hint="Used only if the model has deaths from a life table.")
        if tables
        else None
    )


def _menu(name: str, label: str, items: Sequence[DatasetOut | ModelOut | LifeTableOut]) -> Field:
    """A menu with the item that the request names selected, or else the newest."""
    choices = {item.id: f"{item.name}, version {item.version}" for item in items}
    chosen = request.values.get(name)
    value = chosen if chosen in choices else next(iter(choices), "")
    return Field(name, label, choices=choices, value=value)
