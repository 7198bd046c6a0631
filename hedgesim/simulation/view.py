"""The view that a desk gives its strategy."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Security
from hedgesim.instruments.bond import Bond
from hedgesim.numerics.arrays import (
    Anything,
    Array,
    Values,
    read_only,
)
from hedgesim.pricing.basis import Basis
from hedgesim.simulation.cash import CashAccount
from hedgesim.simulation.output import Piece, columns_of
from hedgesim.simulation.position import Position, holdings
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.calendar import INSTANT, Calendar, Frequency
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks
from hedgesim.strategies.hedge import Hedge
from hedgesim.strategies.view import View

if TYPE_CHECKING:
    import pandas as pd


def _locked(arrays: Mapping[str, Anything]) -> dict[str, Anything]:
    return {name: read_only(values) for name, values in arrays.items()}


class DeskView(View):
    def __init__(
        self,
        hedge: Hedge,
        positions: dict[str, Position],
        account: CashAccount,
        calendar: Calendar,
        valuation: Valuation,
        premium: float,
        end: float,
        shown: list[Piece] | None,
    ) -> None:
        self._positions, self._valuation = positions, valuation
        self._end, self._shown = end, shown
        self.name, self.premium, self.memory = hedge.name, premium, {}
        self._account, self._calendar, self.ratio = account, calendar, hedge.ratio
        self._schedules: dict[Frequency, Array] = {}

    def today(self, rolled: frozenset[str]) -> Self:
        market, self.rolled = self._valuation.market, rolled
        self.time, self.years_left, self.date = market.time, self._end - market.time, market.date
        return self

    @property
    def market(self) -> MarketState:
        market = self._valuation.market
        shown = replace(market, indices={n: replace(i) for n, i in market.indices.items()})
        shown.funds = {name: replace(fund) for name, fund in market.funds.items()}
        shown.account = market.account and replace(market.account)
        for part in (*shown.indices.values(), *shown.funds.values(), shown.account, shown):
            for name in getattr(part, "__slots__", ()):
                values = getattr(part, name)
                # A slice of the past would still lead to the prices that follow it.
                setattr(
                    part,
                    name,
                    read_only(values.copy() if name == "past" and values is not None else values),
                )
        shown.factors = _locked(shown.factors)
        return shown

    @property
    def indices(self) -> list[str]:
        return list(self._valuation.market.indices)

    def covariance(self) -> Array:
        return self.assumed.covariance(self._valuation.market)

    @property
    def basis(self) -> Basis:
        return self._valuation.basis

    @property
    def policy(self) -> Mapping[str, Array]:
        return _locked(self._valuation.liabilities.describe())

    @property
    def held(self) -> Mapping[str, Array]:
        return {label: read_only(p.held) for label, p in self._positions.items() if p.is_open}

    @property
    def cash(self) -> Array:
        return self._account.liquidity()

    @property
    def initial_margin(self) -> Array:
        return self._account.initial_margin()

    def period(self, frequency: Frequency) -> int:
        if frequency not in self._schedules:
            self._schedules[frequency] = self._calendar.every(frequency, self._end)
        return int(self._schedules[frequency].searchsorted(self.time + INSTANT))

    @property
    def securities(self) -> Mapping[str, Security]:
        return {label: p.security for label, p in self._positions.items() if p.is_open}

    @property
    def greeks(self) -> tuple[str, ...]:
        return self._valuation.greeks

    def liability(self, *greeks: str, gross: bool = False) -> Greeks:
        return _locked(self._valuation.liability(greeks or ("value",), gross))

    def instrument(self, label: str, *greeks: str) -> Greeks:
        security = self._position(label).security
        return _locked(self._valuation.instrument(security, greeks or ("value",)))

    def holding(self, label: str, *greeks: str) -> Greeks:
        units, security = self._position(label).holding
        figures = self._valuation.instrument(security, greeks or ("value",))
        return {name: units * figure for name, figure in figures.items()}

    def table(self, labels: Sequence[str], *greeks: str, held: bool = False) -> Array:
        positions = [self._position(label) for label in labels]
        if not held:
            return self._valuation.table([p.security for p in positions], greeks)
        units, securities = holdings(positions)
        return units[:, None] * self._valuation.table(securities, greeks)

    def price(self, label: str) -> Array:
        price: Array = read_only(self._valuation.price(self._position(label).security))
        return price

    def notional(self, label: str) -> Values:
        return read_only(self._position(label).principal())

    def _position(self, label: str) -> Position:
        if label not in self._positions or not self._positions[label].is_open:
            raise InputError(f"{label!r} cannot be traded today, only {', '.join(self.held)}")
        return self._positions[label]

    def bond(self, years: float) -> Array:
        return self._valuation.instrument(
            Bond().issue(self._valuation.market, self.time + years, np.empty(0)), ("value",)
        )["value"]

    def cost(self, label: str) -> Values:
        return self._positions[label].cost_share()

    def shifted(self, growth: Values = 1.0, on: str | None = None, **factors: object) -> View:
        twin = copy.copy(self)
        twin._valuation = self._valuation.shifted(growth, on, **factors)
        return twin

    def show(self, name: str, table: "pd.DataFrame") -> None:
        if not (name.isidentifier() and name.isascii()) or name in _RESERVED:
            raise InputError(f"a table cannot be called {name!r}: choose another plain word")
        if self._shown is not None:
            self._shown.append(Piece(name, self.name, columns_of(table)))

    @property
    def is_shown(self) -> bool:
        return self._shown is not None


_RESERVED = {"paths", "ledger", "events", "profile", "summary", "segments", "sales"}
_RESERVED |= {"attribution", "attribution_totals", "attribution_factors", "actual_pnl"}
_RESERVED |= {"greeks_through_time", "month_ends", "path_risk"}
