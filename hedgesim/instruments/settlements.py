"""A user's own settlement prices of the two nearest quarterly futures."""

import datetime

from hedgesim.core.errors import InputError
from hedgesim.data.sources import SeriesSource
from hedgesim.state.calendar import DAYS_A_YEAR

_FRIDAY, _HALF_A_QUARTER = 4, 45


def third_friday(year: int, month: int) -> datetime.date:
    earliest = datetime.date(year, month, 15)
    return earliest + datetime.timedelta((_FRIDAY - earliest.weekday()) % 7)


def nearest_expiry(date: datetime.date) -> datetime.date:
    """Return the first quarterly expiry on or after a date."""
    fridays = (third_friday(y, m) for y in (date.year, date.year + 1) for m in (3, 6, 9, 12))
    return next(friday for friday in fridays if friday >= date)


class Settlements:
    def __init__(self, front: SeriesSource, second: SeriesSource) -> None:
        from hedgesim.data.market.series_files import load_series

        series = [load_series(source, "price") for source in (front, second)]
        self._names = [each.name for each in series]
        self._prices: list[dict[datetime.date, float]] = [
            dict(zip(each.dates.tolist(), each.values.tolist(), strict=True)) for each in series
        ]

    def price(self, date: datetime.date, years_left: float) -> float:
        """Return the day's price of the contract with so long to run. None is carried forward."""
        is_second = years_left * DAYS_A_YEAR > (nearest_expiry(date) - date).days + _HALF_A_QUARTER
        if date not in self._prices[is_second]:
            raise InputError(
                f"{self._names[is_second]} has no settlement price on {date}, when the index"
                " traded: add it, or change market.start or market.end"
            )
        return self._prices[is_second][date]
