"""The steps of a product's projection, in years since issue, and an income benefit's annuity."""

import math
from functools import cached_property

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.contracts.rules import Rules, falls_on
from hedgesim.numerics.arrays import Array, Flags, Integers, Values
from hedgesim.numerics.jit import kernel
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.seriatim.machine import CURVE_POINTS_A_YEAR
from hedgesim.state.calendar import INSTANT

_FREQUENCIES = (1, 4, 12)
_INSIDE = 0.36
"""After a step-up, a death claim grows as √t. With this node, a rule that is exact for 1, √t and t
is exact for t√t too."""


def steps_a_year(basis: Basis) -> int:
    """Return how often a policy has a date, other than for deaths."""
    agenda, term = basis.agenda, basis.contract.years
    dates = np.concatenate([x for stage, x in agenda.years.items() if stage is not Stage.DEATH])
    dates = dates[dates < term - INSTANT]
    least = min(basis.steps_per_year, _FREQUENCIES[-1]) * (Stage.ACTION in agenda.continuous)
    per_year = next(n for n in _FREQUENCIES if n >= least and np.all(falls_on(dates, 1 / n)))
    if Stage.ACTION in agenda.continuous and basis.steps_per_year > per_year:
        per_year *= 2 ** max(basis.settings.refinement, 0)
    return per_year


class Timeline:
    """Arrays are over (policy, step), or over (1, step) if every term ends on a step."""

    def __init__(self, basis: Basis, rules: Rules) -> None:
        """`rules` have the policies' own terms as a column."""
        agenda, self._rules = basis.agenda, rules
        self.per_year = per_year = steps_a_year(basis)
        self.holders_act = Stage.ACTION in agenda.years or Stage.ACTION in agenda.continuous
        self.decides_between = Stage.ACTION in agenda.continuous and basis.steps_per_year > per_year
        """Whether holders in the run may surrender more often than the projection steps."""
        self.last_step = np.ceil(np.ravel(rules.term) * per_year - 1e-7).astype(np.int64) - 1
        self.steps = int(self.last_step.max()) + 1
        self.grid = np.arange(1, self.steps + 1) / per_year
        self.starts, self.ends = self.grid[None] - 1 / per_year, self.grid[None]
        if not np.all(falls_on(rules.term, 1 / per_year)):
            self.ends = np.minimum(self.ends, rules.term)
        settled = rules.deaths_per_year / per_year or math.inf  # how often in a step
        is_covered = "death" in rules.riders and basis.has_deaths and settled > 1
        self.nodes = (
            [0.0, _INSIDE, 1.0] if is_covered and per_year < _FREQUENCIES[-1] else [0.0, 1.0]
        )
        """As shares of a step."""
        self.fee_weights = self._weights(1 / 2, 1 / 3, 2)
        self.death_weights = self._weights(1 / 2, 2 / 3, 0.5) if is_covered else []
        if (
            is_covered and rules.deaths_per_year
        ):  # those on the step's last day come with its events
            days = np.arange(1, settled) / settled
            self.death_weights = self._weights(days.mean(), np.sqrt(days).mean(), 0.5)

    def _weights(self, mean: float, mean_power: float, power: float) -> list[float]:
        """Return the weights of the nodes that give these means of t and of a power of t."""
        nodes, size = np.array(self.nodes), len(self.nodes)
        powers = np.array([np.ones(size), nodes, nodes**power])[:size]
        return [float(x) for x in np.linalg.solve(powers, [1.0, mean, mean_power][:size])]

    def step_at(self, time: Array) -> Integers:
        """Return the step that follows a time whose own events are over."""
        return ((time + INSTANT) * self.per_year).astype(np.int64)

    @cached_property
    def _first_income(self) -> Array:
        assert self._rules.income
        return np.ravel(np.minimum(self._rules.income.waiting_years or np.inf, self._rules.term))

    @property
    def offers_income(self) -> Flags:
        return np.asarray(
            falls_on(self.ends, 1) & (self.ends > self._first_income[:, None] - INSTANT)
        )

    @cached_property
    def _payments(self) -> Array:
        """The chance of each yearly payment from the first that is possible, by policy."""
        first, last = self._first_income[:, None], self._rules.lifespan
        dates = first + np.arange(max(np.max(last - first) + INSTANT, 1.0))
        return np.asarray(self._rules.survival(dates) * (dates < np.maximum(last, first) + INSTANT))

    @property
    def income_rates(self) -> Values:
        """The yearly income that 1 of the income base buys."""
        benefit, payments = self._rules.income, self._payments
        assert benefit
        if benefit.annuity_interest is None:
            return benefit.payout_rate or 0.0
        values = payments * np.exp(-benefit.annuity_interest * np.arange(payments.shape[1]))
        rates = values / np.maximum(np.cumsum(values[:, ::-1], axis=1)[:, ::-1], 1e-300)
        if not benefit.waiting_years:
            return np.asarray(rates[:, :1])
        years = np.rint(self.ends - self._first_income[:, None]).astype(np.int64)
        return np.take_along_axis(rates, years.clip(0, rates.shape[1] - 1), axis=1)

    def annuities(
        self, policy: Integers, time: Array, discounts: Array, keys: Array, reach: float | None
    ) -> Array:
        """Return, by entry, today's value of the payments to come, and then Σ t × value and
        Σ t × min(t, key) × value for each key. Past `reach`, the last forward rate goes on."""
        years = np.arange(discounts.size) / CURVE_POINTS_A_YEAR
        shapes = np.array([np.log(discounts), years, *(years * np.minimum(years, k) for k in keys)])
        if reach and (last := round(reach * CURVE_POINTS_A_YEAR)) < years.size:
            slopes = 12 * (shapes[:, last] - shapes[:, last - CURVE_POINTS_A_YEAR // 12])
            shapes[:, last:] = shapes[:, [last]] + np.outer(slopes, years[last:] - reach)
        discounts, shapes[0] = np.exp(shapes[0]), 1.0
        first = self._first_income[policy] - np.maximum(time, 0.0)
        return _annuities(self._payments, policy, first, (shapes * discounts).T.copy()).T


@kernel
def _annuities(payments: Array, policy: Integers, first: Array, curves: Array) -> Array:
    """`first` is the years to each entry's first payment. Those due by today are left out."""
    found, flat, width = np.zeros((policy.size, curves.shape[1])), curves.ravel(), curves.shape[1]
    for n in range(policy.size):
        place = first[n] * CURVE_POINTS_A_YEAR
        point, past = math.floor(place), max(math.floor(INSTANT - first[n]) + 1, 0)
        share, chances = place - point, payments[policy[n]]
        years = min(chances.size, (len(curves) - 2 - point) // CURVE_POINTS_A_YEAR + 1)
        for k in range(width):
            early = late = 0.0
            for year in range(past, years):
                at = np.uint64((point + year * CURVE_POINTS_A_YEAR) * width + k)
                early += chances[np.uint64(year)] * flat[at]
                late += chances[np.uint64(year)] * flat[at + np.uint64(width)]
            found[n, k] = early + share * (late - early)
    return found
