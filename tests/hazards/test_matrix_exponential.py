import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet

from curelib.hazards.matrix_exponential import MatrixExponentials, mean_exponential
from tests.results import close


@pytest.mark.parametrize(
    "rates",
    [[1, 1, 1], [1, 1 + 1e-9, 2], [1e-3, 50, 7], [0, 0, 0]],
    ids=["no eigenvector basis", "nearly none", "stiff", "still"],
)
def test_exponentials_and_their_gradient(rates):
    generator = np.diag(rates, 1) - np.diag([*rates, 0.0])
    direction = np.random.default_rng(0).random((4, 4))
    found = MatrixExponentials(generator[None], 3)
    close(found.value[0], expm(generator), 1e-12)
    close(found.gradient(direction[None])[0], expm_frechet(generator.T, direction)[1], 1e-11)
    close(np.eye(4) + generator @ mean_exponential(generator[None])[0], found.value[0], 1e-12)


def test_a_tiny_probability_keeps_its_digits():
    generator = 1e-6 * (np.eye(12, k=1) - np.diag([1.0] * 11 + [0]))
    expected = 1e-60 * np.exp(-1e-6) / 3628800
    assert MatrixExponentials(generator[None], 11).value[0, 0, 10] == pytest.approx(
        expected, 1e-10, 0
    )
