"""The maximiser, on an objective written out by hand."""

from types import SimpleNamespace

import numpy as np

from curelib.likelihood.em import maximise
from curelib.spec.options import Options


class Overflowing:
    """-|theta|^2, with an EM step that halves theta and a gradient that is of no use."""

    preconditioner_life = 8

    def at(self, theta):
        gradient = np.array([np.inf, -np.inf])
        return SimpleNamespace(theta=theta, value=-theta @ theta, gradient=gradient)

    def em_step(self, point):
        return point.theta / 2

    def preconditioner(self, point):
        return lambda gradient: np.ones((2, 2)) @ gradient


def test_a_gradient_that_overflows_leaves_the_climb_to_em():
    run = maximise(Overflowing(), np.ones(2), Options(max_iterations=6), lambda *_: None)
    assert run.trace == [-2 / 4**step for step in range(7)]
    assert not run.converged
