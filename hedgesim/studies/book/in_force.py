"""Read an in-force file. Every bad cell is reported at once, and no row is dropped."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.tables.numerals import Mask, is_missing
from hedgesim.data.tables.table import BadCellsError, Table, listed, read_table
from hedgesim.data.tables.vocabulary import fold
from hedgesim.numerics.arrays import Array, Dates, Integers
from hedgesim.state.calendar import years_between
from hedgesim.studies.book.settings import BookSettings

_NAMES = {
    "product": ("product", "product code", "product name", "product type", "plan", "plan code"),
    "issue_date": ("issue date", "date of issue", "issued", "inception date", "start date"),
    "birth_date": ("birth date", "date of birth", "dob", "born"),
    "issue_age": ("issue age", "age at issue", "entry age", "age at entry"),
    "age": ("age", "attained age", "current age"),
    "sex": ("sex", "gender"),
    "account": ("account", "account value", "av", "fund value", "fund"),
    "benefit_base": ("benefit base", "guarantee", "guaranteed amount", "base"),
    "maturity_base": ("maturity base", "maturity benefit", "maturity guarantee"),
    "death_base": ("death base", "death benefit", "death guarantee"),
    "rider_fee": ("rider fee", "fee", "fees", "rider charge", "guarantee fee"),
    "management_fee": ("management fee", "fund fee", "mer"),
    "term": ("term", "term years", "policy term"),
    "policy": ("policy", "policy id", "policy number", "policy no", "id"),
    "count": ("count", "policy count", "policies", "number of policies"),
}
_SEXES = {
    "male": ("m", "male", "man", "h", "homme"),
    "female": ("f", "female", "woman", "w", "femme"),
}
_UNITS = {"decimal": 1, "percent": 100, "basis_points": 10_000}
_HIGHEST_PLAIN_FEE = 0.1
_MOST_LISTED = 10_000
SECOND_BASES = ("maturity_base", "death_base")


class InForceFile:
    """Use it as a context: cells rejected inside the block are reported together at its end."""

    def __init__(self, settings: BookSettings, as_of: np.datetime64) -> None:
        self._settings, self._as_of = settings, as_of
        self.table = read_table(settings)
        if not len(self.table):
            raise InputError(f"{self.table.name} has no policies")
        self._columns = {key: _find(self.table, settings, key) for key in _NAMES}
        if unused := [name for name in self.table.names if name not in self._columns.values()]:
            notes.inform(f"{self.table.name}: the columns {listed(unused)} are not used")
        self._checking = self.table.checking()

    def __enter__(self) -> "InForceFile":
        self._checking.__enter__()
        return self

    def __exit__(self, *raised: Any) -> None:
        try:
            self._checking.__exit__(*raised)
        except BadCellsError as error:
            raise BadCellsError(_describe(self.table.name, error), error.found) from None

    def reject(self, rows: ArrayLike, key: str, fault: str) -> None:
        """Reject the cells of a column, or if the file lacks it those rows' issue dates."""
        column = self._columns[key]
        if column is None:
            column, fault = self._columns["issue_date"], f"is in a row whose {key} {fault}"
        assert column is not None
        self.table.reject(np.asarray(rows), column, fault)

    @property
    def age_column(self) -> str:
        return next((k for k in ("birth_date", "issue_age") if self._columns[k]), "age")

    def policies(self, needs_age: bool) -> pd.DataFrame:
        """Return a row for each policy. What the file and its product leave open is NaN."""
        products = self._settings.products
        product = self._products()
        issued = self.table.dates(self._needed("issue_date"), latest_year=self._year + 30)
        is_new = issued >= self._as_of
        columns: dict[str, Any] = {"product": product, "issued": issued, "sex": self._sexes()}
        columns["age"] = self._ages(issued, is_new) if needs_age else np.zeros(issued.size)
        columns["account"] = self.table.numbers(self._needed("account"))
        for key in ("benefit_base", *SECOND_BASES, "term", "count"):
            columns[key] = self._numbers(key)
        if self._columns["count"] is None:
            columns["count"] = np.ones(issued.size)
        self.reject(np.isnan(columns["count"]) & self._is_blank("count"), "count", "is missing")
        for key in ("rider_fee", "management_fee", "term"):
            own = columns[key] if key == "term" else self._fees(key)
            given = [getattr(terms, key) for terms in products.values()]
            defaults = np.array([np.nan if x in (None, "fair") else x for x in given] + [0.0])
            columns[key] = np.where(np.isnan(own), defaults[product], own)
        # A blank takes its product's value, and a formula that failed must not pass for one.
        for key in ("benefit_base", *SECOND_BASES, "term", "rider_fee", "management_fee"):
            if column := self._columns[key]:
                failed = pc.starts_with(self.table.cells(column), "#").fill_null(False)
                self.reject(failed.to_numpy(zero_copy_only=False), key, "is a spreadsheet's error")
        self._check(columns, is_new)
        return pd.DataFrame(columns)

    def _check(self, columns: dict[str, Any], is_new: Mask) -> None:
        products: list[VariableAnnuity] = list(self._settings.products.values())
        for key in ("account", *SECOND_BASES, "rider_fee", "management_fee"):
            self.reject(columns[key] < 0, key, "is negative")
        known = columns["product"] >= 0
        for key in ("benefit_base", "term", "count"):
            self.reject((columns[key] <= 0) & known, key, "is not above zero")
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

    def _needed(self, key: str) -> str:
        if (column := self._columns[key]) is None:
            raise InputError(
                f"{self.table.name} has no {key} column, only {listed(self.table.names)}:"
                f" name it in book.columns.{key}"
            )
        return column

    def _is_blank(self, key: str) -> Mask:
        column = self._columns[key]
        return is_missing(self.table.cells(column)) if column else np.ones(len(self.table), bool)

    def _numbers(self, key: str) -> Array:
        if (column := self._columns[key]) is None:
            return np.full(len(self.table), np.nan)
        return self.table.numbers(column, required=False)

    def _fees(self, key: str) -> Array:
        if (column := self._columns[key]) is None:
            return self._numbers(key)
        if (units := self._settings.fee_units) is not None:
            read = self.table.face_values(column)
            return read.values / np.where(read.percent, 100, _UNITS[units])
        fees = self.table.rates(column, required=False)
        doubt = "is over 10% a year: set book.fee_units to say how fees are written"
        self.reject(fees > _HIGHEST_PLAIN_FEE, key, doubt)
        return fees

    def _coded(self, key: str, codes: dict[str, int], fault: str) -> Integers:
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
        """Return the age last birthday at issue."""
        key, dated = self.age_column, np.where(np.isnat(issued), self._as_of, issued)
        if self._columns[key] is None:
            raise InputError(f"{self.table.name} needs a column birth_date, issue_age or age")
        if key == "birth_date":
            born = self.table.dates(self._needed(key), latest_year=self._year)
            ages = np.where(np.isnat(born), np.nan, years_between(np.fmin(born, dated), dated))
            self.reject(born > issued, key, "is after the issue date")
        else:
            ages = self.table.numbers(self._needed(key))
            self.reject(ages < 0, key, "is negative")
        if key == "age" and not is_new.all() and self._ages_are_attained():
            # Someone whose age last birthday is x is on average x + ½.
            exact = ages + 0.5 * np.all(ages[np.isfinite(ages)] % 1 == 0)
            ages = np.where(is_new, ages, exact - years_between(dated, self._as_of))
            self.reject((ages < 0) & (exact >= 0), key, "is less than the years since issue")
        if np.any(ages % 1 > 1e-9):
            notes.inform("each policy's age is taken as the age last birthday at issue")
        return np.floor(np.where(ages < 0, np.nan, ages) + 1e-9)

    def _ages_are_attained(self) -> bool:
        if self._settings.age_at is None and fold(self._needed("age")) == "age":
            raise InputError(
                f"{self.table.name}: the column {self._needed('age')!r} may be the age at issue or"
                ' on the date of the file: set book.age_at to "issue" or "as_of"'
            )
        return self._settings.age_at != "issue"


def _find(table: Table, settings: BookSettings, key: Any) -> str | None:
    if key in settings.columns:
        return table.column(settings.columns[key])
    # A header may end in its unit, as "Rider fee (%)" does.
    bare = {name: fold(name.split("(")[0].split("[")[0]).rstrip(" %") for name in table.names}
    for wanted in _NAMES[key]:
        found = [n for n, text in bare.items() if text.replace(" ", "") == wanted.replace(" ", "")]
        if len(found) > 1:
            raise InputError(f"{table.name} has {listed(found)}: choose one in book.columns.{key}")
        if found and found[0] not in settings.columns.values():
            return found[0]
    return None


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
