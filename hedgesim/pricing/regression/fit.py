"""The backward sweep: the contract's own rules on each event date, and regression in between."""

import math
from itertools import pairwise

import numpy as np

from hedgesim.contracts.base import Stage
from hedgesim.contracts.parameters import JUST_BEFORE
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.grid import Grid, Surface
from hedgesim.pricing.pde.solve import Events, among
from hedgesim.pricing.regression.economy import Economy
from hedgesim.pricing.regression.lattice import Lattice
from hedgesim.pricing.regression.transition import Transition, fitted
from hedgesim.state.calendar import INSTANT, multiples, union

_STEPS_A_YEAR = 12
_AMERICAN_DATES = 48
"""The fewest dates a year on which a holder who may leave at any instant considers it."""
_MOST_BYTES = 200e6


class Fit:
    """Net liability per policy in force at every date, for one economy.

    Years that do not fit in memory keep only their last table, and are swept again when asked for.
    """

    def __init__(
        self, basis: Basis, economy: Economy, level: int, sample: int | None = None
    ) -> None:
        """Fit on all the simulated moves, or on one independent `sample` of them."""
        assert isinstance(basis.contract, VariableAnnuity)
        self.economy, self._basis, self._sample = economy, basis, sample
        self.rules = rules = basis.contract.rules(basis.survival)
        self.grid = Lattice.of(Grid.around(rules, economy.likeness(), level - 1), rules, level)
        self._per_year = _STEPS_A_YEAR * 2.0**level
        self._transitions: dict[float, Transition] = {}
        self._decisions = _decisions(basis, level)
        self._eventful = union(self._decisions, *basis.agenda.years.values())
        edges = union(multiples(1, rules.years), rules.years)
        self._edges = np.append(economy.since, edges[edges > economy.since + INSTANT])
        self._closing: dict[int, Array] = {}
        self._years: dict[int, Surface] = {}
        table = np.zeros((economy.factors.size, self.grid.lines, self.grid.nodes))
        for year in reversed(range(self._edges.size - 1)):
            self._closing[year] = table
            table = self._sweep(year).tables[0].copy()

    def at(self, time: float) -> Array:
        """Return the table after any events at `time`."""
        year = int(self._edges[1:-1].searchsorted(time + INSTANT))
        return (self._years.get(year) or self._sweep(year)).at(time)

    def _sweep(self, year: int) -> Surface:
        first, last = self._edges[year : year + 2]
        dates = union(
            first, self._eventful[(self._eventful > first) & (self._eventful < last)], last
        )
        events = Events(self._basis, self.rules, self.grid, self.economy.factors.size, 3)
        table, times, tables = self._closing[year], [], []
        for start, end in zip(dates[-2::-1], dates[:0:-1], strict=True):
            if among(end, self._eventful):
                earlier = self._decisions[self._decisions < end - INSTANT].max(initial=0.0)
                elapsed = end - earlier if among(end, self._decisions) else None
                table = events.before(table, end, elapsed)
            steps = np.linspace(end, start, math.ceil((end - start) * self._per_year - 1e-6) + 1)
            times += [*steps]
            tables.append(table)
            for later, sooner in pairwise(steps):
                tables.append(table := self._step(table, sooner, later))
        surface = Surface(self.grid, np.array(times[::-1]), np.array(tables[::-1]))
        if sum(kept.tables.nbytes for kept in self._years.values()) > _MOST_BYTES:
            self._years.popitem()
        self._years[year] = surface
        return surface

    def _step(self, table: Array, start: float, end: float) -> Array:
        """Go back a step. Deaths that are paid at once fall half at each end, as in the loop."""
        rules, grid, step = self.rules, self.grid, end - start
        dying = 0.0
        if rules.deaths_at_once:
            before, after = rules.in_force(np.array([start, end]))
            dying = 1 - after / before if before > 0 else 1.0
        kept, income = rules.step_fees(step)
        interest = self.economy.accrued(end) - self.economy.accrued(start)
        later = (1 - dying) * table + dying / 2 * self._death_claim(end)
        value = self._transition(step).back(later, interest + math.log(kept)) * math.exp(-interest)
        flows = (
            dying / 2 * self._death_claim(start + 2 * JUST_BEFORE)
            - (1 - dying / 2) * income * grid.accounts
        )
        return np.asarray(value + flows)

    def _death_claim(self, time: float) -> Array:
        guarantee = self.rules.accrued_guarantee(self.grid.policy(self.rules, time), "death")
        return np.asarray(np.maximum(guarantee[:, None] - self.grid.accounts, 0.0))

    def _transition(self, step: float) -> Transition:
        if (step := round(step, 10)) not in self._transitions:
            settings, factors, grid = self._basis.settings, self.economy.factors, self.grid
            paths = 1 << ((settings.paths or factors.paths) - 1).bit_length()
            samples = fitted(factors, step, grid.spacing, paths, settings.seed)
            weights = np.mean(samples, axis=0) if self._sample is None else samples[self._sample]
            self._transitions[step] = Transition(weights, grid.spacing, grid.nodes)
        return self._transitions[step]


def _decisions(basis: Basis, level: int) -> Array:
    dates = basis.agenda.years.get(Stage.ACTION, np.empty(0))
    if Stage.ACTION not in basis.agenda.continuous:
        return dates
    per_year = basis.steps_per_year
    if basis.is_american:
        per_year *= math.ceil(_AMERICAN_DATES * 2.0**level / per_year)
    return union(dates, multiples(per_year, basis.contract.years)[1:])
