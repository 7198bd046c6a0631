"""Split one step's change in the discounted value V of a liability or an instrument.

With x the index's return over cash, u its return over the model's rate, c the model's rate over
cash, and δ = S ∂V/∂S and γ = S² ∂²V/∂S² as the step began:

    equity = δ x        gamma = ½ γ u²        time = −½ γ σ² dt        rates = (V − δ) c

Time is the decay that the model implies, and no balancing item, so what is left is a true test of
the engine and of these terms. The other factors are added as attribution_models.py says.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from hedgesim.mortality.stochastic import multipliers
from hedgesim.numerics.arrays import Array, Values
from hedgesim.simulation.attribution_models import SURPRISES, Move, Surprises, greeks_for, probes
from hedgesim.simulation.valuation import Valuation
from hedgesim.state.market import Greeks, MarketState

Ask: TypeAlias = Callable[[Valuation, Collection[str]], Greeks]
"""Returns the figures of the thing whose value is explained."""
Lines: TypeAlias = dict[str, Values]


class Opening:
    """The market as a step begins, under the model that values one side."""

    def __init__(
        self, valuation: Valuation, market: MarketState, variance: Values, is_liability: bool
    ) -> None:
        basis = valuation.basis if is_liability else valuation.quoting.basis
        self.valuation, self.basis, self.market = valuation, basis, market
        self.is_liability = is_liability
        self.variance = variance
        """The world's true variance, or None where nobody knows it."""
        self.greeks = ("value", "delta", "gamma", *greeks_for(basis.market))
        self.greeks += ("mortality",) * basis.mortality.stochastic
        self._probes = [
            (probe, valuation.shifted(probe.growth, **probe.factors))
            for probe in probes(basis.market, market, is_liability)
        ]

    def exposure(self, ask: Ask) -> Greeks:
        """Return a thing's Greeks as present values, with `delta` and `gamma` as δ and γ.

        `expected` has, by line, the further change a year that the model counts on.
        """
        market = self.market
        found = {n: g * market.discount for n, g in ask(self.valuation, self.greeks).items()}
        found["delta"] *= market.index
        found["gamma"] = found.get("gamma", 0.0) * market.index**2
        expected: Lines = {}
        for probe, after in self._probes:
            move = probe.growth - 1
            change = ask(after, ("value",))["value"] * market.discount - found["value"]
            change -= found["delta"] * move + sum(_first_order(found, m) for m in probe.moves)
            if probe.line == "time_decay":  # the index's own gamma is counted elsewhere
                change -= found["gamma"] * move**2 / 2
            expected[probe.line] = expected.get(probe.line, 0.0) + probe.intensity * change
        found["expected"] = expected
        return found


