"""The value and Greeks of a contract or a book on its first day."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pricer import pricer_for
from hedgesim.simulation.account_greeks import volatility_loading
from hedgesim.simulation.business import Business
from hedgesim.simulation.clock import Clock
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar, union
from hedgesim.state.market import MarketState
from hedgesim.studies.quote_table import quote_html

_QUOTED = ("delta", "gamma", "rho", "real_rho", "vega", "mortality", "mortality_gamma")
_BY_REGIME = re.compile(r"(rho|vega)_\d+")
_UNITS = {
    "rho": "per unit (100%) of every rate",
    "real_rho": "per unit (100%) of every real rate",
    "vega": "per unit (100%) of volatility",
    "mortality": "per unit of the force of mortality",
    "mortality_gamma": "per unit of the force of mortality, squared",
}


@dataclass(frozen=True)
class Quote:
    """The value of a contract on the day of sale, under the hedger's assumptions."""

    rider_fee: float | None
    """The fee, solved if it was `"fair"`. None for a contract that has none."""
    net_liability: float
    contract_value: float
    engine: str
    greeks: dict[str, float | list[float]]
    """`rho` and `vega` have an entry for each regime, if there are regimes."""
    error: float | None = None
    """The engine's estimate of its error in the value, if it makes one."""
    standard_error: float | None = None
    """The standard error of a value found by simulation."""
    deltas: dict[str, float] = field(default_factory=dict)
    """By index: the change in net liability, in money, for a move of 100%."""
    dv01: dict[str, float] = field(default_factory=dict)
    """By each of `engine.key_rates`: its rise for a fall of one basis point."""
    units: dict[str, str] = field(default_factory=dict)
    """What each of `greeks` is by, in words."""

    def _repr_html_(self) -> str:
        return quote_html(self)


def quote_contract(
    engines: Sequence[tuple[float, Engine]], state: MarketState, greeks: bool
) -> Quote:
    """Return the sale's value, and if asked its engines' own Greeks."""
    basis = engines[0][1].basis
    shared = [name for name in engines[0][1].greeks if all(name in e.greeks for _, e in engines)]
    by_regime = [name for name in shared if _BY_REGIME.fullmatch(name)]
    whole = [n for n in shared if n in _QUOTED and f"{n}_1" not in by_regime]
    names = whole + by_regime if greeks else []
    quotes = [(share, engine.quote(state, names)) for share, engine in engines]

    def total(name: str) -> Any:
        found = [share * quote[name] for share, quote in quotes if name in quote]
        return sum(found) if found else None

    figures: dict[str, Any] = {}
    for name in names:
        if name in by_regime:
            figures.setdefault(name.partition("_")[0], []).append(total(name))
        else:
            figures[name] = total(name)
    if "vega" in whole and greeks and basis.contract.has_account:
        figures["vega"] *= volatility_loading("vega", basis, state)
    return Quote(
        getattr(basis.contract, "rider_fee", None),
        total("net_liability"),
        total("contract_value"),
        " and ".join(dict.fromkeys(engine.name for _, engine in engines)),
        figures,
        total("error"),
        total("standard_error"),
    )


def first_day(
    business: Business, basis: Basis, calendar: Calendar, state: MarketState
) -> Valuation:
    """Return the business on one path, once the first day's events are over."""
    clock, pricer = Clock(calendar, union(0.0)), pricer_for(basis)
    liabilities = business.open(Block(0, 0, 1), state, clock, None)
    clock.run(liabilities.duties())
    return Valuation(liabilities, state, pricer, pricer)


def with_factors(quote: Quote, valuation: Valuation, accounts: float | None) -> Quote:
    """Return a quote with its Greeks by index and key rate. Its delta is by any `accounts`."""
    basis, market = valuation.basis, valuation.market

    def owed(name: str) -> float:
        return float(valuation.liability((name,))[name][0])

    greeks = dict(quote.greeks)
    for name in ("delta", "gamma", "rho", "vega"):
        if name not in greeks and name in valuation.greeks:
            greeks[name] = owed(name)
    if accounts is None:
        levels = {name: float(index.level[0]) for name, index in market.indices.items()}
        deltas = {name: owed(f"delta.{name}") * level for name, level in levels.items()}
    else:
        delta = greeks["delta"]
        assert isinstance(delta, float)
        weights = {name: float(market.weights.get(name, 0.0)) for name in market.indices}
        deltas = {name: delta * accounts * weight + 0.0 for name, weight in weights.items()}
    dv01 = {
        name.partition(".")[2]: (
            owed(name) if name in valuation.liabilities.greeks else float(valuation.bumped(name)[0])
        )
        for name in (basis.key_rates.names if basis.settings.key_rates else ())
    }
    underlying = market.first if accounts is None else "account"
    units = _UNITS | {"delta": f"per unit of {underlying}"} | basis.market.units
    units["gamma"] = f"{units['delta']}, squared"
    return replace(
        quote, greeks=greeks, deltas=deltas, dv01=dv01, units={n: units[n] for n in greeks}
    )
