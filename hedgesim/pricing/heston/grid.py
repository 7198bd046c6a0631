"""The coordinates in which the Heston-Hull-White equation is solved, and surfaces stored on them.

Amounts are divided by a unit. Where that can be the maturity guarantee's present value, the short
rate drops out of the problem. Otherwise the rate has an axis of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

import numpy as np

from hedgesim.behaviour.lapse import Lapse
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.markets.hull_white import HullWhite
from hedgesim.numerics import bicubic
from hedgesim.numerics.arrays import Array, Like, Values
from hedgesim.numerics.decay import decay
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.heston.rate_axis import RateAxis
from hedgesim.state.calendar import INSTANT
from hedgesim.state.sensitivity import Greeks

_ACCOUNT_CELLS, _VARIANCE_CELLS = 64, 16


def can_leave(basis: Basis) -> bool:
    return basis.contract.allows_surrender and basis.behaviour.surrenders


def is_reducible(basis: Basis) -> bool:
    """Return whether the rate matters only through the bond that matures with the contract."""
    contract, behaviour = basis.contract, basis.behaviour
    assert isinstance(contract, VariableAnnuity)
    if contract.death_benefit and basis.has_deaths:
        return False
    blind = isinstance(behaviour, Lapse) and behaviour.rates != "vm21" and not behaviour.dynamic
    return blind or behaviour.is_optimal or not can_leave(basis)


@dataclass(frozen=True)
class Frame:
    """A contract, a model, and the unit that amounts are divided by. Time runs from issue."""

    rules: Rules
    model: HestonHullWhite
    rates: HullWhite
    since: float
    """The time back to which the problem is solved."""
    lag: float
    """The time on the rates' own clock at issue."""
    reduced: bool
    """Whether the rate needs no axis."""
    discounted: bool
    """Whether the unit is the guarantee's present value, or else the guarantee itself."""
    carried: float
    """The fees that the unit anticipates, so that the account does not drift across the grid."""

    @cached_property
    def bases(self) -> dict[str, float]:
        """Each rider's base as a multiple of the leading one's."""
        amounts = [rider.guarantee or self.rules.premium for rider in self.rules.riders.values()]
        return {
            name: float(a / amounts[0]) for name, a in zip(self.rules.riders, amounts, strict=True)
        }

    def base(self, policy: PolicyState) -> Values:
        return next(iter(policy.bases.values()), self.rules.premium)

    def unit(self, time: Values, deviation: Values) -> Array:
        """Return the unit for a leading base of 1."""
        leader, term = next(iter(self.rules.riders.values()), None), self.rules.years
        guarantee = leader.growth(term if self.discounted else time) if leader else 1.0
        if not self.discounted:
            return guarantee * np.ones(np.broadcast(time, deviation).shape)
        bond = self.rates.bond(time + self.lag, term + self.lag, deviation)
        return guarantee * bond * np.exp(self.carried * (term - time))

    def loading(self, time: Values) -> Values:
        """Return the fall in the log of the unit for a rise of 1 in the short rate."""
        return self.rates.loading(self.rules.years - time) * self.discounted

    def interest(self, times: Array, deviations: Array) -> Array:
        """Return the rate, less the growth of the unit, in each step and at each deviation."""
        if self.discounted:
            return np.full((times.size - 1, deviations.size), self.carried)
        accrued = self.rates.accrued(times + self.lag) - np.log(self.unit(times, 0.0))
        return np.asarray((np.diff(accrued) / np.diff(times))[:, None] + deviations)

    def spread(self, variance: float) -> float:
        """Return the deviation of the log account at maturity."""
        years = self.rules.years - self.since
        total = self.model.variance.integral(years, variance) + 2 * self.rates.convexity(years)
        return max(math.sqrt(total), 0.02)


@dataclass(frozen=True, eq=False)
class Grid:
    """Tables on it have the shape (rates, variances, accounts)."""

    accounts: Array
    variances: Array
    rates: RateAxis

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.rates.deviations.size, self.variances.size, self.accounts.size

    @cached_property
    def axes(self) -> tuple[Array, Array, Array]:
        across, down = bicubic.axis(self.accounts), bicubic.axis(self.variances)
        return across, down, bicubic.axis(self.rates.read_at)


