"""Read Gan and Valdez's in-force file: as published, re-saved, or from the R package vamc."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.tables.dates import parse_dates
from hedgesim.data.tables.numerals import Mask
from hedgesim.numerics.arrays import Array, Dates, Integers
from hedgesim.state.calendar import add_years, years_between
from hedgesim.studies.book.gan_valdez import CUT_OFF_YEARS
from hedgesim.studies.book.in_force import FUND_FEE, RIDER_TERM, InForceFile
from hedgesim.studies.book.settings import Column

_COLUMNS: dict[Column, str] = {
    "policy": "recordID",
    "count": "survivorShip",
    "sex": "gender",
    "product": "productType",
    "issue_date": "issueDate",
    "maturity_date": "matDate",
    "birth_date": "birthDate",
    "valuation_date": "currentDate",
    "management_fee": "baseFee",
    "rider_fee": "riderFee",
    "benefit_base": "gbAmt",
    "withdrawal_balance": "gmwbBalance",
    "withdrawal_rate": "wbWithdrawalRate",
}
_FUND_VALUE = re.compile(r"fund ?_?value ?_?(\d+)", re.IGNORECASE)
_SERIAL_OF_1970, _HIGHEST_RATE = 25_569, 0.25


class GanValdezFile(InForceFile):
    may_lack_a_guarantee = True

    def _find_columns(self) -> dict[Column, str | None]:
        named = _COLUMNS | self._settings.columns
        return dict.fromkeys(super()._find_columns()) | {
            key: self.table.column(name) for key, name in named.items()
        }

    def _find_funds(self) -> dict[str, str]:
        """Name each fund by its FundNum, which must be the same in every row."""
        funds = {}
        for column in self.table.names:
            if match := _FUND_VALUE.fullmatch(column):
                numbers = np.unique(self.table.numbers(self.table.column(f"FundNum{match[1]}")))
                if numbers.size > 1 or (name := f"{numbers[0]:g}") in funds:
                    raise InputError(
                        f"{self.table.name}: FundNum{match[1]} must name one fund in every row, and"
                        " no other column the same one"
                    )
                funds[name] = column
        if not funds:
            raise InputError(
                f"{self.table.name} has no FundValue1, as Gan and Valdez's layout does"
            )
        return dict(sorted(funds.items(), key=lambda fund: float(fund[0])))

    def _is_read(self, column: str) -> bool:
        return bool(
            re.match(r"fund|rollup|withdrawal$", column, re.IGNORECASE)
        ) or super()._is_read(column)

    def _dates(self, key: Column, latest_year: int) -> Dates:
        """Numbers are Excel's serial days or R's. Text is read so that each begins a month."""
        column, table = self._needed(key), self.table
        if table.is_numeric(column):
            days, valued = table.numbers(column), self._needed("valuation_date")
            is_r = (
                table.is_numeric(valued) and np.nanmedian(table.numbers(valued)) < _SERIAL_OF_1970
            )
            days = np.floor(days) - (0 if is_r else _SERIAL_OF_1970)
            table.reject(is_far := np.abs(days) > 100_000, column, "is not a date")
            return np.where(is_far, np.nan, days).astype("datetime64[D]")
        for day_first in (True, False) if table.source.day_first is None else ():
            read = parse_dates(table.cells(column), column, day_first, latest_year).days
            if (read == read.astype("datetime64[M]")).all():
                return read
        return table.dates(column, True, latest_year)

    def _valuation_dates(self) -> Dates:
        return self._dates("valuation_date", self._year + 1)

    def _maturity_dates(self) -> Dates:
        return self._dates("maturity_date", self._year + 70)

    def _own_terms(self, columns: dict[str, Any], is_new: Mask) -> Mapping[str, Array]:
        product: Integers = columns["product"]
        products, table = list(self._settings.products.values()), self.table
        issued = np.where(np.isnat(columns["issued"]), self._as_of, columns["issued"])

        def has(test: Any) -> Mask:
            return np.array([bool(test(each)) for each in products] + [False])[product]

        own = {}
        rollup = self._rates(table.column("rollUpRate"))
        for name in ("withdrawal", "income", "maturity", "death"):
            rolls = has(lambda p, name=name: name in p.riders and p.riders[name].rollup)
            own[f"{RIDER_TERM}{name}.rollup"] = np.where(rolls, rollup, np.nan)
        withdraws, rate = (
            has(lambda p: p.has_withdrawals),
            self._rates(self._needed("withdrawal_rate")),
        )
        self.reject(
            withdraws & (rate == 0), "withdrawal_rate", "is zero, but the policy has a GMWB"
        )
        own[f"{RIDER_TERM}withdrawal.rate"] = np.where(withdraws, rate, np.nan)
        balance = self._amounts("withdrawal_balance", required=True)
        own["withdrawal_balance"] = np.where(withdraws, balance, np.nan)
        second = has(lambda p: p.death_benefit and len(p.riders) > 1)
        own["death_base"] = np.where(
            second, np.where(withdraws, balance, columns["benefit_base"]), np.nan
        )
        renews, term = (
            has(lambda p: p.maturity_benefit and p.maturity_benefit.renews),
            columns["term"],
        )
        self.reject(renews & (term % 1 > 0), "maturity_date", "is not whole years after the issue")
        own[f"{RIDER_TERM}maturity.renews"] = np.where(renews, term, np.nan)
        cut_off = add_years(self._as_of, CUT_OFF_YEARS)
        own["term"] = np.where(renews & (term > 0), years_between(issued, cut_off), term)
        for name, column in self._funds.items():  # a twelfth of the fee is taken each month
            fee = self._rates(table.column(re.sub("(?i)value", "Fee", column)))
            own[FUND_FEE + name] = -12 * np.log1p(-fee / 12)
        if (empty := columns["benefit_base"] == 0).any():
            notes.warn(
                f"{table.name}: gbAmt is 0 in {empty.sum():,} rows, which so guarantee nothing"
            )
        return own

    def _rates(self, column: str) -> Array:
        rates = self.table.rates(column)
        is_bad = (rates < 0) | (rates > _HIGHEST_RATE)
        self.table.reject(is_bad, column, f"is not a yearly rate from 0 to {_HIGHEST_RATE:g}")
        return np.where(is_bad, np.nan, rates)
