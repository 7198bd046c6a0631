"""A book's value and Greeks on its first day: in total, by product and by policy."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.files import drafting
from hedgesim.markets.base import World
from hedgesim.pricing.base import Estimate
from hedgesim.simulation.book.book import Book, OpenBook
from hedgesim.state.market import MarketState
from hedgesim.studies.quote import Quote, first_day, with_factors, with_loadings
from hedgesim.studies.storage import write_csv

_JUMPS = (-0.4, -0.2, 0.2)
_FEW_SCENARIOS = 0.02
"""The typical standard error of a policy, as a share of its account, that draws a warning."""


class FirstDay:
    """What is in force once the first day's events are over, net of that day's fees."""

    def __init__(self, book: Book, world: World, state: MarketState) -> None:
        self.book, self.basis, self._state = book, book.engines[0].basis, state
        self.valuation = first_day(book, self.basis, world.calendar, state)
        assert isinstance(self.valuation.liabilities, OpenBook)
        self._blocks = self.valuation.liabilities.blocks
        size = sum(product.count.size for product in book.products)
        self._accounts, self._segment = np.zeros(size), np.zeros(size, np.int64)
        for block in self._blocks:
            product = block.product
            self._accounts[product.row] += block.accounts.in_force * product.opening.account
            self._segment[product.row] = product.segment
        self._by_policy: dict[str, Estimate] = {}

    def _estimates(self, greeks: bool) -> dict[str, Estimate]:
        """Return by row the figures that every engine gives. A row's groups share scenarios."""
        sums: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        names: list[str] | None = None
        for block in self._blocks:
            engine, accounts, row = block.engine(), block.accounts, block.product.row
            found = engine.estimates(accounts.exposure(), self._state, greeks)
            if not found:
                value = engine.value(accounts.exposure(), self._state, ("value",))["value"]
                found = {"value": Estimate(value, 0.0 * value)}
            found = with_loadings(found, engine, self._state)
            names = [name for name in names or found if name in found]
            for name, (mean, variance) in found.items():
                means, errors = sums.setdefault(name, (0.0 * self._accounts, 0.0 * self._accounts))
                means[row] += accounts.in_force * mean - accounts.fees * (name == "value")
                errors[row] += accounts.in_force * np.sqrt(variance)
        return {name: Estimate(sums[name][0], sums[name][1] ** 2) for name in names or ()}

    def quote(self, greeks: bool) -> Quote:
        self._by_policy = self._estimates(greeks)
        totals = {name: each.total() for name, each in self._by_policy.items()}
        account, (owed, variance) = float(self._accounts.sum()), totals["value"]
        engines = self.book.engines
        simulates, name = any(e.simulates for e in engines), dict.fromkeys(e.name for e in engines)
        error = float(np.sqrt(variance[0])) if simulates else None
        quote = Quote(None, float(owed[0]), account + float(owed[0]), " and ".join(name), {})
        quote = replace(quote, standard_error=error, products=self._products(simulates))
        if not greeks:
            return quote
        if "delta" in totals:
            by_account = {name: float(totals[name].mean[0]) for name in ("delta", "gamma")}
        else:
            found = self.valuation.liabilities.value(("delta", "gamma"), self._state, False)
            level = float(self._state.index[0])
            by_account = {"delta": found["delta"][0] * level, "gamma": found["gamma"][0] * level**2}
        size = account or 1.0
        own = {
            "delta": float(by_account["delta"]) / size,
            "gamma": float(by_account["gamma"]) / size**2,
        }
        return with_factors(replace(quote, greeks=dict(own)), self.valuation, account, totals)

    def _products(self, simulates: bool) -> dict[str, dict[str, float]]:
        segments, (owed, variance) = self.book.segments, self._by_policy["value"]
        figures = {"net_liability": owed, "standard_error": variance, "account": self._accounts}
        sums = pd.DataFrame(figures).groupby(segments["product"][self._segment]).sum()
        sums["standard_error"] **= 0.5
        sums = sums if simulates else sums.drop(columns="standard_error")
        return {
            str(name): {str(k): float(x) for k, x in row.items()} for name, row in sums.iterrows()
        }

    def write_policies(self, policies: pd.DataFrame, path: Path) -> None:
        """Write the figures of `quote` for each row of the file, in its order."""
        columns = {"row": policies.row, "policy": policies.policy.fillna("")}
        columns |= {
            "product": self.book.segments["product"][self._segment],
            "count": policies["count"],
        }
        columns["account"] = self._accounts
        simulates = any(engine.simulates for engine in self.book.engines)
        for name, (mean, variance) in self._by_policy.items():
            name = "net_liability" if name == "value" else name
            columns[name] = mean
            if simulates:
                columns[f"{name}_se"] = np.sqrt(variance)
        table = pd.DataFrame(columns).sort_values("row")
        funded = table[table.account > 0]
        if (
            simulates
            and (error := (funded.net_liability_se / funded.account).median()) > _FEW_SCENARIOS
        ):
            notes.warn(
                f"one policy's value has a standard error of typically {error:.1%} of its account,"
                " though the total is far closer: raise engine.paths to use them one by one"
            )
        try:
            with drafting(path) as draft:
                if path.suffix.lower() == ".csv":
                    write_csv(table, draft)
                else:
                    table.to_parquet(draft, index=False)
        except OSError as fault:
            raise InputError(f"cannot write {path}: {fault.strerror}") from None

    def after_jump(self, jump: float) -> float:
        """Return the net liability if every index and account moved by so much."""
        market = self._state
        for name in market.indices:
            market = market.jumped(1 + jump, name)
        moved = self.valuation.on(market, 1 + jump) if jump else self.valuation
        fees = self.valuation.liabilities.flows()["fees"]
        return float((moved.liability(("value",))["value"] - fees)[0])


def grouping_error(full: FirstDay, grouped: FirstDay) -> pd.DataFrame:
    columns = {}
    for name, day in (("full_book", full), ("model_points", grouped)):
        greeks = day.valuation.liability(("delta", "gamma"))
        column = {"net liability": day.after_jump(0.0)} | {
            n: float(x[0]) for n, x in greeks.items()
        }
        columns[name] = column | {
            f"net liability, index {j:+.0%}": day.after_jump(j) for j in _JUMPS
        }
    table = pd.DataFrame(columns).rename_axis("figure").reset_index()
    table["error"] = table.model_points - table.full_book
    table["relative_error"] = table.error / table.full_book.abs()
    return table
