"""A lognormal index whose rate and volatility follow a Markov chain.

Forsyth and Vetzal, "An Optimal Stochastic Control Framework for Determining the Cost of Hedging
of Variable Annuities", sections 3 and 6.5.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal, Self, cast

import numpy as np
from pydantic import Field, PositiveInt, PrivateAttr, model_validator
from scipy.linalg import expm

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.facts import ONLY_PATHS, Facts
from hedgesim.core.spec import NonNegative, Positive, Rate, Volatility
from hedgesim.markets.base import Market, rescaled, world_curve
from hedgesim.markets.black_scholes import BlackScholes
from hedgesim.markets.lognormal import Conditions, LognormalMarket, Regimes
from hedgesim.markets.paths import MarketPaths
from hedgesim.numerics import black
from hedgesim.numerics.arrays import Array, Complex, Integers, Values
from hedgesim.numerics.curve import Curve
from hedgesim.state.block import Block
from hedgesim.state.market import INDEX, MarketState
from hedgesim.state.surprises import Probe, Surprises, Undo

_NOTHING = Curve.flat(0.0)


class RegimeSwitching(LognormalMarket):
    """A lognormal index whose rate and volatility switch between regimes."""

    model: Literal["regime_switching"] = "regime_switching"
    rates: list[Rate] = Field(min_length=1)
    """The interest rate in each regime."""
    volatilities: list[Volatility]
    """The index's volatility in each regime."""
    intensities: list[list[NonNegative]]
    """Switches a year under the pricing measure, from row to column. The diagonal is 0."""
    jumps: list[list[Positive]] | None = None
    """The index's multiplier on each switch. Without it, the index does not jump."""
    regime: PositiveInt = 1
    """The regime at the start, counted from 1."""
    drift: list[Rate] | None = None
    """The index's expected total return in each regime. Without it, paths are risk-neutral."""
    real_intensities: list[list[NonNegative]] | None = None
    """Switches a year on the paths, if they differ from those priced. Needs `drift`."""
    dividend_yield: Rate = 0.0
    """The yield that the index pays out."""
    spot: Positive = 100.0
    """The index at the start."""

    pricer: ClassVar = "regimes"
    engines: ClassVar = ("fourier", "pde_mortality", "pde", "regression")
    observer: ClassVar = "regime_filter"
    has_own_state: ClassVar[bool] = True

    _on_world_curve: bool = PrivateAttr(default=False)

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        count = len(self.rates)
        for key in ("volatilities", "drift"):
            if (values := getattr(self, key)) is not None and len(values) != count:
                raise ValueError(f"{key} has {len(values)} entries, but rates has {count}")
        for key, diagonal in (("intensities", 0), ("real_intensities", 0), ("jumps", 1)):
            if (rows := getattr(self, key)) is None:
                continue
            if [len(row) for row in rows] != [count] * count:
                raise ValueError(f"{key} must be {count} rows of {count}, one for each regime")
            if any(rows[k][k] != diagonal for k in range(count)):
                raise ValueError(f"the diagonal of {key} must be {diagonal}")
        if self.regime > count:
            raise ValueError(f"regime is {self.regime}, but there are only {count} regimes")
        if self.real_intensities is not None and self.drift is None:
            raise ValueError("real_intensities needs drift: risk-neutral paths switch as priced")
        return self

    @property
    def multipliers(self) -> Array:
        """The jumps as a matrix, all 1 if there are none."""
        return np.ones_like(self.intensities, float) if self.jumps is None else np.array(self.jumps)

    def start(self, block: Block) -> MarketPaths:
        return _Paths(self, block)

    @property
    def is_real_world(self) -> bool:
        return self.drift is not None

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = super().idle_keys(facts)
        if facts.is_history:  # the filter that infers the regime uses them
            return {key: why for key, why in idle.items() if why != ONLY_PATHS}
        return idle

    @property
    def regimes(self) -> Regimes:
        rates, volatilities = np.array(self.rates, float), np.array(self.volatilities, float)
        return Regimes(rates, volatilities, np.array(self.intensities, float), self.multipliers)

    @property
    def switches(self) -> bool:
        return True

    @property
    def follows_curve(self) -> bool:
        return self._on_world_curve

    def on_world_curve(self) -> Market:
        twin = self.model_copy(update={"rates": [0.0] * len(self.rates)})
        twin._on_world_curve = True
        return twin

    def curve(self, state: MarketState) -> Curve:
        return self.with_bump(world_curve(state) if self._on_world_curve else _NOTHING, state.time)

    def conditions(self, state: MarketState) -> Conditions:
        return Conditions(self.curve(state), _NOTHING)

    @property
    def greeks(self) -> tuple[str, ...]:
        each = (f"{name}_{k + 1}" for name in ("rho", "vega") for k in range(len(self.rates)))
        return ("rho", "vega", *each)

    def bumped(self, greek: str, size: float, state: MarketState) -> tuple[Market, MarketState]:
        name, _, regime = greek.partition("_")
        key = "rates" if name == "rho" else "volatilities"
        levels = [x + size * (regime in ("", str(k))) for k, x in enumerate(getattr(self, key), 1)]
        return self.model_copy(update={key: levels}), state

    def with_volatility_scaled(self, scales: Mapping[str, float]) -> Market:
        scale = scales.get(INDEX, 1.0)
        volatilities = [volatility * scale for volatility in self.volatilities]
        jumps = self.jumps and (self.multipliers**scale).tolist()
        return rescaled(self, volatilities=volatilities, jumps=jumps)

    def variance_of(self, state: MarketState, step: float, on: str | None = None) -> Values:
        variances: Array = np.square(self.volatilities)[state.factors["regime"]]
        return variances

    def interest(self, state: MarketState, step: float) -> Values:
        own: Array = np.exp(np.array(self.rates) * step)[state.factors["regime"]]
        return own * math.exp(self.curve(state).exponent(step))

    def surprises(self, before: MarketState, after: MarketState) -> Surprises:
        undos = self.curve_undos(before, after)
        old, new = before.factors["regime"], after.factors["regime"]
        if (old != new).any():
            change = partial(replace, factors=after.factors | {"regime": old})
            undos.append(Undo("volatility", change, is_switch=True))
            if self.jumps is not None:
                undos.append(Undo("gamma", growth=1 / self.multipliers[old, new]))
        return Surprises(undos=undos)

    def probes(self, state: MarketState, is_liability: bool) -> list[Probe]:
        regime, count, regimes = state.factors["regime"], len(self.rates), self.regimes
        return [
            Probe(
                "volatility",
                regimes.intensities[regime, to],
                regimes.jumps[regime, to],
                {"regime": to},
                is_switch=True,
            )
            for to in ((regime + k) % count for k in range(1, count))
        ]

    def rates_alone(self) -> Market | None:
        if len(set(self.rates)) == 1:
            return None
        if len(set(self.volatilities)) == 1:
            return self
        mean = math.sqrt(np.mean(np.square(self.volatilities)))
        return self.model_copy(update={"volatilities": [mean] * len(self.rates)})

    def starting_from(self, state: MarketState, term: float) -> Market:
        regime = int(state.factors["regime"][0]) + 1
        return super().starting_from(state, term).model_copy(update={"regime": regime})

    def complete(self, state: MarketState) -> None:
        if "regime" not in state.factors:
            state.factors["regime"] = np.full(state.paths, self.regime - 1)
            notes.warn(f"the world shows no regime, so the hedger stays in regime {self.regime}")
        elif state.time == 0 and state.factors.get("regimes", 0) > len(self.rates):
            raise InputError("the world has more regimes than assumed.market")

    def exponent(self, frequencies: Complex) -> Complex:
        """Return Ψ(u), for which exp(Ψ t)·1 is each regime's E[discount × e^(iu·log return)].

        The return is the total one. The result has the shape of `frequencies` plus (K, K).
        """
        iu = 1j * np.asarray(frequencies)[..., None]
        rates, variances = np.array(self.rates), np.square(self.volatilities)
        intensities, jumps = np.array(self.intensities, float), self.multipliers
        drift = rates - variances / 2 - (intensities * (jumps - 1)).sum(axis=1)
        diagonal = iu * drift + variances * iu**2 / 2 - rates - intensities.sum(axis=1)
        return np.asarray(
            intensities * jumps ** iu[..., None] + diagonal[..., None] * np.eye(rates.size)
        )


