"""How a model tells attribution what it expected of a step, and so what surprised it.

A factor that the model takes to be random is explained by its Greek times its surprise: a `Move`.
One that it takes to be fixed, or that jumps, is explained by valuing again without it: an `Undo`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState


class Move(NamedTuple):
    """A surprise in the factor behind a Greek."""

    line: str
    greek: str
    size: Values | Callable[[int], Array]
    """For a Greek with a row for each year, a function of the number of rows."""


class Undo(NamedTuple):
    """Today as it would be without a move. Each is laid over those before it."""

    line: str
    change: Callable[[MarketState], MarketState] | None = None
    growth: Array | None = None
    """What multiplies the first index."""
    is_switch: bool = False
    """Whether it is a change of state that moves rates too: see `Market.rates_alone`."""
    convexity_only: bool = False
    """Whether it takes back the `Move`s, whose first order is already counted."""


class Probe(NamedTuple):
    """A move that the model expects. What it does beyond first order is counted on in advance."""

    line: str
    intensity: Values
    """How often it happens, a year."""
    growth: Values
    factors: Mapping[str, object]
    moves: tuple[Move, ...] = ()
    is_switch: bool = False
    is_diffusion: bool = False
    """Whether it stands for a small move, whose gamma in the index is counted elsewhere."""


@dataclass
class Surprises:
    moves: list[Move] = field(default_factory=list)
    undos: list[Undo] = field(default_factory=list)
    income: Values = 1.0
    """What turns the index's growth into a total return, apart from dividends."""
    line: str = "equity"
    """The line for the indices' own moves."""
