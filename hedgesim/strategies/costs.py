"""Trading costs, as a share of the value traded or as a desk quotes them."""

from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

from pydantic import TypeAdapter, model_validator

from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.core.spec import NonNegative, Share, Spec
from hedgesim.instruments import INSTRUMENTS
from hedgesim.instruments.base import Instrument

DEFAULT = "default"


class Cost(Spec):
    """What a trade costs, one way, as a desk quotes it. The parts add up."""

    bp: NonNegative = 0.0
    """Basis points of notional. An option's notional is the index."""
    rate_bp: NonNegative = 0.0
    """Basis points of rate, times the DV01 traded."""
    vol_points: NonNegative = 0.0
    """Points of implied volatility, times the vega traded."""
    roll_bp: NonNegative | None = None
    """Basis points of notional for a roll of futures or total return swaps, in place of the cost
    of a sale and a purchase."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("give bp, rate_bp, vol_points or roll_bp")
        return self


Costs: TypeAlias = float | Cost | Mapping[str, float | Cost]


def parse_costs(given: Any) -> Any:
    """Tell a quote from a table by instrument, so that a fault in one is not blamed on both."""
    if not isinstance(given, dict) or (given and set(given) <= set(Cost.model_fields)):
        return _one(given)
    return {name: _one(cost) for name, cost in given.items()}


def _one(given: Any) -> Any:
    if isinstance(given, dict | Cost):
        return Cost.model_validate(given)
    TypeAdapter(Share).validate_python(given)
    if isinstance(given, bool):
        raise ValueError("should be a number, not true or false")
    return given


def check_costs(costs: Costs, instruments: Sequence[Instrument]) -> None:
    """Refuse a table that leaves out an instrument, or names what is neither one nor a kind."""
    if not isinstance(costs, Mapping):
        return
    labels = [item.label for item in instruments]
    known = [*labels, DEFAULT, *INSTRUMENTS]
    if unknown := [name for name in costs if name not in known]:
        hint = suggest(unknown[0], [*labels, DEFAULT])
        raise InputError(f"the table of costs names {unknown[0]!r}; {hint}")
    for item in instruments:
        cost_of(costs, item)


def cost_of(costs: Costs, instrument: Instrument) -> float | Cost:
    if not isinstance(costs, Mapping):
        return costs
    for name in (instrument.label, instrument.kind, DEFAULT):
        if name in costs:
            return costs[name]
    raise InputError(f"the table of costs must name {instrument.label}, or have a {DEFAULT}")
