"""A column of dates. What one cell leaves open, such as day or month first, the rest settle."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.tables.date_text import Written, read_date
from hedgesim.data.tables.numerals import Cells, Mask, is_missing, matches
from hedgesim.numerics.arrays import Array, Dates, Integers

LATEST_YEAR = 2049
"""Two-digit years end here. It is fixed, so that results do not change with the day of the run."""

_FIRST_YEAR, _LAST_YEAR = 1600, 2300
_DAY = 86_400
_SERIAL_OF_1970 = 25_569
_ISO = r"^(1[6-9]|2[0-2])\d\d-\d\d-\d\d$"
_ORDERS = {"day first": [2, 1, 0], "month first": [2, 0, 1], "year first": [0, 1, 2]}


class Stamps(NamedTuple):
    days: Dates
    """NaT where a cell is missing or bad. A month, quarter or year is dated on its first day."""
    months: Integers
    """The length of the period each cell names; 0 for a day."""
    seconds: Integers
    bad: Mask


def is_date(cells: Cells) -> Mask:
    """Tell which cells are written as a date. Bare numbers are not."""
    found = matches(
        cells, r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?)($|[ T]\d)"
    )
    rest = np.flatnonzero(~found)
    rest = rest[matches(cells.take(rest), r"\pN") & ~matches(cells.take(rest), r"^-?\d*\.?\d*$")]
    coded = cells.take(rest).dictionary_encode()
    known = np.array([read_date(text) is not None for text in coded.dictionary.to_pylist()], bool)
    found[rest] = known[coded.indices.to_numpy()]
    return found


def parse_dates(
    cells: Cells, place: str, day_first: bool | None = None, latest_year: int = LATEST_YEAR
) -> Stamps:
    """Read a column, named `place` in messages. The date is the one written, in its own zone."""
    if matches(cells, _ISO).all():
        try:
            days = cells.cast(pa.date32()).to_numpy(zero_copy_only=False)
            zeros = np.zeros(len(cells), dtype=np.int64)
            return Stamps(days, zeros, zeros, zeros > 0)
        except pa.ArrowInvalid:
            pass  # such as 30 February, which is found below
    coded = cells.dictionary_encode()
    texts = coded.dictionary
    numeric = matches(texts, r"^-?\d+([.,]\d+)?$")
    unread = Written(0, 0, 0)
    fields = np.zeros((len(texts), len(unread)), dtype=np.int64)
    if not numeric.all():
        fields[~numeric] = [
            read_date(text) or unread for text in texts.filter(~numeric).to_pylist()
        ]
    if numeric.any():
        fields[numeric] = _from_numbers(texts.filter(numeric).to_pylist())
    open_order = fields[:, 3] == 1
    days = np.empty(len(texts), dtype="datetime64[D]")
    days[~open_order] = _assemble(fields[~open_order, :3], latest_year)
    if open_order.any():
        written = texts.filter(open_order)
        days[open_order] = _settle(fields[open_order, :3], written, place, day_first, latest_year)
        _refuse_half_converted(fields, days, place)
    seconds = fields[:, 5]
    days, seconds = _to_local_midnight(days, seconds, fields[:, 6] == 1, place)
    rows = coded.indices.to_numpy()
    bad = np.isnat(days) & ~is_missing(texts)
    return Stamps(days[rows], fields[rows, 4], seconds[rows], bad[rows])


def in_order(days: Dates) -> bool:
    """Tell whether dates only rise, or only fall."""
    steps = np.diff(days[~np.isnat(days)]).astype(int)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _assemble(fields: Integers, latest_year: int) -> Dates:
    """Return dates from rows of year, month and day; NaT where there is no such day."""
    year, month, day = fields.T
    short = (year < 100) & (month > 0)
    if not short.any():
        return _calendar(year, month, day)
    pivoted = _calendar(np.where(short, latest_year - (latest_year - year) % 100, year), month, day)
    if in_order(pivoted) or not short.all():
        return pivoted
    # A history that reaches back before the pivot shows its centuries by running on unbroken.
    running = np.unwrap(year, period=100)
    unbroken = _calendar(running + (latest_year - running.max()) // 100 * 100, month, day)
    return unbroken if in_order(unbroken) else pivoted


def _calendar(year: Integers, month: Integers, day: Integers) -> Dates:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    real = (days.astype("datetime64[M]") == months) & (month >= 1) & (month <= 12)
    real &= (year >= _FIRST_YEAR) & (year <= _LAST_YEAR)
    return np.where(real, days, np.datetime64("NaT", "D"))


def _settle(
    fields: Integers, texts: Cells, place: str, day_first: bool | None, latest_year: int
) -> Dates:
    """Choose the order of three numbers, or ask."""
    readings = {name: _assemble(fields[:, order], latest_year) for name, order in _ORDERS.items()}
    if day_first is not None:
        return readings["day first" if day_first else "month first"]
    if not matches(texts, r"^\d\d\D+\d\d\D+\d\d($|\D)").all():
        del readings["year first"]
    faults = {name: np.isnat(days).sum() for name, days in readings.items()}
    readings = {name: readings[name] for name in readings if faults[name] == min(faults.values())}
    if len(readings) > 1 and matches(texts, r"^\d+\.").all():
        readings.pop("month first", None)  # nobody writes that with dots
    if "year first" in readings:
        readings = {name: days for name, days in readings.items() if in_order(days)} or readings
    first = next(iter(readings.values()))
    if all(np.array_equal(first, days, equal_nan=True) for days in readings.values()):
        return first
    monthly = [name for name, days in readings.items() if _by_months(days)]
    if len(monthly) == 1:
        notes.inform(f"{place} is read {monthly[0]}, which spaces the dates evenly by months")
        return readings[monthly[0]]
    other = list(readings.values())[1]
    k = int(np.argmax(first != other))
    raise InputError(
        f"{place}: the date {texts[k].as_py()} could be {first[k]} or {other[k]}, and no other row"
        " settles it. Set `day_first` to true or false, or write the dates as 2024-01-31"
    )


def _by_months(days: Dates) -> bool:
    """Tell whether dates step by a month or a quarter, for more than a year."""
    steps = np.abs(np.diff(days).astype(int))
    even = ((steps >= 28) & (steps <= 31)) | ((steps >= 89) & (steps <= 92))
    return bool(steps.sum() >= 365 and even.mean() > 0.95)


def _refuse_half_converted(fields: Integers, days: Dates, place: str) -> None:
    """Catch a spreadsheet that swapped day and month where it could, and left the rest as text."""
    text, converted = fields[fields[:, 3] == 1], fields[(fields[:, 3] == 0) & (fields[:, 0] > 0)]
    swappable = len(converted) > 1 and (converted[:, 2] <= 12).all()
    if swappable and (text[:, :2].max(axis=1) > 12).all() and not in_order(days):
        raise InputError(
            f"{place} mixes dates and text, as when a spreadsheet swaps day and month in those it"
            " can convert: use the file as it was downloaded"
        )


def _from_numbers(texts: list[str]) -> Integers:
    """Read 2024, 202401, 20240131, 2024.01, 2024.042, 01.2024, serial days and Unix times."""
    values = np.array([text.replace(",", ".") for text in texts], dtype=float)
    values[np.abs(values) > 4e18] = 0
    whole = values.astype(np.int64)
    fields = np.zeros((values.size, 7), dtype=np.int64)

    def put(rows: Mask, year: Integers, month: Integers, day: Integers, months: int) -> None:
        fields[rows, :3] = np.column_stack((year, month, day))[rows]
        fields[rows, 4] = months

    def between(scale: int) -> Mask:
        return (values >= _FIRST_YEAR * scale) & (values < _LAST_YEAR * scale)

    one, part = np.ones_like(whole), values - whole
    if (years := between(1)).any():
        month, months = _months_of_fractions(part, years)
        put(years, whole, month, one, months)
    put(between(100) & (part == 0), whole // 100, whole % 100, one, 1)
    put(between(10_000) & (part == 0), whole // 10_000, whole // 100 % 100, whole % 100, 0)
    dotted = matches(pa.array(texts), r"^\d\d\.(19|20)\d\d$") & (values < 13)
    put(dotted, np.rint(part * 10_000).astype(np.int64), whole, one, 1)

    serial = (values >= _LAST_YEAR) & (values < 110_000)
    largest = np.abs(values).max()
    unix = (np.abs(values) >= 1e8) | (largest >= 1e8) & (np.median(np.abs(values)) >= 1e8)
    ticks = 1000.0 ** np.ceil(np.log10(max(largest, 5e9) / 5e9) / 3)  # in a second
    seconds = np.rint(np.where(unix, values / ticks, (values - _SERIAL_OF_1970) * _DAY * serial))
    days = (seconds // _DAY).astype(np.int64).astype("datetime64[D]")
    months_since = days.astype("datetime64[M]")
    count = months_since.astype(np.int64)
    put(serial | unix, 1970 + count // 12, count % 12 + 1, (days - months_since).astype(int) + 1, 0)
    fields[:, 5], fields[:, 6] = seconds % _DAY, unix
    return fields


def _months_of_fractions(part: Array, rows: Mask) -> tuple[Integers, int]:
    """Return the month and the period's length that the digits after a year stand for."""
    hundredths = np.rint(part * 100).astype(np.int64)
    seen = set(hundredths[rows].tolist())
    if not part[rows].any():
        return np.ones_like(hundredths), 12
    if np.allclose(part[rows] * 100, hundredths[rows], atol=1e-6):
        if seen <= set(range(1, 13)):  # 2025.1 is October
            return hundredths, 1
        if seen == {10, 20, 30, 40}:
            return hundredths // 10 * 3 - 2, 3
    month = np.floor(part * 12 + 0.1).astype(np.int64) + 1
    return month, 3 if seen == {0, 25, 50, 75} else 1


