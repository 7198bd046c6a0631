"""Portfolios whose Greeks match the liability's: exactly, by least squares, or sparsely.

With a column of X for each instrument and the liability's Greeks in y, the units w solve

    X·w = y,    or minimise ‖X·w − y‖² + penalty × ‖w‖₁ within bounds

Hu, "Risk Management of Guaranteed Minimum Maturity Benefits under Stochastic Mortality and
Regime-Switching by Fourier Space Time-Stepping Framework", equations 70 to 72.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.facts import Facts, idle_if
from hedgesim.core.registry import suggest
from hedgesim.core.spec import NonNegative, Positive
from hedgesim.instruments.base import AnyInstrument, Index, Instrument
from hedgesim.instruments.bond import Bond
from hedgesim.instruments.option import Option
from hedgesim.numerics import least_squares
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.basis import Basis
from hedgesim.state.calendar import INSTANT
from hedgesim.state.sensitivity import Greeks
from hedgesim.strategies.base import Positions, Strategy, Trials, expires_early
from hedgesim.strategies.pnl_fit import PnlFit, fit_pnl
from hedgesim.strategies.view import View

_SINGULAR = 1e11  # the condition number, with rows and columns brought to one scale
_HUGE = 10.0  # long plus short positions, in premiums
_OPTIMAL = 1e-13
_PATHS_SHOWN = 500
_CURRENT = ("rho_current", "vega_current")


def _show(view: View, name: str, **columns: object) -> None:
    import pandas as pd

    view.show(name, pd.DataFrame({"time": view.time, **columns}))


def _require_optimum(gap: float) -> None:
    if not gap < _OPTIMAL:
        raise InputError(
            f"the search did not reach the optimum (its conditions fail by {gap:.1g}):"
            ' set lower and upper, set scaling = "equal", or drop a redundant instrument'
        )


class StaticPortfolio(Strategy):
    """Matches the liability's Greeks whenever it is asked: once, or on a schedule."""

    instruments: list[AnyInstrument] = Field(default=[Index(), Option(), Bond()], min_length=1)
    """What may be held. The default is the index, and a put and bond that end with the contract."""
    greeks: list[str] = Field(default=["delta", "rho", "vega"], min_length=1)
    """What to match, such as `value`, `gamma`, `rho_1`, `vega_current` or `mortality`."""
    opening_fee: bool = False
    """Match the liability before the fee taken in advance at issue, as Hu does, not after it."""

    @model_validator(mode="after")
    def _each_greek_once(self) -> Self:
        if twice := [name for name in self.greeks if self.greeks.count(name) > 1]:
            raise ValueError(f"greeks names {twice[0]!r} twice")
        return self

    @property
    def labels(self) -> list[str]:
        return [instrument.label for instrument in self.instruments]

    def trades(self) -> Sequence[Instrument]:
        return self.instruments

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        greeks = [*greeks, *(name for name in _CURRENT if name.replace("current", "1") in greeks)]
        if missing := [name for name in self.greeks if name not in greeks]:
            return f"the engine gives no {missing[0]!r}; {suggest(missing[0], greeks)}"
        if self.opening_fee and not basis.contract.has_account:
            return "opening_fee applies only to a variable annuity"
        return expires_early(self.instruments, basis)

    def target(self, view: View) -> Positions:
        matrices, targets = self._system(view)
        if (targets == targets[0]).all() and (matrices == matrices[0]).all():
            matrices, targets = matrices[:1], targets[:1]
        units, gap = self.solve(matrices, targets, view)
        values = units * np.stack([view.price(label)[: len(units)] for label in self.labels], 1)
        gross = np.abs(values).sum(axis=1)
        self._warn_if_huge(gross / view.premium, view)
        if view.is_shown and (year := math.floor(view.time + INSTANT)) > view.memory.get(
            "year", -1
        ):
            view.memory["year"] = year
            sample = (rows[:_PATHS_SHOWN] for rows in (matrices, targets, units, values))
            self._show(view, gap, *sample)
        return {
            label: np.full(view.market.paths, column)
            for label, column in zip(self.labels, units.T, strict=True)
        }

    @abstractmethod
    def solve(self, matrices: Array, targets: Array, view: View) -> tuple[Array, float]:
        """Return the units on each path, and the most by which they fail to be optimal."""

    def _system(self, view: View) -> tuple[Array, Array]:
        """Return X as (paths, Greeks, instruments), and y."""
        owed = self._figures(view.liability, view)
        if self.opening_fee and view.time == 0:
            fee = view.basis.contract.opening_fee()
            changes: dict[str, Values] = {
                "value": fee,
                "delta": fee * view.market.beta / view.market.index,
            }
            owed = {name: figure - changes.get(name, 0.0) for name, figure in owed.items()}
        columns = [self._figures(partial(view.instrument, label), view) for label in self.labels]
        matrices = np.array([[column[name] for column in columns] for name in self.greeks])
        targets = np.stack([owed[name] for name in self.greeks], axis=1)
        return np.ascontiguousarray(matrices.transpose(2, 0, 1)), targets

    def _figures(self, ask: Callable[..., Greeks], view: View) -> Greeks:
        """Return the Greeks to match. A current one is that of the regime each path is in."""
        by_regime = {
            name: [n for n in view.greeks if n.startswith(name.removesuffix("current"))]
            for name in self.greeks
            if name in _CURRENT
        }
        found = ask(*(n for name in self.greeks for n in by_regime.get(name, [name])))
        for name, names in by_regime.items():
            found[name] = np.choose(view.market.factors["regime"], [found[n] for n in names])
        return found

    def _warn_if_huge(self, premiums: Array, view: View) -> None:
        if premiums.max() <= _HUGE:
            return
        size = f"over {_HUGE:g} times the premium on some paths after issue"
        if view.time == 0 and len(premiums) == 1:
            size = f"{premiums[0]:.0f} times the premium at issue"
        notes.warn(
            f"hedge {view.name!r} holds huge offsetting positions, worth {size}. They magnify"
            " any error in the model: set tighter bounds or a higher penalty with"
            " static_optimised or static_lasso, or choose instruments that differ more"
        )

    def _show(
        self,
        view: View,
        gap: float,
        matrices: Array,
        targets: Array,
        units: Array,
        values: Array,
    ) -> None:
        """Record the year's first portfolio, as medians over some paths."""
        show = partial(_show, view)

        def median(figures: Array) -> Array:
            return np.atleast_1d(np.median(figures, axis=0))

        matched = np.einsum("pgi,pi->pg", matrices, units)
        show("static_weights", instrument=self.labels, units=median(units), value=median(values))
        show(
            "static_greeks",
            greek=self.greeks,
            liability=median(targets),
            hedge_holds=median(matched),
        )
        show(
            "static_fit",
            condition_number=median(np.linalg.cond(matrices)),
            squared_error=median(np.square(matched - targets).sum(axis=1)),
            gross_value=median(np.abs(values).sum(axis=1)),
            optimality_gap=gap,
        )


