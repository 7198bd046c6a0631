"""A contract, an instrument and a model from outside the package, as the manual shows."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import hedgesim
from tests.support import (
    BLACK_SCHOLES,
    GMMB,
    REGIMES,
    errors_from,
    history,
    of,
    prices,
    run,
    scenario,
)

FOLDER = Path(__file__).with_name("extensions")
DEPOSIT = {"kind": f"{FOLDER}/deposit.py:Deposit", "term": 2, "share": 0.4}
FORWARD = {"kind": f"{FOLDER}/forward.py:Forward", "name": "forward"}
NORMAL = {"market": {"model": f"{FOLDER}/bachelier.py:Bachelier"}}
HEDGE = {"name": "hedged", "strategy": "greeks", "instruments": [FORWARD], "rebalance": "monthly"}
ATTRIBUTED = {"attribution": "all"}


def test_the_new_contract_is_a_bond_and_a_call_with_greeks_by_bumping():
    quote = hedgesim.price(
        {"contract": DEPOSIT, "market": BLACK_SCHOLES}, {"engine.key_rates": [1, 2, 5]}
    )
    spread, bond = 0.2 * 2**0.5, np.exp(-0.06)
    upper = 0.06 / spread + spread / 2
    call = norm.cdf(upper) - bond * norm.cdf(upper - spread)
    assert quote.net_liability == pytest.approx(100 * (bond + 0.4 * call) - 100)
    assert quote.deltas == {"index": pytest.approx(40 * norm.cdf(upper), rel=1e-5)}
    assert quote.greeks["vega"] == pytest.approx(40 * norm.pdf(upper) * 2**0.5, rel=1e-5)
    duration = 2e-4 * bond * (100 - 40 * norm.cdf(upper - spread))
    assert quote.dv01 == pytest.approx({"1": 0, "2": duration, "5": 0}, abs=1e-8)


def test_the_new_model_values_a_built_in_contract_from_its_puts_alone():
    quote = hedgesim.price(
        {"contract": GMMB | {"rider_fee": 0.0}, "market": BLACK_SCHOLES, "assumed": NORMAL}
    )
    forward = 100 * np.exp(0.3)
    spread = 0.2 * forward * 10**0.5
    score = (100 - forward) / spread
    wanted = np.exp(-0.3) * spread * (score * norm.cdf(score) + norm.pdf(score))
    assert (quote.engine, quote.net_liability) == ("european", pytest.approx(wanted))


@pytest.mark.parametrize("world", [BLACK_SCHOLES, REGIMES], ids=["lognormal", "regimes"])
def test_the_new_contract_and_instrument_break_even_and_are_explained(world):
    result = run(scenario(DEPOSIT, world, [HEDGE], 400, simulation=ATTRIBUTED))
    owed = result.manifest["variants"][0]["quote"]["net_liability"]
    pnl, totals = of(result.paths).pnl, result.tables["attribution_totals"]
    assert errors_from(-owed, pnl) < 3.5
    assert pnl.std() < 0.5 * of(result.paths, "unhedged").pnl.std()
    assert totals.gross_unexplained.sum() < 0.04 * totals.gross.sum()


@pytest.mark.parametrize("contract", [DEPOSIT, GMMB | {"term": 2}])
@pytest.mark.parametrize("world", [BLACK_SCHOLES, history(prices(), end="2010-03-01")])
def test_all_three_together_run_with_attribution_and_a_report(contract, world, tmp_path):
    table = scenario(contract, world, [HEDGE], 140, assumed=NORMAL, simulation=ATTRIBUTED)
    result = run(table, out=tmp_path / "out", workers=2)
    totals = result.tables["attribution_totals"]
    sides = [totals[totals.side == side].total.to_numpy() for side in ("liability", "hedge")]
    assert sum(sides) == pytest.approx(of(result.paths).pnl.to_numpy())
    assert "hedged" in hedgesim.report(tmp_path / "out").html


def test_the_manual_shows_these_files():
    page = (FOLDER.parents[1] / "docs/reference/architecture.md").read_text("utf-8")
    assert all(file.read_text("utf-8") in page for file in FOLDER.glob("*.py"))


def test_a_class_of_the_wrong_family_is_refused():
    with pytest.raises(hedgesim.InputError, match=r"must subclass hedgesim\.Contract"):
        hedgesim.price({"contract": {"kind": FORWARD["kind"]}, "market": BLACK_SCHOLES})
