"""Numbers and lists, as a report writes them."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd


def fixed(value: float, places: int) -> str:
    return f"{round(value, places) + 0.0:,.{places}f}".replace("-", "−")


def percent(value: float, places: int = 0) -> str:
    return f"{fixed(100 * value, places)}%"


def share(value: float) -> str:
    """Write a share with a second decimal if one would make it look like none, or all."""
    if 0.99995 <= value < 1 - 1e-12:
        return ">99.99%"
    return percent(value, 2 if 0 < abs(value) < 0.001 or 0.995 < value < 1 - 1e-12 else 1)


def level(value: float) -> str:
    return f"{100 * value:.6g}%"


def significant(value: float, digits: int = 6) -> str:
    """Write so many digits, but a large amount whole and not with an exponent."""
    is_large = abs(value) >= 10 ** (digits - 1)
    return f"{value:z,.0f}" if is_large else f"{value:z,.{digits}g}"


def general(value: float) -> str:
    """Write a number of unknown size to four significant figures."""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return (significant(value, 4) if abs(value) < 1e12 else f"{value:.4g}").replace("-", "−")


def day(date: Any) -> str:
    stamp = pd.Timestamp(date)
    return f"{stamp.day} {stamp:%b %Y}"


def count(number: float, noun: str) -> str:
    return f"{number:,.10g} {noun}{'s' * (number != 1)}"


def first(number: int, noun: str) -> str:
    return f"the first {noun if number == 1 else count(number, noun)}"


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def cell(value: Any) -> str:
    """Write a value of any type."""
    if isinstance(value, datetime.date):
        return day(value)
    return general(value) if isinstance(value, float) else str(value)


@dataclass(frozen=True)
class Money:
    """Writes amounts to about a hundredth of a percent of the premium."""

    premium: float

    @property
    def scale(self) -> float:
        return 1e6 if self.premium >= 1e7 else 1.0

    @property
    def places(self) -> int:
        return min(max(4 - math.floor(math.log10(self.premium / self.scale) + 1e-9), 0), 6)

    def figure(self, amount: float) -> str:
        """Write an amount for a table, whose caption gives the scale."""
        return fixed(amount / self.scale, self.places)

    def is_nothing(self, amount: float) -> bool:
        return not round(amount / self.scale, self.places)

    def __call__(self, amount: float, error: float = math.nan) -> str:
        """Write an amount for a sentence."""
        spread = "" if math.isnan(error) else f" ± {self.figure(error)}"
        if 0.05 < error / self.scale * 10**self.places <= 0.5:  # it would read as none at all
            spread = f" ± {fixed(error / self.scale, self.places + 1)}"
        return self.figure(amount) + spread + " million" * (self.scale > 1)
