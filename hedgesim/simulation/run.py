"""A plan at work on one block of paths: the market, the business and the desks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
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
from hedgesim.simulation.repricing import Models, Repricing, revalued
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.block import Block
from hedgesim.state.shift import Shift
from hedgesim.strategies.hedge import UNHEDGED


class Run:
    def __init__(self, plan: Plan, block: Block) -> None:
        self.plan, self.block = plan, block
        calendar = plan.world.calendar
        self.clock = Clock(calendar, plan.times)
        self.kept = min(max(plan.ledger_paths - block.first, 0), block.paths)
        """How many of the block's paths keep a full ledger."""
        self.paths = plan.world.start(block)
        self._shocked = plan.shocks.wrap(self.paths) if plan.shocks else None
        self.paths = self._shocked or self.paths
        for overlay in plan.overlays:
            self.paths = overlay.wrap(self.paths, block, calendar)
        self.market = self.paths.state
        self._assumed = plan.assumed.basis.market
        observer = self._assumed.observer if plan.world.is_history else None
        self._observer = OBSERVERS.resolve(observer)(self._assumed) if observer else None
        self.models_can_change = bool(self._observer or plan.shocks)
        self._assumed = self._observe()
        self._assumed.complete(self.market)
        self._before = self._assumed, self.market.shift
        """The hedger's model before any shock, and the shocks, as they were on the last tick."""
        self.journal = Journal(self.clock, block.first, self.kept)
        self.liabilities = plan.business.open(block, self.market, self.clock, self.journal.of(None))
        self.valuation = Valuation(self.liabilities, self.market, plan.assumed, plan.quoting)
        self.valuation.use(*self._models(self._assumed, self.market.shift))
        self.shown: list[Piece] = []
        """The tables that strategies have added."""
        desk = partial(Desk, business=plan.business, steps=plan.steps, clock=self.clock)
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
        if any(engine.has_memory for engine in self.plan.business.engines):
            yield Duty(Stage.MARK, self._surprises(), self.valuation.follow, FOLLOW)
        for desk in self.desks:
            yield from desk.duties()

    def _surprises(self) -> Sequence[int]:
        """Return the ticks on which the market can leave what an engine has solved for."""
        plan, clock = self.plan, self.clock
        if plan.world.is_history:
            return clock.all
        return clock.ticks(plan.shocks.times) if plan.shocks else ()

    def _move(self) -> None:
        model, shift = self._before = self._assumed, self.market.shift
        self.paths.advance(self.clock.time)
        self.valuation.forget()
        self._assumed = self._observe()
        if self._assumed is not model or not shift.prices_like(self.market.shift):
            old = self.valuation.quoting.basis.market
            models = self._models(self._assumed, self.market.shift)
            self.valuation.use(*models)
            if models.quoting is not old:
                self.liabilities.show_holders(old, models.quoting)
        self.valuation.basis.market.complete(self.market)

    def _observe(self) -> Market:
        """Show the hedger today's market, and return the model that they then assume."""
        model: Market = self._observer.observe(self.market) if self._observer else self._assumed
        return model

    def _models(self, assumed: Market, shift: Shift) -> Models:
        """A hedger who prices as the world does, or fits its prices, follows its shocks."""
        quoting = self.plan.world.quoted_by(assumed)
        shocked = quoting.shocked(shift)
        if quoting is assumed:
            return Models(shocked, shocked)
        follows = self._observer and self._observer.fits_prices
        return Models(assumed.shocked(shift) if follows else assumed, shocked)

    def repricings(self, earlier: Valuation, quoted: bool) -> tuple[Valuation, list[Repricing]]:
        """Return today before any change of model since `earlier`, and each change by its cause.

        `quoted` asks about the model that sets prices, and not the hedger's.
        """
        now, (model, old), new = self.valuation, self._before, self.market.shift
        if now.quoting is earlier.quoting if quoted else now.assumed is earlier.assumed:
            return now, []
        if self._shocked is None or old.prices_like(new):
            return earlier, [Repricing("volatility", earlier, now)]
        start = earlier.on(self._shocked.under(old))
        earlier.basis.market.complete(start.market)
        if old.rates == new.rates:
            return start, [Repricing("volatility", start, now)]
        if old.scales == new.scales and model is self._assumed:
            return start, [Repricing("rates", start, now)]
        rates_only = replace(new, scales=old.scales)
        middle = revalued(now, self._models(model, rates_only), self._shocked.under(rates_only))
        middle.basis.market.complete(middle.market)
        return start, [Repricing("rates", start, middle), Repricing("volatility", middle, now)]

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
        lines = {UNHEDGED: common | {"dividends": nothing, "costs": nothing, "funding": nothing}}
        return lines | {desk.hedge.name: common | desk.lines() for desk in self.desks}
