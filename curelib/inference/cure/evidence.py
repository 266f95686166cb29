"""Whether there is evidence of any cure, against flexible models in which no one is cured.

The time to the first non-cure state is fitted in several families, each with and without a cured
fraction. No cure lies on the boundary of the parameters, so the likelihood ratio is referred to an
equal mixture of chi-square with 0 and 1 degrees of freedom (Self and Liang, 1987). Cure counts as
shown only if every family needs it. A second test lets the cured fraction depend on covariates,
because a strong one can otherwise pass for an effect on the hazard. See "Is anyone cured?" in
docs/methods/cure.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from curelib.base.chi_square import ChiSquare
from curelib.base.listing import plain_listing
from curelib.base.seeds import stream
from curelib.data.cohort import Cohort
from curelib.data.subset import subcohort
from curelib.estimators.base import Estimator
from curelib.inference.cure import design_effects
from curelib.likelihood.em import maximise
from curelib.likelihood.follow_up import stays_before_proof
from curelib.likelihood.observations import Observations
from curelib.likelihood.probabilities import cure_fraction
from curelib.likelihood.solution import Solution, build_likelihood
from curelib.likelihood.starts import first_start
from curelib.likelihood.structure import ModelStructure
from curelib.result.document import Cell, Table
from curelib.result.parts import finite
from curelib.spec.formula import ENTRY_TIME, variables
from curelib.spec.model import Family, ModelSpec, TransitionSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options
from curelib.spec.strata import strata_formula

FAMILIES: tuple[Family, ...] = ("weibull", "loglogistic", "lognormal")
LEVEL = 0.05
SHARE_WITH_COVARIATES = 0.2  # of the level, by Bonferroni's inequality; the first test has the rest
# A large cohort is tested on a sample first. If that is decisive, the rest would only agree.
SAMPLE, DECISIVE = 4000, 1e-4
FIT_OPTIONS = Options(tolerance=1e-3, max_iterations=200)
COLUMNS = ["baseline", "without_cure", "with_cure", "fraction", "statistic", "df", "p"]
ADJUSTED = " Weights have mean 1 here, and each statistic is divided by its design effect."


@dataclass(frozen=True)
class BoundaryTest:
    """One family's log-likelihoods without cure and with it, and the fraction that it finds."""

    family: Family
    without_cure: float
    with_cure: float
    fraction: float
    slopes: int = 0  # in the probability of cure
    share: float = 1.0  # of the level
    design_effect: float = 1.0

    @property
    def statistic(self) -> float:
        return max(2 * (self.with_cure - self.without_cure), 0.0) / self.design_effect

    @property
    def p(self) -> float:
        """Slopes mean nothing without cure, so with any of them the p is not halved."""
        p = ChiSquare(self.statistic, 1 + self.slopes).p
        return min(1.0, (p / 2 if self.statistic and not self.slopes else p) / self.share)

    def row(self) -> list[Cell]:
        numbers = (self.without_cure, self.with_cure, self.fraction, self.statistic)
        return [self.family, *map(finite, numbers), 1 + self.slopes, finite(self.p)]


def evidence_of_cure(
    estimator: Estimator, heartbeat: Callable[[], None]
) -> tuple[Table, list[Notice]]:
    """The table `cure_evidence`, and a warning if some family does as well without cure."""
    whole, graph = estimator.cohort, estimator.graph
    cohort = replace(whole, stays=stays_before_proof(whole, graph), unseen=None)
    model, tests, sampled = _two_state_model(estimator.model, cohort), [], ""
    if cohort.size > 2 * SAMPLE:
        chosen = stream(estimator.options.seed, "evidence").random(cohort.size)
        tests = _tests(subcohort(cohort, chosen < SAMPLE / cohort.size), model, heartbeat)
        sampled = f" A random sample of about {SAMPLE:,} subjects was enough to decide."
    if not tests or max(test.p for test in tests) > DECISIVE:
        tests, sampled = _tests(cohort, model, heartbeat), ""
    table = Table(
        name="cure_evidence",
        title="Evidence that anyone is cured",
        columns=COLUMNS,
        rows=[test.row() for test in tests],
        note="Log-likelihoods of the time to the first non-cure state, without and with a cured "
        "fraction, which depends on covariates where df is over 1. Each p allows for no cure being "
        f"on the boundary, and the largest is the test's.{sampled}"
        + ("" if cohort.clusters is None else ADJUSTED),
    )
    return table, _notices(tests)


