"""Paths of the hedger's own model, apart from the run's, for a strategy to fit itself on."""

from collections.abc import Sequence

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError, naming
from hedgesim.instruments.base import Instrument
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pricer import pricer_for
from hedgesim.simulation.plan import Plan
from hedgesim.simulation.position import Statement
from hedgesim.simulation.run import Run
from hedgesim.state.block import Block
from hedgesim.state.market import MarketState
from hedgesim.strategies.base import Positions, Trials
from hedgesim.strategies.hedge import UNHEDGED, Hedge
from hedgesim.strategies.view import View
from hedgesim.studies.pricing import Setting
from hedgesim.studies.selling import sell

_FIRST_BLOCK = 2**30  # no run has so many blocks, so these paths are never its own
_BLOCK = 10_000


class _OneOfEach:
    def __init__(self, instruments: Sequence[Instrument]) -> None:
        self._instruments = instruments

    def trades(self) -> Sequence[Instrument]:
        return self._instruments

    def target(self, view: View) -> Positions:
        return dict.fromkeys(view.held, 1.0)


class OwnModelTrials(Trials):
    """The world is what the hedger assumes on the first day: its market, lives and behaviour."""

    def __init__(self, setting: Setting, basis: Basis, state: MarketState, years: float) -> None:
        self._setting, self._basis, self._state, self._years = setting, basis, state, years

    def run(self, instruments: Sequence[Instrument], paths: int) -> tuple[Array, Array]:
        if self._setting.scenario.book is not None:
            raise InputError("a portfolio is fitted to the P&L of one contract, not of a book")
        with naming("on the paths of the hedger's own model"), notes.collect():
            plan = self._plan([item.idealised() for item in instruments], paths)
            sizes = [min(_BLOCK, paths - first) for first in range(0, paths, _BLOCK)]
            seed = self._setting.scenario.engine.seed
            blocks = [Block(seed, _FIRST_BLOCK + k, size) for k, size in enumerate(sizes)]
            outcomes = np.concatenate([_outcomes(plan, block) for block in blocks], axis=1)
        return outcomes[0], outcomes[1:]

    def _plan(self, instruments: Sequence[Instrument], paths: int) -> Plan:
        given, term = self._setting.scenario, self._basis.contract.years
        model = self._basis.market.starting_from(self._state, term)
        beliefs = {"mortality": given.assumed.mortality, "behaviour": given.assumed.behaviour}
        pooled = given.simulation.model_copy(update={"lives": "pooled"})
        calm = {"market": model, "stress": type(given.stress)(), "simulation": pooled}
        scenario, world = given.model_copy(update=beliefs | calm), model.worlds(term)[0]
        basis = self._basis.but(market=model, in_history=False, paths=paths)
        table = {"strategy": _OneOfEach(instruments), "rebalance": "never"}
        return Plan(
            world,
            None,
            Setting(scenario, self._setting.lineup).overlays(world, self._years),
            sell(scenario, world, basis),
            [Hedge.model_validate(table)],
            pricer := pricer_for(basis),
            pricer,
            scenario.step,
            scenario.band_step,
            self._years,
        )


def _outcomes(plan: Plan, block: Block) -> Array:
    """Return the unhedged P&L and then each instrument's gain, by (row, path)."""
    run = Run(plan, block)
    run.clock.run(run.duties())
    statements = [Statement(*p.statement()) for p in run.desks[0].positions.values()]
    gains = [each.gains + each.dividends for each in statements]
    return np.array([np.sum([*run.lines()[UNHEDGED].values()], axis=0), *gains])
