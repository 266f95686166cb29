"""Covariances from the full observed information, without forming its baseline block.

Coordinates are chosen so that the complete-data information is the identity. The observed
information is then I - Q'Q (see `missing_information`), its eigenvalues are the shares of
information that survive the cure status being unknown, and one below zero shows a saddle.

Every estimate is a linear function of the scores in these coordinates and in the baselines' bins.
With weights or clusters, the scores' covariance comes from `sandwich` and not from the model.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from curelib.base.arrays import Floats, Ints
from curelib.hazards.flatness import free_basis
from curelib.likelihood import conjugate_gradients
from curelib.likelihood.conjugate_gradients import NotPositiveDefiniteError
from curelib.likelihood.missing_information import CureStatusInformation, MissingInformation
from curelib.likelihood.sandwich import Sandwich, ScoreDirections, score_covariance
from curelib.likelihood.solution import FittedComponent, Solution
from curelib.likelihood.truncated_information import TruncatedInformation
from curelib.result.document import Steps
from curelib.result.parts import bin_of

RESIDUAL = 1e-4  # the error in the information is of the order of its square
BATCH_BUDGET = 4e6  # numbers in one array of the solver
BIN_RESIDUAL = 1e-3  # relative; the bins serve only the intervals of predictions
SINGULAR = 1e-9


@dataclass(frozen=True)
class ObservedInformation:
    """What the observed information says at a solution."""

    covariance: Floats | None  # of the vector that `Uncertainty` describes; None at a saddle
    remaining_rise: float  # the log-likelihood that a Newton step would gain
    scaled_variance: Floats  # of each coefficient, in units of a sizeable effect; else NaN
    retained: Floats  # of each coefficient, its complete-data variance over its variance
    sandwich: Sandwich | None = None  # only if `covariance` is robust


class _Coordinates:
    """The coordinates of one component, in which its complete-data information is the identity.

    The coefficients are `basis` x the coordinates. `bins` averages the log jumps within each bin.
    """

    def __init__(self, fitted: FittedComponent, steps: Mapping[str, Steps]) -> None:
        self.fitted = fitted
        self.basis, self.is_concave = free_basis(fitted.information.coefficients, fitted.unbounded)
        shares, sizes = [np.empty(0)], [np.empty(0, np.intp)]
        for name, (times, _, events) in fitted.baselines().items():
            bins = bin_of(steps[name], times)
            shares.append(events / np.bincount(bins, events)[bins])
            sizes.append(np.bincount(bins))
        share = np.concatenate(shares)
        # A change in the log jumps, times this, is each bin's log multiplier (see `Uncertainty`).
        self.bins = _consecutive_rows(share, np.concatenate(sizes))
        self.bin_variance: Floats = np.asarray(self.bins @ (share / fitted.information.jumps))


def observed_information(
    solution: Solution,
    steps: Mapping[str, Steps],
    heartbeat: Callable[[], None],
    missing: MissingInformation | None = None,
) -> ObservedInformation:
    """The covariance of the estimates, and how far the solution is from a maximum.

    `heartbeat` is called often during a long computation. `steps` are the stored Cox baselines, in
    the result's order, which define the bins. `missing` is for a fit in which something other than
    the cure status is not seen.
    """
    components = [_Coordinates(fitted, steps) for fitted in solution.components]
    count = len(solution.values)
    try:
        if not all(each.is_concave for each in components):
            raise NotPositiveDefiniteError
        latent_components = components[: len(solution.likelihood.latent)]
        latent = _LatentInformation(solution, latent_components, heartbeat, missing)
    except NotPositiveDefiniteError:
        return ObservedInformation(None, np.inf, np.full(count, np.nan), np.full(count, np.nan))

    # The coefficients are `internal` x (independent standard normal coordinates).
    basis = linalg.block_diag(*(each.basis for each in components))
    internal = basis @ linalg.block_diag(latent.root, np.eye(basis.shape[1] - len(latent.root)))
    parameters = np.concatenate([each.fitted.component.parameters for each in components])
    places = np.concatenate([parameters, count + _bin_places(solution, steps)])
    loading = np.zeros((count + len(places) - len(parameters), internal.shape[1]))
    by_component = _loading(components, latent, internal)
    loading[places] = by_component
    bins = places[len(parameters) :]
    covariance = np.zeros((len(loading),) * 2)
    covariance[np.ix_(places, places)] = by_component @ by_component.T

    variance = np.maximum((internal**2).sum(axis=1), 1e-300)
    scaled, retained = np.full((2, count), np.nan)
    retained[parameters] = (basis**2).sum(axis=1) / variance
    sandwich = None
    if solution.structure.observations.cohort.clusters is None:
        covariance[np.ix_(bins, bins)] += _bin_noise(components, latent)
    else:
        scores = _score_covariance(solution, components, latent)
        free, smoothing = internal.shape[1], _smoothing_variance(solution, internal)
        scores[:free, :free] += smoothing
        variance = ((internal @ scores[:free, :free]) * internal).sum(axis=1)
        loading = np.hstack([loading, np.eye(len(loading))[:, bins]])
        sandwich = _sandwich(covariance[:count, :count], loading, scores, smoothing, len(internal))
        covariance = loading @ scores[:-1, :-1] @ loading.T
        covariance = (covariance + covariance.T) / 2
    scaled[parameters] = variance / np.concatenate(
        [each.fitted.component.inflation for each in components]
    )
    return ObservedInformation(covariance, latent.remaining_rise, scaled, retained, sandwich)


def _loading(
    components: list[_Coordinates], latent: "_LatentInformation", internal: Floats
) -> Floats:
    """The components' coefficients, as reported, and then their bins, in terms of coordinates."""
    jacobians = [
        each.fitted.component.block.to_reported(each.fitted.coefficients)[1] for each in components
    ]
    means = [-np.asarray(each.bins @ each.fitted.information.means) for each in components]
    slopes = linalg.block_diag(*means) @ internal
    slopes[: len(latent.bin_slopes), : len(latent.root)] += latent.bin_slopes @ latent.root
    return np.vstack([linalg.block_diag(*jacobians) @ internal, slopes])


