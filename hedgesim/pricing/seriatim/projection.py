"""One step of a policy's projection, from one of its own dates to the next, and its adjoint.

What happens on a date is `Rules.date_worth`, traced. Between dates the account follows its funds.
Continuous fees and death claims are integrated over the step's ends and, with a death benefit, one
point inside. With D the discount factor, S the share alive, A the account and G the death benefit,

    value = Σ over steps of staying × (∫ D ((G − A)⁺ (−dS) − S fee A dt) + D S date_worth)

One backward sweep gives the derivatives by each fund's balance and by D at every date, and so every
delta and key rate. Gamma is by the whole account, from a twin policy whose account is bumped.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from hedgesim.contracts.parameters import JUST_BEFORE
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.portfolio import Portfolio
from hedgesim.pricing.seriatim.choices import SMOOTHING, ChoiceTable, no_values
from hedgesim.pricing.seriatim.economy import Economy, Recording
from hedgesim.pricing.seriatim.timeline import Timeline
from hedgesim.pricing.seriatim.tracing import Op, Operand, Symbol, Trace, adjoints
from hedgesim.state.day_rates import DayRates
from hedgesim.state.decision import Choice
from hedgesim.state.sensitivity import BASIS_POINT

_GAMMA_BUMP, _SMALL_THRESHOLD, _TINY = 0.04, 0.25, 1e-100


@dataclass(frozen=True, kw_only=True)
class _TracedRules(Rules):
    """The rules, with an income benefit's annuity priced on the scenario's curve."""

    annuity: list[Operand] = field(default_factory=list)

    def annuity_price(self, time: Values, rates: DayRates) -> Values:
        return super().annuity_price(time, rates) if rates.curve else _amount(self.annuity[0])

    def annuitise(self, policy: PolicyState, take_up: Values) -> tuple[Values, Values]:
        if not (self.income and self.income.waiting_years):
            return super().annuitise(policy, take_up)
        # Leaving early gives up the option to wait, a jump which has to be smoothed.
        income = self.income_value(policy)
        lead = (income - policy.account) / (SMOOTHING * income + _TINY)
        offered = income > 0
        return take_up * offered * np.clip(lead + 0.5, 0.0, 1.0), income - policy.account


def _amount(symbol: Operand) -> Array:
    """Return a symbol as the array that it stands in for."""
    return cast(Array, symbol)


def _ramp_width(guarantee: Values, threshold: Symbol) -> Operand:
    """A threshold on the account is smoothed over a share of itself or, if it is as small as a
    withdrawal, of the guarantee: few paths cross a narrower ramp, and Greeks would be noisy."""
    size = np.maximum(threshold, -threshold)
    least = SMOOTHING * _SMALL_THRESHOLD * guarantee * (threshold.literal is None)
    return _amount(np.minimum(size, np.maximum(SMOOTHING * size, least)))


class _Node(NamedTuple):
    """The start of a step, or the end of one of its legs."""

    time: Symbol
    """Years from today."""
    discount: Symbol
    growth: Operand
    """The account's since the node before, after fund fees."""


