"""The methods `pohar_perme` and `ederer2`: by group, and standardised for age."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from curelib.base.arrays import Floats, select
from curelib.base.errors import field_error
from curelib.base.listing import plain_listing
from curelib.base.progress import ProgressCallback
from curelib.data.cohort import CENSORED, Cohort, Stays
from curelib.data.population.expected import ExpectedMortality
from curelib.estimators.curves import CurveTableHeading, EstimatedCurve
from curelib.estimators.net_survival.curves import (
    CurveValues,
    RelativeSurvival,
    RelativeSurvivalData,
)
from curelib.estimators.nonparametric.estimator import NonparametricEstimator, SubjectGroup
from curelib.result.document import Estimates
from curelib.spec.graph import Graph
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options
from curelib.spec.population import age_groups

RISE = 0.005  # a curve that climbs this far above an earlier value has visibly risen
FEW_AT_RISK = 10
_UNCAPPED = "It may rise or pass 1, and is not capped. Intervals are on the log scale."
NET_SURVIVAL = CurveTableHeading(
    "net_survival",
    "Net survival",
    f"Survival if the disease were the only cause of death. {_UNCAPPED}",
    ("group",),
)
BY_AGE = CurveTableHeading(
    "net_survival_by_age",
    "Net survival by age at time 0",
    f"The curves whose weighted mean is the age-standardised one. {_UNCAPPED}",
    ("group", "age"),
)
CRUDE_DEATH = CurveTableHeading(
    "crude_death",
    "Crude probabilities of death",
    "The probability of having died of the disease (excess) and of other causes (population), "
    "with both at work. The excess falls wherever fewer die than the life table expects.",
    ("group", "cause"),
)


@dataclass(frozen=True)
class AgeClass:
    """The spells of one group's subjects of some ages; without a standard, of all ages."""

    label: str
    weight: float
    data: RelativeSurvivalData


class NetSurvival(NonparametricEstimator):
    """Estimates survival from all deaths together, whichever state they happen in."""

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        require_all_deaths(model.graph, options.method)
        self._expected = ExpectedMortality.of_cohort(cohort, model)
        self._classes = {group.label: list(self._age_classes(group)) for group in self.groups}

    def estimate(self, progress: ProgressCallback) -> Estimates:
        estimates = super().estimate(progress)
        warnings = [*estimates.warnings, *_rise_notices(estimates)]
        return estimates.model_copy(update={"warnings": warnings})

    def curves(
        self, group: SubjectGroup, weights: Floats, errors: bool
    ) -> Iterator[EstimatedCurve]:
        def curve(heading: CurveTableHeading, values: CurveValues, *labels: str) -> EstimatedCurve:
            return EstimatedCurve(
                heading,
                (group.label, *labels),
                group.times,
                values.estimate,
                values.variance if errors else None,
                ceiling=None,
                signed=heading is CRUDE_DEATH,
            )

        classes = self._classes[group.label]
        found = [self._class_curves(each, weights) for each in classes]
        standardised = {
            name: CurveValues(
                np.dot([each.weight for each in classes], [own[name].estimate for own in found]),
                np.dot([each.weight**2 for each in classes], [own[name].variance for own in found]),
            )
            for name in found[0]
        }
        yield curve(NET_SURVIVAL, standardised.pop("net"))
        for cause, values in standardised.items():
            yield curve(CRUDE_DEATH, values, cause)
        for each, own in zip(classes, found, strict=True) if len(classes) > 1 else ():
            yield curve(BY_AGE, own["net"], each.label)

    def notices(self) -> Iterator[Notice]:
        yield from super().notices()
        found: dict[str, list[str]] = {"empty": [], "sparse": [], "unobserved": []}
        for group in self.groups:
            for each in self._classes[group.label]:
                parts = [f"group {group.label}" if group.label else "", each.label]
                if flaw := self._flaw(each):
                    found[flaw].append(" aged ".join(filter(None, parts)) or "the cohort")
        yield from _coverage_notices(found)

    def _class_curves(self, ages: AgeClass, weights: Floats) -> dict[str, CurveValues]:
        curves = RelativeSurvival(ages.data, weights)
        net = curves.ederer2() if self.options.method == "ederer2" else curves.pohar_perme()
        found = {"net": net, **curves.crude_deaths()}
        if not curves.at_risk.any():
            unknown = np.full(len(net.estimate), np.nan)
            return dict.fromkeys(found, CurveValues(unknown, unknown))
        return found

    def _age_classes(self, group: SubjectGroup) -> Iterator[AgeClass]:
        stays = select(group.stays, group.stays.exit > self.landmark)
        if self.options.age_standard is None:
            yield AgeClass("", 1.0, self._data(stays, group))
            return
        ages, weights = age_groups(self.options.age_standard)
        # Anyone younger than the first group counts in it, as children do in the standards.
        number = np.searchsorted(ages[1:], self._expected.age[stays.subject], "right")
        labels = [f"{low:g} to <{high:g}" for low, high in pairwise(ages[1:])]
        for at, label in enumerate([f"<{ages[1]:g}", *labels, f"{ages[-1]:g}+"]):
            yield AgeClass(label, weights[at], self._data(select(stays, number == at), group))

    def _data(self, stays: Stays, group: SubjectGroup) -> RelativeSurvivalData:
        died = (stays.to != CENSORED) & ~self.graph.has_way_out()[stays.to]
        entry = np.maximum(stays.entry, self.landmark)
        return RelativeSurvivalData(
            self._expected, stays.subject, entry, stays.exit, died, group.instants
        )

    def _flaw(self, ages: AgeClass) -> str | None:
        """Why the risk sets cannot support a curve up to the last time, if they cannot."""
        data = ages.data
        if not len(data.subject):
            return "empty"
        times, at_risk = data.sets.times, data.sets.at_risk(np.ones(len(data.subject)))
        last = data.reports[-1]
        if not at_risk[(times > self.landmark) & (times <= min(times[last], data.end))].all():
            return "unobserved"
        is_standardised = self.options.age_standard is not None
        return "sparse" if is_standardised and at_risk[last] < FEW_AT_RISK and last else None


