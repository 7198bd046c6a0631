"""Nominal rates, real rates and a consumer price index, simulated exactly.

    dn = (α_n(t) − a_n n) dt + σ_n dW_n
    dr = (α_r(t) − a_r r − ρ_rI σ_r σ_I) dt + σ_r dW_r
    dI / I = (n − r) dt + σ_I dW_I

Jarrow and Yildirim, "Pricing Treasury Inflation Protected Securities and Related Derivatives using
an HJM Model". Forward rates may jump, so α is never formed: paths are deviations from the curves.
Tested by the martingale property of discounted bonds and TIPS, over steps of any length.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.facts import Facts, idle_if
from hedgesim.core.spec import Correlation, Positive, Rate, Spec
from hedgesim.markets import indices, inflation_surprises
from hedgesim.markets.base import Market
from hedgesim.markets.paths import MarketPaths
from hedgesim.numerics.arrays import Array, Values, read_only
from hedgesim.numerics.curve import Curve
from hedgesim.numerics.decay import decay
from hedgesim.numerics.elementary import exp
from hedgesim.numerics.jit import kernel
from hedgesim.state.block import Block
from hedgesim.state.calendar import INSTANT, union
from hedgesim.state.inflation import PathCurve
from hedgesim.state.market import CPI, MarketState
from hedgesim.state.prices import NOMINAL, REAL
from hedgesim.state.surprises import Probe, Surprises

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NOMINAL, _REAL, _CPI = range(3)


class RateModel(Spec):
    """A Hull-White short rate fitted to a curve."""

    forwards: list[Rate] | None = None
    """Continuous forward rates, one more than `knots`. A hedger with none uses each day's curve."""
    reversion: float = Field(ge=0, le=5)
    """The speed at which the short rate returns to the curve."""
    volatility: float = Field(ge=0, le=0.1)
    """The short rate's volatility, in rate units."""

    @field_validator("forwards", mode="before")
    @classmethod
    def _one_rate(cls, given: Any) -> Any:
        return [given] if isinstance(given, int | float) else given


class Correlations(Spec):
    """The correlations of the three Brownian motions."""

    nominal_real: Correlation = 0.0
    """Between the nominal and the real rate."""
    nominal_cpi: Correlation = 0.0
    """Between the nominal rate and the price index."""
    real_cpi: Correlation = 0.0
    """Between the real rate and the price index."""

    @property
    def matrix(self) -> Array:
        a, b, c = self.nominal_real, self.nominal_cpi, self.real_cpi
        return np.array([[1, a, b], [a, 1, c], [b, c, 1]])

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if np.linalg.eigvalsh(self.matrix)[0] < -1e-12:
            raise ValueError(
                "no three variables have these correlations (the matrix is not positive"
                " semi-definite): move one nearer to the product of the other two"
            )
        return self


