"""Names a model's parameters, and says which hazards use which.

A cure effect, a shared coefficient and a proportional baseline all come down to this: two hazards
point at the same parameter or baseline, or at different ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from curelib.base.errors import field_error
from curelib.hazards.families import HazardFamily
from curelib.result.document import CURE_PART, CURED, JOINER, OF_CURED, Kind
from curelib.spec.base import suggestion
from curelib.spec.design import stands_for
from curelib.spec.graph import Transition
from curelib.spec.model import ModelSpec

BASELINE_RATIO = "log_baseline_ratio"


@dataclass(frozen=True)
class Parameter:
    part: str
    term: str
    kind: Kind


@dataclass(frozen=True)
class HazardSpec:
    """The hazard of one transition for one cure status. Integers are positions of parameters."""

    transition: Transition
    cured: bool
    baseline: str
    baseline_parameters: tuple[int, ...]
    columns: tuple[int, ...]  # one for each column of the transition's design
    shifts: tuple[int, ...]  # added whatever the covariates

    @property
    def coefficients(self) -> tuple[int, ...]:
        return self.columns + self.shifts


class ParameterTable:
    """Every parameter of a model, in the order of the result, and the hazards that use each.

    `columns` names each transition's design columns. `families` gives each transition's baseline
    family, which is None for a Cox baseline.
    """

    def __init__(
        self,
        model: ModelSpec,
        cure_columns: Sequence[str],
        columns: Mapping[str, Sequence[str]],
        families: Mapping[str, HazardFamily | None],
    ) -> None:
        self._model = model
        self._positions: dict[tuple[Parameter, bool], int] = {}
        self._shared = _shared_parts(model, columns)
        self.cure: tuple[int, ...] = ()  # the intercept, then the slopes
        if model.cure:
            intercept = self._position(CURE_PART, "Intercept", "intercept")
            slopes = [self._column(CURE_PART, term, "log_odds_ratio") for term in cure_columns]
            self.cure = (intercept, *slopes)
        self.specs = [
            self._hazard_spec(
                transition, cured, columns[transition.name], families[transition.name]
            )
            for transition in model.graph.transitions
            for cured in transition.modelled_statuses
        ]
        self.parameters = [parameter for parameter, _ in self._positions]
        self._refuse_clashes()

    def groups(self) -> list[list[HazardSpec]]:
        """The hazards, in the smallest sets that share no baseline or parameter with another."""
        groups: list[tuple[set[int | str], list[HazardSpec]]] = []
        for spec in self.specs:
            uses: set[int | str] = {spec.baseline, *spec.coefficients}
            linked = [group for group in groups if group[0] & uses]
            groups = [group for group in groups if not group[0] & uses]
            specs = [each for _, others in linked for each in others] + [spec]
            groups.append((uses.union(*(used for used, _ in linked)), specs))
        return [specs for _, specs in groups]

    def _position(self, part: str, term: str, kind: Kind, column: bool = False) -> int:
        key = (Parameter(part, term, kind), column)
        return self._positions.setdefault(key, len(self._positions))

    def _column(self, part: str, term: str, kind: Kind) -> int:
        return self._position(part, term, kind, column=True)

    def _hazard_spec(
        self,
        transition: Transition,
        cured: bool,
        columns: Sequence[str],
        family: HazardFamily | None,
    ) -> HazardSpec:
        effect = transition.cure_effect if cured else "none"
        own_baseline = OF_CURED if effect == "separate" else ""
        own_columns = OF_CURED if effect in ("covariates", "separate") else ""
        kind: Kind = "log_hazard_ratio" if not family or family.proportional else "log_time_ratio"
        baseline_parameters = tuple(
            self._position(transition.name, name + own_baseline, "baseline")
            for name in (family.parameter_names if family else ())
        )
        positions = tuple(
            self._column(
                self._shared.get((transition.name, term), transition.name), term + own_columns, kind
            )
            for term in columns
        )
        baseline = self._baseline_owner(transition)
        shifts = [BASELINE_RATIO] * (baseline != transition.name) + [CURED] * (
            effect == "proportional"
        )
        return HazardSpec(
            transition,
            cured,
            baseline + own_baseline,
            baseline_parameters,
            positions,
            tuple(self._position(transition.name, term, kind) for term in shifts),
        )

    def _baseline_owner(self, transition: Transition) -> str:
        groups = (group.transitions for group in self._model.proportional_baselines)
        return next((names[0] for names in groups if transition.name in names), transition.name)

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
    model: ModelSpec, columns: Mapping[str, Sequence[str]]
) -> dict[tuple[str, str], str]:
    """(transition, term) -> the part that holds their common coefficient."""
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
