"""The backward sweep: the contract's own rules on each event date, and the PDE in between."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hedgesim.contracts.base import Stage
from hedgesim.contracts.parameters import JUST_BEFORE
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.dynamics import Dynamics
from hedgesim.pricing.pde.grid import Grid, Surface
from hedgesim.pricing.pde.march import march
from hedgesim.state.calendar import INSTANT, multiples, union
from hedgesim.state.day_rates import NO_RATES, DayRates

_STEPS_A_YEAR = 16
_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True)
class Resolution:
    level: int
    """Each level halves the spacing in the account and in time."""
    samples: int = 4
    """The points in each cell at which an event is applied."""
    ratio_offset: int = 0
    """Added to the level of a second benefit base's axis."""


def solve(basis: Basis, dynamics: Dynamics, resolution: Resolution, until: float) -> Surface:
    """Solve back to `dynamics.since`, and keep the surface from there to `until`."""
    contract, agenda = basis.contract, basis.agenda
    assert isinstance(contract, VariableAnnuity)
    rules = contract.rules(basis.survival)
    # The error across ratios is of third order, so grids that are extrapolated share that axis.
    ratio_level = min(resolution.level, basis.settings.refinement) + resolution.ratio_offset
    grid = Grid.around(rules, dynamics, resolution.level, ratio_level)
    decisions = agenda.years.get(Stage.ACTION, np.empty(0))
    if Stage.ACTION in agenda.continuous and not basis.is_american:
        decisions = union(decisions, multiples(basis.steps_per_year, rules.years)[1:])
    eventful = union(decisions, *agenda.years.values())
    dates = union(multiples(1, rules.years), eventful)  # survival has a kink on each anniversary
    dates = np.append(dynamics.since, dates[dates > dynamics.since + INSTANT])
    events = Events(basis, rules, grid, dynamics.rates.size, resolution.samples)
    table: Array = np.zeros(events.shape)
    lines, kept_times, kept_tables = grid.policy(rules, 0.0), [], []
    for start, end in zip(dates[-2::-1], dates[:0:-1], strict=True):
        steps = math.ceil(_STEPS_A_YEAR / 4 * math.sqrt(end - start) - INSTANT) * 4
        steps = max(int(steps * 2.0**resolution.level), 2)
        back = np.arange(steps, -1, -1) / steps
        if kinked := among(end, eventful):
            earlier = decisions[decisions < end - INSTANT]
            elapsed = end - earlier.max(initial=0.0) if among(end, decisions) else None
            table = events.before(table, end, elapsed, dynamics.day_rates(end))
            back = back**2  # short steps while an event's kinks smooth out
        times = end - (end - start) * back
        tables = _between(basis, rules, grid, lines, dynamics, table, times, 2 * kinked)
        table = tables[0]
        if start <= until + INSTANT:
            kept_times.append(times)
            kept_tables.append(tables)
    return Surface(grid, np.concatenate(kept_times[::-1]), np.concatenate(kept_tables[::-1]))


def among(time: float, dates: Array) -> bool:
    return bool((np.abs(dates - time) < INSTANT).any())


