"""From a study to plans and blocks that any worker can run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hedgesim.core import notes
from hedgesim.core.errors import InputError, naming
from hedgesim.markets.base import World
from hedgesim.pricing.base import Basis
from hedgesim.pricing.selection import InstrumentPricer
from hedgesim.simulation.business import Business
from hedgesim.simulation.plan import Overlay, Plan
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, Calendar
from hedgesim.strategies.hedge import Hedge
from hedgesim.studies.pricing import (
    Quote,
    basis_of,
    open_contract,
    opening,
    price_contract,
    quoting_model,
)
from hedgesim.studies.scenario import Scenario
from hedgesim.studies.selling import sell
from hedgesim.studies.study import Study, Variant

if TYPE_CHECKING:
    from hedgesim.studies.book.opening import OpenBook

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
    exhibits: dict[str, pd.DataFrame] = field(default_factory=dict)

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
    # Variants draw the same numbers only if their clocks tick together.
    simulated = [item.plans[0] for item in planned if item.plans[0].world.paths is None]
    schedules = [plan.times for plan in simulated]
    for plan in simulated:
        plan.tick_at(*schedules)
    for item in planned:
        _keep_ledgers(item, len(planned))
    return planned


def quote_scenario(scenario: Scenario) -> Quote:
    if scenario.contract is None:
        return _open_book(scenario, greeks=True).quote
    contract = open_contract(scenario, scenario.contract)
    world = scenario.market.worlds(contract.years)[0]
    return price_contract(scenario, contract, *opening(scenario, world, contract.age), True)[1]


def _open_book(scenario: Scenario, greeks: bool) -> "OpenBook":
    from hedgesim.studies.book.opening import open_book  # its kernels take a moment to import

    assert scenario.book is not None
    return open_book(scenario, scenario.book, greeks)


def _plan_variant(variant: Variant) -> Planned:
    scenario = variant.scenario
    overlays: list[Overlay] = [scenario.fund.overlay(scenario.market)] if scenario.fund else []
    if scenario.contract is None:
        opened = _open_book(scenario, greeks=False)
        plans = [_plan(scenario, overlays, opened.world, opened.book, opened.basis)]
        _say_if_cut_short(scenario, plans)
        paths = _paths(scenario, [opened.world])
        return Planned(variant, plans, [opened.quote], paths, opened.exhibits)
    contract = open_contract(scenario, scenario.contract)
    worlds = scenario.market.worlds(contract.years)
    paths = _paths(scenario, worlds)
    plans, quotes = [], []
    for world in worlds:
        assumed, state = opening(scenario, world, contract.age)
        priced, quote = price_contract(scenario, contract, assumed, state, greeks=False)
        behaviour = scenario.assumed.behaviour.parts()[0][1]
        basis = basis_of(scenario, priced, assumed, behaviour, 1 if world.is_history else paths)
        sale = sell(scenario, basis)
        plans.append(_plan(scenario, overlays, world, sale, basis))
        quotes.append(quote)
    _say_if_cut_short(scenario, plans)
    return Planned(variant, plans, quotes, paths)


def _paths(scenario: Scenario, worlds: list[World]) -> int:
    asked, replayed = scenario.simulation.paths, worlds[0].paths
    if replayed is None:
        return asked or DEFAULT_PATHS
    available = replayed * len(worlds)
    if asked is not None and worlds[0].is_history and asked != available:
        notes.inform("history has one path for each date of sale, so simulation.paths is not used")
    elif asked is not None and asked > available:
        raise InputError(f"simulation.paths is {asked:,}, but the world has only {available:,}")
    return available if asked is None or worlds[0].is_history else asked


def _hedges(
    scenario: Scenario, business: Business, basis: Basis, calendar: Calendar
) -> list[Hedge]:
    """Return the hedges, having refused any that cannot work."""
    hedges = []
    for given in scenario.hedge:
        with naming(f"hedge {given.name!r}"):
            hedges.append(hedge := given.for_term(business.years))
            if reason := hedge.rule.refusal(basis, business.greeks):
                raise InputError(f"cannot use {hedge.strategy}: {reason}")
            hedge.warn_if_too_fine(calendar)
            kinds = {instrument.kind for instrument in hedge.instruments}
            if not scenario.market.has_equity and kinds & {"index", "put", "call"}:
                raise InputError(f"{scenario.market.model} has no equity index to trade")
    return hedges


def _plan(
    scenario: Scenario, overlays: list[Overlay], world: World, business: Business, basis: Basis
) -> Plan:
    calendar, simulation, shocks = world.calendar, scenario.simulation, scenario.stress.shocks
    if shocks and not scenario.market.has_equity:
        raise InputError(
            f"shocks cannot be laid over {scenario.market.model}: change its curves instead, and"
            " keep the old ones in assumed.market"
        )
    years = min(business.years, simulation.horizon or math.inf)
    horizon = min(float(calendar.times(years)), calendar.end)
    assumed, model = InstrumentPricer(basis), quoting_model(scenario, basis.market)
    quoting = assumed
    if model is not basis.market or scenario.mortality is not basis.mortality:
        quoting = InstrumentPricer(basis.but(market=model, mortality=scenario.mortality))
    if (
        shocks
        and (size := shocks.in_effect(calendar, np.inf)) != (0, 1)
        and not model.shocked(*size)
    ):
        notes.warn(
            "the shock to rates or volatility moves cash and the fund, but not the prices of bonds"
            f" and options, which stay those of {model.model} with its stated parameters"
        )
    return Plan(
        world,
        shocks,
        overlays,
        business,
        _hedges(scenario, business, basis, calendar),
        assumed,
        quoting,
        scenario.step,
        scenario.band_step,
        horizon,
        attribution=simulation.attribution,
    )


def _say_if_cut_short(scenario: Scenario, plans: list[Plan]) -> None:
    short = [plan for plan in plans if plan.is_cut_short]
    if not short:
        return
    last = short[-1]
    which = f"{len(short)} of the {len(plans)} sales stop" if len(plans) > 1 else "the run stops"
    ending = "before the last payment; what is left is marked to market"
    chosen = scenario.simulation.horizon
    if chosen and last.horizon >= last.world.calendar.times(chosen) - INSTANT:
        notes.inform(f"{which} after {chosen:g} years, {ending}")
    else:
        when = last.world.calendar.describe(last.horizon)
        notes.warn(f"{which} where the data end, {when}, {ending}")


def _keep_ledgers(item: Planned, variants: int) -> None:
    kept = item.variant.scenario.simulation.ledger_paths
    if kept is None:
        rows = item.plans[0].times.size * (len(item.plans[0].hedges) + 1) * variants
        kept = min(max(_LEDGER_ROWS // rows, 1), _FIRST_BLOCK)
    for plan in item.plans:
        plan.ledger_paths = min(kept, item.paths)
