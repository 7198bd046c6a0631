"""A variable annuity with no choices or ratchets, as a strip of European puts less an annuity."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hedgesim.contracts.rules import Rules
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.basis import Basis
from hedgesim.state.calendar import INSTANT, multiples, union
from hedgesim.state.terms import Term

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_FIRST_PIECE = np.array([_NODES**2, 2 * _NODES * _WEIGHTS])
"""Its nodes and weights, in the root of time, where a put near the money is smooth."""
_HALF_WIDTH = 1e-3  # of the share of a node's weight over which the density of deaths is taken
TERMS = frozenset(
    {Term.ARREARS, Term.MANAGEMENT_TIMING, Term.JOINT_LIFE, Term.UNTIL_AGE, Term.ANNIVERSARY_ROLLUP}
)
"""Those that leave a contract a strip."""


class Leg(NamedTuple):
    """Amounts on future dates, each of which falls due with chance `scale × (S(a) − S(b))`.

    S is the chance of surviving from `Strip.since`, and S(b) is 0 if `b` is None. The leg is
    linear in S, so its derivatives by a mortality factor follow from those of S.
    """

    dates: Array
    kept: Array
    """The share of today's account that fees leave by each date."""
    scale: Array
    a: Array
    b: Array | None = None


class Strip(NamedTuple):
    since: float
    """The last date on which deaths were settled."""
    puts: dict[str, Leg]
    """By rider: puts on `kept × account`, struck at the rider's guarantee on each date."""
    income: Leg
    """Fees, each worth `kept × account` today under any market model."""


def refusal(basis: Basis) -> str | None:
    """Return why the contract is not such a strip, or None if it is."""
    contract = basis.contract
    if not isinstance(contract, VariableAnnuity):
        return "it values only variable annuities"
    if contract.withdrawal_benefit or any(r.ratchet_years for r in contract.riders.values()):
        return "withdrawals and ratchets depend on the path"
    if contract.allows_surrender and basis.behaviour.surrenders:
        return "it does not allow for surrender"
    return None


def strip(rules: Rules, now: float) -> Strip:
    """Return what is left of the contract after the events `now` years from issue."""
    year = math.floor(now + INSTANT)
    per_year = rules.events_per_year if rules.charges("arrears") else 0
    passed = math.floor((now + INSTANT) * per_year)
    anniversaries, ends, events, first, later = _dates_left(rules.years, per_year, year, passed)
    quadrature = np.concatenate(((first - now) * _FIRST_PIECE, later), axis=1)
    nodes, weights = quadrature[0], quadrature[1]
    nodes[: _NODES.size] += now
    advance, arrears = rules.dated_fees

    def leg(
        dates: Array, scale: Array, a: Array, b: Array | None = None, late: bool = False
    ) -> Leg:
        """A `late` amount falls after its date's fees in arrears."""
        kept = np.exp(rules.continuous_drain * (now - dates))
        if advance.drain:
            kept *= (1 - advance.drain) ** anniversaries.searchsorted(dates - INSTANT)
        if arrears.drain:
            paid = events.searchsorted(dates + (INSTANT if late else -INSTANT))
            kept *= (1 - arrears.drain) ** paid
        return Leg(dates, kept, scale, a, b)

    puts = {}
    if "maturity" in rules.riders:
        puts["maturity"] = leg(ends[-1:], np.ones(1), ends[-1:], late=True)
    if "death" in rules.riders and rules.deaths_at_once:
        half = _HALF_WIDTH * weights
        puts["death"] = leg(nodes, weights / (2 * half), nodes - half, nodes + half)
    elif "death" in rules.riders:
        puts["death"] = leg(ends, np.ones(ends.size), np.append(year, anniversaries), ends)
    if rules.income_timing == "advance":
        fees = np.full(anniversaries.size, advance.income)
        income = leg(anniversaries, fees, anniversaries, late=True)
    elif rules.income_timing == "arrears":
        paying = np.asarray(rules.last_settlement(events))
        income = leg(events, np.full(events.size, arrears.income), paying)
    else:
        paying = nodes if rules.deaths_at_once else np.floor(nodes)
        income = leg(nodes, rules.continuous_income * weights, paying)
    return Strip(now if rules.deaths_at_once else float(year), puts, income)


class _Dates(NamedTuple):
    anniversaries: Array
    ends: Array
    """Those, and maturity."""
    events: Array
    """When fees in arrears fall due."""
    first: float
    """The next of all these."""
    later: Array
    """The nodes and weights of quadrature from then on."""


@lru_cache(maxsize=64)
def _dates_left(term: float, fees_a_year: int, year: int, fees_paid: int) -> _Dates:
    anniversaries = np.arange(year + 1.0, term - INSTANT)
    ends = np.append(anniversaries, term)
    events = multiples(fees_a_year, term) if fees_a_year else np.empty(0)
    events = events[events * fees_a_year > fees_paid + INSTANT]
    breaks = union(ends, events)
    widths = np.diff(breaks)[:, None]
    later = np.array([(breaks[:-1, None] + widths * _NODES).ravel(), (widths * _WEIGHTS).ravel()])
    return _Dates(anniversaries, ends, events, float(breaks[0]), later)


def chances(leg: Leg, rules: Rules, since: float) -> Array:
    """Return a leg's weights under the expected survival curve."""
    if not leg.dates.size:
        return leg.scale
    alive = rules.survival(leg.a)
    if leg.b is not None:
        alive = alive - rules.survival(leg.b)
    return np.asarray(leg.scale * alive / max(float(rules.survival(since)), 1e-300))
