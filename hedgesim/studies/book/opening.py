"""A scenario's book on its first day: built, valued, and compared with its model points."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.markets.base import World
from hedgesim.pricing.basis import Basis
from hedgesim.simulation.account_greeks import volatility_loading
from hedgesim.simulation.book.book import Book
from hedgesim.simulation.clock import Clock
from hedgesim.state.block import Block
from hedgesim.state.calendar import years_between
from hedgesim.state.market import MarketState
from hedgesim.studies import cautions
from hedgesim.studies.book.assembly import Assembler, last_payment
from hedgesim.studies.book.grouping import model_points
from hedgesim.studies.book.policies import read_policies
from hedgesim.studies.book.settings import BookSettings
from hedgesim.studies.pricing import Setting, lineup_of
from hedgesim.studies.quote import Quote, first_day, with_factors
from hedgesim.studies.scenario import Scenario

_JUMPS = (-0.4, -0.2, 0.2)


@dataclass(frozen=True)
class OpenBook:
    setting: Setting
    world: World
    state: MarketState
    book: Book
    basis: Basis
    quote: Quote
    exhibits: dict[str, pd.DataFrame]


def open_book(scenario: Scenario, settings: BookSettings, greeks: bool) -> OpenBook:
    as_of = _as_of(scenario, settings)
    if scenario.stress.mass_lapse and not any(
        p.allows_surrender for p in settings.products.values()
    ):
        raise InputError("stress.mass_lapse needs a product that allows surrender")
    policies = read_policies(scenario, settings, as_of)
    years = float(years_between(as_of, last_payment(policies)))
    world = scenario.market.worlds(min(years, scenario.simulation.horizon or years))[0]
    setting = Setting(scenario, lineup_of(scenario, settings.products.values()))
    assumed, state = setting.opening(world, None)
    assembler = Assembler(setting, settings, as_of, world, assumed)
    book, exhibits = assembler.book(policies), {}
    if settings.grouping:
        points = model_points(policies, settings.grouping, as_of)
        full, book = book, assembler.book(points)
        exhibits["grouping_error"] = table = _grouping_error(full, book, world, state)
        worst = table.error[table.figure.str.startswith("net liability")].abs().max()
        notes.inform(
            f"{len(policies):,} rows are run as {len(points):,} model points. On the first day"
            f" their delta is out by {table.relative_error[1]:.2%}, and their net liability by up"
            f" to {worst / full.premium:.3%} of the accounts for index moves of −40% to +20%. That"
            " is no bound on the error in P&L: run once without grouping to measure it"
        )
    figures = _figures(book, world, state, ("delta", "gamma", "rho", "vega") if greeks else ())
    account, owed = figures.pop("account"), figures.pop("value")
    for name, power in (("delta", 1), ("gamma", 2)):
        if name in figures and account:
            figures[name] *= (float(state.index[0]) / account) ** power
    basis = book.products[0].groups[0].engine.basis
    if greeks:
        figures["vega"] *= volatility_loading("vega", basis, state)
    quote = Quote(None, owed, account + owed, "pde", dict(figures))
    if greeks:
        quote = with_factors(quote, first_day(book, basis, world.calendar, state), account)
    cautions.about_valuation(scenario, basis, years)
    return OpenBook(setting, world, state, book, basis, quote, exhibits)


def _as_of(scenario: Scenario, settings: BookSettings) -> np.datetime64:
    if (market := scenario.market.replay) is None:
        if settings.as_of is None:
            raise InputError("book.as_of is missing: it is the date of the in-force file")
        return np.datetime64(settings.as_of)
    if market.rolling:
        raise InputError("a book has one start, so it cannot have market.rolling")
    if settings.as_of not in (None, market.start_date):
        raise InputError(f"book.as_of is {settings.as_of}, but market.start is {market.start_date}")
    return np.datetime64(market.start_date)


def _figures(
    book: Book, world: World, state: MarketState, greeks: tuple[str, ...], jump: float = 0.0
) -> dict[str, float]:
    """Return figures for what is in force on the first day, net of that day's fees."""
    clock = Clock(world.calendar, np.zeros(1))
    liabilities = book.open(Block(0, 0, 1), state, clock, None)
    clock.run(liabilities.duties())
    found = liabilities.value(("value", *greeks), state, False, 1 + jump)
    figures = {name: float(found[name][0]) for name in ("value", *greeks)}
    figures["value"] -= float(liabilities.flows()["fees"][0])
    sold = [p.count * (p.timetable.opening_years >= 0) @ p.account for p in book.products]
    for product in book.products:
        for _, entries in product.timetable.spans(clock.times):
            visit = product.timetable.visit(entries)
            new = visit.rows[visit.years == 0]
            sold.append(product.count[new] @ product.account[new])
    return figures | {"account": float(sum(sold))}


def _grouping_error(full: Book, grouped: Book, world: World, state: MarketState) -> pd.DataFrame:
    columns = {}
    for name, book in (("full_book", full), ("model_points", grouped)):
        figures = _figures(book, world, state, ("delta", "gamma"))
        column = {"net liability": figures["value"], "delta": figures["delta"]}
        column["gamma"] = figures["gamma"]
        for jump in _JUMPS:
            column[f"net liability, index {jump:+.0%}"] = _figures(book, world, state, (), jump)[
                "value"
            ]
        columns[name] = column
    table = pd.DataFrame(columns).rename_axis("figure").reset_index()
    table["error"] = table.model_points - table.full_book
    table["relative_error"] = table.error / table.full_book.abs()
    return table