def _bin_noise(components: list[_Coordinates], latent: "_LatentInformation") -> Floats:
    """The covariance of the bins under the model, given the coefficients."""
    noise = np.diag(np.concatenate([each.bin_variance for each in components]))
    of_latent = latent.bin_noise()
    noise[: len(of_latent), : len(of_latent)] = of_latent
    return noise


def _score_covariance(
    solution: Solution, components: list[_Coordinates], latent: "_LatentInformation"
) -> Floats:
    """The robust covariance of the coordinates, the bins given them, and the covariate mix."""
    scores = score_covariance(solution, list(_score_directions(components, latent)))
    root = linalg.block_diag(latent.root, np.eye(len(scores) - len(latent.root)))
    rotated: Floats = root.T @ scores @ root
    return rotated


def _score_directions(
    components: list[_Coordinates], latent: "_LatentInformation"
) -> Iterator[ScoreDirections]:
    """A latent component's jumps respond to every latent coordinate and bin; others, to none."""
    free = np.cumsum([0] + [each.basis.shape[1] for each in components])
    bins = free[-1] + np.cumsum([0] + [each.bins.shape[0] for each in components])
    responses = latent.jump_responses()
    coupled = np.append(np.arange(free[len(responses)]), np.arange(bins[0], bins[len(responses)]))
    for number, each in enumerate(components):
        own = np.arange(free[number], free[number + 1])
        if number < len(responses):
            yield ScoreDirections(each.basis, own, responses[number], coupled)
        else:
            by_bin = each.bins.multiply(1 / each.fitted.information.jumps).toarray().T
            yield ScoreDirections(each.basis, own, by_bin, np.arange(*bins[number : number + 2]))


def _smoothing_variance(solution: Solution, internal: Floats) -> Floats:
    """The splines' penalty in the coordinates: the allowance for bias that plain errors have."""
    ridges = [
        each.block.penalty.ridge * np.isin(each.parameters, solution.structure.penalised)
        for each in (fitted.component for fitted in solution.components)
    ]
    return (internal.T * np.concatenate(ridges)) @ internal


def _sandwich(
    model_covariance: Floats, loading: Floats, scores: Floats, smoothing: Floats, coefficients: int
) -> Sandwich:
    """`scores` includes `smoothing`, which has a row for each coordinate not held at infinity."""
    free, smoothed_away = len(smoothing), float(np.trace(smoothing))
    trace = float(np.trace(scores[:free, :free])) - smoothed_away
    return Sandwich(
        model_covariance=model_covariance,
        effective_parameters=trace + coefficients - free,
        mean_design_effect=trace / (free - smoothed_away) if free else 1.0,
        mix_variance=float(scores[-1, -1]),
        mix_covariance=loading[: len(model_covariance)] @ scores[:-1, -1],
    )


def _bin_places(solution: Solution, steps: Mapping[str, Steps]) -> Ints:
    """The position of each of the components' bins among the bins of the result."""
    ends = np.cumsum([0] + [len(each.bins) for each in steps.values()])
    ranges = {name: range(*ends[number : number + 2]) for number, name in enumerate(steps)}
    return np.array([place for name in solution.baselines for place in ranges[name]], np.intp)


