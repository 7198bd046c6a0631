"""Hold instruments so that the hedge's Greeks match the liability's.

With b the liability's delta by index in money, and a column of A for each instrument's, the units
u solve A u = b. Where too few indices are traded for that, they minimise the variance of what is
left, (A u − b)ᵀ Σ (A u − b), under the assumed covariance Σ.
"""

from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import AnyInstrument, Index, Instrument
from hedgesim.pricing.basis import Basis
from hedgesim.strategies.base import Positions, Strategy, expires_early
from hedgesim.strategies.view import View

_WORST_CONDITION = 1e6


class MatchGreeks(Strategy):
    """Hold the instruments in the amounts that match the liability's Greeks."""

    match: list[Literal["delta"]] = Field(default=["delta"], min_length=1)
    """What to match. `delta` is for every index."""
    instruments: list[AnyInstrument] = Field(default=[Index()], min_length=1)
    """What may be held."""
    liability: Literal["net", "gross"] = "net"
    """Hedge claims less fee income, or claims alone."""

    def trades(self) -> Sequence[Instrument]:
        return self.instruments

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        return expires_early(self.instruments, basis)

    def target(self, view: View) -> Positions:
        names, traded = [f"delta.{index}" for index in view.indices], self._traded(view)
        owed = view.liability(*names, gross=self.liability == "gross")
        deltas = {index: owed[name] for index, name in zip(view.indices, names, strict=True)}
        if others := [index for index in view.indices if index not in traded]:
            levels = {index: view.market.of(index).level for index in view.indices}
            left = np.array([deltas[index] * levels[index] for index in others])
            for index, money in zip(traded, _proxies(view, [*traded], others) @ left, strict=True):
                deltas[index] = deltas[index] + money / levels[index]
        units = {}
        for index, item in traded.items():
            if item.is_spot:
                units[item.label] = deltas[index]
                continue
            own = view.instrument(item.label, f"delta.{index}")[f"delta.{index}"]
            if np.abs(own).min() * _WORST_CONDITION < 1:
                raise InputError(f"{item.label} has next to no delta on some paths: roll it sooner")
            units[item.label] = deltas[index] / own
        return units

    def _traded(self, view: View) -> dict[str, Instrument]:
        traded: dict[str, Instrument] = {}
        for item in self.instruments:
            index = item.underlying or (view.indices[0] if item.needs else None)
            if index is None:
                raise InputError(f"{item.label} has no delta to match with: remove it")
            if index in traded:
                raise InputError(
                    f"{traded[index].label} and {item.label} are both on {index}, so delta alone"
                    " does not say how much of each to hold: remove one"
                )
            traded[index] = item
        return traded


def _proxies(view: View, traded: list[str], others: list[str]) -> np.ndarray:
    """Return the regression of the other indices' returns on the traded ones'."""
    rows, rest = ([view.indices.index(name) for name in names] for names in (traded, others))
    covariance = view.covariance()
    if np.linalg.cond(own := covariance[np.ix_(rows, rows)]) > _WORST_CONDITION:
        raise InputError(f"{' and '.join(traded)} move as one, or not at all: trade fewer of them")
    return np.linalg.solve(own, covariance[np.ix_(rows, rest)])
