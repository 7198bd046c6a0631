"""Paths from another scenario generator, read from a table with a row for each path and time."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeAlias

import numpy as np
from pydantic import Field

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Rate, Spec, Volatility
from hedgesim.data.sources import Source
from hedgesim.markets.base import Market, World
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.indices import CorrelationMatrix, IndexName, misfit
from hedgesim.markets.paths import MarketPaths
from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.numerics.curve import Curve
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, GridCalendar
from hedgesim.state.market import INDEX, IndexState, MarketState

if TYPE_CHECKING:
    from hedgesim.markets.path_table import PathTable

Role: TypeAlias = Literal[
    "path",
    "time",
    "total_return",
    "index",
    "return",
    "discount",
    "cash",
    "short_rate",
    "variance",
    "regime",
]
_NAMES: dict[Role, tuple[str, ...]] = {
    "path": ("scenario", "trial", "simulation"),
    "time": ("year", "years", "month", "months"),
    "discount": ("deflator",),
}
"""What else a column may be called, besides its role."""
_PER_YEAR = {"years": 1, "quarters": 4, "months": 12, "weeks": 52, "days": 252}
_ROUNDING = 0.006
"""How far a time written to two decimals can be from the true one."""


class SetIndex(Spec):
    """A further index in a scenario set."""

    column: str | None = None
    """The column of its levels. The default is its name."""
    dividend_yield: Rate = 0.0
    """The yield that it pays out. Without it, the levels are a total return."""
    volatility: Volatility
    """The volatility at which it is priced."""


class ScenarioSet(Market, Source):
    """Replayed paths. Prices that `rate` and `volatility` do not set are the assumed model's."""

    model: Literal["scenario_set"] = "scenario_set"
    columns: dict[Role, str] = Field(default_factory=dict)
    """The file's own names for columns, such as `{ path = "Trial", total_return = "US_EQ" }`."""
    time_unit: Literal["years", "quarters", "months", "weeks", "days"] | None = None
    """The unit of time: years, unless the column's name says otherwise. A year has 252 days."""
    rate: Rate | None = None
    """A flat interest rate, for a file with no `discount`, `cash` or `short_rate` column."""
    dividend_yield: Rate | None = None
    """The yield that `index` pays out. Without it or `total_return`, `index` is a total return."""
    volatility: Volatility | None = None
    """The volatility at which the index is priced."""
    indices: dict[IndexName, SetIndex] = Field(default_factory=dict)
    """Further indices, by name."""
    correlations: CorrelationMatrix | None = None
    """What the hedger assumes, over `index` and then `indices`."""

    pricer: ClassVar = None

    @property
    def is_random(self) -> bool:
        return False

    def default_assumption(self, table: dict[str, Any]) -> dict[str, Any]:
        return {"model": "black_scholes"}

    def worlds(self, term: float) -> list[World]:
        from hedgesim.markets.path_table import open_table

        panel = _Panel(self, open_table(self))
        discount = self._discount(panel)
        fund, spot, dividend_yield = self._equity(panel)
        factors: dict[str, Array | Integers] = {}
        if panel.has("short_rate"):
            factors["short_rate"] = panel.rates("short_rate")
        if panel.has("variance"):
            factors["variance"] = panel.checked("variance", lambda v: v >= 0, "is negative")
        if panel.has("regime"):
            whole = panel.checked("regime", lambda k: (k >= 1) & (k % 1 == 0), "is not 1, 2, ...")
            factors["regime"] = whole.astype(np.int64) - 1
        tracks = {INDEX: _Track(fund, spot, dividend_yield, self.volatility)}
        for name, index in self.indices.items():
            levels = panel.positive(panel.table.column(index.column or name))
            reinvested = levels * np.exp(index.dividend_yield * panel.times[:, None])
            tracks[name] = _Track(reinvested, levels[0], index.dividend_yield, index.volatility)
        if self.correlations and (fault := misfit(self.correlations, tracks)):
            raise InputError(f"market.{fault}")
        matrix = None if self.correlations is None else np.array(self.correlations, float)
        record = _Record(panel.times, tracks, discount, factors, self.rate, matrix)
        has_curve = self.rate is not None
        model = BlackScholes() if has_curve and self.volatility is not None else None
        calendar, start = GridCalendar(panel.times), partial(_Replay, record)
        return [World(calendar, start, panel.paths, model, has_curve, limit=panel.name)]

    def _discount(self, panel: "_Panel") -> Array:
        roles: tuple[Role, ...] = ("discount", "cash", "short_rate")
        given = next(filter(panel.has, roles), None)
        if (given is None) == (self.rate is None):
            raise InputError(
                f"{panel.name} needs either a discount, cash or short_rate column (name it in"
                " market.columns), or market.rate, and not both"
            )
        if given in ("discount", "cash"):
            levels = panel.levels(given)
            return np.asarray(levels / levels[0] if given == "discount" else levels[0] / levels)
        if self.rate is not None:
            return np.outer(np.exp(-self.rate * panel.times), np.ones(panel.paths))
        notes.inform(
            f"{panel.name}: over each step, cash earns its opening short rate continuously"
        )
        interest = panel.rates("short_rate")[:-1] * np.diff(panel.times)[:, None]
        return np.exp(-np.cumsum(np.vstack((np.zeros(panel.paths), interest)), axis=0))

    def _equity(self, panel: "_Panel") -> tuple[Array, Values, float]:
        """Return the fund's total return index, the traded index's start and its dividend yield."""
        from hedgesim.data.market.shapes import looks_like_factors

        paid, times = self.dividend_yield, panel.times[:, None]
        index = panel.levels("index") if panel.has("index") else None
        if panel.has("total_return"):
            fund = panel.levels("total_return")
            if looks_like_factors(fund.T):
                raise InputError(
                    f"{panel.name}: total_return scatters about {np.median(fund):.3g}, like growth"
                    " factors and not levels: subtract 1, and call the column return"
                )
        elif panel.has("return"):
            fund = np.cumprod(1 + panel.returns(), axis=0, dtype=np.float64)
        elif index is not None:
            if paid is None:
                notes.inform(f"{panel.name}: with no dividend_yield, the index is a total return")
            fund = np.asarray(index * np.exp((paid or 0.0) * times))
        else:
            raise InputError(
                f"{panel.name} has no total_return, return or index column: name one of"
                f" {', '.join(panel.table.names)} in market.columns"
            )
        if index is None:
            return fund, 100.0, paid or 0.0
        reinvested = np.log(fund / fund[0] * index[0] / index)
        paid = round(float(reinvested[-1].mean() / times[-1, 0]), 9) if paid is None else paid
        if np.abs(reinvested - paid * times).max() > 1e-3:
            raise InputError(
                f"{panel.name}: the index and the total return do not differ by a steady dividend"
                f" yield of {paid:.2%}. Drop the index column, to hedge with the total return"
            )
        return fund, index[0], paid


