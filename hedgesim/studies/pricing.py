"""From a scenario to the hedger's basis, a priced contract and its quote."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from hedgesim.behaviour.base import Behaviour
from hedgesim.calibration import OBSERVERS
from hedgesim.contracts.base import Contract
from hedgesim.markets.base import Market, World
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.replayed import Replayed
from hedgesim.pricing import PRICERS
from hedgesim.pricing.base import Basis, Engine
from hedgesim.pricing.selection import choose_engine
from hedgesim.state.block import Block
from hedgesim.state.calendar import PER_YEAR
from hedgesim.state.market import MarketState
from hedgesim.studies.scenario import Scenario

_QUOTED = ("delta", "gamma", "rho", "real_rho", "vega", "mortality", "mortality_gamma")
_BY_REGIME = re.compile(r"(rho|vega)_\d+")


@dataclass(frozen=True)
class Quote:
    """The value of a contract on the day of sale, under the hedger's assumptions."""

    rider_fee: float | None
    """The fee, solved if it was `"fair"`. None for a contract that has none."""
    net_liability: float
    contract_value: float
    engine: str
    greeks: dict[str, float | list[float]]
    """`rho` and `vega` have an entry for each regime, if there are regimes."""
    error: float | None = None
    """The engine's estimate of its error in the value, if it makes one."""
    standard_error: float | None = None
    """The standard error of a value found by simulation."""


def open_contract(scenario: Scenario, contract: Contract) -> Contract:
    """Return the contract with an open term closed by the longer of the two lifespans."""
    models = (scenario.mortality, scenario.assumed.mortality)
    return contract.for_life(lambda: max(model.lifespan(contract.age) for model in models))


def opening(scenario: Scenario, world: World, age: float | None) -> tuple[Market, MarketState]:
    """Return the model that the hedger assumes on the day of sale, and the market they price on."""
    assumed = scenario.assumed.market.as_assumed_in(scenario.market)
    block = Block(scenario.simulation.seed, 0, 1)
    observed = world.paths is not None or isinstance(assumed, BlackScholes)
    state = (world if observed else assumed).start(block).state
    if world.is_history and assumed.model in OBSERVERS:
        assumed = OBSERVERS[assumed.model](assumed).observe(state)
    assumed.complete(state)
    if scenario.book is None:
        state.factors.update(scenario.assumed.mortality.start(age, block).advance(0.0))
    return assumed, state


def quoting_model(scenario: Scenario, assumed: Market) -> Market:
    """Return the model that sets prices: the world's own if it has any, or else the hedger's."""
    model = scenario.market.quoted_by(assumed)
    return assumed if model.model not in PRICERS or alike(model, assumed) else model


def alike(one: Any, other: Any) -> bool:
    return one is other or (type(one) is type(other) and one.model_dump() == other.model_dump())


def basis_of(
    scenario: Scenario, contract: Contract, assumed: Market, behaviour: Behaviour, paths: int
) -> Basis:
    step = scenario.step
    return Basis(
        contract,
        assumed,
        scenario.assumed.mortality,
        behaviour,
        scenario.engine,
        steps_per_year=PER_YEAR["daily"] / step if isinstance(step, int) else PER_YEAR[step],
        paths=paths,
        in_history=isinstance(scenario.market, Replayed),
    )


def engine_for(basis: Basis) -> Engine:
    return choose_engine(basis)(basis)


def price_contract(
    scenario: Scenario, contract: Contract, assumed: Market, state: MarketState, greeks: bool
) -> tuple[Contract, Quote]:
    """Return the contract with its fee or premium settled, and its quote."""
    parts = [
        (share, basis_of(scenario, contract, assumed, behaviour, 1))
        for share, behaviour in scenario.assumed.behaviour.parts()
    ]
    if not contract.is_priced:
        hardest = max(parts, key=lambda part: (part[1].is_american, part[1].behaviour.surrenders))
        contract = choose_engine(hardest[1]).fair_contract(parts, state)
    engines = [(share, engine_for(basis.but(contract=contract))) for share, basis in parts]
    offered = [name for name in engines[0][1].greeks if all(name in e.greeks for _, e in engines)]
    by_regime = [name for name in offered if _BY_REGIME.fullmatch(name)]
    whole = [n for n in offered if n in _QUOTED and f"{n}_1" not in by_regime]
    names = whole + by_regime if greeks else []
    quotes = [(share, engine.quote(state, names)) for share, engine in engines]

    def total(name: str) -> Any:
        found = [share * quote[name] for share, quote in quotes if name in quote]
        return float(np.sum(found)) if found else None

    figures: dict[str, Any] = {}
    for name in names:
        if name in by_regime:
            figures.setdefault(name.partition("_")[0], []).append(total(name))
        else:
            figures[name] = total(name)
    return contract, Quote(
        getattr(contract, "rider_fee", None),
        total("net_liability"),
        total("contract_value"),
        " and ".join(dict.fromkeys(engine.name for _, engine in engines)),
        figures,
        total("error"),
        total("standard_error"),
    )
