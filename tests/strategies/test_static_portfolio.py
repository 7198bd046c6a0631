from fractions import Fraction

import numpy as np
import pytest

import hedgesim
from hedgesim.numerics import least_squares

pytestmark = pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")

GMMB = {
    "contract": {
        "kind": "variable_annuity",
        "age": 70,
        "term": 4,
        "rider_fee": 0.02,
        "maturity_benefit": {},
    },
    "market": {"model": "black_scholes", "rate": 0.03, "volatility": 0.2},
    "simulation": {"paths": 400, "seed": 1, "step": "annual"},
}
REGIMES = {
    "model": "regime_switching",
    "rates": [0.04, 0.01],
    "volatilities": [0.1, 0.2],
    "intensities": [[0, 0.4], [0.3, 0]],
}
MORTALITY = {
    "ornstein_uhlenbeck": {"initial": 0.04, "growth": 0.08, "volatility": 0.004},
    "feller": {"initial": 0.04, "growth": 0.08, "volatility": 0.03},
    "two_factor": {"initial": [0.03, 0.02], "growth": [0.1, -0.1], "volatility": [0.003, 0.002]},
    "cir_plus_plus": {
        "embedded": "illustrative",
        "reversion": 0.3,
        "long_run": 0.02,
        "volatility": 0.05,
    },
    "ar_arch": {
        "first_age": 70,
        "rates": [0.04, 0.045, 0.05, 0.055, 0.06, 0.07],
        "intercept": -0.02,
        "variance": 0.01,
        "arch": 0.2,
        "correlation": 0.8,
    },
}


def run(hedge, **tables):
    hedge = {"name": "static", "strategy": "static_linear", "rebalance": "never"} | hedge
    return hedgesim.run(GMMB | {"hedge": [hedge]} | tables, workers=1)


def pnl(result, hedge="static"):
    return result.paths.pnl[result.paths.hedge == hedge].to_numpy()


@pytest.mark.parametrize("market", [GMMB["market"], REGIMES], ids=["lognormal", "regimes"])
def test_the_right_put_is_found_and_replicates_on_every_path(market):
    contract = GMMB["contract"] | {"rider_fee": 0.0, "management_fee": 0.02}
    put = {"kind": "put", "moneyness": np.exp(0.08)}
    tables = {"contract": contract, "market": market, "engine": {"name": "fourier"}}
    result = run({"instruments": ["index", put, "bond"]}, **tables)
    units = result.tables["static_weights"].units
    assert units.tolist() == pytest.approx([0, np.exp(-0.08), 0], abs=1e-7)
    assert np.ptp(pnl(result)) < 1e-6


@pytest.mark.parametrize("model", MORTALITY)
def test_a_costless_hedge_breaks_even_under_each_mortality_model(model):
    contract = GMMB["contract"] | {"rider_fee": "fair", "death_benefit": {"rollup": 0.03}}
    tables = {"contract": contract | {"death_timing": "anniversary"}, "market": REGIMES}
    tables["mortality"] = {"model": model, **MORTALITY[model]}
    tables["simulation"] = {"paths": 8000, "seed": 2, "step": "annual"}
    hedge = {"instruments": ["index", "put", "bond", "q_forward"]}
    result = run(hedge | {"greeks": ["delta", "rho", "vega", "mortality"]}, **tables)
    assert abs(pnl(result).mean()) < 3 * pnl(result).std() / 8000**0.5
    assert pnl(result).std() < pnl(result, "unhedged").std() / 3


