"""Today's values and Greeks, worked out once however many hedges ask."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hedgesim.core.errors import InputError
from hedgesim.core.registry import suggest
from hedgesim.instruments.base import Security
from hedgesim.markets.base import Market
from hedgesim.mortality.stochastic import greek_names
from hedgesim.numerics.arrays import Array, Values, read_only
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.bumps import bumps
from hedgesim.pricing.pricer import Pricer, pricer_for
from hedgesim.simulation import account_greeks, by_fund
from hedgesim.simulation.business import Liabilities
from hedgesim.simulation.key_rate_ladder import Ladder
from hedgesim.state.market import MarketState
from hedgesim.state.prices import Prices
from hedgesim.state.sensitivity import FUND_DELTA, FUND_GAMMA, Greeks, Sensitivity, every_index

_ALWAYS = ("value", "delta", "gamma")
_OFTEN_ZERO = ("mortality", "mortality_gamma", "real_rho")
"""What an instrument can be asked for even under a model in which nothing has it."""


def offered(own: Collection[str], basis: Basis, market: MarketState) -> tuple[str, ...]:
    """Return every Greek there is, given those that an engine has of its `own`."""
    by_model = basis.market.greeks
    by_index = [
        name
        for name in every_index(list(market.indices))
        if "vega" in by_model or "vega" not in name
    ]
    return tuple(dict.fromkeys((*_ALWAYS, *own, *by_model, *by_index, *basis.key_rates.names)))


class _Twin(NamedTuple):
    original: Market
    liabilities: Liabilities
    pricer: Pricer


@dataclass
class _Kept:
    """What lasts from day to day, and is shared with every what-if."""

    names: dict[str, str]
    """Each Greek of the liability, with its shortest name."""
    unit_names: dict[str, str]
    zeros: Array
    twins: dict[object, _Twin] = field(default_factory=dict)
    ladders: dict[bool, Ladder] = field(default_factory=dict)
    bases_asked: set[bool] = field(default_factory=lambda: {False})
    """Which of the net and gross liabilities anybody has asked for."""


class Valuation:
    """Values the business and instruments on one market, once the day's events are over.

    Greeks follow the hedger's assumptions. Instruments trade at the prices of `quoting`.
    """

    def __init__(
        self,
        liabilities: Liabilities,
        market: MarketState,
        assumed: Pricer,
        quoting: Pricer,
        growth: Values | None = None,
        kept: _Kept | None = None,
    ) -> None:
        self.liabilities, self.market = liabilities, market
        self.assumed, self.quoting = assumed, quoting
        self._growth = growth
        self._known: dict[object, Greeks] = {}
        self._prices: dict[Pricer, Prices] = {}
        self._kept = kept or self._start()

    def _start(self) -> _Kept:
        short, basis = every_index(list(self.market.indices)), self.basis
        own = offered(self.liabilities.greeks, basis, self.market)
        of_units = offered((*_OFTEN_ZERO, *greek_names(basis.mortality)), basis, self.market)
        names, unit_names = ({n: short.get(n, n) for n in each} for each in (own, of_units))
        return _Kept(names, unit_names, read_only(np.zeros(self.market.paths)))

    @property
    def basis(self) -> Basis:
        return self.assumed.basis

    @property
    def greeks(self) -> tuple[str, ...]:
        """The names that `liability` can be asked for."""
        return tuple(self._kept.names)

    def forget(self) -> None:
        """Start a new day."""
        self._known.clear()
        self._prices.clear()

    def follow(self) -> None:
        """Show the engines today's market, so that their state depends on no hedge's dates."""
        for gross in self._kept.bases_asked:
            self.liability(("value",), gross)

    def use(self, assumed: Market, quoting: Market) -> None:
        """Price under these models from now on."""
        if assumed is not self.basis.market:
            self.liabilities.assume(assumed)
            self.assumed = pricer_for(self.basis.but(market=assumed))
            self._kept.ladders.clear()
        if quoting is not self.quoting.basis.market:
            self.quoting = pricer_for(self.quoting.basis.but(market=quoting))

    # The liability

    def liability(self, greeks: Collection[str], gross: bool = False) -> Greeks:
        """Return figures for all that is in force, with each delta per unit of its index."""
        known, names = self._known.setdefault(gross, {}), self._kept.names
        if missing := [name for name in greeks if name not in known]:
            if unknown := [name for name in missing if name not in names]:
                raise InputError(f"the engine has no {unknown[0]!r}; {suggest(unknown[0], names)}")
            self._kept.bases_asked.add(gross)
            known.update(self._find(dict.fromkeys(names[name] for name in missing), gross))
            known.update({name: known[names[name]] for name in missing})
        return {name: known[name] for name in greeks}

    def known(self) -> Greeks:
        """Return what has been asked of the net liability today, by the shortest names."""
        return {self._kept.names[name]: x for name, x in self._known.get(False, {}).items()}

    def account(self) -> tuple[Array, Array] | None:
        """Return the liability's δ and γ in money by the accounts, if those are in funds."""
        if self.market.account is None or not self.liabilities.by_account or self.funds():
            return None
        own, level = self._own(("delta", "gamma"), False), self.market.index
        return own["delta"] * level, own["gamma"] * level**2

    def funds(self, gross: bool = False) -> by_fund.FundGreeks | None:
        """Return the liability's δ and Γ by fund, if the accounts have their own mixes of those."""
        if FUND_DELTA not in self.liabilities.greeks:
            return None
        own = self._own((FUND_DELTA, FUND_GAMMA), gross)
        return by_fund.FundGreeks(own[FUND_DELTA], own[FUND_GAMMA])

    def _find(self, greeks: Collection[str], gross: bool) -> Greeks:
        market = self.market
        if FUND_DELTA in self.liabilities.greeks:
            names = [name for name in greeks if Sensitivity.of(name).kind in ("delta", "gamma")]
            funds = self.funds(gross) if names else None
            found = {name: by_fund.by_index(name, funds, market) for name in names if funds}
            return self._own([name for name in greeks if name not in found], gross) | found
        if not self.liabilities.by_account or (market.account is None and len(market.indices) == 1):
            return self._own(greeks, gross)
        own = self._own({account_greeks.source(name) for name in greeks}, gross)
        return {name: account_greeks.by_index(name, own, self.basis, market) for name in greeks}

    def _own(self, greeks: Collection[str], gross: bool) -> Greeks:
        """Return the engines' own figures, and find by bumping any that they lack."""
        known, native = self._known.setdefault(("own", gross), {}), self.liabilities.greeks
        missing = [name for name in greeks if name not in known]
        if given := [name for name in missing if name in native]:
            known.update(self.liabilities.value(given, self.market, gross, self._growth))
        for name in missing:
            if name in self.basis.key_rates.names and name not in known:
                known.update(self._key_rates(gross))
            elif name not in known:
                known[name] = self.bumped(name, gross)
        return known

    def bumped(self, greek: str, gross: bool = False) -> Array:
        """Return a Greek of the liability by bumping the market and valuing again."""
        total = np.zeros(self.market.paths)
        for bump in bumps(greek, self.basis.market, self.market, self.basis.key_rates):
            moved = self.shifted(*bump.jump) if bump.jump else self.on(bump.market)
            if bump.model is not self.basis.market:
                moved.liabilities = self.liabilities.under(bump.model)
            total += bump.weight * moved.liability(("value",), gross)["value"]
        return total

    def _key_rates(self, gross: bool) -> Greeks:
        ladder, market = self._kept.ladders.get(gross), self.market
        if ladder is None or not ladder.serves(market):
            ladder = Ladder(self.liabilities, self.basis, market)
            if not market.is_hypothetical:
                self._kept.ladders[gross] = ladder
        return ladder.dv01s(market, gross, self._growth, lambda: self._own(("rho",), gross)["rho"])

    # Instruments

    def instrument(self, security: Security, greeks: Collection[str]) -> Greeks:
        """Return figures for one unit under the hedger's assumptions."""
        names = self._shortest(greeks)
        found = self._unit(self.assumed, security, names)
        return {name: found[short] for name, short in zip(greeks, names, strict=True)}

    def table(
        self, securities: Sequence[Security], greeks: Collection[str], quoted: bool = False
    ) -> Array:
        """Return `instrument` or `quoted` for several, by (security, Greek, path)."""
        pricer, names = (self.quoting, greeks) if quoted else (self.assumed, self._shortest(greeks))
        units = [self._unit(pricer, security, names) for security in securities]
        rows = np.concatenate([unit[name] for unit in units for name in names])
        return rows.reshape(len(units), len(names), self.market.paths)

    def _shortest(self, greeks: Collection[str]) -> list[str]:
        names = self._kept.unit_names
        try:
            return [names[name] for name in greeks]
        except KeyError as error:
            name = error.args[0]
            raise InputError(f"an instrument has no {name!r}; {suggest(name, names)}") from None

    def quoted(self, security: Security, greeks: Collection[str]) -> Greeks:
        """Return figures for one unit under the model that sets its price."""
        found = self._unit(self.quoting, security, greeks)
        return {name: found[name] for name in greeks}

    @property
    def prices(self) -> Prices:
        """Today's prices, at which instruments trade."""
        return self._prices_of(self.quoting)

    def _prices_of(self, pricer: Pricer) -> Prices:
        if pricer not in self._prices:
            self._prices[pricer] = pricer.on(self.market)
        return self._prices[pricer]

    def price(self, security: Security) -> Array:
        if security.instrument.is_spot:
            return self.market.of(security.instrument.underlying).level
        known = self._known.get((self.quoting, security))
        return (known or self._unit(self.quoting, security, ("value",)))["value"]

    def note_sum(self, whole: Security, old: Security, units: Array, new: Security) -> None:
        """Let what is known of two securities serve for `old` plus `units` of `new`."""
        for pricer in {self.assumed, self.quoting}:
            before, added = self._known.get((pricer, old), {}), self._known.get((pricer, new), {})
            self._known[pricer, whole] = {
                name: before[name] + units * each for name, each in added.items() if name in before
            }

    def note_same(self, new: Security, old: Security) -> None:
        """Let two securities that are worth the same today share their figures."""
        for pricer in (self.assumed, self.quoting):
            self._known[pricer, new] = self._known.setdefault((pricer, old), {})

    def _unit(self, pricer: Pricer, security: Security, greeks: Collection[str]) -> Greeks:
        """Return all that is known today of one unit, which includes `greeks` and its value."""
        known = self._known.setdefault((pricer, security), {})
        if not (missing := [name for name in greeks if name not in known]):
            return known
        zeros, shape = self._kept.zeros, self._kept.zeros.shape
        wanted = [
            name for name in missing if name != "value" and not name.startswith(security.lacks)
        ]
        found = security.figures(self._prices_of(pricer), wanted) if wanted or not known else known
        for name in (*missing, "value"):
            figure = found.get(name, zeros)
            is_full = getattr(figure, "shape", None) == shape
            known[name] = figure if is_full else _spread(figure, zeros.size)
        return known

    # What-ifs

    def on(self, market: MarketState, growth: Values | None = None) -> "Valuation":
        """Return today as it would be on another market, with the accounts times `growth`."""
        if self._growth is not None:
            growth = self._growth if growth is None else growth * self._growth
        market = market.but(is_hypothetical=True)
        return Valuation(self.liabilities, market, self.assumed, self.quoting, growth, self._kept)

    def shifted(
        self, growth: Values = 1.0, on: str | None = None, **factors: object
    ) -> "Valuation":
        """Return today as it would be if an index jumped by `growth` and `factors` were set."""
        market = self.market.jumped(growth, on)
        market.factors = market.factors | factors
        weight = market.weights.get(on or market.first, 0.0)
        return self.on(market, np.maximum(1 + weight * (growth - 1), 0.0))

    def frozen(self) -> "Valuation":
        """Return a valuation that follows the market, but keeps today's models."""
        liabilities = self.liabilities.under(self.basis.market)
        return Valuation(liabilities, self.market, self.assumed, self.quoting, None, self._kept)

    def under(self, change: Callable[[Market], Market], quoted: bool) -> "Valuation":
        """Return today under a changed model, whose engines are kept for the next such call."""
        pricer = self.quoting if quoted else self.assumed
        twin, original = self._kept.twins.get((change, quoted)), pricer.basis.market
        if twin is None or twin.original is not original:
            model = change(original)
            liabilities = self.liabilities if quoted else self.liabilities.under(model)
            twin = _Twin(original, liabilities, pricer_for(pricer.basis.but(market=model)))
            self._kept.twins[change, quoted] = twin
        pricers = twin.pricer, twin.pricer
        return Valuation(twin.liabilities, self.market, *pricers, self._growth, self._kept)


def _spread(figure: Values, paths: int) -> Array:
    spread = np.empty((*np.shape(figure)[:-1], paths))
    spread[:] = figure
    return spread
