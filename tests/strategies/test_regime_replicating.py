import pytest

import hedgesim

pytestmark = pytest.mark.filterwarnings("ignore::hedgesim.HedgesimWarning")

GMMB = {"kind": "variable_annuity", "term": 2, "rider_fee": 0.02, "maturity_benefit": {}}
GLWB = {
    "kind": "variable_annuity",
    "term": 6,
    "rider_fee": 0.01,
    "withdrawal_benefit": {"rate": 0.17, "lifelong": True, "ratchet_years": 3},
}
TWO = {
    "model": "regime_switching",
    "rates": [0.04, 0.02],
    "volatilities": [0.1, 0.3],
    "intensities": [[0, 0.5], [0.7, 0]],
    "jumps": [[1, 0.9], [1.02, 1]],
}
THREE = {
    "model": "regime_switching",
    "rates": [0.03, 0.03, 0.03],
    "volatilities": [0.1, 0.2, 0.35],
    "intensities": [[0, 0.4, 0.3], [0.5, 0, 0.4], [0, 0.8, 0]],
    "jumps": [[1, 1, 0.8], [1, 1, 0.9], [1, 1, 1]],
}
PAIR = [{"name": f"put_{m}", "moneyness": m, "maturity": 2, "roll": 1 / 12} for m in (0.8, 1.1)]


def run(contract, market, rebalance, **keys):
    hedges = [{"strategy": "delta"}, {"strategy": "regime_replicating", **keys}]
    scenario = {"contract": contract, "market": market, "hedge": hedges}
    changes = {"hedge.rebalance": rebalance, "simulation.step": rebalance, "simulation.paths": 600}
    return hedgesim.run(scenario, changes | {"simulation.ledger_paths": 0}, workers=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contract", "market", "keys"),
    [
        (GMMB, TWO, {}),
        pytest.param(GLWB, TWO, {}, marks=pytest.mark.slow),
        pytest.param(GMMB, THREE, {"options": PAIR}, marks=pytest.mark.slow),
    ],
    ids=["maturity", "withdrawals", "three_regimes"],
)
def test_its_error_falls_with_frequency_where_deltas_does_not(contract, market, keys):
    monthly, daily = (
        run(contract, market, every, **keys).summary.set_index("hedge")["std"]
        for every in ("monthly", "daily")
    )
    assert daily["delta"] > 0.75 * monthly["delta"]
    assert daily["regime_replicating"] < 0.35 * monthly["regime_replicating"]  # √21 gives 0.22
    assert daily["regime_replicating"] < 0.2 * daily["delta"]


def test_a_limit_that_binds_is_reported():
    assert any("reached its limit" in n.text for n in run(GMMB, TWO, "annual", limit=0.1).notes)


@pytest.mark.parametrize(
    ("market", "keys", "message"),
    [
        (THREE, {}, "options must list 2"),
        (TWO, {"options": [{"maturity": 1}]}, "expires after 1 years"),
        ({"model": "black_scholes", "rate": 0.03, "volatility": 0.2}, {}, "regime_switching"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(market, keys, message):
    with pytest.raises(hedgesim.InputError, match=message):
        run(GMMB, market, "annual", **keys)
