import pytest

from validation.static import section


@pytest.mark.slow
def test_hus_prices_greeks_and_portfolios_are_met():
    assert section().failures == []
