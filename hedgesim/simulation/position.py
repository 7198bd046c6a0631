"""A hedge's holding of one instrument, and the cash that it has moved."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hedgesim.instruments.base import Additive, Instrument, Issue, Security
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.jit import kernel
from hedgesim.simulation.business import Log
from hedgesim.simulation.tariff import Tariff
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.calendar import INSTANT


class Statement(NamedTuple):
    """A position to date. The last four are present values of all that has happened so far."""

    units: Array
    asset: Array
    """The part of the holding's value that is not yet cash, in the money of today."""
    gains: Array
    """From price changes and coupons, less interest on what was paid."""
    cash: Array
    """From trades, coupons and variation margin."""
    dividends: Array
    costs: Array


UNITS, ASSET, GAINS, CASH, DIVIDENDS, COSTS = range(len(Statement._fields))
"""Its rows, as one array."""
_HELD, _SPENT, _TURNOVER, _TRADES, _RECEIVED, _OTHER_COSTS, _MISSED = _BOOKS = range(7)


class Position:
    """Amounts are running totals of present values, so nothing is done between trades.

    A trade adds units of `security` to `holding`, and pays their value. A margined holding counts
    as cash, since its change in value is exchanged as it arises.
    """

    def __init__(
        self, instrument: Instrument, tariff: Tariff, valuation: Valuation, log: Log | None
    ) -> None:
        self.instrument, self.label = instrument, instrument.label
        self.is_open = False
        """Whether it can be traded, as it can from its issue until its expiry."""
        self.is_held = False
        self._security: Security
        self._tariff, self._valuation, self._log = tariff, valuation, log
        self._market = market = valuation.market
        self._index = market.of(instrument.underlying)
        self._earns_dividends = instrument.is_spot and self._index.pays_dividends
        self._books = np.zeros((len(_BOOKS), market.paths))
        self.held, self.spent, self.turnover, self.trades = self._books[:_RECEIVED]
        self.received, self._other_costs, self._dividends_missed = self._books[_RECEIVED:]
        self.run_off: Values = 0.0
        """The units that have left `held` by maturing, while later ones ran on."""
        self._nothing = np.zeros(market.paths)

    @property
    def security(self) -> Security:
        """What a trade buys today."""
        return self._security

    @property
    def holding(self) -> tuple[Values, Security]:
        """All that is held, as units of one security."""
        return self.held, self._security

    # Its life

    def issue(self, issue: Issue) -> None:
        """Sell what is left of the last issue, and take up a new one."""
        kept = self.held.copy() if self.instrument.rolls_itself and self.is_held else None
        spread = None if kept is None else self._tariff.per_roll(self.principal())
        if self.is_held:
            self._trade(self._nothing, spread)
        self._security = self.instrument.offer(self._valuation.prices, issue.expiry, issue.coupons)
        self.is_open = True
        if kept is not None:
            self._trade(kept, None if spread is None else 0.0)

    def coupon(self) -> None:
        self._receive("coupon", self._security.coupon(self._market))

    def settle(self) -> None:
        if self.is_open:
            paid, self._security = self._security.settle(self._valuation.prices)
            if paid is not None:
                self._receive("settlement", paid)

    def expire(self) -> None:
        self._receive("expiry", self._security.payoff(self._market))
        self.held[:], self.is_open, self.is_held = 0.0, False, False

    def _receive(self, event: str, per_unit: Values) -> None:
        amount = self.held * per_unit
        self.received += amount * self._market.discount
        if self._log:
            self._log(event, self.label, units=self.held, price=per_unit, amount=amount)

    # Trading

    def trade_to(self, target: Array) -> None:
        self._trade(target)

    def cut_to(self, share: Array) -> None:
        """Sell all but a share of the holding, on each path."""
        kept = share * self.held
        if lot := self.instrument.lot:
            kept = lot * np.trunc(kept / lot)
        self._trade(kept)

    def close(self) -> None:
        if self.is_held:
            self.cut_to(self._nothing)

    def _trade(self, target: Array, cost: Values | None = None) -> None:
        """`cost` is for each unit, in place of the usual."""
        market, tariff, price = self._market, self._tariff, self.price()
        stated = self.security.notional(market)
        notional = price if stated is None else stated + self._nothing
        is_plain = tariff.is_plain and cost is None
        if self._earns_dividends:
            self._dividends_missed += (target - self.held) * self._index.dividends
        if self._log or tariff.fixed or not is_plain:
            units = target - self.held
            if cost is None and tariff.is_plain:
                cost = tariff.share and tariff.share * np.abs(notional)
            elif cost is None:
                cost = tariff.per_unit(self.security, np.abs(notional), self.principal())
            self._charge(units, np.abs(units) * cost, units * price, notional)
        self.is_held = _book(target, price, notional, market.discount, self._books)

    def _charge(self, units: Array, cost: Array, paid: Array, notional: Values) -> None:
        """Log a trade, and keep whatever of its cost the turnover does not give."""
        tariff = self._tariff
        if tariff.fixed:
            cost = cost + tariff.fixed * (units != 0)
        if tariff.fixed or not tariff.is_plain:
            self._add_cost(cost, np.abs(units * notional))
        if self._log:
            self._log("trade", self.label, units=units, price=self.quote(), amount=paid, cost=cost)

    def _add_cost(self, cost: Array, traded: Array) -> None:
        self._other_costs += (cost - self._tariff.share * traded) * self._market.discount

    # Today's figures

    def price(self) -> Array:
        """Return what a trade pays for one unit."""
        return self._valuation.price(self._security) if self.is_open else self._nothing

    def quote(self) -> Array:
        """Return its price as the market states it: a swap's is the par rate."""
        quoted = self.security.quote(self._valuation.prices) if self.is_open else None
        return self.price() if quoted is None else quoted + self._nothing

    def notional(self) -> Values:
        """Return the value of a unit, as costs, bands and limits count it."""
        stated = self.security.notional(self._market)
        return np.abs(self.price() if stated is None else stated)

    def principal(self) -> Values:
        stated = self.security.principal(self._market)
        return np.abs(self.price() if stated is None else stated)

    def cost_share(self) -> Values:
        """Return the cost of a trade, as a share of `notional`."""
        if self._tariff.is_plain or not self.is_open:
            return self._tariff.share
        notional = np.maximum(self.notional(), 1e-300)
        return self._tariff.per_unit(self.security, notional, self.principal()) / notional

    def value(self) -> Array:
        if not self.is_held:
            return self._nothing
        units, security = self.holding
        return units * self._valuation.price(security)

    def margin(self, units: Array) -> Array:
        """Return the initial margin on a position."""
        if not (self.is_open and (share := self.instrument.initial_margin)):
            return self._nothing
        return share * self.notional() * np.abs(units)

    def statement(self) -> Array:
        """Return the rows of a `Statement`."""
        dividends = self._index.dividends if self._earns_dividends else self._nothing
        terms = self._tariff.share, self.instrument.is_margined
        found = np.empty((len(Statement._fields), self._nothing.size))
        _state(self._books, self.value(), self._market.discount, dividends, *terms, found)
        return found


