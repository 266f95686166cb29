"""The tables that describe a fit's cohort: who they were, and what was observed of them.

Viewers read these tables, so they hold no extreme value, no event time and no small count. See
"What describes the cohort" in docs/results.md.
"""

from curelib.analysis.description.at_risk import at_risk_table, few_at_risk_table
from curelib.analysis.description.cure_groups import cure_by_group_table
from curelib.analysis.description.grid import DescribedCohort
from curelib.analysis.description.observed import observed_tables
from curelib.analysis.description.patients import patients_table
from curelib.data.cohort import Cohort
from curelib.result.document import ResultDocument, Table


def descriptive_tables(cohort: Cohort, document: ResultDocument) -> list[Table]:
    """Those of the tables that these data can give."""
    described = DescribedCohort(cohort, document)
    tables = [cure_by_group_table(cohort, document), patients_table(described)]
    if not cohort.untimed:  # those subjects are at risk for an unknown time
        tables += [at_risk_table(described), few_at_risk_table(described)]
        tables += observed_tables(described)
    return [table for table in tables if table.rows]
