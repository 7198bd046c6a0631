"""Yield curves with piecewise-constant forward rates, and their bootstrap from quotes."""

from dataclasses import dataclass

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array, Values

_FAR = 1000.0


@dataclass(frozen=True, eq=False)
class Curve:
    """Discount factors by years from the curve's own date."""

    tenors: Array
    """Ascending from 0 to a horizon that no contract reaches."""
    exponents: Array
    """−ln of the discount factor at each tenor; linear in between."""

    @classmethod
    def flat(cls, rate: float) -> "Curve":
        return cls(np.array([0.0, _FAR]), np.array([0.0, rate * _FAR]))

    @classmethod
    def from_zero_rates(cls, tenors: Array, rates: Array) -> "Curve":
        """Build from continuously compounded rates. The last forward rate goes on for ever."""
        knots = np.concatenate(([0.0], tenors, [_FAR]))
        exponents = np.concatenate(([0.0], tenors * rates, [0.0]))
        forward = (exponents[-2] - exponents[-3]) / (knots[-2] - knots[-3])
        exponents[-1] = exponents[-2] + forward * (_FAR - knots[-2])
        return cls(knots, exponents)

    @classmethod
    def from_forwards(cls, knots: Array, forwards: Array) -> "Curve":
        """Build from forward rates that change at `knots`, of which there is one fewer."""
        tenors = np.concatenate(([0.0], knots, [_FAR]))
        return cls(tenors, np.concatenate(([0.0], np.cumsum(np.diff(tenors) * forwards))))

    def exponent(self, years: Values) -> Values:
        return np.interp(years, self.tenors, self.exponents)

    def discount(self, years: Values) -> Values:
        return np.exp(-self.exponent(years))

    def zero_rate(self, years: Values) -> Values:
        return self.exponent(years) / years

    @property
    def short_rate(self) -> float:
        return float(self.exponents[1] / self.tenors[1])

    def shifted(self, shift: float) -> "Curve":
        """Return the curve with every rate higher by `shift`."""
        return Curve(self.tenors, self.exponents + shift * self.tenors)


def bootstrap(tenors: Array, quotes: Array, par: bool = True) -> list[Curve]:
    """Return a curve for each row of `quotes`, in which NaN marks a tenor not quoted.

    Par yields are half-yearly bond-equivalent, and simple interest below six months. They are
    interpolated linearly to every half year and held level outside the quoted tenors, and each
    par bond is then priced at exactly 1. With `par` false, quotes are continuous zero rates.
    """
    distinct, row_of = np.unique(np.nan_to_num(quotes, nan=np.inf), axis=0, return_inverse=True)
    quoted = np.isfinite(distinct)
    if not quoted.any(axis=1).all():
        raise InputError("a yield curve has a date with no quoted tenor")
    if par:
        bills = tenors[tenors < 0.5]
        grid = np.concatenate((bills, np.arange(1, np.ceil(2 * tenors[-1]) + 1) / 2))
        rows = zip(distinct, quoted, strict=True)
        yields = np.array([np.interp(grid, tenors[has], row[has]) for row, has in rows])
        zeros = -np.log(_par_discounts(grid, yields, bills.size)) / grid
        curves = [Curve.from_zero_rates(grid, row) for row in zeros]
    else:
        rows = zip(distinct, quoted, strict=True)
        curves = [Curve.from_zero_rates(tenors[has], row[has]) for row, has in rows]
    return [curves[row] for row in row_of.ravel()]


def _par_discounts(grid: Array, yields: Array, bills: int) -> Array:
    discounts = 1 / (1 + yields * grid)
    annuity = np.zeros(len(yields))
    for k in range(bills, grid.size):
        coupon = yields[:, k] / 2
        discounts[:, k] = (1 - coupon * annuity) / (1 + coupon)
        annuity += discounts[:, k]
    if not (discounts > 0).all():
        raise InputError("par yields imply a negative discount factor; check the curve's units")
    return discounts
