"""A book as the loop sees it: one set of flows and one set of Greeks."""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from hedgesim.behaviour.mass_lapse import MassLapse, Wave
from hedgesim.contracts.base import CASH_FLOWS, Stage
from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.base import Engine
from hedgesim.pricing.pde.book import BookEngine
from hedgesim.simulation.book.policy_block import PolicyBlock, Today
from hedgesim.simulation.book.product import Product
from hedgesim.simulation.business import EXPERIENCE, Business, Liabilities, Log
from hedgesim.simulation.clock import Clock, Duty
from hedgesim.simulation.decrements import Decrements
from hedgesim.simulation.output import Columns
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar, Frequency, union
from hedgesim.state.market import MarketState
from hedgesim.state.prices import combine
from hedgesim.state.scale import Steps
from hedgesim.state.sensitivity import Greeks


@dataclass
class Book(Business):
    products: list[Product]
    segments: Columns
    """The `product`, `cohort` and `policies` of each line of the results."""
    years: float
    mortality_scale: Steps
    lives: int | None
    """The lives drawn for each unit of a row's count, or None if they are pooled."""
    step: Frequency
    mass_lapse: MassLapse | None

    def __post_init__(self) -> None:
        self.premium = float(sum(p.count @ p.account for p in self.products))
        self.policies = sum(p.kind.size * len(p.groups) for p in self.products)
        self.greeks = BookEngine.greeks

    def times(self, calendar: Calendar, horizon: float) -> Array:
        schedules = [product.timetable.times for product in self.products]
        schedules += [calendar.every("monthly", horizon), calendar.every(self.step, horizon)]
        if self.mass_lapse:
            schedules.append(self.mass_lapse.times(calendar, horizon, self.step))
        return union(*schedules)

    def open(self, block: Block, market: MarketState, clock: Clock, log: Log | None) -> Liabilities:
        return _Open(self, block, market, clock, log)

    @property
    def engines(self) -> list[Engine]:
        return [group.engine for product in self.products for group in product.groups]

    def size(self) -> float:
        return sum(engine.size() for engine in self.engines if isinstance(engine, BookEngine))


class _Open(Liabilities):
    def __init__(
        self, book: Book, block: Block, market: MarketState, clock: Clock, log: Log | None
    ) -> None:
        self._book, self._market, self._clock = book, market, clock
        self.greeks, self.end = book.greeks, float(clock.calendar.times(book.years))
        self.by_account = True
        self._flows = np.zeros((book.segments["cohort"].size, len(CASH_FLOWS), market.paths))
        self._blocks: list[tuple[PolicyBlock, dict[int, slice], Product]] = []
        for product in book.products:
            spans = dict(product.timetable.spans(clock.times))
            for group in product.groups:
                decrements = Decrements(block, len(self._blocks), book.lives)
                policies = PolicyBlock(
                    product, group, decrements, book.mortality_scale, market, self._flows, log
                )
                self._blocks.append((policies, spans, product))

    def duties(self) -> Iterator[Duty]:
        clock, stress = self._clock, self._book.mass_lapse
        steps = set(clock.ticks(clock.calendar.every(self._book.step, clock.times[-1]))[1:])
        waves: dict[int, Wave] = {}
        if stress and clock.last:
            watched = stress.times(clock.calendar, clock.times[-1], self._book.step)
            waves = dict.fromkeys(clock.ticks(watched), Wave(stress, self._market))
        yield Duty(Stage.MARKET, clock.all[1:], self._carry, rank=1)
        # Policies do not affect one another, so each goes through its stages in one visit.
        yield Duty(Stage.DEATH, clock.all, partial(self._play, steps, waves))

    def _carry(self) -> None:
        step = self._clock.time - self._clock.times[self._clock.tick - 1]
        for policies, _, _ in self._blocks:
            policies.carry(step)

    def _play(self, steps: set[int], waves: dict[int, Wave]) -> None:
        tick = self._clock.tick
        leaving = waves[tick].leaving(self._market) if tick in waves else None
        today = Today(tick in steps, leaving if leaving is not None and leaving.any() else None)
        for policies, spans, product in self._blocks:
            policies.play(product.timetable.visit(spans[tick]) if tick in spans else None, today)

    def _by_segment(
        self, greeks: Collection[str], market: MarketState, gross: bool, growth: Values | None
    ) -> Greeks:
        parts = [policies.value(greeks, market, gross, growth) for policies, _, _ in self._blocks]
        return combine(*((1.0, part) for part in parts))

    def value(
        self,
        greeks: Collection[str],
        market: MarketState,
        gross: bool,
        growth: Values | None = None,
    ) -> Greeks:
        by_segment = self._by_segment(greeks, market, gross, growth)
        totals = {name: values.sum(axis=0) for name, values in by_segment.items()}
        if "delta" in totals:
            totals["delta"] /= market.index
            totals["gamma"] /= market.index**2
        return totals

    def show_holders(self, old: Market, new: Market) -> None:
        for policies, _, _ in self._blocks:
            policies.group = policies.group.with_holders_under(old, new)

    def assume(self, model: Market) -> None:
        for policies, _, _ in self._blocks:
            policies.group = policies.group.assuming(model)

    def under(self, model: Market, coarser: bool = False) -> Liabilities:
        twin = copy.copy(self)
        twin._blocks = [
            (copy.copy(policies), spans, product) for policies, spans, product in self._blocks
        ]
        twin.assume(model)
        return twin

    def flows(self) -> dict[str, Array]:
        totals: Greeks = dict(zip(CASH_FLOWS, self._flows.sum(axis=0), strict=True))
        for name in (*EXPERIENCE, "sale"):
            totals[name] = np.sum([policies.memos[name] for policies, _, _ in self._blocks], axis=0)
        return totals

    def describe(self) -> dict[str, Array]:
        in_force, account, guarantee = np.sum([h.sums() for h, _, _ in self._blocks], axis=0)
        each = 1 / np.maximum(in_force, 1e-300)
        return {"in_force": in_force, "account": account * each, "guarantee": guarantee * each}

    def tables(self) -> dict[str, Columns]:
        """Return each segment's totals over the block's paths, which the study makes means."""
        market = self._market
        fees, charges, claims, _ = self._flows.sum(axis=2).T
        owed = self._by_segment(("value",), market, False, None)["value"] @ market.discount
        lines = {"fees": fees, "charges": charges, "claims": 0.0 - claims, "liability": 0.0 - owed}
        lines |= {"pnl": fees + charges - claims - owed, "paths": np.full(fees.size, market.paths)}
        return {"segments": self._book.segments | lines}
