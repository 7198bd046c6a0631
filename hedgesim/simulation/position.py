"""A hedge's holding of one instrument, and the cash that it has moved."""

from typing import NamedTuple

import numpy as np

from hedgesim.instruments.base import Instrument, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.jit import kernel
from hedgesim.simulation.business import Log
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.calendar import INSTANT, Calendar, multiples


class Issue(NamedTuple):
    """The times of one issue of an instrument."""

    bought: float
    expiry: float
    coupons: Array


def issues(instrument: Instrument, calendar: Calendar, term: float) -> list[Issue]:
    """Return every issue that a hedge lasting `term` years buys."""
    if instrument.is_spot:
        return [Issue(0.0, np.inf, np.empty(0))]
    maturity = instrument.maturity or term
    period = maturity if instrument.roll is True else min(instrument.roll, maturity)
    bought = multiples(1 / period, term - 10 * INSTANT) if period else np.zeros(1)
    return [
        Issue(
            float(calendar.times(year)),
            float(calendar.times(year + maturity)),
            calendar.times(year + instrument.coupon_years(maturity)),
        )
        for year in bought
    ]


class Position:
    """Amounts are running totals of present values, so nothing is done between trades."""

    def __init__(
        self,
        instrument: Instrument,
        cost: float,
        fixed_cost: float,
        valuation: Valuation,
        log: Log | None,
    ) -> None:
        self.instrument, self.label = instrument, instrument.label
        self.security: Security | None = None
        """The current issue, or None once it has expired."""
        self._cost, self._fixed_cost, self._valuation, self._log = cost, fixed_cost, valuation, log
        self._market = market = valuation.market
        self._index = market.of(instrument.underlying)
        self._earns_dividends = instrument.is_spot and self._index.pays_dividends
        self.held, self.spent, self.received = np.zeros((3, market.paths))
        self.turnover, self.trades = np.zeros((2, market.paths))
        self._fixed_costs, self._dividends_missed = np.zeros((2, market.paths))

    def issue(self, issue: Issue) -> None:
        """Sell what is left of the last issue, and take up a new one."""
        self.close()
        self.security = self.instrument.issue(self._market, issue.expiry, issue.coupons)

    def price(self) -> Array:
        if self.security is None:
            return np.zeros(self._market.paths)
        return self._valuation.price(self.security)

    def notional(self) -> Values:
        """Return the value of a unit, as costs, bands and limits count it."""
        assert self.security is not None
        stated = self.security.notional(self._market)
        return np.abs(self.price() if stated is None else stated)

    def trade_to(self, target: Array) -> None:
        assert self.security is not None
        market, price = self._market, self.price()
        stated = self.security.notional(market)
        notional = price if stated is None else np.full(market.paths, stated, float)
        if self._earns_dividends or self._fixed_cost or self._log:
            units = target - self.held
            if self._earns_dividends:
                self._dividends_missed += units * self._index.dividends
            if self._fixed_cost:
                self._fixed_costs += self._fixed_cost * (units != 0) * market.discount
            if self._log:
                cost = self._cost * np.abs(units * notional) + self._fixed_cost * (units != 0)
                self._log(
                    "trade", self.label, units=units, price=price, amount=units * price, cost=cost
                )
        totals = self.held, self.spent, self.turnover, self.trades
        _book(target, price, notional, market.discount, *totals)

    def close(self) -> None:
        if self.held.any():
            self.trade_to(np.zeros_like(self.held))

    def coupon(self) -> None:
        if self.security is not None:
            self._receive("coupon", self.security.coupon(self._market))

    def expire(self) -> None:
        assert self.security is not None
        self._receive("expiry", self.security.payoff(self._market))
        self.held[:], self.security = 0.0, None

    def _receive(self, event: str, per_unit: Values) -> None:
        self.received += self.held * per_unit * self._market.discount
        if self._log:
            amount = self.held * per_unit
            self._log(event, self.label, units=self.held.copy(), price=per_unit, amount=amount)

    def gains(self) -> Array:
        """Return the gain so far from price changes and coupons, less the cost of funding."""
        gains = self.received - self.spent
        if self.held.any():
            gains += self.held * self.price() * self._market.discount
        return np.asarray(gains)

    def dividends(self) -> Array:
        if not self._earns_dividends:
            return np.zeros(self._market.paths)
        return np.asarray(self.held * self._index.dividends - self._dividends_missed)

    def costs(self) -> Array:
        return np.asarray(self._cost * self.turnover + self._fixed_costs)


@kernel
def _book(
    target: Array,
    price: Array,
    notional: Array,
    discount: Array,
    held: Array,
    spent: Array,
    turnover: Array,
    trades: Array,
) -> None:
    for i in range(held.size):
        units = target[i] - held[i]
        spent[i] += units * price[i] * discount[i]
        turnover[i] += abs(units * notional[i]) * discount[i]
        trades[i] += 1.0 if units != 0.0 else 0.0
        held[i] = target[i]
