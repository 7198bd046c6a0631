"""The policies of one product in a book, each with its own age, term and fees."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.numerics.random import Words
from hedgesim.pricing.base import Engine
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

Selection: TypeAlias = Integers | slice


@dataclass(frozen=True)
class Lives:
    """Each policy's chance of being alive, with deaths spread evenly over each year of age."""

    table: Array
    """Over (sex and age last birthday at issue, whole years since that birthday)."""
    row: Integers
    fraction: Array
    """Of a year, from that birthday to the issue."""

    def __call__(self, years: Values) -> Array:
        """`years` since issue have the policies along their first axis."""
        shape = (-1,) + (1,) * (np.ndim(years) - 1)
        row, fraction = self.row.reshape(shape), self.fraction.reshape(shape)
        return self._since_birthday(row, fraction + years) / self._since_birthday(row, fraction)

    def _since_birthday(self, row: Integers, years: Array) -> Array:
        width = self.table.shape[1]
        whole = np.clip(years, 0, width - 2).astype(np.int64)
        at, share = row * width + whole, np.minimum(years - whole, 1.0)
        before = self.table.take(at)
        return np.asarray(before + share * (self.table.take(at + 1) - before))

    def of(self, policies: Selection) -> "Lives":
        return Lives(self.table, self.row[policies], self.fraction[policies])


@dataclass(frozen=True)
class Portfolio:
    own: Mapping[str, Array]
    """By policy: fields of `Rules`, such as `term`, or of a rider, such as `death.rollup`."""
    lives: Lives
    keys: Words
    """Each policy's identity, which keys its random numbers."""
    fund_fees: Mapping[str, Array] = field(default_factory=dict)
    """By fund and policy: a continuous charge in place of the fund's own. One may serve all."""
    curve_years: float | None = None
    """Beyond so many years from today, annuities are valued on the last month's forward rate."""

    @property
    def size(self) -> int:
        return self.keys.size

    def rules(self, product: Rules, policies: Selection, as_column: bool = False) -> Rules:
        """Return a product's rules with the terms of these policies in place of its own."""
        riders, rules = dict(product.riders), product
        for name, values in self.own.items():
            own: Values = values[policies, None] if as_column else values[policies]
            rider, _, key = name.rpartition(".")
            if rider:
                riders[rider] = riders[rider].model_copy(update={key: own})
            else:
                rules = replace(rules, **{key: own})  # type: ignore[arg-type]
        return replace(rules, riders=riders, survival=self.lives.of(policies))


class BookEngine(Engine):
    """Values one product of a book. An exposure has an entry for each policy and path, with the
    paths varying fastest. Its `kind` is the policy's number, and its time is −1 if not in force."""

    @abstractmethod
    def totals(
        self, exposure: PolicyState, in_force: Array, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        """Return sums over the policies, by path. `delta` and `gamma` are by the first index."""

    def size(self) -> float:
        """Return an estimate of the bytes that it keeps."""
        return 0.0

    def work(self, time: Array, market: MarketState) -> float:
        """Return about how many seconds one valuation of policies with these durations takes."""
        return 0.0

    def inputs(self, market: MarketState) -> bytes:
        """Return all that it reads of a market. Only one that `simulates` is asked."""
        raise NotImplementedError
