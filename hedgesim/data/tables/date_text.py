"""The fields of one date as it is written, before its column settles their order."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from hedgesim.data.tables.vocabulary import LISTS, fold

_MONTH_NAMES = [
    (fold(name), number)
    for number, names in enumerate(LISTS["months"].values(), 1)
    for name in names.split(",")
]
_WEEKDAYS = fold(LISTS["days"]["weekdays"])
_FILLERS = {"st", "nd", "rd", "th", "er", "de", "del", "of", "r", "г", *map(fold, "年月日년월일")}
# The year before each Japanese era's first.
_ERAS = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018}

_TRIPLE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})", re.ASCII)
_TIME = re.compile(
    r"(?:T|,? +(?:at |@ )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([AP]M)?"
    r" ?((?:[A-Z]{1,5})?(?:[-+]\d\d?:?(?:\d\d)?)?)$",
    re.IGNORECASE,
)
_QUARTER = re.compile(r"(\d{4}) ?[qtk] ?([1-4])|(?:[qtk]([1-4])|([1-4])[qt]) ?(\d{4})")
_ERA = re.compile(rf"({'|'.join(_ERAS)}) ?(\d\d?)\D+(\d\d?)\D+(\d\d?)\D?")


class Written(NamedTuple):
    """Year, month and day; or, if `open_order`, three fields in the order they were written."""

    first: int
    second: int
    third: int
    open_order: bool = False
    months: int = 0
    """The length of the period named: 1, 3 or 12; 0 for a day."""
    seconds: int = 0
    zoned: bool = False


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """Return the month that a folded name or abbreviation stands for."""
    months = {number for name, number in _MONTH_NAMES if name.startswith(word)}
    return months.pop() if len(word) >= 3 and len(months) == 1 else None


def read_date(text: str) -> Written | None:
    """Return the fields of a date, or None. A bare number is left to its column."""
    if triple := _TRIPLE.fullmatch(text):
        return _from_digits(triple[1], triple[3], triple[4])
    if len(text) > 60:
        return None
    text = unicodedata.normalize("NFKC", text)
    if time := _TIME.search(text):
        day = text[: time.start()]
        date = read_date(f"{day[:4]}-{day[4:6]}-{day[6:]}" if day.isdecimal() else day)
        hour = int(time[1])
        if time[4]:
            hour = hour % 12 + 12 * (time[4].upper() == "PM")
        seconds = 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)
        return date and date._replace(seconds=seconds, zoned=bool(time[5]))
    folded = fold(text)
    if quarter := _QUARTER.fullmatch(folded):
        number = int(quarter[2] or quarter[3] or quarter[4])
        return Written(int(quarter[1] or quarter[5]), 3 * number - 2, 1, months=3)
    if era := _ERA.fullmatch(folded):
        return Written(_ERAS[era[1]] + int(era[2]), int(era[3]), int(era[4]))
    if re.fullmatch(r"[-+(]?[\d ,']*[.,]?\d*\)?|[\d.]+,\d+", text):
        return None
    return _from_words(re.sub(r"^(\d{4}) ?m(?=\d)", r"\1 ", folded))


def _from_digits(a: str, b: str, c: str) -> Written | None:
    if len(a) == 4 and len(b) <= 2 and len(c) <= 2:
        return Written(int(a), int(b), int(c))
    if len(a) <= 2 and len(b) <= 2 and len(c) in (2, 4):
        return Written(int(a), int(b), int(c), open_order=True)
    return None


def _from_words(folded: str) -> Written | None:
    digits = re.findall(r"\d+", folded)
    month = None
    for word in re.findall(r"[^\d ]+", folded):
        if named := month_number(word):
            month = named  # the later of two, as "mar" is also Tuesday
        elif word not in _FILLERS and not (len(word) > 1 and f" {word}" in f" {_WEEKDAYS}"):
            return None
    sizes = [len(field) for field in digits]
    if month is None:
        if len(digits) == 3:
            return _from_digits(*digits)
        if sorted(sizes) in ([1, 4], [2, 4]):
            month_text, year = sorted(digits, key=len)
            return Written(int(year), int(month_text), 1, months=1)
        return Written(int(digits[0]), 1, 1, months=12) if folded[4:] == "年" and digits else None
    if sizes == [4] or (sizes == [2] and not folded[0].isdigit()):
        return Written(int(digits[0]), month, 1, months=1)
    if sizes in ([4, 1], [4, 2]):
        return Written(int(digits[0]), month, int(digits[1]))
    if len(sizes) == 2 and sizes[0] <= 2 and sizes[1] in (2, 4):
        return Written(int(digits[1]), month, int(digits[0]))
    return None
