"""The seriatim engine, for a product in a book or for one contract whose funds drift.

Each policy has scenarios of its own, so errors average out over a book and a large one needs very
few. `projection` has the equations. It is tested against closed forms, the PDE, Heston's Fourier
prices and its own bumped values.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.markets.base import Market
from hedgesim.markets.heston_hull_white import HestonHullWhite
from hedgesim.markets.lognormal import LognormalMarket
from hedgesim.numerics.arrays import Array, Values
from hedgesim.numerics.jit import kernel
from hedgesim.pricing.base import Estimate
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.portfolio import BookEngine, Lives, Portfolio
from hedgesim.pricing.seriatim.economy import Economy, Lognormal
from hedgesim.pricing.seriatim.heston import HestonEconomy
from hedgesim.pricing.seriatim.sampler import Request, Sampler
from hedgesim.state.market import MarketState, Mix
from hedgesim.state.sensitivity import FUND_DELTA, FUND_GAMMA, Greeks, Sensitivity
from hedgesim.state.terms import Term

IN_A_QUOTE, _AT_THE_START, _IN_HISTORY, _ON_A_PATH = 2**20, 2**18, 12_000, 2**9
"""The scenarios that a whole book has by default. No policy has more than `_AT_THE_START`."""
_FOR_A_VEGA = 4096
_ECONOMIES: dict[type[Market], type[Economy]] = {
    LognormalMarket: Lognormal,
    HestonHullWhite: HestonEconomy,
}
_SECONDS_AN_INSTRUCTION = 3.3e-10


def scenarios_each(total: int, policies: int) -> int:
    """Return the least power of two that gives so many scenarios in all."""
    return min(1 << (math.ceil(total / policies) - 1).bit_length(), _AT_THE_START)


@dataclass
class Shared:
    """What the engines of one book have in common."""

    policies: int = 1
    horizon: float = 0.0
    """The years to the last interest rate that any policy needs."""
    economies: dict[str, Economy] = field(default_factory=dict)


def _economy_of(model: Market) -> type[Economy] | None:
    return next((own for kind, own in _ECONOMIES.items() if isinstance(model, kind)), None)


class SeriatimEngine(BookEngine):
    name = "seriatim"
    simulates: ClassVar[bool] = True
    least_paths: ClassVar[int] = 1
    follows_drift: ClassVar[bool] = True
    terms: ClassVar = frozenset(Term)

    def __init__(
        self,
        basis: Basis,
        portfolio: Portfolio | None = None,
        shared: Shared | None = None,
        held: Sequence[str] = (),
    ) -> None:
        """`held` are the funds of a book's policies, if their shares of them differ or drift."""
        super().__init__(basis)
        self.has_grid = basis.contract.surrenders_at_any_time
        assert isinstance(basis.contract, VariableAnnuity)
        self._contract, self._portfolio = basis.contract, portfolio or _one_policy(basis)
        self._shared = shared or Shared(horizon=basis.contract.rate_horizon)
        is_adrift = portfolio is None and basis.funds is not None and basis.funds.drifts
        self._held = list(basis.funds.allocation if basis.funds and is_adrift else held)

    @classmethod
    def refusal(cls, basis: Basis) -> str | None:
        economy, model = _economy_of(basis.market), basis.market
        if not isinstance(basis.contract, VariableAnnuity):
            return "it values only variable annuities"
        if economy is None:
            return "it has scenarios only for black_scholes and heston_hull_white"
        if basis.behaviour.needs_values:
            return "holders who weigh what each action is worth need a backward engine"
        if basis.mortality.stochastic:
            return "it needs mortality that is known in advance"
        if not economy.has_rho and basis.terms & {Term.INCOME, Term.RATE_SENSITIVE_LAPSE}:
            return "under stochastic rates it has no income benefit, or lapses that follow rates"
        return economy.refusal(model)

    @classmethod
    def suits(cls, basis: Basis) -> bool:
        return basis.funds is not None and basis.funds.drifts

    @cached_property
    def _sampler(self) -> Sampler:
        basis, lineup, own = self.basis, self.basis.funds, self._portfolio.fund_fees
        rules, kind = self._contract.rules(), _economy_of(basis.market)
        mixes: list[Mix] | None = None
        fees: list[Values] = [rules.fund_fee]
        if lineup and self._held:
            mixes = [lineup.mix({name: 1.0}) for name in self._held]
            fees = [own[n][:, None] if n in own else lineup.funds[n].fee for n in self._held]
            if not self._drifts:
                shares = self._contract.allocation or {self._held[0]: 1.0}
                mixes = [lineup.mix(shares)]
                fees = [sum(shares[n] * fee for n, fee in zip(self._held, fees, strict=True))]
        assert kind is not None
        economy = kind(mixes, self._shared.horizon + basis.behaviour.rate_tenor)
        economy = self._shared.economies.setdefault(
            repr((kind, mixes, economy.times.size)), economy
        )
        sampler = Sampler(basis, rules, self._portfolio, economy, fees)
        if sampler.timeline.decides_between:
            notes.inform(
                f"surrender at any time is valued as {sampler.timeline.per_year} chances a year,"
                " fewer than the run gives: each step of engine.refinement doubles them"
            )
        return sampler

    @property
    def _drifts(self) -> bool:
        return len(self._held) > 1 and not self._contract.rebalance_funds

    @cached_property
    def greeks(self) -> tuple[str, ...]:
        names = ("value", *self.basis.key_rates.names, *("rho",) * self._sampler.economy.has_rho)
        if not (self._held and (lineup := self.basis.funds)):
            return (*names, "delta", "gamma", "vega")
        indices = dict.fromkeys(name for fund in lineup.funds.values() for name in fund.weights)
        return (*names, FUND_DELTA, FUND_GAMMA, "vega", *(f"vega.{name}" for name in indices))

    def under(self, basis: Basis) -> "SeriatimEngine":
        twin = SeriatimEngine(basis, self._portfolio, self._shared, self._held)
        if _economy_of(basis.market) is _economy_of(self.basis.market):
            twin._sampler = self._sampler
        return twin

    def _scenarios(self, market: MarketState, is_quote: bool = False) -> int:
        total = _ON_A_PATH if market.time else _AT_THE_START
        total = _IN_HISTORY if self.basis.in_history else total
        total = _AT_THE_START if is_quote else total
        return self.basis.settings.paths or scenarios_each(total, self._shared.policies)

    def _request(self, exposure: PolicyState, market: MarketState, scenarios: int) -> Request:
        size, economy, model = exposure.account.size, self._sampler.economy, self.basis.market
        number = np.zeros(size, np.int64) if exposure.kind is None else exposure.kind
        policy = exposure._replace(time=np.broadcast_to(exposure.time, size), kind=number)
        path = np.arange(size) % market.paths if market.paths > 1 else np.zeros(size, np.int64)
        shares = self._shares(exposure, market) if self._drifts else []
        by_path = economy.by_path(model, market)
        return Request(policy, path, shares, economy.quotes(model, market), by_path, scenarios)

    def _shares(self, exposure: PolicyState, market: MarketState) -> list[Values]:
        shares = exposure.funds or (market.account.shares if market.account else {})
        return [shares[name] for name in self._held]

    def _figures(
        self, request: Request, market: MarketState, greeks: Collection[str], by_replicate: bool
    ) -> Greeks:
        sampler, model = self._sampler, self.basis.market
        vegas = [name for name in greeks if Sensitivity.of(name).kind == "vega"]
        has_greeks = not set(greeks) <= {"value", *vegas}
        found = (
            sampler.sample(request, has_greeks, by_replicate) if set(greeks) - set(vegas) else {}
        )
        if not sampler.economy.has_rho:
            found.pop("rho", None)
        if request.scenarios > _FOR_A_VEGA:  # two passes each would cost more than all the rest
            request = request._replace(scenarios=max(_FOR_A_VEGA, request.scenarios // 16))
        for name in vegas:
            size, sides = sampler.economy.vega_bump, []
            for bump in (size, -size):
                quotes, by_path = sampler.economy.bumped(model, market, name, bump)
                moved = request._replace(quotes=quotes, by_path=by_path)
                sides.append(sampler.sample(moved, False, by_replicate)["value"])
            found[name] = (sides[0] - sides[1]) / (2 * size)
        return found

    def _by_entry(
        self, exposure: PolicyState, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        request, paths = self._request(exposure, market, self._scenarios(market)), market.paths
        if market.time or paths == 1:
            return self._figures(request, market, greeks, False)
        if (first := _first_path(request, paths)) is None:
            scenarios = self.basis.settings.paths or scenarios_each(
                _ON_A_PATH, self._shared.policies
            )
            return self._figures(request._replace(scenarios=scenarios), market, greeks, False)
        found = self._figures(first, market, greeks, False)
        return {name: np.repeat(values, paths) for name, values in found.items()}

    def value(self, exposure: PolicyState, market: MarketState, greeks: Collection[str]) -> Greeks:
        found = self._by_entry(exposure, market, greeks)
        return self._by_fund(
            found, exposure, np.ones(exposure.account.size), market, exposure.account.size
        )

    def totals(
        self, exposure: PolicyState, in_force: Array, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        found, paths = self._by_entry(exposure, market, greeks), market.paths
        found = self._by_fund(found, exposure, in_force, market, paths)
        for name, values in found.items():
            if name in ("delta", "gamma"):
                power = 1 if name == "delta" else 2
                found[name] = _sums(values, in_force * exposure.account**power, paths)
                found[name] /= market.index**power
            elif values.ndim == 1:
                found[name] = _sums(values, in_force, paths)
        return found

    def _by_fund(
        self, found: Greeks, exposure: PolicyState, in_force: Array, market: MarketState, paths: int
    ) -> Greeks:
        """Replace the Greeks by the account with sums by fund, over the market's funds."""
        if not self._held or "delta" not in found:
            return found
        account, count = exposure.account, len(market.funds)
        delta, gamma = found.pop("delta"), found.pop("gamma")
        shares = np.array(
            [np.broadcast_to(x, account.size) for x in self._shares(exposure, market)]
        )
        rows = [list(market.funds).index(name) for name in self._held]
        deltas, gammas = np.zeros((count, paths)), np.zeros((count, count, paths))
        for k, row in enumerate(rows):
            own = found.pop(f"fund.{k}") if self._drifts else delta * account * shares[k]
            deltas[row] = _sums(own, in_force, paths)
        gammas[np.ix_(rows, rows)] = _outer_sums(shares, gamma * in_force * account**2, paths)
        return found | {FUND_DELTA: deltas, FUND_GAMMA: gammas}

    def estimates(
        self, exposure: PolicyState, market: MarketState, greeks: bool
    ) -> dict[str, Estimate]:
        """One scenario shows no spread, so it is then measured on a second."""
        scenarios = self._scenarios(market, is_quote=exposure.kind is None)
        request = self._request(exposure, market, max(scenarios, 2))
        found = self._figures(request, market, self.greeks if greeks else ["value"], True)
        if greeks:
            self._in_money(found, exposure, market)
        used = {name: values if scenarios > 1 else values[:, :1] for name, values in found.items()}
        return {
            name: Estimate(own.mean(axis=1), found[name].var(axis=1, ddof=1) / own.shape[1])
            for name, own in used.items()
        }

    def _in_money(self, found: Greeks, exposure: PolicyState, market: MarketState) -> None:
        account = exposure.account[:, None]
        found["delta"], found["gamma"] = found["delta"] * account, found["gamma"] * account**2
        by_fund = [found.pop(f"fund.{k}") for k in range(len(self._held)) if self._drifts]
        weights = (
            [market.funds[name].weights for name in self._held] if self._held else [market.weights]
        )
        if not self._drifts:
            shares = self._shares(exposure, market) if self._held else [1.0]
            by_fund = [found["delta"] * np.reshape(share, (-1, 1)) for share in shares]
        for index in market.indices:
            parts = (own * held.get(index, 0.0) for own, held in zip(by_fund, weights, strict=True))
            found[f"delta.{index}"] = sum(parts, 0.0 * found["delta"])

    def at_issue(
        self, exposure: PolicyState, market: MarketState, greeks: Collection[str]
    ) -> Greeks:
        request = self._request(exposure, market, max(self._scenarios(market, is_quote=True), 2))
        found = self._figures(request, market, greeks, True)
        error = found["value"].std(axis=1, ddof=1) / math.sqrt(found["value"].shape[1])
        return {name: found[name].mean(axis=1) for name in greeks} | {"standard_error": error}

    def size(self) -> float:
        return 8.0 * 4 * self._portfolio.size * self._sampler.timeline.steps

    def work(self, time: Array, market: MarketState) -> float:
        sampler = self._sampler
        steps = np.maximum(sampler.timeline.last_step + 1 - sampler.timeline.step_at(time), 0)
        each = sampler.instructions(sampler.economy.quotes(self.basis.market, market))
        scenarios = self._scenarios(replace(market, time=1.0))
        return float(steps.sum() * scenarios * each * _SECONDS_AN_INSTRUCTION)

    def inputs(self, market: MarketState) -> bytes:
        economy, model = self._sampler.economy, self.basis.market
        quotes = economy.quotes(model, market)
        arrays = quotes.scalars, quotes.curves, *economy.by_path(model, market).values()
        return b"".join([repr(quotes.form).encode(), *(array.tobytes() for array in arrays)])


def _one_policy(basis: Basis) -> Portfolio:
    horizon = basis.contract.rate_horizon
    years = np.minimum(np.arange(math.ceil(horizon) + 1.0), horizon)
    alive = np.array(basis.survival(years), float)
    alive[-1] = alive[-2] + (alive[-1] - alive[-2]) / (years[-1] - years[-2])
    lives = Lives(alive[None], np.zeros(1, np.int64), np.zeros(1))
    return Portfolio({"term": np.array([basis.contract.years])}, lives, np.zeros(1, np.uint64))


def _first_path(request: Request, paths: int) -> Request | None:
    """Return the request for one path if all are alike, as they are on the first day."""
    policy = request.policy
    arrays = [policy.account, *policy.bases.values(), *request.by_path.values(), *request.shares]
    if any(np.ndim(x) and np.ptp(np.reshape(x, (-1, paths)), axis=1).any() for x in arrays):
        return None

    def first(values: Values) -> Values:
        return np.ascontiguousarray(np.asarray(values)[::paths]) if np.ndim(values) else values

    assert policy.kind is not None
    bases = {name: base[::paths] for name, base in policy.bases.items()}
    kind, locked = policy.kind[::paths].copy(), first(policy.locked_rate)
    policy = PolicyState(first(policy.time), policy.account[::paths], bases, kind, locked)
    shares = [first(share) for share in request.shares]
    return request._replace(policy=policy, path=request.path[::paths].copy(), shares=shares)


def _sums(values: Array, weights: Array, paths: int) -> Array:
    return np.asarray(np.einsum("np,np->p", values.reshape(-1, paths), weights.reshape(-1, paths)))


@kernel
def _outer_sums(shares: Array, weights: Array, paths: int) -> Array:
    """Return Σ weight × share × share over policies, for each pair of funds and each path."""
    count = len(shares)
    sums, own = np.zeros((paths, count, count)), np.empty(count)
    for entry in range(weights.size):
        own[:] = shares[:, entry]
        total = sums[entry % paths]
        for i in range(count):
            scaled = weights[entry] * own[i]
            for j in range(count):
                total[i, j] += scaled * own[j]
    return sums.transpose(1, 2, 0)
