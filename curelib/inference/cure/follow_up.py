"""Whether follow-up supports the cure model in each subgroup, at its start, and at its zero tail.

`likelihood/follow_up.py` checks the cohort as a whole. The rules and their error rates are in
"Is follow-up long enough?" in docs/methods/parametric.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from curelib.base.arrays import Bools, Floats, select
from curelib.base.listing import counted, plain_listing
from curelib.data.cohort import CENSORED, Cohort, Stays
from curelib.data.population.expected import ExpectedMortality
from curelib.hazards.product_limit import KaplanMeier
from curelib.likelihood.delayed_entry import is_left_truncated
from curelib.likelihood.follow_up import (
    MAX_LATE_SHARE,
    end_of_follow_up,
    plateau_of,
    stays_before_proof,
)
from curelib.likelihood.net_incidence import background_of, expected_deaths, mean_cumulative_hazard
from curelib.result.document import ResultDocument
from curelib.spec.formula import variables
from curelib.spec.notices import Notice

FEW_VALUES = 6  # a number with no more values than this is checked like a factor
SMALLEST_SUBGROUP = 10  # a smaller one has no curve to judge, and its name could identify someone
SHORTER = 0.75  # a subgroup is short-followed if its follow-up ends before this share of the whole
UNSEEN_SHARE = 0.1  # of the cohort's incidence, which may come after such a subgroup has ended
HARDLY_ANY_CURED = 0.1
CONTRADICTED = 0.02  # the share of the incidence after the zero tail that makes it serious
FEW_AT_RISK, EARLY = 10, 0.1  # so few at risk by this quantile of the event times is too few


@dataclass(frozen=True)
class IncidenceCurve:
    """The first entries into a non-cure state, net of the population's if there is a background."""

    stays: Stays
    background: ExpectedMortality | None
    weights: Floats  # per subject

    @cached_property
    def all_cause(self) -> KaplanMeier:
        return _kaplan_meier(self.stays, self.weights)

    @cached_property
    def end(self) -> float:
        return end_of_follow_up(self.stays.exit)

    def share_after(self, time: float) -> float:
        """The share of the curve's final height that comes after `time`."""
        # A net curve goes on moving among the last few at risk, so it is not read there.
        end = self.end if self.background else np.inf
        now, final = self._survival(min(time, end)), self._survival(end)
        return max(now - final, 0.0) / (1 - final) if final < 1 else 0.0

    def _survival(self, time: float) -> float:
        background = self.background
        expected = (
            mean_cumulative_hazard(background, self.stays, time, self.weights)
            if background
            else 0.0
        )
        return float(self.all_cause.at(time) * np.exp(expected))


def follow_up_notices(cohort: Cohort, document: ResultDocument) -> Iterator[Notice]:
    stays = stays_before_proof(cohort, document.model.graph)
    if not (stays.to != CENSORED).any():
        return
    curve = IncidenceCurve(stays, background_of(cohort, document.model), cohort.weights)
    yield from _subgroup_notices(cohort, document, curve)
    yield from _zero_tail_notices(document, stays, curve)
    if is_left_truncated(cohort, document.model):
        yield from _origin_notices(stays)