class SingleRegime(Market):
    """The Black-Scholes model that matches a regime-switching world's bond and option."""

    model: Literal["single_regime"] = "single_regime"
    maturity: Positive = 10.0
    """The maturity of the zero-coupon bond, and of the option struck at spot, that are matched."""

    def as_assumed_in(self, world: Market) -> Market:
        from scipy.optimize import brentq

        if not isinstance(world, RegimeSwitching):
            raise InputError("single_regime can be assumed only in a regime_switching world")

        def transform(frequencies: Complex) -> Complex:
            return np.asarray(
                expm(world.exponent(frequencies) * self.maturity).sum(-1)[..., world.regime - 1]
            )

        bond = float(transform(np.array(0j)).real)
        # Lewis's formula for a put struck at spot. The integrand is smooth, so equal steps suffice.
        limit = 9 / (max(min(world.volatilities), 0.01) * math.sqrt(self.maturity))
        u = np.arange(0.05, limit, 0.1)
        price = bond - 0.1 / math.pi * np.sum(transform(u - 0.5j).real / (u * u + 0.25))
        deviation = brentq(lambda s: bond * black.put(1 / bond, 1.0, s).value - price, 1e-9, 30)
        rate, volatility = -math.log(bond) / self.maturity, deviation / math.sqrt(self.maturity)
        notes.inform(f"the single regime has rate {rate:.3%} and volatility {volatility:.3%}")
        return BlackScholes(rate=rate, volatility=volatility)