class Projection:
    """The trace of one product's policies under one form of market."""

    def __init__(
        self,
        basis: Basis,
        product: Rules,
        portfolio: Portfolio,
        timeline: Timeline,
        economy: Economy,
        market: tuple[Hashable, int],
        fund_fees: Sequence[Values],
    ) -> None:
        """`market` is its form and how many scalars it has."""
        self._basis, self._product, self._portfolio, self._timeline = (
            basis,
            product,
            portfolio,
            timeline,
        )
        self.trace = Trace(portfolio.size, timeline.steps, market[1])
        self.loop = loop = Recording(self.trace)
        self._rules = rules = _TracedRules(**vars(portfolio.rules(product, slice(None), True)))
        self._table: ChoiceTable | None = None
        self._active: list[Symbol] = []
        """The states that have a costate."""
        self._curve: list[tuple[Symbol, Symbol]] = []
        """Each time at which the curve is read, and its discount factor."""
        self._now, end = loop.input("time"), timeline.ends
        self._nodes, shares = self._scenario(economy, market[0], fund_fees)
        self._years = self._nodes[-1].time - self._nodes[0].time
        self._alive = loop.state(loop.input("alive"))
        self._reaching = rules.in_force(end - JUST_BEFORE * (not rules.deaths_at_once))
        """The share alive as the date opens, before any deaths that it settles."""
        loop.carry(self._alive, rules.in_force(end))
        annuity = self._annuity() if rules.income else None
        account, bump = loop.input("account"), _GAMMA_BUMP * self.trace.leaf(Op.SIGN)
        opening, cash, value = self._policy(account, self._active)
        *_, bumped = self._policy(account * (1 + bump), [])
        costates, by_curve = self._sweep(cash)
        delta, each = costates[opening], 1 / np.maximum(loop.input("alive"), _TINY)
        bend = 2 * (bumped - value - bump * account * delta) / _GAMMA_BUMP**2
        figures = {"value": value, "delta": delta, "gamma": bend / (account * account + _TINY)}
        for k, (share, states) in enumerate(shares):
            figures[f"fund.{k}"] = share * self.trace.total(
                [account * delta, *(costates[s] for s in states)]
            )
        figures |= self._key_rates(by_curve, costates[annuity] if annuity is not None else 0.0)
        self.figures = {name: self.trace.symbol(figure * each) for name, figure in figures.items()}

    def _state(self, today: Operand) -> Symbol:
        self._active.append(state := self.loop.state(today))
        return state

    def _discount(self, time: Symbol) -> Symbol:
        discount = self.trace.leaf(Op.CURVE, 0, time)
        if not any(discount is known for _, known in self._curve):
            self._curve.append((time, discount))
        return discount

    def _scenario(
        self, economy: Economy, form: Hashable, fees: Sequence[Values]
    ) -> tuple[list[_Node], list[tuple[Symbol, list[Symbol]]]]:
        """Return the step's nodes, and each fund's share today with the states that it scales."""
        loop, trace, timeline = self.loop, self.trace, self._timeline
        start, end = loop.state(0.0), timeline.ends - self._now
        loop.carry(start, end)
        inside = (start + share * (end - start) for share in timeline.nodes[1:-1])
        times = [trace.symbol(time) for time in (start, *inside, end)]
        legs = economy.legs(loop, form, times, list(np.diff(timeline.nodes) / timeline.per_year))
        nodes, shares = [_Node(start, self._state(1.0), 1.0)], []
        if len(fees) > 1:
            today = [loop.input(f"share.{k}") for k in range(len(fees))]
            balances, total = [self._state(share) for share in today], self._state(1.0)
            shares = [(share, [own, total]) for share, own in zip(today, balances, strict=True)]
            states = [*balances, total]
        for time, leg in zip(times[1:], legs, strict=True):
            before, discount = nodes[-1], self._discount(time) * leg.deflator
            terms = zip(leg.returns, leg.drifts, fees, strict=True)
            growths = [
                np.exp(own + (drift - fee) * (time - before.time)) for own, drift, fee in terms
            ]
            if shares:
                balances = [b * growth for b, growth in zip(balances, growths, strict=True)]
                earlier, total = total, trace.total(balances)
                growth = total * before.discount / (earlier * discount)
            else:
                growth = growths[0] * before.discount / discount
            nodes.append(_Node(time, discount, growth))
        loop.carry(nodes[0].discount, nodes[-1].discount)
        if shares:
            for state, value in zip(states, [*balances, total], strict=True):
                loop.carry(state, value)
        return nodes, shares

    def _annuity(self) -> Symbol:
        """Price an income benefit's annuity from today's value of all that it could still pay."""
        rules, timeline, discount = self._rules, self._timeline, self._nodes[-1].discount
        ahead, alive = self._state(self.loop.input("annuity")), rules.survival(timeline.ends)
        self.loop.carry(ahead, ahead - alive * timeline.offers_income * discount)
        rules.annuity.append(ahead * (timeline.income_rates / np.maximum(alive, _TINY)) / discount)
        return ahead

    def _policy(self, account: Symbol, active: list[Symbol]) -> tuple[Symbol, Symbol, Symbol]:
        """Record a policy's step. Return its account's state, the step's cash, and its value."""
        loop, rules, last = self.loop, self._rules, self._nodes[-1]
        account, staying, value = loop.state(account), loop.state(1.0), loop.state(0.0)
        bases = {
            name: loop.state(loop.input(f"base.{name}")) for name in self._product.at_issue(1).bases
        }
        is_banded = rules.withdrawals is not None and rules.withdrawals.has_bands
        locked = loop.state(loop.input("locked_rate") if is_banded else 0.0)
        amounts = {name: _amount(base) for name, base in bases.items()}
        start = PolicyState(self._timeline.starts, _amount(account), amounts, None, _amount(locked))
        policy, between = self._between_dates(start)
        after, stays, worth = self._date(policy)
        cash = staying * (between + last.discount * self._reaching * worth)
        updates = [
            (account, after.account),
            (staying, staying * stays),
            (locked, after.locked_rate),
        ]
        for state, new in [*updates, *((base, after.bases[name]) for name, base in bases.items())]:
            loop.carry(state, new)
            active += [state] * (new is not state or state is account)
        loop.carry(value, value + cash)
        return account, cash, value

    def _between_dates(self, start: PolicyState) -> tuple[PolicyState, Symbol]:
        """Return the policy as its next date opens, and the value of what it cost on the way."""
        rules, timeline, nodes = self._rules, self._timeline, self._nodes
        policy, fees = start._replace(time=timeline.ends), rules.fee_rates("continuous")
        dying = self._alive - self._reaching

        def guarantees(rider: str | None) -> list[Symbol]:
            first, last = rules.guarantee(start, rider), rules.accrued_guarantee(policy, rider)
            slope = (last - first) * (1 / np.maximum(timeline.ends - timeline.starts, _TINY))
            return [last - slope * (nodes[-1].time - node.time) for node in nodes]

        alive = [self._alive - share * dying for share in timeline.nodes]
        if rules.deaths_per_year:  # deaths wait for the next settlement
            alive = [(self._alive + self._reaching) / 2] * len(nodes)
        accounts, cash = [start.account], self.trace.symbol(0.0)
        bases = guarantees(None) if np.any(fees.on_base) else None
        for k, node in enumerate(nodes[1:], 1):
            account, years = accounts[-1], node.time - nodes[k - 1].time
            growth = node.growth * np.exp(-fees.drain * years)
            if bases is None:
                account = account * growth
            else:  # half of the fee on the base falls at each end
                due = fees.on_base * years / 2
                first = np.minimum(due * bases[k - 1], account)
                account = (account - first) * growth
                second = np.minimum(due * bases[k], account)
                account = account - second
                paid = (
                    first * nodes[k - 1].discount * alive[k - 1] + second * node.discount * alive[k]
                )
                cash = cash - paid * float(rules.collects)
            accounts.append(account)
        points = zip(timeline.fee_weights, nodes, accounts, alive, strict=True)
        mean = self.trace.total(w * lives * node.discount * a for w, node, a, lives in points)
        cash = cash - fees.income * self._years * mean
        if timeline.death_weights:
            gaps = [g - a for g, a in zip(guarantees("death"), accounts, strict=True)]
            shortfalls = [np.maximum(gap, 0.0) for gap in gaps]
            # A new policy is exactly at the money, where the slope is the mean of the two sides'.
            shortfalls[0] = (shortfalls[0] + np.maximum(0.0, gaps[0])) * 0.5
            covers = zip(timeline.death_weights, nodes, shortfalls, strict=True)
            claims = (w * node.discount * shortfall for w, node, shortfall in covers)
            cash = cash + dying * self.trace.total(claims)
        return policy._replace(account=accounts[-1]), cash

    def _date(self, policy: PolicyState) -> tuple[PolicyState, Symbol, Symbol]:
        """Return the policy after its date, the share of survivors who stay, and its cost."""
        rules, trace, opened = self._rules, self.trace, self._rules.open_date(policy)[0]
        choice, later, reached = self._choice(opened), trace.leaf(Op.INPUT, -1), [policy]

        def carried(state: PolicyState) -> Array:
            reached.append(state)
            return _amount(later)

        # The date's worth is linear in the value of what is left, and its slope is the share left.
        (stays,) = adjoints([(trace.symbol(rules.worth(opened, choice, carried)), 1.0)], [later])
        nothing = _amount(trace.symbol(0.0))
        worth = rules.date_worth(policy, lambda rest: rules.worth(rest, choice, lambda _: nothing))
        return reached[-1], stays, trace.symbol(worth)

    def _choice(self, policy: PolicyState) -> Choice:
        rules, trace, timeline, behaviour = (
            self._rules,
            self.trace,
            self._timeline,
            self._basis.behaviour,
        )
        if not timeline.holders_act:
            return Choice()
        length = 1 / timeline.per_year
        elapsed = self._years if timeline.decides_between else timeline.ends - timeline.starts
        if behaviour.is_traceable:
            situation = replace(
                rules.situation(policy, elapsed, no_values), zero_rate=self._zero_rate
            )
            trace.smoothing = partial(_ramp_width, situation.guarantee)
            try:
                return behaviour.decide(situation)
            finally:
                trace.smoothing = None
        if self._table is None:
            self._table = ChoiceTable(
                behaviour, self._product, self._portfolio, timeline.grid, length
            )
        moneyness = trace.symbol(policy.account / np.maximum(rules.guarantee(policy), _TINY))
        return self._table.choice(
            trace, moneyness, elapsed / length if timeline.decides_between else 1.0
        )

    def _zero_rate(self, years: float) -> Values:
        time = self._nodes[-1].time
        return _amount(np.log(self._discount(time) / self._discount(time + years)) / years)

    def _sweep(self, cash: Symbol) -> tuple[dict[Symbol, Symbol], list[Symbol]]:
        """Return each state's costate, and the value's derivative by each discount factor."""
        loop, costates = self.loop, {state: self.loop.costate() for state in self._active}
        seeds: list[tuple[Symbol, Operand]] = [(cash, 1.0)]
        seeds += [(loop.next[state.slot], own) for state, own in costates.items()]
        found = adjoints(seeds, [*costates, *(discount for _, discount in self._curve)])
        for costate, earlier in zip(costates.values(), found, strict=False):
            loop.earlier[costate.slot] = earlier
        return costates, found[len(costates) :]

    def _key_rates(self, by_curve: list[Symbol], by_annuity: Operand) -> dict[str, Symbol]:
        """Sum t × ∂value/∂ln D(t) against 1 and min(t, key), of which the triangles are made."""
        loop, keys = self.loop, self._basis.key_rates
        pairs = zip(self._curve, by_curve, strict=True)
        durations = [(time, slope * discount * time) for (time, discount), slope in pairs]
        sums = []
        for k, key in enumerate([None, *keys.keys]):
            sums.append(total := loop.costate())
            parts = (d if key is None else d * np.minimum(time, key) for time, d in durations)
            loop.earlier[total.slot] = self.trace.total([total, *parts])
            if self._rules.income:
                sums[-1] = total + by_annuity * loop.input(f"annuity.{k}")
        ramps = [
            (b - a) / gap for a, b, gap in zip(sums[1:], sums[2:], np.diff(keys.keys), strict=False)
        ]
        triangles = zip(keys.names, [sums[0], *ramps], [*ramps, 0.0], strict=True)
        return {"rho": -sums[0]} | {name: BASIS_POINT * (a - b) for name, a, b in triangles}
