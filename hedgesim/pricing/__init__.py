"""Engines: the value and Greeks of a contract or instrument under a model."""

from hedgesim.core.registry import Registry

ENGINES = Registry(
    "engine",
    __name__,
    closed_form="closed_form:ClosedFormEngine",
    european="strip_engine:EuropeanEngine",
    pde="pde.engine:PdeEngine",
    pde_mortality="pde_mortality:MortalityPdeEngine",
    fourier="fourier.engine:FourierEngine",
    heston_pde="heston.engine:HestonPdeEngine",
    method_of_lines="heston.lines:MethodOfLinesEngine",
    heston_fourier="heston.european:HestonFourierEngine",
    regression="regression.engine:RegressionEngine",
    seriatim="seriatim.engine:SeriatimEngine",
    inflation="inflation.engine:InflationEngine",
    inflation_closed_form="inflation.engine:InflationClosedFormEngine",
)

PRICERS = Registry(
    "pricer",
    __name__,
    black="pricer:BlackPricer",
    regimes="fourier.pricer:RegimePricer",
    heston="heston.pricer:HestonPricer",
    jumps="jump_pricer:JumpPricer",
    inflation="inflation.pricer:InflationPricer",
)
