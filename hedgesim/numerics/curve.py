"""Yield curves with piecewise-constant forward rates, and their bootstrap from quotes."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.numerics.arrays import Array, Like
from hedgesim.numerics.discounting import exponent_at
from hedgesim.numerics.jit import kernel

_FAR = 1000.0
_COMPARED = np.array([0.02, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 50])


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

    def exponent(self, years: Like) -> Like:
        return cast(Like, np.interp(years, self.tenors, self.exponents))

    def discount(self, years: Like) -> Like:
        return cast(Like, np.exp(-self.exponent(years)))

    def zero_rate(self, years: Like) -> Like:
        return cast(Like, np.divide(self.exponent(years), years))

    @property
    def short_rate(self) -> float:
        return float(self.exponents[1] / self.tenors[1])

    def shifted(self, shift: float) -> "Curve":
        """Return the curve with every rate higher by `shift`."""
        return Curve(self.tenors, self.exponents + shift * self.tenors)

    @property
    def is_flat(self) -> bool:
        return self.tenors.size == 2

    def plus(self, other: "Curve") -> "Curve":
        """Return the curve whose rates are the sum of the two's."""
        if other.is_flat:
            return self.shifted(other.short_rate)
        tenors = np.union1d(self.tenors, other.tenors)
        return Curve(tenors, self.exponent(tenors) + other.exponent(tenors))

    def rolled(self, years: float) -> "Curve":
        """Return the curve that the forward rates foretell after `years`."""
        if self.is_flat or not years:
            return self
        first = self.tenors.searchsorted(years + 1e-9, "right") - 1
        tenors, exponents = (
            self.tenors[first:] - years,
            self.exponents[first:] - self.exponent(years),
        )
        tenors[0] = exponents[0] = 0.0
        return Curve(tenors, exponents)

    def after(self, years: float) -> "Curve":
        """Return a curve with no interest for `years`, which then rolls into this one."""
        if not years:
            return self
        return Curve(np.append(0.0, self.tenors + years), np.append(0.0, self.exponents))

    def agrees(self, other: "Curve") -> bool:
        """Return whether the two are the same curve, but for rounding."""
        if self.is_flat and other.is_flat:
            return abs(self.short_rate - other.short_rate) < 1e-12
        return _agree(self.tenors, self.exponents, other.tenors, other.exponents)


@kernel
def _agree(tenors: Array, exponents: Array, other_tenors: Array, others: Array) -> bool:
    for years in _COMPARED:
        gap = exponent_at(tenors, exponents, years) - exponent_at(other_tenors, others, years)
        if not abs(gap) < 1e-11:
            return False
    return True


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