def _between(
    basis: Basis,
    rules: Rules,
    grid: Grid,
    lines: PolicyState,
    dynamics: Dynamics,
    last: Array,
    times: Array,
    damped: int,
) -> Array:
    """Return the tables at `times`, per policy in force, given the one at the last."""
    alive = rules.in_force(times if rules.deaths_at_once else np.full(times.size, times[0]))
    # Where a life table ends, the last survivors are kept just alive so that they have a value.
    in_force = np.maximum(alive / alive[0], 1e-9) if alive[0] > 0 else np.ones(times.size)
    guarantees, base_fees = np.zeros((times.size, grid.lines)), np.empty((0, 0))
    # A roll-up that is credited on the first date counts, and one on the last does not.
    lines = lines._replace(time=np.maximum(times, times[0] + 2 * JUST_BEFORE)[:, None])
    guarantees += rules.accrued_guarantee(lines, "death")
    if fee := rules.fee_rates("continuous").on_base:
        base_fees = np.full(guarantees.shape, fee) * rules.accrued_guarantee(lines)
    charges: Array = np.empty(0)
    if basis.is_american:
        charges = rules.surrender_charge(np.maximum(times, times[0] + 10 * INSTANT))
    tables = np.empty((times.size, *last.shape))
    tables[-1] = last * in_force[-1]
    march(
        tables,
        times,
        damped,
        grid.accounts,
        dynamics.forwards(times)[:, None] + dynamics.rates,
        dynamics.forward_volatilities(times),
        dynamics.intensities,
        dynamics.jumps,
        float(rules.continuous_drain),
        rules.continuous_income * in_force,
        in_force,
        guarantees,
        charges,
        base_fees,
        float(rules.collects),
    )
    if in_force[-1] < 1:
        tables *= (1 / in_force)[:, None, None, None]
    return tables


class Events:
    """Applies a date's events at several points in each cell, and averages them.

    Events put kinks and jumps between nodes. Averaging keeps convergence second order and
    regular enough to extrapolate.
    """

    def __init__(self, basis: Basis, rules: Rules, grid: Grid, regimes: int, samples: int) -> None:
        self._behaviour, self._rules, self._grid = basis.behaviour, rules, grid
        self.shape = (regimes, grid.lines, grid.nodes)
        offsets = np.exp(grid.spacing * ((np.arange(samples) + 0.5) / samples - 0.5))
        self._samples, self._shape = samples, (samples, *self.shape)
        # Centred in the account itself, so that a straight line averages to its own value.
        self._account = self._spread(
            (offsets / offsets.mean())[:, None, None, None] * grid.accounts
        )
        lines = grid.policy(rules, 0.0)
        self._bases = {name: self._spread(base[:, None]) for name, base in lines.bases.items()}
        self._locked_rate = self._spread(np.asarray(lines.locked_rate)[:, None])
        self._regime = self._spread(np.arange(regimes)[:, None, None]) if regimes > 1 else None

    def _spread(self, values: NDArray[_Scalar]) -> NDArray[_Scalar]:
        return np.broadcast_to(values, self._shape).flatten()

    def before(
        self, after: Array, time: float, elapsed: float | None, rates: DayRates = NO_RATES
    ) -> Array:
        """Return the table before a date's events. The holder decides if `elapsed` is given."""
        if np.ndim(rates.shift):
            by_regime = np.asarray(rates.shift)
            rates = rates._replace(shift=by_regime[0 if self._regime is None else self._regime])
        rules = self._rules
        policy = PolicyState(time, self._account, self._bases, None, self._locked_rate, rates)

        def value(later: PolicyState) -> Array:
            if self._grid.leader is None:
                scaled = later._replace(account=later.account * self._grid.unit)
                return self._grid.read(after, scaled, self._regime, ())["value"] / self._grid.unit
            return self._grid.read(after, later, self._regime, ())["value"]

        def rest(opened: PolicyState) -> Array:
            if elapsed is None:
                return rules.staying_worth(opened, value)
            choice = self._behaviour.decide(rules.situation(opened, elapsed, value))
            return rules.worth(opened, choice, value)

        worth = rules.date_worth(policy, rest)
        return self._average(worth.reshape(self._shape))

    def _average(self, worth: Array) -> Array:
        """Average over each cell, less the bias that averaging gives a smooth function."""
        mean: Array = worth.sum(axis=0) / self._samples
        up, down = math.expm1(self._grid.spacing), -math.expm1(-self._grid.spacing)
        steps = mean[..., 1:] - mean[..., :-1]
        bend = (steps[..., 1:] * down - steps[..., :-1] * up) * (2 / (up + down))
        mean[..., 1:-1] -= bend * ((1 - self._samples**-2) / 24)
        return mean
