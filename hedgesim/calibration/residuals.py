"""How good a fit is: information criteria, and tests of its residuals."""

import math

import numpy as np

from hedgesim.numerics.arrays import Array

_LAGS = 10


def criteria(log_likelihood: float, parameters: int, observations: int) -> dict[str, float]:
    """Return Akaike's and Schwarz's criteria. Lower is better."""
    return {
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": math.log(observations) * parameters - 2 * log_likelihood,
    }


def diagnose(residuals: Array) -> dict[str, float]:
    """Return the shape of a series of residuals, and p-values that are small if a model is wrong.

    `normal_p` is the Jarque-Bera test. `independent_p` and `steady_p` are the Ljung-Box test of
    the residuals and of their squares.
    """
    centred = residuals - residuals.mean()
    scores = centred / max(centred.std(), 1e-300)
    skewness, kurtosis = float(np.mean(scores**3)), float(np.mean(scores**4) - 3)
    jarque_bera = scores.size / 6 * (skewness**2 + kurtosis**2 / 4)
    return {
        "skewness": skewness,
        "excess_kurtosis": kurtosis,
        "normal_p": math.exp(-jarque_bera / 2),
        "independent_p": _ljung_box(scores),
        "steady_p": _ljung_box(scores**2),
    }


def _ljung_box(series: Array) -> float:
    from scipy.special import chdtrc

    centred, count = series - series.mean(), series.size
    lags = np.arange(1, min(_LAGS, max(count // 5, 1)) + 1)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    correlations = products / max(centred @ centred, 1e-300)
    return float(chdtrc(lags.size, count * (count + 2) * np.sum(correlations**2 / (count - lags))))
