"""The `[book]` table of a scenario."""

import datetime
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from hedgesim.behaviour.base import AnyBehaviour
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core.registry import suggest
from hedgesim.core.spec import Positive, Spec
from hedgesim.data.sources import Source
from hedgesim.studies.book import gan_valdez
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
    "withdrawal_balance",
    "withdrawal_rate",
    "premium",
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

    layout: Literal["general", "gan_valdez"] = "general"
    """`gan_valdez` is that benchmark's columns, with its 19 products already described."""
    products: dict[str, VariableAnnuity] = Field(min_length=1)
    """The terms of each product, as in `[contract]`. A row's term and fees replace its own."""
    as_of: datetime.date | None = None
    """The date of the file, on which the run starts. In history it is `market.start`."""
    replay: bool = False
    """Start the book as it stood on `as_of` on `market.start`, or on each of `market.rolling`."""
    fund_columns: dict[str, str] = Field(default_factory=dict)
    """The column with each policy's balance in each of `[funds]`. The account is their sum."""
    behaviour: dict[str, AnyBehaviour] = Field(default_factory=dict)
    """By product, in place of `[behaviour]`."""
    assumed_behaviour: dict[str, AnyBehaviour] = Field(default_factory=dict)
    """By product, in place of `[assumed.behaviour]`. Without either, the hedger is right."""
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

    @model_validator(mode="before")
    @classmethod
    def _layout_has_products(cls, given: Any) -> Any:
        """A table in `products` then adds to the keys of its product."""
        if not isinstance(given, dict) or given.get("layout") != "gan_valdez":
            return given
        built_in, own = gan_valdez.products(), given.get("products", {})
        if not isinstance(own, dict) or not all(isinstance(p, dict) for p in own.values()):
            return given
        names = built_in | own
        return given | {"products": {n: built_in.get(n, {}) | own.get(n, {}) for n in names}}

    @model_validator(mode="after")
    def _check_products(self) -> Self:
        for name in (*self.behaviour, *self.assumed_behaviour):
            if name not in self.products:
                raise ValueError(
                    f"{name!r} has a behaviour but is no product; {suggest(name, self.products)}"
                )
        if self.fund_columns and self.layout != "general":
            raise ValueError("this layout has its own columns for funds: remove fund_columns")
        for name, product in self.products.items():
            if product.joint_age is not None:
                raise ValueError(f"a book has single lives only, so {name} cannot have a joint_age")
            if self.has_fund_columns and (product.allocation or product.rebalance_funds):
                raise ValueError(
                    f"each policy's balances are in the file, and drift: {name} cannot have an"
                    " allocation or rebalance_funds"
                )
        return self

    @property
    def curve_years(self) -> float | None:
        return gan_valdez.CUT_OFF_YEARS if self.layout == "gan_valdez" else None

    @property
    def has_fund_columns(self) -> bool:
        return bool(self.fund_columns) or self.layout == "gan_valdez"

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