class JarrowYildirim(Market):
    """Gaussian nominal and real rates, and a lognormal price index that starts at 1."""

    factors: ClassVar = frozenset({CPI})
    pricer: ClassVar = "inflation"
    engines: ClassVar = ()
    has_own_state: ClassVar[bool] = True

    model: Literal["jarrow_yildirim"] = "jarrow_yildirim"
    knots: list[Positive] = Field(default_factory=list)
    """The years at which the forward rates change. The last rate goes on for ever."""
    nominal: RateModel
    """The nominal rate."""
    real: RateModel
    """The real rate."""
    cpi_volatility: float = Field(ge=0, le=0.5)
    """The price index's volatility."""
    correlation: Correlations = Correlations()
    """The correlations of the three."""
    past_inflation: Rate | None = None
    """Continuous inflation before the start, for a lag. Default: that of the first forwards."""

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = idle_if(not facts.looks_back, "the indexation has no lag", "past_inflation")
        idle |= idle_if(facts.is_assumed, "the world sets it", "past_inflation")
        return super().idle_keys(facts) | idle

    @model_validator(mode="after")
    def _check_curves(self) -> Self:
        if sorted(set(self.knots)) != self.knots or max(self.knots, default=0) > 200:
            raise ValueError("knots must be years in ascending order, at most 200")
        for side in ("nominal", "real"):
            forwards = getattr(self, side).forwards
            if forwards is not None and len(forwards) != len(self.knots) + 1:
                raise ValueError(
                    f"{side}.forwards has {len(forwards)} rates, but {len(self.knots)} knots need"
                    f" {len(self.knots) + 1}: one before each knot and one after the last"
                )
        return self

    def start(self, block: Block) -> MarketPaths:
        return _Paths(self, block)

    def initial_curve(self, side: str) -> Curve:
        """Return the `nominal` or `real` curve at the start."""
        if (forwards := getattr(self, side).forwards) is None:
            raise InputError(f"market.{side}.forwards is missing: jarrow_yildirim paths need it")
        return _curve(tuple(self.knots), tuple(forwards))

    def as_assumed_in(self, world: Market) -> Market:
        if not isinstance(world, JarrowYildirim) or self.nominal.forwards or self.real.forwards:
            return self
        curves = {
            side: getattr(self, side).model_copy(update={"forwards": getattr(world, side).forwards})
            for side in ("nominal", "real")
        }
        return self.model_copy(update=curves | {"knots": world.knots})

    def complete(self, state: MarketState) -> None:
        if "cpi" not in state.factors:
            raise InputError(
                "jarrow_yildirim can be assumed only in a world with a price index:"
                " jarrow_yildirim itself, or history with market.cpi"
            )

    def on_world_curve(self) -> Market:
        rates = {s: getattr(self, s).model_copy(update={"forwards": None}) for s in (NOMINAL, REAL)}
        return self.model_copy(update=rates)

    def with_volatility_scaled(self, scales: Mapping[str, float]) -> Self:
        """Only the price index's own volatility is scaled, and not that of either rate."""
        return self.model_copy(update={"cpi_volatility": self.cpi_volatility * scales.get(CPI, 1)})

    def path_curve(self, side: str, state: MarketState) -> PathCurve:
        """Return the curve to price with today: the world's moves on this model's own forwards."""
        seen: PathCurve = state.factors[f"{side}_curve"]
        if getattr(self, side).forwards is not None:
            own = self.initial_curve(side)
            seen = seen if own is seen.shared else replace(seen, shared=own, age=state.time)
        if side == REAL or self._bump is None:
            return seen
        return replace(seen, shared=self.with_bump(seen.shared.rolled(seen.age), state.time), age=0)

    @property
    def greeks(self) -> tuple[str, ...]:
        return ("rho", "real_rho", "ladder", "real_ladder")

    @property
    def moving_greeks(self) -> tuple[str, ...]:
        return ("ladder", "real_ladder")

    def variance_of(self, state: MarketState, step: float, on: str | None = None) -> Values:
        return self.cpi_volatility**2

    def interest(self, state: MarketState, step: float) -> Values:
        return 1 / self.path_curve(NOMINAL, state).discount(step)

    def surprises(self, before: MarketState, after: MarketState) -> Surprises:
        return inflation_surprises.of_step(self.path_curve, before, after)

    def probes(self, state: MarketState, is_liability: bool) -> list[Probe]:
        if not is_liability:  # bonds have next to no convexity in one step
            return []
        sizes = np.array([self.nominal.volatility, self.real.volatility, self.cpi_volatility])
        return inflation_surprises.probes(self.path_curve, state, sizes, self.correlation.matrix)

    def noise(self, nominal: Array, real: Array) -> Array:
        """Return the covariances of the random parts of log discount factors, seen from today.

        The first variables are −∫n to the horizons `nominal`, and the rest are ln I − ∫n to the
        horizons `real`. So ln I is the difference of one of each.
        """
        nodes, weights = _quadrature(union(0.0, nominal, real))
        left = np.maximum(np.concatenate((nominal, real))[:, None] - nodes, 0.0)
        loadings, split = np.zeros((3, *left.shape)), len(nominal)
        loadings[_NOMINAL, :split] = -self._bond_volatility(self.nominal, left[:split])
        loadings[_REAL, split:] = -self._bond_volatility(self.real, left[split:])
        loadings[_CPI, split:] = self.cpi_volatility * (left[split:] > 0)
        return self._covariance(loadings, weights)

    def cpi_deviation(self, years: float) -> float:
        """Return the standard deviation of ln I, `years` from today."""
        (nominal, both), (_, real) = self.noise(np.array([years]), np.array([years]))
        return math.sqrt(max(nominal + real - 2 * both, 0.0))

    def step_root(self, step: float) -> Array:
        """Return the matrix that turns four normals into a step's noise in n, r, ∫n and ln I."""
        left, weights = _quadrature(np.array([0.0, step]))
        loadings = np.zeros((3, 4, left.size))
        for k, rate in enumerate((self.nominal, self.real)):
            loadings[k, k] = rate.volatility * np.exp(-rate.reversion * left)
        loadings[_NOMINAL, 2:] = self._bond_volatility(self.nominal, left)
        loadings[_REAL, 3] = -self._bond_volatility(self.real, left)
        loadings[_CPI, 3] = self.cpi_volatility
        covariance = self._covariance(loadings, weights)
        # Cholesky's factor moves smoothly with the parameters, so a sweep keeps its paths.
        return indices.root(covariance)

    @staticmethod
    def _bond_volatility(rate: RateModel, years: Array) -> Array:
        return rate.volatility * decay(rate.reversion, years)

    def _covariance(self, loadings: Array, weights: Array) -> Array:
        """Integrate loadings of shape (Brownian motion, variable, node) against one another."""
        mixed = np.tensordot(self.correlation.matrix, loadings * weights, 1)
        return np.asarray((mixed @ loadings.transpose(0, 2, 1)).sum(axis=0))

    def __hash__(self) -> int:
        return hash((self.cpi_volatility, self.nominal.volatility, self.real.volatility))


@lru_cache(maxsize=64)
def _curve(knots: tuple[float, ...], forwards: tuple[float, ...]) -> Curve:
    return Curve.from_forwards(np.array(knots), np.array(forwards))


