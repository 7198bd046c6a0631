"""Today's values under other models than those in force."""

from dataclasses import replace
from typing import NamedTuple

from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Values
from hedgesim.pricing.pricer import pricer_for
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.market import MarketState


class Models(NamedTuple):
    assumed: Market
    quoting: Market


class Repricing(NamedTuple):
    """A change of value on one day, and the line of attribution that it belongs to."""

    line: str
    before: Valuation
    after: Valuation


def revalued(
    today: Valuation, models: Models, market: MarketState, growth: Values | None = None
) -> Valuation:
    """Return a what-if that shares nothing with `today` but the policies, so it leaves no trace.

    `growth` multiplies the accounts.
    """
    assumed = models.assumed.model_copy()  # another object gets engines of its own
    return Valuation(
        today.liabilities.under(assumed),
        replace(market, is_hypothetical=True),
        pricer_for(today.basis.but(market=assumed)),
        pricer_for(today.quoting.basis.but(market=models.quoting)),
        growth,
    )
