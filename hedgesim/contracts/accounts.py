"""A variable annuity on a block of paths: the rules, applied to state and booked as cash."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from hedgesim.contracts.base import Policies
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.numerics.arrays import Array, Flags, Values
from hedgesim.numerics.jit import inline, kernel
from hedgesim.state.decision import Choice, Situation
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

_NOTHING: Array = np.empty(0)


class Accounts(Policies):
    """The accounts and benefit bases of one policy on every path."""

    def __init__(self, rules: Rules, policy: PolicyState) -> None:
        super().__init__(policy.account.size)
        self.rules, self.account, self.bases = rules, policy.account, policy.bases
        self.kind = policy.kind
        self.last_decision: Values = 0.0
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
        return PolicyState(self.time, account, self.bases, self.kind)

    def describe(self) -> dict[str, Array]:
        return {"account": self.account, "guarantee": self.rules.guarantee(self.exposure())}

    def accrue(self, market: MarketState, step: float) -> None:
        if abs(step - self.last_step[0]) > 1e-14:
            self.last_step = (step, *self.rules.step_fees(step))
        _, kept, income = self.last_step
        _accrue(
            self.account,
            self.in_force,
            self.fees,
            market.growth,
            market.discount,
            float(kept),
            float(income),
        )

    def die(self, share: Values, market: MarketState) -> None:
        """Settle deaths. Those paid at once are spread over the step: half fall at each end.

        Without that, fees and claims would be wrong by half a step's worth of deaths.
        """
        rules, before = self.rules, self.claims.copy() if self.log else 0.0
        covered = "death" in rules.riders
        _, kept, income = self.last_step
        _die(
            np.array(share, float, ndmin=1),
            self.account,
            rules.guarantee(self.exposure(), "death") if covered else _NOTHING,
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

    def situation(self, value: Callable[[Any], Array]) -> Situation:
        return self.rules.situation(self.exposure(), self.time - self.last_decision, value)

    def act(self, choice: Choice, market: MarketState) -> None:
        self.last_decision = self.time
        if "withdrawal" in self.bases:
            after, paid, claim = self.rules.withdraw(self.exposure(), choice.withdrawal)
            self.account, self.bases = after.account, after.bases
            self._pay_out("withdrawal", self.in_force * paid, market)
            self._claim("withdrawal_claim", self.in_force * claim, market)
        if np.any(choice.surrender):
            self.surrender(choice.surrender, market)
        if np.any(part := choice.partial_surrender):
            self._cash_in("partial_surrender", self.in_force * part, market)
            self.account = self.account * (1 - part)
            self.bases = {name: base * (1 - part) for name, base in self.bases.items()}

    def has_cash_value(self) -> Flags:
        return self.account > 0

    def surrender(self, share: Values, market: MarketState) -> None:
        self._cash_in("surrender", self.in_force * share, market)
        self.in_force *= 1 - share

    def settle(self, market: MarketState) -> None:
        before, self.bases = self.bases, self.rules.ratchet(self.exposure()).bases
        if self.log:
            for name, rider in self.rules.riders.items():
                rise = (self.bases[name] - before[name]) * rider.growth(self.time)
                self.log(f"{name}_ratchet", self.in_force * rise)
        if np.any(matures := self.rules.matures(self.time)):
            maturing = self.in_force * matures
            claim = maturing * self.rules.shortfall(self.exposure(), "maturity")
            self._pay_out("maturity", maturing * self.account + claim, market)
            self._claim("maturity_claim", claim, market)
            self.in_force -= maturing

    def collect(self, market: MarketState) -> None:
        kept, income = self.rules.advance_fees(self.time)
        fee = self.in_force * self.account * income
        self.fees += fee * market.discount
        self.account *= kept
        if self.log:
            self.log("fee", fee)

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
        quoted = dict(greeks)
        quoted["net_liability"] = quoted.pop("value") - income * self.rules.premium
        quoted["contract_value"] = self.rules.premium + quoted["net_liability"]
        if "delta" in greeks:
            quoted["delta"] = greeks["delta"] * kept - income
        if "gamma" in greeks:
            quoted["gamma"] = greeks["gamma"] * kept**2
        return quoted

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
    kept: float,
    income: float,
) -> None:
    for i in range(account.size):
        grown = account[i] * growth[i]
        fees[i] += in_force[i] * grown * income * discount[i]
        account[i] = grown * kept


@inline
def death_claim(guarantee: float, account: float, discount: float, opening: float) -> float:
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
        claim = death_claim(guarantee[i], account[i], discount[i], start)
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
