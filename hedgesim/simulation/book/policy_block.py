"""One product's policyholders who behave alike, on a block of paths.

Policies with an event today are taken out as a single row of entries, one for each policy and
path, and go through the same `Cohort` and `Accounts` as a single contract does.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hedgesim.contracts.accounts import Accounts
from hedgesim.contracts.base import CASH_FLOWS
from hedgesim.contracts.rules import PolicyState
from hedgesim.numerics.arrays import Array, Flags, Integers, Values
from hedgesim.pricing.pde.book import BookEngine
from hedgesim.pricing.pde.stack import Rows
from hedgesim.simulation.book.carrying import State, add_rows, carry, weighted_sums
from hedgesim.simulation.book.product import Product, alive
from hedgesim.simulation.book.timetable import Visit
from hedgesim.simulation.business import EXPERIENCE, Log
from hedgesim.simulation.cohort import Cohort, Group
from hedgesim.simulation.decrements import Decrements, chance_of_death
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState
from hedgesim.state.scale import Steps
from hedgesim.state.sensitivity import Greeks

_NONE = np.empty((0, 0))


@dataclass(frozen=True)
class Today:
    """What falls on one tick, beside the policies' own dates."""

    is_step: bool
    """Whether those who may surrender at any time consider it."""
    mass_lapse: Array | None


