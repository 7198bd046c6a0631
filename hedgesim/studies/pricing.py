"""From a scenario to the hedger's basis, the opening market, and a priced contract."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hedgesim.behaviour.base import Behaviour
from hedgesim.calibration import OBSERVERS
from hedgesim.contracts.base import Contract
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.markets.base import Market, World
from hedgesim.markets.fund_paths import FundOverlay
from hedgesim.markets.funds import Lineup
from hedgesim.mortality.joint import with_joint_life
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.selection import choose_engine
from hedgesim.state.block import Block
from hedgesim.state.calendar import PER_YEAR
from hedgesim.state.market import MarketState
from hedgesim.studies.scenario import Scenario

_VOLATILITY_GAP = 0.02
"""The share by which a fund's volatility may differ from that priced with before a warning."""


def open_contract(scenario: Scenario, contract: Contract) -> Contract:
    """Return the contract with an open term closed by the longer of the two lifespans."""
    tables = (scenario.mortality, scenario.assumed.mortality)
    models = [with_joint_life(table, *contract.joint_life) for table in tables]
    return contract.for_life(lambda: max(model.lifespan(contract.age) for model in models))


def lineup_of(scenario: Scenario, contract: Contract) -> Lineup | None:
    """Return the funds that the account is in, unless it follows the first index."""
    allocation, rebalanced = contract.fund_choice
    if not scenario.funds and not allocation:
        return scenario.fund.as_lineup() if scenario.fund else None
    return Lineup.of(scenario.funds, allocation, rebalanced)


@dataclass(frozen=True)
class Setting:
    """A scenario's funds, ready to be laid over any of its worlds."""

    scenario: Scenario
    lineup: Lineup | None

    @cached_property
    def _histories(self) -> dict[str, Any]:
        funds = self.lineup.funds if self.lineup else {}
        return {name: fund.history.load() for name, fund in funds.items() if fund.history}

    def overlays(self, world: World, horizon: float) -> list[FundOverlay]:
        if self.lineup is None:
            return []
        step, is_shocked = self.scenario.step, bool(self.scenario.stress.shocks)
        histories = self._histories if horizon else {}  # the first day needs no prices
        return [FundOverlay(self.lineup, histories, world, step, horizon, is_shocked)]

    def opening(self, world: World, age: float | None) -> tuple[Market, MarketState]:
        """Return the model that the hedger assumes at the start, and the market they price on."""
        scenario = self.scenario
        assumed = scenario.assumed.market.as_assumed_in(scenario.market)
        block = Block(scenario.simulation.seed, 0, 1)
        paths = world.start(block)
        indices, shown = paths.state.indices, paths.state.factors
        if assumed.has_own_state and world.paths is None:
            paths = assumed.start(block)
            paths.state.indices = indices | paths.state.indices
            _compare_starts(paths.state.factors, shown)
        for overlay in self.overlays(world, 0.0):
            paths = overlay.wrap(paths, block, world.calendar)
        state = paths.state
        if world.is_history and assumed.observer:
            assumed = OBSERVERS.resolve(assumed.observer)(assumed).observe(state)
        assumed.complete(state)
        if scenario.book is None:
            state.factors.update(scenario.assumed.mortality.start(age, block).advance(0.0))
        if assumed.pricer:
            self._check_fund_volatility(assumed, state)
        return assumed, state

    def _check_fund_volatility(self, assumed: Market, state: MarketState) -> None:
        if self.lineup is None or (mix := self.lineup.mix()) == ({state.first: 1.0}, 0.0):
            return
        if self.lineup.sets_volatility:
            if not assumed.values_funds:
                raise InputError(
                    f"{assumed.model} has one index, and values a guarantee at its volatility:"
                    " assume black_scholes to use [funds], or describe one fund in [fund]"
                )
            return
        if "volatility" in self.scenario.assumed.market.model_fields_set - {"model"} and (
            self.scenario.assumed.market is not self.scenario.market
        ):
            return  # the user has chosen what to value it at
        index = float(np.mean(assumed.variance_of(state, 1.0))) ** 0.5
        own = float(np.hypot(mix.weights[state.first] * index, mix.tracking_error))
        if abs(own - index) > _VOLATILITY_GAP * index:
            notes.warn(
                f"[fund] has a volatility of about {own:.1%}, but its guarantee is valued at the"
                f" index's {index:.1%}, which {'over' if own < index else 'under'}states the"
                " liability: describe it in [funds.NAME], or set assumed.market.volatility"
            )

    def basis(self, contract: Contract, assumed: Market, behaviour: Behaviour, paths: int) -> Basis:
        scenario, step = self.scenario, self.scenario.step
        return Basis(
            contract,
            assumed,
            scenario.assumed.mortality,
            behaviour,
            scenario.engine,
            steps_per_year=PER_YEAR["daily"] / step if isinstance(step, int) else PER_YEAR[step],
            paths=paths,
            in_history=scenario.market.replay is not None,
            funds=self.lineup,
        )

    def invested(self, contract: Contract) -> Contract:
        return contract.with_fund_fee(self.lineup.fee) if self.lineup else contract

    def engines(
        self, contract: Contract, assumed: Market, state: MarketState
    ) -> Sequence[tuple[float, Engine]]:
        """Return an engine for each group, on the contract with its fee or premium settled."""
        parts = [
            (share, self.basis(self.invested(contract), assumed, behaviour, 1))
            for share, behaviour in self.scenario.assumed.behaviour.parts()
        ]
        if not contract.is_priced:
            _, hardest = max(parts, key=lambda p: (p[1].is_american, p[1].behaviour.surrenders))
            fair = choose_engine(hardest).fair_contract(parts, state)
            parts = [(share, basis.but(contract=fair)) for share, basis in parts]
        return [(share, engine_for(basis)) for share, basis in parts]


def alike(one: Any, other: Any) -> bool:
    return one is other or (type(one) is type(other) and one.model_dump() == other.model_dump())


def engine_for(basis: Basis) -> Engine:
    engine, paths = choose_engine(basis), basis.settings.paths
    if engine.simulates and paths and paths < engine.least_paths:
        raise InputError(f"engine.paths is {paths}, but {engine.name} needs {engine.least_paths:,}")
    if basis.funds and basis.funds.drifts and not engine.follows_drift:
        notes.warn(
            f"the account's shares in its funds drift, but engine {engine.name} values the"
            " guarantee as if they were kept, at today's in history and else at the first day's."
            " That overstates it where the funds' volatilities differ"
        )
    return engine(basis)


def _compare_starts(assumed: Mapping[str, Any], shown: Mapping[str, Any]) -> None:
    for name in sorted(assumed.keys() & shown.keys()):
        if isinstance(own := assumed[name], np.ndarray) and not np.allclose(own, shown[name]):
            notes.warn(
                f"assumed.market starts from another {name} than the world. The price and a fair"
                " fee use it, but in a run the hedger sees the world's from the first day"
            )