def _to_local_midnight(
    days: Dates, seconds: Integers, zoned: Mask, place: str
) -> tuple[Dates, Integers]:
    """Undo a change of zone that put each period's opening midnight on the evening before."""
    evening = seconds >= np.where(zoned, 11, 22) * 3600
    late = evening & (seconds % 1800 == 0) & ~np.isnat(days)
    if not late.any():
        return days, seconds
    shifted = days + late.astype(int)
    weekdays = set(((days[late].astype(np.int64) + 3) % 7).tolist())
    if 6 in weekdays and not weekdays & {4, 5} and len(weekdays) >= 3:
        pattern = "runs from Sunday to Thursday"
    elif weekdays == {5}:
        pattern = "falls on Saturdays"
    elif _open_months(shifted) and (weekdays & {5, 6} or seconds[late].min() >= 22 * 3600):
        pattern = "falls on the eve of each month"  # a real close is not struck at a weekend
    else:
        return days, seconds
    notes.warn(
        f"{place} {pattern} late in the day, as midnights do when shown in a"
        " zone further west. Each is taken as the next day; if that is wrong, remove the times"
    )
    return shifted, np.where(late, 0, seconds)


def _open_months(days: Dates) -> bool:
    """Tell whether each date opens a month of its own. A download's last row may be today's."""
    days = np.unique(days[~np.isnat(days)])[:-1]
    months = days.astype("datetime64[M]")
    early = (days - months).astype(int) < 5
    return bool(days.size > 1 and early.all() and np.unique(months).size == days.size)