class LadderPosition(Position):
    """A position in which each trade is a new issue at par, and the earlier ones run on.

    `held` is the net notional still running, and the holding is one unit of the sum of the issues.
    """

    def __init__(
        self,
        instrument: Instrument,
        tariff: Tariff,
        valuation: Valuation,
        log: Log | None,
        dates: Array,
        payments: Array,
    ) -> None:
        """`payments` has the coupon dates of an issue on each of `dates`."""
        super().__init__(instrument, tariff, valuation, log)
        self.is_open, self._dates, self._payments = True, dates, payments
        self._offered: tuple[float, Additive] | None = None
        self._ladder: Additive | None = None
        self._maturing: deque[tuple[float, Array]] = deque()

    @property
    def security(self) -> Additive:
        now = self._market.time
        if self._offered is None or self._offered[0] != now:
            coupons = self._payments[self._dates.searchsorted(now + INSTANT) - 1]
            offered = self.instrument.offer(self._valuation.prices, coupons[-1], coupons)
            assert isinstance(offered, Additive)
            self._offered = now, offered
        return self._offered[1]

    @property
    def holding(self) -> tuple[Values, Security]:
        return (0.0, self.security) if self._ladder is None else (1.0, self._ladder)

    def price(self) -> Array:
        return self._nothing

    def value(self) -> Array:
        return self._nothing if self._ladder is None else self._valuation.price(self._ladder)

    def settle(self) -> None:
        if self._ladder is None:
            return
        ladder = self._ladder.settle(self._valuation.prices)[1]
        assert isinstance(ladder, Additive)
        self._valuation.note_same(ladder, self._ladder)
        self._ladder = ladder
        while self._maturing and self._maturing[0][0] < self._market.time + INSTANT:
            units = self._maturing.popleft()[1]
            self.held -= units
            self.run_off = self.run_off + units
            if self._log:
                self._log("expiry", self.label, units=units)

    def trade_to(self, target: Array) -> None:
        if not np.count_nonzero(units := target - self.held):
            return
        new, old = self.security, self._ladder
        self._ladder = new.times(units) if old is None else old.plus(units, new)
        if old is not None:
            self._valuation.note_sum(self._ladder, old, units, new)
        self._maturing.append((new.expiry, units))
        self._trade(target)
        self.is_held = True  # swaps that net to no notional still have value

    def cut_to(self, share: Array) -> None:
        """Unwind the same share of every issue, at market."""
        if self._ladder is None:
            return
        sold, discount = 1 - share, self._market.discount
        units, paid, size = -sold * self.held, -sold * self.value(), np.abs(self.held)
        cost = sold * self._tariff.per_unit(self._ladder, size, size)
        self._charge(units, cost, paid, 1.0)
        self.spent += paid * discount
        self.turnover += np.abs(units) * discount
        self.trades += units != 0
        self.held *= share
        self._maturing = deque((time, share * units) for time, units in self._maturing)
        self._ladder = self._ladder.times(share)
        if not share.any():
            self._ladder, self._maturing, self.is_held = None, deque(), False