def _quadrature(dates: Array) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights on pieces between `dates`, none over a year long."""
    edges = union(dates, np.arange(dates[-1]))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()


@dataclass(frozen=True)
class _SimulatedFixings:
    """The index is seen at once, and grew at a steady rate before the start."""

    past_inflation: float

    def times(self, years: Array, lag_months: int) -> Array:
        if lag_months:
            notes.inform(f"before the start, prices rose at {self.past_inflation:.2%} a year")
        return years - lag_months / 12

    def level(self, time: float, market: MarketState) -> Values | None:
        if time < 0:
            return math.exp(self.past_inflation * time)
        return market.index if time < market.time + INSTANT else None


@lru_cache(maxsize=4096)
def _step(model: JarrowYildirim, start: float, end: float) -> tuple[Array, Array]:
    """Return the affine map from a path's deviations and four normals to its step.

    The rows are the new deviations of n and r, −∫n and the change in ln I, and the columns are 1,
    the two old deviations and the normals. The variances of the deviations come with it.
    """
    step, root = end - start, model.step_root(end - start)
    terms, variances = np.zeros((4, 7)), np.zeros(2)
    terms[:, 3:] = root * np.array([1, 1, -1, 1])[:, None]
    quanto = model.correlation.real_cpi * model.cpi_volatility
    bonds = np.zeros((2, 7))
    for k, side in enumerate(("nominal", "real")):
        rate = getattr(model, side)
        speed, sigma, dates = rate.reversion, rate.volatility, np.array([start, end])
        before, variances[k] = sigma**2 * decay(2 * speed, dates)
        spread = sigma * decay(speed, dates)
        mean = spread**2 / 2 - k * quanto * spread
        terms[k, 1 + k] = math.exp(-speed * step)
        terms[k, 0] = mean[1] - terms[k, 1 + k] * mean[0]
        curve = PathCurve(model.initial_curve(side), np.empty(0), start, speed, before)
        bonds[k, 0], loading = curve.affine(step)
        bonds[k, 1 + k] = -loading
    # The discount factor, and the discounted index, must average to the step's two bond prices.
    nominal_noise, real_noise = root[2] @ root[2], (root[3] - root[2]) @ (root[3] - root[2])
    terms[2] += bonds[0]
    terms[2, 0] -= nominal_noise / 2
    terms[3] += bonds[1] - bonds[0]
    terms[3, 0] += (nominal_noise - real_noise) / 2
    return terms, variances


class _Paths(MarketPaths):
    def __init__(self, model: JarrowYildirim, block: Block) -> None:
        self._model = model
        self._streams = [block.stream(name) for name in ("rate", "real_rate", "cash", "cpi")]
        nominal, real = (
            PathCurve(
                model.initial_curve(side), read_only(np.zeros(block.paths)), 0.0, rate.reversion
            )
            for side, rate in (("nominal", model.nominal), ("real", model.real))
        )
        past = model.past_inflation
        if past is None:
            past = nominal.shared.short_rate - real.shared.short_rate
        self.state = MarketState.at_issue(block.paths, 1.0, name=CPI)
        self.state.factors.update(
            cpi=self.state.index,
            nominal_curve=nominal,
            real_curve=real,
            cpi_fixings=_SimulatedFixings(past),
        )

    def volatility(self, on: str | None = None) -> Values:
        return self._model.cpi_volatility

    def advance(self, time: float) -> None:
        self._advance(time, self._model)

    def advance_scaled(self, time: float, scales: Mapping[str, float]) -> dict[str, Values]:
        """The real rate's drift depends on the index's volatility, so the whole step changes."""
        self._advance(time, self._model.with_volatility_scaled(scales) if scales else self._model)
        return {}

    def _advance(self, time: float, model: JarrowYildirim) -> None:
        state, factors = self.state, self.state.factors
        terms, variances = _step(model, state.time, time)
        # New arrays, as a copy of the state shares its curves.
        old = factors["nominal_curve"].deviation, factors["real_curve"].deviation
        normals = [stream.normals() for stream in self._streams]
        *moved, interest, inflation = (_combine(row, *old, *normals) for row in terms)
        _compound(interest, inflation, state.discount, state.growth, state.index)
        for k, name in enumerate(("nominal_curve", "real_curve")):
            was = factors[name]
            factors[name] = PathCurve(
                was.shared, read_only(moved[k]), time, was.reversion, variances[k]
            )
        state.time = time


@kernel
def _combine(
    terms: Array, nominal: Array, real: Array, z0: Array, z1: Array, z2: Array, z3: Array
) -> Array:
    c, cn, cr, c0, c1, c2, c3 = terms
    out = np.empty(nominal.size)
    for i in range(out.size):
        out[i] = (
            c + cn * nominal[i] + cr * real[i] + c0 * z0[i] + c1 * z1[i] + c2 * z2[i] + c3 * z3[i]
        )
    return out


@kernel
def _compound(
    interest: Array, inflation: Array, discount: Array, growth: Array, index: Array
) -> None:
    for i in range(index.size):
        discount[i] *= exp(interest[i])
    for i in range(index.size):
        growth[i] = exp(inflation[i])
        index[i] *= growth[i]
