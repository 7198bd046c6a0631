"""Hedges for an indexed annuity.

`tips` is that of Feng and Jin, "Managing Investment Risks of Insurance Contractual Designs",
section 7.4.3. It leaves both curves open, which `tips_rates` closes.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, PositiveInt

from hedgesim.core import notes
from hedgesim.core.spec import Positive
from hedgesim.instruments.base import Instrument
from hedgesim.instruments.coupon_bond import CouponBond
from hedgesim.instruments.tips import Tips
from hedgesim.numerics.arrays import Array, Values, read_only
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.inflation.key_rates import spread
from hedgesim.state.market import CPI
from hedgesim.strategies.base import Positions, Strategy
from hedgesim.strategies.view import View

_RUNGS = 4
_BUMP = 1e-3
_MOSTLY_NOMINAL, _SMALLEST = 0.25, 0.005
"""Shares of a TIPS's price that follow the index: too little for a rung, and for any hedge."""


class _InflationHedge(Strategy):
    coupon: float = Field(default=0.02, ge=0, lt=1)
    """The yearly coupon rate of the TIPS, half of which is paid every six months."""

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        if CPI not in basis.contract.needs:
            return f"the {basis.contract.kind} has no inflation risk; use delta"
        return None


class TipsDelta(_InflationHedge):
    """Hold the liability's CPI delta in one inflation-protected bond."""

    maturity: Positive | None = None
    """The bond's years to maturity; it is replaced if it expires. The default is the term."""

    def trades(self) -> Sequence[Instrument]:
        rolled = self.maturity is not None
        return [Tips(name="tips", coupon=self.coupon, maturity=self.maturity, roll=rolled)]

    def target(self, view: View) -> Positions:
        bond = view.instrument("tips", "value", "delta")
        delta = _at_least(bond["delta"], _SMALLEST * bond["value"] / view.market.index, view)
        return {"tips": view.liability("delta")["delta"] / delta}


class TipsRates(_InflationHedge):
    """Match the CPI delta, and both curves' key rates, with a ladder of TIPS and nominal bonds."""

    maturities: list[PositiveInt] = Field(default_factory=list)
    """The rungs in years, with 1 replaced yearly. Default: 1, and each quarter of the term."""
    nominal_coupon: float = Field(default=0.04, ge=0, lt=1)
    """The yearly coupon rate of the nominal bonds."""
    convexity_bond: Positive | None = None
    """The maturity of a longer zero-coupon bond, held to match convexity in the nominal rate."""

    def for_term(self, years: float) -> Self:
        even = [1] + [math.ceil(years * k / _RUNGS) for k in range(1, _RUNGS + 1)]
        return self.model_copy(update={"maturities": self.maturities or even})

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        if (refusal := super().refusal(basis, greeks)) or not self.maturities:
            return refusal
        if max(self.maturities) < (term := basis.contract.years):
            return f"its ladder ends before the last payment: add {term:g} to maturities"
        if self.convexity_bond and self.convexity_bond < max(self.maturities) + 1:
            return "its convexity_bond must outlast the ladder by a year or more: lengthen it"
        return None

    def trades(self) -> Sequence[Instrument]:
        kinds = ((Tips, self.coupon), (CouponBond, self.nominal_coupon))
        ladder: list[Instrument] = [
            kind(coupon=coupon, maturity=years, roll=years == 1)
            for kind, coupon in kinds
            for years in sorted(set(self.maturities))
        ]
        return [*ladder, self._long_bond] if self.convexity_bond else ladder

    @property
    def _long_bond(self) -> CouponBond:
        return CouponBond(name="convexity_bond", coupon=0, maturity=self.convexity_bond)

    def target(self, view: View) -> Positions:
        owed = view.liability("ladder", "real_ladder")
        linked, nominal = _rungs(view, "tips"), _rungs(view, "coupon_bond")
        tips = [
            view.instrument(label, "value", "ladder", "real_ladder") for label in linked.values()
        ]
        bonds = [view.instrument(label, "ladder")["ladder"] for label in nominal.values()]

        # Real exposures add up to the CPI delta, so matching them matches that too.
        rungs = np.array([*linked], float)
        exposures = np.array([_gather(each["real_ladder"], rungs) for each in (*tips, owed)])
        _pass_over_floored(exposures, [bond["value"] for bond in tips], view)
        units = _match(exposures[-1], list(exposures[:-1]))

        # Cash is the nominal ladder's first rung, and the deflation floors have nominal risk.
        rungs = np.array([view.time, *nominal])
        left = _gather(owed["ladder"], rungs)
        for held, bond in zip(units, tips, strict=True):
            left -= held * _gather(bond["ladder"], rungs)
        units += _match(left[1:], [_gather(bond, rungs)[1:] for bond in bonds])
        wanted = zip([*linked.values(), *nominal.values()], units, strict=True)
        holdings: dict[str, Values] = dict(wanted)
        if self.convexity_bond:
            _add_barbell(view, holdings, nominal[max(nominal)], self._long_bond.label)
        return dict.fromkeys(view.held, 0.0) | holdings


