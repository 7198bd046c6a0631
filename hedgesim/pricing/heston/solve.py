"""The backward sweep: the contract's own rules on each event date, and a scheme in between."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.contracts.rules import PolicyState
from hedgesim.numerics import bicubic
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.heston.equation import Schedule, Space, Stencils
from hedgesim.pricing.heston.grid import Frame, Grid, Surface
from hedgesim.pricing.heston.transform import Parameters
from hedgesim.state.calendar import INSTANT, multiples, union
from hedgesim.state.decision import Choice

March: TypeAlias = Callable[[Space, Schedule, Array], None]

_STEPS, _LONG = 31, 15.0  # steps over a term of up to so many years; others go by their root
_SAMPLES, _SAMPLES_IF_FREQUENT, _FINER = 16, 4, 8
_SHORT, _KEPT_EVERY, _LAST_STRETCH = 0.1, 0.035, 0.5


def solve(
    basis: Basis, frame: Frame, grid: Grid, march: March, level: int, until: float
) -> Surface:
    """Solve back to `frame.since`, and keep the surface from there to `until`."""
    rules, agenda, space = frame.rules, basis.agenda, _space(frame, grid)
    dated = union(*agenda.years.values())
    decisions = agenda.years.get(Stage.ACTION, np.empty(0))
    if basis.is_american:  # only a change of charge makes an anniversary special
        decisions = decisions[decisions < len(rules.surrender_terms.charges) + INSTANT]
        others = (years for stage, years in agenda.years.items() if stage != Stage.ACTION)
        decisions = dated = union(decisions, *others)
    elif Stage.ACTION in agenda.continuous:
        decisions = union(decisions, multiples(basis.steps_per_year, rules.years)[1:])
    dates = union(dated, decisions)
    dates = np.append(frame.since, dates[dates > frame.since + INSTANT])
    events = _Events(basis, frame, grid)
    table: Array = np.zeros(grid.shape)
    kept_times: list[float] = []
    kept: list[Array] = []
    for start, end in zip(dates[-2::-1], dates[:0:-1], strict=True):
        earlier = decisions[decisions < end - INSTANT].max(initial=0.0)
        table = events.before(table, end, end - earlier if _among(end, decisions) else None)
        # Between frequent decisions, an occasional table after one is enough to interpolate.
        routine = end - start < _SHORT and not _among(end, dated)
        times = _steps(frame, grid, start, end, level, basis.is_american)
        whole = start <= until + INSTANT and not routine and until > frame.since
        schedule = _schedule(frame, grid, times, basis.is_american)
        tables = np.empty((times.size if whole else 1, *grid.shape))
        tables[-1] = table * schedule.in_force[-1]
        march(space, schedule, tables)
        table, count = tables[0].copy(), len(tables)
        if start > until + INSTANT:
            continue
        due = (
            not kept or kept_times[-1] - start > _KEPT_EVERY or start > rules.years - _LAST_STRETCH
        )
        if whole or due or start == frame.since or _among(start, dated):
            in_force = schedule.in_force[:count, None, None, None]
            if basis.is_american:
                tables += schedule.charges[:count, None, None, None] * in_force * grid.accounts
            tables /= in_force
            kept_times.extend(times[:count][::-1])
            kept.extend(tables[::-1])
    return Surface(frame, grid, np.array(kept_times[::-1]), kept[::-1], basis.is_american)


def _among(time: float, dates: Array) -> bool:
    return bool((np.abs(dates - time) < INSTANT).any())


def _space(frame: Frame, grid: Grid) -> Space:
    rates, by_rate = frame.rates, grid.rates.first
    drift = rates.reversion * grid.rates.deviations[:, None] * by_rate
    return Space(
        Parameters.of(frame.model),
        Stencils.on(grid.accounts).proportional(),
        Stencils.on(grid.variances),
        by_rate,
        rates.volatility**2 / 2 * grid.rates.second - drift,
        float(frame.rules.continuous_drain),
        float(frame.rules.continuous_income),
    )


def _steps(frame: Frame, grid: Grid, start: float, end: float, level: int, american: bool) -> Array:
    """Return times that crowd where an event's kinks smooth out, and where a boundary is read."""
    years, whole = end - start, min(frame.rules.years - frame.since, _LONG)
    steps = max(round(_STEPS * math.sqrt(years / whole) * (1 + american)), 1)
    # On a value that is straight in the account, the mixed term is an explicit drift in the
    # variance, and only short steps let the variance's own diffusion keep it stable.
    stable = years * grid.variances[-1] * frame.model.correlation.equity_variance**2
    back = np.linspace(1, 0, max(int(steps * 2.0**level), math.ceil(stable), 1) + 1)
    return np.asarray(
        end - years * (np.cos(np.pi / 2 * (1 - back) ** 1.5) if american else back) ** 2
    )


