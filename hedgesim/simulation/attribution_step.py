"""Split one step's change in the discounted value V of a liability or an instrument.

Each index has a total return x over cash, and δ = S ∂V/∂S as the step began. V bends in an
underlying U, which is an index or the policyholders' accounts, with γ = U² ∂²V/∂U². With u the
underlying's return over the model's interest, and c the model's interest over cash,

    equity = Σ δ x        gamma = ½ γ u²        time_decay = −½ γ σ² dt        rates = (V − δ_U) c

Accounts in funds have a mapped return m = Σ weight × x, which is what `gamma` uses, and a return a
of their own:

    basis = δ_U (a − m) + ½ γ (u(a)² − u(m)²)

Time decay is what the model implies, and no balancing item, so what is left is a true test of the
engine and of these terms. The model declares its other factors, as state/surprises.py describes.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from hedgesim.markets.base import Market
from hedgesim.mortality.stochastic import multipliers
from hedgesim.numerics.arrays import Array, Values
from hedgesim.simulation import by_fund
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.market import MarketState
from hedgesim.state.sensitivity import BASIS_POINT, Greeks, by_index
from hedgesim.state.surprises import Move, Undo

Ask: TypeAlias = Callable[[Valuation, Collection[str]], Greeks]
"""Returns the figures of the thing whose value is explained."""
Lines: TypeAlias = dict[str, Values]
"""Amounts by line. A name with a dot, such as `equity.small`, is a part of the line before it."""


def add(lines: Lines, name: str, amount: Values) -> None:
    lines[name] = lines[name] + amount if name in lines else amount


@dataclass
class Exposure:
    """A thing's Greeks as a step begins, in present values."""

    greeks: Greeks
    deltas: dict[str, Array]
    """δ by index."""
    gammas: dict[str, Array]
    account: tuple[Array, Array] | None
    """δ_U and γ by the accounts, which then stand in for `gammas`."""
    expected: Lines = field(default_factory=dict)
    """By line, the further change a year that the model counts on."""
    funds: by_fund.FundGreeks | None = None
    """In place of `account`, where the accounts have their own mixes of funds."""


class _Variance(NamedTuple):
    """An underlying's variance over a step, as expm1(σ² dt)."""

    assumed: Values
    true: Values | None
    """Where the world knows it."""
    own: Values = 0.0
    """The part of `true` that is a fund's own."""
    excusable: tuple[Values, ...] = ()
    """What a hedger who is right about the indices might take `true` to be, from the fund alone."""


def _rates_alone(model: Market) -> Market:
    return model.rates_alone() or model


@cache
def _by_index(names: tuple[str, ...]) -> dict[str, tuple[str, str]]:
    return {n: (by_index("delta", n, names), by_index("gamma", n, names)) for n in names}


class Opening:
    """The market as a step begins, under the model that values one side."""

    def __init__(
        self,
        valuation: Valuation,
        market: MarketState,
        volatilities: dict[str, Values | None],
        is_liability: bool,
        by_key_rate: bool,
    ) -> None:
        basis = valuation.basis if is_liability else valuation.quoting.basis
        self.valuation, self.basis, self.market = valuation, basis, market
        self.is_liability, model = is_liability, basis.market
        self.volatilities = volatilities
        """The indices' true ones, where anybody knows them."""
        self.key_rates = basis.key_rates.names * (by_key_rate and model.follows_curve)
        self._names = _by_index(tuple(market.indices))
        self.greeks = ("value", *chain(*self._names.values()))
        self.greeks += model.moving_greeks + self.key_rates
        self.greeks += ("mortality",) * basis.mortality.stochastic
        self._probes = [
            (
                probe,
                valuation.shifted(probe.growth),
                valuation.shifted(probe.growth, None, **probe.factors),
            )
            for probe in model.probes(market, is_liability)
        ]
        self._switch_moves_rates = model.rates_alone() is not None

    def exposure(self, ask: Ask) -> Exposure:
        market, discount = self.market, self.market.discount
        greeks: Greeks = {
            name: x * discount for name, x in ask(self.valuation, self.greeks).items()
        }
        account = self.valuation.account() if self.is_liability else None
        found = Exposure(greeks, {}, {}, account and (account[0] * discount, account[1] * discount))
        if self.is_liability and (funds := self.valuation.funds()):
            found.funds = by_fund.FundGreeks(funds.delta * discount, funds.gamma * discount)
        for name, (delta, gamma) in self._names.items():
            level = market.indices[name].level
            found.deltas[name], found.gammas[name] = greeks[delta] * level, greeks[gamma] * level**2
        for probe, jumped, after in self._probes:
            move = probe.growth - 1
            rest = (
                _value(ask, after) * discount - greeks["value"] - found.deltas[market.first] * move
            )
            for each in probe.moves:
                rest -= _first_order(greeks, each)
            parts: Lines = {probe.line: rest}
            if probe.is_diffusion:
                add(parts, probe.line, -found.gammas[market.first] * move**2 / 2)
            if probe.is_switch:
                before = jumped if np.any(move) else self.valuation
                parts = self.switch(ask, before, after, probe.line, discount)
                add(parts, "gamma", rest - sum(parts.values()))
            for line, change in parts.items():
                add(found.expected, line, probe.intensity * change)
        return found

    def switch(
        self, ask: Ask, before: Valuation, after: Valuation, line: str, discount: Array
    ) -> Lines:
        """Return a switch's effect. What it would do if it moved only rates goes to `rates`."""
        change = (_value(ask, after) - _value(ask, before)) * discount
        if not self._switch_moves_rates:
            return {line: change}
        old, new = (v.under(_rates_alone, not self.is_liability) for v in (before, after))
        by_rates = (_value(ask, new) - _value(ask, old)) * discount
        return {line: change - by_rates, "rates": by_rates}


