"""The grid of the similarity reduction, and surfaces stored on it.

Value is proportional to the size of a policy, so everything is per unit of the leading rider's
base. What is left is the log of the account and, for some contracts, the ratio of a second base.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hedgesim.contracts.riders import WithdrawalBenefit
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.numerics.arrays import Array, Integers
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.lookup import SAME_LINE, look_up
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.pde.ratios import look_up_across, ratio_axis
from hedgesim.state.calendar import INSTANT
from hedgesim.state.sensitivity import Greeks

_SPACING = 0.02
_DEVIATIONS = 4.5
_RATIO_STEP, _RATCHET_REACH = 0.05, 12.0
_NOTHING = np.empty(0)


def free_riders(rules: Rules) -> list[str]:
    """Return the riders whose base is no fixed multiple of the leading rider's."""
    if not rules.riders:
        return []
    (_, leader), *others = rules.riders.items()
    if isinstance(leader, WithdrawalBenefit):
        return [name for name, _ in others]
    return [
        name
        for name, rider in others
        if (rider.ratchet_years or leader.ratchet_years) and rider != leader
    ]


@dataclass(frozen=True)
class Grid:
    lowest: float
    spacing: float
    nodes: int
    leader: str | None
    fixed: dict[str, float]
    """The bases that are fixed multiples of the leader's, the leader's own among them."""
    free: str | None
    """The rider whose base has an axis of its own."""
    ratio_step: float
    unit: float
    """What stands for the leading base if there is no rider."""
    highest_ratio: float = field(default=0.0, kw_only=True)

    @classmethod
    def around(cls, rules: Rules, dynamics: Dynamics, level: int, ratio_level: int = 0) -> "Grid":
        """Return a grid wide enough for the contract. Each level halves the spacing."""
        bases = {name: float(base[0]) for name, base in rules.at_issue(1).bases.items()}
        leader, free = next(iter(bases), None), next(iter(free_riders(rules)), None)
        unit = bases[leader] if leader else float(rules.premium)
        term, root = rules.years, math.sqrt(rules.years)
        jumps = (dynamics.intensities * np.log(dynamics.jumps) ** 2).sum(axis=1)
        volatility = math.sqrt(np.max(dynamics.volatilities**2 + jumps))
        rate = np.abs(dynamics.rates + dynamics.curve.zero_rate(term)).max()
        reach = _DEVIATIONS * volatility * root + max(rate, min(rules.total_fee, 0.05)) * term / 2
        reach = min(max(reach, 0.5), 7.0)
        marks = [0.0, math.log(rules.premium / unit)]
        marks += [math.log(bases[n] * rules.growth(n, term) / unit) for n in rules.riders]
        low, high = min(marks) - reach, max(marks) + reach
        if isinstance(benefit := rules.riders.get("withdrawal"), WithdrawalBenefit):
            # Far below one withdrawal the account is as good as empty, and value is linear in it.
            low = (
                math.log(benefit.bands[1].min() / rules.events_per_year)
                - _DEVIATIONS * volatility
                - 0.3
            )
            low = min(low, marks[1] - 1)
        coarse = float(np.clip(dynamics.volatilities.min() * min(root, 1) / 6, 0.005, _SPACING))
        below, above = math.ceil(-low / coarse / 4) * 4, math.ceil(high / coarse / 4) * 4
        fixed = {name: base / unit for name, base in bases.items() if name != free}
        nodes = int((below + above) * 2.0**level) + 1
        step, highest = _RATIO_STEP * 2.0**-ratio_level, 0.0
        if free is not None:  # only a ratchet of its own can raise the ratio
            highest = bases[free] / unit * 1.05
            highest = max(highest, _RATCHET_REACH) if rules.riders[free].ratchet_years else highest
        spacing = coarse * 2.0**-level
        return cls(
            -below * coarse, spacing, nodes, leader, fixed, free, step, unit, highest_ratio=highest
        )

    @cached_property
    def accounts(self) -> Array:
        return np.exp(self.lowest + self.spacing * np.arange(self.nodes))

    @cached_property
    def ratios(self) -> Array:
        """The free base over the leading one. One node if none is free."""
        return ratio_axis(self.highest_ratio, self.ratio_step) if self.free else np.zeros(1)

    def bases(self, rider: str) -> Array:
        """Return a rider's base on each line of the grid: 0 if there is no such rider."""
        return self.ratios if rider == self.free else 0 * self.ratios + self.fixed.get(rider, 0.0)

    def read(
        self, table: Array, policy: PolicyState, regime: Integers | None, greeks: Collection[str]
    ) -> Greeks:
        """Interpolate a table over (regime, ratio, account) at each of a policy's points."""
        account = policy.account
        base = policy.bases[self.leader] if self.leader else np.full(account.size, self.unit)
        lines, line = table.reshape(-1, self.nodes), SAME_LINE if regime is None else regime
        if self.free is not None:
            axes = self.lowest, self.spacing, self.ratios, self.ratio_step
            found = look_up_across(lines, line, *axes, account, base, policy.bases[self.free])
            return dict(zip(("value", "delta", "gamma"), found, strict=True))
        # A delta hedge asks for nothing else on most dates, and an array less is time saved.
        value = _NOTHING if list(greeks) == ["delta"] else np.empty(account.size)
        delta = np.empty(account.size)
        gamma = np.empty(account.size) if "gamma" in greeks else _NOTHING
        look_up(lines, line, self.lowest, self.spacing, account, base, value, delta, gamma)
        figures = {"value": value, "delta": delta, "gamma": gamma}
        return {name: values for name, values in figures.items() if values is not _NOTHING}


@dataclass(frozen=True)
class Surface:
    """Net liability per policy in force, over (time, regime, ratio, account).

    An event date appears twice: first before its events, then after them.
    """

    grid: Grid
    times: Array
    tables: Array

    def at(self, time: float) -> Array:
        """Return the table after any events at `time`."""
        rows = self.tables.reshape(self.times.size, -1)
        return _between(self.times, rows, float(time)).reshape(self.tables.shape[1:])


@kernel
def _between(times: Array, rows: Array, time: float) -> Array:
    j = min(int(np.searchsorted(times, time + INSTANT)), times.size - 1)
    share = (time - times[j - 1]) / (times[j] - times[j - 1])
    row: Array = rows[j - 1] + share * (rows[j] - rows[j - 1])
    return row
