"""The PDE engine for a product in a book: one surface for each kind of policy.

It is for holders who weigh their actions, and for regimes, which the seriatim engine cannot value.

A surface is solved on a flat rate, so that policies of any issue date can share it. Where history
moves the curve or the volatility, surfaces are solved on a lattice of both, as far as history has
gone, and each policy is read from the parabola through the nearest three, at its own flat rate.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core.errors import InputError
from hedgesim.markets.lognormal import LognormalMarket
from hedgesim.mortality.base import Mortality
from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.numerics.jit import kernel
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.dynamics import TYPICAL_TERM, Dynamics
from hedgesim.pricing.pde.flat_rates import FlatRates
from hedgesim.pricing.pde.grid import Grid, Surface, free_riders
from hedgesim.pricing.pde.solve import Resolution, solve
from hedgesim.pricing.pde.stack import Rows, Stack, add_up
from hedgesim.pricing.portfolio import BookEngine
from hedgesim.state.calendar import INSTANT
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import Greeks

_RATE_STEP, _VOLATILITY_FACTOR, _LEAST_VOLATILITY = 0.01, 1.25, 0.01
_RATE_BUMP, _VOLATILITY_BUMP = 5e-4, 2e-3
_MONEYNESS_BUMP = 1e-4
_TIMES_A_YEAR = 17
_LATTICE_BYTES = 400e6


class Kind(NamedTuple):
    """Policies that share a surface, and the years since issue over which they need it."""

    contract: VariableAnnuity
    mortality: Mortality
    first: float
    last: float


@dataclass(frozen=True)
class Lattice:
    """Which of the market's conditions move from day to day."""

    rates: bool = False
    volatility: bool = False


