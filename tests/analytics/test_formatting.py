import pytest

from hedgesim.analytics.formatting import significant


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (-380_306_123.4, 6, "-380,306,123"),
        (18_560.94, 6, "18,560.9"),
        (99.7, 2, "100"),
        (0.012345, 2, "0.012"),
        (-0.0, 6, "0"),
    ],
)
def test_a_large_amount_has_no_exponent(value, digits, text):
    assert significant(value, digits) == text
