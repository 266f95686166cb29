"""Which life table an analysis uses: one that is given, or the one that a result keeps."""

from curelib.base.errors import field_error
from curelib.base.limits import Limits
from curelib.data.population.life_table import LifeTable
from curelib.data.population.read import LifeTableSource, read_life_table
from curelib.result.document import ResultDocument
from curelib.spec.estimators import METHODS
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options


def life_table_for(
    model: ModelSpec, options: Options, source: LifeTableSource | None, limits: Limits
) -> LifeTable | None:
    """The table, if the fit uses one."""
    is_needed = needs_life_table(model, options, is_given=source is not None)
    return read_life_table(source, limits) if is_needed and source is not None else None


def needs_life_table(model: ModelSpec, options: Options, *, is_given: bool) -> bool:
    """Whether the fit uses a table. A missing one is refused, and so is one with no purpose."""
    method = METHODS[options.method]
    if options.age_standard is not None and not method.estimates_net_survival:
        raise field_error(
            "age_standard",
            'it is for the methods "pohar_perme" and "ederer2". To standardise the predictions of '
            "a model, average them over a `cohort` that has the standard's ages.",
        )
    if not model.population and (is_given or method.estimates_net_survival):
        raise field_error(
            "population",
            "a life table is used through this section of the model. Add it, as in "
            '{"transitions": ["Alive->Dead"], "age": "age", "year": "year", "by": ["sex"]}.',
        )
    if not (model.population and method.uses_population):
        return False
    if not is_given:
        raise field_error(
            "life_table",
            "the model has `population`, so the fit needs a life table. Pass `life_table=` in "
            "Python, `--life-table` to the command, or `life_table_id` to the service.",
        )
    return True


def kept_life_table(document: ResultDocument) -> LifeTable | None:
    return LifeTable.from_stored(document.population.life_table) if document.population else None
