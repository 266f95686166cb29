"""The hazards and cure probabilities that a model and its true coefficients describe."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.special import expit

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.errors import field_error
from curelib.base.listing import listing
from curelib.data.population.expected import ExpectedMortality
from curelib.data.population.read import LifeTableSource, read_life_table
from curelib.hazards.families import FAMILIES, SPLINE_DEGREES, HazardFamily, family
from curelib.likelihood.changing_effects import cuts_by_column, periods_of, suffixes_in
from curelib.result.document import CURE_PART, CURED, OF_CURED
from curelib.simulation.event_times import EventTimes
from curelib.spec.base import suggestion
from curelib.spec.codes import find, spell
from curelib.spec.design import Design
from curelib.spec.formula import ENTRY_TIME, operands_of
from curelib.spec.graph import Transition
from curelib.spec.model import ModelSpec
from curelib.spec.periods import Period
from curelib.spec.strata import of_stratum, strata_formula

Coefficients = Mapping[str, Mapping[str, float]] | Iterable[Any] | pd.DataFrame


@dataclass(frozen=True)
class TrueHazard:
    """One transition's hazard, for one cure status, stratum and period."""

    transition: Transition
    times: EventTimes
    design: Design
    effects: Floats
    shift: float
    period: Period
    subjects: Bools | None  # who is in its stratum


class Truth:
    """A model with known coefficients, applied to the subjects' covariates.

    `hazards[cured]` lists the hazards that act on subjects of that cure status. The constructor
    refuses a coefficient that is missing or unknown.
    """

    def __init__(
        self,
        model: ModelSpec,
        coefficients: Coefficients,
        covariates: pd.DataFrame,
        knots: Mapping[str, Sequence[float]],
        life_table: LifeTableSource | None = None,
    ) -> None:
        self.graph = model.graph
        self.population = _population(model, covariates, life_table)
        self._covariates = _with_factors(covariates, model.data.reference)
        self._values, self._knots = _by_part(coefficients), knots
        self._known: dict[str, list[str]] = {}
        self._design = cache(self._freeze)
        self._matrix = cache(lambda formula: self._design(formula).matrix(self._covariates))
        self._predictors: dict[tuple[str | None, bytes], Floats] = {}
        self.hazards = {
            cured: [
                hazard
                for transition in self.graph.transitions
                if cured in transition.modelled_statuses
                for hazard in self._hazards(transition, cured)
            ]
            for cured in (False, True)
        }
        self.cure_probability = np.zeros(len(covariates))
        if model.cure:
            formula = model.cure.formula
            effects = self._take(CURE_PART, self._design(formula).terms, default=0.0)
            intercept = self._take(CURE_PART, ["Intercept"])[0]
            self.cure_probability = expit(intercept + self._matrix(formula) @ effects)
        self._refuse_unknown_terms()

    def linear_predictor(self, hazard: TrueHazard, subjects: Ints, arrival: Floats) -> Floats:
        design = hazard.design
        if ENTRY_TIME in design.variables:
            frame = self._covariates.take(subjects).assign(**{ENTRY_TIME: arrival})
            return design.matrix(frame) @ hazard.effects + hazard.shift
        key = (design.formula, hazard.effects.tobytes())
        if key not in self._predictors:
            self._predictors[key] = self._matrix(design.formula) @ hazard.effects
        return self._predictors[key][subjects] + hazard.shift

    def _freeze(self, formula: str | None) -> Design:
        for operand in operands_of(formula):
            learns = any(call.function not in ("log", "sqrt") for call in operand.calls)
            if operand.variable == ENTRY_TIME and learns:
                raise field_error(
                    "formula",
                    f"{operand.label} takes constants from entry times that are not drawn yet. "
                    f"Simulate with {ENTRY_TIME} itself, its log or its sqrt.",
                )
        return Design.freeze(formula, self._covariates.assign(**{ENTRY_TIME: 1.0}))

    def _hazards(self, transition: Transition, cured: bool) -> Iterator[TrueHazard]:
        """The hazards for one cure status, but not where a result says that there was no event."""
        part, given = transition.name, self._values.get(transition.name, {})
        if given and all(value is None for value in given.values()):
            self._known[part] = list(given)
            return
        effect = transition.cure_effect if cured else "none"
        of_effects = OF_CURED if effect in ("separate", "covariates") else ""
        design = self._design(transition.formula)
        cuts = cuts_by_column(transition, design.columns)
        periods = periods_of([cuts])
        effects = np.zeros((len(periods), len(cuts)))
        for column, term in enumerate(cuts):
            names = [term + suffix for suffix in suffixes_in(periods, cuts[term], of_effects)]
            effects[:, column] = self._take(part, names, default=0.0)
        shift = self._take(part, [CURED], default=0.0)[0] if effect == "proportional" else 0.0
        for stratum, subjects in self._strata(transition.strata).items():
            suffix = of_stratum(transition.strata, stratum) + OF_CURED * (effect == "separate")
            if times := self._event_times(transition, suffix):
                for period, own in zip(periods, effects, strict=True):
                    yield TrueHazard(transition, times, design, own, shift, period, subjects)

    def _strata(self, column: str | None) -> Mapping[str | None, Bools | None]:
        if column is None:
            return {None: None}
        formula = strata_formula(column)
        levels = self._design(formula).levels[column]
        position = self._matrix(formula) @ np.arange(1, len(levels))
        return {level: position == number for number, level in enumerate(levels)}

    def _event_times(self, transition: Transition, suffix: str) -> EventTimes | None:
        """The baseline whose parameters' names end in `suffix`; None if they have no estimates."""
        given = self._values.get(transition.name, {})
        own = [term for term in given if suffix and term.endswith(suffix)]
        if transition.strata and own and all(given[term] is None for term in own):
            self._known.setdefault(transition.name, []).extend(own)
            return None
        baseline = self._family(transition, suffix)
        names = [name + suffix for name in baseline.parameter_names]
        parameters = self._take(transition.name, names)
        if not baseline.is_valid(parameters):
            raise field_error(
                "coefficients", f"the spline of {transition.name} has a negative hazard; change it."
            )
        return EventTimes(baseline, parameters)

    def _family(self, transition: Transition, suffix: str) -> HazardFamily:
        if transition.baseline not in FAMILIES:
            raise field_error(
                "baseline",
                f"{transition.name} has a {transition.baseline} baseline, which cannot be "
                f"simulated. Choose one of {listing(FAMILIES)}.",
            )
        if transition.baseline not in SPLINE_DEGREES:
            return family(transition.baseline, transition.cuts)
        knots = self._knots.get(transition.name + suffix, self._knots.get(transition.name, ()))
        count = SPLINE_DEGREES[transition.baseline] + 1
        usable = np.shape(knots) == (count,) and all(map(_is_number, knots))
        if not usable or (np.diff(knots) <= 0).any():
            raise field_error(
                "knots",
                f"give {transition.name!r} a list of {count} increasing knots, in log time.",
            )
        return family(transition.baseline, knots)

    def _take(self, part: str, terms: Sequence[str], default: float | None = None) -> Floats:
        self._known.setdefault(part, []).extend(terms)
        given = self._values.get(part, {})
        values = [default if given.get(term) is None else given[term] for term in terms]
        missing = [term for term, value in zip(terms, values, strict=True) if value is None]
        if missing:
            hint = "" if given else f" The parts given are {listing(self._values) or 'none'}."
            raise field_error("coefficients", f"{part!r} needs {listing(missing)}.{hint}")
        return np.array(values, dtype=float)

    def _refuse_unknown_terms(self) -> None:
        for part, given in self._values.items():
            if part not in self._known:
                hint = suggestion(str(part), self._known)
                raise field_error("coefficients", f"the model has no part {part!r}.{hint}")
            known = dict.fromkeys(self._known[part])
            for term in given:
                if term not in known:
                    raise field_error(
                        "coefficients",
                        f"{part!r} has no term {term!r}. Its terms are {listing(known, most=40)}.",
                    )


