"""Turn a scenario with a `[cascade]` table into the runs that its steps need."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from pydantic import Field, PositiveInt, ValidationError

from hedgesim.analytics.cascade import NO_FEE, POOLED, STEP, pool_label
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Spec
from hedgesim.studies.overrides import Table

_Variant: TypeAlias = tuple[dict[str, str], Table, Table]
"""Its labels, its swept values and its scenario."""


class CascadeSettings(Spec):
    """Follow the risk from the policyholder to the insurer, a pool of lives and the hedges."""

    pools: list[PositiveInt] = Field(default=[10, 100], max_length=20)
    """The sizes of pool to run, besides one life and infinitely many."""


def with_steps(variants: Iterable[_Variant]) -> Iterator[_Variant]:
    """Yield each variant, or if it has a cascade, a variant for each step, the pooled one first."""
    for labels, values, table in variants:
        try:
            pools = CascadeSettings.model_validate(table.get(STEP)).pools
        except ValidationError:  # there is none, or the scenario's own check will say what is wrong
            yield labels, values, table
            continue
        for step, own in _steps(table, pools):
            yield labels | {STEP: step}, values | {STEP: step}, own


def _steps(table: Table, pools: list[int]) -> Iterator[tuple[str, Table]]:
    yield POOLED, table  # checked in full before any other step is made from it
    contract, simulation = table.get("contract"), table.get("simulation", {})
    if not isinstance(contract, dict) or "rider_fee" not in contract:
        raise InputError("a cascade follows one policy: it needs a [contract] of variable_annuity")
    if simulation.get("lives", "pooled") != "pooled":
        raise InputError("a cascade sets simulation.lives itself: use cascade.pools instead")
    if "horizon" in simulation:
        raise InputError("a cascade runs to the last payment: remove simulation.horizon")

    def unhedged(lives: int) -> Table:
        return table | {
            "hedge": [],
            "simulation": simulation | {"lives": lives, "ledger_paths": 0, "attribution": "none"},
        }

    for lives in sorted({1, *pools}, reverse=True):
        yield pool_label(lives), unhedged(lives)
    free = {key: value for key, value in contract.items() if not key.endswith("_fee")}
    yield NO_FEE, unhedged(1) | {"contract": free | {"rider_fee": 0.0}}
