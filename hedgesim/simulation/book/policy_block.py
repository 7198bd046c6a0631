"""One product's policyholders who behave alike, on a block of paths.

They are one `Accounts`, with an entry for each policy and path, which follows the market as one
contract's does. Policies with a date of their own are taken out, and go through the same `Cohort`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from hedgesim.contracts.base import CASH_FLOWS, Stage
from hedgesim.contracts.rules import PolicyState
from hedgesim.numerics.arrays import Array, Flags, Integers, Values
from hedgesim.pricing.portfolio import BookEngine, Lives, Selection
from hedgesim.simulation.book.holdings import (
    PolicyAccounts,
    as_entries_see,
    by_entry,
    drifted,
    entries_of,
)
from hedgesim.simulation.book.product import Product
from hedgesim.simulation.book.timetable import Visit
from hedgesim.simulation.business import EXPERIENCE, Log
from hedgesim.simulation.cohort import Cohort, Group
from hedgesim.simulation.decrements import Decrements, chance_of_death
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState
from hedgesim.state.scale import Steps
from hedgesim.state.sensitivity import Greeks

_NOT_IN_FORCE = -1.0


@dataclass(frozen=True)
class Today:
    """What falls on one tick, beside the policies' own dates."""

    is_step: bool
    """Whether those who may surrender at any time consider it."""
    mass_lapse: Array | None
    mortality_scale: Steps
    measures: bool
    """Whether experience is measured."""


