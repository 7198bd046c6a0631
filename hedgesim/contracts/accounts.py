"""A variable annuity on a block of paths: the rules, applied to state and booked as cash."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from hedgesim.contracts.base import Policies
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.numerics.arrays import Array, Flags, Values
from hedgesim.numerics.jit import inline, kernel
from hedgesim.state.day_rates import DayRates
from hedgesim.state.decision import Choice, Situation
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

_NOTHING: Array = np.empty(0)


class Accounts(Policies):
    """The accounts and benefit bases of one policy on every path."""

    def __init__(self, rules: Rules, policy: PolicyState) -> None:
        super().__init__(policy.account.size)
        self.rules, self.account, self.bases = rules, policy.account, policy.bases
        self.kind, self.locked_rate, self.rates = policy.kind, policy.locked_rate, policy.rates
        self.run_time: float | None = None
        self.last_decision: Values = 0.0
        self.last_discount: Values = 1.0
        self.closing_fee = _NOTHING
        """The present value of a continuous fee on the base for the second half of the step."""
        self.opening_shortfall = _NOTHING
        """The present value of a death claim at the start of the step."""
        self.last_step: tuple[float, Values, Values] = (0.0, 1.0, 0.0)
        """Its length, and the shares of the account that were kept and that were income."""

    def copy(self) -> Self:
        twin = super().copy()
        twin.bases = {name: base.copy() for name, base in self.bases.items()}
        return twin

    def exposure(self, growth: Values | None = None) -> PolicyState:
        account = self.account if growth is None else self.account * growth
        return PolicyState(self.time, account, self.bases, self.kind, self.locked_rate, self.rates)

    def _become(self, policy: PolicyState) -> None:
        self.account, self.bases, self.locked_rate = (
            policy.account,
            policy.bases,
            policy.locked_rate,
        )

    def describe(self) -> dict[str, Array]:
        return {"account": self.account, "guarantee": self.rules.guarantee(self.exposure())}

    def accrue(self, market: MarketState, step: float) -> None:
        if abs(step - self.last_step[0]) > 1e-14:
            self.last_step = (step, *self.rules.step_fees(step))
        _, kept, income = self.last_step
        on_base = self.rules.fee_on_base and self.rules.fee_timing == "continuous"
        if on_base:  # half of the step's fee falls at each end
            self._pay_fee_on_base(step / 2, self.last_discount)
        _accrue(
            self.account,
            self.in_force,
            self.fees,
            market.growth,
            market.discount,
            np.array(kept, float, ndmin=1),
            np.array(income, float, ndmin=1),
        )
        if on_base:
            self.closing_fee = self._pay_fee_on_base(step / 2, market.discount)
            self.last_discount = market.discount.copy()

    def _pay_fee_on_base(self, years: float, discount: Values) -> Array:
        """Take a continuous fee on the base, and return the income's present value by policy."""
        rules = self.rules
        due = rules.rider_fee * years * rules.accrued_guarantee(self.exposure())
        fee = np.minimum(due, self.account)
        self.account = self.account - fee
        income: Array = fee * discount * rules.collects
        self.fees += self.in_force * income
        return income

    def die(self, share: Values, market: MarketState) -> None:
        """Settle deaths. Those paid at once are spread over the step: half fall at each end.

        Without that, fees and claims would be wrong by half a step's worth of deaths.
        """
        rules, before = self.rules, self.claims.copy() if self.log else 0.0
        cover = _NOTHING
        if "death" in rules.riders and rules.deaths_at_once:
            cover = rules.accrued_guarantee(self.exposure(), "death")
        elif "death" in rules.riders:
            cover = self.account + rules.death_claim(self.exposure())
        _, kept, income = self.last_step
        if rules.deaths_at_once and self.closing_fee.size:
            refund = self.in_force * share * self.closing_fee
            self.fees -= refund
            self.payouts += refund
        _die(
            np.array(share, float, ndmin=1),
            self.account,
            cover,
            self.opening_shortfall,
            market.discount,
            np.array(income / kept / 2 if rules.deaths_at_once else 0.0, ndmin=1),
            self.in_force,
            self.fees,
            self.claims,
            self.payouts,
        )
        if self.log:
            self.log("death_claim", (self.claims - before) / market.discount)

    def close_day(self, market: MarketState) -> None:
        if self.rules.deaths_at_once and "death" in self.bases:
            shortfall = self.rules.shortfall(self.exposure(), "death")
            self.opening_shortfall = shortfall * market.discount

    def open_date(self, market: MarketState) -> None:
        opened, fee = self.rules.open_date(self.exposure())
        self._log_step_ups(opened)
        self._become(opened)
        self._earn(self.in_force * fee, market)

    def observe(self, market: MarketState) -> None:
        self.rates, self.run_time = DayRates(market.curve), market.time

    def situation(self, value: Callable[[Any], Array]) -> Situation:
        elapsed = self.time - self.last_decision
        return self.rules.situation(self.exposure(), elapsed, value, self.run_time)

    def act(self, choice: Choice, market: MarketState) -> None:
        self.last_decision = self.time
        if "withdrawal" in self.bases:
            after, paid, claim = self.rules.withdraw(self.exposure(), choice.withdrawal)
            self._become(after)
            self._pay_out("withdrawal", self.in_force * paid, market)
            self._claim("withdrawal_claim", self.in_force * claim, market)
        if "income" in self.bases:
            self.observe(market)
            share, claim = self.rules.annuitise(self.exposure(), choice.take_up)
            leaving = self.in_force * share
            self._pay_out("annuitisation", leaving * (self.account + claim), market)
            self._claim("income_claim", leaving * claim, market)
            self.in_force -= leaving
        if np.any(choice.surrender):
            self.surrender(choice.surrender, market)
        parts = {"partial_surrender": choice.partial_surrender, "excess_withdrawal": choice.excess}
        for event, part in parts.items():
            if np.any(part):
                self._cash_in(event, self.in_force * part, market)
                self.account = self.account * (1 - part)
                self.bases = {name: base * (1 - part) for name, base in self.bases.items()}

    def has_cash_value(self) -> Flags:
        return self.account > 0

    def surrender(self, share: Values, market: MarketState) -> None:
        self._cash_in("surrender", self.in_force * share, market)
        self.in_force *= 1 - share

    def settle(self, market: MarketState) -> None:
        stepped = self.rules.ratchet(self.exposure())
        self._log_step_ups(stepped)
        renewed, top_up = self.rules.renew(stepped)
        self._become(renewed)
        if np.any(top_up):
            self._claim("renewal_claim", self.in_force * top_up, market)
        if np.any(matures := self.rules.matures(self.time)):
            maturing = self.in_force * matures
            claim = maturing * self.rules.maturity_claim(self.exposure())
            self._pay_out("maturity", maturing * self.account + claim, market)
            self._claim("maturity_claim", claim, market)
            self.in_force -= maturing

    def collect(self, market: MarketState) -> None:
        after, fee = self.rules.take_fees(self.exposure(), "advance")
        self._become(after)
        self._earn(self.in_force * fee, market)

    def total(self, greeks: Greeks, exposure: PolicyState, market: MarketState) -> Greeks:
        """`delta` and `gamma` are by the first index, as if the account were all in it."""
        totals = {}
        for name, values in greeks.items():
            if name in ("delta", "gamma"):
                total = np.empty_like(self.account)
                order = 1 if name == "delta" else 2
                _by_index(values, self.in_force, exposure.account, market.index, order, total)
                totals[name] = total
            else:
                totals[name] = values * self.in_force
        return totals

    def quote(self, greeks: Greeks) -> Greeks:
        kept, income = self.rules.advance_fees(0.0)
        _, fee = self.rules.take_fees(self.rules.at_issue(1), "advance")
        quoted = dict(greeks)
        quoted["net_liability"] = quoted.pop("value") - fee
        quoted["contract_value"] = self.rules.premium + quoted["net_liability"]
        if "delta" in greeks:
            quoted["delta"] = greeks["delta"] * kept - income
        if "gamma" in greeks:
            quoted["gamma"] = greeks["gamma"] * kept**2
        return quoted

    def _log_step_ups(self, after: PolicyState) -> None:
        if self.log:
            for name in self.rules.riders:
                rise = self.rules.guarantee(after, name) - self.rules.guarantee(
                    self.exposure(), name
                )
                self.log(f"{name}_ratchet", self.in_force * rise)

    def _earn(self, fee: Array, market: MarketState) -> None:
        self.fees += fee * market.discount
        if self.log:
            self.log("fee", fee)

    def _cash_in(self, event: str, policies: Array, market: MarketState) -> None:
        cashed = policies * self.account
        charge = cashed * self.rules.surrender_charge(self.time)
        self.charges += charge * market.discount
        self._pay_out(event, cashed - charge, market)
        if self.log:
            self.log("surrender_charge", charge)

    def _pay_out(self, event: str, amount: Array, market: MarketState) -> None:
        self.payouts += amount * market.discount
        if self.log:
            self.log(event, amount)

    def _claim(self, event: str, amount: Array, market: MarketState) -> None:
        self.claims += amount * market.discount
        if self.log:
            self.log(event, amount)


