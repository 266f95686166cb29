"""The library as an analyst meets it: `fit`, `load` and the `Result` they return."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from curelib.analysis import Analysis
from curelib.api.result import Result
from curelib.base.progress import ProgressCallback, ignore_progress
from curelib.data.population.read import LifeTableSource
from curelib.data.read import Source
from curelib.inference.compare import compare_with_findings
from curelib.report.export import table_frame
from curelib.result.document import ResultDocument
from curelib.spec.base import DocumentSource, content_of

__all__ = ["Result", "compare", "fit", "load"]


def fit(
    data: Source,
    model: DocumentSource,
    *,
    life_table: LifeTableSource | None = None,
    progress: ProgressCallback = ignore_progress,
    **options: Any,
) -> Result:
    """Fit a multistate model, with or without cure.

    Parameters
    ----------
    data : data frame, path or bytes
        The patients' histories, laid out as the model's `data` says (docs/data.md).
    model : mapping or path
        The model document (docs/model.md).
    life_table : data frame, path or list of paths, optional
        The population's mortality, for a model with `population`.
    progress : callable, optional
        Called as the work advances. An exception raised in it stops the fit.
    **options
        How to estimate, such as `seed`, `starts`, `checks` and `method` (docs/model.md).

    Returns
    -------
    Result
        Read its verdict before its numbers: `summary` begins with it.

    Raises
    ------
    InputError
        If the input cannot be fitted. It lists every problem.

    References
    ----------
    Beesley and Taylor (2019). EM algorithms for fitting multistate cure models. Biostatistics 20.

    Examples
    --------
    Four deaths in 20 years at risk give a rate of 0.2, whose logarithm is -1.609.

    >>> import curelib, pandas as pd
    >>> model = {
    ...     "states": ["Alive", "Dead"],
    ...     "transitions": [{"from": "Alive", "to": "Dead"}],
    ...     "baseline": "exponential",
    ...     "data": {"format": "wide", "events": {"Dead": {"time": "years", "status": "died"}}},
    ... }
    >>> data = pd.DataFrame({"years": [1, 2, 4, 6, 7], "died": [1, 1, 1, 1, 0]})
    >>> curelib.fit(data, model).coefficients[["term", "estimate", "se"]].round(3)
           term  estimate   se
    0  log_rate    -1.609  0.5
    """
    analysis = Analysis(data, content_of(model), content_of(options), life_table=life_table)
    return Result(analysis.run(progress), analysis)


def load(source: DocumentSource, data: Source | None = None) -> Result:
    """Open a result that this release, or any earlier one, saved.

    Parameters
    ----------
    source : path or mapping
        What `Result.save` wrote, or `Result.to_dict` or the service gave.
    data : data frame, path or bytes, optional
        The data that were fitted, which `bootstrap`, `subjects`, `extended_long` and
        cross-validation need. Other data are refused.

    Returns
    -------
    Result
        Without `data` it can still predict, test, plot and report.

    Examples
    --------
    >>> import curelib, pandas as pd
    >>> model = {
    ...     "states": ["Alive", "Dead"],
    ...     "transitions": [{"from": "Alive", "to": "Dead"}],
    ...     "baseline": "exponential",
    ...     "data": {"format": "wide", "events": {"Dead": {"time": "years", "status": "died"}}},
    ... }
    >>> data = pd.DataFrame({"years": [1, 2, 4, 6, 7], "died": [1, 1, 1, 1, 0]})
    >>> curelib.fit(data, model).save("result.json")
    >>> round(curelib.load("result.json").predict(times=[5]).survival[0], 3)
    0.368
    """
    document = ResultDocument.parse(source)
    if data is None:
        return Result(document)
    return Result(document, Analysis.of_result(document, data))


def compare(*results: Result, export: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Compare fits: their cure fractions and verdicts, and their likelihoods where that is valid.

    Parameters
    ----------
    *results : Result
        From 2 to 50 fits. Each is tested against the one before it, if one is nested in the other.
    export : path, optional
        A Word (``.docx``) or Excel (``.xlsx``) file to write, which also sets the fits' effects and
        the settings that differ side by side.

    Returns
    -------
    pandas.DataFrame
        A row for each fit: `aic`, `bic`, the test's `statistic`, `df` and `p`, a `note` if there is
        no test, `cure_fraction` with `cure_lower` and `cure_upper`, and the `verdict`.

    Examples
    --------
    >>> import curelib, pandas as pd
    >>> model = {
    ...     "states": ["Alive", "Dead"],
    ...     "transitions": [{"from": "Alive", "to": "Dead"}],
    ...     "data": {"format": "wide", "events": {"Dead": {"time": "years", "status": "died"}}},
    ... }
    >>> data = pd.DataFrame({"years": [1, 2, 4, 6, 7], "died": [1, 1, 1, 1, 0]})
    >>> fits = [curelib.fit(data, model | {"baseline": one}) for one in ("exponential", "weibull")]
    >>> curelib.compare(*fits)["parameters"].tolist()
    [1, 2]
    """
    documents = [result.document for result in results]
    if export is not None:
        from curelib.report.files import OfficeFormat, comparison_file, format_of

        Path(export).write_bytes(comparison_file(documents, format_of(export, OfficeFormat)))
    return table_frame(compare_with_findings(documents))
