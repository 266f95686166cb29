"""Many small transition matrices exp(Q t) at once, and gradients through them.

Scaling and squaring needs no eigenvectors, so equal rates are no special case. SciPy's `expm`
and `expm_frechet` take one matrix at a time, which is many times slower at this size.
"""

import math

import numpy as np

from curelib.base.arrays import Floats

LARGEST_RATE = 0.125  # after scaling
TERMS = 7  # beyond an entry's first non-zero term; enough for 1e-12 at LARGEST_RATE


class Exponentials:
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
        pull = np.ascontiguousarray(direction.mT)
        for root in reversed(self._roots):
            pull = root @ pull + pull @ root
        pull *= self._damping
        total = np.zeros_like(pull)
        for partial in reversed(self._partial_sums):
            total += partial @ pull
            pull = pull @ self._shifted
        return ((total + self._leading * pull) * self._scale).mT
