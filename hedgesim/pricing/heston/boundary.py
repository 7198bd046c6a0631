"""Where optimal holders surrender, read from a solved surface."""

import numpy as np
import pandas as pd

from hedgesim.contracts.rules import PolicyState
from hedgesim.numerics import bicubic
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.heston.grid import Surface
from hedgesim.state.calendar import INSTANT

_VOLATILITY_MULTIPLES = (0.5, 1.0, 1.5)
_DATES = 120


def boundary(surface: Surface, time: float, variance: float) -> float:
    """Return the account above which holders leave, in the frame's unit, or NaN if they never do.

    The rate is on its expected path.
    """
    grid, rules = surface.grid, surface.frame.rules
    table = surface.at(time)[grid.shape[0] // 2]
    locate = _pasting
    if not surface.above_surrender:
        kept, income = rules.advance_fees(time)
        table = bicubic.along_rows(table, grid.axes[0], grid.accounts * kept)
        table, locate = table + (rules.surrender_charge(time) - income) * grid.accounts, _crossing
    first = min(max(int(grid.variances.searchsorted(variance)) - 2, 0), grid.variances.size - 4)
    rows = slice(first, first + 4)
    logs = np.log([[locate(grid.accounts, gain) for gain in table[rows]]])
    line = bicubic.along_rows(logs, bicubic.axis(grid.variances[rows]), np.array([variance]))
    return float(np.exp(line[0, 0]))


def _last_staying(gain: Array) -> int | None:
    """Return the last node before the surrender region, if that begins well within the grid."""
    leaving = np.flatnonzero(gain <= 0)
    return int(leaving[0]) - 1 if leaving.size and 6 < leaving[0] < gain.size - 3 else None


def _crossing(accounts: Array, gain: Array) -> float:
    if (i := _last_staying(gain)) is None:
        return np.nan
    return float(np.interp(0.0, gain[[i + 1, i]], accounts[[i + 1, i]]))


def _pasting(accounts: Array, gain: Array) -> float:
    """The gain meets zero like a parabola, so follow its root to zero between the nodes.

    The last node is left out: there the scheme's error is as large as the gain.
    """
    if (i := _last_staying(gain)) is None:
        return np.nan
    roots, logs = np.sqrt(gain[i - 5 : i]), np.log(accounts[i - 5 : i])
    if (np.diff(roots) >= 0).any():
        return float(accounts[i : i + 2].mean())
    found = np.exp(np.polynomial.Polynomial.fit(roots, logs, 2)(0.0))
    return float(np.clip(found, accounts[i - 1], accounts[i + 2]))


def tabulate(surface: Surface, variance: float) -> pd.DataFrame:
    """Return the boundary through time, in money, at three volatilities about √`variance`."""
    frame, rules = surface.frame, surface.frame.rules
    times = np.linspace(frame.since, rules.years, _DATES, endpoint=False)
    if surface.above_surrender:  # on the scheme's own dates, as blending two would blur it
        own = np.minimum(surface.times.searchsorted(times), surface.times.size - 2)
        times = np.unique(surface.times[own])
    else:
        per_year = rules.events_per_year if rules.surrender_terms.when == "event_dates" else 1
        times = np.arange(1, (rules.years - INSTANT) * per_year) / per_year
    sold = rules.at_issue(1)
    rows = [
        (
            time,
            round(multiple * variance**0.5, 4),
            boundary(surface, time, multiple**2 * variance)
            * np.ravel(frame.unit(time, 0.0) * frame.base(sold))[0],
            rules.guarantee(PolicyState(time, sold.account, sold.bases))[0],
        )
        for multiple in _VOLATILITY_MULTIPLES
        for time in times
    ]
    return pd.DataFrame(rows, columns=["time", "volatility", "account", "guarantee"])
