"""Hedges that match the liability's first derivatives.

Net and gross hedging are those of Feng and Jin, "Managing Investment Risks of Insurance
Contractual Designs", section 5.2.3.
"""

from collections.abc import Collection, Sequence
from typing import Literal

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Index, Instrument
from hedgesim.instruments.bond import Bond
from hedgesim.pricing.basis import Basis
from hedgesim.strategies.base import Positions, Strategy, needs_equity
from hedgesim.strategies.view import View


class Delta(Strategy):
    """Hold the liability's delta in the first index."""

    liability: Literal["net", "gross"] = "net"
    """Hedge claims less fee income, or claims alone."""

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        return needs_equity(basis, greeks, "delta")

    def target(self, view: View) -> Positions:
        return {"index": view.liability("delta", gross=self.liability == "gross")["delta"]}


class DeltaRho(Delta):
    """Hold the liability's delta in the index, and its rho in a zero-coupon bond."""

    bond: Bond = Bond()
    """The bond, such as `{ maturity = 10, roll = 1 }`. The default matures with the contract."""

    def trades(self) -> Sequence[Instrument]:
        return [Index(), self.bond]

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        return needs_equity(basis, greeks, "delta", "rho")

    def target(self, view: View) -> Positions:
        label = self.bond.label
        if label not in view.held:
            raise InputError(f"{label} matures before the contract does: set bond.roll")
        owed = view.liability("delta", "rho", gross=self.liability == "gross")
        return {"index": owed["delta"], label: owed["rho"] / view.instrument(label, "rho")["rho"]}
