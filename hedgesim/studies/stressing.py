"""From a scenario's market stresses to those of one world, with what a reader should know."""

from hedgesim.core import notes
from hedgesim.core.errors import naming
from hedgesim.markets.base import Market, World
from hedgesim.markets.shocks import Shocks
from hedgesim.state.market import MarketState
from hedgesim.studies.scenario import Scenario


def shocks_of(
    scenario: Scenario, world: World, horizon: float, assumed: Market, state: MarketState
) -> Shocks | None:
    if not (given := scenario.stress.shocks):
        return None
    shocks = Shocks.of(given, world.calendar, horizon, state)
    quoting, shifts = world.quoted_by(assumed), [shift for _, shift in shocks.schedule]
    with naming("stress.volatility"):  # so that a model's refusal comes before the run
        for shift in shifts:
            quoting.shocked(shift)
    if quoting is not assumed and any(assumed.shocked(shift) is not assumed for shift in shifts):
        notes.inform(
            "instruments trade at the shocked prices, but assumed.market has parameters of its"
            " own: the liability and the Greeks follow a shock only in what it takes from the"
            " market"
        )
    replay, scaled = scenario.market.replay, {name for shift in shifts for name in shift.scales}
    unanswered = {jump.on for jump in shocks.total.jumps} - scaled
    if replay and unanswered.intersection(replay.quoted_volatilities):
        notes.warn(
            "quoted volatility stays history's own, and does not respond to stress.equity: add"
            " stress.volatility if it should"
        )
    return shocks
