"""From a scenario's contract and behaviours to the business that the loop runs."""

from hedgesim.behaviour.base import Behaviour
from hedgesim.core.errors import InputError
from hedgesim.pricing import ENGINES_BY_MODEL
from hedgesim.pricing.base import Basis, Engine
from hedgesim.simulation.cohort import Group
from hedgesim.simulation.sale import Sale
from hedgesim.studies.pricing import alike, engine_for, quoting_model
from hedgesim.studies.scenario import Scenario


def pairings(scenario: Scenario) -> list[tuple[float, Behaviour, Behaviour]]:
    """Return each group's share, behaviour and assumed behaviour.

    A hedger who assumes another mixture cannot tell who is who, so every pair occurs.
    """
    world, assumed = scenario.behaviour, scenario.assumed.behaviour
    scale = scenario.stress.lapse_scale
    if scale != 1 and world.with_lapses_scaled(scale) is world:
        raise InputError('stress.lapse_scale needs a behaviour with lapse rates: model = "lapse"')
    if alike(world, assumed):
        pairs = [(share, part, part) for share, part in world.parts()]
    else:
        pairs = [(a * b, one, other) for a, one in world.parts() for b, other in assumed.parts()]
    if scale != 1:
        pairs = [(share, one.with_lapses_scaled(scale), other) for share, one, other in pairs]
    return pairs


def holder_basis(scenario: Scenario, hedger: Basis, behaviour: Behaviour) -> Basis | None:
    """Return the basis on which policyholders weigh their actions, if it is not the hedger's.

    They know their own mortality and behaviour, and the world's market if that is a model.
    """
    market = quoting_model(scenario, hedger.market)
    if hedger.in_history or market.model not in ENGINES_BY_MODEL:
        market = hedger.market
    same_model = market is hedger.market and alike(scenario.mortality, hedger.mortality)
    if same_model and behaviour is hedger.behaviour:
        return None
    settings = hedger.settings.model_copy(update={"name": None})
    return hedger.but(
        market=market, mortality=scenario.mortality, behaviour=behaviour, settings=settings
    )


def check_stresses(scenario: Scenario, surrenders: bool) -> None:
    if scenario.stress.mass_lapse and not surrenders:
        raise InputError("stress.mass_lapse needs a contract that allows surrender")
    if scenario.stress.mortality_scale != 1 and scenario.mortality.model == "none":
        raise InputError("stress.mortality_scale needs a mortality model")


def sell(scenario: Scenario, basis: Basis) -> Sale:
    """Return the sale of `basis.contract`, with an engine for every group that needs one."""
    contract, simulation = basis.contract, scenario.simulation
    check_stresses(scenario, contract.allows_surrender)
    hedgers: dict[int, tuple[Engine, Engine | None]] = {}
    holders: dict[int, Engine] = {}
    groups = []
    for share, behaviour, assumed in pairings(scenario):
        own = basis.but(behaviour=assumed)
        if id(assumed) not in hedgers:
            has_gross = contract.kind == "variable_annuity" and not assumed.needs_values
            gross = engine_for(own.but(contract=contract.gross())) if has_gross else None
            hedgers[id(assumed)] = engine_for(own), gross
        engine, gross = hedgers[id(assumed)]
        holder = None
        if behaviour.needs_values:
            theirs = holder_basis(scenario, own, behaviour)
            holder = holders.setdefault(id(behaviour), engine_for(theirs) if theirs else engine)
        groups.append(Group(share, behaviour, engine, holder, gross))
    return Sale(
        contract,
        groups,
        basis.mortality if alike(scenario.mortality, basis.mortality) else scenario.mortality,
        scenario.stress.mortality_scale,
        None if simulation.lives == "pooled" else simulation.lives,
        scenario.step,
        scenario.stress.mass_lapse,
    )