class Step:
    """What happened since an `Opening`."""

    def __init__(self, opening: Opening, valuation: Valuation) -> None:
        before, after, basis = opening.market, valuation.market, opening.basis
        self._before, self._after, self._basis = before, after, basis
        self._valuation, self.years = valuation, after.time - before.time
        self._surprises: Surprises = SURPRISES[basis.market.model](basis.market, before, after)
        surprises = self._surprises
        self._deflator = after.discount / before.discount
        held = after.index * after.discount + after.dividends - before.dividends
        self._excess = held * surprises.income / (before.index * before.discount) - 1
        self._carry = self._deflator / surprises.bond - 1
        self._expected = np.expm1(surprises.variance * self.years)
        self._true = None if opening.variance is None else np.expm1(opening.variance * self.years)
        self._is_mispriced = self._true is not None and bool(
            np.abs(self._true - self._expected).max() > 1e-14
        )
        self._undone: list[tuple[str, Valuation]] = []
        self._jump = None
        for undo in surprises.undos:
            if undo.line == "gamma" and not opening.is_liability:  # bonds have next to none
                continue
            valuation = valuation.shifted()
            valuation.market = replace(valuation.market, **undo.fields)
            if undo.growth is not None:
                valuation, self._jump = valuation.shifted(undo.growth), 1 / undo.growth
            self._undone.append((undo.line, valuation))

    def explain(self, exposure: Greeks, ask: Ask | None, has_fund: bool = False) -> Lines:
        """Return the change in a thing's discounted value. `ask` is None if it has expired."""
        delta, half_gamma = exposure["delta"], exposure["gamma"] / 2
        beta = self._after.beta if has_fund else 1.0
        smooth = self._excess if self._jump is None else (1 + self._excess) / self._jump - 1
        squared = np.square((1 + smooth) / (1 + self._carry) - 1)
        lines: Lines = {self._surprises.line: delta * self._excess}
        lines["gamma"] = half_gamma * squared
        if has_fund:  # the Greeks are by the index, and what follows needs them by the fund
            delta, half_gamma = delta / beta, half_gamma / beta**2
            own = self._after.growth * self._deflator - 1
            apart = own - beta * self._excess
            own = (1 + own - beta * (self._excess - smooth)) / (1 + self._carry) - 1
            lines["basis"] = delta * apart + half_gamma * own**2 - lines["gamma"]
        lines["time_decay"] = -half_gamma * self._expected
        lines["rates"] = (exposure["value"] - delta) * self._carry
        if self._true is not None and (self._is_mispriced or beta != 1):
            # The mean of gamma and time together is the price of assuming the wrong variance.
            wrong = half_gamma * (beta**2 * self._true - self._expected)
            line = "volatility" if self._is_mispriced else "basis"
            lines["gamma"], lines[line] = lines["gamma"] - wrong, lines.get(line, 0.0) + wrong
        for line, change in self._other_factors(exposure, ask, smooth):
            lines[line] = lines.get(line, 0.0) + change
        return lines

    def _other_factors(
        self, exposure: Greeks, ask: Ask | None, smooth: Array
    ) -> list[tuple[str, Values]]:
        moves = self._surprises.moves
        first_order = [(move.line, _first_order(exposure, move)) for move in moves]
        changes = [(line, -rate * self.years) for line, rate in exposure["expected"].items()]
        changes += first_order
        if "mortality" in exposure and exposure["mortality"].any():
            changes.append(("mortality", exposure["mortality"] * self._force()))
        if ask is not None and self._undone:
            value = ask(self._valuation, ("value",))["value"]
            for line, valuation in self._undone:
                without = ask(valuation, ("value",))["value"]
                changes.append((line, (value - without) * self._after.discount))
                value = without
                if line == "gamma":  # that is all that the moves did, so take out their first order
                    changes += [(line, -change) for _, change in first_order]
            if self._jump is not None:  # the equity line already has the jump's first order
                changes.append(("volatility", exposure["delta"] * (smooth - self._excess)))
        return changes

    def _survival(self, market: MarketState, until: float) -> Values:
        mortality, age = self._basis.mortality, self._basis.contract.age
        return mortality.survival_from(age, market.time, until, market.factors)

    def _force(self) -> Values:
        """Return the move in the force of mortality that matches the news about survival."""
        basis, before, after = self._basis, self._before, self._after
        until = after.time + min((basis.contract.years - after.time) / 2, 10.0)
        if until <= after.time:
            return 0.0
        forward = self._survival(before, until) / self._survival(before, after.time)
        slope = multipliers(basis.mortality, basis.contract.age, after.time, np.array([until]))
        news = self._survival(after, until) / np.maximum(forward, 1e-300) - 1
        return np.where(forward > 1e-12, news, 0.0) / slope["mortality"][0]

    def extra_survivors(self) -> Values:
        """Return the share by which more lived through the step than the model expected."""
        before, after = self._before, self._after
        expected = before.factors.get("survival", 1.0) * self._survival(before, after.time)
        lived = after.factors.get("survival", 1.0) / np.maximum(expected, 1e-300)
        return np.where(expected > 0, lived - 1, 0.0)


def _first_order(exposure: Greeks, move: Move) -> Values:
    greek = exposure.get(move.greek, 0.0)
    if not callable(move.size):
        return greek * move.size
    return (greek * move.size(len(greek))).sum(axis=0) if np.ndim(greek) == 2 else 0.0
