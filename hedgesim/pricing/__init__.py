"""Engines: the value and Greeks of a contract or instrument under a model."""

from hedgesim.core.registry import Registry

ENGINES = Registry(
    "engine",
    __name__,
    closed_form="closed_form:ClosedFormEngine",
    pde="pde.engine:PdeEngine",
    pde_mortality="pde_mortality:MortalityPdeEngine",
    fourier="fourier.engine:FourierEngine",
    heston_pde="heston.engine:HestonPdeEngine",
    method_of_lines="heston.lines:MethodOfLinesEngine",
    heston_fourier="heston.european:HestonFourierEngine",
    regression="regression.engine:RegressionEngine",
    inflation="inflation.engine:InflationEngine",
    inflation_closed_form="inflation.engine:InflationClosedFormEngine",
)

ENGINES_BY_MODEL = {
    "black_scholes": ("closed_form", "fourier", "pde_mortality", "pde", "regression"),
    "regime_switching": ("fourier", "pde_mortality", "pde", "regression"),
    "heston_hull_white": ("heston_fourier", "heston_pde", "method_of_lines", "regression"),
    "jarrow_yildirim": ("inflation", "inflation_closed_form"),
}
"""The engines of each assumed market. The first that can value a contract is the default."""

PRICERS = Registry(
    "model for pricing instruments",
    __name__,
    black_scholes="black_scholes_pricer:BlackScholesPricer",
    regime_switching="fourier.pricer:RegimePricer",
    heston_hull_white="heston.pricer:HestonPricer",
    jarrow_yildirim="inflation.pricer:InflationPricer",
)
"""Who values instruments under each market model."""

DERIVED_PRICERS = Registry("instrument", __name__, q_forward="q_forward:QForwardPricer")
"""Instruments valued alike under every market model, from that model's own pricer."""