class StaticLinear(StaticPortfolio):
    """Match the Greeks exactly. With instruments to spare, take the smallest such portfolio."""

    @model_validator(mode="after")
    def _enough_instruments(self) -> Self:
        if len(self.instruments) < len(self.greeks):
            raise ValueError(
                f"{len(self.instruments)} instruments cannot match {len(self.greeks)} Greeks"
                " exactly: add instruments, drop Greeks, or use static_optimised"
            )
        return self

    def solve(self, matrices: Array, targets: Array, view: View) -> tuple[Array, float]:
        rows = np.maximum(np.abs(matrices).max(axis=2, keepdims=True), 1e-300)
        scaled = matrices / rows
        columns = np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1e-300)
        left, sizes, right = np.linalg.svd(scaled / columns, full_matrices=False)
        if (singular := np.flatnonzero(sizes[:, -1] * _SINGULAR <= sizes[:, 0])).size:
            raise self._singular(matrices[singular[0]], left[singular[0]], right[singular[0]])
        rotated = np.einsum("pgk,pg->pk", left, targets / rows[..., 0]) / sizes
        return np.einsum("pki,pk->pi", right, rotated) / columns[:, 0], math.nan

    def _singular(self, matrix: Array, left: Array, right: Array) -> InputError:
        def involved(names: list[str], direction: Array) -> str:
            return ", ".join(
                n for n, part in zip(names, direction, strict=True) if abs(part) > 1e-4
            )

        if not (has := matrix.any(axis=1)).all():
            cause = f"no instrument has any {self.greeks[int(np.argmin(has))]}"
        else:
            cause = (
                f"these Greeks cannot be set independently: {involved(self.greeks, left[:, -1])}"
            )
            if len(self.greeks) == len(self.instruments):
                cause += f"; these instruments are redundant: {involved(self.labels, right[-1])}"
        return InputError(
            f"the system is singular ({cause}). Drop a Greek, change an instrument, roll options"
            " so that they stay near the money, or use static_optimised"
        )