def variances(frame: Frame, variance: float, level: int) -> Array:
    """Return nodes that are even in √v near zero, where the equation is not smooth in v."""
    years, process = frame.rules.years - frame.since, frame.model.variance
    usual = max(variance, process.mean, 1e-4)
    # A positive correlation slows the reversion on the paths where the account is large.
    pull = process.reversion - max(frame.model.correlation.equity_variance, 0) * process.volatility
    tail = process.volatility**2 * decay(max(pull, 0.0), years) / 2
    highest = max((math.sqrt(usual) + math.sqrt(10 * tail)) ** 2, 4 * usual, 0.8)
    even = np.linspace(
        0, math.asinh(math.sqrt(2 * highest / usual)), _cells(_VARIANCE_CELLS, level) + 1
    )
    return np.asarray(usual / 2 * np.sinh(even) ** 2)


def _cells(at_level_zero: int, level: int) -> int:
    return max(int(at_level_zero * 2.0**level), 6)


def _span(frame: Frame, spot: float, variance: float, deviations: float) -> tuple[float, float]:
    """Return the least and greatest log account that a grid needs."""
    reach = max(deviations * frame.spread(variance), 0.5)
    marks = [0.0, spot]
    if (death := frame.rules.riders.get("death")) is not None:
        times = np.array([frame.since, frame.rules.years])
        marks += list(np.log(frame.bases["death"] * death.growth(times) / frame.unit(times, 0.0)))
    return min(marks) - reach, max(marks) + reach


def clustered(frame: Frame, spot: float, variance: float, level: int) -> Array:
    """Return accounts that crowd around the guarantee, which is a node, and the log `spot`."""
    low, high = _span(frame, spot, variance, 6.5)
    width = min(0.15 * frame.spread(variance), 0.2)

    def position(logs: Like) -> Like:
        return cast(
            Like,
            np.arcsinh(logs / width) + np.arcsinh((logs - spot) / width) + math.asinh(spot / width),
        )

    logs = np.union1d(np.linspace(low - 2, high + 2, 4000), 0.0)
    return np.asarray(
        np.exp(np.interp(_even(position, low, high, _ACCOUNT_CELLS, level), position(logs), logs))
    )


def uniform(frame: Frame, spot: float, variance: float, level: int) -> Array:
    """Return accounts that are even in their logarithm, with the guarantee as a node."""
    return np.exp(_even(float, *_span(frame, spot, variance, 4.5), 3 * _ACCOUNT_CELLS, level))


def _even(
    position: Callable[[float], float], low: float, high: float, cells: int, level: int
) -> Array:
    first, last, count = position(low), position(high), _cells(cells, level)
    spacing = (last - first) / count
    return np.asarray((np.arange(count + 1) + round(first / spacing)) * spacing, float)


@dataclass(frozen=True, eq=False)
class Surface:
    """The net liability of a policy in force, through time, in the frame's units."""

    frame: Frame
    grid: Grid
    times: Array
    """Ascending. An event's date comes twice: before the event, then after it."""
    tables: list[Array]
    above_surrender: bool
    """Whether the tables hold the gain from staying, which is 0 where holders leave."""

    @cached_property
    def _to_read(self) -> Callable[[float], Array]:
        """A date is read many times over: for the holder, each hedge and each shifted market."""

        @lru_cache(maxsize=2)
        def table(time: float) -> Array:
            resampling, own = self.grid.rates.resampling, self.at(time)
            return own if resampling is None else np.tensordot(resampling, own, 1)

        return table

    def __getstate__(self) -> dict[str, object]:
        return {name: item for name, item in vars(self).items() if name != "_to_read"}

    def at(self, time: float) -> Array:
        """Return the table after the events of `time`."""
        n = min(max(int(self.times.searchsorted(time + INSTANT)), 1), self.times.size - 1)
        gap = self.times[n] - self.times[n - 1]
        share = (time - self.times[n - 1]) / gap if gap > 0 else 1.0
        return np.asarray(self.tables[n - 1] * (1 - share) + self.tables[n] * share)

    def read(self, policy: PolicyState, unit: Values, variance: Array, deviation: Array) -> Greeks:
        """Return the value and Greeks of policies, given today's `unit` for a leading base of 1."""
        grid, time, table = self.grid, policy.duration, self._to_read(float(policy.duration))
        unit = np.maximum(unit * self.frame.base(policy), 1e-100)
        ratio = policy.account / unit
        found = bicubic.look_up(table, *grid.axes, ratio, variance, deviation)
        if self.above_surrender:
            found *= found[0] > 0
            if charge := self.frame.rules.surrender_charge(time + 10 * INSTANT):
                found[0] -= charge * ratio
                found[1] -= charge
        value, delta, gamma, vega, by_rate = found
        rho = self.frame.loading(time) * (ratio * delta - value) + by_rate
        return {
            "value": unit * value,
            "delta": delta,
            "gamma": gamma / unit,
            "rho": unit * rho,
            "vega": unit * vega,
        }
