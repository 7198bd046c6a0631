"""Each day's volatility, surface and correlations in history, from what was known by then."""

from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BeforeValidator, Field, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.facts import Facts, idle_if
from hedgesim.core.spec import NonNegative, Positive, Spec, Volatility
from hedgesim.data.sources import OptionSource, SeriesSource
from hedgesim.markets.equity import number_or
from hedgesim.numerics.arrays import Array, Dates
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.surface import Quoted, Ssvi, Surface
from hedgesim.state.calendar import DAYS_A_YEAR

if TYPE_CHECKING:
    from hedgesim.data.market.options import OptionQuotes
    from hedgesim.data.market.series import TimeSeries

_STALE = np.timedelta64(100, "D")
_ROUNDING = 0.002
"""The share by which a rounded quote's total variance may fall short of an earlier term's."""


class Window(Spec):
    """An estimate from the returns up to and including each day."""

    trailing: int = Field(ge=2)
    """The number of past returns."""

    def require(self, key: str, returns: int, name: str, day: np.datetime64) -> None:
        if returns < self.trailing:
            raise InputError(
                f"market.{key}.trailing needs {self.trailing} returns by {day}, but {name} has"
                f" only {returns}: start later or shorten the window"
            )

    def correlations(self, prices: "list[TimeSeries]", days: Dates) -> list[Array]:
        """Return each day's matrix, from the days on which every index has a price."""
        common = prices[0].known
        for series in prices[1:]:
            common = np.intersect1d(common, series.known)
        ends = common.searchsorted(days, "right") - 1
        self.require("correlations", max(int(ends[0]), 0), "the indices' shared history", days[0])
        common = common[ends[0] - self.trailing : ends[-1] + 1]
        returns = np.diff(np.log([series.as_of(common) for series in prices]))
        windows = sliding_window_view(returns, self.trailing, axis=1)
        products = np.einsum("idk,jdk->dij", windows, windows)
        sizes = np.sqrt(np.einsum("dii->di", products))
        if not sizes.all():
            still = prices[int(np.argwhere(sizes == 0)[0, 1])].name
            raise InputError(f"{still} does not move for {self.trailing} days: lengthen the window")
        return list((products / sizes[:, :, None] / sizes[:, None])[ends - ends[0]])


class Trailing(Window):
    """Realised volatility, up to and including each day."""

    scale: Positive = 1.0
    """A multiplier, such as a margin for implied over realised volatility."""

    def series(self, prices: "TimeSeries", first: np.datetime64, key: str) -> "TimeSeries":
        from hedgesim.data.market.series import TimeSeries

        row = int(prices.known.searchsorted(first, "right")) - 1
        self.require(key, row, prices.name, first)
        prices.check_span(prices.known[row - self.trailing], first)
        squares = np.diff(np.log(prices.values)) ** 2
        variance = sliding_window_view(squares, self.trailing).sum(axis=1)
        days = prices.dates[self.trailing :]
        years = (days - prices.dates[: days.size]).astype(float) / DAYS_A_YEAR
        values, known = self.scale * np.sqrt(variance / years), prices.known[self.trailing :]
        return TimeSeries(f"the volatility of {prices.name}", days, known, values, "volatility")


