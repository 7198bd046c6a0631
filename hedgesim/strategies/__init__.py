"""What a hedge holds."""

from hedgesim.core.registry import Registry

STRATEGIES = Registry(
    "strategy",
    __name__,
    delta="delta:Delta",
    delta_rho="delta:DeltaRho",
    greeks="greeks:MatchGreeks",
    static_linear="static_portfolio:StaticLinear",
    static_optimised="static_portfolio:StaticOptimised",
    static_lasso="static_portfolio:StaticLasso",
    regime_replicating="regime_replicating:RegimeReplicating",
    risk_minimising="risk_minimising:RiskMinimising",
    delta_vega_rho="delta_vega_rho:DeltaVegaRho",
    tips="tips:TipsDelta",
    tips_rates="tips:TipsRates",
)