def _subgroups(column: pd.Series) -> Iterator[tuple[str, Bools]]:
    """Each level of a factor, or else the lowest and the highest quarter of a number."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy()
        for code, level in enumerate(column.cat.categories):
            yield f"{column.name} = {level}", codes == code
        return
    values = column.to_numpy()
    if len(levels := np.unique(values[~np.isnan(values)])) <= FEW_VALUES:
        yield from ((f"{column.name} = {level:g}", values == level) for level in levels)
        return
    low, high = np.nanquantile(values, [0.25, 0.75])
    yield f"the lowest quarter of {column.name}", values <= low
    yield f"the highest quarter of {column.name}", values >= high


def _subgroup_notices(
    cohort: Cohort, document: ResultDocument, curve: IncidenceCurve
) -> Iterator[Notice]:
    assert document.model.cure
    short = [
        name
        for variable in variables(document.model.cure.formula)
        for name, members in _subgroups(cohort.covariates[variable].iloc[cohort.first_record])
        if SMALLEST_SUBGROUP <= members.sum() < cohort.size
        and _is_short_followed(cohort, members, curve)
    ]
    if short:
        yield Notice(
            code="short_follow_up",
            message=f"Follow-up is too short to speak of cure for {plain_listing(short)}: the "
            "incidence has not reached a plateau when their follow-up ends. Their late events "
            "count as cures, which biases the odds ratios and the cure fraction. Leave them out, "
            "remove the column from the cure formula, or get longer follow-up.",
        )


def _is_short_followed(cohort: Cohort, members: Bools, curve: IncidenceCurve) -> bool:
    group = select(curve.stays, members[curve.stays.subject])
    last = float(cohort.followed_until[members].max())
    if not len(group) or not _lacks_a_plateau(group, last, curve):
        return False
    # If nearly all fall ill, follow-up ends early because of the events, and few pass for cured.
    return bool(_kaplan_meier(group, curve.weights).survival.min(initial=1.0) >= HARDLY_ANY_CURED)


def _lacks_a_plateau(group: Stays, last: float, curve: IncidenceCurve) -> bool:
    """A subgroup's own curve is noisy, so more is asked of it than of the cohort's."""
    plateau = plateau_of(group, curve.background, curve.weights)
    if last < SHORTER * curve.end:
        still_rising = plateau is not None and plateau.share > MAX_LATE_SHARE
        return still_rising or curve.share_after(last) > UNSEEN_SHARE
    if plateau is None or plateau.effective_events <= plateau.expected:
        return False
    lower_limit = gammaincinv(plateau.effective_events, 0.025)  # of a Poisson mean
    certain = (lower_limit - plateau.expected) / (plateau.effective_events - plateau.expected)
    return bool(plateau.share * certain > MAX_LATE_SHARE)


def _kaplan_meier(stays: Stays, weights: Floats) -> KaplanMeier:
    return KaplanMeier.of(stays.exit, stays.to != CENSORED, weights[stays.subject], stays.entry)


def _zero_tail_notices(
    document: ResultDocument, stays: Stays, curve: IncidenceCurve
) -> Iterator[Notice]:
    assert document.cure
    tail = document.cure.zero_tail
    if tail is None or not (late := int(((stays.to != CENSORED) & (stays.exit > tail)).sum())):
        return
    share = curve.share_after(tail)
    if curve.background:  # the cured go on dying, so only an excess of deaths contradicts the tail
        seen = curve.weights[stays.subject[(stays.to != CENSORED) & (stays.exit > tail)]].sum()
        late = round(
            late * (1 - expected_deaths(curve.background, stays, tail, curve.weights) / seen)
        )
        if share <= CONTRADICTED or late <= 0:
            return
    yield Notice(
        code="events_after_zero_tail",
        severity="serious" if share > CONTRADICTED else "caution",
        message="The zero tail takes everyone who is free of the event at "
        f"{document.time_scale.text_with_data_unit(tail)} to be "
        f"cured, but {counted(late, 'subject')} entered a non-cure state later, which is "
        f"{share:.0%} of the incidence. The cure fraction is too high, and the predicted risk "
        "after that time is wrongly zero. Set `cure.zero_tail` to true, or to a later time.",
    )


def _origin_notices(stays: Stays) -> Iterator[Notice]:
    """Cure at the origin cannot be estimated if almost no one was seen while events began."""
    early = np.quantile(stays.exit[stays.to != CENSORED], EARLY)
    entries = np.sort(stays.entry)
    if entries[min(FEW_AT_RISK, len(entries)) - 1] > early * EARLY:
        yield Notice(
            code="origin_unobserved",
            message=f"Fewer than {FEW_AT_RISK} subjects were under observation near time 0, so the "
            "data cannot show how many had the event before they could enter. The cure fraction "
            "at the origin rests on the baseline's shape. Move the origin to a time at which "
            'subjects are under observation, or set "defined_at": "entry" in `cure`.',
        )
