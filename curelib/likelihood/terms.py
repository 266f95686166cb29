"""Names a model's parameters, and says which hazards use which.

A cure effect, a shared coefficient, a proportional baseline, a stratum and an effect that changes
over time all come down to this: two hazards point at the same parameter or baseline, or at
different ones.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from curelib.base.errors import field_error
from curelib.hazards.families import HazardFamily
from curelib.likelihood.changing_effects import cuts_by_column, periods_of, suffixes_in
from curelib.result.document import CURE_PART, CURED, JOINER, OF_CURED, Kind
from curelib.spec.base import suggestion
from curelib.spec.design import Design, DesignColumn, stands_for
from curelib.spec.graph import Transition
from curelib.spec.model import ModelSpec
from curelib.spec.penalised_splines import column_names
from curelib.spec.periods import Period
from curelib.spec.strata import of_stratum

BASELINE_RATIO = "log_baseline_ratio"

# By stratum, which is None for a transition without strata. A Cox baseline has no family.
StratumFamilies = Mapping[str | None, HazardFamily | None]


@dataclass(frozen=True)
class Parameter:
    part: str
    term: str
    kind: Kind


@dataclass(frozen=True)
class HazardSpec:
    """The hazard of one transition for one cure status, in one stratum and one period.

    Integers are positions of parameters.
    """

    transition: Transition
    cured: bool
    baseline: str
    baseline_parameters: tuple[int, ...]
    columns: tuple[int, ...]  # one for each column of the transition's design
    shifts: tuple[int, ...]  # added whatever the covariates
    stratum: str | None
    period: Period

    @property
    def coefficients(self) -> tuple[int, ...]:
        return self.columns + self.shifts


@dataclass(frozen=True)
class SmoothSpec:
    """One curve of a `pspline` term. Its first parameter is the linear one."""

    part: str
    term: str
    df: int
    parameters: list[int]


class ParameterTable:
    """Every parameter of a model, in the order of the result, and the hazards that use each.

    `designs` gives the design of each formula, and `families` the baselines of each transition.
    """

    def __init__(
        self,
        model: ModelSpec,
        designs: Mapping[str | None, Design],
        families: Mapping[str, StratumFamilies],
    ) -> None:
        self._model, transitions = model, model.graph.transitions
        self._positions: dict[tuple[Parameter, bool], int] = {}
        self._smooths: dict[tuple[str, str], SmoothSpec] = {}
        self._columns = {each.name: designs[each.formula].columns for each in transitions}
        self._cuts = {
            each.name: cuts_by_column(each, self._columns[each.name]) for each in transitions
        }
        self._shared = _shared_parts(model, self._cuts)
        self.cure: tuple[int, ...] = ()  # the intercept, then the slopes
        if model.cure:
            intercept = self._position(CURE_PART, "Intercept", "intercept")
            columns = designs[model.cure.formula].columns
            slopes = [self._column(CURE_PART, each, "", "log_odds_ratio") for each in columns]
            self.cure = (intercept, *slopes)
        self.specs = [
            spec
            for transition in transitions
            for cured in transition.modelled_statuses
            for spec in self._hazard_specs(transition, cured, families[transition.name])
        ]
        self.parameters = [parameter for parameter, _ in self._positions]
        self.smooths = list(self._smooths.values())
        self._refuse_clashes()
        self._refuse_split_smooths()

    def groups(self) -> list[list[HazardSpec]]:
        """The hazards, in the smallest sets that share no baseline or parameter with another.

        The strata of a transition stay together, since one block is quicker than many.
        """
        groups: list[tuple[set[int | str], list[HazardSpec]]] = []
        for spec in self.specs:
            uses: set[int | str] = {self._baseline_name(spec.transition, spec.cured, None)}
            uses.update(spec.coefficients)
            linked = [group for group in groups if group[0] & uses]
            groups = [group for group in groups if not group[0] & uses]
            specs = [each for _, others in linked for each in others] + [spec]
            groups.append((uses.union(*(used for used, _ in linked)), specs))
        return [specs for _, specs in groups]

    def _position(self, part: str, term: str, kind: Kind, column: bool = False) -> int:
        key = (Parameter(part, term, kind), column)
        return self._positions.setdefault(key, len(self._positions))

    def _column(self, part: str, column: DesignColumn, suffix: str, kind: Kind) -> int:
        position = self._position(part, column.name + suffix, kind, column=True)
        if spline := column.pspline:
            term, df = column.curve + suffix, spline.calls[-1].degree or 0
            smooth = self._smooths.setdefault((part, term), SmoothSpec(part, term, df, []))
            if position not in smooth.parameters:
                smooth.parameters.append(position)
        return position

    def _hazard_specs(
        self, transition: Transition, cured: bool, families: StratumFamilies
    ) -> Iterator[HazardSpec]:
        name, effect = transition.name, transition.cure_effect if cured else "none"
        own_baseline = OF_CURED if effect == "separate" else ""
        accelerated = any(family and not family.proportional for family in families.values())
        kind: Kind = "log_time_ratio" if accelerated else "log_hazard_ratio"
        baseline_parameters = {
            stratum: tuple(
                self._position(
                    name, term + of_stratum(transition.strata, stratum) + own_baseline, "baseline"
                )
                for term in (family.parameter_names if family else ())
            )
            for stratum, family in families.items()
        }
        # Transitions with one baseline have the same periods, so that their risk sets line up.
        owner = self._baseline_owner(name)
        periods = periods_of(
            cuts for other, cuts in self._cuts.items() if self._baseline_owner(other) == owner
        )
        own_columns = OF_CURED if effect in ("covariates", "separate") else ""
        by_column = [
            [
                self._column(self._shared.get((name, column.name), name), column, suffix, kind)
                for suffix in suffixes_in(periods, self._cuts[name][column.name], own_columns)
            ]
            for column in self._columns[name]
        ]
        terms = [BASELINE_RATIO] * (owner != name) + [CURED] * (effect == "proportional")
        shifts = tuple(self._position(name, term, kind) for term in terms)
        for stratum, parameters in baseline_parameters.items():
            baseline = self._baseline_name(transition, cured, stratum)
            for number, period in enumerate(periods):
                columns = tuple(positions[number] for positions in by_column)
                yield HazardSpec(
                    transition, cured, baseline, parameters, columns, shifts, stratum, period
                )

    def _baseline_owner(self, name: str) -> str:
        groups = (group.transitions for group in self._model.proportional_baselines)
        return next((names[0] for names in groups if name in names), name)

    def _baseline_name(self, transition: Transition, cured: bool, stratum: str | None) -> str:
        own = OF_CURED if cured and transition.cure_effect == "separate" else ""
        return self._baseline_owner(transition.name) + of_stratum(transition.strata, stratum) + own

    def _refuse_split_smooths(self) -> None:
        for smooth in self.smooths:
            if len(smooth.parameters) < len(column_names(smooth.df)):
                raise field_error(
                    "formula",
                    f"only some columns of {smooth.term} are shared or change over time, but they "
                    "make one curve. Name the whole term.",
                )

    def _refuse_clashes(self) -> None:
        seen = set()
        for parameter in self.parameters:
            if (parameter.part, parameter.term) in seen:
                raise field_error(
                    "formula",
                    f"the column {parameter.term!r} has the name of one of the model's own "
                    f"parameters in {parameter.part}; rename the column.",
                )
            seen.add((parameter.part, parameter.term))


def _shared_parts(
    model: ModelSpec, columns: Mapping[str, Mapping[str, tuple[float, ...]]]
) -> dict[tuple[str, str], str]:
    """(transition, term) -> the part that holds their common coefficient.

    `columns` has each transition's terms, with the times at which their effects change.
    """
    parts: dict[tuple[str, str], str] = {}
    for number, group in enumerate(model.shared_coefficients):
        field = f"shared_coefficients.{number}"
        first, *others = (columns[name] for name in group.transitions)
        common = [term for term in first if all(term in other for other in others)]
        if not common:
            raise field_error(
                field, "these transitions have no term in common; check the formulas."
            )
        for term in _chosen(field, group.terms, common):
            if any(other[term] != first[term] for other in others):
                raise field_error(
                    field, f"{term} changes at different times; give them one `time_varying`."
                )
            for name in group.transitions:
                if (name, term) in parts:
                    raise field_error(field, f"{term} of {name} is shared twice; merge the groups.")
                parts[name, term] = JOINER.join(group.transitions)
    return parts


def _chosen(field: str, wanted: Sequence[str] | None, common: Sequence[str]) -> list[str]:
    """The terms asked for; a factor's name stands for all of its levels."""
    for name in wanted or ():
        if not any(stands_for(name, term) for term in common):
            hint = suggestion(name, common)
            raise field_error(f"{field}.terms", f"{name!r} is not a term of all of them.{hint}")
    return [term for term in common if not wanted or any(stands_for(name, term) for name in wanted)]
