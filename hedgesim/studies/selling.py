"""From a scenario's contract and behaviours to the business that the loop runs."""

from collections.abc import Callable

from hedgesim.behaviour.base import Behaviour
from hedgesim.core.errors import InputError
from hedgesim.markets.base import World
from hedgesim.mortality.base import Mortality
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.simulation.cohort import Group
from hedgesim.simulation.sale import Sale
from hedgesim.state.calendar import Calendar
from hedgesim.studies.pricing import alike, engine_for
from hedgesim.studies.scenario import Scenario


def pairings(scenario: Scenario, calendar: Calendar) -> list[tuple[float, Behaviour, Behaviour]]:
    """Return each group's share, behaviour and assumed behaviour.

    A hedger who assumes another mixture cannot tell who is who, so every pair occurs. One who has
    the ages of first withdrawal right is right about each holder's.
    """
    world, assumed = scenario.behaviour, scenario.assumed.behaviour
    scale = scenario.stress.steps("lapse_scale", calendar)
    if not scale.changes_nothing and world.with_lapses_scaled(scale) is world:
        raise InputError('stress.lapse_scale needs a behaviour with lapse rates: model = "lapse"')
    if alike(world, assumed):
        pairs = [(share, part, part) for share, part in world.parts()]
    elif world.start_ages and world.start_ages == assumed.start_ages:
        both = zip(world.parts(), assumed.parts(), strict=True)
        pairs = [(share, one, other) for (share, one), (_, other) in both]
    else:
        pairs = [(a * b, one, other) for a, one in world.parts() for b, other in assumed.parts()]
    if not scale.changes_nothing:
        pairs = [(share, one.with_lapses_scaled(scale), other) for share, one, other in pairs]
    return pairs


def groups_of(
    scenario: Scenario,
    world: World,
    basis: Basis,
    mortality: Mortality,
    build: Callable[[Basis], Engine],
) -> list[Group]:
    """Return the groups of policyholders, with an engine from `build` wherever one is needed.

    Those who weigh their actions know their own `mortality` and behaviour, and the world's prices.
    """
    contract, market = basis.contract, world.quoted_by(basis.market)
    if not market.engines:
        market = basis.market
    agreed = market is basis.market and mortality is basis.mortality
    any_engine = basis.settings.model_copy(update={"name": None})
    theirs = basis.but(market=market, mortality=mortality, settings=any_engine)
    hedgers: dict[int, tuple[Engine, Engine | None]] = {}
    holders: dict[int, Engine] = {}
    groups = []
    for share, behaviour, assumed in pairings(scenario, world.calendar):
        if id(assumed) not in hedgers:
            own, gross = basis.but(behaviour=assumed), None
            if (unpaid := contract.gross()) and not assumed.needs_values:
                gross = build(own.but(contract=unpaid))
            hedgers[id(assumed)] = build(own), gross
        engine, gross = hedgers[id(assumed)]
        if behaviour.needs_values and id(behaviour) not in holders:
            shared = agreed and behaviour is assumed
            holders[id(behaviour)] = engine if shared else build(theirs.but(behaviour=behaviour))
        groups.append(Group(share, behaviour, engine, holders.get(id(behaviour)), gross))
    return groups


def sell(scenario: Scenario, world: World, basis: Basis) -> Sale:
    """Return the sale of `basis.contract`."""
    stress, lives = scenario.stress, scenario.simulation.lives
    if stress.mass_lapse and not basis.contract.allows_surrender:
        raise InputError("stress.mass_lapse needs a contract that allows surrender")
    mortality_scale = stress.steps("mortality_scale", world.calendar)
    if not mortality_scale.changes_nothing and not scenario.mortality.has_deaths:
        raise InputError("stress.mortality_scale needs a mortality model")
    mortality = (
        basis.mortality if alike(scenario.mortality, basis.mortality) else scenario.mortality
    )
    return Sale(
        basis.contract,
        groups_of(scenario, world, basis, mortality, engine_for),
        mortality,
        mortality_scale,
        None if lives == "pooled" else lives,
        scenario.step,
        stress.mass_lapse,
    )
