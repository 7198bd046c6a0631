"""Relations that need no oracle, on scenarios drawn at random.

`HEDGESIM_DRAWS=100 pytest tests/properties` runs each on that many.
"""

import os

import numpy as np
import pytest

import hedgesim
from tests.properties.draws import START, Draw
from tests.support import run

LINES = ["pnl", "fees", "charges", "claims", "liability", "costs"]
DRAWS = int(os.environ.get("HEDGESIM_DRAWS", "0"))
SEEDS = (
    range(DRAWS) if DRAWS else [0, *(pytest.param(k, marks=pytest.mark.slow) for k in (1, 2, 3, 4))]
)
pytestmark = [
    pytest.mark.parametrize("seed", SEEDS),
    pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning"),
]


def lines(table, settings=None):
    paths = run(table, settings).paths
    return paths[paths.hedge.isin(["unhedged", "first"])][LINES].to_numpy()


def assert_same(found, wanted, tolerance=1e-8):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=tolerance)


def test_an_added_hedge_changes_no_other(seed):
    """A simulated world draws afresh for a date that it did not have, so those get no new dates."""
    draw = Draw(100 + seed)
    is_dated = draw.world in ("history", "bootstrap")
    extra = draw.hedge("second", ("daily", "weekly") if is_dated else ("monthly", "annual"))
    assert_same(lines(draw.table, {"hedge": [extra, *draw.table["hedge"]]}), lines(draw.table))


def test_keeping_records_changes_nothing(seed):
    table = Draw(200 + seed).table
    none, full = (
        {"simulation.ledger_paths": n, "simulation.attribution": a}
        for n, a in ((0, "none"), (2, "all"))
    )
    assert_same(lines(table, full), lines(table, none))


def test_one_belief_stated_through_two_models_gives_one_result(seed):
    draw = Draw(
        300 + seed, ("black_scholes", "history", "jumps", "bootstrap"), funds=False, terms=False
    )
    table = draw.table | {
        "hedge": [{"name": "first", "strategy": "delta_rho", "rebalance": "monthly"}]
    }
    one = {"model": "black_scholes", "rate": 0.04, "volatility": 0.22}
    two = {
        "model": "regime_switching",
        "rates": [0.04] * 2,
        "volatilities": [0.22] * 2,
        "intensities": [[0, 0.5], [0.5, 0]],
    }
    if table.get("behaviour", {}).get("model") == "optimal" and draw.world == "jumps":
        table["behaviour"] = (
            "static"  # there they use the hedger's engine, and rounding can tip them
        )
    # The two are solved by different engines, so their grids' errors differ.
    assert_same(lines(table, {"assumed.market": two}), lines(table, {"assumed.market": one}), 0.02)


def test_a_fund_equal_to_the_index_is_no_fund(seed):
    draw = Draw(400 + seed, funds=False)
    same = draw.pick({"fund": {"beta": 1.0}}, {"funds": {"tracker": {"weights": {"index": 1.0}}}})
    assert_same(lines(draw.table | same), lines(draw.table), 1e-7)


def test_a_book_of_one_is_the_contract(seed):
    table = Draw(500 + seed, Draw.BOOK_WORLDS, books=False, terms=False).table
    table["contract"] |= {"rebalance_funds": True}
    table["market"].pop("surface", None)
    if "curve" in table["market"] or table["market"]["model"] == "history":
        table["market"] |= (
            {"rates": 0.03} if "equity" in table["market"] else {"curve": None, "rate": 0.03}
        )
    if table.get("behaviour", {}).get("model") == "optimal":
        table["behaviour"] = "static"  # a choice at the boundary would tip on the grids' errors
    table["hedge"] = [{"name": "first", "strategy": "delta", "rebalance": "monthly"}]
    book = Draw.as_book(table, [START]) | {"engine": {"name": "pde"}}  # which has no sampling error
    assert_same(lines(book), lines(table), 0.05)


def test_a_stress_of_zero_is_none(seed):
    draw = Draw(600 + seed, stresses=False)
    nothing = {
        "equity": {"at": 0.5, "change": 0},
        "rates": {"at": 1, "shift": 0},
        "volatility": {"at": 1, "scale": 1},
    }
    if "surrender" in draw.contract:
        nothing["mass_lapse"] = {"share": 0, "after_fall": 0.05}
    assert_same(lines(draw.table | {"stress": nothing}), lines(draw.table), 1e-7)


@pytest.mark.slow
def test_doubling_the_premium_doubles_the_pnl(seed):
    draw = Draw(700 + seed)
    amounts = ("minimum_trade", "position_limit", "fixed_cost", "liquidity_limit")
    twice = {f"hedge.{key}": 2 * x for key, x in draw.table["hedge"][0].items() if key in amounts}
    if draw.is_book:
        frame = draw.table["book"]["frame"]
        twice["book.frame"] = frame.assign(account=2 * frame.account, base=2 * frame.base)
    else:
        twice["contract.premium"] = 200
    assert_same(lines(draw.table, twice), 2 * lines(draw.table), 1e-6)


class Bumper(hedgesim.Strategy):
    """Records each index's delta beside a bump of the value, and key rates beside rho."""

    def target(self, view):
        import pandas as pd

        rows = []
        for name in view.indices:
            up, down = (view.shifted(1 + x, name).liability()["value"] for x in (1e-3, -1e-3))
            delta = view.liability(f"delta.{name}")[f"delta.{name}"]
            rows += zip(delta * view.market.of(name).level, (up - down) / 2e-3, strict=True)
        view.show("bumps", pd.DataFrame(rows, columns=["stated", "bumped"]))
        return {}


def test_each_delta_in_a_run_is_a_bump_of_the_value(seed):
    table = Draw(800 + seed).table | {"hedge": [{"strategy": Bumper, "rebalance": "annual"}]}
    found = run(table).tables["bumps"]
    # A bump straddles any kink, as at the boundary of optimal surrender.
    assert (found.stated - found.bumped).abs().quantile(0.9) < 0.05


def test_each_quoted_greek_is_a_bump_of_the_quoted_value(seed):
    draw = Draw(900 + seed, ("black_scholes",), books=False, stresses=False)
    table = draw.table | {"engine": {"key_rates": [1, 2, 5]}}
    quote, market = hedgesim.price(table), table["market"]

    def slope(change, size):
        up, down = (hedgesim.price(draw.table, change(x)).net_liability for x in (size, -size))
        return (up - down) / (2 * size)

    def volatilities(x):
        other = {"market.indices.other.volatility": 0.25 + x} if draw.has_two_indices else {}
        return {"market.volatility": market["volatility"] + x} | other

    def account(x):
        riders = [key for key in draw.contract if key.endswith("_benefit")]
        held = {f"contract.{key}.guarantee": 100 for key in riders}
        caps = {key: draw.contract[key].get("cap") for key in riders}  # multiples of the premium
        held |= {f"contract.{key}.cap": cap / (1 + x) for key, cap in caps.items() if cap}
        return {"contract.premium": 100 * (1 + x)} | held

    rho = slope(lambda x: {"market.spread": x}, 1e-3)
    assert quote.greeks["rho"] == pytest.approx(rho, rel=0.01, abs=0.1)
    assert sum(quote.dv01.values()) == pytest.approx(-1e-4 * rho, rel=0.01, abs=1e-5)
    assert quote.greeks["vega"] == pytest.approx(slope(volatilities, 2e-3), rel=0.01, abs=0.05)
    assert 100 * quote.greeks["delta"] == pytest.approx(slope(account, 2e-3), rel=0.01, abs=0.05)
