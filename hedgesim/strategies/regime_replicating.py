"""The index and K − 1 options, which hedge a switch of regime as well as the diffusion.

    Σ units × delta = the liability's delta
    Σ units × change on a switch to k = the liability's change, for each regime k that can be next

Forsyth and Vetzal, "An Optimal Stochastic Control Framework for Determining the Cost of Hedging
of Variable Annuities", equations B.7 and B.8. The index meets the first equation, which leaves the
options to match each change net of its delta hedge.
"""

from collections.abc import Collection, Sequence

import numpy as np
from pydantic import Field

from hedgesim.core import notes
from hedgesim.core.spec import Positive
from hedgesim.instruments.base import Index, Instrument
from hedgesim.instruments.option import Option
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.numerics import least_squares
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis
from hedgesim.strategies.base import Positions, Strategy, expires_early, needs_equity
from hedgesim.strategies.view import View

_OFTEN = 0.05


class RegimeReplicating(Strategy):
    """Hold the index and rolled options, so that neither a move nor a switch changes surplus."""

    options: list[Option] = Field(default=[Option(maturity=5, roll=1)], min_length=1)
    """One for each regime but the first. The default is a five-year put, rolled each year."""
    limit: Positive = 5.0
    """The most index that one option may be written on, in premiums. Switches may need more."""

    def trades(self) -> Sequence[Instrument]:
        return [Index(), *self.options]

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        if not isinstance(model := basis.market, RegimeSwitching):
            return f"it needs the assumed market regime_switching, not {model.model}"
        if len(self.options) < (needed := int(np.count_nonzero(model.intensities, axis=1).max())):
            return (
                f"a regime can switch to {needed} others, so options must list {needed} with"
                " different strikes and names"
            )
        return needs_equity(basis, greeks, "delta") or expires_early(self.options, basis)

    def target(self, view: View) -> Positions:
        labels = [option.label for option in self.options]
        owed = view.liability("value", "delta")
        options = [view.instrument(label, "value", "delta") for label in labels]
        model, index, regime = view.assumed, view.market.index, view.market.factors["regime"]
        assert isinstance(model, RegimeSwitching)
        count, today = len(model.rates), np.arange(len(model.rates))
        changes = np.empty((index.size, count - 1, 1 + len(labels)))
        for step in range(1, count):
            following = (today + step) % count
            growth = model.multipliers[today, following][regime]
            switched = view.shifted(growth, regime=following[regime])
            after = [switched.liability("value"), *(switched.instrument(n) for n in labels)]
            # Weighting by intensity drops switches that cannot happen, and where the limit binds
            # it leaves the least variance.
            weight = np.sqrt(np.array(model.intensities)[today, following])[regime]
            for k, (old, new) in enumerate(zip([owed, *options], after, strict=True)):
                change = new["value"] - old["value"] - old["delta"] * index * (growth - 1)
                changes[:, step - 1, k] = weight * change
        most = self._most_units(view)[:, None]
        units = least_squares.minimise(changes[..., 1:], changes[..., 0], -most, most, 0.0)
        limited = (np.abs(units) >= most).any(axis=1).mean()
        if limited > _OFTEN:
            notes.warn(
                f"hedge {view.name!r} reached its limit on over {_OFTEN:.0%} of paths at once, and"
                " left part of a switch unhedged there: roll the options more often, lengthen"
                " them, spread their strikes, or raise limit"
            )
        elif limited:
            notes.inform(f"hedge {view.name!r} reached its limit on a few paths")
        bought = sum(held * option["delta"] for held, option in zip(units.T, options, strict=True))
        return {"index": owed["delta"] - bought, **dict(zip(labels, units.T, strict=True))}

    def _most_units(self, view: View) -> Array:
        """Allow for an account that has grown with the index, and for a guarantee that has not."""
        opening = view.memory.setdefault("opening_index", view.market.index.copy())
        return np.asarray(self.limit * view.premium / np.minimum(opening, view.market.index))
