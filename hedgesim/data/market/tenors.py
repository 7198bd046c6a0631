"""Terms to maturity, from labels such as "3 Mo", "10-year", "1,5 Jahre" and "DGS10"."""

import re
import unicodedata
from collections import defaultdict

from hedgesim.core.errors import InputError
from hedgesim.data.tables import vocabulary

_YEARS = {"year": 1.0, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
_UNITS = {_YEARS[unit]: names for unit, names in vocabulary.LISTS["tenor_units"].items()}
_UNSPACED = {"年": "y ", "년": "y ", "ヶ月": "m ", "か月": "m ", "个月": "m ", "개월": "m "}
_ANY_UNIT = "|".join(f"({names})" for names in _UNITS.values())
_TERM = re.compile(rf"(?<!\d)(?<!\d[.,])(\d{{1,4}}(?:[.,]\d+)?)[ _-]*(?:{_ANY_UNIT})(?![^\W\d_])")
_NUMBERED = re.compile(r"([a-z_ ]*[a-z])[_ ]?(\d\d?)")
_LONGEST = 150
_NUMBER = r"\d+([.,]\d+)?([eE][-+]\d+)?"


def read_tenor(text: str) -> float | None:
    """Return the years that a label with a unit stands for, if it names one term."""
    text = _plain(text)
    if re.fullmatch(r"[a-z]{4,}\d+[dwa]", text):  # a series code that ends in its frequency
        return None
    if re.fullmatch(r"o/?n|overnight", text):
        return 1 / 365.25
    found = list(_TERM.finditer(text))
    terms = [float(m[1].replace(",", ".")) * list(_UNITS)[(m.lastindex or 2) - 2] for m in found]
    # "1Y6M" is one term, and a long description may give the same term twice.
    parts = [[terms[0]]] if terms else []
    for k in range(1, len(found)):
        if found[k].start() - found[k - 1].end() <= 1 and terms[k] < 1 <= terms[k - 1]:
            parts[-1].append(terms[k])
        else:
            parts.append([terms[k]])
    years = {round(sum(part), 9) for part in parts}
    return years.pop() if len(years) == 1 and 0 < max(years) <= _LONGEST else None


def naming(texts: list[str]) -> str:
    """Return the heading that gives the term. Words go before a code, which may mislead."""
    terms = [text for text in texts if read_tenor(text)]
    return min(terms, key=lambda text: bool(re.search(r"[A-Z]{3}\d", text)), default=texts[0])


def family(text: str) -> str:
    """Return what is left of a label without its term, which a curve's columns should share."""
    return re.sub(r"\d| ", "", vocabulary.fold(_TERM.sub("", _plain(text))))


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower()
    for sign, letter in _UNSPACED.items():
        text = text.replace(sign, letter)
    return text


def as_number(text: str) -> float | None:
    """Return a label that is a bare number as one."""
    return float(text.replace(",", ".")) if re.fullmatch(_NUMBER, text) else None


def read_tenors(headings: dict[str, list[str]], context: str, place: str) -> dict[str, float]:
    """Return the years of those labels that name a term. `context` may say "months" or "years"."""
    tenors = {}
    for name, texts in headings.items():
        if years := read_tenor(naming(texts)):
            tenors[name] = years
    rest = [name for name in headings if name not in tenors]
    bare = {name: number for name in rest if (number := as_number(name))}
    if len(bare) > 1:
        unit = bare_unit(list(bare.values()), context, place)
        tenors |= {name: n * unit for name, n in bare.items() if n * unit <= _LONGEST}
    # Codes that differ only in a number, such as DGS2 and DGS10, unless they merely count.
    codes = {name: code for name in rest if (code := _NUMBERED.fullmatch(name.lower()))}
    numbers, families = defaultdict(set), set(map(family, tenors))
    for code in codes.values():
        numbers[code[1]].add(int(code[2]))
    for name, code in codes.items():
        stem, number = code[1], int(code[2])
        own = numbers[stem]
        counts = max(own) <= len(own) < 10 and not stem.endswith(("y", "year"))
        if number and (stem in families or (len(own) > 1 and not counts)):
            tenors[name] = number / 12 if stem.endswith(("m", "month", "months")) else number
    return {name: tenors[name] for name in headings if name in tenors}


def stated_unit(text: str) -> float | None:
    """Return the years in the one unit of time that a text spells out, or puts in brackets."""
    words = re.findall(r"[^\W\d_]{4,}|(?<=[(\[_])[^\W\d_]+(?=[)\]]|$)", text.lower())
    said = {years for years, names in _UNITS.items() for w in words if re.fullmatch(names, w)}
    return said.pop() if len(said) == 1 else None


def bare_unit(numbers: list[float], context: str, place: str) -> float:
    """Return the years in one unit of terms that are written without any."""
    if unit := stated_unit(context):
        return unit
    seen = set(numbers)
    if not seen & {0.25, 0.5, 5, 7, 10} and (max(seen) > 30 or 12 in seen or {3, 6} <= seen):
        raise InputError(
            f"{place}: terms of {min(seen):g} to {max(seen):g} could be days, months or years."
            " Write them with a unit, as 3M or 10Y"
        )
    return 1.0
