import numpy as np
import pytest

import hedgesim
from tests.support import ILLUSTRATIVE, delta, run, scenario

CONTRACT = {
    "kind": "variable_annuity",
    "premium": 1000,
    "age": 60,
    "term": 10,
    "rider_fee": 0.05,
    "fee_timing": "advance",
    "death_timing": "anniversary",
    "death_benefit": {},
}


def cascade(contract=CONTRACT, paths=20_000, **tables):
    table = scenario(contract, paths=paths, mortality=ILLUSTRATIVE, cascade={"pools": [4, 1000]})
    return table | {"market": table["market"] | {"volatility": 0.3}} | tables


@pytest.fixture(scope="module")
def report():
    return hedgesim.report(run(cascade(hedge=[delta()])))


def test_the_value_splits_as_in_closed_form(report):
    split = report.tables["value_split"].iloc[0]
    for name, wanted in {"investment": 1000, "policyholder": 664.5, "insurer": 335.5}.items():
        assert abs(split[name] - wanted) < 3 * split[f"{name}_error"]
    assert abs(split.mortality_variance - 28_900) < 3 * split.mortality_variance_error
    assert abs(split.equity_variance - 47_870) < 3 * split.equity_variance_error


def test_the_variance_due_to_mortality_falls_as_one_over_the_lives(report):
    variance = report.tables["pools"].set_index("lives")["std"] ** 2
    assert list(variance.index) == [1, 4, 1000, np.inf]
    left = (variance - variance[np.inf]) / (variance[1] - variance[np.inf])
    np.testing.assert_allclose(left, [1, 1 / 4, 1 / 1000, 0], atol=0.03)


def test_each_step_takes_risk_away_and_the_rest_of_the_report_is_pooled(report):
    steps = report.tables["cascade"]
    assert len(steps) == 5
    assert steps["std"].is_monotonic_decreasing
    assert list(report.tables["measures"]["std"]) == list(steps["std"][3:])


def test_a_management_fee_goes_to_neither_side():
    contract = CONTRACT | {"rider_fee": 0.0, "management_fee": 0.02, "death_benefit": None}
    table = cascade(contract, mortality={"model": "none"}, sweep={"market.volatility": [0.0, 0.05]})
    split = hedgesim.report(run(table)).tables["value_split"]
    np.testing.assert_allclose(split.others, 1000 * (1 - 0.98**10), rtol=0.005)


def test_the_price_is_that_of_the_contract_itself():
    assert hedgesim.price(cascade()).net_liability == pytest.approx(-335.5, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"simulation.lives": 5}, "use cascade.pools"),
        ({"simulation.horizon": 5}, "remove simulation.horizon"),
        ({"cascade.pools": [0]}, "cascade.pools.0 should be greater than 0"),
        ({"cascade.pool": [3]}, "did you mean 'pools'"),
    ],
)
def test_what_a_cascade_cannot_do_is_refused(changes, message):
    with pytest.raises(hedgesim.InputError, match=message):
        run(cascade(), changes)


@pytest.mark.slow
def test_feng_and_jins_tables_under_consistent_conventions():
    from validation.cascade import every_row

    assert len(every_row()) == 192
    assert not [row for row, _ in every_row() if row.fails]
