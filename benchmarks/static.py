"""The Fourier engine against simulation, and the cost of marking a static portfolio."""

import tomllib

import numpy as np

from benchmarks.harness import Ratio, best_times, path_step_costs
from hedgesim.behaviour.base import Static
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import bundled
from hedgesim.markets.regime_switching import RegimeSwitching
from hedgesim.mortality.affine import Feller
from hedgesim.pricing.basis import Basis, EngineSettings
from hedgesim.pricing.fourier import puts
from hedgesim.pricing.fourier.engine import FourierEngine
from hedgesim.state.block import Block
from hedgesim.strategies.static_portfolio import StaticLinear

PATHS = 100_000


class MarkedEveryStep(StaticLinear):
    """Bought once. The loop values instruments only when asked, so this asks at every step."""

    def target(self, view):
        if view.time == 0:
            return super().target(view)
        view.memory["worth"] = view.liability("value")["value"] - sum(
            units * view.price(label) for label, units in view.held.items()
        )
        return {}


def price_against_simulation(tables):
    contract = VariableAnnuity(**tables["contract"] | {"rider_fee": 0.0144138})
    market, mortality = (
        RegimeSwitching(**tables["market"] | {"drift": None}),
        Feller(**tables["mortality"]),
    )
    basis = Basis(contract, market, mortality, Static(), EngineSettings())
    opening, found = market.start(Block(1, 0, 1)).state, {}

    def transform():
        puts._shared.cache_clear()
        engine = FourierEngine(basis)
        found["fourier"] = engine.quote(opening, engine.greeks)["net_liability"]

    def simulate():
        """A bare simulation: exact yearly steps, with none of the loop's book-keeping."""
        block = Block(1, 0, PATHS)
        paths, lives, owed, alive = market.start(block), mortality.start(50, block), 0.0, 1.0
        for year in range(10):
            state, kept = paths.state, np.exp(-contract.total_fee * year)
            owed -= contract.rider_fee * kept * state.index * state.discount * alive
            paths.advance(year + 1.0)
            alive = lives.advance(year + 1.0)["survival"]
        claim = np.maximum(100 - state.index * np.exp(-contract.total_fee * 10), 0)
        found["simulated"] = np.mean(owed + claim * state.discount * alive)

    fast, slow = best_times(transform, simulate, repeats=7)
    assert abs(found["fourier"] - found["simulated"]) < 0.2
    detail = f"{fast * 1e3:.2f} ms with 10 Greeks, {slow * 1e3:.0f} ms for {PATHS:,} paths"
    return Ratio(
        "Fourier price and Greeks, against simulation", slow / fast, at_least=20, detail=detail
    )


def marking_against_delta(tables):
    delta, exact = tables["hedge"][:2]
    simulation = {"paths": 30_000, "seed": 1, "step": "weekly"}
    delta_hedged, marked = path_step_costs(
        *(
            tables | {"hedge": [hedge | {"rebalance": "weekly"}], "simulation": simulation}
            for hedge in (delta, exact | {"strategy": MarkedEveryStep})
        ),
        repeats=2,
    )
    detail = f"{marked * 1e9:.0f} ns against {delta_hedged * 1e9:.0f} ns a path-step, in one world"
    return Ratio(
        "Marking seven instruments, against a delta hedge",
        marked / delta_hedged,
        at_most=4,
        detail=detail,
    )


def measure():
    tables = tomllib.loads(bundled.scenarios()["static-hedges"].read_text(encoding="utf-8"))
    return [price_against_simulation(tables), marking_against_delta(tables)]