class Step:
    """What happened since an `Opening`."""

    def __init__(self, opening: Opening, valuation: Valuation) -> None:
        before, after, model = opening.market, valuation.market, opening.basis.market
        self._opening, self._before, self._after = opening, before, after
        self._valuation, self.years = valuation, after.time - before.time
        self._surprises = surprises = model.surprises(before, after)
        self._deflator = after.discount / before.discount
        self._carry = self._deflator * model.interest(before, self.years) - 1
        self._excess: dict[str, Array] = {}
        for name, new in after.indices.items():
            old = before.indices[name]
            held = new.level * after.discount + new.dividends - old.dividends
            self._excess[name] = held * surprises.income / (old.level * before.discount) - 1
        self._continuous = dict(self._excess)
        """The same returns without any jump that an `Undo` values in full."""
        self._undone: list[tuple[Undo, Valuation]] = []
        for undo in surprises.undos:
            if undo.convexity_only and not opening.is_liability:  # bonds have next to none
                continue
            if undo.change is not None:
                valuation = valuation.on(undo.change(valuation.market))
            if undo.growth is not None:
                valuation = valuation.shifted(undo.growth)
                self._continuous[after.first] = (1 + self._excess[after.first]) * undo.growth - 1
            self._undone.append((undo, valuation))

    def explain(self, exposure: Exposure, ask: Ask | None) -> Lines:
        """Return the change in a thing's discounted value. `ask` is None if it has expired."""
        lines: Lines = {}
        for name, delta in exposure.deltas.items():
            move = lines[f"{self._surprises.line}.{name}"] = delta * self._excess[name]
            add(lines, self._surprises.line, move)
        if exposure.funds is not None:
            invested: Values = exposure.funds.delta.sum(axis=0)
            markets = self._opening.basis.market, self._before, self._after
            lines |= by_fund.explain(
                exposure.funds, *markets, self._excess, self._opening.volatilities
            )
        elif exposure.account is None:
            invested = sum(exposure.deltas.values())
            for name, gamma in exposure.gammas.items():
                if np.count_nonzero(gamma):
                    self._bend(lines, gamma, self._continuous[name], self._index_variance(name))
        else:
            invested = exposure.account[0]
            self._accounts(lines, *exposure.account)
        add(lines, "rates", (exposure.greeks["value"] - invested) * self._carry)
        self._other_factors(lines, exposure, ask)
        return lines

    def _squared(self, excess: Values) -> Values:
        """Return u², for a return over cash."""
        return np.square((1 + excess) / (1 + self._carry) - 1)

    def _bend(self, lines: Lines, gamma: Array, excess: Values, variance: _Variance) -> None:
        """Add gamma and time decay, whose mean together is the price of a wrong variance."""
        add(lines, "gamma", gamma / 2 * self._squared(excess))
        add(lines, "time_decay", -gamma / 2 * variance.assumed)
        if variance.true is None:
            return
        # Misjudging the fund is basis risk. What that cannot excuse is misjudging volatility.
        if not (variance.excusable or np.count_nonzero(variance.true != variance.assumed)):
            return
        each = np.broadcast_arrays(variance.true, *variance.excusable)
        excused = np.clip(variance.assumed, np.min(each, axis=0), np.max(each, axis=0))
        if variance.excusable or np.abs(excused - variance.assumed).max() > 1e-14:
            add(lines, "volatility", gamma / 2 * (excused - variance.assumed))
            add(lines, "basis", gamma / 2 * (variance.true - excused - variance.own))
            add(lines, "gamma", gamma / 2 * (variance.own - variance.true + variance.assumed))

    def _index_variance(self, name: str) -> _Variance:
        assumed = self._opening.basis.market.variance_of(self._before, self.years, name)
        true = self._opening.volatilities[name]
        return _Variance(
            self._over_step(assumed), None if true is None else self._over_step(true**2)
        )

    def _over_step(self, variance: Values) -> Values:
        return np.expm1(variance * self.years)

    def _accounts(self, lines: Lines, delta: Array, gamma: Array) -> None:
        fund, model = self._before.account, self._opening.basis.market
        assert fund is not None
        mapped = sum(weight * self._excess[name] for name, weight in fund.weights.items())
        continuous = sum(weight * self._continuous[name] for name, weight in fund.weights.items())
        before_fees = self._after.growth * np.exp(fund.fee * self.years)
        own = before_fees * self._deflator - 1 - mapped
        bend = self._squared(continuous + own) - self._squared(continuous)
        add(lines, "basis", delta * own + gamma / 2 * bend)
        assumed = self._over_step(model.account_variance(self._before, self.years))
        if (true := self._mapped_variance(fund.weights)) is None:
            paid_for = self._over_step(fund.own_variance) if fund.mix else 0.0
            add(lines, "basis", -gamma / 2 * paid_for)
            variance = _Variance(assumed - paid_for, None)
        else:
            total = self._over_step(true + fund.own_variance)
            excusable = [true := self._over_step(true)]
            if (
                fund.mix is None
                and (index := self._index_variance(self._before.first).true) is not None
            ):
                excusable.append(index)
            variance = _Variance(assumed, total, total - true, tuple(excusable))
        self._bend(lines, gamma, continuous, variance)

    def _mapped_variance(self, weights: dict[str, Values]) -> Values | None:
        """Return the true variance of holdings in the indices, if the world knows it."""
        loadings, matrix = {}, self._before.correlations
        for row, (name, volatility) in enumerate(self._opening.volatilities.items()):
            if name in weights:
                if volatility is None or (matrix is None and len(weights) > 1):
                    return None
                loadings[row] = weights[name] * volatility
        pairs = ((i, a, j, b) for i, a in loadings.items() for j, b in loadings.items())
        return sum(a * b * (1.0 if matrix is None else matrix[i, j]) for i, a, j, b in pairs)

    def _other_factors(self, lines: Lines, exposure: Exposure, ask: Ask | None) -> None:
        greeks, discount = exposure.greeks, self._after.discount
        moves = [(move.line, _first_order(greeks, move)) for move in self._surprises.moves]
        for line, change in moves:
            add(lines, line, change)
        for line, rate in exposure.expected.items():
            add(lines, line, -rate * self.years)
        if "mortality" in greeks and greeks["mortality"].any():
            add(lines, "mortality", greeks["mortality"] * self._force())
        if ask is None:
            return
        self._by_key_rate(lines, greeks)
        later = self._valuation
        for undo, without in self._undone:
            if undo.is_switch:
                parts = self._opening.switch(ask, without, later, undo.line, discount)
            else:
                parts = {undo.line: (_value(ask, later) - _value(ask, without)) * discount}
            if undo.convexity_only:
                add(parts, undo.line, -sum(change for _, change in moves))
            if undo.growth is not None:  # the index's own line already has the jump's first order
                name = self._after.first
                add(
                    parts,
                    undo.line,
                    exposure.deltas[name] * (self._continuous[name] - self._excess[name]),
                )
            for line, change in parts.items():
                add(lines, line, change)
            later = without

    def _by_key_rate(self, lines: Lines, greeks: Greeks) -> None:
        """Note each DV01 times its key's fall from the forward rate, as a part of `rates`."""
        if not (names := self._opening.key_rates):
            return
        assert self._before.curve is not None and self._after.curve is not None
        keys = self._opening.basis.key_rates.keys
        before = self._before.curve
        foretold = before.exponent(keys + self.years) - before.exponent(self.years)
        falls = (foretold - self._after.curve.exponent(keys)) / (keys * BASIS_POINT)
        for name, fall in zip(names, falls.tolist(), strict=True):
            lines[name.replace("dv01", "rates")] = greeks[name] * fall

    def _survival(self, market: MarketState, until: float) -> Array:
        basis = self._opening.basis
        return basis.mortality.survival_from(basis.contract.age, market.time, until, market.factors)

    def _force(self) -> Values:
        """Return the move in the force of mortality that matches the news about survival."""
        basis, before, after = self._opening.basis, self._before, self._after
        until = after.time + min((basis.contract.years - after.time) / 2, 10.0)
        if until <= after.time:
            return 0.0
        forward = self._survival(before, until) / self._survival(before, after.time)
        slope = multipliers(basis.mortality, basis.contract.age, after.time, np.array([until]))
        news = self._survival(after, until) / np.maximum(forward, 1e-300) - 1
        return cast(Values, np.where(forward > 1e-12, news, 0.0) / slope["mortality"][0])

    def extra_survivors(self) -> Values:
        """Return the share by which more lived through the step than the model expected."""
        before, after = self._before, self._after
        expected = before.factors.get("survival", 1.0) * self._survival(before, after.time)
        lived = after.factors.get("survival", 1.0) / np.maximum(expected, 1e-300)
        return np.where(expected > 0, lived - 1, 0.0)


def _value(ask: Ask, valuation: Valuation) -> Array:
    return ask(valuation, ("value",))["value"]


def _first_order(greeks: Greeks, move: Move) -> Values:
    greek = greeks.get(move.greek, np.zeros(1))
    if not callable(move.size):
        return greek * move.size
    return (greek * move.size(len(greek))).sum(axis=0) if greek.ndim == 2 else 0.0
