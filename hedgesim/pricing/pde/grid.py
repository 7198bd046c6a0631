"""The grid of the similarity reduction, and surfaces stored on it.

Value is proportional to the size of a policy, so everything is per unit of the leading rider's
base. What is left is the log of the account and, for some contracts, the ratio of a second base
and the withdrawal rate that is locked in.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from hedgesim.contracts.parameters import BALANCE, PREMIUM
from hedgesim.contracts.riders import Guarantee, Rider
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.numerics.jit import kernel
from hedgesim.numerics.lookup import SAME_LINE, look_up
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.pde.ratios import look_up_across, ratio_axis
from hedgesim.state.calendar import INSTANT, multiples
from hedgesim.state.sensitivity import Greeks
from hedgesim.state.terms import Term

_SPACING = 0.02
_DEVIATIONS = 4.5
_RATIO_STEP, _RATCHET_REACH = 0.05, 12.0
_LEAST_BALANCE = 0.002
"""As a share of the base."""
_NOTHING = np.empty(0)


def free_riders(rules: Rules) -> list[str]:
    """Return the bases that are no fixed multiple of the leading rider's, and follow no other."""
    if not rules.riders:
        return []
    (_, leader), *others = rules.riders.items()
    extras = [name for name in rules.at_issue(1).bases if name not in rules.riders]
    if rules.withdrawals:
        return [name for name, _ in others if name not in _followers(rules)] + extras
    free = [name for name, rider in others if not _move_together(leader, rider)]
    return free + (extras if resets(leader) else [])


def resets(rider: Rider) -> bool:
    """Return whether the account can raise a rider's base."""
    return bool(rider.ratchet_years or (isinstance(rider, Guarantee) and rider.renews))


def _move_together(leader: Rider, rider: Rider) -> bool:
    if not (resets(leader) or resets(rider)):
        return True
    alike = all(getattr(leader, key) == getattr(rider, key) for key in Rider.model_fields)
    # After a yearly step-up, a renewal leaves the base where it is.
    always_steps_up = leader.ratchet_years == 1 and leader.until_age is None
    return alike and (always_steps_up or Term.RENEWAL not in leader.terms)


def _followers(rules: Rules) -> list[str]:
    """Return the riders whose base is always the withdrawal benefit's remaining balance."""
    if not (rules.withdrawals and rules.withdrawals.remaining_balance):
        return []
    start = rules.at_issue(1).bases
    return [
        name
        for name, rider in rules.riders.items()
        if isinstance(rider, Guarantee)
        and not rider.grows
        and rider.reduction != "pro_rata"
        and start[name] == start[BALANCE]
    ]


def _locked_rates(rules: Rules) -> tuple[float, ...]:
    """Return 0, for a rate not yet locked, and those that could be, unless there is only one."""
    if not (benefit := rules.withdrawals) or not benefit.has_bands:
        return (0.0,)
    dates = multiples(rules.events_per_year, rules.years)
    rates = np.unique(rules.withdrawal_rate(rules.at_issue(1)._replace(time=dates)))
    return (0.0, *rates) if rates.size > 1 else (0.0,)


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
    least_ratio: float = field(default=0.0, kw_only=True)
    """Where a cap stops the free ratio from falling. Its axis starts there, on the kink."""
    followers: tuple[str, ...] = field(default=(), kw_only=True)
    """The riders whose base is the balance."""
    locked_rates: tuple[float, ...] = field(default=(0.0,), kw_only=True)
    """Ascending. The lines of the ratio are repeated for each."""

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
        if benefit := rules.withdrawals:
            # Far below one withdrawal the account is as good as empty, and value is linear in it.
            low = (
                math.log(benefit.bands[1].min() / rules.events_per_year)
                - _DEVIATIONS * volatility
                - 0.3
            )
            low = min(low, marks[1] - 1)
            if benefit.remaining_balance:  # the last withdrawal may be of any size
                low = min(low, math.log(_LEAST_BALANCE))
        coarse = float(np.clip(dynamics.volatilities.min() * min(root, 1) / 6, 0.005, _SPACING))
        below, above = math.ceil(-low / coarse / 4) * 4, math.ceil(high / coarse / 4) * 4
        fixed = {name: base / unit for name, base in bases.items() if name != free}
        nodes = int((below + above) * 2.0**level) + 1
        step, highest, least = _RATIO_STEP * 2.0**-ratio_level, 0.0, 0.0
        if free is not None:  # only a reset of its own can raise the ratio
            highest = bases[free] / unit * 1.05
            if free in rules.riders and resets(rules.riders[free]):
                highest = max(highest, _RATCHET_REACH)
        if leader and free == PREMIUM and (cap := rules.riders[leader].cap):
            least = min(float(rules.growth(leader, term)), 1.0) / cap
        axis = -below * coarse, coarse * 2.0**-level, nodes
        return cls(
            *axis,
            leader,
            fixed,
            free,
            step,
            unit,
            highest_ratio=highest,
            least_ratio=least,
            followers=tuple(_followers(rules)),
            locked_rates=_locked_rates(rules),
        )

    @cached_property
    def accounts(self) -> Array:
        return np.exp(self.lowest + self.spacing * np.arange(self.nodes))

    @cached_property
    def ratios(self) -> Array:
        """The free base over the leading one. One node if none is free."""
        if not self.free:
            return np.zeros(1)
        return self.least_ratio + self._ratio_axis

    @cached_property
    def _ratio_axis(self) -> Array:
        return ratio_axis(self.highest_ratio - self.least_ratio, self.ratio_step)

    @property
    def lines(self) -> int:
        return len(self.locked_rates) * self.ratios.size

    def bases(self, name: str) -> Array:
        """Return a base on each line of the grid: 0 if there is no such base."""
        own = self._by_ratio(BALANCE if name in self.followers else name)
        return np.tile(own, len(self.locked_rates))

    def _by_ratio(self, name: str) -> Array:
        return self.ratios if name == self.free else 0 * self.ratios + self.fixed.get(name, 0.0)

    def policy(self, rules: Rules, time: Values) -> PolicyState:
        """Return the state on each line, with an empty account."""
        bases = {name: self.bases(name) for name in rules.at_issue(1).bases}
        locked = np.repeat(self.locked_rates, self.ratios.size)
        return PolicyState(time, np.zeros(self.lines), bases, locked_rate=locked)

    def layer(self, policy: PolicyState, regime: Integers | None) -> Integers | None:
        """Return each point's place among the combinations of regime and locked rate."""
        if (count := len(self.locked_rates)) == 1:
            return regime
        place = np.searchsorted(self.locked_rates, policy.locked_rate - 1e-12)
        layer = place + (0 if regime is None else regime * count)
        return np.full(policy.account.size, layer, np.int64)

    def read(
        self, table: Array, policy: PolicyState, regime: Integers | None, greeks: Collection[str]
    ) -> Greeks:
        """Interpolate a table over (regime, line, account) at each of a policy's points."""
        account = policy.account
        base = policy.bases[self.leader] if self.leader else np.full(account.size, self.unit)
        layer = self.layer(policy, regime)
        lines, line = table.reshape(-1, self.nodes), SAME_LINE if layer is None else layer
        if self.free is not None:
            axes = self.lowest, self.spacing, self._ratio_axis, self.ratio_step
            second = policy.bases[self.free]
            if self.least_ratio:
                second = second - self.least_ratio * base
            found = look_up_across(lines, line, *axes, account, base, second)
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
    """Net liability per policy in force, over (time, regime, line, account).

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
