"""Hu's maturity guarantee under two regimes and Feller mortality, and its static hedges."""

import warnings

import hedgesim
from validation.harness import Row, Section

TEXT = """
Hu, "Risk Management of Guaranteed Minimum Maturity Benefits under Stochastic Mortality and
Regime-Switching by Fourier Space Time-Stepping Framework", Tables 4 to 6, as in the scenario
`static-hedges`. The paper does not print the opening force of mortality; 0.00495 is implied by its
q-forward prices. Independent prices mix Black-Scholes over the time spent in each regime, and
independent Greeks bump those. The independent lasso tries every pattern of signs. Weights are
units for a premium of 100.
"""
SCENARIO = "static-hedges"
COMMUTE = "The paper's formula needs two matrices to commute, and they do not"
TERMS = {
    15: (-4.5765, -4.5759),
    20: (-9.6726, -9.6714),
    25: (-14.8235, -14.8216),
    30: (-19.7049, -19.7021),
    35: (-24.0167, -24.0130),
}
PRICES = {
    "put_10y": (8.7633, 8.76253, 2e-4),
    "put_11y": (8.8828, 8.88207, 2e-4),
    "put_12y": (8.9619, 8.96121, 2e-4),
    "q_forward_10y": (0.7217, 0.72172, 2e-5),
    "q_forward_11y": (0.6976, 0.69764, 2e-5),
    "bond_10y": (0.7784, 0.778415, 2e-6),
    "bond_11y": (0.7611, 0.761054, 2e-6),
}
PORTFOLIOS = {
    "exact": (
        [-228.8015, 496.9425, -267.2235, -7.3183, 16.7509, -953.5816, 948.0569],
        [-223.50, 483.95, -259.48, -7.3188, 16.7507, -906.26, 898.96],
        "The paper matches its own rho and vega",
    ),
    "bounded": (
        [-2.5674, 0.0766, 3.5888, -7.3183, 16.7509, -11.3243, -10.4228],
        [46.250, -100, 54.809, -7.3188, 16.7508, -100, 83.071],
        "The published weights are not the optimum",
    ),
    "sparse": (
        [-0.5482, 0, 0, -3.1888, 1.3521, 0, 0],
        [-1.0827, 0, 2.1500, -3.6456, 13.8780, -8.5543, 0],
        "No penalty gives the published weights; ours is 10",
    ),
}


def prices_and_greeks():
    quote = hedgesim.price(SCENARIO)
    greeks, fee = quote.greeks, quote.rider_fee
    yield Row("Fair charge", 0.0144, 0.0144138, fee, 1e-6, places=7)
    for term, figures in TERMS.items():
        ours = hedgesim.price(SCENARIO, {"contract.term": term, "contract.rider_fee": fee})
        yield Row(f"Net liability, {term} years", *figures, ours.net_liability, 1e-3, places=4)
    yield Row("Delta", None, -0.396480, greeks["delta"], 1e-4, places=6)
    yield Row("Gamma", None, 0.0057724, greeks["gamma"], 1e-5, places=7)
    for name, by_formula, exact, tolerance in (
        ("rho", (-396.480, 0), (-181.512, -214.968), 0.05),
        ("vega", (57.724, 0), (30.806, 53.836), 0.02),
    ):
        for k in range(2):
            case = f"{name.title()} of regime {k + 1} (published: by equation 58)"
            yield Row(case, by_formula[k], exact[k], greeks[name][k], tolerance, COMMUTE, 3)
    yield Row("Mortality Greek", None, -124.689, greeks["mortality"], 0.02, places=3)
    yield Row("Mortality gamma", None, 2376.87, greeks["mortality_gamma"], 0.5)


def portfolios():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hedgesim.HedgesimWarning)  # of the huge positions
        result = hedgesim.run(SCENARIO, {"simulation.paths": 2}, workers=1)
    weights = result.tables["static_weights"].set_index(["hedge", "instrument"])
    for label, (published, independent, tolerance) in PRICES.items():
        held = weights.loc["exact", label]
        price = held["value"] / held["units"]
        yield Row(f"Price of {label}", published, independent, price, tolerance, places=6)
    for number, (hedge, (published, independent, reason)) in enumerate(PORTFOLIOS.items(), 1):
        for label, theirs, wanted in zip(PRICES, published, independent, strict=True):
            ours = weights.units[hedge, label]
            tolerance = 0.002 if label.startswith("q_") else 0.01
            why = reason if label == "put_10y" else "As above" if abs(ours - theirs) > 0.01 else ""
            yield Row(f"Portfolio {number}, {label}", theirs, wanted, ours, tolerance, why, 4)
    error = result.tables["static_fit"].set_index("hedge").squared_error["bounded"]
    yield Row("Portfolio 2, squared error", None, 0.050, error, 5e-4, places=4)


def section():
    return Section(
        "Static hedges under regime switching", TEXT, [*prices_and_greeks(), *portfolios()]
    )
