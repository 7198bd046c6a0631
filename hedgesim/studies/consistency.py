"""Whether simulated paths reproduce market prices: each test is a mean of discounted payoffs."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from hedgesim.instruments.base import Instrument, Security
from hedgesim.instruments.bond import Bond
from hedgesim.instruments.option import European, Option
from hedgesim.instruments.tips import Tips
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.implied import implied_deviation
from hedgesim.pricing.pricer import Pricer
from hedgesim.state.calendar import INSTANT, union
from hedgesim.state.market import CPI, MarketState

_YEARS = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50])
_MONEYNESS = (0.8, 1.0, 1.2)
_FALSE_ALARMS = 0.01
"""The chance that consistent paths fail any of the tests."""
_FEWEST_PAYING = 30
"""The paths on which an option must pay for its mean to be near enough normal to judge."""


@dataclass
class _Test:
    name: str
    years: float
    expected: float
    security: Security | None = None
    moneyness: float = np.nan
    """An option's strike over the forward, which is `forward`, and is discounted by `bond`."""
    forward: float = np.nan
    bond: float = np.nan


class Consistency:
    """Watches blocks of paths go by. Without a `pricer`, options have no expected price."""

    def __init__(
        self, opening: MarketState, times: Array, pricer: Pricer | None, allowance: float
    ) -> None:
        """`allowance` is the pricer's own error on options, per unit of discounted strike."""
        self._opening, self._pricer, self._allowance = opening, pricer, allowance
        rows = times.searchsorted(_YEARS[times[-1] > _YEARS] - INSTANT)
        maturities = union(times[rows], times[-1])
        self._tests = [test for years in maturities for test in self._at(years, times[-1])]
        self._sums: dict[int, Array] = defaultdict(lambda: np.zeros(4))

    def _issue(self, instrument: Instrument, years: float) -> tuple[float, Security]:
        security = instrument.issue(self._opening, years, np.empty(0))
        if self._pricer is None:
            return np.nan, security
        price = security.figures(self._pricer.on(self._opening), ())["value"]
        return float(np.ravel(price)[0]), security

    def _at(self, years: float, horizon: float) -> Iterator[_Test]:
        bond = _Test("bond", years, *self._issue(Bond(), years))
        if self._pricer is None and self._opening.curve is not None:
            bond.expected = float(self._opening.curve.discount(years))
        yield bond
        if self._pricer and years < horizon:
            yield _Test("long bond martingale", years, *self._issue(Bond(), horizon))
        if CPI in self._opening.indices:
            for name, floor in (("indexed bond", False), ("floored indexed bond", True)):
                tips = Tips(coupon=0, face=1, deflation_floor=floor)
                yield _Test(name, years, *self._issue(tips, years))
            return
        yield _Test("fund martingale", years, 1.0)
        if np.isfinite(bond.expected):
            spot, paid = self._opening.index[0], self._opening.dividend_yield
            forward = float(spot * np.exp(-paid * years) / bond.expected)
            for moneyness in _MONEYNESS:
                option = Option(kind="call" if moneyness > 1 else "put", strike=moneyness * forward)
                price, security = self._issue(option, years)
                yield _Test(option.kind, years, price, security, moneyness, forward, bond.expected)

    def watch(self, market: MarketState, fund: Array) -> None:
        """Add a block's payoffs to the tests that fall today. `fund` is the total return so far."""
        for number, test in enumerate(self._tests):
            if abs(test.years - market.time) < INSTANT:
                payoffs = market.discount * self._worth(test.security, market, fund)
                # Sums about the expected value keep their digits when the spread is tiny.
                gaps = payoffs - np.nan_to_num(test.expected)
                self._sums[number] += gaps.size, gaps.sum(), gaps @ gaps, np.count_nonzero(payoffs)

    def _worth(self, security: Security | None, market: MarketState, fund: Array) -> Values:
        if security is None:
            return fund
        if security.expiry < market.time + INSTANT:
            return security.payoff(market)
        assert self._pricer is not None
        self._pricer.basis.market.complete(market)
        return security.figures(self._pricer.on(market), ())["value"]

    def table(self) -> pd.DataFrame:
        """Return a row for each test. `holds` is missing where there is nothing to judge by."""
        tests = self._tests
        count, total, squares, paying = np.array([self._sums[k] for k in range(len(tests))]).T
        expected, moneyness, forward, bond, years = (
            np.array([getattr(test, name) for test in tests])
            for name in ("expected", "moneyness", "forward", "bond", "years")
        )
        gap = total / count
        error = np.sqrt(np.maximum(squares / count - gap**2, 0.0) / (count - 1))
        is_option = np.array([isinstance(test.security, European) for test in tests])
        limit = stdtrit(count - 1, 1 - _FALSE_ALARMS / 2 / len(tests))
        allowance = np.where(is_option, self._allowance * moneyness * forward * bond, 0.0)
        holds = np.abs(gap) <= limit * error + allowance + 1e-9 * expected
        judged = np.isfinite(expected) & (~is_option | (paying >= _FEWEST_PAYING))
        simulated = gap + np.nan_to_num(expected)

        def volatility(prices: Array) -> Array:
            found, strike = np.full(prices.size, np.nan), moneyness * forward
            has = is_option & (prices > 0)
            deviations = implied_deviation(1 / moneyness[has], (prices / bond / strike)[has])
            found[has] = deviations / np.sqrt(years[has])
            return found

        table = pd.DataFrame(
            {
                "test": [test.name for test in tests],
                "years": years,
                "moneyness": moneyness,
                "expected": expected,
                "simulated": simulated,
                "standard_error": error,
                "holds": pd.array(np.where(judged, holds, None), dtype="boolean"),
                "expected_volatility": volatility(expected),
                "simulated_volatility": volatility(simulated),
            }
        )
        return table.sort_values(
            ["moneyness", "test", "years"], na_position="first", ignore_index=True
        )