class _Paths(MarketPaths):
    """Switching times are exact, and the index is lognormal given the time in each regime."""

    def __init__(self, model: RegimeSwitching, block: Block) -> None:
        intensities = np.array(model.real_intensities or model.intensities, float)
        jumps = model.multipliers
        self._rates, self._variances = np.array(model.rates), np.square(model.volatilities)
        compensator = (intensities * (jumps - 1)).sum(axis=1)
        self._drifts = np.array(model.drift or model.rates) - self._variances / 2 - compensator
        self._intensities, self._jumps, self._log_jumps = intensities, jumps, np.log(jumps)
        self._step = 0.0
        self._switched: list[tuple[Integers, Integers, Integers, Array]] = []
        """The last step's switches: paths, old and new regimes, and the years that were left."""
        self._thresholds = np.cumsum(intensities, axis=1)
        self._equity, self._switches = block.stream("equity"), block.stream("regime").generator
        self._regime = np.full(block.paths, model.regime - 1)
        self._next_switch = self._stay(self._regime)
        self.state = MarketState.at_issue(
            block.paths,
            model.spot,
            dividend_yield=model.dividend_yield,
            factors={"regime": self._regime, "regimes": len(model.rates)},
        )

    def _stay(self, regime: Integers) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(
                self._switches.standard_exponential(regime.size) / self._thresholds[regime, -1]
            )

    def volatility(self, on: str | None = None) -> Values:
        return cast(Values, np.sqrt(self._variances)[self._regime])

    def convexity(self, scale: float, variance: Values) -> Values:
        jumps = scale * (self._jumps - 1) - (self._jumps**scale - 1)
        rates = super().convexity(scale, self._variances) + (self._intensities * jumps).sum(axis=1)
        total: Array = rates[self._regime] * self._step
        for paths, old, new, left in self._switched:
            total[paths] += (rates[old] - rates[new]) * (self._step - left)
        return total

    def advance(self, time: float) -> None:
        regime, step = self._regime, time - self.state.time
        self._step, self._switched = step, []
        mean, variance = (self._drifts * step)[regime], (self._variances * step)[regime]
        interest = np.exp(self._rates * step)[regime]
        moving = np.flatnonzero(self._next_switch <= time)
        while moving.size:
            old, left = regime[moving], time - self._next_switch[moving]
            pick = self._switches.random(moving.size) * self._thresholds[old, -1]
            new = regime[moving] = (pick[:, None] >= self._thresholds[old]).sum(axis=1)
            mean[moving] += (self._drifts[new] - self._drifts[old]) * left
            mean[moving] += self._log_jumps[old, new]
            variance[moving] += (self._variances[new] - self._variances[old]) * left
            interest[moving] *= np.exp((self._rates[new] - self._rates[old]) * left)
            self._switched.append((moving, old, new, left))
            self._next_switch[moving] += self._stay(new)
            moving = moving[self._next_switch[moving] <= time]
        np.exp(mean + np.sqrt(variance) * self._equity.normals(), out=self.state.growth)
        self.move(time, interest)