class PdeBookEngine(BookEngine):
    name = "pde"
    greeks = ("value", "delta", "gamma", "rho", "vega")

    def __init__(
        self, basis: Basis, kinds: Sequence[Kind], kind_of: Integers, lattice: Lattice, level: int
    ) -> None:
        """`kind_of` is by policy."""
        super().__init__(basis)
        assert isinstance(basis.market, LognormalMarket)
        self._model = basis.market
        self.kinds, self.kind_of, self.lattice, self.level = kinds, kind_of, lattice, level
        rules = kinds[0].contract.rules()
        self.leader, self.free = next(iter(rules.riders)), next(iter(free_riders(rules)), None)
        self._terms = np.array([kind.contract.years for kind in kinds])
        self._stacks: dict[tuple[float, float], Stack] = {}
        self._solved_rates: list[FlatRates] = []

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        assert isinstance(basis.contract, VariableAnnuity)
        if not isinstance(basis.market, LognormalMarket):
            return "it needs assumed.market black_scholes or regime_switching"
        if not basis.contract.riders:
            return "it has no guarantee"
        if len(free_riders(basis.contract.rules())) > 1:
            return "a product in a book can have at most two independent benefit bases"
        return None

    def under(self, basis: Basis) -> "PdeBookEngine":
        twin = PdeBookEngine(basis, self.kinds, self.kind_of, self.lattice, self.level)
        if not self._model.switches:  # its surfaces then depend only on a rate and a volatility
            twin._stacks, twin._solved_rates = self._stacks, self._solved_rates
        return twin

    def value(self, exposure: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        size = exposure.account.size
        rows = self._rows(exposure, np.ones(size), market, 1)._replace(into=np.arange(size))
        return {"value": self._sums(rows, market, ("value",), size)["value"][:, 0]}

    def totals(
        self, exposure: PolicyState, in_force: Array, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        found = self._sums(self._rows(exposure, in_force, market, market.paths), market, greeks, 1)
        powers = {"delta": 1, "gamma": 2}
        return {name: sums[0] / market.index ** powers.get(name, 0) for name, sums in found.items()}

    def _rows(
        self, exposure: PolicyState, in_force: Array, market: MarketState, width: int
    ) -> Rows:
        """Return the entries in rows that share a policy and a time."""
        assert exposure.kind is not None
        kind, time = (
            self.kind_of[exposure.kind[::width]],
            np.array(np.asarray(exposure.time)[::width]),
        )
        bases = (exposure.bases[name] for name in (self.leader, self.free or self.leader))
        regime = np.resize(market.factors.get("regime", 0), in_force.size).astype(np.int64)
        amounts = (x.reshape(-1, width) for x in (in_force, exposure.account, *bases))
        lives, account, base, second = amounts
        into, regimes = np.zeros(kind.size, np.int64), regime.reshape(-1, width)
        return Rows(kind, time, into, lives, account, base, second, regimes)

    def _sums(self, rows: Rows, market: MarketState, greeks: Collection[str], count: int) -> Greeks:
        """Return `count` totals on each path. `delta` and `gamma` are by the log of the account."""
        live = _live(rows.time, rows.kind, self._terms)
        rates, volatility = self._conditions(rows, market)

        def total(by_rate: bool, by_volatility: bool, live: Array = live) -> Array:
            sums = np.zeros((count, 3, rows.account.shape[1]))
            for level, scale in self._volatility_nodes(volatility, by_volatility):
                for rate, weights in self._rate_nodes(rates, live, by_rate):
                    add_up(self._stack(rate, level), rows, _times(weights, scale), sums)
            return sums

        found: Greeks = {}
        if not set(greeks) <= {"rho", "vega"}:
            found |= zip(self.greeks, total(False, False).swapaxes(0, 1), strict=False)
        if self.lattice.rates and {"delta", "gamma"}.intersection(greeks):
            # A policy's flat rate moves with its account, and its value with that rate.
            higher = rows._replace(account=rows.account * math.exp(_MONEYNESS_BUMP))
            slopes = (self._conditions(higher, market)[0] - rates) / _MONEYNESS_BUMP
            through_rate = total(True, False, live * slopes)
            found["delta"] += through_rate[:, 0]
            found["gamma"] += 2 * through_rate[:, 1] - through_rate[:, 0]
        for name in {"rho", "vega"}.intersection(greeks):
            found[name] = total(name == "rho", name == "vega")[:, 0]
        return found

    def _conditions(self, rows: Rows, market: MarketState) -> tuple[Values, float]:
        """Return each policy's flat rate, and the volatility. Under regimes they are shifts."""
        conditions = self._model.conditions(market)
        curve, volatility = conditions.curve, float(conditions.volatility(TYPICAL_TERM))
        if not self.lattice.rates and curve.is_flat:
            return curve.short_rate, volatility
        if not self.lattice.rates or rows.account.shape[1] > 1:
            raise InputError(
                "a book's pde engine follows a sloping curve, and gives key rates, only in history"
                " on a curve of several tenors: the seriatim engine does so everywhere"
            )
        ratio = rows.account[:, 0] / np.maximum(rows.base[:, 0], 1e-300)  # history has one path
        return self._flat_rates.on(curve, rows.kind, rows.time, ratio), volatility

    @property
    def _flat_rates(self) -> FlatRates:
        if not self._solved_rates:
            self._solved_rates.append(FlatRates([self._basis_of(kind) for kind in self.kinds]))
        return self._solved_rates[0]

    def _rate_nodes(self, rates: Values, live: Array, slope: bool) -> Iterator[tuple[float, Array]]:
        if not self.lattice.rates:
            for bump, weight in _bumps(_RATE_BUMP, slope):
                yield float(rates) + bump, _times(live, weight)
        elif live.any():
            nearest = np.rint(rates / _RATE_STEP)
            weights = _parabola(rates / _RATE_STEP - nearest, slope) * live
            used = nearest[live != 0]
            for node in range(int(used.min()) - 1, int(used.max()) + 2):
                own = np.sum([weights[k] * (nearest == node + 1 - k) for k in range(3)], axis=0)
                yield node * _RATE_STEP, own / (_RATE_STEP if slope else 1)

    def _volatility_nodes(self, volatility: float, slope: bool) -> list[tuple[float, float]]:
        if not self.lattice.volatility or volatility < _LEAST_VOLATILITY:
            return [(volatility + bump, weight) for bump, weight in _bumps(_VOLATILITY_BUMP, slope)]
        place = math.log(volatility, _VOLATILITY_FACTOR)
        weights = _parabola(place - round(place), slope)
        if slope:
            weights /= volatility * math.log(_VOLATILITY_FACTOR)
        return [(_VOLATILITY_FACTOR ** (round(place) + k - 1), weights[k]) for k in range(3)]

    def _stack(self, rate: float, volatility: float) -> Stack:
        """Return the surfaces at one point. Those used longest ago go if memory runs short."""
        stack = self._stacks.pop((rate, volatility), None)
        if stack is None:
            stack = Stack.of([self._solve(kind, rate, volatility) for kind in self.kinds])
            while len(self._stacks) > max(_LATTICE_BYTES / stack.values.nbytes, self._in_use):
                del self._stacks[next(iter(self._stacks))]
        self._stacks[rate, volatility] = stack
        return stack

    @property
    def _in_use(self) -> int:
        """About how many points of the lattice one day can need."""
        return (7 if self.lattice.rates else 3) * (3 if self.lattice.volatility else 1) + 2

    def _dynamics(self, rate: float, volatility: float, since: float) -> Dynamics:
        return Dynamics(*self._model.regimes, since=since).side_by_side([(rate, volatility)])

    def _solve(self, kind: Kind, rate: float, volatility: float) -> Surface:
        dynamics = self._dynamics(rate, volatility, float(math.floor(kind.first)))
        surface = solve(self._basis_of(kind), dynamics, Resolution(self.level), kind.last)
        return Surface(surface.grid, surface.times, surface.tables.astype(np.float32))

    def _basis_of(self, kind: Kind) -> Basis:
        return self.basis.but(contract=kind.contract, mortality=kind.mortality)

    def size(self) -> float:
        """Return an estimate of the bytes that the surfaces of one day take."""
        regimes = self._model.switches
        dynamics = self._dynamics(0.0, 0.0, 0.0) if regimes else self._dynamics(0.03, 0.2, 0.0)
        values = 0.0
        for kind in self.kinds:
            grid = Grid.around(kind.contract.rules(), dynamics, self.level, self.level)
            times = (
                (kind.last - kind.first + 1) * _TIMES_A_YEAR * kind.contract.events_per_year**0.5
            )
            values += times * 2.0**self.level * dynamics.rates.size * grid.ratios.size * grid.nodes
        return 4 * values * (5 if self.lattice.rates else 1) * (3 if self.lattice.volatility else 1)


@kernel
def _live(time: Array, kind: Integers, terms: Array) -> Array:
    live = np.empty(time.size)
    for n in range(time.size):
        live[n] = 0.0 <= time[n] < terms[np.uint64(kind[n])] - INSTANT
    return live


def _times(weights: Array, scale: float) -> Array:
    return weights if scale == 1 else weights * scale


def _bumps(size: float, slope: bool) -> list[tuple[float, float]]:
    return [(size, 0.5 / size), (-size, -0.5 / size)] if slope else [(0.0, 1.0)]


def _parabola(x: Values, slope: bool) -> Array:
    """Return the weights of the nodes at −1, 0 and 1 in the value at `x`, or in its slope."""
    if slope:
        return np.array([x - 0.5, -2 * x, x + 0.5])
    return np.array([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2])