def _add_barbell(view: View, holdings: dict[str, Values], short: str, long: str) -> None:
    """Trade two bonds until the hedge has the liability's slope and bend in the nominal rate.

    It trusts the model that one factor moves the whole curve: a twist between the two is open.
    """
    curve = view.market.factors["nominal_curve"]
    moved = [replace(curve, deviation=read_only(curve.deviation + b)) for b in (_BUMP, -_BUMP)]
    views = [view.shifted(nominal_curve=each) for each in moved] + [view]

    def derivatives(label: str | None) -> Array:
        up, down, now = ((v.instrument(label) if label else v.liability())["value"] for v in views)
        return np.array([up - down, up + down - 2 * now])

    slope, bend = derivatives(None) - sum(derivatives(n) * units for n, units in holdings.items())
    (a, c), (b, d) = derivatives(short), derivatives(long)
    holdings[short] = holdings[short] + (slope * d - bend * b) / (a * d - b * c)
    holdings[long] = (bend * a - slope * c) / (a * d - b * c)


def _rungs(view: View, kind: str) -> dict[int, str]:
    """Return a bond for each year in which any matures, ascending. The oldest issue is kept."""
    issues = [(label, s) for label, s in view.securities.items() if s.instrument.name is None]
    by_year = {round(s.expiry): label for label, s in issues if s.instrument.kind == kind}
    return dict(sorted(by_year.items()))


def _gather(ladder: Array, rungs: Array) -> Array:
    """Move exposures from whole years to the rungs."""
    return np.asarray(spread(np.arange(len(ladder), dtype=float), rungs) @ ladder)


def _match(owed: Array, bonds: list[Array]) -> list[Array]:
    """Return the units of each bond that offset the exposure at each rung, longest first.

    A bond has almost none beyond its own rung, and a second pass takes up what it has.
    """
    left, units = owed.copy(), np.zeros_like(owed)
    for k in 2 * [*reversed(range(len(bonds)))]:
        more = left[k] / bonds[k][k]
        left -= more * bonds[k]
        units[k] += more
    return list(units)


def _pass_over_floored(exposures: Array, prices: list[Array], view: View) -> None:
    """Where deflation has made a TIPS mostly nominal, move its rung's exposures to the next.

    `exposures` runs over (each bond and then the liability, rung, path).
    """
    last = len(prices) - 1
    for k in range(last):
        if (floored := exposures[k, k] < _MOSTLY_NOMINAL * prices[k]).any():
            exposures[:, k + 1] += exposures[:, k] * floored
            exposures[:, k] *= ~floored
            exposures[k, k] += floored  # with nothing left to match, none is held
    exposures[last, last] = _at_least(exposures[last, last], _SMALLEST * prices[last], view)


def _at_least(exposure: Array, least: Array, view: View) -> Array:
    if (exposure < least).any():
        notes.warn(
            f"hedge {view.name!r} falls short where deflation leaves under {_SMALLEST:.1%} of its"
            " longest TIPS linked to prices: matching there would take an unbounded holding"
        )
    return np.maximum(exposure, least)
