import itertools

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from hedgesim.numerics.least_squares import minimise, violation

INFINITY = np.array(np.inf)


def problems(count, rows, columns, condition, seed=0):
    rng = np.random.default_rng(seed)
    left, _, right = np.linalg.svd(rng.normal(size=(count, rows, columns)), full_matrices=False)
    values = np.geomspace(1e3, 1e3 / condition, min(rows, columns))
    return left * values @ right, 100 * rng.normal(size=(count, rows))


def objective(x, y, w, penalty=0.0):
    return np.sum((x @ w - y) ** 2) + penalty * np.abs(w).sum()


@pytest.mark.parametrize("shape", [(7, 7), (9, 4), (3, 8), (4, 1)])
@pytest.mark.parametrize("condition", [10, 1e7])
def test_bounded_least_squares_is_no_worse_than_scipy(shape, condition):
    matrices, targets = problems(30, *shape, condition)
    lower, upper = np.resize([-50.0, 0.0, 2.0], shape[1]), np.resize([100, np.inf], shape[1])
    weights = minimise(matrices, targets, lower, upper, 0.0)
    assert ((lower <= weights) & (weights <= upper)).all()
    for x, y, w in zip(matrices, targets, weights, strict=True):
        best = lsq_linear(x, y, (lower, upper), method="bvls", tol=1e-14).x
        assert objective(x, y, w) <= objective(x, y, best) * (1 + 1e-9) + 1e-12


@pytest.mark.parametrize("shape", [(5, 5), (3, 5), (3, 1)])
@pytest.mark.parametrize("penalty", [0.01, 10.0, 1e4])
def test_the_lasso_beats_every_pattern_of_signs(shape, penalty):
    matrices, targets = problems(4, *shape, 1e5)
    weights = minimise(matrices, targets, -INFINITY, INFINITY, penalty)
    for x, y, w in zip(matrices, targets, weights, strict=True):
        best = objective(x, y, 0 * w)
        for signs in map(np.array, itertools.product((-1, 0, 1), repeat=shape[1])):
            inverse = np.linalg.pinv(x[:, signs != 0])
            trial = inverse @ (y - inverse.T @ signs[signs != 0] * penalty / 2)
            best = min(best, objective(x[:, signs != 0], y, trial, penalty))
        assert objective(x, y, w, penalty) == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("shape", [(7, 7), (4, 12), (12, 5)])
@pytest.mark.parametrize("penalty", [0.0, 1e-3, 10.0])
@pytest.mark.parametrize("bound", [100.0, np.inf])
def test_the_optimality_conditions_hold_with_twin_and_empty_columns(shape, penalty, bound):
    matrices, targets = problems(2000, *shape, 1e8)
    matrices[::2, :, 1], matrices[::3, :, 2] = matrices[::2, :, 0], 0.0
    limits = np.array(-bound), np.array(bound)
    weights = minimise(matrices, targets, *limits, penalty)
    assert violation(matrices, targets, *limits, penalty, weights).max() < 1e-14


def test_a_point_near_the_optimum_is_not_passed():
    matrices, targets = problems(50, 7, 7, 1e3)
    weights = minimise(matrices, targets, -INFINITY, INFINITY, 10.0) * (1 + 1e-6)
    assert violation(matrices, targets, -INFINITY, INFINITY, 10.0, weights).min() > 1e-11
