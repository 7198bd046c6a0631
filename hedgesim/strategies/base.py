"""What a strategy must provide."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Self, TypeAlias

from hedgesim.core.spec import Spec
from hedgesim.instruments.base import Index, Instrument
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.basis import Basis
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import EQUITY
from hedgesim.strategies.view import View

Positions: TypeAlias = Mapping[str, Values]
"""Units to hold, by instrument label. An instrument that is left out is not traded."""


class Trials(ABC):
    """Runs the business on paths of the hedger's own model, which are never those of the study."""

    @abstractmethod
    def run(self, instruments: Sequence[Instrument], paths: int) -> tuple[Array, Array]:
        """Return the unhedged P&L, and the gain on one unit of each, by (instrument, path)."""


class Strategy(Spec):
    """Says what to hold. Its fields are its keys in a `[[hedge]]` table.

    When to trade and what it costs belong to the hedge, and work with any strategy.
    """

    def for_term(self, years: float) -> Self:
        """Return the strategy with any instruments chosen for business that lasts `years`."""
        return self

    def trades(self) -> Sequence[Instrument]:
        """Return the instruments that it may hold. The loop issues, rolls and settles them."""
        return [Index()]

    def fitted(self, trials: Trials) -> Self:
        """Return the strategy with whatever it learns before the first day."""
        return self

    def schedule_refusal(self, rebalance: object) -> str | None:
        """Return why it cannot be used with a hedge's `rebalance`."""
        return None

    def key_rates(self) -> Collection[float]:
        """Return the years of the key rates that it wants, for when the scenario names none."""
        return ()

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        """Return why it cannot hedge `basis` with an engine that gives `greeks`, as a clause."""
        return None

    @abstractmethod
    def target(self, view: View) -> Positions:
        """Return the units to hold on each path."""


def needs_equity(basis: Basis, greeks: Collection[str], *needed: str) -> str | None:
    """Return the refusal of a strategy that hedges the `needed` Greeks of equity business."""
    if EQUITY not in basis.contract.needs:
        return f"the {basis.contract.kind} has no equity risk; use tips or tips_rates"
    if missing := [name for name in needed if name not in greeks]:
        return f"the engine gives no {missing[0]}, only {', '.join(greeks)}"
    return None


def expires_early(instruments: Sequence[Instrument], basis: Basis) -> str | None:
    """Return the refusal of a strategy whose instruments must last as long as the contract."""
    term = basis.contract.years
    for item in instruments:
        is_renewed = item.roll or item.rolls_itself or item.runs_on
        if item.maturity and item.maturity < term - INSTANT and not is_renewed:
            return (
                f"{item.label} expires after {item.maturity:g} years, before the contract's"
                f" {term:g}: lengthen its maturity, or give it roll = true"
            )
    return None
