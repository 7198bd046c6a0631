"""Choose the engine for a contract."""

from hedgesim.core.errors import InputError
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.pricing import ENGINES
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.state.market import FACTOR_WORDS


def choose_engine(basis: Basis) -> type[Engine]:
    """Return the engine asked for or else the default, or refuse and say what would work."""
    contract, model, asked = basis.contract, basis.market, basis.settings.name
    cannot = f"cannot value this {contract.kind} under {model.model}"
    if lacking := contract.needs - model.factors:
        raise InputError(f"{cannot}: assume a market with {FACTOR_WORDS[min(lacking)]}")
    listed = (contract.engines or model.engines) if model.pricer else ()
    if not listed:
        raise InputError(
            f"no engine prices under {model.model}: set assumed.market.model to one of"
            " black_scholes, regime_switching, heston_hull_white, jarrow_yildirim"
        )
    names = {str(getattr(given, "name", given)): given for given in listed}
    if basis.funds and basis.funds.drifts:
        names = dict(sorted(names.items(), key=lambda p: not ENGINES.resolve(p[1]).follows_drift))
    if asked is not None and asked not in names:
        ENGINES.choose(asked)
    refusals = {}
    fallback: type[Engine] | None = None
    for name in names if asked is None else [asked]:
        engine: type[Engine] = ENGINES.resolve(names.get(name, name))
        refusal = (
            engine.objection(basis) if name in names else f"it does not price under {model.model}"
        )
        if refusal:
            refusals[name] = refusal
        elif asked or engine.suits(basis):
            return engine
        else:
            fallback = fallback or engine
    if fallback:
        return fallback
    reasons = "; ".join(f"engine {name!r} cannot: {why}" for name, why in refusals.items())
    raise InputError(f"{cannot}: {reasons}. {_remedy(basis)}")


def _remedy(basis: Basis) -> str:
    if able := _able(basis):
        return f"Set engine.name to {able}"
    if basis.terms and (able := _able(basis.but(market=BlackScholes(rate=0.0, volatility=0.2)))):
        return f"Assume black_scholes, under which {able} can"
    return "Simplify the contract or the assumed behaviour"


def _able(basis: Basis) -> str:
    engines = (ENGINES.resolve(given) for given in basis.contract.engines or basis.market.engines)
    return " or ".join(engine.name for engine in engines if not engine.objection(basis))
