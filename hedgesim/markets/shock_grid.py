"""The moves of an instant stress grid, as a scenario states them."""

from typing import Annotated

from pydantic import Field

from hedgesim.core.errors import InputError, naming
from hedgesim.core.spec import Rate, Spec
from hedgesim.markets.shocks import Change
from hedgesim.state.calendar import INSTANT, Calendar, When


class ShockGrid(Spec):
    """Instant moves of equity against rates, and against volatility. They change no result."""

    at: When | Annotated[list[When], Field(min_length=1)] = 0.0
    """The dates: years from the start, or in history dates. 0 is just after the opening trade."""
    equity: list[Change] = Field(default=[-0.4, -0.2, -0.1, 0.1, 0.2])
    """Jumps in the index: −0.2 is a fall of 20%. Each list also gets a move of 0."""
    rates: list[Rate] = Field(default=[-0.01, 0.01])
    """Parallel moves in interest rates."""
    volatility: list[Change] = Field(default=[-0.25, 0.25])
    """Changes in every volatility, as shares of itself: 0.25 takes 20% to 25%."""
    on: str | list[str] | None = None
    """The indices that move. The default is `index`, or in a world of inflation `cpi`."""

    @property
    def jumps(self) -> list[float]:
        return sorted({0.0, *self.equity})

    @property
    def other_moves(self) -> list[tuple[float, float]]:
        """Each move of rates alone and of volatility alone, after no move."""
        moves = [*((rate, 0.0) for rate in self.rates), *((0.0, v) for v in self.volatility)]
        return list(dict.fromkeys([(0.0, 0.0), *moves]))

    def times(self, calendar: Calendar, horizon: float) -> list[float]:
        times = []
        for when in self.at if isinstance(self.at, list) else [self.at]:
            with naming("stress.grid.at"):
                times.append(0.0 if when in (0, calendar.start) else calendar.time_of(when))
            if times[-1] > horizon + INSTANT:
                raise InputError(f"stress.grid.at has {when}, after the run has ended")
        return times
