"""Numbers as text."""


def significant(value: float, digits: int = 6) -> str:
    """Write so many digits, but a large amount whole and not with an exponent."""
    is_large = abs(value) >= 10 ** (digits - 1)
    return f"{value:z,.0f}" if is_large else f"{value:z,.{digits}g}"