def require_all_deaths(graph: Graph, method: str) -> None:
    """Refuse a model in which some deaths, or some time alive, lie outside `population`."""
    if not graph.population_transitions:
        raise field_error("population", f"the method {method} needs this section; add it.")
    if others := [transition.name for transition in graph.deaths_outside_population]:
        raise field_error(
            "population.transitions",
            f"{method} sets all deaths against the life table, so list {plain_listing(others)} "
            "too. Deaths of any cause must lead from a state to one absorbing state.",
        )


def _coverage_notices(found: dict[str, list[str]]) -> Iterator[Notice]:
    if names := found["empty"]:
        yield Notice(
            code="empty_age_group",
            message=f"No one is at risk among {plain_listing(names)}, so the curves that need them "
            "are null. Choose an earlier `landmark`, or give `age_standard` wider age groups.",
        )
    if names := found["sparse"]:
        yield Notice(
            code="sparse_age_group",
            message=f"Fewer than {FEW_AT_RISK} are still at risk at the last time among "
            f"{plain_listing(names)}. Their curve keeps its full weight, and its last value once "
            "no one is left, so the standardised curve is unreliable there. Report earlier times, "
            "or give `age_standard` wider age groups.",
        )
    if names := found["unobserved"]:
        yield Notice(
            code="follow_up_gap",
            message=f"For part of the time no one is under observation in {plain_listing(names)}. "
            "The curve counts no deaths there, so it is too high afterwards. Widen `data.period`, "
            "or set `landmark` to a time from which someone is always at risk.",
        )


def _rise_notices(estimates: Estimates) -> Iterator[Notice]:
    table = estimates.table(NET_SURVIVAL.name)
    lowest: dict[object, float] = {}
    rise = 0.0
    for group, _, estimate, *_ in table.rows if table else ():
        if isinstance(estimate, float):
            lowest[group] = min(lowest.get(group, 1.0), estimate)
            rise = max(rise, estimate - lowest[group])
    if rise > RISE:
        yield Notice(
            code="net_survival_rises",
            message=f"Net survival rises by up to {rise:.3f}, because for a time fewer died than "
            "the life table expects. That is common by chance late in follow-up, and the curve is "
            "not capped. A lasting rise means that deaths were missed, or that the patients are "
            "healthier than the table's population.",
        )
