"""A plan at work on one block of paths: the market, the business and the desks."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hedgesim.calibration import OBSERVERS
from hedgesim.contracts.base import Stage
from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array
from hedgesim.simulation.clock import Clock, Duty
from hedgesim.simulation.desk import FOLLOW, Desk
from hedgesim.simulation.journal import Journal
from hedgesim.simulation.output import Piece, columns_of
from hedgesim.simulation.plan import Plan
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.block import Block
from hedgesim.strategies.hedge import UNHEDGED


class Run:
    def __init__(self, plan: Plan, block: Block) -> None:
        self.plan, self.block = plan, block
        calendar = plan.world.calendar
        self.clock = Clock(calendar, plan.times)
        self.kept = min(max(plan.ledger_paths - block.first, 0), block.paths)
        """How many of the block's paths keep a full ledger."""
        self.paths = plan.world.start(block)
        for overlay in plan.all_overlays:
            self.paths = overlay.wrap(self.paths, block, calendar)
        self.market = self.paths.state
        self._assumed = plan.assumed.basis.market
        observer = self._assumed.observer if plan.world.is_history else None
        self._observer = OBSERVERS.resolve(observer)(self._assumed) if observer else None
        self._shock = (0.0, 1.0)
        opening = self._observe()
        self.journal = Journal(self.clock, block.first, self.kept)
        self.liabilities = plan.business.open(block, self.market, self.clock, self.journal.of(None))
        self.valuation = Valuation(self.liabilities, self.market, plan.assumed, plan.quoting)
        self._price_with(opening)
        self.shown: list[Piece] = []
        """The tables that strategies have added."""
        desk = partial(Desk, business=plan.business, step=plan.band_step, clock=self.clock)
        self.desks = [
            desk(
                hedge,
                valuation=self.valuation,
                log=self.journal.of(hedge.name),
                shown=self.shown if block.number == 0 else None,
            )
            for hedge in plan.hedges
        ]

    def duties(self) -> Iterator[Duty]:
        yield Duty(Stage.MARKET, self.clock.all[1:], self._move)
        yield from self.liabilities.duties()
        if self.plan.world.is_history:
            yield Duty(Stage.MARK, self.clock.all, self.valuation.follow, FOLLOW)
        for desk in self.desks:
            yield from desk.duties()

    def _move(self) -> None:
        self.paths.advance(self.clock.time)
        self.valuation.forget()
        model = self._observe()
        shock = self._shock
        if self.plan.shocks:
            shock = self.plan.shocks.in_effect(self.clock.calendar, self.clock.time)
        if model is not self._assumed or shock != self._shock:
            self._shock = shock
            self._price_with(model)

    def _observe(self) -> Market:
        """Show the hedger today's market, and return the model that they then assume."""
        model: Market = self._observer.observe(self.market) if self._observer else self._assumed
        model.complete(self.market)
        return model

    def _price_with(self, assumed: Market) -> None:
        self._assumed = assumed
        quoting = self.plan.world.quoted_by(assumed)
        is_shared = quoting is assumed  # a hedger who prices as the world does sees its shocks
        if self._shock != (0.0, 1.0):
            quoting = quoting.shocked(*self._shock)
        self.valuation.use(quoting if is_shared else assumed, quoting)

    def tables(self) -> list[Piece]:
        """Return the tables of the strategies, the business and the hedger's estimates."""
        tables = self.liabilities.tables()
        if self._observer and self.block.number == 0:
            tables |= {name: columns_of(t) for name, t in self._observer.exhibits().items()}
        return self.shown + [Piece(name, None, columns) for name, columns in tables.items()]

    def lines(self) -> dict[str, dict[str, Array]]:
        """Return, for no hedge and for each, the present values that add up to its P&L so far."""
        flows = self.liabilities.flows()
        owed = self.valuation.liability(("value",))["value"]
        common = {
            "fees": flows["fees"],
            "charges": flows["charges"],
            "claims": 0.0 - flows["claims"],
            "liability": 0.0 - owed * self.market.discount,
        }
        nothing = np.zeros(self.block.paths)
        lines = {UNHEDGED: common | {"dividends": nothing, "costs": nothing}}
        return lines | {desk.hedge.name: common | desk.lines() for desk in self.desks}
