"""Exponentials of many small generator matrices at once, by scaling and squaring.

The method needs no eigenvectors, so equal rates are no special case. SciPy's `expm` and
`expm_frechet` take one matrix at a time, which is many times slower at this size.

There are two series, because each would be slow at the other's job. The panel likelihood takes the
log of tiny probabilities and needs a gradient, so `MatrixExponentials` sums only positive terms and
keeps every partial result. Prediction needs the time spent in each state, at rates from 0 to 1e9
in one array, so `mean_exponential` gives the integral directly and scales each matrix by itself.
Taking that integral from `MatrixExponentials` would need matrices of twice the size, all squared as
often as the stiffest. tests/hazards/test_matrix_exponential.py checks that the two agree.
"""

import math

import numpy as np

from curelib.base.arrays import Floats

LARGEST_RATE = 0.125  # after scaling
TERMS = 7  # beyond an entry's first non-zero term; enough for 1e-12 at LARGEST_RATE
MEAN_RATE = 1 / 32  # the largest rate after scaling, in `mean_exponential`
MEAN_TERMS = 7  # enough for 1e-13 at MEAN_RATE


class MatrixExponentials:
    """`value[i]` is exp(generators[i]), for generators (n, states, states) whose rows sum to 0.

    Adding the largest exit rate to the diagonal leaves no negative entry, so nothing cancels and
    a tiny probability is as accurate as a large one. `distance` is the largest number of moves
    that one state needs to reach another.
    """

    def __init__(self, generators: Floats, distance: int) -> None:
        identity = np.eye(generators.shape[1])
        rate = -np.einsum("nii->ni", generators).min(axis=1)[:, None, None]
        squarings = math.ceil(math.log2(max(rate.max(initial=0.0) / LARGEST_RATE, 1.0)))
        self._scale = 0.5**squarings
        self._shifted = (generators + rate * identity) * self._scale
        self._damping = np.exp(-rate * self._scale)

        # Horner's rule. The partial results are kept for the gradient.
        order = TERMS + distance
        self._partial_sums = []
        value = self._shifted / math.factorial(order) + identity / math.factorial(order - 1)
        self._leading = 1 / math.factorial(order)
        for power in range(order - 2, -1, -1):
            self._partial_sums.append(value)
            value = self._shifted @ value
            value += identity / math.factorial(power)
        value = value * self._damping
        self._roots = []
        for _ in range(squarings):
            self._roots.append(value)
            value = value @ value
        self.value: Floats = value

    def gradient(self, direction: Floats) -> Floats:
        """The gradient in each generator of sum(direction x value)."""
        # The chain rule runs on transposes, which keeps every product's operands contiguous.
        adjoint = np.ascontiguousarray(direction.mT)
        for root in reversed(self._roots):
            adjoint = root @ adjoint + adjoint @ root
        adjoint *= self._damping
        total = np.zeros_like(adjoint)
        for partial in reversed(self._partial_sums):
            total += partial @ adjoint
            adjoint = adjoint @ self._shifted
        return ((total + self._leading * adjoint) * self._scale).mT


def mean_exponential(generators: Floats) -> Floats:
    """The mean of exp(uA) over u in (0, 1), for each A: a series for A / 2^n, then doubling."""
    identity = np.eye(generators.shape[-1])
    rates = -np.einsum("...ii->...i", generators).min(axis=-1)
    doublings = np.ceil(np.log2(np.maximum(rates / MEAN_RATE, 1.0)))
    scaled = generators * (0.5**doublings)[..., None, None]
    mean = scaled / math.factorial(MEAN_TERMS)
    for term in range(MEAN_TERMS - 1, 1, -1):
        mean += identity / math.factorial(term)
        mean = scaled @ mean
    mean += identity
    large = np.nonzero(doublings)
    means, remaining = mean[large], doublings[large]
    change = scaled[large] @ means  # exp(A) - I
    for done in range(int(remaining.max(initial=0))):
        more = remaining > done
        step = change[more]
        means[more] += means[more] @ step / 2
        change[more] = 2 * step + step @ step
    mean[large] = means
    return np.asarray(mean)
