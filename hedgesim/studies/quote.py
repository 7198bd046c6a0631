"""The value and Greeks of a contract or a book on its first day."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hedgesim.pricing.base import Engine, Estimate
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pricer import pricer_for
from hedgesim.simulation.account_greeks import volatility_loading
from hedgesim.simulation.business import Business
from hedgesim.simulation.clock import Clock
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar, union
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import FUND_DELTA, Sensitivity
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
    vegas: dict[str, float] = field(default_factory=dict)
    """By index, from the seriatim engine: per unit (100%) of its volatility."""
    standard_errors: dict[str, dict[str, float]] = field(default_factory=dict)
    """From the seriatim engine: those of `greeks`, `deltas`, `dv01` and `vegas`, by those names."""
    products: dict[str, dict[str, float]] = field(default_factory=dict)
    """For a book: each product's `net_liability`, `account` and any `standard_error`."""

    def _repr_html_(self) -> str:
        return quote_html(self)


def quote_contract(
    engines: Sequence[tuple[float, Engine]], state: MarketState, greeks: bool
) -> Quote:
    """Return the sale's value, and if asked its engines' own Greeks."""
    basis = engines[0][1].basis
    shared = [name for name in engines[0][1].greeks if all(name in e.greeks for _, e in engines)]
    shared += ["delta", "gamma"] * (FUND_DELTA in shared)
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
    if "vega" in whole and greeks and basis.contract.has_account and FUND_DELTA not in shared:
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


def with_loadings(
    found: dict[str, Estimate], engine: Engine, state: MarketState
) -> dict[str, Estimate]:
    """Turn a vega by the account's own volatility into those by each index's, and by all."""
    if "vega" not in found or FUND_DELTA in engine.greeks:
        return found
    (mean, variance), names = found["vega"], ["vega", *(f"vega.{name}" for name in state.indices)]
    loadings = {name: volatility_loading(name, engine.basis, state) for name in names}
    return found | {name: Estimate(mean * x, variance * x**2) for name, x in loadings.items()}


def estimates_of(
    engines: Sequence[tuple[float, Engine]], state: MarketState
) -> dict[str, Estimate]:
    """Return a sale's simulated figures, after its opening fee. Its groups share scenarios."""
    parts = []
    for share, engine in engines:
        policies = engine.basis.contract.open(state, engine.basis.survival)
        policies.collect(state)
        found = engine.estimates(policies.exposure(), state, True)
        parts.append((share, with_loadings(found, engine, state)))
    return {
        name: Estimate(
            np.sum([share * found[name].mean for share, found in parts], axis=0),
            np.sum([share * found[name].variance ** 0.5 for share, found in parts], axis=0) ** 2,
        )
        for name in parts[0][1]
        if all(name in found for _, found in parts)
    }


def with_factors(
    quote: Quote, valuation: Valuation, accounts: float | None, sampled: Mapping[str, Estimate]
) -> Quote:
    """Return a quote with its Greeks by index and key rate. Its delta is by any `accounts`."""
    basis, market = valuation.basis, valuation.market
    known = {name: float(estimate.mean[0]) for name, estimate in sampled.items()}

    def owed(name: str) -> float:
        return known[name] if name in known else float(valuation.liability((name,))[name][0])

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
        rest = delta * accounts - known.get("delta", 0.0)  # all of it, or that of an opening fee
        deltas = {
            name: known.get(f"delta.{name}", 0.0)
            + rest * float(np.mean(market.weights.get(name, 0.0)))
            for name in market.indices
        }
    dv01 = {
        name.partition(".")[2]: (
            owed(name) if name in valuation.liabilities.greeks else float(valuation.bumped(name)[0])
        )
        for name in (basis.key_rates.names if basis.settings.key_rates else ())
    }
    underlying = market.first if accounts is None else "account"
    units = _UNITS | {"delta": f"per unit of {underlying}"} | basis.market.units
    units["gamma"] = f"{units['delta']}, squared"
    vegas = {name: known.get(f"vega.{name}", 0.0) for name in market.indices if "vega" in known}
    quote = replace(quote, greeks=greeks, deltas=deltas, dv01=dv01, vegas=vegas)
    errors = _standard_errors(quote, sampled, accounts or 1.0)
    return replace(quote, units={name: units[name] for name in greeks}, standard_errors=errors)


def _standard_errors(
    quote: Quote, sampled: Mapping[str, Estimate], accounts: float
) -> dict[str, dict[str, float]]:
    errors: dict[str, dict[str, float]] = {}
    for name, (_, variance) in sampled.items():
        kind, factor = Sensitivity.of(name)
        table = {"delta": "deltas", "vega": "vegas"}.get(kind, kind) if factor else "greeks"
        if (key := factor or kind) in getattr(quote, table):
            scale = accounts ** {"delta": 1, "gamma": 2}.get(name, 0)
            errors.setdefault(table, {})[key] = float(variance[0]) ** 0.5 / scale
    return errors
