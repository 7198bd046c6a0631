"""The grid of the similarity reduction, and surfaces stored on it.

Value is proportional to the size of a policy, so everything is per unit of the leading rider's
base. What is left is the log of the account and, for some contracts, the ratio of a second base.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hedgesim.contracts.riders import WithdrawalBenefit
from hedgesim.contracts.rules import Holding, Rules
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.lookup import SAME_LINE, look_up
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import Greeks

_SPACING = 0.02
_DEVIATIONS = 4.5
RATIO_UNIT, _RATIO_STEP, _HIGHEST_RATIO = 0.4, 0.16, 25.0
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

    @classmethod
    def around(cls, rules: Rules, dynamics: Dynamics, level: int) -> "Grid":
        """Return a grid wide enough for the contract. Each level halves the spacing."""
        bases = {name: float(base[0]) for name, base in rules.at_issue(1).bases.items()}
        leader, free = next(iter(bases), None), next(iter(free_riders(rules)), None)
        unit = bases[leader] if leader else rules.premium
        term, root = rules.term, math.sqrt(rules.term)
        jumps = (dynamics.intensities * np.log(dynamics.jumps) ** 2).sum(axis=1)
        volatility = math.sqrt(np.max(dynamics.volatilities**2 + jumps))
        rate = np.abs(dynamics.rates + dynamics.curve.zero_rate(term)).max()
        reach = _DEVIATIONS * volatility * root + max(rate, min(rules.total_fee, 0.05)) * term / 2
        reach = min(max(reach, 0.5), 7.0)
        marks = [0.0, math.log(rules.premium / unit)]
        marks += [math.log(bases[n] * r.growth(term) / unit) for n, r in rules.riders.items()]
        low, high = min(marks) - reach, max(marks) + reach
        if isinstance(benefit := rules.riders.get("withdrawal"), WithdrawalBenefit):
            # Far below one withdrawal the account is as good as empty, and value is linear in it.
            low = math.log(benefit.rate / rules.events_per_year) - _DEVIATIONS * volatility - 0.3
            low = min(low, marks[1] - 1)
        coarse = float(np.clip(dynamics.volatilities.min() * min(root, 1) / 6, 0.005, _SPACING))
        below, above = math.ceil(-low / coarse / 4) * 4, math.ceil(high / coarse / 4) * 4
        fixed = {name: base / unit for name, base in bases.items() if name != free}
        nodes = int((below + above) * 2.0**level) + 1
        ratio_step = _RATIO_STEP * 2.0 ** -max(level, -1)
        return cls(
            -below * coarse, coarse * 2.0**-level, nodes, leader, fixed, free, ratio_step, unit
        )

    @cached_property
    def accounts(self) -> Array:
        return np.exp(self.lowest + self.spacing * np.arange(self.nodes))

    @cached_property
    def ratios(self) -> Array:
        """The free base over the leading one, closer together near 0. One node if none is free."""
        if self.free is None:
            return np.zeros(1)
        count = math.ceil(math.asinh(_HIGHEST_RATIO / RATIO_UNIT) / self.ratio_step) + 1
        return np.asarray(RATIO_UNIT * np.sinh(self.ratio_step * np.arange(count)))

    def bases(self, rider: str) -> Array:
        """Return a rider's base on each line of the grid: 0 if there is no such rider."""
        return self.ratios if rider == self.free else 0 * self.ratios + self.fixed.get(rider, 0.0)

    def read(
        self, table: Array, holding: Holding, regime: Values, greeks: Collection[str]
    ) -> Greeks:
        """Interpolate a table over (regime, ratio, account) at each of a holding's points."""
        account = holding.account
        base = holding.bases[self.leader] if self.leader else np.full(account.size, self.unit)
        lines = table.reshape(-1, self.nodes)
        if self.free is None:
            return self._along(lines, regime, account, base, "gamma" in greeks)
        ratios, ratio = self.ratios, holding.bases[self.free] / np.maximum(base, 1e-300)
        place = np.arcsinh(ratio / RATIO_UNIT) / self.ratio_step
        first = np.clip(place.astype(np.int64) - 1, 0, ratios.size - 4)
        inside = np.minimum(ratio, ratios[-1])
        excess = (ratio - inside) / (ratios[-1] - ratios[-2])  # a straight line beyond the grid
        nodes = [ratios[first + k] for k in range(4)]
        total: Greeks = {}
        for k, node in enumerate(nodes):
            weight = math.prod(
                (inside - other) / (node - other) for other in nodes if other is not node
            )
            weight += excess * (0, 0, -1, 1)[k]
            line = first + k + (0 if regime is None else regime * ratios.size)
            for name, values in self._along(lines, line, account, base, "gamma" in greeks).items():
                total[name] = total.get(name, 0.0) + weight * values
        return total

    def _along(self, lines: Array, line: Values, account: Array, base: Array, bend: bool) -> Greeks:
        value, delta = np.empty(account.size), np.empty(account.size)
        gamma = np.empty(account.size) if bend else _NOTHING
        line = SAME_LINE if line is None else line
        look_up(lines, line, self.lowest, self.spacing, account, base, value, delta, gamma)
        return {"value": value, "delta": delta} | ({"gamma": gamma} if bend else {})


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
        j = min(int(self.times.searchsorted(time + INSTANT)), self.times.size - 1)
        share = (time - self.times[j - 1]) / (self.times[j] - self.times[j - 1])
        before, after = self.tables[j - 1], self.tables[j]
        return np.asarray(before + share * (after - before))
