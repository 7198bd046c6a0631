"""The policies of one product, as they stand at the start."""

from dataclasses import dataclass

from hedgesim.contracts.base import Agenda
from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.numerics.arrays import Array, Integers
from hedgesim.pricing.portfolio import Lives, Portfolio
from hedgesim.simulation.book.timetable import Timetable
from hedgesim.simulation.cohort import Group


@dataclass(frozen=True)
class Product:
    """A product with very many policies is split into several of these."""

    contract: VariableAnnuity
    """With the longest of its policies' terms."""
    agenda: Agenda
    portfolio: Portfolio
    """With the world's mortality."""
    assumed_lives: Lives
    groups: list[Group]
    timetable: Timetable
    row: Integers
    """Each policy's place in the table of all the book's."""
    segment: Integers
    """The line of the results that each policy counts in."""
    count: Array
    opening: PolicyState
    """Each policy's state at the start or, for new business, at its sale."""
