"""Fit the stochastic mortality models to a life table or a history of rates, and compare them.

All are judged on one survival curve: by squared error, and by the criteria of a least-squares fit,
n ln(error / n) + 2k and n ln(error / n) + k ln n.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from hedgesim.calibration.mortality_curve import FACTORS, fit_curve
from hedgesim.calibration.mortality_sample import Sample, read_sample
from hedgesim.calibration.mortality_series import FEWEST_YEARS, fit_ar_arch, movement
from hedgesim.calibration.residuals import criteria, diagnose
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.mortality.affine import Affine
from hedgesim.mortality.base import Mortality
from hedgesim.mortality.cir_plus_plus import CirPlusPlus
from hedgesim.numerics.arrays import Array

Volatility: TypeAlias = float | Literal["curve"] | None

MODELS = (*FACTORS, "cir_plus_plus", "ar_arch")
_USUAL_VOLATILITY, _USUAL_REVERSION = 0.03, 0.1
_AGES_POOLED = 10


@dataclass(frozen=True, eq=False)
class MortalityFit:
    models: dict[str, Mortality]
    best: str
    """The model with the lowest BIC, or the first if none has one."""
    comparison: pd.DataFrame
    """Each model's squared error, criteria, and tests of its errors in the log death rate."""
    survival: pd.DataFrame
    """The observed and fitted chances of reaching each age."""
    by_age: pd.DataFrame | None
    """For `ar_arch`: each age's parameters, criteria and tests of its standardised residuals."""


def fit_mortality(
    source: Any,
    age: int,
    *,
    to_age: int | None = None,
    year: int | None = None,
    since: int | None = None,
    cohort: bool = False,
    models: Sequence[str] = (),
    volatility: Volatility = None,
    reversion: float | None = None,
    iterations: int = 1000,
) -> MortalityFit:
    """Fit mortality models for a life aged `age`.

    Args:
        source: A file, a DataFrame, or the table that a scenario would give for a life table.
            A file of deaths also needs the key `exposures`.
        age: The age at issue.
        to_age: The age that the curve runs to. The default is 100, or the end of the data.
        year: In a history, the year whose rates make the curve. The default is the last.
        since: In a history, the first year from which movement is estimated.
        cohort: Follow the lives who reach `to_age` at the end of `year`, not that year's rates.
        models: Those to fit. The default is all that the data allows.
        volatility: Fix the force's yearly volatility at issue, as a share of the force, or
            fit it to the `"curve"`. The default is that of a history, or else the curve's.
        reversion: Fix the speed of reversion of `cir_plus_plus`.
        iterations: The most steps of each search.
    """
    if unknown := [name for name in models if name not in MODELS]:
        raise InputError(f"unknown model {unknown[0]!r}; {suggest(unknown[0], MODELS)}")
    is_share = isinstance(volatility, int | float) and 0 <= volatility <= 1
    if not (is_share or volatility in (None, "curve")):
        raise InputError(f"volatility is {volatility!r}: give a share such as 0.03, or 'curve'")
    sample = read_sample(source, age, to_age, year, since, cohort)
    fitter = _Fitter(sample, volatility, reversion, iterations)
    fitted: dict[str, tuple[Mortality, Array | None]] = {}
    for name in models or MODELS[: None if sample.is_history else -1]:
        try:
            fitted[name] = fitter.fit(name)
        except InputError as error:
            if models:
                raise
            notes.warn(f"a model is left out: {error}")
    if not fitted:
        raise InputError("no model could be fitted: the warnings say why")
    curves = {name: curve for name, (_, curve) in fitted.items()}
    comparison = pd.DataFrame([fitter.judge(name, curve) for name, curve in curves.items()])
    ages = age + np.arange(1, sample.alive.size + 1)
    return MortalityFit(
        {name: model for name, (model, _) in fitted.items()},
        str(comparison.sort_values("bic", kind="stable").model.iloc[0]),
        comparison,
        pd.DataFrame({"age": ages, "observed": sample.alive, **curves}),
        fitter.by_age,
    )