class PolicyBlock:
    def __init__(
        self,
        product: Product,
        group: Group,
        decrements: Decrements,
        mortality_scale: Steps,
        market: MarketState,
        flows: Array,
        log: Log | None,
    ) -> None:
        self.group, self._product, self._market = group, product, market
        self._decrements, self._scale, self._log = decrements, mortality_scale, log
        rules, timetable = product.rules, product.timetable
        self._as_assumed = product.survival is product.assumed_survival and not (
            not mortality_scale.changes_nothing or decrements.are_drawn
        )
        self._mortal = bool((product.survival < 1).any() or (product.assumed_survival < 1).any())
        self._dies_daily = self._mortal and rules.deaths_at_once
        self._anytime = rules.surrender_terms.when == "anytime" and (
            group.behaviour.surrenders or group.assumed.surrenders
        )
        self._rollups = {name: math.log(rider.growth(1.0)) for name, rider in rules.riders.items()}

        def spread(values: Array) -> Array:
            return np.repeat(values[:, None], market.paths, axis=1)

        time = timetable.opening_years.copy()
        self.bases = {name: spread(base) for name, base in product.bases.items()}
        self._last_decision = np.maximum(time, 0.0)
        self._settled = self._settling_time(self._last_decision, np.take(rules.term, product.kind))
        """When each policy's deaths were last settled."""
        covered = self._dies_daily and "death" in self.bases
        self.state = State(
            product.kind,
            product.segment,
            time,
            timetable.opening_pace.copy(),
            alive(product.survival, product.kind, self._settled),
            spread(product.count * group.share * (time >= 0)),
            spread(product.account),
            self.bases["death"] if covered else _NONE,
            spread(np.zeros(time.size)) if covered else _NONE,
            flows,
        )
        self.memos = {name: np.zeros(market.paths) for name in (*EXPERIENCE, "sale")}
        """Present values. `sale` is the value of new business on the day that it is sold."""
        self._last_step = self._fees_over(0.0)
        if covered:
            guarantee = self.bases["death"] * np.exp(self._rollups["death"] * time)[:, None]
            self.state.opening_shortfall[:] = np.maximum(guarantee - self.state.account, 0.0)

    def _fees_over(self, step: float) -> tuple[float, Array, Array]:
        kept, income = self._product.rules.step_fees(step)
        return step, np.asarray(kept), np.asarray(income)

    def _settling_time(self, time: Array, term: Array) -> Array:
        if self._product.rules.deaths_at_once:
            return time.copy()
        return np.where(time > term - INSTANT, term, np.floor(time + INSTANT))

    def carry(self, step: float) -> None:
        """Follow the market, and settle deaths if nothing about them needs measuring."""
        market, product = self._market, self._product
        if abs(step - self._last_step[0]) > 1e-14:
            self._last_step = self._fees_over(step)
        survival = product.survival if self._dies_daily and self._as_assumed else _NONE
        rollup = self._rollups.get("death", 0.0)
        _, kept, income = self._last_step
        carry(self.state, step, kept, income, survival, rollup, market.growth, market.discount)

    def play(self, visit: Visit | None, today: Today) -> None:
        """Run the day's deaths, actions, ratchets, maturities and fees, then admit new business."""
        state, due = self.state, np.empty(0, np.int64)
        if visit is not None:
            due = visit.rows[visit.years > 0]
            state.time[due] = visit.years[visit.years > 0]
            state.pace[visit.rows] = visit.pace
        deaths = self._mortal and not (self._dies_daily and self._as_assumed)
        choosing = self._anytime and today.is_step
        lapsing = today.mass_lapse if self._product.contracts[0].allows_surrender else None
        everyone = (deaths and self._dies_daily) or choosing or lapsing is not None
        rows = np.flatnonzero(state.time > 0) if everyone else due
        if rows.size:
            asked = np.isin(rows, due) if everyone and not choosing else np.ones(rows.size, bool)
            self._events(rows, asked, deaths, lapsing)
        if visit is not None and (new := visit.rows[visit.years == 0]).size:
            state.time[new] = 0.0
            state.in_force[new] = self._product.count[new, None] * self.group.share
            cohort = self._take(new)
            cohort.each("collect")
            if self._market.time:
                self.memos["sale"] += self._by_path(cohort.surplus())
            if self._log:
                self._log("new_business", units=state.in_force[new].sum(axis=0))
            self._put_back(new, cohort)

    def _events(self, rows: Integers, asked: Flags, deaths: bool, lapsing: Array | None) -> None:
        product, paths = self._product, self._market.paths
        kind, time = product.kind[rows], self.state.time[rows]
        term = np.take(product.rules.term, kind)
        # Nobody may surrender unless some time has passed since their last decision.
        cohort = self._take(rows, np.where(asked, self._last_decision[rows], time))
        self._last_decision[rows[asked]] = time[asked]
        if deaths:
            since, now = self._settled[rows], self._settling_time(time, term)
            self._settled[rows] = now

            def chance(survival: Array, scale: Values) -> Array:
                before, after = alive(survival, kind, since), alive(survival, kind, now)
                dying = 1 - (1 - chance_of_death(before, after)) ** scale
                return np.repeat(np.where(now > since, dying, 0.0), paths)

            assumed = None if self._as_assumed else chance(product.assumed_survival, 1.0)
            scale = self._scale.mean(self._market.time, now - since)
            cohort.die(chance(product.survival, scale), assumed)
        if "withdrawal" in self.bases or product.contracts[0].allows_surrender:
            cohort.act()
        if lapsing is not None:
            cohort.surrender(np.outer(time < term - INSTANT, lapsing).ravel())
        cohort.each("settle")
        if product.rules.charges("advance"):
            cohort.each("collect")
        cohort.review()
        self._put_back(rows, cohort)
        self.state.time[rows[time > term - INSTANT]] = -1.0

    def _take(self, rows: Integers, last_decision: Values = 0.0) -> Cohort:
        state, market, paths = self.state, self._market, self._market.paths
        kind, time = np.repeat(state.kind[rows], paths), np.repeat(state.time[rows], paths)
        bases = {name: base[rows].ravel() for name, base in self.bases.items()}
        policy = PolicyState(time, state.account[rows].ravel(), bases, kind)
        accounts = Accounts(self._product.rules_of(kind), policy)
        accounts.time, accounts.in_force = time, state.in_force[rows].ravel()
        accounts.last_decision = np.repeat(last_decision, paths) if np.ndim(last_decision) else 0.0
        step, kept, income = self._last_step
        accounts.last_step = step, kept[kind], income[kind]
        if state.opening_shortfall.size:
            accounts.opening_shortfall = state.opening_shortfall[rows].ravel()

        def tiled(values: Array) -> Array:
            return np.tile(values, rows.size)

        regime = {name: tiled(market.factors[name]) for name in {"regime"} & set(market.factors)}
        entries = market.with_index(None, level=tiled(market.index))
        entries.discount, entries.factors = tiled(market.discount), regime
        log = self._log_totals if self._log else None
        return Cohort(self.group, accounts, self._decrements, entries, log)

    def _log_totals(self, event: str, **figures: Array) -> None:
        assert self._log is not None
        self._log(event, **{name: self._by_path(values) for name, values in figures.items()})

    def _by_path(self, entries: Array) -> Array:
        return np.asarray(entries.reshape(-1, self._market.paths).sum(axis=0))

    def _put_back(self, rows: Integers, cohort: Cohort) -> None:
        state, accounts, shape = self.state, cohort.policies, (rows.size, self._market.paths)
        assert isinstance(accounts, Accounts)
        state.in_force[rows] = accounts.in_force.reshape(shape)
        state.account[rows] = accounts.account.reshape(shape)
        for name, base in accounts.bases.items():
            self.bases[name][rows] = base.reshape(shape)
        if state.opening_shortfall.size:
            cohort.each("close_day")
            state.opening_shortfall[rows] = accounts.opening_shortfall.reshape(shape)
        for number, name in enumerate(CASH_FLOWS):
            flow = getattr(accounts, name).reshape(shape)
            add_rows(flow, state.segment[rows], state.flows[:, number])
        for name, gain in cohort.experience.items():
            self.memos[name] += self._by_path(gain)

    def value(
        self, greeks: Collection[str], market: MarketState, gross: bool, growth: Values | None
    ) -> Greeks:
        """Return totals over (segment, path), with `delta` and `gamma` by the log of the fund."""
        engine, state = self.group.engine_of(gross), self.state
        assert isinstance(engine, BookEngine)
        account = state.account if growth is None else state.account * growth
        base, second = self.bases[engine.leader], self.bases[engine.free or engine.leader]
        regime = np.array(market.factors.get("regime", 0), np.int64, ndmin=2)
        arrays = state.in_force, account, base, second, regime
        rows = Rows(state.kind, state.time, state.segment, *arrays)
        return engine.totals(rows, market, greeks, len(state.flows))

    def sums(self) -> Array:
        """Return the policies in force, and their total account and guarantee."""
        state, leader = self.state, next(iter(self.bases))
        base, rollup = self.bases[leader], self._rollups[leader]
        return weighted_sums(state.in_force, state.account, base, state.time, rollup)
