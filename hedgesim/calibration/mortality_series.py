"""Fit the yearly movement of death rates: AR(1)-ARCH(1) at each age, by maximum likelihood."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hedgesim.calibration.residuals import criteria, diagnose
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.mortality.ar_arch import ArArch
from hedgesim.numerics.arrays import Array

FEWEST_YEARS = 20
_MOST_PERSISTENT = 0.99


class SeriesFit(NamedTuple):
    model: ArArch
    by_age: pd.DataFrame
    """Each age's parameters, criteria and residual tests."""
    predicted: Array
    """Each rate as forecast from the years before it; NaN in the first two years."""


def fit_ar_arch(rates: Array, first_age: int, iterations: int) -> SeriesFit:
    """Fit positive death rates with a row for each age and a column for each year."""
    if rates.shape[1] < FEWEST_YEARS:
        raise InputError(f"ar_arch needs {FEWEST_YEARS} years of rates, not {rates.shape[1]}")
    changes = np.diff(np.log(rates), axis=1)
    fits = [_fit_age(series, first_age + k, iterations) for k, series in enumerate(changes)]
    by_age = pd.DataFrame([row for row, _, _ in fits])
    shocks, scores = (np.array([fit[k] for fit in fits]) for k in (1, 2))
    if len(wild := by_age.age[by_age.arch > _MOST_PERSISTENT - 1e-4]):
        notes.warn(
            f"ar_arch: arch is at its limit of {_MOST_PERSISTENT} at ages {wild.tolist()}, which"
            " gives very heavy tails. A war or pandemic does this: consider leaving out those years"
        )
    pairs = np.corrcoef(scores)[np.triu_indices(len(scores), 1)]
    keys = {key: by_age[key].tolist() for key in ("intercept", "slope", "variance", "arch")}
    model = ArArch(
        first_age=first_age,
        rates=rates[:, -1].tolist(),
        last_change=changes[:, -1].tolist(),
        last_shock=shocks[:, -1].tolist(),
        correlation=float(np.clip(pairs.mean(), 0, 1)),
        **keys,
    )
    predicted = rates * np.exp(-np.pad(shocks, ((0, 0), (2, 0)), constant_values=np.nan))
    return SeriesFit(model, by_age, predicted)


def _fit_age(changes: Array, age: int, iterations: int) -> tuple[dict[str, float], Array, Array]:
    """Return an age's row of figures, its shocks, and those over their standard deviations."""
    from arch.univariate import ARCH, ARX

    class StationaryArch(ARCH):  # type: ignore[misc]
        def bounds(self, resids: Any) -> list[tuple[float, float]]:
            return [super().bounds(resids)[0], (0.0, _MOST_PERSISTENT)]

    if (scale := float(changes.std())) < 1e-9:
        raise InputError(f"ar_arch: the rate at age {age} has no random movement to fit")
    model = ARX(changes / scale, lags=1, volatility=StationaryArch(p=1), rescale=False)
    starts = [None, *(np.array([changes.mean() / scale, 0, 1 - a, a]) for a in (0.05, 0.6))]
    with warnings.catch_warnings():  # convergence is judged below
        warnings.simplefilter("ignore")
        settings: Any = {"disp": "off", "show_warning": False, "options": {"maxiter": iterations}}
        fits = [model.fit(starting_values=start, **settings) for start in starts]
    if not (fits := [f for f in fits if not f.convergence_flag and abs(f.params.iloc[1]) < 1]):
        raise InputError(
            f"the fit of ar_arch did not converge to a stationary process at age {age}: use more"
            " years, leave that age out, or allow more iterations"
        )
    fit = max(fits, key=lambda fit: fit.loglikelihood)
    intercept, slope, variance, arch = fit.params
    scores = np.asarray(fit.std_resid)[1:]
    row = {
        "age": age,
        "intercept": intercept * scale,
        "slope": slope,
        "variance": variance * scale**2,
        "arch": max(round(arch, 8), 0.0),
        **criteria(fit.loglikelihood - scores.size * math.log(scale), 4, scores.size),
        **diagnose(scores),
    }
    return row, np.asarray(fit.resid)[1:] * scale, scores


def movement(rates: Array) -> tuple[float, float]:
    """Return the relative volatility of the rates' common level, and its speed of reversion.

    Averaging over ages removes most sampling noise. The level is taken to revert to a straight
    trend, at a speed no lower than the history is long enough to show.
    """
    level, years = np.log(rates).mean(axis=0), np.arange(rates.shape[1])
    gaps = level - np.polyval(np.polyfit(years, level, 1), years)
    kept = gaps[1:] @ gaps[:-1] / max(gaps[:-1] @ gaps[:-1], 1e-300)
    reversion = max(-math.log(max(kept, 0.01)), 1 / years.size)
    steady = 2 * reversion / -math.expm1(-2 * reversion)
    return float((gaps[1:] - kept * gaps[:-1]).std() * math.sqrt(steady)), reversion
