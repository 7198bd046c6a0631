"""Read an in-force file. Every bad cell is reported at once, and no row is dropped."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.tables.numerals import Mask, is_missing, matches
from hedgesim.data.tables.table import BadCellsError, listed, read_table
from hedgesim.data.tables.vocabulary import fold
from hedgesim.numerics.arrays import Array, Dates, Integers
from hedgesim.state.calendar import DAYS_A_YEAR, years_between
from hedgesim.state.terms import Term
from hedgesim.studies.book import headers
from hedgesim.studies.book.doubts import warn_of_doubts
from hedgesim.studies.book.settings import BookSettings, Column

_SEXES = {
    "male": ("m", "male", "man", "h", "homme"),
    "female": ("f", "female", "woman", "w", "femme"),
}
_UNITS = {"decimal": 1, "percent": 100, "basis_points": 10_000}
_HIGHEST_PLAIN_FEE = 0.1
_MOST_LISTED = 10_000
_UNDATED_AGE = re.compile(r"age( (in )?(months|mths))?")
_SAME_DATE_DAYS = 4
SECOND_BASES: tuple[Column, ...] = ("maturity_base", "death_base")
_BASES: tuple[Column, ...] = ("benefit_base", *SECOND_BASES)
_FEES: tuple[Column, ...] = ("rider_fee", "management_fee")
_PRODUCT_TERMS: tuple[Column, ...] = (*_FEES, "term")
_AGES: tuple[Column, ...] = ("birth_date", "issue_age", "age")
_POSITIVE: tuple[Column, ...] = ("benefit_base", "term", "count")
_NON_NEGATIVE: tuple[Column, ...] = (
    "account",
    *SECOND_BASES,
    *_FEES,
    "withdrawal_balance",
    "premium",
)
FUND, FUND_FEE, RIDER_TERM = "fund ", "fee ", "own "
"""How the columns begin that hold a balance, a fund's fee, and a term such as `death.rollup`."""


def named(policies: pd.DataFrame, start: str) -> dict[str, Array]:
    """Return the columns that begin alike, by the rest of their names."""
    return {
        n.removeprefix(start): policies[n].to_numpy(float) for n in policies if n.startswith(start)
    }


