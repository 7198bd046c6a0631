"""A book as the loop sees it: one set of flows and one set of Greeks."""

import copy
import hashlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from hedgesim.behaviour.mass_lapse import MassLapse, Wave
from hedgesim.contracts.base import CASH_FLOWS, Stage
from hedgesim.markets.base import Market
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.base import Engine
from hedgesim.pricing.portfolio import BookEngine
from hedgesim.simulation.book.policy_block import PolicyBlock, Today
from hedgesim.simulation.book.product import Product
from hedgesim.simulation.business import EXPERIENCE, Business, Liabilities, Log, Valued
from hedgesim.simulation.clock import Clock, Duty
from hedgesim.simulation.decrements import Decrements
from hedgesim.simulation.output import Columns
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar, Frequency, union
from hedgesim.state.market import MarketState
from hedgesim.state.scale import Steps
from hedgesim.state.sensitivity import FUND_DELTA, FUND_GAMMA, Greeks, Sensitivity

_SECONDS_AN_ENTRY, _SECONDS_A_PRODUCT = 3e-7, 1e-3
"""To carry a book over one tick, apart from valuing it."""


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
    valued: Valued = field(default_factory=Valued)

    def __post_init__(self) -> None:
        self.premium = float(sum(p.count @ p.opening.account for p in self.products))
        self.policies = sum(p.count.size * len(p.groups) for p in self.products)
        first, *others = self.engines
        self.greeks = tuple(n for n in first.greeks if all(n in other.greeks for other in others))

    def times(self, calendar: Calendar, horizon: float) -> Array:
        schedules = [product.timetable.times for product in self.products]
        schedules += [calendar.every("monthly", horizon), calendar.every(self.step, horizon)]
        if self.mass_lapse:
            schedules.append(self.mass_lapse.times(calendar, horizon, self.step))
        return union(*schedules)

    def open(self, block: Block, market: MarketState, clock: Clock, log: Log | None) -> "OpenBook":
        return OpenBook(self, block, market, clock, log)

    @property
    def engines(self) -> list[Engine]:
        return [group.engine for product in self.products for group in product.groups]

    def _book_engines(self) -> Iterator[tuple[Product, BookEngine]]:
        for product in self.products:
            for group in product.groups:
                assert isinstance(group.engine, BookEngine)
                yield product, group.engine

    def size(self) -> float:
        return sum(engine.size() for _, engine in self._book_engines())

    def seconds_a_tick(self, market: MarketState, years: float) -> float:
        total = (
            self.policies * _SECONDS_AN_ENTRY
            + len(self.products) * _SECONDS_A_PRODUCT / market.paths
        )
        for product, engine in self._book_engines():
            total += engine.work(np.maximum(product.timetable.opening_years, 0.0) + years, market)
        return total

    def with_valued(self, valued: Valued) -> "Book | None":
        if not all(engine.simulates for engine in self.engines):
            return None
        twin = copy.copy(self)
        twin.valued = valued
        return twin


