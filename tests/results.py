"""Ways to read a result's coefficients, warnings and tables."""

import numpy as np


def by_name(result, field="estimate"):
    return {(each.part, each.term): getattr(each, field) for each in result.document.coefficients}


def column(result, field="estimate", part=None):
    own = [each for each in result.document.coefficients if part in (None, each.part)]
    return np.array([getattr(each, field) for each in own], dtype=float)


def codes(result):
    return {warning.code for warning in result.document.warnings}


def message(result, code):
    return " ".join(each.message for each in result.document.warnings if each.code == code)


def pick(result, table, column="estimate", **where):
    """A column of the rows with these values; `source` stands for the column `from`."""
    stored = result.document.table(table)
    wanted = {
        stored.columns.index("from" if key == "source" else key): value
        for key, value in where.items()
    }
    rows = [row for row in stored.rows if all(row[at] == value for at, value in wanted.items())]
    return np.array([row[stored.columns.index(column)] for row in rows], dtype=float)


def close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(
        found, np.array(expected, dtype=float), rtol=tolerance, atol=tolerance
    )
