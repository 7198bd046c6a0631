"""A hedge program at work: ask the strategy, apply the trading rules, and trade."""

from collections.abc import Iterator, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.core import notes, plugins
from hedgesim.core.errors import InputError, PluginError
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.elementary import all_finite
from hedgesim.simulation.business import Business, Log
from hedgesim.simulation.clock import Clock, Duty
from hedgesim.simulation.output import Piece
from hedgesim.simulation.position import Issue, Position, issues
from hedgesim.simulation.valuation import Valuation
from hedgesim.simulation.view import DeskView
from hedgesim.state.calendar import INSTANT, Calendar, Frequency, union
from hedgesim.strategies.hedge import Hedge

ISSUE, FOLLOW, REBALANCE, RECORD = 1, 2, 3, 4
"""The ranks within `Stage.MARK`."""


def decisions(hedge: Hedge, calendar: Calendar, horizon: float, step: Frequency) -> Array:
    """Return the times at which a hedge is reviewed."""
    if hedge.rebalance == "never":
        return np.zeros(1)
    if hedge.rebalance == "band":
        return calendar.steps(step, horizon)
    return calendar.every(hedge.rebalance, horizon)


def hedge_times(
    hedge: Hedge, calendar: Calendar, horizon: float, term: float, step: Frequency
) -> Array:
    """Return the times at which a hedge needs the clock to tick."""
    times = decisions(hedge, calendar, horizon, step)
    schedules: list[Values] = [times, calendar.later(times, hedge.lag)]
    for instrument in hedge.instruments:
        for issue in issues(instrument, calendar, term):
            schedules += issue
    every = np.concatenate([np.atleast_1d(schedule) for schedule in schedules])
    return union(every[every <= horizon + INSTANT])


class Desk:
    def __init__(
        self,
        hedge: Hedge,
        business: Business,
        step: Frequency,
        clock: Clock,
        valuation: Valuation,
        log: Log | None,
        shown: list[Piece] | None,
    ) -> None:
        self.hedge, self._business, self._step = hedge, business, step
        self._clock, self._valuation = clock, valuation
        self.positions = {
            item.label: Position(item, hedge.cost_of(item.label), hedge.fixed_cost, valuation, log)
            for item in hedge.instruments
        }
        self._end = float(clock.calendar.times(business.years))
        self._view = DeskView(hedge, self.positions, valuation, business.premium, self._end, shown)
        self._orders: dict[int, dict[str, Array]] = {}
        """By the tick on which they are due."""
        self._ordered: dict[str, Array] = {}
        """The holdings once every order has been filled."""

    def duties(self) -> Iterator[Duty]:
        clock, hedge = self._clock, self.hedge
        closing = clock.ticks(self._end)
        rolls: set[int] = set()
        for position in self.positions.values():
            series = issues(position.instrument, clock.calendar, self._business.years)
            yield from self._life(position, series)
            rolls.update(clock.ticks(np.array([issue.bought for issue in series[1:]])))
        times = decisions(hedge, clock.calendar, clock.times[-1], self._step)
        times = times[times < min(self._end, clock.times[-1]) - INSTANT]
        filled = clock.times.searchsorted(clock.calendar.later(times, hedge.lag) - INSTANT)
        fills = dict(zip(clock.ticks(times), filled.tolist(), strict=True))
        rolls.difference_update(closing)
        busy = {*fills, *fills.values(), *rolls}.difference(closing)
        ticks = sorted(tick for tick in busy if tick <= clock.last)
        yield Duty(Stage.MARK, ticks, partial(self._rebalance, fills, rolls), REBALANCE)
        yield Duty(Stage.MARK, closing, self._close, REBALANCE)

    def _life(self, position: Position, series: list[Issue]) -> Iterator[Duty]:
        """Yield each issue's purchase, and its coupons and expiry for as long as it is held."""
        clock = self._clock
        for issue, sold in zip(series, [*(i.bought for i in series[1:]), np.inf], strict=True):
            yield Duty(Stage.MARK, clock.ticks(issue.bought), partial(position.issue, issue), ISSUE)
            coupons = issue.coupons[issue.coupons < sold + INSTANT]
            yield Duty(Stage.PAYMENT, clock.ticks(coupons), position.coupon)
            if issue.expiry < sold + INSTANT:
                yield Duty(Stage.PAYMENT, clock.ticks(issue.expiry), position.expire, rank=1)

    def _rebalance(self, fills: dict[int, int], rolls: set[int]) -> None:
        tick = self._clock.tick
        if tick in rolls:  # a roll is known in advance, so it has no lag and overrides orders
            self._orders.clear()
            self._ordered.clear()
            self._fill(self._targets())
            return
        if tick in self._orders:
            self._fill(self._orders.pop(tick))
        if tick in fills:
            targets = self._targets()
            if self.hedge.band and tick:
                targets = self._outside_band(targets, self.hedge.band)
            if fills[tick] == tick:
                self._fill(targets)
            else:
                self._orders[fills[tick]] = {label: t.copy() for label, t in targets.items()}
                self._ordered.update(self._orders[fills[tick]])

    def _targets(self) -> dict[str, Array]:
        hedge, paths = self.hedge, self._valuation.market.paths
        try:
            wanted: Any = hedge.rule.target(self._view.today())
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
            if self.positions[label].security is not None:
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
        current = {label: self._ordered.get(label, self.positions[label].held) for label in targets}
        outside = np.zeros(self._valuation.market.paths, bool)
        for label, target in targets.items():
            gap = np.abs(target - current[label]) * self.positions[label].notional()
            outside |= gap > band * self._business.premium
        return {label: np.where(outside, targets[label], current[label]) for label in targets}

    def _fill(self, targets: dict[str, Array]) -> None:
        limit, least = self.hedge.position_limit, self.hedge.minimum_trade
        for label, target in targets.items():
            position = self.positions[label]
            if position.security is None:  # it expired while the order waited
                continue
            most: Values = np.inf
            if limit is not None:
                most = limit / np.maximum(position.notional(), 1e-300)
                if (np.abs(target) > most).any():
                    notes.inform(f"hedge {self.hedge.name!r} reached its limit in {label}")
                    target = np.clip(target, -most, most)
            if least:
                small = np.abs(target - position.held) * position.notional() < least
                target = np.where(small & (np.abs(position.held) <= most), position.held, target)
            position.trade_to(target)

    def _close(self) -> None:
        for position in self.positions.values():
            position.close()

    def lines(self) -> dict[str, Array]:
        """Return the present value so far of each of the hedge's lines, signed as the insurer's."""
        positions = self.positions.values()
        lines = {f"gain_{position.label}": position.gains() for position in positions}
        lines["dividends"] = reduce(np.add, (position.dividends() for position in positions))
        lines["costs"] = 0.0 - reduce(np.add, (position.costs() for position in positions))
        return lines
