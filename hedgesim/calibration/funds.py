"""Map a fund to indices from its prices.

The weights minimise the variance of the fund's return less the indices', both over cash, with none
negative and at most 1 in all: Sharpe, "Asset Allocation: Management Style and Performance
Measurement".
"""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.optimize import nnls

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.market.series import TimeSeries
from hedgesim.data.market.series_files import load_series
from hedgesim.data.sources import SeriesSource
from hedgesim.numerics.arrays import Array, Dates
from hedgesim.state.calendar import DAYS_A_YEAR

_RETURNS_PER_INDEX = 12
_WORST_CONDITION = 1e4
_POOR_FIT = 0.7


@dataclass(frozen=True)
class FundFit:
    weights: dict[str, float]
    """By index. The rest is in cash."""
    r_squared: float
    tracking_error: float
    """The yearly volatility of what the indices leave."""
    alpha: float
    """Its yearly mean, which is after the fund's own fees."""
    returns: int
    first: datetime.date
    last: datetime.date


def fit_funds(
    funds: Mapping[str, Any],
    indices: Mapping[str, Any],
    *,
    rate: float = 0.0,
    every: Literal["daily", "weekly", "monthly"] | str = "weekly",
    start: datetime.date | None = None,
    end: datetime.date | None = None,
) -> dict[str, FundFit]:
    """Estimate each fund's weights in the indices, with R² and tracking error.

    Args:
        funds: Total-return prices by fund: each a file, a pandas object or a table of file keys.
        indices: The same by index, under the names that the scenario gives them.
        rate: The interest that cash earned, which matters only to `alpha`.
        every: The period of the returns. Daily ones understate weights if prices are not
            struck at the same hour.
        start: The first date to use.
        end: The last date to use. A backtest that starts earlier looks ahead.
    """
    if not funds or not indices:
        raise InputError("give at least one fund and one index")
    if every not in ("daily", "weekly", "monthly"):
        raise InputError(f"every is {every!r}: choose from daily, weekly, monthly")
    if not -1 < rate < 1:
        raise InputError(f"rate is {rate:g}: give a decimal, such as 0.03 for 3%")
    notes.inform("every series is taken as a total return")
    benchmarks = {name: _load(source) for name, source in indices.items()}
    fits = {}
    for name, source in funds.items():
        series = [_load(source), *benchmarks.values()]
        dates = _dates(series, every, start, end)
        if dates.size <= (needed := _RETURNS_PER_INDEX * len(benchmarks)):
            raise InputError(
                f"{name} shares {max(dates.size - 1, 0)} {every} returns with the indices, but"
                f" {needed} are needed: use a longer or more frequent history"
            )
        fits[name] = fit = _fit(series, list(benchmarks), dates, rate)
        if fit.r_squared < _POOR_FIT:
            notes.warn(f"the indices explain only {fit.r_squared:.0%} of the variance of {name}")
    return fits


def _load(source: Any) -> TimeSeries:
    return load_series(SeriesSource.model_validate(source), "price", total_return=True)


def _dates(
    series: list[TimeSeries], every: str, start: datetime.date | None, end: datetime.date | None
) -> Dates:
    """Return the last day of each period on which every series has a price."""
    days = series[0].dates
    for other in series[1:]:
        days = np.intersect1d(days, other.dates)
    first, last = np.datetime64(start or datetime.date.min), np.datetime64(end or datetime.date.max)
    days = days[(days >= first) & (days <= last)]
    if not days.size:
        return days
    for each in series:
        each.check_span(max(days[0], each.known[0]), days[-1])
    # NumPy's weeks begin on Thursdays.
    periods = {"daily": days, "weekly": (days + 3).astype("M8[W]"), "monthly": days.astype("M8[M]")}
    ends: Dates = days[np.append(periods[every][1:] != periods[every][:-1], True)]
    return ends


def _fit(series: list[TimeSeries], names: list[str], dates: Dates, rate: float) -> FundFit:
    steps = np.diff(dates).astype(float) / DAYS_A_YEAR
    levels = np.array([each.values[each.dates.searchsorted(dates)] for each in series])
    returns = levels[:, 1:] / levels[:, :-1] - np.exp(rate * steps)
    centred = returns - returns.mean(axis=1, keepdims=True)
    if not (sizes := np.linalg.norm(centred, axis=1)).min() > 1e-12:
        raise InputError(f"the returns of {series[int(sizes.argmin())].name} never vary")
    if np.linalg.cond(centred[1:] / sizes[1:, None]) > _WORST_CONDITION:
        raise InputError(f"some of {', '.join(names)} move as one, so weights cannot be told apart")
    weights = _weights(centred[1:].T, centred[0])
    left, step = returns[0] - weights @ returns[1:], steps.mean()
    return FundFit(
        dict(zip(names, weights.tolist(), strict=True)),
        float(1 - left.var() / returns[0].var()),
        float(left.std(ddof=1)) / math.sqrt(step),
        float(left.mean() / step),
        steps.size,
        dates[0].item(),
        dates[-1].item(),
    )


def _weights(indices: Array, fund: Array) -> Array:
    weights: Array = nnls(indices, fund)[0]
    if weights.sum() > 1:  # the bound then binds, and a heavy row makes it an equality
        heavy = 1e5 * np.linalg.norm(indices)
        weights = nnls(np.vstack((indices, np.full(weights.size, heavy))), np.append(fund, heavy))[
            0
        ]
        weights /= max(weights.sum(), 1.0)
    return weights
