"""A hedge of all three market factors, with a rolled option, a bond and the index."""

from collections.abc import Collection, Sequence

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.core.spec import Share
from hedgesim.instruments.base import Instrument
from hedgesim.instruments.option import Option
from hedgesim.pricing.basis import Basis
from hedgesim.strategies.base import Positions, needs_equity
from hedgesim.strategies.delta import DeltaRho
from hedgesim.strategies.view import View


class DeltaVegaRho(DeltaRho):
    """Match vega with an option, then the rho and delta that are left with a bond and the index."""

    option: Option = Option(maturity=2.0, roll=0.5)
    """The option. The default is a two-year put at the money, replaced every half year."""
    least_vega: Share = 0.2
    """Below this share of its vega when new, the option is run down instead of bought in bulk."""

    def trades(self) -> Sequence[Instrument]:
        return [*super().trades(), self.option]

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        return needs_equity(basis, greeks, "delta", "rho", "vega")

    def target(self, view: View) -> Positions:
        label, bond = self.option.label, self.bond.label
        if label not in view.held:
            raise InputError(f"{label} expires before the contract does: set option.roll")
        vega = view.liability("delta", "rho", "vega", gross=self.liability == "gross")["vega"]
        held, option = super().target(view), view.instrument(label, "delta", "rho", "vega")
        if view.memory.get("issue") is not view.securities[label]:
            view.memory.update(issue=view.securities[label], new=option["vega"].copy())
        enough = np.maximum(np.maximum(option["vega"], self.least_vega * view.memory["new"]), 1e-50)
        units = vega * option["vega"] / enough**2
        return {
            label: units,
            bond: held[bond] - units * option["rho"] / view.instrument(bond, "rho")["rho"],
            "index": held["index"] - units * option["delta"],
        }
