import pytest

import hedgesim
from validation.static import section


@pytest.mark.slow
def test_hus_prices_greeks_and_portfolios_are_met():
    assert section().failures == []


@pytest.mark.slow
def test_q_forwards_make_good_most_of_a_longevity_shock():
    summary = hedgesim.run("longevity-shock", {"simulation.paths": 500}, workers=1).summary
    calm, shocked = (rows.set_index("hedge") for _, rows in summary.groupby("variant", sort=False))
    loss = calm["mean"] - shocked["mean"]
    assert loss["delta"] > 1
    assert abs(loss["delta and q-forwards"]) < loss["delta"] / 5
    assert calm["std"]["delta and q-forwards"] < calm["std"]["delta"] / 2
