"""From a study to plans and blocks that any worker can run."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from hedgesim.analytics import formatting
from hedgesim.analytics.measures import FEWEST_PATHS
from hedgesim.core import notes
from hedgesim.core.errors import InputError, naming
from hedgesim.markets.base import CHOSEN_END, World
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pricer import pricer_for
from hedgesim.simulation.business import Business
from hedgesim.simulation.cohort import Group
from hedgesim.simulation.plan import Plan
from hedgesim.simulation.sale import Sale
from hedgesim.simulation.valuation import offered
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import EQUITY, FACTOR_WORDS, MarketState
from hedgesim.state.scale import UNSCALED
from hedgesim.strategies.hedge import Hedge
from hedgesim.studies import cautions
from hedgesim.studies.idle import warn_of_idle_keys, warn_of_unpriced_keys
from hedgesim.studies.pricing import Setting, lineup_of, open_contract
from hedgesim.studies.quote import Quote, estimates_of, first_day, quote_contract, with_factors
from hedgesim.studies.scenario import Scenario
from hedgesim.studies.selling import sell
from hedgesim.studies.stressing import shocks_of
from hedgesim.studies.study import Study, Variant
from hedgesim.studies.trials import OwnModelTrials

if TYPE_CHECKING:
    from hedgesim.studies.book.opening import Start

DEFAULT_PATHS = 10_000
# Block sizes decide the random numbers, so they never depend on the workers or on what is kept.
_FIRST_BLOCK, _BLOCK, _LEAST_BLOCK, _BOOK_ENTRIES = 128, 25_000, 8, 250_000
_LEDGER_ROWS = 250_000


@dataclass
class Planned:
    """A variant, ready to run. It has a plan for each date of sale."""

    variant: Variant
    plans: list[Plan]
    quotes: list[Quote]
    paths: int
    engines: Sequence[Engine]
    exhibits: dict[str, pd.DataFrame] = field(default_factory=dict)
    opening: MarketState | None = None
    """The first day's market, for a book."""

    def blocks(self) -> Iterator[tuple[Plan, Block]]:
        seed, first = self.variant.scenario.simulation.seed, 0
        if len(self.plans) > 1:
            yield from ((plan, Block(seed, k, 1, k)) for k, plan in enumerate(self.plans))
            return
        for number, size in enumerate(_sizes(self.paths, self.plans[0].business.policies)):
            yield self.plans[0], Block(seed, number, size, first)
            first += size