class OpenBook(Liabilities):
    def __init__(
        self, book: Book, block: Block, market: MarketState, clock: Clock, log: Log | None
    ) -> None:
        self._book, self._market, self._clock = book, market, clock
        self.greeks, self.end = book.greeks, float(clock.calendar.times(book.years))
        self.by_account = True
        self.blocks: list[PolicyBlock] = []
        self._spans: list[dict[int, slice]] = []
        self._flows: dict[int, dict[str, Array]] = {}
        self._today: dict[str, Greeks] = {}
        """Valuations, as a what-if may change nothing that the engines read."""
        for product in book.products:
            spans = dict(product.timetable.spans(clock.times))
            for group in product.groups:
                decrements = Decrements(block, len(self.blocks), book.lives)
                self.blocks.append(PolicyBlock(product, group, decrements, market, log))
                self._spans.append(spans)

    def duties(self) -> Iterator[Duty]:
        clock, stress, step = self._clock, self._book.mass_lapse, self._book.step
        calendar, end = clock.calendar, clock.times[-1]
        steps = set(clock.ticks(calendar.every(step, end))[1:])
        moves = set(clock.ticks(union(calendar.steps("monthly", end), calendar.steps(step, end))))
        waves: dict[int, Wave] = {}
        if stress and clock.last:
            watched = stress.times(calendar, end, step)
            waves = dict.fromkeys(clock.ticks(watched), Wave(stress, self._market))
        yield Duty(Stage.MARKET, clock.all[1:], partial(self._carry, moves), rank=1)
        # Policies do not affect one another, so each goes through its stages in one visit.
        yield Duty(Stage.DEATH, clock.all, partial(self._play, steps, waves))

    def _carry(self, moves: set[int]) -> None:
        tick = self._clock.tick
        for policies in self.blocks:
            policies.carry(self._clock.time - self._clock.times[tick - 1], tick in moves)

    def _play(self, steps: set[int], waves: dict[int, Wave]) -> None:
        tick, book = self._clock.tick, self._book
        leaving = waves[tick].leaving(self._market) if tick in waves else None
        leaving = leaving if leaving is not None and leaving.any() else None
        today = Today(tick in steps, leaving, book.mortality_scale, book.valued.ticks is None)
        for policies, spans in zip(self.blocks, self._spans, strict=True):
            timetable = policies.product.timetable
            policies.play(timetable.visit(spans[tick]) if tick in spans else None, today)
        self._flows.clear()
        self._today.clear()

    def value(
        self,
        greeks: Collection[str],
        market: MarketState,
        gross: bool,
        growth: Values | None = None,
    ) -> Greeks:
        names, valued, tick = set(greeks), self._book.valued, self._clock.tick
        swept = {name for name in self.greeks if Sensitivity.of(name).kind != "vega"}
        is_real = market.paths == 1 and not market.is_hypothetical
        if not (simulates := all(policies.engine().simulates for policies in self.blocks)):
            swept = {"value", "delta", "gamma"}
        if names & (swept if is_real else swept - {"value"}):
            names |= swept  # one pass gives them all, and in history they will be asked for
        jumps = None if growth is None else self._jumps(market)

        def totals() -> Greeks:
            parts = [p.totals(p.exposure(growth, jumps), market, names, gross) for p in self.blocks]
            return {name: np.sum([part[name] for part in parts], axis=0) for name in sorted(names)}

        if not simulates or market.paths > 1:
            return totals()
        if is_real and valued.ticks is not None:
            valued.asked.add((frozenset(greeks), gross))
        if valued.ticks is not None and tick not in valued.ticks:
            return _nothing(names, market)
        read = dict.fromkeys(policies.engine(gross).inputs(market) for policies in self.blocks)
        moved = [] if growth is None else [growth, *(jumps or {}).values()]
        asked = repr((tick, gross, sorted(names), [np.ravel(x).tolist() for x in moved])).encode()
        key = hashlib.sha256(b"".join([asked, *read])).hexdigest()
        known = self._today if valued.figures is None else valued.figures
        if key not in known:
            known[key] = totals()
        return dict(known[key])

    def _jumps(self, market: MarketState) -> dict[str, Array]:
        """Return each fund's growth from the real market to a what-if."""
        real = self._market
        rises = {
            name: market.of(name).level / index.level - 1 for name, index in real.indices.items()
        }
        return {
            name: np.maximum(
                sum((w * rises[n] for n, w in fund.weights.items()), np.ones(real.paths)), 0.0
            )
            for name, fund in real.funds.items()
        }

    def show_holders(self, old: Market, new: Market) -> None:
        for policies in self.blocks:
            policies.group = policies.group.with_holders_under(old, new)

    def assume(self, model: Market) -> None:
        for policies in self.blocks:
            policies.group = policies.group.assuming(model)

    def under(self, model: Market, coarser: bool = False) -> Liabilities:
        twin = copy.copy(self)
        twin.blocks = [copy.copy(policies) for policies in self.blocks]
        twin.assume(model)
        return twin

    def flows(self) -> dict[str, Array]:
        if (tick := self._clock.tick) not in self._flows:
            sums = np.sum([policies.flows() for policies in self.blocks], axis=0)
            self._flows[tick] = dict(zip(CASH_FLOWS, sums, strict=True)) | {
                name: np.sum([policies.memos[name] for policies in self.blocks], axis=0)
                for name in (*EXPERIENCE, "sale")
            }
        return dict(self._flows[tick])

    def describe(self) -> dict[str, Array]:
        in_force, account, guarantee = np.sum([each.sums() for each in self.blocks], axis=0)
        each = 1 / np.maximum(in_force, 1e-300)
        return {"in_force": in_force, "account": account * each, "guarantee": guarantee * each}

    def tables(self) -> dict[str, Columns]:
        """Return each segment's totals over the block's paths, which the study makes means."""
        market, size = self._market, self._book.segments["cohort"].size
        totals = np.zeros((4, size))
        for policies in self.blocks:
            accounts, segment = policies.accounts, policies.product.segment
            value = policies.engine().value(accounts.exposure(), market, ("value",))["value"]
            value = (value * accounts.in_force).reshape(-1, market.paths) * market.discount
            amounts = accounts.fees, accounts.charges, accounts.claims, value
            for total, amount in zip(totals, amounts, strict=True):
                total += np.bincount(segment, amount.reshape(-1, market.paths).sum(axis=1), size)
        fees, charges, claims, owed = totals
        lines = {"fees": fees, "charges": charges, "claims": 0.0 - claims, "liability": 0.0 - owed}
        lines |= {"pnl": fees + charges - claims - owed, "paths": np.full(size, market.paths)}
        return {"segments": self._book.segments | lines}


def _nothing(greeks: Collection[str], market: MarketState) -> Greeks:
    funds = len(market.funds)
    shapes = {FUND_DELTA: (funds,), FUND_GAMMA: (funds, funds)}
    return {name: np.zeros((*shapes.get(name, ()), market.paths)) for name in greeks}
