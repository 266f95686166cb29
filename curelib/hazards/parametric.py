"""The weighted likelihood of rows that share a parametric baseline.

A row contributes event x log h(exit) - H(exit) + H(entry). If it has a known background hazard h*,
then h is the excess over that, and its event counts log(h* + h).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.hazards.block import Block, BlockEvaluation, BlockInformation, Rows
from curelib.hazards.families.base import HazardDerivatives, HazardFamily
from curelib.hazards.newton import BOUND, Penalty

IMPOSSIBLE = 1e150  # a row's log-likelihood past this would overflow in sums and squares
SEARCH_ROWS = 10_000  # starts are compared on this many events and this many censored rows
SEARCH_STEPS = 60


@dataclass(frozen=True)
class _LikelihoodTerm:
    """One of the three terms of the log-likelihood, and the rows that have it."""

    curve: Callable[[Floats, Floats, Floats], HazardDerivatives]
    sign: float
    rows: Ints | slice
    basis: Floats


class ParametricBlock(Block):
    """A parametric hazard, whose M-step maximises the penalised weighted log-likelihood.

    Theta is the family's working parameters, followed by a coefficient for each design column. The
    design is (x - `centre`) / `scale`, and `ridge` is per column on that scale.
    """

    def __init__(
        self, family: HazardFamily, rows: Rows, centre: Floats, scale: Floats, ridge: Floats
    ) -> None:
        self.rows, self.centre, self.scale = rows, centre, scale
        self._design = rows.patterns
        events, delayed = np.flatnonzero(rows.event), np.flatnonzero(rows.entry > 0)
        typical = rows.exit[events] if len(events) else rows.exit
        unit = float(np.exp(np.log(typical).mean())) if len(rows) else 1.0
        self.family = family = type(family)(family.knots, unit)
        self._baseline_size = len(family.parameter_names)
        self._delayed_entry = len(delayed) > 0
        log_hazard: Callable[..., HazardDerivatives] = family.log_hazard_curve
        if rows.background is not None:
            background = rows.background[events] * unit
            log_hazard = partial(family.total_log_hazard_curve, background=background)
        definitions: list[tuple[Callable[..., HazardDerivatives], float, Ints | slice, Floats]] = [
            (family.cumulative_curve, -1.0, slice(None), rows.exit),
            (log_hazard, 1.0, events, rows.exit),
            (family.cumulative_curve, 1.0, delayed, rows.entry),
        ]
        self._terms = [
            _LikelihoodTerm(curve, sign, chosen, family.basis(times[chosen] / unit))
            for curve, sign, chosen, times in definitions[: 2 + self._delayed_entry]
        ]
        self._unit_correction = -np.log(unit) * rows.event
        self._cached: tuple[bytes, list[HazardDerivatives], Floats] | None = None
        # With rare events the location is rightly far from 0, so its barrier stands further out.
        crude = np.log((len(events) + 1) * unit / ((rows.exit - rows.entry).sum() + unit))
        bounds = [BOUND + abs(crude), *[family.shape_bound] * (self._baseline_size - 1)]
        self.penalty = Penalty(
            np.concatenate([np.zeros(self._baseline_size), ridge]),
            np.concatenate([bounds, np.full(len(ridge), BOUND)]),
        )

    def _curves_at(self, theta: Floats) -> tuple[list[HazardDerivatives], Floats]:
        """Each term's curve, and the rows' log-likelihoods.

        The latest answer is cached, because an EM iteration asks for the same theta three times.
        """
        latest = self._cached
        if latest is None or latest[0] != theta.tobytes():
            shapes = theta[1 : self._baseline_size].copy()
            total = self._unit_correction.copy()
            curves = []
            with np.errstate(all="ignore"):
                location = self._design.per_row(
                    theta[0] + self.rows.design @ theta[self._baseline_size :]
                )
                for term in self._terms:
                    curves.append(term.curve(location[term.rows], shapes, term.basis))
                    total[term.rows] += term.sign * curves[-1].value
            # NaN, unlike -inf, can be multiplied by a zero weight without a warning.
            total[np.abs(total) > IMPOSSIBLE] = np.nan
            total.flags.writeable = False
            latest = self._cached = theta.tobytes(), curves, total
        return latest[1], latest[2]

    def _weighted(
        self, curves: list[HazardDerivatives], weights: Floats
    ) -> Iterator[tuple[_LikelihoodTerm, HazardDerivatives, Floats]]:
        for term, curve in zip(self._terms, curves, strict=True):
            yield term, curve, term.sign * weights[term.rows]

    def evaluate(self, theta: Floats) -> BlockEvaluation:
        curves, log_likelihood = self._curves_at(theta)

        def score(weights: Floats) -> Floats:
            by_family, by_location = np.zeros(self._baseline_size), np.zeros(len(self.rows))
            with np.errstate(all="ignore"):
                for term, curve, signed_weights in self._weighted(curves, weights):
                    gradient = curve.gradient()
                    by_family += gradient @ signed_weights
                    by_location[term.rows] += gradient[0] * signed_weights
                by_column = self._design.per_pattern(by_location) @ self._design.matrix
            return np.concatenate([by_family, by_column])

        return BlockEvaluation(log_likelihood, score)

    def information(self, theta: Floats, weights: Floats) -> BlockInformation:
        size, design = self._baseline_size, self.rows.design
        hessian = np.zeros((len(theta), len(theta)))
        by_row = np.zeros((size, len(self.rows)))
        with np.errstate(all="ignore"):
            for term, curve, signed_weights in self._weighted(self._curves_at(theta)[0], weights):
                with_location, by_shapes = curve.hessian(signed_weights)
                hessian[1:size, 1:size] += by_shapes
                for total, derivative in zip(by_row, with_location, strict=True):
                    total[term.rows] += derivative
            by_location = np.array(
                [self._design.per_pattern(derivatives) for derivatives in by_row]
            )
            hessian[0, :size] = hessian[:size, 0] = by_location.sum(axis=1)
            hessian[:size, size:] = by_location @ design
            hessian[size:, :size] = hessian[:size, size:].T
            hessian[size:, size:] = self._design.gram(by_location[0])
        # Only a degenerate fit overflows here, and it is reported as having no information.
        return BlockInformation.without_jumps(np.where(np.isfinite(hessian), -hessian, 0.0))

    def row_scores(self, theta: Floats, rows: Ints) -> Floats:
        scores = np.zeros((self._baseline_size, len(self.rows)))
        with np.errstate(all="ignore"):
            for term, curve in zip(self._terms, self._curves_at(theta)[0], strict=True):
                scores[:, term.rows] += term.sign * curve.gradient()
        chosen = scores.take(rows, axis=1)
        return np.vstack([chosen, chosen[0] * self._design.columns(rows)]).T

    def to_reported(self, coefficients: Floats) -> tuple[Floats, Floats]:
        size = self._baseline_size
        parameters, by_family = self.family.to_reported(coefficients[:size])
        effects = coefficients[size:] / self.scale
        parameters[0] -= effects @ self.centre
        jacobian = np.diag(np.concatenate([np.zeros(size), 1 / self.scale]))
        jacobian[:size, :size] = by_family
        jacobian[0, size:] = -self.centre / self.scale
        return np.concatenate([parameters, effects]), jacobian

    def from_reported(self, values: Floats) -> Floats:
        parameters, effects = values[: self._baseline_size].copy(), values[self._baseline_size :]
        parameters[0] += effects @ self.centre
        return np.concatenate([self.family.from_reported(parameters), effects * self.scale])

    def start(self, weights: Floats) -> Floats:
        starts = [
            self._crude_start(shapes, weights)
            for shapes in self.family.starting_shapes(self._delayed_entry)
        ]
        if len(starts) == 1:
            return starts[0]
        return max(
            [starts[0], *self._search(starts, weights)],
            key=lambda theta: self._penalised_log_likelihood(theta, weights),
        )

    def _crude_start(self, shapes: Floats, weights: Floats) -> Floats:
        """A theta with these shapes, no covariate effects, and a location to suit the events."""
        theta = np.zeros(self.coefficient_count)
        theta[1 : self._baseline_size] = shapes
        events = max(float(weights @ self.rows.event), 1e-6)
        if self.family.proportional:
            terms = self._weighted(self._curves_at(theta)[0], weights)
            expected = -sum(
                float(signed_weights @ curve.value)
                for term, curve, signed_weights in terms
                if term.curve == self.family.cumulative_curve
            )
            theta[0] = np.log(events / max(expected, 1e-6))
        else:
            # A wide distribution keeps every row out of the tails, where Newton steps are short.
            spread = np.abs(np.log(self.rows.exit / self.family.unit)).max(initial=0.0)
            theta[1] = np.log(max(spread / 3, 1e-3))
        return theta

    def _search(self, starts: list[Floats], weights: Floats) -> list[Floats]:
        """The maximum reached from each start.

        A large cohort is searched on a systematic sample.
        """
        rows = self.rows
        if len(rows) <= 2 * SEARCH_ROWS:
            return [self.fit(weights, theta, SEARCH_STEPS) for theta in starts]
        kept, scaled = [], []
        for group in (np.flatnonzero(rows.event), np.flatnonzero(~rows.event)):
            picks = np.linspace(0, len(group) - 1, min(len(group), SEARCH_ROWS)).astype(np.intp)
            kept.append(group[np.argsort(rows.exit[group], kind="stable")][picks])
            scaled.append(weights[kept[-1]] * len(group) / max(len(picks), 1))
        chosen = np.concatenate(kept)
        sample = Rows(
            rows.entry[chosen],
            rows.exit[chosen],
            rows.event[chosen],
            None,
            self._design.rows(chosen),
            None if rows.background is None else rows.background[chosen],
        )
        ridge = self.penalty.ridge[self._baseline_size :]
        block = ParametricBlock(self.family, sample, self.centre, self.scale, ridge)
        moved = [block.from_reported(self.to_reported(theta)[0]) for theta in starts]
        found = block._search(moved, np.concatenate(scaled))
        return [self.from_reported(block.to_reported(theta)[0]) for theta in found]

    def _penalised_log_likelihood(self, theta: Floats, weights: Floats) -> float:
        value = self.log_likelihood(theta, weights) - self.penalty.value(theta)
        return value if np.isfinite(value) else -np.inf