def test_a_q_forward_takes_the_longevity_risk_out_of_a_sure_claim():
    contract = GMMB["contract"] | {"rider_fee": 0.0, "maturity_benefit": {"guarantee": 150}}
    tables = {"contract": contract, "market": GMMB["market"] | {"volatility": 0.0}}
    tables["mortality"] = {"model": "feller", **MORTALITY["feller"]}
    result = run({"instruments": ["q_forward"], "greeks": ["mortality"]}, **tables)
    assert result.tables["static_weights"].units[0] == pytest.approx(150 - 100 * np.exp(0.12))
    assert pnl(result).std() < 1e-6 * pnl(result, "unhedged").std()


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["static_optimised", "static_lasso"])
def test_hus_portfolios_meet_the_optimality_conditions_in_exact_arithmetic(strategy, monkeypatch):
    solved, minimise = [], least_squares.minimise

    def spy(*problem):
        solved.append((*problem, minimise(*problem)))
        return solved[-1][-1]

    monkeypatch.setattr(least_squares, "minimise", spy)
    small = {"simulation.paths": 2, "simulation.step": "annual", "hedge.fitted.fit_paths": 100}
    hedgesim.run("static-hedges", small, workers=1)
    _, *papers = solved  # the fit to the P&L is solved first, before the run
    x, y, lower, upper, penalty, w = papers[strategy == "static_lasso"]
    assert np.linalg.cond(x[0]) == pytest.approx(1.9e7, rel=0.02)

    exact = np.vectorize(Fraction, otypes=[object])
    x, y, w, half = exact(x[0]), exact(y[0]), w[0], Fraction(penalty) / 2
    free = (w != 0) & (lower < w) & (w < upper)
    signs = np.sign(w).astype(int).astype(object)
    best = exact(np.where(free, 0.0, w))
    rows = np.column_stack((x.T @ x[:, free], x.T @ (y - x @ best) - half * signs))[free]
    for k in range(len(rows)):  # Gauss-Jordan on the normal equations of the free weights
        pivot = rows[k] / rows[k, k]
        rows = rows - np.outer(rows[:, k], pivot)
        rows[k] = pivot
    best[free] = rows[:, -1]
    slopes = x.T @ (y - x @ best)
    assert best.astype(float) == pytest.approx(w, abs=1e-7)
    assert all(abs(slope) <= half for slope in slopes[w == 0])
    assert all(slopes[w == upper] > 0) and all(slopes[w == lower] < 0)
    assert not free.all()


@pytest.mark.slow
def test_huge_positions_are_warned_of_and_small_ones_are_not():
    result = hedgesim.run("static-hedges", {"simulation.paths": 2}, workers=1)
    warned = " ".join(note.text for note in result.notes if "huge offsetting" in note.text)
    assert "'exact'" in warned and "100 times" in warned and "'sparse'" not in warned


def test_rebuilding_more_often_hedges_better_and_costs_more():
    def semi_static(rebalance):
        instruments = ["index", {"kind": "put", "maturity": 2, "roll": 1}]
        hedge = {"instruments": instruments, "greeks": ["delta", "vega_current"], "cost": 0.002}
        return run(hedge | {"rebalance": rebalance}, market=REGIMES).summary.iloc[-1]

    yearly, monthly = semi_static("annual"), semi_static("monthly")
    assert monthly["std"] < yearly["std"] and monthly["costs"] < yearly["costs"] < 0


def test_the_current_greek_is_that_of_the_regime_the_path_is_in():
    def units(greek):
        hedge = {"instruments": ["put"], "greeks": [greek]}
        return run(hedge, market=REGIMES | {"regime": 2}).tables["static_weights"].units[0]

    assert units("vega_current") == units("vega_2") != units("vega_1")


def test_scaling_decides_which_greek_gives_way():
    def misses(scaling):
        hedge = {"strategy": "static_optimised", "instruments": ["put"], "scaling": scaling}
        table = run(hedge | {"greeks": ["delta", "vega"]}).tables["static_greeks"]
        return abs(table.hedge_holds / table.liability - 1).to_numpy()

    assert misses("none")[1] < 1e-4 < 0.1 < misses("none")[0]
    assert misses({"delta": 1e6})[0] < 1e-4 < 0.1 < misses({"delta": 1e6})[1]
    assert misses("equal").min() > 0.05


def test_spare_instruments_still_match_exactly():
    table = run({"greeks": ["delta", "rho"]}).tables["static_greeks"]
    assert table.hedge_holds.to_numpy() == pytest.approx(table.liability.to_numpy(), rel=1e-10)


@pytest.mark.parametrize(
    ("hedge", "message"),
    [
        ({"greeks": ["delta", "gamma", "vega"]}, "singular.*independently: gamma, vega"),
        ({"instruments": ["index", "bond"], "greeks": ["delta", "vega"]}, "no instrument has any"),
        (
            {"instruments": ["index", {"kind": "put", "maturity": 2}, "bond"]},
            "expires after 2 years",
        ),
        ({"instruments": ["put"]}, "1 instruments cannot match 3 Greeks"),
        ({"greeks": ["detla"]}, "did you mean 'delta'"),
        ({"greeks": ["mortality"]}, "gives no 'mortality'"),
        ({"greeks": ["rho", "rho"]}, "twice"),
        ({"instruments": ["q_forward"], "greeks": ["rho"]}, "needs deaths"),
        ({"strategy": "static_optimised", "lower": {"putt": 0}}, "did you mean 'put'"),
        ({"strategy": "static_optimised", "lower": 1, "upper": 0}, "lower is above upper"),
        ({"strategy": "static_lasso"}, "penalty"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(hedge, message):
    with pytest.raises(hedgesim.InputError, match=message):
        run(hedge)
