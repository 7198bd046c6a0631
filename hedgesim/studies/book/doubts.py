"""Warnings about an in-force file whose cells are valid, but unlikely to be what they stand for."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from hedgesim.core import notes
from hedgesim.studies.book.settings import Column

_MONEYNESS = (0.05, 20)
_FEES = (0.0005, 0.05)
_AGES = (10, 95)
_MOST_POLICIES_A_ROW = 1e6


def warn_of_doubts(name: str, columns: Mapping[Column, str | None], policies: pd.DataFrame) -> None:
    """Warn of each field that is out of its usual range, and name the likely slip."""

    def warn(key: Column, doubt: str) -> None:
        if columns[key]:
            notes.warn(f"{name}: {key} is read from column {columns[key]!r}, {doubt}")

    funded = policies[policies.account > 0]
    bases: tuple[Column, ...] = ("benefit_base", "maturity_base", "death_base")
    for key in bases:
        ratio = (funded.account / funded[key].where(funded[key] > 0)).dropna()
        if len(ratio) and not _MONEYNESS[0] <= ratio.median() <= _MONEYNESS[1]:
            warn(
                "account",
                f"which is typically {ratio.median():.2g} times the {key} in {columns[key]!r}. One"
                " may be a code, a total or in other units: book.columns names the right ones",
            )
    vague = (columns["account"] or "").lower() == "fund" and policies.benefit_base.isna().all()
    if vague and len(funded) and (funded.account % 1 == 0).all() and funded.account.max() < 1000:
        warn("account", "which looks like a fund's code: book.columns.account names another")
    fees: tuple[Column, ...] = ("rider_fee", "management_fee")
    for key in fees:
        highest = policies[key].max()
        if highest > _FEES[1] or 0 < highest < _FEES[0]:
            warn(key, f"and reaches {highest:.3%} a year: book.fee_units says how fees are written")
    terms = policies.term.dropna()
    if len(terms) and (terms % 12 == 0).all() and terms.max() > 50:
        warn("term", f'as up to {terms.max():g} years. If it is in months, add "(months)" to it')
    ages = policies.age.dropna()
    if ages.any() and not _AGES[0] <= np.median(ages) <= _AGES[1]:
        aged: tuple[Column, ...] = ("birth_date", "issue_age", "age")
        key = next(filter(columns.get, aged), "age")
        warn(key, f"and makes the usual age at issue {np.median(ages):g}: check the column")
    if policies["count"].median() > _MOST_POLICIES_A_ROW:
        warn("count", "which looks like an amount of money: book.columns.count names another")