class BuiltSurface(Spec):
    """A surface built from the day's volatility, taken to be an index such as the VIX."""

    long_run: Annotated[float, Field(gt=0, le=3)] = 0.28
    """The variance-swap volatility to which long terms revert."""
    slow: NonNegative = 0.5
    """The speed, a year, at which the index's recent mean reverts to `long_run`."""
    fast: Positive = 5.0
    """The speed at which the day's index reverts to its recent mean."""
    half_life: Positive = 50.0
    """The trading days in which a day's weight in that mean halves."""
    at_the_money: Annotated[float, Field(gt=0, le=2)] = 0.8
    """At-the-money volatility over the variance swap's."""
    rho: Annotated[float, Field(gt=-1, lt=1)] = -0.65
    """The smile's slope."""
    eta: NonNegative = 1.05
    """The smile's curvature. 0 is no smile."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        reason = "the liability is valued at the money, and no option is traded"
        return idle_if(facts.is_price or not facts.trades_options, reason, "rho", "eta")

    @model_validator(mode="after")
    def _free_of_arbitrage(self) -> Self:
        if self.slow > self.fast:
            raise ValueError("slow is above fast")
        if self.eta * (1 + abs(self.rho)) > 2:
            raise ValueError("eta × (1 + |rho|) is above 2, so the smile would allow arbitrage")
        return self

    def surfaces(self, volatility: "float | TimeSeries", days: Dates, on: str) -> list[Surface]:
        notes.inform(
            f"the volatility surface of {on} is built from the day's volatility, not quoted. It"
            f" assumes reversion at {self.fast:g} a year to a mean with a half-life of"
            f" {self.half_life:g} days, and from there at {self.slow:g} to {self.long_run:.0%};"
            f" at-the-money volatility of {self.at_the_money:g} times that; and an SSVI smile with"
            f" rho {self.rho:g} and eta {self.eta:g}. Long terms move less than they really did"
        )
        if isinstance(volatility, float):
            today = recent = np.full(days.size, volatility)
        else:
            rows = volatility.known.searchsorted(days, "right") - 1
            today, recent = volatility.values[rows], self._recent(volatility)[rows]
        shape = self.long_run, self.slow, self.fast, self.at_the_money, self.rho, self.eta
        return [Ssvi(*day, *shape) for day in zip(today.tolist(), recent.tolist(), strict=True)]

    def _recent(self, series: "TimeSeries") -> Array:
        gaps = np.busday_count(series.dates[:-1], series.dates[1:])
        gaps = np.ones_like(gaps) if np.median(gaps) <= 1 else gaps
        means = (series.values**2).tolist()
        for k, kept in enumerate((0.5 ** (gaps / self.half_life)).tolist(), 1):
            means[k] += kept * (means[k - 1] - means[k])
        return np.asarray(np.sqrt(np.array(means)))


class QuotedSurface(OptionSource):
    """Implied volatilities by date, term and strike. Each date's serve until the next."""

    by_forward: bool = False
    """Whether moneyness is the strike over the forward, instead of over the spot."""

    def surfaces(self, days: Dates, curves: list[Curve], yields: Array) -> list[Surface]:
        from hedgesim.data.market.option_files import load_options

        quotes = load_options(self)
        name, usable = quotes.name, (quotes.volatility > 0) & (quotes.moneyness > 0)
        if np.isnat(quotes.date).any():
            raise InputError(
                f"{name} does not say when it was quoted, so a backtest could look ahead: give it a"
                " column of dates, or set its date"
            )
        if not usable.any():
            raise InputError(f"{name} has no implied volatilities by moneyness, or strike and spot")
        if not usable.all():
            notes.inform(f"{name}: {(~usable).sum():,} quotes with no volatility are not used")
        quotes = quotes.take(usable)
        dates, starts = np.unique(quotes.date, return_index=True)
        ends, latest = (
            np.append(starts[1:], quotes.date.size),
            dates.searchsorted(days, "right") - 1,
        )
        if latest[0] < 0:
            raise InputError(f"{name} starts on {dates[0]}, after {days[0]}: start later")
        if (stale := np.flatnonzero(days - dates[latest] > _STALE)).size:
            notes.warn(
                f"{name} has nothing for over {_STALE} after {dates[latest[stale[0]]]}: that day's"
                " surface is kept meanwhile"
            )
        notes.inform(
            f"{name} quotes terms up to {quotes.years.max():.3g} years. Volatility is held level"
            " beyond each day's last term and strike"
        )
        built = {
            k: self._surface(quotes.take(np.arange(starts[k], ends[k])), curves[day], yields[day])
            for k, day in zip(*np.unique(latest, return_index=True), strict=True)
        }
        _name_arbitrage(name, {dates[k]: surface for k, surface in built.items()})
        return [built[k] for k in latest]

    def _surface(self, quotes: "OptionQuotes", curve: Curve, paid: float) -> Quoted:
        terms = np.unique(quotes.years)
        smiles: list[tuple[Array, Array]] = []
        for term in terms:
            own = quotes.take(quotes.years == term)
            carry = 0.0 if self.by_forward else curve.exponent(term) - paid * term
            moneyness = np.log(own.moneyness) - carry
            strikes, which = np.unique(moneyness, return_inverse=True)
            # Where a call and a put share a strike, the one out of the money is the liquid one.
            weights = np.where(own.call == (moneyness > 0), 1.0, 1e-12)
            means = np.bincount(which, weights * own.volatility) / np.bincount(which, weights)
            smiles.append((strikes, means))
        return Quoted(terms, smiles)


def _name_arbitrage(name: str, surfaces: dict[np.datetime64, Quoted]) -> None:
    found = []
    for date, surface in surfaces.items():
        low = max(strikes[0] for strikes, _ in surface.smiles)
        high = min(strikes[-1] for strikes, _ in surface.smiles)
        totals = surface.slices(np.append(0.0, np.linspace(low, high, 9 * (low <= high))))
        if (falls := (totals[1:] < totals[:-1] * (1 - _ROUNDING)).any(axis=1)).any():
            found.append((date, *surface.terms[falls.argmax() :][:2]))
    if found:
        date, earlier, later = found[0]
        notes.warn(
            f"{name} has calendar arbitrage on {len(found):,} of its dates, first on {date}, when"
            f" total variance falls from {earlier:.3g} to {later:.3g} years. Wherever it falls, it"
            " is held at the earlier term's"
        )


def _volatility(given: Any) -> Any:
    is_trailing = isinstance(given, dict) and "trailing" in given
    return number_or(Trailing if is_trailing else SeriesSource, Volatility, given)


def _surface(given: Any) -> Any:
    if given is None or isinstance(given, Spec):
        return given
    is_built = isinstance(given, dict) and not given.keys() & set(OptionSource.origins)
    return (BuiltSurface if is_built else QuotedSurface).model_validate(given)


AnyVolatility: TypeAlias = Annotated[
    Volatility | Trailing | SeriesSource | None, BeforeValidator(_volatility)
]
AnySurface: TypeAlias = Annotated[BuiltSurface | QuotedSurface | None, BeforeValidator(_surface)]
