"""The `[book]` table of a scenario."""

import datetime
from typing import Any, Literal

from pydantic import Field, PositiveInt, field_validator

from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core.spec import Positive, Spec
from hedgesim.data.sources import Source
from hedgesim.studies.choices import AnyMortality

Column = Literal[
    "policy",
    "product",
    "issue_date",
    "maturity_date",
    "valuation_date",
    "birth_date",
    "issue_age",
    "age",
    "sex",
    "account",
    "benefit_base",
    "maturity_base",
    "death_base",
    "rider_fee",
    "management_fee",
    "term",
    "count",
]


class BySex(Spec):
    male: AnyMortality
    """The mortality of men."""
    female: AnyMortality
    """The mortality of women."""


class Grouping(Spec):
    """Merge policies of one product, sex, term and fee into model points."""

    age_years: PositiveInt = 5
    """The width of a band of issue ages."""
    issue_months: PositiveInt = 12
    """The width of a band of issue dates."""
    moneyness: Positive = 0.1
    """The width of a band of ln(account / benefit base)."""


class BookSettings(Source):
    """An in-force file, with a row for each policy or model point."""

    products: dict[str, VariableAnnuity] = Field(min_length=1)
    """The terms of each product, as in `[contract]`. A row's term and fees replace its own."""
    as_of: datetime.date | None = None
    """The date of the file, on which the run starts. In history it is `market.start`."""
    columns: dict[Column, str] = Field(default_factory=dict)
    """The file's own name for any column that is not recognised."""
    age_at: Literal["issue", "as_of"] | None = None
    """The date to which a column called just `age` refers."""
    fee_units: Literal["decimal", "percent", "basis_points"] | None = None
    """How fees are written, where the file does not show it."""
    mortality: BySex | None = None
    """A life table for each sex, in place of `[mortality]`."""
    assumed_mortality: BySex | None = None
    """The hedger's table for each sex. The default is the world's."""
    grouping: Grouping | None = None
    """Run model points, and report how far they are from the full book."""

    @field_validator("products", mode="before")
    @classmethod
    def _fee_may_come_from_the_file(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if any(isinstance(p, dict) and p.get("rider_fee") == "fair" for p in given.values()):
            raise ValueError('policies in force have their fees, so rider_fee cannot be "fair"')
        if any(isinstance(p, dict) and "age" in p for p in given.values()):
            raise ValueError("ages come from the file, so a product has no age")
        return {
            name: {"rider_fee": "fair"} | terms if isinstance(terms, dict) else terms
            for name, terms in given.items()
        }
