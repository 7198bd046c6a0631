"""Which column of an in-force file holds each field, and the unit that its header states."""

import re

from hedgesim.core.errors import InputError
from hedgesim.data.tables.table import Table, listed
from hedgesim.data.tables.vocabulary import Words, fold
from hedgesim.state.terms import Term
from hedgesim.studies.book.settings import BookSettings, Column

NAMES: dict[Column, str] = {
    "policy": """policy, policy id, policy number, policy no, id, contract id, contract number,
        contract no, record id, point id""",
    "product": """product, product code, product name, product type, plan, plan code,
        product id""",
    "issue_date": "issue date, date of issue, issued, inception date, start date, entry date",
    "maturity_date": "maturity date, mat date, date of maturity, expiry date, end date",
    "valuation_date": "valuation date, as of, as of date, current date, extract date",
    "birth_date": "birth date, date of birth, dob, born",
    "issue_age": "issue age, age at issue, entry age, age at entry",
    "age": "age, attained age, current age",
    "sex": "sex, gender",
    "account": """account, account value, av, fund value, acct val, acct value, account val,
        account balance, av pp, av pp init, fund""",
    "benefit_base": "benefit base, guarantee, guaranteed amount, base, sum assured",
    "maturity_base": "maturity base, maturity benefit, maturity guarantee",
    "death_base": "death base, death benefit, death guarantee",
    "rider_fee": "rider fee, fee, fees, rider charge, guarantee fee",
    "management_fee": "management fee, fund fee, mer",
    "term": "term, policy term",
    "count": "count, policy count, policies, number of policies",
    "withdrawal_balance": "withdrawal balance, remaining balance, gmwb balance",
    "withdrawal_rate": "withdrawal rate, locked rate",
    "premium": "premium, net premium, single premium",
}
"""What each field may be called, the likeliest first."""

_CURRENCIES = "usd|eur|gbp|chf|cad|aud|jpy|zar"
# A unit may follow the name without brackets, as in term_months or "fee in bps".
_TRAILING_UNIT = re.compile(
    r"( (in|per|a|years?|yrs?|months?|mths?|mos?|monthly|quarters?|quarterly|weeks|days|%|‰|pct"
    rf"|percent|bps?|pa|000s?|thousands?|millions?|mn|mm|k|m|cents|pence|[ktm]?({_CURRENCIES})))+$"
)
_YEARS = {
    Words("month, months, monthly, mth, mths, mo, mos, pm, p m, monat*, mois, meses"): 1 / 12,
    Words("quarter, quarters, quarterly, qtr, qtrs"): 1 / 4,
    Words("week, weeks, weekly"): 7 / 365.25,
    Words("day, days, daily"): 1 / 365.25,
}
_SCALES = {
    r"thousands?|1?000s?|1 000s?|tsd|tausend|milliers|miles": 1e3,
    r"millions?|millionen|millones|mio": 1e6,
    r"billions?": 1e9,
    r"cents|pence": 0.01,
}
# These mean a scale only in the column's own header, and a single letter only at its end.
_LETTERS = {
    rf"k$|[kt]({_CURRENCIES})|({_CURRENCIES})k": 1e3,
    rf"m$|mm|mn|m({_CURRENCIES})|({_CURRENCIES})m": 1e6,
    "bn": 1e9,
}
_IN_SCALE = re.compile(r"\bin (?:\w{3} )?(thousands|millions|000s?)\b|\b(000s)\b")
_RELATIVE = re.compile(r"(?<!\d )%|\b(percent|pct|ratio|share of)\b")
_REMAINING = Words("remaining, outstanding, left, to go, unexpired, residual")


def find_columns(table: Table, settings: BookSettings) -> dict[Column, str | None]:
    """Return the column that holds each field, if any."""
    named = {key: table.column(name) for key, name in settings.columns.items()}
    free = [name for name in table.names if name not in named.values()]
    products = settings.products.values()
    withdrawals = [p.withdrawal_benefit for p in products if p.withdrawal_benefit]
    wanted = {
        "account": not settings.has_fund_columns,
        "withdrawal_balance": any(benefit.remaining_balance for benefit in withdrawals),
        "withdrawal_rate": any(benefit.has_bands for benefit in withdrawals),
        "premium": any(Term.CAP in product.terms for product in products),
    }
    return {
        key: named.get(key) or (_find(table.name, free, key) if wanted.get(key, True) else None)
        for key in NAMES
    }


def _find(file: str, names: list[str], key: Column) -> str | None:
    whole = {name: fold(re.split(r"[(\[]", name)[0]).rstrip(" %") for name in names}
    bare = {name: _TRAILING_UNIT.sub("", _words(re.split(r"[(\[]", name)[0])) for name in names}
    for wanted in map(_squeezed, NAMES[key].split(",")):
        for spelled in (whole, bare):
            found = [name for name, text in spelled.items() if _squeezed(text) == wanted]
            if len(found) > 1:
                raise InputError(f"{file} has {listed(found)}: choose one in book.columns.{key}")
            if found:
                return found[0]
    return None


def _squeezed(text: str) -> str:
    return "".join(text.split())


def _words(header: str) -> str:
    """Return a header's words, parting those of termMonths."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header))


def _said(table: Table, column: str) -> str:
    """Return a column's header, and any row of units beside it."""
    own, *above = map(_words, table.headings(column))
    return " | ".join([own, *(text for text in above if _TRAILING_UNIT.fullmatch(f" {text}"))])


def period(table: Table, column: str) -> float:
    """Return the years in the unit of time that a header states; 1 if it states none."""
    said = re.sub(r" m($| \|)", r" months\1", _said(table, column))
    found = [years for words, years in _YEARS.items() if words.within(said)]
    if len(found) > 1 or (found and re.search(r"\b(years?|yrs?)\b", said)):
        raise InputError(f"{table.name}: the header {column!r} names two units of time: keep one")
    return found[0] if found else 1.0


def is_remaining(table: Table, column: str) -> bool:
    """Tell whether a term is counted from the date of the file, and not from issue."""
    return _REMAINING.within(_said(table, column))


def scale(table: Table, column: str, titled: bool = True) -> float:
    """Return what a column's amounts are in units of. With `titled`, the title may say."""
    if _RELATIVE.search(_words(column)):
        raise InputError(f"{table.name}: {column!r} is a share of something: give it as an amount")
    title = _IN_SCALE.search(fold(f"{table.sheet} {table.preamble}")) if titled else None
    for text, scales in (
        (_words(column), _SCALES | _LETTERS),
        (_said(table, column), _SCALES),
        (title[0] if title else "", _SCALES),
    ):
        for pattern, size in scales.items():
            if re.search(rf"\b({pattern})\b", text):
                return size
    return 1.0