class _Fitter:
    def __init__(
        self, sample: Sample, volatility: Volatility, reversion: float | None, iterations: int
    ) -> None:
        self._sample, self._iterations = sample, iterations
        self._years = np.arange(1.0, sample.alive.size + 1)
        self.by_age: pd.DataFrame | None = None
        seen = _movement(sample)
        self._reversion = seen[1] if reversion is None else reversion
        self._volatility = None if volatility == "curve" else volatility
        if volatility is None:
            self._volatility = seen[0]

    def fit(self, name: str) -> tuple[Mortality, Array | None]:
        """Return a model, and the survival curve on which it is judged."""
        if name == "ar_arch":
            return self._ar_arch()
        model = self._cir_plus_plus() if name == "cir_plus_plus" else self._affine(name)
        return model, model.survival(self._sample.age, self._years)

    def _affine(self, name: str) -> Affine:
        if self._volatility is None:
            notes.warn(
                "a survival curve shows volatility only through its curvature, so the fitted"
                " volatilities say little about longevity risk: fix the volatility to study that"
            )
        return fit_curve(name, self._sample.alive, self._volatility, self._iterations)

    def _cir_plus_plus(self) -> Affine:
        """Any parameters reproduce the table. These keep the force from ever being negative."""
        sample = self._sample
        if sample.table is None:
            raise InputError(
                "cir_plus_plus needs a life table: one year's rates or"
                " probabilities, not a cohort or a file of deaths"
            )
        volatility = _USUAL_VOLATILITY if self._volatility is None else self._volatility
        reversion = _USUAL_REVERSION if self._reversion is None else self._reversion
        if None in (self._volatility, self._reversion):
            notes.warn(
                "a survival curve cannot show how cir_plus_plus moves: its volatility is set to"
                f" {volatility:.3g} of the force, and its reversion to {reversion:.3g}"
            )
        deaths = -np.expm1(-sample.forces)
        lowest = float(deaths.min())
        return CirPlusPlus(
            reversion=reversion,
            long_run=lowest,
            volatility=volatility * float(deaths[0]) / math.sqrt(lowest),
            **sample.table,
        )

    def _ar_arch(self) -> tuple[Mortality, Array | None]:
        sample = self._sample
        model, self.by_age, predicted = fit_ar_arch(sample.history(), sample.age, self._iterations)
        assert sample.columns is not None
        forces = predicted[np.arange(sample.alive.size), sample.columns]
        return model, np.exp(-np.cumsum(forces)) if np.all(sample.columns >= 2) else None

    def judge(self, name: str, curve: Array | None) -> dict[str, Any]:
        """A model with parameters for every age has no criteria on a curve of as many points."""
        alive = self._sample.alive
        row: dict[str, Any] = {"model": name}
        row |= dict.fromkeys(("parameters", "squared_error", "aic", "bic"), math.nan)
        if curve is None:
            return row
        row["squared_error"] = error = float(np.square(curve - alive).sum())
        if name in FACTORS:
            count = row["parameters"] = FACTORS[name] * (3 if self._volatility is None else 2)
            likelihood = -alive.size / 2 * math.log(max(error, 1e-300) / alive.size)
            row |= criteria(likelihood, count, alive.size)
        if name != "cir_plus_plus":
            forces = -np.diff(np.log(np.maximum(curve, 1e-300)), prepend=0.0)
            errors = np.log(np.maximum(forces, 1e-300) / self._sample.forces)
            row |= {"worst_log_error": float(np.abs(errors).max()), **diagnose(errors)}
        return row


def _movement(sample: Sample) -> tuple[float, float] | tuple[None, None]:
    """Return the volatility and speed of reversion that a history shows, if it shows any."""
    if sample.rates is None:
        return None, None
    young = sample.rates[:_AGES_POOLED]
    if (
        young.shape[1] < FEWEST_YEARS
        or not (young > 0).all()
        or (seen := movement(young))[0] < 1e-9
    ):
        return None, None
    notes.inform(
        f"death rates at ages {sample.age} to {sample.age + len(young) - 1} have moved together"
        f" with a volatility of {seen[0]:.3f} a year"
    )
    return seen
