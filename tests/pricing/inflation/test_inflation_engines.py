from dataclasses import replace

import numpy as np
import pytest

import hedgesim
from hedgesim.behaviour.base import Static
from hedgesim.contracts.indexed_annuity import IndexedAnnuity
from hedgesim.instruments.tips import Tips
from hedgesim.markets.jarrow_yildirim import JarrowYildirim
from hedgesim.mortality.base import NoDeaths
from hedgesim.pricing.basis import Basis, EngineSettings
from hedgesim.pricing.inflation.engine import InflationClosedFormEngine, InflationEngine
from hedgesim.pricing.inflation.pricer import InflationPricer
from hedgesim.state.block import Block
from tests.inflation_support import DESIGNS, JY, WILD, annuity
from tests.support import errors_from, of, run
from validation import inflation


def test_the_papers_tables_and_the_independent_values_hold():
    assert [row for row in inflation.exact_rows() if row.fails] == []


@pytest.mark.slow
def test_the_hedging_errors_hold():
    rows = list(inflation.hedging_rows())
    assert [row for row in rows if row.fails] == []
    assert rows[-1].ours >= 99


@pytest.mark.parametrize("design", DESIGNS)
def test_the_price_is_the_mean_of_simulated_payments(design):
    table = annuity(design, WILD, paths=40_000, lag=4, deferral=1)
    result = run(table, {"simulation.step": "annual", "simulation.ledger_paths": 0})
    assert errors_from(0, of(result.paths, "unhedged").pnl) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("design", ["floor", "cap", "cap_carry"])
def test_thirty_years_are_priced_to_the_same_tolerance(design):
    table = annuity(design, term=30, rate=0.03) | {"engine": {}}
    quote, finer = (
        hedgesim.price(table),
        hedgesim.price(table, {"engine.seed": 1, "engine.refinement": 1}),
    )
    assert quote.standard_error < 0.1
    assert quote.contract_value == pytest.approx(finer.contract_value, abs=0.3)


def test_theorem_7_1_is_low_by_its_known_share_at_thirty_years():
    table = annuity(term=30)
    theorem = hedgesim.price(table, {"engine.name": "inflation_closed_form"}).contract_value
    assert theorem / hedgesim.price(table).contract_value - 1 == pytest.approx(-0.00165, abs=1e-4)


def later(design, lag=0, table=JY, time=2.9):
    """Return a basis, and an annuity and its market some way into its life."""
    model = JarrowYildirim(**table)
    contract = IndexedAnnuity(
        term=8, indexation={"design": design, "rate": 0.025, "lag_months": lag}
    )
    paths = model.start(Block(5, 0, 6))
    policies = contract.open(paths.state, np.ones_like)
    for now in [t for t in np.arange(1, 48) / 4 if t < time] + [time]:
        paths.advance(now)
        policies.time = now
        policies.accrue(paths.state, 0.25)
        policies.settle(paths.state)
    following = {side: table[side] | {"forwards": None} for side in ("nominal", "real")}
    assumed = JarrowYildirim(**table | following)
    basis = Basis(contract, assumed, NoDeaths(), Static(), EngineSettings(), in_history=True)
    return basis, policies.exposure(), paths.state


def assert_greeks_are_derivatives(value, market, tolerance):
    def moved(name, shift):
        curve = market.factors[name]
        factors = market.factors | {name: replace(curve, shared=curve.shared.shifted(shift))}
        return value(replace(market, factors=factors), ["value"])["value"]

    found = value(market, ["value", "delta", "gamma", "rho", "real_rho", "ladder", "real_ladder"])
    up, down = (
        value(market.with_index(None, level=market.index + h), ["value", "delta"])
        for h in (2e-4, -2e-4)
    )
    scale = tolerance * found["value"].max()
    assert found["delta"] == pytest.approx((up["value"] - down["value"]) / 4e-4, abs=scale)
    for greek, ladder, curve in (("rho", "ladder", "nominal"), ("real_rho", "real_ladder", "real")):
        slope = (moved(f"{curve}_curve", 1e-6) - moved(f"{curve}_curve", -1e-6)) / 2e-6
        assert found[greek] == pytest.approx(slope, abs=5 * scale)
        assert (market.time - np.arange(len(found[ladder]))) @ found[ladder] == pytest.approx(
            found[greek], abs=1e-8
        )
    assert found["real_ladder"].sum(axis=0) == pytest.approx(found["delta"] * market.index)
    return found["gamma"], (up["delta"] - down["delta"]) / 4e-4


@pytest.mark.parametrize("lag", [0, 3])
@pytest.mark.parametrize("design", DESIGNS)
def test_greeks_in_mid_life_are_derivatives_and_the_engines_agree(design, lag):
    basis, exposure, market = later(design, lag)
    quick, exact = InflationClosedFormEngine(basis), InflationEngine(basis)
    gamma, slope = assert_greeks_are_derivatives(
        lambda m, g: quick.value(exposure, m, g), market, 3e-4
    )
    assert gamma == pytest.approx(slope, rel=0.02, abs=50)
    assert_greeks_are_derivatives(lambda m, g: exact.value(exposure, m, g), market, 3e-3)
    rough, right = (e.value(exposure, market, ["value", "delta"]) for e in (quick, exact))
    assert rough["value"] == pytest.approx(right["value"], rel=1e-3)
    assert rough["delta"] == pytest.approx(right["delta"], abs=0.03 * right["value"].max())


def test_a_tips_near_its_floor_has_the_right_greeks():
    basis, _, market = later("cpi", table=WILD)
    bond, pricer = Tips(), InflationPricer(basis)
    security = bond.issue(market, 5.0, 1 + bond.coupon_years(4.0))
    gamma, slope = assert_greeks_are_derivatives(
        lambda m, g: security.figures(pricer.on(m), g), market, 1e-5
    )
    assert gamma == pytest.approx(slope, rel=1e-4)


def test_stochastic_mortality_is_priced_and_has_a_greek():
    mortality = {"model": "feller", "initial": 0.02, "growth": 0.08, "volatility": 0.02}
    table = annuity("cpi", paths=4000, age=70) | {"mortality": mortality}
    up, down = (hedgesim.price(table, {"mortality.initial": 0.02 + h}) for h in (1e-5, -1e-5))
    slope = (up.contract_value - down.contract_value) / 2e-5
    assert hedgesim.price(table).greeks["mortality"] == pytest.approx(slope, rel=1e-4)
    assert errors_from(0, run(table).paths.pnl) < 3.5
