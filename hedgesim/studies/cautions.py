"""Warn where a rule that is valid quietly means something other than it says."""

from hedgesim.core import notes
from hedgesim.markets.base import World
from hedgesim.pricing.basis import Basis
from hedgesim.state.calendar import DAYS_A_YEAR, PER_YEAR
from hedgesim.strategies.hedge import Hedge
from hedgesim.studies.scenario import Scenario

_DAY = 1 / PER_YEAR["daily"]


def about_hedge(hedge: Hedge, world: World, term: float) -> None:
    """Name a lag or schedule finer than the data, and a maturity longer than the curve."""
    spacing, schedule = world.calendar.spacing, hedge.rebalance
    apart = f"the world's dates are about {spacing * DAYS_A_YEAR:.0f} days apart"
    if 0 < hedge.lag * _DAY < 0.9 * spacing:
        notes.warn(
            f"hedge {hedge.name!r} has a lag of {hedge.lag} trading days, but {apart}: each trade"
            " waits for the next of them. Use daily data to measure a lag"
        )
    period = schedule * _DAY if isinstance(schedule, int) else 1 / PER_YEAR.get(schedule, 1)
    if period < 0.9 * spacing:
        notes.warn(
            f"hedge {hedge.name!r} has rebalance = {schedule!r}, but {apart}, and it trades only on"
            " those"
        )
    for item in hedge.instruments:
        if (years := item.longest_term(term)) > world.longest_tenor + 0.5:
            notes.warn(
                f"hedge {hedge.name!r} trades {item.label} at {years:.3g} years, but the curve's"
                f" longest tenor is {world.longest_tenor:g}, so its price is extrapolated: give it"
                " a shorter maturity and roll it, as in { maturity = 15, roll = 1 }"
            )


def about_valuation(scenario: Scenario, basis: Basis, term: float) -> None:
    replay = scenario.market.replay
    if replay and replay.short_dated_volatility and basis.market.reads_volatility_flat and term > 1:
        notes.warn(
            f"the volatility series is used for every term, up to {term:.3g} years. If it is a"
            " 30-day index such as the VIX, that overstates the liability in a crisis, and its"
            " swings: add market.surface = {}"
        )