def holdings(positions: Sequence[Position]) -> tuple[Array, list[Security]]:
    """Return each one's `holding`, with the units by (position, path)."""
    units, securities = np.empty((len(positions), positions[0].held.size)), []
    for row, position in enumerate(positions):
        units[row], security = position.holding
        securities.append(security)
    return units, securities


@kernel
def _book(target: Array, price: Array, notional: Array, discount: Array, books: Array) -> bool:
    """Record a trade, and return whether anything is then held."""
    held, spent, turnover, trades = books[_HELD], books[_SPENT], books[_TURNOVER], books[_TRADES]
    holders = 0
    for i in range(held.size):
        units = target[i] - held[i]
        spent[i] += units * price[i] * discount[i]
        turnover[i] += abs(units * notional[i]) * discount[i]
        trades[i] += 1.0 if units != 0.0 else 0.0
        held[i] = target[i]
        holders += target[i] != 0.0
    return holders > 0


@kernel
def _state(
    books: Array,
    value: Array,
    discount: Array,
    dividends: Array,
    cost: float,
    is_margined: bool,
    found: Array,
) -> None:
    held, spent, turnover = books[_HELD], books[_SPENT], books[_TURNOVER]
    received, other_costs, dividends_missed = books[_RECEIVED], books[_OTHER_COSTS], books[_MISSED]
    for i in range(held.size):
        cash = received[i] - spent[i]
        found[UNITS, i], found[GAINS, i] = held[i], cash + value[i] * discount[i]
        found[ASSET, i], found[CASH, i] = (
            (0.0, found[GAINS, i]) if is_margined else (value[i], cash)
        )
        found[DIVIDENDS, i] = held[i] * dividends[i] - dividends_missed[i]
        found[COSTS, i] = cost * turnover[i] + other_costs[i]
