"""A hedge program at work: ask the strategy, apply the trading rules, and trade."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.core import notes, plugins
from hedgesim.core.errors import InputError, PluginError
from hedgesim.instruments.base import Instrument, Issue
from hedgesim.numerics.arrays import Array, Flags, Values
from hedgesim.numerics.elementary import all_finite
from hedgesim.simulation.business import Business, Log
from hedgesim.simulation.cash import CashAccount
from hedgesim.simulation.clock import Clock, Duty
from hedgesim.simulation.output import Piece
from hedgesim.simulation.position import LadderPosition, Position, Statement
from hedgesim.simulation.schedule import Steps, decisions, hedge_times, payment_dates
from hedgesim.simulation.tariff import Tariff
from hedgesim.simulation.valuation import Valuation
from hedgesim.simulation.view import DeskView
from hedgesim.state.calendar import INSTANT
from hedgesim.strategies.hedge import Hedge

ISSUE, FOLLOW, MARGIN_CALL, REBALANCE, RECORD = 1, 2, 3, 4, 5
"""The ranks within `Stage.MARK`."""


class Desk:
    def __init__(
        self,
        hedge: Hedge,
        business: Business,
        steps: Steps,
        clock: Clock,
        valuation: Valuation,
        log: Log | None,
        shown: list[Piece] | None,
    ) -> None:
        self.hedge, self._business, self._steps = hedge, business, steps
        self._clock, self._valuation, self._log = clock, valuation, log
        calendar = clock.calendar
        self._dates = hedge_times(hedge, calendar, clock.times[-1], business.years, steps)
        self.positions = {item.label: self._position(item) for item in hedge.instruments}
        self.account = CashAccount(hedge, self.positions, valuation.market)
        self._end = float(calendar.times(business.years))
        books = self.positions, self.account, calendar, valuation
        self._view = DeskView(hedge, *books, business.premium, self._end, shown)
        self._orders: dict[int, dict[str, Array]] = {}
        """By the tick on which they are due. They count the units that had run off by then."""
        self._ordered: dict[str, Array] = {}
        """The holdings once every order has been filled, counted likewise."""

    def _position(self, item: Instrument) -> Position:
        parts = item, Tariff(self.hedge, item, self._valuation), self._valuation, self._log
        if not item.runs_on:
            return Position(*parts)
        payments = payment_dates(item, self._clock.calendar, self._dates)
        return LadderPosition(*parts, self._dates, payments)

    def duties(self) -> Iterator[Duty]:
        clock, hedge = self._clock, self.hedge
        closing = clock.ticks(self._end)
        rolls: dict[int, set[str]] = defaultdict(set)
        for label, position in self.positions.items():
            series = position.instrument.issues(clock.calendar, self._business.years)
            yield from self._life(position, series)
            if not position.instrument.rolls_itself:
                for tick in clock.ticks(np.array([issue.bought for issue in series[1:]])):
                    rolls[tick].add(label)
        times = decisions(hedge, clock.calendar, clock.times[-1], self._steps)
        times = times[times < min(self._end, clock.times[-1]) - INSTANT]
        filled = clock.times.searchsorted(clock.calendar.later(times, hedge.lag) - INSTANT)
        fills = dict(zip(clock.ticks(times), filled.tolist(), strict=True))
        busy = {*fills, *fills.values(), *rolls}.difference(closing)
        ticks = sorted(tick for tick in busy if tick <= clock.last)
        yield Duty(Stage.MARK, ticks, partial(self._rebalance, fills, rolls), REBALANCE)
        yield Duty(Stage.MARK, closing, self._close, REBALANCE)
        yield from self._treasury(clock.ticks(self._dates), closing)

    def _life(self, position: Position, series: list[Issue]) -> Iterator[Duty]:
        """Yield each issue's purchase, and its coupons and expiry for as long as it is held."""
        clock, item = self._clock, position.instrument
        for issue, sold in zip(series, [*(i.bought for i in series[1:]), np.inf], strict=False):
            yield Duty(Stage.MARK, clock.ticks(issue.bought), partial(position.issue, issue), ISSUE)
            if not item.is_margined:  # which settles at every step instead
                coupons = issue.coupons[issue.coupons < sold + INSTANT]
                yield Duty(Stage.PAYMENT, clock.ticks(coupons), position.coupon)
            if issue.expiry < sold + INSTANT and not item.rolls_itself:
                yield Duty(Stage.PAYMENT, clock.ticks(issue.expiry), position.expire, rank=1)

    def _treasury(self, ticks: list[int], closing: list[int]) -> Iterator[Duty]:
        """Yield the settlements, the funding and the watch on the liquidity limit."""
        hedge, later = self.hedge, ticks[1:]
        if margined := [p for p in self.positions.values() if p.instrument.is_margined]:
            yield Duty(Stage.PAYMENT, later, partial(_settle, margined))
        if hedge.funding_spread:
            yield Duty(Stage.PAYMENT, later, self.account.accrue)
            yield Duty(Stage.MARK, ticks, self.account.note_drawing, RECORD)
        if hedge.liquidity_limit is not None:
            watched = [tick for tick in later if tick not in closing]
            yield Duty(Stage.MARK, watched, self._watch_liquidity, FOLLOW)

    def _watch_liquidity(self) -> None:
        shortfall = self.account.shortfall()
        if shortfall.any():
            self._clock.interrupt(Stage.MARK, partial(self._margin_call, shortfall), MARGIN_CALL)

    def _margin_call(self, shortfall: Array) -> None:
        """Cut every position that uses cash by one share, which frees the buffer or is all."""
        held = {label: p.held for label, p in self.positions.items() if p.is_held}
        share = np.where(shortfall > 0, self.account.affordable(held, is_call=True), 1.0)
        cut = {
            label: (share < 1) & (units != 0) & self.account.uses_cash(label, units)
            for label, units in held.items()
        }
        if not np.any(is_called := np.any([*cut.values()], axis=0)):
            return
        notes.warn(
            f"hedge {self.hedge.name!r} breached its liquidity_limit, and positions were cut"
        )
        if self._log:
            self._log("margin_call", units=is_called * (1 - share), amount=is_called * shortfall)
        for label, where in cut.items():
            self.positions[label].cut_to(np.where(where, share, 1.0))

    def _rebalance(self, fills: dict[int, int], rolls: dict[int, set[str]]) -> None:
        tick = self._clock.tick
        if tick in rolls:  # a roll is known in advance, so it has no lag and overrides orders
            self._orders.clear()
            self._ordered.clear()
            self._fill(self._targets(frozenset(rolls[tick])))
            return
        if tick in self._orders:
            self._fill(self._less_run_off(self._orders.pop(tick)))
        if tick in fills:
            targets = self._targets(frozenset())
            if self.hedge.band and tick:
                targets = self._outside_band(targets, self.hedge.band)
            if fills[tick] == tick:
                self._fill(targets)
            else:
                order = {label: t + self.positions[label].run_off for label, t in targets.items()}
                self._orders[fills[tick]] = self._orders.get(fills[tick], {}) | order
                self._ordered.update(order)

    def _less_run_off(self, order: dict[str, Array]) -> dict[str, Array]:
        """Return an order as units to hold today, so that it replaces no swap that has matured."""
        return {label: units - self.positions[label].run_off for label, units in order.items()}

    def _targets(self, rolled: frozenset[str]) -> dict[str, Array]:
        hedge, paths = self.hedge, self._valuation.market.paths
        try:
            wanted: Any = hedge.rule.target(self._view.today(rolled))
        except InputError as error:
            raise type(error)(f"hedge {hedge.name!r} {self._clock.when()}: {error}") from error
        except Exception as error:
            raise plugins.fault(self._who, self._clock.when(), error) from error
        if not isinstance(wanted, Mapping):
            raise self._fault(f"returned a {type(wanted).__name__}, not a dict of units to hold")
        targets = {}
        for label, units in wanted.items():
            try:
                target = np.asarray(units, float)
                if target.shape != (paths,):
                    target = np.full(paths, target)
            except (TypeError, ValueError):
                raise self._fault(f"did not return one number a path for {label!r}") from None
            if not all_finite(target):
                raise self._fault(f"returned NaN or infinity for {label!r}")
            if label not in self.positions:
                raise self._fault(
                    f"asked for {label!r}, but trades only {', '.join(self.positions)}"
                )
            if self.positions[label].is_open:
                targets[label] = target if hedge.ratio == 1 else hedge.ratio * target
            elif target.any():
                raise self._fault(f"asked for {label!r}, which has expired,")
        return targets

    @property
    def _who(self) -> str:
        return f"the strategy {self.hedge.strategy} of hedge {self.hedge.name!r}"

    def _fault(self, what: str) -> PluginError:
        return PluginError(f"{self._who} {what} {self._clock.when()}")

    def _outside_band(self, targets: dict[str, Array], band: float) -> dict[str, Array]:
        """Keep the targets where any holding has left the band, and stand still elsewhere."""
        current: dict[str, Array] = {label: self.positions[label].held for label in targets}
        current |= self._less_run_off(self._ordered)
        outside = np.zeros(self._valuation.market.paths, bool)
        for label, target in targets.items():
            gap = np.abs(target - current[label]) * self.positions[label].notional()
            outside |= gap > band * self._business.premium
        return {label: np.where(outside, targets[label], current[label]) for label in targets}

    def _fill(self, targets: dict[str, Array]) -> None:
        # An instrument may have expired while its order waited.
        targets = {label: t for label, t in targets.items() if self.positions[label].is_open}
        if self.hedge.position_limit is not None:
            targets = {label: self._limited(label, t) for label, t in targets.items()}
        share: Values = 1.0
        if self.hedge.liquidity_limit is not None:
            share = self.account.affordable(targets, is_call=False)
            if (share < 1).any():
                notes.warn(f"hedge {self.hedge.name!r} was held back by its liquidity_limit")
        for label, target in targets.items():
            position, wanted = self.positions[label], target
            if isinstance(share, np.ndarray):
                target = np.where(self.account.uses_cash(label, target), share * target, target)
            if lot := position.instrument.lot:
                target = self._in_lots(label, target, lot, target != wanted)
            if least := self.hedge.minimum_trade:
                small = np.abs(target - position.held) * position.notional() < least
                is_within = np.abs(position.held) <= self._most(label)
                target = np.where(small & is_within, position.held, target)
            position.trade_to(target)

    def _most(self, label: str) -> Values:
        """Return the most units that may be held."""
        if (limit := self.hedge.position_limit) is None:
            return np.inf
        return limit / np.maximum(self.positions[label].notional(), 1e-300)

    def _limited(self, label: str, target: Array) -> Array:
        most = self._most(label)
        if (np.abs(target) > most).any():
            notes.inform(f"hedge {self.hedge.name!r} reached its limit in {label}")
        return np.clip(target, -most, most)

    def _in_lots(self, label: str, target: Array, lot: float, is_rationed: Flags) -> Array:
        """Round to the nearest lot, or toward nothing where a limit binds."""
        nearest = lot * np.rint(target / lot)
        if not self._clock.tick and target.any() and not nearest.any():
            notes.warn(
                f"hedge {self.hedge.name!r} wants less than half a contract of {label}, and so"
                " holds none: give the premium in money, or leave out whole_contracts"
            )
        is_bound = is_rationed | (np.abs(nearest) > self._most(label))
        return np.asarray(np.where(is_bound, lot * np.trunc(target / lot), nearest))

    def _close(self) -> None:
        for position in self.positions.values():
            position.close()

    def lines(self) -> dict[str, Array]:
        """Return the present value so far of each of the hedge's lines, signed as the insurer's."""
        each = {label: Statement(*p.statement()) for label, p in self.positions.items()}
        lines = {f"gain_{label}": statement.gains for label, statement in each.items()}
        lines["dividends"] = reduce(np.add, (statement.dividends for statement in each.values()))
        costs = reduce(np.add, (statement.costs for statement in each.values()))
        return lines | {"costs": 0.0 - costs, "funding": 0.0 - self.account.funding}


def _settle(positions: list[Position]) -> None:
    for position in positions:
        position.settle()