class PolicyBlock:
    def __init__(
        self,
        product: Product,
        group: Group,
        decrements: Decrements,
        market: MarketState,
        log: Log | None,
    ) -> None:
        self.group, self.product, self._market = group, product, market
        self._decrements, self._log = decrements, log
        self._template, self._size = product.contract.rules(), product.count.size
        self._time = product.timetable.opening_years.copy()
        """Each policy's years since issue."""
        self._pace = product.timetable.opening_pace.copy()
        self._last_decision = np.maximum(self._time, 0.0)
        self._policy_rules = product.portfolio.rules(self._template, slice(None))
        self._settled = np.array(self._policy_rules.last_settlement(self._last_decision))
        """When each policy's deaths were last settled."""
        self._policies = np.repeat(np.arange(self._size), market.paths)
        rules = product.portfolio.rules(self._template, self._policies)
        self.accounts = PolicyAccounts(rules, entries_of(product.opening, self._policies))
        self.accounts.time = self._spread(self._time)
        self.accounts.in_force = self._spread(product.count * group.share * (self._time >= 0))
        self.accounts.close_day(as_entries_see(market, self._size))
        self.memos = {name: np.zeros(market.paths) for name in (*EXPERIENCE, "sale")}
        """Present values. `sale` is the value of new business on the day that it is sold."""
        self._dies_daily = Stage.DEATH in product.agenda.continuous
        self._anytime = Stage.ACTION in product.agenda.continuous
        self._extra_fees = {
            name: (self._spread(fee) if fee.size > 1 else fee) - market.funds[name].fee
            for name, fee in product.portfolio.fund_fees.items()
        }

    def _spread(self, values: Array) -> Array:
        return np.repeat(values, self._market.paths)

    def _entries(self, rows: Integers) -> Integers:
        paths = self._market.paths
        return (rows[:, None] * paths + np.arange(paths)).ravel()

    def carry(self, step: float, rebalances: bool) -> None:
        """Follow the market. `rebalances` tells whether it is one of the market's own steps."""
        market, accounts = self._market, self.accounts
        self._time += self._pace * step
        accounts.time = self._spread(self._time)
        if accounts.funds is None:
            growth = by_entry(market.growth, self._size)
        else:
            growths = {name: self._growth_of(name, step) for name in accounts.funds}
            growth, accounts.funds = drifted(accounts.funds, growths)
            if rebalances and self.product.contract.rebalance_funds:
                accounts.funds = entries_of(self.product.opening, self._policies).funds
        accounts.accrue(as_entries_see(market, self._size, growth), step)

    def _growth_of(self, fund: str, step: float) -> Values:
        growth = self._market.funds[fund].growth
        each = growth[0] if growth.size == 1 else by_entry(growth, self._size)
        return each * np.exp(-step * self._extra_fees.get(fund, 0.0))

    def play(self, visit: Visit | None, today: Today) -> None:
        """Run the day's events, and then admit new business."""
        due = np.empty(0, np.int64)
        if visit is not None:
            due = visit.rows[visit.years > 0]
            self._time[due], self._pace[visit.rows] = visit.years[visit.years > 0], visit.pace
            self.accounts.time = self._spread(self._time)
        as_assumed = self.product.portfolio.lives is self.product.assumed_lives and not (
            not today.mortality_scale.changes_nothing or self._decrements.are_drawn
        )
        choosing = self._anytime and today.is_step
        lapsing = today.mass_lapse if self.product.contract.allows_surrender else None
        everyone = choosing or lapsing is not None or (self._dies_daily and not as_assumed)
        seen = as_entries_see(self._market, self._size) if self._dies_daily else self._market
        if self._dies_daily and not everyone and self._market.time:
            self.accounts.die(self._deaths(slice(None), today, False)[0], seen)
        rows = np.flatnonzero(self._time > 0) if everyone else due
        if rows.size:
            asked = np.isin(rows, due) if everyone and not choosing else np.ones(rows.size, bool)
            deaths = None
            if everyone or not self._dies_daily:
                deaths = self._deaths(rows, today, not as_assumed)
            self._events(rows, asked, deaths, lapsing, today.measures)
        if visit is not None and (new := visit.rows[visit.years == 0]).size:
            self._sell(new)
        if self._dies_daily:
            self.accounts.close_day(seen)

    def _deaths(self, rows: Selection, today: Today, surprises: bool) -> tuple[Array, Array | None]:
        """Return each entry's chance of death since the last settlement, and the hedger's."""
        time, since = np.maximum(self._time[rows], 0.0), self._settled[rows].copy()
        rules = self._policy_rules
        now = time if rules.deaths_at_once else np.asarray(rules.last_settlement(self._time))[rows]
        self._settled[rows] = now

        def chance(lives: Lives, scale: Values) -> Array:
            own = lives.of(rows)
            dying = 1 - (1 - chance_of_death(own(since), own(now))) ** scale
            return self._spread(np.where(now > since, dying, 0.0))

        assumed = chance(self.product.assumed_lives, 1.0) if surprises else None
        scale = today.mortality_scale.mean(self._market.time, now - since)
        return chance(self.product.portfolio.lives, scale), assumed

    def _events(
        self,
        rows: Integers,
        asked: Flags,
        deaths: tuple[Array, Array | None] | None,
        lapsing: Array | None,
        measures: bool,
    ) -> None:
        time, agenda = self._time[rows], self.product.agenda
        is_open = time < self.product.portfolio.own["term"][rows] - INSTANT
        # Nobody may surrender unless some time has passed since their last decision.
        cohort = self._take(rows, self._spread(np.where(asked, self._last_decision[rows], time)))
        self._last_decision[rows[asked]] = time[asked]
        for stage in Stage:
            if stage in agenda.years or stage in agenda.continuous:
                cohort.play(stage, deaths)
            if stage is Stage.ACTION and lapsing is not None:
                cohort.surrender(np.outer(is_open, lapsing).ravel())
        if measures:
            cohort.review()
        self._time[rows[~is_open]], self._pace[rows[~is_open]] = _NOT_IN_FORCE, 0.0
        self._put_back(rows, cohort)

    def _sell(self, rows: Integers) -> None:
        entries, product = self._entries(rows), self.product
        self._time[rows] = 0.0
        self._write(entries, entries_of(product.opening, self._policies[entries]))
        self.accounts.time = self._spread(self._time)
        self.accounts.in_force[entries] = self._spread(product.count[rows] * self.group.share)
        cohort = self._take(rows, 0.0)
        cohort.play(Stage.FEE)
        if self._market.time:
            self.memos["sale"] += self._by_path(cohort.surplus())
        if self._log:
            self._log("new_business", units=self._by_path(cohort.policies.in_force))
        self._put_back(rows, cohort)

    def _take(self, rows: Integers, last_decision: Values) -> Cohort:
        whole, entries = self.accounts, self._entries(rows)
        rules = self.product.portfolio.rules(self._template, self._policies[entries])
        accounts = PolicyAccounts(rules, entries_of(whole.exposure(), entries))
        accounts.in_force, accounts.last_decision = whole.in_force[entries], last_decision
        step, *shares = whole.last_step
        kept, income = (np.take(share, entries) if np.ndim(share) else share for share in shares)
        accounts.last_step = step, kept, income
        for name in ("opening_shortfall", "closing_fee"):
            if (values := getattr(whole, name)).size:
                setattr(accounts, name, values[entries])
        log, seen = self._log_totals if self._log else None, as_entries_see(self._market, rows.size)
        return Cohort(self.group, accounts, self._decrements, seen, log, priced_on=self._market)

    def _log_totals(self, event: str, **figures: Array) -> None:
        assert self._log is not None
        self._log(event, **{name: self._by_path(values) for name, values in figures.items()})

    def _by_path(self, entries: Array) -> Array:
        return np.asarray(entries.reshape(-1, self._market.paths).sum(axis=0))

    def _write(self, entries: Integers, policy: PolicyState) -> None:
        whole = self.accounts
        whole.account[entries] = policy.account
        for name, base in policy.bases.items():
            whole.bases[name][entries] = base
        for name, share in (policy.funds or {}).items():
            assert whole.funds is not None
            np.put(np.asarray(whole.funds[name]), entries, share)
        if isinstance(whole.locked_rate, np.ndarray):
            whole.locked_rate[entries] = policy.locked_rate

    def _put_back(self, rows: Integers, cohort: Cohort) -> None:
        whole, entries, accounts = self.accounts, self._entries(rows), cohort.policies
        self._write(entries, accounts.exposure()._replace(funds=None))
        whole.time, whole.in_force[entries] = self._spread(self._time), accounts.in_force
        for name in CASH_FLOWS:
            getattr(whole, name)[entries] += getattr(accounts, name)
        for name, gain in cohort.experience.items():
            self.memos[name] += self._by_path(gain)

    def engine(self, gross: bool = False) -> BookEngine:
        engine = self.group.engine_of(gross)
        assert isinstance(engine, BookEngine)
        return engine

    def exposure(self, growth: Values | None, jumps: Mapping[str, Array] | None) -> PolicyState:
        """Return the policies after a jump: by `growth`, or with their own mixes by fund."""
        policy = self.accounts.exposure()
        if policy.funds is not None and jumps is not None:
            growth, funds = drifted(
                policy.funds, {n: by_entry(x, self._size) for n, x in jumps.items()}
            )
            return policy._replace(account=policy.account * growth, funds=funds)
        if growth is None:
            return policy
        return self.accounts.exposure(
            by_entry(np.asarray(growth), self._size) if np.ndim(growth) else growth
        )

    def totals(
        self, exposure: PolicyState, market: MarketState, greeks: Collection[str], gross: bool
    ) -> Greeks:
        return self.engine(gross).totals(exposure, self.accounts.in_force, market, greeks)

    def flows(self) -> list[Array]:
        return [self._by_path(getattr(self.accounts, name)) for name in CASH_FLOWS]

    def sums(self) -> list[Array]:
        """Return the policies in force, and their total account and guarantee."""
        in_force, state = self.accounts.in_force, self.accounts.describe()
        return [self._by_path(in_force * x) for x in (1.0, state["account"], state["guarantee"])]
