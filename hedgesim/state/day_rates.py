"""The day's interest rates, as a contract or a policyholder sees them."""

from typing import NamedTuple

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.curve import Curve


class DayRates(NamedTuple):
    curve: Curve | None = None
    """None in a market that has no curve common to all paths."""
    shift: Values = 0.0
    """Added to every rate. It may differ by entry, as on an engine's grid."""

    def zero_rate(self, years: float) -> Values:
        """Return the continuous zero rate for a term."""
        return self._curve.zero_rate(years) + self.shift

    def discount(self, years: Array) -> Array:
        """Return discount factors, with `years` along the last axis."""
        return self._curve.discount(years) * np.exp(-np.multiply.outer(self.shift, years))

    @property
    def _curve(self) -> Curve:
        if self.curve is None:
            raise InputError(
                "an income_benefit, or a behaviour that reads interest rates, needs the day's yield"
                " curve: use black_scholes or history, in the world and in assumed.market"
            )
        return self.curve


NO_RATES = DayRates()
