"""European puts with no approximation of the rate's correlations, from the reduced equation.

A hedge that rolls options at approximate prices gains or loses the approximation's error at every
roll. Against its forward, a put depends only on the time left, so one solve serves many dates.
"""

import math
from functools import lru_cache

import numpy as np

from hedgesim.behaviour.base import Static
from hedgesim.contracts.riders import Guarantee
from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.markets.hull_white import HullWhite
from hedgesim.mortality.base import NoDeaths
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis, EngineSettings
from hedgesim.pricing.heston import adi, grid
from hedgesim.pricing.heston.grid import Frame, Grid, Surface
from hedgesim.pricing.heston.rate_axis import RateAxis
from hedgesim.pricing.heston.solve import solve

_LEVEL = 2
_SHORTEST = 1 / 16


def unit_puts(model: HestonHullWhite, years: float, variances: Array, forwards: Array) -> Array:
    """Return undiscounted puts struck at 1, and their delta, gamma and vega, as four rows."""
    # Each surface serves a factor of two in time, so that its grid suits the option.
    term = max(2.0 ** math.ceil(math.log2(years) - 1e-9), _SHORTEST)
    surface = _surface(
        model.model_dump_json(include={"variance", "short_rate", "correlation"}), term
    )
    policy = PolicyState(term - years, forwards, {"maturity": np.ones(1)})
    found = surface.read(policy, 1.0, variances, variances)
    return np.array([found[name] for name in ("value", "delta", "gamma", "vega")])


@lru_cache(maxsize=12)
def _surface(table: str, term: float) -> Surface:
    model = HestonHullWhite.model_validate_json(table)
    put = VariableAnnuity(premium=1.0, term=1.0, rider_fee=0.0, maturity_benefit=Guarantee())
    put = put.model_copy(update={"term": term})  # rounding up can pass the longest allowed
    basis = Basis(put, model, NoDeaths(), Static(), EngineSettings())
    rates = HullWhite(model.short_rate.reversion, model.short_rate.volatility)
    frame = Frame(put.rules(), model, rates, 0.0, 0.0, reduced=True, discounted=True, carried=0.0)
    usual = max(model.variance.initial or 0.0, model.variance.mean)
    accounts = grid.clustered(frame, 0.0, usual, _LEVEL)
    nodes = Grid(accounts, grid.variances(frame, usual, _LEVEL), RateAxis.absent())
    return solve(basis, frame, nodes, adi.march, _LEVEL, term)