class _Panel:
    """A table's columns as arrays over (time, path). Paths keep the order of their first rows."""

    def __init__(self, spec: ScenarioSet, table: "PathTable") -> None:
        import pandas as pd

        self.table, self.name, self._spec = table, table.name, spec
        for role in ("path", "time"):
            if not self.has(role):
                raise InputError(
                    f"{self.name} has no {role} column. It needs a row for each path and time;"
                    f" name one of {', '.join(table.names[:12])} in market.columns.{role}"
                )
        path_of, labels = pd.factorize(table.text(self._column("path")), use_na_sentinel=False)
        time_of, times = pd.factorize(table.numbers(self._column("time")), sort=True)
        self.paths = len(labels)
        self._places: Integers = time_of * self.paths + path_of
        cells = np.sort(self._places)
        wrong = np.flatnonzero(np.append(cells, -1) != np.arange(cells.size + 1))[0]
        if wrong < max(cells.size, times.size * self.paths):
            twice = wrong < cells.size and cells[wrong] < wrong
            time, path = divmod(wrong - twice, self.paths)
            raise InputError(
                f"{self.name} has {'two rows' if twice else 'no row'} for path {labels[path]} at"
                f" time {times[time]:g}: every path needs each time once"
            )
        if times[0] != 0 or times.size < 2:
            raise InputError(
                f"{self.name} runs from time {times[0]:g} to {times[-1]:g}: each path needs a row"
                " for time 0, and later ones"
            )
        self.times = self._years(times)
        notes.inform(f"{self.name}: {self.paths:,} paths of {self.times[-1]:g} years")

    def _years(self, times: Array) -> Array:
        from hedgesim.data.market.tenors import stated_unit

        stated = stated_unit(self._column("time")) or 1.0
        if stated < 1 / 53 and not self._spec.time_unit:  # days may be calendar or trading ones
            raise InputError(
                f"{self.name}: {self._column('time')!r} is not in years: set market.time_unit"
            )
        years = times / (
            _PER_YEAR[self._spec.time_unit] if self._spec.time_unit else round(1 / stated)
        )
        if years[-1] > 150:
            raise InputError(f"{self.name} runs for {years[-1]:g} years: set market.time_unit")
        # 0.0833 must be the month's end, or a date that falls there would wait a whole step.
        for per_year in _PER_YEAR.values():
            exact = np.rint(years * per_year) / per_year
            if (
                np.abs(exact - years).max() < min(_ROUNDING, 0.1 / per_year)
                and np.diff(exact).all()
            ):
                return np.asarray(exact)
        return years

    def _find(self, role: Role) -> str | None:
        if role in self._spec.columns:
            return self.table.column(self._spec.columns[role])
        found = self.table.find(role, *_NAMES.get(role, ()))
        taken = {self.table.column(name) for name in self._spec.columns.values()}
        return None if found in taken else found

    def _column(self, role: Role) -> str:
        return self._find(role) or role

    def has(self, role: Role) -> bool:
        return self._find(role) is not None

    def _arranged(self, values: Array) -> Array:
        arranged = np.empty(values.size)
        arranged[self._places] = values
        return arranged.reshape(-1, self.paths)

    def checked(self, role: Role, is_valid: Any, fault: str) -> Array:
        values = self.table.numbers(self._column(role))
        self.table.reject(~is_valid(values), self._column(role), fault)
        return self._arranged(values)

    def levels(self, role: Role) -> Array:
        return self.positive(self._column(role))

    def positive(self, column: str) -> Array:
        values = self.table.numbers(column)
        self.table.reject(~(values > 0), column, "is not a positive level")
        return self._arranged(values)

    def rates(self, role: Role) -> Array:
        rates = self.table.rates(self._column(role))
        if np.median(np.abs(rates)) > 0.3:
            raise InputError(f"{self.name}: {role} looks like percent: put % in its header")
        return self._arranged(rates)

    def returns(self) -> Array:
        """Return each step's simple total return. Time 0 has none."""
        column, opening = self._column("return"), self._places < self.paths
        returns = np.where(opening, 0.0, self.table.rates(column, required=False))
        self.table.reject(~(returns > -1), column, "is not a return above -100%")
        if np.median(returns[~opening]) > 0.5:
            raise InputError(f"{self.name}: returns are decimals, such as 0.01, not factors")
        return self._arranged(returns)


