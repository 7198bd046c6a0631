"""How markets move."""

from hedgesim.core.registry import Registry

MARKETS = Registry(
    "market model",
    __name__,
    history="history:History",
    black_scholes="black_scholes:BlackScholes",
    regime_switching="regime_switching:RegimeSwitching",
    single_regime="regime_switching:SingleRegime",
    heston_hull_white="heston_hull_white:HestonHullWhite",
    scenario_set="scenario_set:ScenarioSet",
    stochastic_volatility_jump="stochastic_volatility_jump:StochasticVolatilityJump",
    block_bootstrap="block_bootstrap:BlockBootstrap",
    jarrow_yildirim="jarrow_yildirim:JarrowYildirim",
    inflation_history="inflation_history:InflationHistory",
)