def block_size(policies: int) -> int:
    """Return the most paths in a block."""
    return min(max(_BOOK_ENTRIES // policies, _LEAST_BLOCK), _BLOCK)


def _sizes(paths: int, policies: int) -> list[int]:
    """Return a small first block, which usually keeps the ledger, and then equal ones."""
    largest = block_size(policies)
    first = min(paths, _FIRST_BLOCK, largest)
    count = math.ceil((paths - first) / largest)
    count += count % 2 if paths - first >= 4 * _FIRST_BLOCK else 0
    return [first] + [(paths - first + k) // count for k in range(count)]


def plan_study(study: Study) -> list[Planned]:
    planned = []
    for variant in study.variants:
        with naming(study.where(variant)):
            planned.append(item := _plan_variant(variant))
            if actual := variant.scenario.report.actual_pnl:
                is_history = item.plans[0].world.is_history
                item.exhibits["actual_pnl"] = actual.for_run(is_history, item.paths)
    warn_of_idle_keys((item.variant.scenario, item.engines) for item in planned)
    # Variants draw the same numbers only if their clocks tick together.
    simulated = [item.plans[0] for item in planned if item.plans[0].world.paths is None]
    schedules = [plan.times for plan in simulated]
    for plan in simulated:
        plan.tick_at(*schedules)
    for item in planned:
        _keep_ledgers(item, len(planned))
    return planned


def quote_scenario(
    scenario: Scenario, changed: Collection[str] = (), policies: Path | None = None
) -> Quote:
    """`changed` has the dotted keys set for this call, and `policies` is a file to write."""
    if scenario.contract is None:
        (opened,) = _open_book(scenario, True, policies)
        warn_of_unpriced_keys(scenario, opened.book.engines, changed)
        return opened.quote
    if policies:
        raise InputError("only a [book] has policies to write, and this is one [contract]")
    contract = open_contract(scenario, scenario.contract)
    setting, world = (
        Setting(scenario, lineup_of(scenario, contract)),
        scenario.market.worlds(contract.years)[0],
    )
    assumed, state = setting.opening(world, contract.age)
    engines = setting.engines(contract, assumed, state)
    quote, basis = quote_contract(engines, state, greeks=True), engines[0][1].basis
    cautions.about_valuation(scenario, basis, contract.years)
    warn_of_unpriced_keys(scenario, [engine for _, engine in engines], changed)
    groups = [Group(share, e.basis.behaviour, e, None, None) for share, e in engines]
    sale = Sale(basis.contract, groups, basis.mortality, UNSCALED, None, scenario.step, None)
    accounts = basis.contract.size if contract.has_account else None
    day = first_day(sale, basis, world.calendar, state)
    return with_factors(quote, day, accounts, estimates_of(engines, state))


def _open_book(scenario: Scenario, is_price: bool, policies: Path | None = None) -> list["Start"]:
    from hedgesim.studies.book.opening import open_book  # its kernels take a moment to import

    assert scenario.book is not None
    return open_book(scenario, scenario.book, is_price, policies)


def _plan_variant(variant: Variant) -> Planned:
    scenario = variant.scenario
    if scenario.contract is None:
        starts = _open_book(scenario, False)
        plans = [_plan(s.setting, s.world, s.book, s.basis, s.state) for s in starts]
        _say_if_cut_short(scenario, plans)
        paths, quotes = _paths(scenario, [s.world for s in starts]), [s.quote for s in starts]
        first = starts[0]
        return Planned(
            variant, plans, quotes, paths, first.book.engines, first.exhibits, first.state
        )
    contract = open_contract(scenario, scenario.contract)
    worlds = scenario.market.worlds(contract.years)
    paths = _paths(scenario, worlds)
    setting, plans, quotes = Setting(scenario, lineup_of(scenario, contract)), [], []
    for world in worlds:
        assumed, state = setting.opening(world, contract.age)
        engines = setting.engines(contract, assumed, state)
        quotes.append(quote_contract(engines, state, greeks=False))
        basis = engines[0][1].basis.but(paths=1 if world.is_history else paths)
        plans.append(_plan(setting, world, sell(scenario, world, basis), basis, state))
    cautions.about_valuation(scenario, basis, contract.years)
    _say_if_cut_short(scenario, plans)
    return Planned(
        variant, plans, quotes, paths, [*(e for _, e in engines), *plans[0].business.engines]
    )


def _paths(scenario: Scenario, worlds: list[World]) -> int:
    asked, replayed = scenario.simulation.paths, worlds[0].paths
    if replayed is None:
        return asked or DEFAULT_PATHS
    available = replayed * len(worlds)
    if asked is not None and worlds[0].is_history and asked != available:
        notes.warn("simulation.paths does nothing: history has one path for each date of sale")
    elif asked is not None and asked > available:
        raise InputError(f"simulation.paths is {asked:,}, but the world has only {available:,}")
    return available if asked is None or worlds[0].is_history else asked


def _hedges(
    setting: Setting,
    world: World,
    business: Business,
    basis: Basis,
    state: MarketState,
    years: float,
) -> list[Hedge]:
    """Return the hedges, having refused any that cannot work."""
    scenario, hedges = setting.scenario, []
    for given in scenario.hedge:
        with naming(f"hedge {given.name!r}"):
            hedge = given.for_term(business.years)
            if reason := hedge.rule.refusal(basis, offered(business.greeks, basis, state)):
                raise InputError(f"cannot use {hedge.strategy}: {reason}")
            if hedge.calm_volatility and EQUITY not in scenario.market.factors:
                raise InputError("calm_volatility needs an equity index, whose volatility it reads")
            for item in hedge.instruments:
                if lacking := item.needs - scenario.market.factors:
                    raise InputError(
                        f"{item.label} needs a market with {FACTOR_WORDS[min(lacking)]},"
                        f" not {scenario.market.model}"
                    )
                state.of(item.underlying)
            cautions.about_hedge(hedge, world, business.years)
            hedges.append(hedge.fitted(OwnModelTrials(setting, basis, state, years)))
    return hedges


def _plan(
    setting: Setting, world: World, business: Business, basis: Basis, state: MarketState
) -> Plan:
    scenario, calendar = setting.scenario, world.calendar
    simulation = scenario.simulation
    years = min(business.years, simulation.horizon or math.inf)
    horizon = min(float(calendar.times(years)), calendar.end)
    scenario.stress.check_scales(calendar, horizon)
    assumed, model = pricer_for(basis), world.quoted_by(basis.market)
    quoting = assumed
    if model is not basis.market or scenario.mortality is not basis.mortality:
        quoting = pricer_for(basis.but(market=model, mortality=scenario.mortality))
    return Plan(
        world,
        shocks_of(scenario, world, horizon, basis.market, state),
        setting.overlays(world, horizon),
        business,
        _hedges(setting, world, business, basis, state, years),
        assumed,
        quoting,
        scenario.step,
        scenario.band_step,
        horizon,
        attribution=simulation.attribution,
        grid=scenario.stress.grid,
    )


def _say_if_cut_short(scenario: Scenario, plans: list[Plan]) -> None:
    short = [plan for plan in plans if plan.is_cut_short]
    chosen = scenario.simulation.horizon
    if chosen and chosen > plans[0].business.years + INSTANT:
        notes.warn("simulation.horizon does nothing: it is after the last payment")
    if not short:
        return
    last = short[-1]
    which = f"{len(short)} of the {len(plans)} sales stop" if len(plans) > 1 else "the run stops"
    ending = "before the last payment; what is left is marked to market"
    if chosen and last.horizon >= last.world.calendar.times(chosen) - INSTANT:
        notes.inform(f"{which} after {formatting.count(chosen, 'year')}, {ending}")
    else:
        when = last.world.calendar.describe(last.horizon)
        if last.world.limit == CHOSEN_END:
            notes.inform(f"{which} at {CHOSEN_END}, {when}, {ending}")
        else:
            notes.warn(f"{which} where the data end ({last.world.limit}), {when}, {ending}")


def _keep_ledgers(item: Planned, variants: int) -> None:
    kept = item.variant.scenario.simulation.ledger_paths
    is_default = kept is None
    if kept is None:
        rows = item.plans[0].times.size * (len(item.plans[0].hedges) + 1) * variants
        kept = min(max(_LEDGER_ROWS // rows, 1), _FIRST_BLOCK)
    for plan in item.plans:
        plan.ledger_paths = min(kept, item.paths)
        plan.follows_whole_block = is_default and kept < FEWEST_PATHS