class InForceFile:
    """Use it as a context: cells rejected inside the block are reported together at its end."""

    may_lack_a_guarantee = False

    def __init__(self, settings: BookSettings, as_of: np.datetime64) -> None:
        self._settings, self._as_of = settings, as_of
        self.table = read_table(settings)
        if not len(self.table):
            raise InputError(f"{self.table.name} has no policies")
        self._columns, self._funds = self._find_columns(), self._find_funds()
        sources = [*self._columns.items(), *((f"fund {n}", own) for n, own in self._funds.items())]
        fed = ", ".join(f"{key} from {name!r}" for key, name in sources if name)
        notes.inform(f"{self.table.name}: read {fed}")
        if unused := [name for name in self.table.names if not self._is_read(name)]:
            notes.inform(f"{self.table.name}: the columns {listed(unused)} are not used")
        self._checking = self.table.checking()

    def _find_columns(self) -> dict[Column, str | None]:
        return headers.find_columns(self.table, self._settings)

    def _find_funds(self) -> dict[str, str]:
        """Return the column of balances in each fund."""
        return {name: self.table.column(own) for name, own in self._settings.fund_columns.items()}

    def _is_read(self, column: str) -> bool:
        return column in (*self._columns.values(), *self._funds.values())

    def _dates(self, key: Column, latest_year: int) -> Dates:
        return self.table.dates(self._needed(key), latest_year=latest_year)

    def __enter__(self) -> "InForceFile":
        self._checking.__enter__()
        return self

    def __exit__(self, *raised: Any) -> None:
        try:
            self._checking.__exit__(*raised)
        except BadCellsError as error:
            raise BadCellsError(_describe(self.table.name, error), error.found) from None

    def reject(self, rows: ArrayLike, key: Column, fault: str) -> None:
        """Reject the cells of a column, or if the file lacks it those rows' issue dates."""
        column = self._columns[key]
        if column is None:
            column = self._columns["maturity_date"] if key == "term" else None
            column, fault = (
                column or self._columns["issue_date"],
                f"is in a row whose {key} {fault}",
            )
        assert column is not None
        self.table.reject(np.asarray(rows), column, fault)

    @property
    def age_column(self) -> Column:
        return next(filter(self._columns.get, _AGES), "age")

    def policies(self, needs_age: bool) -> pd.DataFrame:
        """Return a row for each policy. What the file and its product leave open is NaN."""
        products = self._settings.products
        product = self._products()
        issued = self._dates("issue_date", self._year + 30)
        is_new = issued >= self._as_of
        columns: dict[str, Any] = {"product": product, "issued": issued, "sex": self._sexes()}
        columns["age"] = self._ages(issued, is_new) if needs_age else np.zeros(issued.size)
        columns |= self._accounts()
        columns |= {key: self._amounts(key) for key in _BASES}
        columns["term"], columns["count"] = self._terms(issued), self._amounts("count")
        if self._columns["count"] is None:
            columns["count"] = np.ones(issued.size)
        self.reject(np.isnan(columns["count"]) & self._is_blank("count"), "count", "is missing")
        for key in _PRODUCT_TERMS:
            own = columns[key] if key == "term" else self._fees(key)
            given = [getattr(terms, key) for terms in products.values()]
            defaults = np.array([np.nan if x in (None, "fair") else x for x in given] + [0.0])
            columns[key] = np.where(np.isnan(own), defaults[product], own)
        self._warn_of_blank_fees(product)
        # A blank takes its product's value, and a formula that failed must not pass for one.
        for key in (*_BASES, *_PRODUCT_TERMS):
            if column := self._columns[key]:
                failed = pc.starts_with(self.table.cells(column), "#").fill_null(False)
                self.reject(failed.to_numpy(zero_copy_only=False), key, "is a spreadsheet's error")
        columns |= dict.fromkeys(("withdrawal_balance", "withdrawal_rate", "premium"), self._none)
        columns |= self._own_terms(columns, is_new)
        self._check(columns, is_new)
        self._check_ids()
        self._check_date()
        ids = self.table.text(name) if (name := self._columns["policy"]) else None
        policies = pd.DataFrame(columns | {"policy": ids, "row": self.table.rows})
        warn_of_doubts(self.table.name, self._columns, policies)
        return policies

    def _warn_of_blank_fees(self, product: Integers) -> None:
        """Warn of management fees that become 0, as their product states none either."""
        key: Column = "management_fee"
        stated = [key in each.model_fields_set for each in self._settings.products.values()]
        blank = self._is_blank(key) & ~np.array([*stated, True])[product]
        if (column := self._columns[key]) and blank.any():
            notes.warn(
                f"{self.table.name}: {column!r} is blank in {blank.sum():,} of {blank.size:,} rows,"
                f" from row {self.table.rows[blank][0]}, whose products have no {key}: it is taken"
                " as 0"
            )

    def _accounts(self) -> dict[str, Array]:
        if not self._funds:
            self._needed("account")
            return {"account": self._amounts("account", required=True)}
        balances = {}
        for name, column in self._funds.items():
            balances[FUND + name] = self.table.numbers(column) * headers.scale(self.table, column)
            self.table.reject(balances[FUND + name] < 0, column, "is negative")
        return {"account": np.sum(list(balances.values()), axis=0), **balances}

    def _own_terms(self, columns: dict[str, Any], is_new: Mask) -> Mapping[str, Array]:
        """Return the state that only some terms need, which a policy in force must then have."""
        products = list(self._settings.products.values())
        own: dict[Column, Array] = {
            key: self._amounts(key) for key in ("withdrawal_balance", "premium")
        }
        column = self._columns["withdrawal_rate"]
        rate = own["withdrawal_rate"] = self.table.rates(column, False) if column else self._none
        self.reject((rate < 0) | (rate > 1), "withdrawal_rate", "is not a rate from 0 to 1")
        needs: dict[Column, tuple[Term, str]] = {
            "withdrawal_balance": (Term.BALANCE, "remaining_balance needs it"),
            "premium": (Term.CAP, "the cap is a multiple of it"),
            "withdrawal_rate": (
                Term.RATE_BY_AGE,
                "rates by age need it: 0 before the first withdrawal",
            ),
        }
        for key, (term, reason) in needs.items():
            is_needed = np.array([term in each.terms for each in products] + [False])[
                columns["product"]
            ]
            self.reject(is_needed & ~is_new & self._is_blank(key), key, f"is missing, and {reason}")
        own["premium"] = np.where(
            is_new & np.isnan(own["premium"]), columns["account"], own["premium"]
        )
        return {str(key): values for key, values in own.items()}

    def _check_ids(self) -> None:
        """Reject a row that repeats another, and warn of an id that different rows share."""
        if (column := self._columns["policy"]) is None:
            return
        ids = pd.Series(self.table.text(column))
        shared = ids.duplicated(keep=False).to_numpy() & ~self._is_blank("policy")
        if not shared.any():
            return
        rows, copies = self.table.take(shared), np.zeros(shared.size, bool)
        copies[shared] = pd.DataFrame({name: rows.text(name) for name in rows.names}).duplicated()
        self.reject(copies, "policy", "repeats an earlier row, and would be counted twice")
        if len(again := ids[ids.duplicated().to_numpy() & shared & ~copies].unique()):
            notes.warn(
                f"{self.table.name}: different rows share an id in {column!r}, and each row is"
                f" counted as a policy: {listed(list(again), 5)}"
            )

    def _check_date(self) -> None:
        if (column := self._columns["valuation_date"]) is None:
            return
        # Only a statement is at stake, so a cell that cannot be read is no fault.
        try:
            days = self._valuation_dates()
        except InputError:
            return
        if (other := np.abs(days - self._as_of) > np.timedelta64(_SAME_DATE_DAYS, "D")).any():
            notes.warn(
                f"{self.table.name}: {column!r} says {days[other][0]}, but the accounts are taken"
                f" as those of {self._as_of}. Check book.as_of, or in history market.start"
            )

    def _valuation_dates(self) -> Dates:
        return self.table.stamps(self._needed("valuation_date")).days

    def _maturity_dates(self) -> Dates:
        """Systems write the year 9999 for a policy that never matures."""
        column, ends = (
            self._needed("maturity_date"),
            np.full(len(self.table), "NaT", "datetime64[D]"),
        )
        dated = self.table.take(has := ~matches(self.table.cells(column), r"\b[29]999\b"))
        ends[has] = dated.dates(column, required=False, latest_year=self._year + 70)
        return ends

    def _check(self, columns: dict[str, Any], is_new: Mask) -> None:
        products: list[VariableAnnuity] = list(self._settings.products.values())
        for key in _NON_NEGATIVE:
            self.reject(columns[key] < 0, key, "is negative")
        known = columns["product"] >= 0
        for key in _POSITIVE:
            is_allowed = (columns[key] == 0) & (key == "benefit_base") & self.may_lack_a_guarantee
            self.reject((columns[key] <= 0) & known & ~is_allowed, key, "is not above zero")
        self.reject(columns["term"] > 130, "term", "is over 130: terms are in years")
        self.reject(is_new & (columns["account"] == 0), "account", "is zero, but the policy is new")
        blank = self._is_blank("benefit_base") & ~is_new & ~np.isnat(columns["issued"])
        self.reject(blank, "benefit_base", "is missing, and the policy is already in force")
        blank = self._is_blank("rider_fee") & np.isnan(columns["rider_fee"])
        self.reject(blank, "rider_fee", "is missing, and its product has no rider_fee")
        fees = columns["rider_fee"] + columns["management_fee"]
        self.reject(fees >= 1, "rider_fee", "makes the fees 100% or more")
        drains = np.array([np.inf if p.total_fee is None else p.total_fee for p in products])
        above = known & (columns["rider_fee"] > drains[columns["product"]])
        self.reject(above, "rider_fee", "is above its product's total_fee")
        clash = known & np.isfinite(drains[columns["product"]]) & (columns["management_fee"] > 0)
        self.reject(clash, "management_fee", "is given, but its product has a total_fee")

    @property
    def _year(self) -> int:
        return int(self._as_of.astype("datetime64[Y]").astype(int)) + 1970

    def _needed(self, key: Column) -> str:
        if (column := self._columns[key]) is None:
            raise InputError(
                f"{self.table.name} has no {key} column, only {listed(self.table.names)}:"
                f" name it in book.columns.{key}"
            )
        return column

    def _is_blank(self, key: Column) -> Mask:
        column = self._columns[key]
        return is_missing(self.table.cells(column)) if column else np.ones(len(self.table), bool)

    @property
    def _none(self) -> Array:
        return np.full(len(self.table), np.nan)

    def _amounts(self, key: Column, required: bool = False) -> Array:
        if (column := self._columns[key]) is None:
            return self._none
        scale = headers.scale(self.table, column, titled=key != "count")
        if scale != 1:
            notes.inform(f"{self.table.name}: {column!r} is read in units of {scale:,.10g}")
        return self.table.numbers(column, required) * scale

    def _years(self, column: str, required: bool) -> Array:
        period = headers.period(self.table, column)
        if period != 1:
            notes.inform(f"{self.table.name}: {column!r} is converted to years")
        return self.table.numbers(column, required) / (1 / period)

    def _terms(self, issued: Dates) -> Array:
        """Return the years from issue to maturity, from a term or else a maturity date."""
        terms, issued = self._none, np.where(np.isnat(issued), self._as_of, issued)
        if column := self._columns["term"]:
            terms = self._years(column, required=False)
            if headers.is_remaining(self.table, column):
                terms += np.maximum(years_between(issued, np.full_like(issued, self._as_of)), 0)
                terms = _whole_months(terms)
        if column := self._columns["maturity_date"]:
            ends = self._maturity_dates()
            has = ~np.isnat(ends)
            spans = self._none
            spans[has] = _whole_months(years_between(issued[has], ends[has]))
            if (apart := np.abs(spans - terms) > 0.1).any():
                notes.warn(
                    f"{self.table.name}: {column!r} and the term disagree in {apart.sum():,} rows,"
                    f" from row {self.table.rows[apart][0]}. The term is used"
                )
            terms = np.where(np.isnan(terms), spans, terms)
        return terms

    def _fees(self, key: Column) -> Array:
        if (column := self._columns[key]) is None:
            return self._none
        a_year = 1 / headers.period(self.table, column)
        if a_year != 1:
            # A "monthly fee" may also be a yearly rate that is taken monthly.
            tell = notes.inform if "per" in fold(column).split() else notes.warn
            tell(
                f"{self.table.name}: {column!r} is multiplied by {a_year:g} to make a yearly fee."
                " If it is one already, take the period out of the header"
            )
        if (units := self._settings.fee_units) is not None:
            read = self.table.face_values(column)
            return np.asarray(a_year * read.values / np.where(read.percent, 100, _UNITS[units]))
        fees = a_year * self.table.rates(column, required=False)
        doubt = "is over 10% a year: set book.fee_units to say how fees are written"
        self.reject(fees > _HIGHEST_PLAIN_FEE, key, doubt)
        return fees

    def _coded(self, key: Column, codes: dict[str, int], fault: str) -> Integers:
        """Return the code of each cell's words, or −1."""
        place, texts = pd.factorize(self.table.text(self._needed(key)), use_na_sentinel=False)
        found: Integers = np.array(
            [codes.get(text, codes.get(fold(text or ""), -1)) for text in texts]
        )[place]
        self.reject(found < 0, key, fault)
        return found

    def _products(self) -> Integers:
        names = list(self._settings.products)
        if self._columns["product"] is None and len(names) == 1:
            return np.zeros(len(self.table), np.int64)
        codes = {spell(name): k for spell in (fold, str) for k, name in enumerate(names)}
        return self._coded("product", codes, f"is not in book.products ({', '.join(names)})")

    def _sexes(self) -> Integers:
        if self._settings.mortality is None and self._settings.assumed_mortality is None:
            if self._columns["sex"] is not None:
                notes.inform("both sexes have the same mortality; book.mortality can set each")
            return np.zeros(len(self.table), np.int64)
        codes = {word: k for k, words in enumerate(_SEXES.values()) for word in words}
        return self._coded("sex", codes, "is neither male nor female")

    def _ages(self, issued: Dates, is_new: Mask) -> Array:
        """Return the age at issue: exact if the file has birth dates."""
        key, dated = self.age_column, np.where(np.isnat(issued), self._as_of, issued)
        if self._columns[key] is None:
            raise InputError(f"{self.table.name} needs a column birth_date, issue_age or age")
        if key == "birth_date":
            born = self._dates(key, self._year)
            ages = np.where(np.isnat(born), np.nan, years_between(np.fmin(born, dated), dated))
            self.reject(born > issued, key, "is after the issue date")
        else:
            ages = self._years(self._needed(key), required=True)
            ages -= bool(re.search(r"\bnext\b", fold(self._needed(key))))  # next birthday
            self.reject(ages < 0, key, "is negative")
        if key == "age" and not is_new.all() and self._ages_are_attained():
            # Someone whose age last birthday is x is on average x + ½.
            exact_is_guessed = np.all(ages[np.isfinite(ages)] % 1 == 0)
            exact = ages + 0.5 * exact_is_guessed
            ages = np.where(is_new, ages, exact - years_between(dated, self._as_of))
            self.reject((ages < 0) & (exact >= 0), key, "is less than the years since issue")
            ages = np.floor(ages + 1e-9) if exact_is_guessed else ages
        return np.where(ages < 0, np.nan, ages)

    def _ages_are_attained(self) -> bool:
        if self._settings.age_at is None and _UNDATED_AGE.fullmatch(fold(self._needed("age"))):
            raise InputError(
                f"{self.table.name}: the column {self._needed('age')!r} may be the age at issue or"
                ' on the date of the file: set book.age_at to "issue" or "as_of"'
            )
        says_issue = re.search(r"\b(issue|entry|inception)\b", fold(self._needed("age")))
        return (self._settings.age_at or ("issue" if says_issue else "as_of")) != "issue"


def _whole_months(years: Array) -> Array:
    """Round off the day or two by which a maturity date may miss an anniversary."""
    months = np.rint(years * 12) / 12
    return np.where(np.abs(years - months) * DAYS_A_YEAR <= _SAME_DATE_DAYS, months, years)


def _describe(name: str, error: BadCellsError) -> str:
    cells = sorted(
        (int(row), f"row {row}, column {bad.column!r}: {(text or '')[:40]!r} {bad.fault}")
        for bad in error.found
        for row, text in zip(bad.rows, bad.texts[:_MOST_LISTED].to_pylist(), strict=False)
    )
    count = sum(bad.rows.size for bad in error.found)
    lines = [line for _, line in cells[:_MOST_LISTED]]
    lines += [f"and {count - len(lines):,} more"] * (count > len(lines))
    return "\n  ".join([f"{name} has {count:,} bad cell{'s' * (count > 1)} to correct:", *lines])
