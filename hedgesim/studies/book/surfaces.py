"""Sort a product's policies into kinds that share a surface of the PDE engine."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hedgesim.contracts.rules import PolicyState
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.mortality.base import Mortality
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.book import Kind, Lattice, PdeBookEngine
from hedgesim.pricing.pde.grid import free_riders
from hedgesim.studies.scenario import Scenario

MOST_KINDS = 5_000
_FINE_BYTES = 40e6
"""A product whose surfaces would be larger is solved one refinement coarser."""
_TERMS = ("age", "term", "rider_fee", "management_fee")


def surface_engine(
    scenario: Scenario,
    basis: Basis,
    rows: pd.DataFrame,
    opening: PolicyState,
    lives: Sequence[Mortality],
    horizon: float,
    instead: str | None,
) -> Engine:
    """`instead` is why the seriatim engine cannot be used, unless this one was asked for."""
    template, mixes = basis.contract, "it needs one mix of funds for the whole book, kept fixed"
    assert isinstance(template, VariableAnnuity)
    if reason := PdeBookEngine.objection(basis) or (opening.funds and mixes):
        other = f"engine 'seriatim' cannot value it: {instead}; " if instead else ""
        raise InputError(f"{other}engine 'pde' cannot value it: {reason}")
    if (rows.age % 1).any():
        notes.inform("the pde engine values each policy at its age last birthday at issue")
    ratios = _ratios(template, opening)
    kinds = rows.assign(age=np.floor(rows.age + 1e-9), years=opening.time, **ratios)
    by_kind = kinds.groupby(["sex", *_TERMS, *ratios])
    if by_kind.ngroups > MOST_KINDS:
        raise InputError(
            f"it has {by_kind.ngroups:,} kinds of policy (by sex, issue age, term, fees and ratio"
            f" of bases), and the pde engine's limit is {MOST_KINDS:,}: round the fees and terms,"
            " or assume black_scholes and a behaviour that the seriatim engine can value"
        )
    leading = next(iter(template.riders.values())).guarantee or template.premium
    found = []
    for span in by_kind.years.agg(["min", "max"]).reset_index().to_dict("records"):
        changes = {key: span[key] for key in _TERMS} | {
            f"{name}_benefit": template.riders[name].model_copy(
                update={"guarantee": span[name] * leading}
            )
            for name in ratios
        }
        last = min(span["max"] + 1.01 * horizon, span["term"])
        found.append(
            Kind(template.model_copy(update=changes), lives[span["sex"]], span["min"], last)
        )
    parts = basis, found, by_kind.ngroup().to_numpy(copy=True), _lattice(scenario, basis)
    level = basis.settings.refinement
    fine = PdeBookEngine(*parts, level + (not free_riders(template.rules())))
    return fine if fine.size() < _FINE_BYTES else PdeBookEngine(*parts, level)


def _ratios(template: VariableAnnuity, opening: PolicyState) -> dict[str, Array]:
    """Return the ratios of each further base to the first that surfaces are solved for."""
    rules, ratios = template.rules(), {}
    (first, leading), *others = rules.at_issue(1).bases.items()
    for name, base in others:
        at_issue, ratio = float(base[0] / leading[0]), opening.bases[name] / opening.bases[first]
        if name in free_riders(rules):  # the surface must reach the highest
            ratios[name] = np.full(ratio.size, max(ratio.max(), at_issue))
        else:  # amounts are rounded in a file, which must not give every policy its own surface
            ratios[name] = np.maximum(np.round(ratio / at_issue, 3), 1e-9) * at_issue
    return ratios


def _lattice(scenario: Scenario, basis: Basis) -> Lattice:
    replay, model, contract = scenario.market.replay, basis.market, basis.contract
    assert isinstance(contract, VariableAnnuity)
    if not (replay and basis.follows_history):
        return Lattice()
    is_fixed = replay.has_steady_volatility or not (model.reads_volatility_flat or basis.funds)
    lattice = Lattice(model.follows_curve and not replay.has_steady_curve, not is_fixed)
    if lattice.volatility and getattr(scenario.market, "surface", None) is not None:
        notes.warn(
            "the pde engine values each policy at the ten-year volatility, whatever its term"
        )
    if lattice.rates and (list(contract.riders) != ["maturity"] or contract.allows_surrender):
        notes.warn(
            "the pde engine values each policy in a book at one flat rate that stands for the day's"
            " curve. On a steep curve that can misstate a withdrawal benefit's value by half a"
            " percent of the account"
        )
    return lattice
