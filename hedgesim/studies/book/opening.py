"""From a scenario's `[book]` to the business that the loop runs, on each date that it starts."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.markets.base import World
from hedgesim.markets.funds import Lineup
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.seriatim.engine import IN_A_QUOTE, scenarios_each
from hedgesim.simulation.book.book import Book
from hedgesim.state.calendar import years_between
from hedgesim.state.market import MarketState
from hedgesim.studies import cautions
from hedgesim.studies.book.assembly import Assembler, last_payment
from hedgesim.studies.book.grouping import model_points
from hedgesim.studies.book.in_force import FUND, FUND_FEE, named
from hedgesim.studies.book.policies import read_policies
from hedgesim.studies.book.quoting import FirstDay, grouping_error
from hedgesim.studies.book.settings import BookSettings
from hedgesim.studies.pricing import Setting, lineup_of
from hedgesim.studies.quote import Quote
from hedgesim.studies.scenario import Scenario


@dataclass(frozen=True)
class Start:
    """A book on the first day of a world."""

    setting: Setting
    world: World
    state: MarketState
    book: Book
    basis: Basis
    quote: Quote
    exhibits: dict[str, pd.DataFrame]


def open_book(
    scenario: Scenario, settings: BookSettings, is_price: bool, policies_file: Path | None = None
) -> list[Start]:
    """A price is of the first start only, with Greeks, and on more scenarios than a run's."""
    as_of = _as_of(scenario, settings)
    if scenario.stress.mass_lapse and not any(
        p.allows_surrender for p in settings.products.values()
    ):
        raise InputError("stress.mass_lapse needs a product that allows surrender")
    if policies_file and settings.grouping:
        raise InputError("book.grouping merges the policies, so they cannot be written: remove it")
    if policies_file and settings.file and policies_file.resolve() == settings.file.resolve():
        raise InputError(f"{policies_file} is the in-force file itself: name another to write")
    policies = read_policies(scenario, settings, as_of)
    years = float(years_between(as_of, last_payment(policies)))
    worlds = scenario.market.worlds(min(years, scenario.simulation.horizon or years))
    lineup, is_by_fund = _lineup(scenario, settings, policies)
    setting = Setting(scenario, lineup)

    def assembler(rows: pd.DataFrame) -> Assembler:
        paths = max(scenarios_each(IN_A_QUOTE, len(rows)), 2) if is_price else None
        return Assembler(setting, settings, as_of, rows, is_by_fund, paths)

    whole = run = assembler(policies)
    if settings.grouping:
        run = assembler(model_points(policies, settings.grouping, as_of))
    starts: list[Start] = []
    for world in worlds[:1] if is_price else worlds:
        assumed, state = setting.opening(world, None)
        day, exhibits = FirstDay(run.book(world, assumed), world, state), {}
        if run is not whole and not starts:
            full = FirstDay(whole.book(world, assumed), world, state)
            exhibits["grouping_error"] = table = grouping_error(full, day)
            worst = table.error[table.figure.str.startswith("net liability")].abs().max()
            notes.inform(
                f"{len(policies):,} rows are run as {len(run.policies):,} model points."
                f" On the first day their delta is out by {table.relative_error[1]:.2%},"
                f" and their net liability by up to {worst / full.book.premium:.3%} of the"
                " accounts for index moves of −40% to +20%. That is no bound on the error in P&L:"
                " run once without grouping to measure it"
            )
        quote = day.quote(is_price)
        if quote.standard_error and not (is_price or starts):
            notes.inform(
                f"the opening net liability has a standard error of {quote.standard_error:,.2f},"
                " and the closing one and the P&L are as uncertain; engine.paths lowers it"
            )
        if policies_file:
            day.write_policies(run.policies, policies_file)
        starts.append(Start(setting, world, state, day.book, day.basis, quote, exhibits))
    cautions.about_valuation(scenario, starts[0].basis, years)
    return starts


def _as_of(scenario: Scenario, settings: BookSettings) -> np.datetime64:
    if (market := scenario.market.replay) is None or settings.replay:
        if settings.as_of is None:
            raise InputError("book.as_of is missing: it is the date of the in-force file")
        if settings.replay and market is None:
            raise InputError("book.replay needs a history: a simulated world has no dates")
        return np.datetime64(settings.as_of)
    remedy = "to put the book as it stood on book.as_of through other dates, set book.replay = true"
    if market.rolling:
        raise InputError(f"a book has one start, and market.rolling has many: {remedy}")
    if settings.as_of not in (None, market.start_date):
        raise InputError(
            f"book.as_of is {settings.as_of}, but market.start is {market.start_date}: {remedy}"
        )
    return np.datetime64(market.start_date)


def _lineup(
    scenario: Scenario, settings: BookSettings, policies: pd.DataFrame
) -> tuple[Lineup | None, bool]:
    """Return the funds with the whole book's shares, and whether policies have their own."""
    held = {name: x @ policies["count"].to_numpy() for name, x in named(policies, FUND).items()}
    if not held:
        products = list(settings.products.values())
        used = {int(number): products[number] for number in policies["product"].unique()}
        lineups = {number: lineup_of(scenario, product) for number, product in used.items()}
        first, *others = lineups.values()
        if first is None or not (first.drifts or any(other != first for other in others)):
            return first, bool(named(policies, FUND_FEE))
        sizes = (policies["count"] * policies.account).groupby(policies["product"]).sum()
        for number, lineup in lineups.items():
            for name, share in lineup.allocation.items() if lineup else ():
                held[name] = held.get(name, 0.0) + share * sizes[number]
    total = sum(held.values())
    shares = {name: size / total if total else 1 / len(held) for name, size in held.items()}
    return replace(Lineup.of(scenario.funds, shares, False), allocation=shares), True