@dataclass(frozen=True)
class _Track:
    total_return: Array
    """Over (time, path)."""
    spot: Values
    dividend_yield: float
    volatility: float | None


@dataclass(frozen=True)
class _Record:
    times: Array
    indices: dict[str, _Track]
    discount: Array
    factors: dict[str, Array | Integers]
    rate: float | None
    correlations: Array | None


class _Replay(MarketPaths):
    def __init__(self, record: _Record, block: Block) -> None:
        self._record, self._row = record, 0
        self._own = own = slice(block.first, block.first + block.paths)
        indices = {}
        for name, track in record.indices.items():
            spot = track.spot[own] if isinstance(track.spot, np.ndarray) else track.spot
            indices[name] = IndexState.at_issue(
                block.paths, spot, track.dividend_yield, track.volatility
            )
        curve = None if record.rate is None else Curve.flat(record.rate)
        factors = {name: values[0, own].copy() for name, values in record.factors.items()}
        self.state = MarketState(
            0.0, np.ones(block.paths), indices, curve, record.correlations, factors=factors
        )
        if "regime" in record.factors:
            self.state.factors["regimes"] = int(record.factors["regime"].max()) + 1

    def volatility(self, on: str | None = None) -> Values | None:
        variance = self._record.factors.get("variance") if on in (None, INDEX) else None
        if variance is None:
            return super().volatility(on)
        return np.sqrt(variance[self._row, self._own], dtype=np.float64)

    def advance(self, time: float) -> None:
        record, own, was = self._record, self._own, self._row
        row = self._row = int(record.times.searchsorted(time + INSTANT)) - 1
        for name, track in record.indices.items():
            levels = track.total_return
            self.state.indices[name].growth[:] = levels[row, own] / levels[was, own]
        self.move(time, record.discount[was, own] / record.discount[row, own])
        for name, values in record.factors.items():
            self.state.factors[name][:] = values[row, own]
