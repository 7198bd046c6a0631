"""What headers call things, in the languages that publishers use.

The lists are in vocabulary.toml. A word only helps to choose. Where none is recognised, the
reader asks for a key.
"""

import re
import tomllib
import unicodedata
from functools import cached_property, lru_cache
from pathlib import Path

LISTS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
_UNSPACED = re.compile("[\u1100-\u11ff\u3040-\u9fff]")  # Korean, Japanese and Chinese
_PLAIN = str.maketrans({"ł": "l", "ı": "i", "ø": "o", "æ": "ae", "đ": "d"})


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Return lower-case words without accents or punctuation, one space apart."""
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN)
    bare = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|[%‰]", bare))


class Words:
    """Terms separated by commas. A star at either end of a term stands for any letters."""

    def __init__(self, terms: str) -> None:
        self._terms = [term.strip() for term in terms.split(",")]

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        patterns = []
        for term in self._terms:
            core = fold(term).replace(" ", " ?")
            if not _UNSPACED.search(core):
                before = r"\w*" if term[0] == "*" else ""
                after = r"\w*" if term[-1] == "*" else ""
                core = rf"(?<!\w){before}{core}{after}(?![^\W\d])"
            patterns.append(core)
        return re.compile("|".join(patterns))

    def name(self, text: str) -> bool:
        """Tell whether the text is one of the terms, but for a remark in brackets."""
        bare = re.sub(r"[(\[（].*", "", text)
        return any(self._pattern.fullmatch(fold(form)) for form in (text, bare))

    def within(self, text: str) -> bool:
        """Tell whether one of the terms occurs in the text."""
        return bool(self._pattern.search(fold(text)))


_HEADERS = LISTS["headers"]
DATE = Words(_HEADERS["date"])
YEAR = Words(_HEADERS["year"])
MONTH = Words(_HEADERS["month"])
DAY = Words(_HEADERS["day"])
AGE = Words(_HEADERS["age"])
TOTALS = Words(_HEADERS["totals"])

CLOSE = Words(_HEADERS["close"])
PRICE = Words(_HEADERS["price"])
VALUE = Words(_HEADERS["value"])
BAR = Words(_HEADERS["bar"])
PREVIOUS = Words(_HEADERS["previous"])
ADJUSTED = Words(_HEADERS["adjusted"])
TOTAL_RETURN = Words(_HEADERS["total_return"])
DIVIDENDS = Words(_HEADERS["dividends"])
RATE = Words(_HEADERS["rate"])
LEVEL = Words(_HEADERS["level"])
NOT_INTEREST = Words(_HEADERS["not_interest"])
RISK_FREE_RETURN = Words(_HEADERS["risk_free_return"])
EXCESS_RETURN = Words(_HEADERS["excess_return"])
VOLATILITY = Words(_HEADERS["volatility"])
CPI = Words(_HEADERS["cpi"])
CURVE = Words(_HEADERS["curve"])
NOT_YIELDS = Words(_HEADERS["not_yields"])
LOGARITHM = Words(_HEADERS["logarithm"])
VARIANCE = Words(_HEADERS["variance"])
PER_PERIOD = Words(_HEADERS["per_period"])
SEASONALLY_ADJUSTED = Words(_HEADERS["seasonally_adjusted"])
UNADJUSTED = Words(_HEADERS["unadjusted"])
CONVENTIONS = {
    topic: {name: Words(terms) for name, terms in named.items()}
    for topic, named in LISTS["conventions"].items()
}
TENOR = Words(_HEADERS["tenor"])

PERCENT = Words(_HEADERS["percent"])
BASIS_POINTS = Words(_HEADERS["basis_points"])
PER_MILLE = Words(_HEADERS["per_mille"])
PER_100000 = Words(_HEADERS["per_100000"])
DECIMAL = Words(_HEADERS["decimal"])

SEXES = {sex: Words(terms) for sex, terms in LISTS["sexes"].items()}
SEX = Words(_HEADERS["sex"])
DEATH_PROBABILITY = Words(_HEADERS["death_probability"])
DEATH_RATE = Words(_HEADERS["death_rate"])
SURVIVORS = Words(_HEADERS["survivors"])
DEATHS = Words(_HEADERS["deaths"])
EXPOSURES = Words(_HEADERS["exposures"])
IMPROVEMENT = Words(_HEADERS["improvement"])
ABOUT_DEATH = Words(_HEADERS["about_death"])
DURATION = Words(_HEADERS["duration"])
ULTIMATE = Words(_HEADERS["ultimate"])
POLICY_ID = Words(_HEADERS["policy_id"])
COHORT = Words(_HEADERS["cohort"])
