"""Everything that a worker needs to run any block of one variant."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hedgesim.markets.base import World
from hedgesim.markets.paths import MarketPaths
from hedgesim.markets.shock_grid import ShockGrid
from hedgesim.markets.shocks import Shocks
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.pricer import Pricer
from hedgesim.simulation.business import Business
from hedgesim.simulation.schedule import Steps, hedge_times
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, Calendar, Frequency, union
from hedgesim.strategies.hedge import Hedge


class Overlay(Protocol):
    """A change to any world's paths."""

    def times(self, calendar: Calendar, horizon: float) -> Array:
        """Return the times at which it needs the clock to tick."""

    def wrap(self, paths: MarketPaths, block: Block, calendar: Calendar) -> MarketPaths:
        """Return the changed paths."""


@dataclass
class Plan:
    world: World
    shocks: Shocks | None
    overlays: Sequence[Overlay]
    """Laid over the world in order, after its shocks."""
    business: Business
    hedges: list[Hedge]
    assumed: Pricer
    quoting: Pricer
    """Sets the prices at which instruments trade, on the first day."""
    step: Frequency
    band_step: Frequency
    """How often a hedge with a band is reviewed."""
    horizon: float
    """When the run stops: the last payment, unless the data or the user stop it sooner."""
    ledger_paths: int = 0
    """The paths, counted from the first, that keep a full ledger."""
    attribution: str = "ledger"
    """The paths on which P&L is attributed: `none`, `ledger` or `all`."""
    grid: ShockGrid | None = None
    follows_whole_block: bool = False
    """Whether path measures and attribution cover all of a block in which any ledger is kept."""
    times: Array = field(init=False)
    """The time of every tick."""

    def __post_init__(self) -> None:
        calendar, horizon, term = self.world.calendar, self.horizon, self.business.years
        self.tick_at(
            calendar.steps(self.step, horizon),
            self.business.times(calendar, horizon),
            self.shocks.times if self.shocks else np.empty(0),
            *(overlay.times(calendar, horizon) for overlay in self.overlays),
            *(hedge_times(hedge, calendar, horizon, term, self.steps) for hedge in self.hedges),
        )

    @property
    def steps(self) -> Steps:
        return Steps(self.step, self.band_step)

    def tick_at(self, *schedules: Array) -> None:
        """Set the clock to tick at these times, as far as the horizon."""
        times = union(0.0, self.horizon, *schedules)
        self.times = times[times <= self.horizon + INSTANT]

    @property
    def is_cut_short(self) -> bool:
        return bool(self.horizon < self.world.calendar.times(self.business.years) - INSTANT)
