"""Choose the engine for a contract, and the pricer for an instrument."""

from collections.abc import Collection

from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Index, Security
from hedgesim.pricing import DERIVED_PRICERS, ENGINES, ENGINES_BY_MODEL, PRICERS
from hedgesim.pricing.base import Basis, Engine, Pricer
from hedgesim.state.market import Greeks, MarketState


def choose_engine(basis: Basis) -> type[Engine]:
    """Return the engine asked for or else the default, or refuse and say what would work."""
    model, asked = basis.market.model, basis.settings.name
    if model not in ENGINES_BY_MODEL:
        raise InputError(
            f"no engine prices under {model}: set assumed.market.model to one of "
            + ", ".join(ENGINES_BY_MODEL)
        )
    names = ENGINES_BY_MODEL[model]
    if asked is not None:
        ENGINES.choose(asked)
    refusals = {}
    fallback: type[Engine] | None = None
    for name in names if asked is None else [asked]:
        engine: type[Engine] = ENGINES[name]
        refusal = engine.refusal(basis) if name in names else f"it does not price under {model}"
        if refusal:
            refusals[name] = refusal
        elif asked or engine.suits(basis):
            return engine
        else:
            fallback = fallback or engine
    if fallback:
        return fallback
    reasons = "; ".join(f"engine {name!r} cannot: {why}" for name, why in refusals.items())
    able = [name for name in names if not ENGINES[name].refusal(basis)]
    remedy = f"Set engine.name to {' or '.join(able)}" if able else _other_models(basis)
    raise InputError(f"cannot value this {basis.contract.kind} under {model}: {reasons}. {remedy}")


def _other_models(basis: Basis) -> str:
    if basis.contract.kind == "indexed_annuity":
        return "An indexed_annuity needs the assumed market jarrow_yildirim"
    if basis.market.model == "jarrow_yildirim":
        return "Assume black_scholes, regime_switching or heston_hull_white"
    return "Simplify the contract or the assumed behaviour"


class InstrumentPricer(Pricer):
    """Values any instrument under a market model, by passing it to whoever can."""

    def __init__(self, basis: Basis) -> None:
        super().__init__(basis)
        self._pricers: dict[str, Pricer] = {}

    def value(self, security: Security, market: MarketState, greeks: Collection[str]) -> Greeks:
        if isinstance(security.instrument, Index):
            return {"value": market.index, "delta": 1.0}
        return self._pricer(security.instrument.kind).value(security, market, greeks)

    def _pricer(self, kind: str) -> Pricer:
        key = kind if kind in DERIVED_PRICERS else self.basis.market.model
        if key not in self._pricers:
            registry = DERIVED_PRICERS if kind in DERIVED_PRICERS else PRICERS
            self._pricers[key] = registry.choose(key)(self.basis)
        return self._pricers[key]
