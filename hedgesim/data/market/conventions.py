"""How a file's yields are quoted, by what it says of itself and by the keys of its source."""

import re
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.sources import CurveSource
from hedgesim.data.tables import vocabulary
from hedgesim.numerics.arrays import Array

Quote: TypeAlias = Literal["par", "zero"]
_TIMES_A_YEAR = {"annual": 1, "semiannual": 2}
_MOST_BENCHMARKS = 16
_FALSE_FRIENDS = re.compile(r"(?i)\bpar (an|année|mois|jour)\b|\bforward.looking|carried forward")


class Said(NamedTuple):
    """What a file says of its yields. The nearer to the numbers, the more it counts."""

    headings: str = ""
    title: str = ""
    sheet: str = ""
    cover: str = ""
    """A workbook's front sheet. It speaks of every sheet, so it only settles compounding."""


def standardise(
    yields: Array, tenors: Array, source: CurveSource, said: Said, name: str, doubtful: bool = False
) -> tuple[Array, Quote]:
    """Return half-yearly par yields or continuously compounded zero rates, and which they are.

    With `doubtful`, yields that nothing describes are not assumed to be par without a warning.
    """
    own = " | ".join(said[:3])
    if vocabulary.NOT_YIELDS.within(own):
        notes.warn(f"{name} speaks of breakeven inflation, but is taken as yields: check `column`")
    compounding = _named("compounding", *said)
    if source.compounding and len(compounding) == 1 and source.compounding not in compounding:
        notes.warn(f"{name} says {compounding[0]} compounding, but `compounding` overrides it")
    stated = source.compounding or (compounding[0] if len(compounding) == 1 else None)
    quote = _quote(source, said, name) or ("zero" if stated == "continuous" else None)
    if quote is None and (doubtful or _is_fitted(tenors)):
        notes.warn(
            f"{name} does not say whether it holds par yields or zero rates. They are taken as"
            ' half-yearly par yields: set `quote` to "par" or "zero"'
        )
    if quote == "zero":
        if stated is None:
            tell = notes.inform if source.quote else notes.warn
            tell(f"{name}: taken as continuously compounded zero rates; `compounding` changes that")
        else:
            notes.inform(f"{name}: taken as zero rates with {stated} compounding")
        return _continuous(yields, stated), "zero"
    if source.compounding:
        raise InputError(f"{name}: `compounding` is for zero rates; par yields are half-yearly")
    if _named("basis", *said[:3]) == ["discount"]:
        return _from_bank_discount(yields, tenors, name), "par"
    if stated in (None, "semiannual"):
        notes.inform(f"{name}: taken as half-yearly par yields; `quote` changes that")
        return yields, "par"
    notes.inform(f"{name}: par yields with {stated} compounding are converted to half-yearly")
    return 2 * np.expm1(_continuous(yields, stated) / 2), "par"


def _named(topic: str, *texts: str) -> list[str]:
    """Return the one convention that the first clear text names, or else all that are named."""
    codes = vocabulary.LISTS["codes"].get(topic, {})
    mentioned: list[str] = []
    for text in (_FALSE_FRIENDS.sub("", text) for text in texts):
        found = [
            name
            for name, words in vocabulary.CONVENTIONS[topic].items()
            if words.within(text) or (name in codes and re.search(codes[name], text))
        ]
        found = ["semiannual"] if found == ["annual", "semiannual"] else found  # "semi annual"
        if len(found) == 1:
            return found
        mentioned = mentioned or found
    return mentioned


def _quote(source: CurveSource, said: Said, name: str) -> Quote | None:
    """Return whether the yields are par or zero, if a key or the file says."""
    given: Quote | None = source.quote or ("zero" if source.compounding else None)
    named = _named("quote", *said[:3])
    if "forward" in _named("quote", said.headings) or (named == ["forward"] and not given):
        raise InputError(f"{name} holds forward rates or discount factors: use par or zero yields")
    if given:
        if named and given not in named:
            notes.warn(f"{name} says that it holds {named[0]} rates, but is read as {given} rates")
        return given
    if len(named) > 1:
        raise InputError(
            f"{name} speaks of both {' and '.join(named)} rates: pick one curve with `column`,"
            " or say which it is with `quote`"
        )
    return None if not named else "zero" if named == ["zero"] else "par"


def _is_fitted(tenors: Array) -> bool:
    """Tell a model's grid of tenors, as likely zero as par, from the bonds that a market quotes."""
    steps = np.diff(tenors)
    return tenors.size > _MOST_BENCHMARKS or (steps.size > 8 and np.allclose(steps, steps[0]))


def _continuous(yields: Array, compounding: str | None) -> Array:
    times = _TIMES_A_YEAR.get(compounding or "")
    return times * np.log1p(yields / times) if times else yields


def _from_bank_discount(rates: Array, tenors: Array, name: str) -> Array:
    """Return the yields of bills whose price is 1 − rate × days / 360."""
    if tenors.max() > 1:
        raise InputError(f"{name} has discount rates beyond a year: head each column as 3M or 6M")
    notes.inform(f"{name}: rates on a bank discount basis are converted to yields")
    growth = 1 / (1 - rates * tenors * 365 / 360)
    return np.where(tenors <= 0.5, (growth - 1) / tenors, 2 * (growth ** (0.5 / tenors) - 1))
