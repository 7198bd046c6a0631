"""What option files call their columns, and what their symbols and title lines say."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.tables import vocabulary
from hedgesim.data.tables.date_text import read_date
from hedgesim.data.tables.dates import parse_dates
from hedgesim.data.tables.vocabulary import LISTS, Words

_OPTIONS = LISTS["options"]
QUOTE_DATE = Words(_OPTIONS["quote_date"])
EXPIRY = Words(_OPTIONS["expiry"])
STRIKE = Words(_OPTIONS["strike"])
MONEYNESS = Words(_OPTIONS["moneyness"])
SPOT = Words(_OPTIONS["spot"])
RIGHT = Words(_OPTIONS["right"])
ROOT = Words(_OPTIONS["root"])
CALLS = Words(_OPTIONS["calls"])
PUTS = Words(_OPTIONS["puts"])
BID = Words(_OPTIONS["bid"])
ASK = Words(_OPTIONS["ask"])
OPEN = Words(_OPTIONS["open"])
VOLATILITY = Words(_OPTIONS["volatility"])

_STANDARD = re.compile(r"([A-Z]+\d?) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})")
# Cboe's before 2019: the month is a letter, A to L for calls and M to X for puts.
_LETTERED = re.compile(r"\(([A-Z]+)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?:-\w+)?\)")
_STAMP = re.compile(
    r"([^\W\d]{3,9}\.? \d\d?,? \d{4}|\d\d?\.? [^\W\d]{3,9}\.? \d{4}|\d{1,4}[-/.]\d\d?[-/.]\d{2,4})"
    r"(?:[^\d\n]{1,7}(\d\d?:\d\d(?: ?[AP]M)?)(?::\d\d)? ?(E[SD]?T)?)?"
)
_OPENING = 9.5 * 3600


class Symbol(NamedTuple):
    root: str
    expiry: np.datetime64
    call: bool
    strike: float


def unsided(label: str) -> str:
    """Return a header such as "Call Bid" without its side."""
    return re.sub(r"^(calls?|puts?|c|p) | (call|put)$| ?%", "", vocabulary.fold(label))


def read_symbol(text: str) -> Symbol | None:
    """Return what a symbol such as SPXW240105C01200000 stands for."""
    try:
        if found := _STANDARD.fullmatch(text):
            root, year, month, day, right, strike = found.groups()
            expiry = np.datetime64(f"20{year}-{month}-{day}")
            return Symbol(root, expiry, right == "C", int(strike) / 1000)
        if found := _LETTERED.search(text):
            root, year, day, letter, strike = found.groups()
            put, index = divmod(ord(letter) - ord("A"), 12)
            return Symbol(
                root, np.datetime64(f"20{year}-{index + 1:02}-{day}"), not put, float(strike)
            )
    except ValueError:  # no such date
        pass
    return None


def read_level(label: str) -> float | None:
    """Return the strike or moneyness that heads a column: 4500, 0.9, 90% or ATM."""
    if vocabulary.fold(label) == "atm":
        return 1.0
    found = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(%?)", label)
    return float(found[1].replace(",", ".")) / (100 if found[2] else 1) if found else None


def strikes_or_moneyness(
    levels: dict[str, float], said: str, name: str
) -> dict[str, dict[str, object]]:
    """Tell whether the numbers that head a grid are strikes or shares of the spot."""
    if not levels:
        return {}
    usual = np.median(list(levels.values()))
    if usual < 3 or MONEYNESS.within(said):
        scales = {label: 100 if level > 10 else 1 for label, level in levels.items()}
        return {label: {"moneyness": level / scales[label]} for label, level in levels.items()}
    if usual < 200 and not STRIKE.within(said):
        raise InputError(
            f"{name}: headers near {usual:g} could be strikes or percentages of the spot."
            ' Write them as 90%, or put "strike" in the first header'
        )
    return {label: {"strike": level} for label, level in levels.items()}


def stamp_spot(preamble: str) -> float:
    """Return the underlying's level from the lines above a chain; NaN if they give none."""
    level = r"(\d{1,3}(?:,\d{3})+\.\d+|\d+(?:\.\d+)?)(?![\d.]|,\d+(?:,|$))"
    found = re.search(rf"(?im)\b(?:last|spot)(?: price)?[:=,] ?,?{level}", preamble)
    found = found or re.search(r"(?m)^.*\),(\d+(?:\.\d+)?),[-+]?[\d.]+$", preamble)
    return float(found[1].replace(",", "")) if found else np.nan


def stamp_date(preamble: str, name: str, day_first: bool | None) -> np.datetime64:
    """Return the trading day of the quotes, from the time of the download; NaT if there is none."""
    stamps = [m for m in _STAMP.finditer(preamble) if read_date(m[1])]
    if not stamps:
        return np.datetime64("NaT", "D")
    found = next((m for m in stamps if m[3]), stamps[-1])  # the exchange's own has its zone
    if not found[3]:
        tell = notes.warn if len({m[1] for m in stamps}) > 1 else notes.inform
        tell(f"{name}: the quotes are taken as of {found[1]}, from the title; `date` changes that")
    stamp = parse_dates(pa.array([f"{found[1]} {found[2] or '12:00'}"]), name, day_first)
    day: np.datetime64 = stamp.days[0]
    if np.isnat(day):
        return day
    early = bool(found[3]) and stamp.seconds[0] < _OPENING
    traded: np.datetime64 = np.busday_offset(day - int(early), 0, roll="backward")
    if traded != day:
        notes.inform(f"{name} is stamped {day}, with the market shut: its quotes are of {traded}")
    return traded
