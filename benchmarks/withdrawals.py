"""A fair fee beside a plain SciPy solve, and a GLWB path-step beside a GMMB one."""

import numpy as np
from scipy.linalg import solve_banded
from scipy.optimize import newton

from benchmarks.harness import GMMB, Ratio, best_times, path_step_costs
from hedgesim.data.mortality.life_files import load_life_table
from hedgesim.mortality.table import TableMortality
from validation.withdrawals import BASE, CASES, fee

EXACT = 64.9210
"""Basis points, for Forsyth and Vetzal's yearly ratchet."""
_RATE, _VOLATILITY, _WITHDRAWAL = 0.04, 0.15, 0.05


def scipy_liability(rider_fee, alive, nodes, steps):
    """Crank-Nicolson in the log of account over benefit base, with `steps` steps a year."""
    x = np.linspace(-7, 1, nodes + 1)
    account, width, step = np.exp(x), x[1] - x[0], 1 / steps
    diffusion = _VOLATILITY**2 / 2 / width**2
    drift = (_RATE - rider_fee - _VOLATILITY**2 / 2) / (2 * width)
    operator = np.outer(
        [diffusion + drift, -2 * diffusion - _RATE, diffusion - drift], np.ones(x.size)
    )
    # An empty account only discounts, and a large one grows in proportion.
    operator[0, 1], operator[1, 0], operator[2, -2], operator[1, -1] = 0, -_RATE, 0, -rider_fee
    bands = np.outer([0, 1, 0], np.ones(x.size)) - step / 2 * operator
    account[0] = 0
    left = np.maximum(account - _WITHDRAWAL, 0)
    value = np.zeros(x.size)
    for year in range(alive.size - 1, 0, -1):
        staying = np.interp(np.minimum(left, 1), account, value) * np.maximum(left, 1)
        value = staying + alive[year] * np.maximum(_WITHDRAWAL - account, 0)
        income = step * rider_fee * alive[year - 1] * account
        for _ in range(steps):
            value = solve_banded((1, 1), bands, 2 * value - income, check_finite=False) - value
    return np.interp(0, x, value)


def scipy_fee(alive, level):
    grid = (alive, 200 * level, 6 * level)
    return 1e4 * newton(scipy_liability, 0.005, x1=0.007, args=grid, tol=1e-7)


def measure():
    alive = np.cumprod([1, *1 - load_life_table(TableMortality(**BASE["mortality"])).rates(65)])
    level = next(k for k in range(4, 20) if abs(scipy_fee(alive, k) - EXACT) < 0.01)
    ours = fee(BASE, CASES["annual ratchet"])
    assert abs(ours - EXACT) < 0.01
    plain, quick = best_times(
        lambda: scipy_fee(alive, level), lambda: fee(BASE, CASES["annual ratchet"])
    )
    errors = f"errors {ours - EXACT:+.4f} and {scipy_fee(alive, level) - EXACT:+.4f} bp"
    glwb = GMMB | BASE | {"contract": BASE["contract"] | {"rider_fee": 0.007072}}
    simple, lifelong = path_step_costs(GMMB, glwb)
    costs = f"{1e9 * lifelong:.1f} ns, {1e9 * simple:.1f} ns"
    return [
        Ratio(
            "fair fee against SciPy",
            plain / quick,
            5,
            detail=f"{quick:.3f} s, {plain:.2f} s; {errors}",
        ),
        Ratio("GLWB path-step over GMMB", lifelong / simple, at_most=2, detail=costs),
    ]
