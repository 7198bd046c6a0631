"""The policies of one product, as they stand at the start."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hedgesim.contracts.rules import Rules
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.numerics.arrays import Array, Integers, Values
from hedgesim.simulation.book.timetable import Timetable
from hedgesim.simulation.cohort import Group


@dataclass(frozen=True)
class Product:
    contracts: list[VariableAnnuity]
    """One for each kind of policy. They differ in age, term and fees."""
    survival: Array
    """The world's chance of being alive, over (kind, whole years since issue)."""
    assumed_survival: Array
    groups: list[Group]
    timetable: Timetable
    kind: Integers
    segment: Integers
    """The line of the results that each policy counts in."""
    count: Array
    account: Array
    bases: dict[str, Array]
    """Before roll-up."""

    @cached_property
    def rules(self) -> Rules:
        """The product's rules, with the term and fees of every kind."""
        each = [contract.rules() for contract in self.contracts]
        term, rider_fee, total_fee = np.array(
            [(r.term, r.rider_fee, r.total_fee) for r in each], float
        ).T.copy()
        return replace(each[0], term=term, rider_fee=rider_fee, total_fee=total_fee)

    def rules_of(self, kind: Integers) -> Rules:
        """Return the rules for a row of policies."""
        rules = self.rules
        return replace(
            rules,
            term=np.take(rules.term, kind),
            rider_fee=np.take(rules.rider_fee, kind),
            total_fee=np.take(rules.total_fee, kind),
            survival=lambda years: alive(self.survival, kind, years),
        )


def alive(survival: Array, kind: Integers, years: Values) -> Array:
    """Return the chance of being alive, which is linear within each year."""
    years = np.asarray(years)
    kind = kind.reshape(kind.shape + (1,) * (years.ndim - 1))
    whole = np.minimum(years.astype(np.int64), survival.shape[1] - 2)
    before = survival[kind, whole]
    return np.asarray(before + (years - whole) * (survival[kind, whole + 1] - before))
