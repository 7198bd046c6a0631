"""Today's values under other models than those in force."""

from dataclasses import replace
from typing import NamedTuple

from hedgesim.markets.base import Market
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


def revalued(today: Valuation, models: Models, market: MarketState) -> Valuation:
    """Return a what-if that shares only the policies with `today`, and so leaves no trace."""
    assumed = models.assumed.model_copy()  # another object gets engines of its own
    return Valuation(
        today.liabilities.under(assumed),
        replace(market, is_hypothetical=True),
        pricer_for(today.basis.but(market=assumed)),
        pricer_for(today.quoting.basis.but(market=models.quoting)),
    )
