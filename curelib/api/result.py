"""The `Result` that `fit` and `load` return, and all that can be asked of it."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from pydantic import Field

from curelib.analysis import Analysis
from curelib.base.errors import InputError, field_error
from curelib.base.progress import ProgressCallback, ignore_progress
from curelib.data.read import Source
from curelib.inference.effect_curves import effect_curve_table
from curelib.inference.wald import wald_test
from curelib.predict import Prediction, predict
from curelib.report.export import coefficient_frame, table_frame
from curelib.report.summary import summary
from curelib.result.document import ResultDocument
from curelib.spec.base import Document, DocumentSource, content_of
from curelib.spec.options import Seed
from curelib.spec.validation import ValidationSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from curelib.report.validation.view import Validation


class _Resampling(Document):
    replicates: int = Field(ge=2, le=100_000)
    seed: Seed


class Result:
    """A fitted model. Get one from `curelib.fit`, `curelib.load` or the client.

    Attributes
    ----------
    document : ResultDocument
        The stored result, with the keys of docs/results.md as attributes.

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
    >>> result = curelib.fit(data, model)
    >>> result.document.converged, result.document.transitions[0].events
    (True, 4)
    """

    def __init__(self, document: ResultDocument, analysis: Analysis | None = None) -> None:
        self.document = document
        self._analysis = analysis

    def summary(self) -> str:
        """The verdict and its warnings, the cure fraction, and the ratios with their intervals."""
        return summary(self.document)

    def to_dict(self) -> dict[str, Any]:
        """The result document as a mapping that is strict JSON."""
        return self.document.to_dict()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which holds no patient rows."""
        Path(path).write_text(json.dumps(self.to_dict(), allow_nan=False), encoding="utf-8")

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row for each `part` and `term`, with `estimate`, `se`, `lower`, `upper` and `p`.

        Ratios are given as their logarithms, and limits are 95%.
        """
        return coefficient_frame(self.document)

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """Curves, tests and comparisons, by name."""
        return {table.name: table_frame(table) for table in self.document.tables}

    def predict(
        self, query: DocumentSource | None = None, /, *, cohort: Any = None, **fields: Any
    ) -> Prediction:
        """Predict state occupancy and the probability of cure (docs/methods/prediction.md).

        Parameters
        ----------
        query : mapping or path, optional
            The whole query. Keywords are added to it.
        cohort : data frame, path or list of mappings, optional
            Average the prediction over these subjects.
        **fields
            `times`, counted from the origin in the data's unit; `covariates`; and perhaps
            `history`, `landmark`, `contrast`, `patients` and `intervals`.

        Returns
        -------
        Prediction
            Each curve has shape (n_times,). Its `warnings` include those of the fit.
        """
        if isinstance(cohort, list):
            fields, cohort = {**fields, "cohort": cohort}, None
        return predict(self.document, content_of(query or {}) | content_of(fields), cohort)

    def validate(
        self,
        data: Source | None = None,
        *,
        times: Sequence[float] | float,
        landmark: float = 0,
        folds: int | None = None,
        against: "Result | Literal['no_cure'] | None" = None,
        groups: int = 5,
        seed: int = 0,
        progress: ProgressCallback = ignore_progress,
    ) -> "Validation":
        """Score the predicted risks of entering each state (docs/methods/validation.md).

        Parameters
        ----------
        data : data frame or path, optional
            Other subjects, in the model's format. Without it, the fit is cross-validated.
        times : sequence of float
            The horizons, counted from the origin in the data's unit.
        landmark : float
            Predict from this time, for those then under observation, given their history.
        folds : int, optional
            Cross-validate on the fitted data with this many folds; 10 if there is no `data`.
        against : Result or "no_cure", optional
            Also score this result, or the same model without cure, on the same subjects.
        groups : int
            The number of risk groups in calibration.
        seed : int
            Fixes the folds.

        Returns
        -------
        Validation
            With the data frames `scores`, `calibration` and `difference`.

        Examples
        --------
        >>> import curelib, pandas as pd
        >>> model = {
        ...     "states": ["Alive", "Dead"],
        ...     "transitions": [{"from": "Alive", "to": "Dead"}],
        ...     "data": {"format": "wide", "events": {"Dead": {"time": "years", "status": "died"}}},
        ... }
        >>> result = curelib.fit(pd.DataFrame({"years": [1, 2, 4, 6], "died": 1}), model)
        >>> others = pd.DataFrame({"years": [2, 5, 7, 8], "died": [1, 1, 0, 1]})
        >>> result.validate(others, times=[3]).scores[["state", "time", "brier", "null_brier"]]
          state  time  brier  null_brier
        0  Dead   3.0   0.25      0.1875
        """
        from curelib.report.validation.view import Validation  # SciPy's interpolation is slow
        from curelib.validation.contender import Contender
        from curelib.validation.validator import Validator

        asked = content_of(
            {"times": times, "landmark": landmark, "folds": folds, "groups": groups, "seed": seed}
        )
        if isinstance(asked["times"], int | float):
            asked["times"] = [asked["times"]]
        settings = ValidationSettings.parse(asked)
        if not (against is None or isinstance(against, Result) or str(against) == "no_cure"):
            raise field_error("against", 'give another result, or "no_cure".')

        def contender(result: Result) -> Contender:
            return Contender(result.document, result._analysis)

        own = contender(self)
        rival = contender(against) if isinstance(against, Result) else None
        if data is not None and settings.folds:
            own, rival, data = own.with_data(data), rival and rival.with_data(data), None
        rival = own.without_cure() if against == "no_cure" else rival
        return Validation(Validator(own, settings, data, rival).run(progress))

    def wald_test(self, **request: Any) -> pd.DataFrame:
        """Test that terms are zero, or that effects or rates are equal across transitions.

        Parameters
        ----------
        **request
            `terms`, `parts`, `hypothesis` and `covariates`, as in docs/methods/parametric.md.

        Returns
        -------
        pandas.DataFrame
            The `statistic`, its `df` and `p`.
        """
        return table_frame(wald_test(self.document, request))

    def effect_curves(self) -> pd.DataFrame:
        """The ratio against each covariate in `ns`, `poly` or `pspline`, with pointwise limits."""
        return effect_curve_table(self.document)

    def plot(
        self,
        name: str | None = None,
        *,
        prediction: Prediction | None = None,
        part: str | None = None,
    ) -> "Figure":
        """Draw a figure.

        Parameters
        ----------
        name : str, optional
            One of the names in docs/results.md. Default: the occupancy of a `prediction`, or else
            the forest plot or the first curve.
        prediction : Prediction, optional
            Draw it in `occupancy` or `cumulative_incidence`, in place of a typical patient.
        part : str, optional
            Narrow `forest` to one transition.

        Returns
        -------
        matplotlib.figure.Figure
            It needs no pyplot, and `savefig` writes it at 300 dpi.
        """
        from curelib.report.figures import figure, figure_names  # Matplotlib is slow to import

        if name is None and prediction:
            name = "occupancy"
        if name is None:
            names = figure_names(self.document)
            preferred = ["forest", "occupancy", *self.tables, *names[1:]]
            name = next((each for each in preferred if each in names), "states")
        return figure(self.document, name, prediction=prediction, part=part)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the self-contained HTML report. It is `export` with no figure or prediction."""
        self.export(path)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        figure: str | None = None,
        prediction: Prediction | None = None,
        caption: bool | None = None,
    ) -> None:
        """Write tables, figures or a prediction to a file, whose ending sets its format.

        Parameters
        ----------
        path : path
            By itself, ``.docx`` and ``.xlsx`` get the tables as displayed, with the verdict and the
            methods; ``.pdf`` gets every figure with its caption; and ``.html`` gets the report.
        figure : str, optional
            Write only this figure, as ``.pdf``, ``.png`` (300 dpi) or ``.svg``.
        prediction : Prediction, optional
            Write this prediction, as ``.csv``, ``.xlsx`` or ``.docx``; or draw it in `figure`.
        caption : bool, optional
            Whether `figure` has its caption under it. By default only SVG has none.

        Examples
        --------
        >>> import curelib, pandas as pd, pathlib, tempfile
        >>> model = {
        ...     "states": ["Alive", "Dead"],
        ...     "transitions": [{"from": "Alive", "to": "Dead"}],
        ...     "data": {"format": "wide", "events": {"Dead": {"time": "years", "status": "died"}}},
        ... }
        >>> result = curelib.fit(pd.DataFrame({"years": range(1, 21), "died": 1}), model)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.export(pathlib.Path(folder, "tables.docx"))
        ...     result.export(pathlib.Path(folder, "survival.pdf"), figure="survival")
        """
        from curelib.report.files import file_for  # Matplotlib is slow to import

        content = file_for(
            path, self.document, figure=figure, prediction=prediction, caption=caption
        )
        Path(path).write_bytes(content)

    def bootstrap(
        self,
        replicates: int = 1000,
        seed: int | None = None,
        *,
        progress: ProgressCallback = ignore_progress,
    ) -> "Result":
        """Refit the model to resampled subjects, or to resampled clusters if it names them.

        Parameters
        ----------
        replicates : int
            From 2 to 100,000.
        seed : int, optional
            Fixes the resampling. Default: the fit's seed.
        progress : callable, optional
            Called before each replicate.

        Returns
        -------
        Result
            A new result with the same estimates, and percentile intervals.

        References
        ----------
        Efron and Tibshirani (1993). An Introduction to the Bootstrap. Chapman and Hall.
        """
        seed = self.document.provenance.seed if seed is None else seed
        request = _Resampling.parse({"replicates": replicates, "seed": seed})
        document = self._data.bootstrap(self.document, request.replicates, request.seed, progress)
        return Result(document, self._analysis)

    def subjects(self) -> pd.DataFrame:
        """Each subject's probability of cure, before and after their history is known."""
        return self._data.subjects(self.document)

    def extended_long(self) -> pd.DataFrame:
        """The likelihood's rows, with their weights and hazards."""
        return self._data.extended_long(self.document)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from curelib.report.html import notebook_html

        return notebook_html(self.document)

    @property
    def _data(self) -> Analysis:
        if self._analysis is None:
            raise InputError("This needs the patients' data: use curelib.load(result, data).")
        return self._analysis