class _LatentInformation:
    """The observed information of the latent components, with their jumps eliminated."""

    def __init__(
        self,
        solution: Solution,
        components: list[_Coordinates],
        heartbeat: Callable[[], None],
        missing: MissingInformation | None,
    ) -> None:
        self.root = self.bin_slopes = np.empty((0, 0))
        self.remaining_rise = 0.0
        self._components, self._heartbeat = components, heartbeat
        if not components:
            return
        truncated = solution.likelihood.statuses.late_entries
        missing = missing or (TruncatedInformation if truncated else CureStatusInformation)(
            solution
        )
        lost, coupling = missing.of_coefficients([each.basis for each in components])
        information = np.eye(len(lost)) - lost
        response, residual = _solve_in_batches(missing, coupling, heartbeat)
        information -= coupling.T @ response + response.T @ residual
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        if len(values) and values[0] < -SINGULAR:
            raise NotPositiveDefiniteError
        self.root = vectors / np.sqrt(np.maximum(values, SINGULAR))

        root_jumps = np.sqrt(np.concatenate([each.fitted.information.jumps for each in components]))
        by_coordinate, by_jump = _gradients(solution, components)
        by_jump /= root_jumps
        newton = (by_coordinate + by_jump @ response) @ self.root
        self.remaining_rise = float(newton @ newton + by_jump @ by_jump) / 2
        self.bin_slopes = np.empty((0, len(values)))
        if missing.size:
            self._scaled_bins = _scaled_bins(components, root_jumps)
            self.bin_slopes = self._scaled_bins @ response
        self._missing, self._response, self._root_jumps = missing, response, root_jumps

    def bin_noise(self) -> Floats:
        """The covariance of the latent bins under the model, given the coefficients."""
        if not len(self.bin_slopes):
            return np.empty((0, 0))
        return self._missing.bin_covariance([each.bins for each in self._components])

    def jump_responses(self) -> list[Floats]:
        """For each component, how a score in its log jumps moves each coordinate and each bin."""
        if not self._components:
            return []
        responses = self._response
        if len(self.bin_slopes):
            bins = self._scaled_bins.T.toarray(order="C")
            lengths = np.linalg.norm(bins, axis=0) * BIN_RESIDUAL / RESIDUAL
            solved = _solve_in_batches(self._missing, bins / lengths, self._heartbeat)[0]
            responses = np.hstack([responses, solved * lengths])
        ends = np.cumsum([len(each.fitted.information.jumps) for each in self._components])
        return np.split(np.divide(responses, self._root_jumps[:, None], order="C"), ends[:-1])


def _scaled_bins(components: list[_Coordinates], root_jumps: Floats) -> sparse.csr_array:
    """The components' bins along one diagonal, for log jumps of complete-data information 1."""
    shares = np.concatenate([each.bins.data for each in components]) / root_jumps
    sizes = np.concatenate([np.diff(each.bins.indptr) for each in components])
    return _consecutive_rows(shares, sizes.astype(np.intp))


def _consecutive_rows(entries: Floats, sizes: Ints) -> sparse.csr_array:
    """A column for each entry. The first row has the first `sizes[0]` of them, and so on."""
    ends, columns = np.append(0, sizes.cumsum()), np.arange(len(entries), dtype=np.int32)
    shape = (len(sizes), len(entries))
    return sparse.csr_array((entries, columns, ends.astype(np.int32)), shape=shape)


def _gradients(solution: Solution, components: list[_Coordinates]) -> tuple[Floats, Floats]:
    """The gradient in the coordinates (with the jumps following), and in the log jumps."""
    by_coordinate, by_jump = [], []
    for each, place in zip(components, solution.likelihood.places, strict=True):
        own, jumps = np.split(solution.point.gradient[place], [len(each.basis)])
        by_coordinate.append((own - jumps @ each.fitted.information.means) @ each.basis)
        by_jump.append(jumps)
    return np.concatenate(by_coordinate), np.concatenate(by_jump)


def _solve_in_batches(
    jumps: MissingInformation, right: Floats, heartbeat: Callable[[], None]
) -> tuple[Floats, Floats]:
    def times(vectors: Floats) -> Floats:
        heartbeat()
        return jumps.times(vectors)

    width = max(4, int(BATCH_BUDGET / max(jumps.size, 1)))
    if right.shape[1] <= width:
        return conjugate_gradients.solve(times, right, RESIDUAL)
    solution, residual = np.zeros(right.shape), np.zeros(right.shape)
    for start in range(0, right.shape[1], width):
        batch = slice(start, start + width)
        solution[:, batch], residual[:, batch] = conjugate_gradients.solve(
            times, right[:, batch], RESIDUAL
        )
    return solution, residual