class StaticOptimised(StaticPortfolio):
    """Match the Greeks, or fit the P&L, by least squares within bounds."""

    objective: Literal["greeks", "pnl"] = "greeks"
    """`pnl` finds the units, bought once and held, that leave the least variance of P&L."""
    fit_paths: int = Field(default=20_000, ge=100)
    """The paths of the hedger's own model that `pnl` is fitted on, apart from those of the run."""
    lower: float | dict[str, float] | None = None
    """The fewest units of each instrument, or a table of them by instrument. 0 forbids shorts."""
    upper: float | dict[str, float] | None = None
    """The most units of each instrument, or a table of them by instrument."""
    scaling: Literal["none", "equal"] | dict[str, NonNegative] = "none"
    """A table of multipliers of the Greeks, or `equal` to make the largest at issue in each 1."""

    _fit: PnlFit | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        for key, known in (
            ("lower", self.labels),
            ("upper", self.labels),
            ("scaling", self.greeks),
        ):
            table = getattr(self, key)
            if isinstance(table, dict) and (unknown := [n for n in table if n not in known]):
                raise ValueError(f"{key} names {unknown[0]!r}; {suggest(unknown[0], known)}")
        lower, upper = self._bounds()
        if (crossed := np.flatnonzero(lower > upper)).size:
            raise ValueError(f"lower is above upper for {self.labels[crossed[0]]}")
        return self

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        if self.objective == "greeks":
            idle = idle_if(not facts.fee_at_sale, "no fee is taken in advance", "opening_fee")
            return idle | {"fit_paths": 'only objective = "pnl" draws paths'}
        return idle_if(True, "the fit is to the P&L", "greeks", "scaling", "opening_fee")

    def schedule_refusal(self, rebalance: object) -> str | None:
        if self.objective == "pnl" and rebalance != "never":
            return 'objective = "pnl" fits a portfolio that is held: set rebalance = "never"'
        return None

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        return None if self.objective == "pnl" else super().refusal(basis, greeks)

    def fitted(self, trials: Trials) -> Self:
        if self.objective == "greeks":
            return self
        twin, outcomes = self.model_copy(), trials.run(self.instruments, self.fit_paths)
        twin._fit = fit_pnl(*outcomes, self.labels, self._bounds(), self._penalty())
        _require_optimum(twin._fit.optimality_gap)
        return twin

    def target(self, view: View) -> Positions:
        if (fit := self._fit) is None:
            return super().target(view)
        units = dict(zip(self.labels, fit.units.tolist(), strict=True))
        if view.time:
            return {label: units[label] for label in view.rolled}
        values = fit.units * [view.price(label)[0] for label in self.labels]
        self._warn_if_huge(np.abs(values).sum(keepdims=True) / view.premium, view)
        if view.is_shown:
            _show(view, "static_weights", instrument=self.labels, units=fit.units, value=values)
            _show(
                view,
                "static_fit",
                condition_number=[fit.condition_number],
                squared_error=fit.variance,
                gross_value=np.abs(values).sum(),
                optimality_gap=fit.optimality_gap,
            )
        return units

    def _penalty(self) -> float:
        return 0.0

    def solve(self, matrices: Array, targets: Array, view: View) -> tuple[Array, float]:
        if "scales" not in view.memory:
            view.memory["scales"] = self._scales(matrices)
        scales = view.memory["scales"]
        problem = matrices * scales[..., None], targets * scales, *self._bounds(), self._penalty()
        units = least_squares.minimise(*problem)
        gap = float(least_squares.violation(*problem, units).max())
        _require_optimum(gap)
        return units, gap

    def _bounds(self) -> tuple[Array, Array]:
        def each(bound: float | dict[str, float] | None, none: float) -> Array:
            if isinstance(bound, dict):
                return np.array([bound.get(label, none) for label in self.labels])
            return np.full(len(self.labels), none if bound is None else bound)

        return each(self.lower, -np.inf), each(self.upper, np.inf)

    def _scales(self, matrices: Array) -> Array:
        if self.scaling == "equal":
            largest = np.abs(matrices).max(axis=2)
            return np.asarray(1 / np.where(largest > 0, largest, 1.0))
        table = self.scaling if isinstance(self.scaling, dict) else {}
        return np.array([table.get(name, 1.0) for name in self.greeks])


class StaticLasso(StaticOptimised):
    """Use least squares with a penalty on size, which leaves some units at 0."""

    penalty: Positive
    """What each unit held, long or short, adds to the squared error or variance."""

    def _penalty(self) -> float:
        return self.penalty
