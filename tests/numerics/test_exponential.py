import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet

from hedgesim.numerics.exponential import row_sums


@pytest.mark.parametrize("size", [1, 2, 4])
def test_exponentials_and_derivatives_match_scipy(size):
    rng = np.random.default_rng(size)
    matrices = rng.normal(size=(70, size, size, 2)) @ [1, 1j] - 2 * np.eye(size)
    matrices[0] = np.eye(size, k=1) - np.eye(size)  # has no basis of eigenvectors
    directions = rng.normal(size=(2, 70, size, 2)) @ [1, 1j]
    times, counts = np.array([0.001, 7.0]), np.array([70, 40])
    found = row_sums(matrices, directions, times, counts)
    for steps, time, count in zip(found, times, counts, strict=True):
        assert not steps[..., count:].any()
        for n in range(count):
            assert steps[0, :, n] == pytest.approx(expm(matrices[n] * time).sum(1), rel=1e-10)
            exact = expm_frechet(matrices[n] * time, np.diag(directions[1, n]) * time)[1]
            assert steps[2, :, n] == pytest.approx(exact.sum(1), rel=1e-10)