def _two_state_model(model: ModelSpec, cohort: Cohort) -> ModelSpec:
    """One transition, into any non-cure state, on which all the covariates of cure act too."""
    assert model.cure
    complete = {name for name in cohort.covariates if cohort.covariates[name].notna().all()}
    formulas = [model.cure.formula, *(each.formula for each in model.graph.non_cure_entries)]
    usable = [
        f"({formula})"
        for formula in dict.fromkeys(formulas)
        if variables(formula) and set(variables(formula)) <= complete - {ENTRY_TIME}
    ]
    # Strata that differ would look like cure if they were pooled, so each shifts the hazard.
    named = variables(" + ".join(usable))
    strata = (each.strata for each in model.graph.non_cure_entries if each.strata not in named)
    usable += [strata_formula(column) for column in dict.fromkeys(strata) if column]
    states = (model.states[0], model.cure.non_cure_states[0])
    own = model.cure.formula if f"({model.cure.formula})" in usable else None
    cure = {"non_cure_states": states[1:], "formula": own, "zero_tail": False}
    population = None
    if model.population and any(each.population for each in model.graph.non_cure_entries):
        population = model.population.model_copy(update={"transitions": ("->".join(states),)})
    return ModelSpec.model_construct(
        population=population,
        states=states,
        transitions=(TransitionSpec.parse({"from": states[0], "to": states[1]}),),
        data=model.data,
        formula=" + ".join(usable) or None,
        baseline=FAMILIES[0],
        cure=model.cure.model_copy(update=cure),
    )


def _tests(cohort: Cohort, model: ModelSpec, heartbeat: Callable[[], None]) -> list[BoundaryTest]:
    """Test one probability of cure for everyone, as covariates have no meaning without cure.

    A group in which no one is cured holds that probability at zero, whatever the others show. So a
    family without a decisive answer is fitted again with the covariates.
    """
    assert model.cure
    if not (cohort.stays.to == 1).any():
        return []
    plain = model.model_copy(update={"cure": model.cure.model_copy(update={"formula": None})})
    observations = Observations(cohort, plain)
    tests = [_test(observations, family, heartbeat) for family in FAMILIES]
    if not model.cure.formula:
        return tests
    tests = [replace(test, share=1 - SHARE_WITH_COVARIATES) for test in tests]
    for number, test in enumerate(tests):
        if test.p > DECISIVE:
            second = _test(Observations(cohort, model), test.family, heartbeat)
            second = replace(second, share=SHARE_WITH_COVARIATES)
            tests[number] = min(test, second, key=lambda each: each.p)
    return tests


def _test(
    observations: Observations, family: Family, heartbeat: Callable[[], None]
) -> BoundaryTest:
    structure = ModelStructure(observations, {observations.graph.transitions[0].name: family})
    weights = observations.cohort.weights
    likelihood = build_likelihood(structure, weights)
    # This start has the hazard that fits best if no one is cured.
    start = Solution(structure, likelihood, likelihood.at(first_start(structure, likelihood, None)))
    [hazard] = (each for each in start.components if not each.component.is_cure_model)
    without_cure = observations.population_constant(observations.graph.transitions[0])
    without_cure += hazard.component.block.log_likelihood(
        hazard.theta, hazard.component.observed_weights(weights)
    )
    end = maximise(likelihood, start.point.theta, FIT_OPTIONS, lambda *_: heartbeat()).point
    slopes = likelihood.latent[0].block.coefficient_count - 1 if likelihood.latent else 0
    solution = Solution(structure, likelihood, end)
    fraction = cure_fraction(solution, None).estimate
    test = BoundaryTest(family, without_cure, end.log_likelihood, fraction or 0.0, slopes)
    return replace(test, design_effect=design_effects.of_cure_model(solution, heartbeat))


def _notices(tests: list[BoundaryTest]) -> list[Notice]:
    rivals = [test for test in tests if not test.p <= LEVEL]
    if not rivals:
        return []
    message = (
        "The data do not show that anyone is cured. A model in which no one is cured fits about as "
        f"well, with the baseline {plain_listing(test.family for test in rivals)} "
        f"(p = {max(test.p for test in rivals):.2f}). The cure fraction may only be the share "
        "whose event is still to come. Report occupancy at fixed times from a model without cure, "
        "or get longer follow-up."
    )
    return [Notice(code="no_evidence_of_cure", message=message)]