@kernel
def _accrue(
    account: Array,
    in_force: Array,
    fees: Array,
    growth: Array,
    discount: Array,
    kept: Array,
    income: Array,
) -> None:
    for i in range(account.size):
        grown = account[i] * growth[i]
        fees[i] += in_force[i] * grown * _each(income, i) * discount[i]
        account[i] = grown * _each(kept, i)


@inline
def _death_claim(guarantee: float, account: float, discount: float, opening: float) -> float:
    """Return the present value of a death's claim: the mean of the step's ends if `opening` ≥ 0."""
    closing = max(guarantee - account, 0.0) * discount
    return (closing + opening) / 2 if opening >= 0 else closing


@inline
def _each(values: Array, i: int) -> float:
    """Return entry `i`, or the only entry."""
    return float(values[i if values.size > 1 else 0])


@kernel
def _die(
    share: Array,
    account: Array,
    guarantee: Array,
    opening: Array,
    discount: Array,
    refund: Array,
    in_force: Array,
    fees: Array,
    claims: Array,
    payouts: Array,
) -> None:
    for i in range(guarantee.size):
        start = opening[i] if opening.size else -1.0
        claim = _death_claim(guarantee[i], account[i], discount[i], start)
        claims[i] += in_force[i] * _each(share, i) * claim
        payouts[i] += in_force[i] * _each(share, i) * claim
    for i in range(account.size):
        dying = in_force[i] * _each(share, i)
        estate = dying * account[i] * discount[i]
        fees[i] -= estate * _each(refund, i)
        payouts[i] += estate * (1.0 + _each(refund, i))
        in_force[i] -= dying


@kernel
def _by_index(
    greek: Array, in_force: Array, account: Array, index: Array, order: int, out: Array
) -> None:
    for i in range(out.size):
        units = account[i] / index[i]
        out[i] = greek[i] * in_force[i] * (units if order == 1 else units * units)