def _schedule(frame: Frame, grid: Grid, times: Array, american: bool) -> Schedule:
    rules = frame.rules
    alive = rules.in_force(times if rules.deaths_at_once else np.full(times.size, times[0]))
    # Where a life table ends, the last survivors are kept just alive so that they have a value.
    in_force = np.maximum(alive / alive[0], 1e-9) if alive[0] > 0 else np.ones(times.size)
    guarantees = np.zeros((times.size, grid.shape[0]))
    if (death := rules.riders.get("death")) is not None:
        column = times[:, None]
        guarantees += (
            frame.bases["death"] * death.growth(column) / frame.unit(column, grid.rates.deviations)
        )
    charges: Array = np.empty(0)
    if american:
        charges = rules.surrender_charge(np.maximum(times, times[0] + 10 * INSTANT))
    volatility = frame.rates.volatility * frame.loading((times[1:] + times[:-1]) / 2)
    interest = frame.interest(times, grid.rates.deviations)
    return Schedule(times, in_force, charges, guarantees, interest, np.asarray(volatility))


class _Events:
    """Applies a date's events at several points in each cell, and averages what they change.

    Events put kinks and jumps between nodes. Averaging keeps convergence regular enough to
    extrapolate.
    """

    def __init__(self, basis: Basis, frame: Frame, grid: Grid) -> None:
        self._behaviour, self._frame, self._grid = basis.behaviour, frame, grid
        frequent = Stage.ACTION in basis.agenda.continuous and not basis.is_american
        self._samples = _SAMPLES_IF_FREQUENT if frequent else _SAMPLES
        # A choice can jump, so where it is cheap to ask, it is averaged over finer points still.
        self._finer = 1 if basis.behaviour.needs_values else _FINER
        count, widths = self._samples * self._finer, np.gradient(grid.accounts)
        widths[[0, -1]] = 0.0
        offsets = ((np.arange(count) + 0.5) / count - 0.5).reshape(self._samples, self._finer).T
        self._asked = (grid.accounts + offsets[..., None] * widths).reshape(self._finer, -1)
        self._ratios = self._asked.mean(axis=0)

    def before(self, after: Array, time: float, elapsed: float | None) -> Array:
        """Return the table before a date's events. The holder decides if `elapsed` is given."""
        frame, rules = self._frame, self._frame.rules
        # The unit is 1 and the bases shrink to suit, as only ratios matter.
        lead = 1 / frame.unit(time, self._grid.rates.deviations)[:, None, None]
        policy = PolicyState(
            time, self._ratios, {name: lead * k for name, k in frame.bases.items()}
        )
        unchanged = self._sample(after, self._ratios)

        def value(later: PolicyState) -> Array:
            ratios = later.account[: self._ratios.size]  # only a fee can have moved the account
            same = np.array_equal(ratios, self._ratios)
            return unchanged if same else self._sample(after, ratios)

        def rest(opened: PolicyState) -> Array:
            if elapsed is None:
                return rules.staying_worth(opened, value)
            return rules.worth(opened, self._choice(opened, elapsed, value), value)

        worth = rules.date_worth(policy, rest)
        change = (worth - unchanged).reshape(*after.shape[:2], self._samples, -1)
        return np.asarray(after + change.mean(axis=2))

    def _choice(
        self, policy: PolicyState, elapsed: float, value: Callable[[PolicyState], Array]
    ) -> Choice:
        """Ask the behaviour about a flat list of points: every variance only if it needs values."""
        layers, rows, _ = self._grid.shape
        shape = (layers, rows if self._behaviour.needs_values else 1, *self._asked.shape)
        bases = {n: np.broadcast_to(b[..., None], shape).ravel() for n, b in policy.bases.items()}
        points = PolicyState(policy.duration, np.broadcast_to(self._asked, shape).ravel(), bases)
        situation = self._frame.rules.situation(points, elapsed, lambda at: value(at).ravel())
        choice = self._behaviour.decide(situation)
        shares = choice.surrender, choice.partial_surrender
        return Choice(
            1.0, *(np.reshape(x, shape).mean(axis=2) if np.size(x) > 1 else x for x in shares)
        )

    def _sample(self, table: Array, ratios: Array) -> Array:
        lines = bicubic.along_rows(table.reshape(-1, table.shape[2]), self._grid.axes[0], ratios)
        return lines.reshape(*table.shape[:2], -1)