def _population(
    model: ModelSpec, covariates: pd.DataFrame, life_table: LifeTableSource | None
) -> ExpectedMortality | None:
    if bool(model.population) != (life_table is not None):
        raise field_error("life_table", "give one if, and only if, the model has `population`.")
    if life_table is None:
        return None
    return ExpectedMortality.of(covariates, model, read_life_table(life_table))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))


def _by_part(coefficients: Coefficients) -> dict[str, dict[str, float | None]]:
    """The coefficients as {part: {term: value}}, with None where a result has no estimate."""
    values: dict[str, dict[str, float | None]] = {}
    try:
        if isinstance(coefficients, Mapping):
            values = {part: dict(terms) for part, terms in coefficients.items()}
        else:
            rows: Iterable[Any] = coefficients
            if isinstance(coefficients, pd.DataFrame):
                rows = coefficients.to_dict("records")
            for row in [dict(row) for row in rows]:
                value = None if pd.isna(row["estimate"]) else row["estimate"]
                values.setdefault(row["part"], {})[row["term"]] = value
    except (KeyError, TypeError, ValueError):
        raise field_error(
            "coefficients", "give {part: {term: value}}, or rows with part, term and estimate."
        ) from None
    for part, terms in values.items():
        for term, value in terms.items():
            if value is not None and not _is_number(value):
                raise field_error("coefficients", f"{term!r} of {part!r} must be a finite number.")
    return values


def _with_factors(covariates: pd.DataFrame, references: Mapping[str, object]) -> pd.DataFrame:
    """The covariates with levels ordered as a fit orders them: the reference, then sorted."""
    factors = {}
    for name in covariates.select_dtypes("category").columns.union(
        covariates.columns.intersection(list(references)), sort=False
    ):
        column = covariates[name].astype("category")
        categories = column.cat.categories
        levels = [spell(level) for level in categories]
        ordered = sorted(levels, key=float if is_numeric_dtype(categories) else str)
        if name in references:
            first = find(references[name], levels)
            if first is None:
                raise field_error(
                    f"data.reference.{name}",
                    f"{references[name]!r} is not one of the levels {listing(ordered)}.",
                )
            ordered.sort(key=lambda level: level != first)
        factors[name] = column.cat.rename_categories(levels).cat.reorder_categories(ordered)
    return covariates.assign(**factors)
