"""Which instruments match which Greeks. It is read from their own Greeks on the first day."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.instruments.base import Instrument
from hedgesim.numerics.arrays import Array
from hedgesim.numerics.square_systems import WORST_CONDITION
from hedgesim.state.sensitivity import Greeks
from hedgesim.strategies.view import View

Greek: TypeAlias = Literal["delta", "key_rates", "rho", "vega", "gamma"]

_NOISE = 1e-6  # of a gamma found by bumping, as a share of the delta


@dataclass
class Stage:
    """A square system: as many rows of Greeks as instruments."""

    labels: list[str]
    names: dict[str, Greek]
    """Each sensitivity, and the entry of `match` that it belongs to."""
    others: list[str]
    """The other instruments that have those sensitivities."""
    buckets: Array | None = None
    """What gathers key rates to the instruments' terms, by (row, name). Else a row is a name."""
    row_names: list[str] = field(default_factory=list)
    traded: list[str] = field(default_factory=list)
    """The indices whose deltas are among `names`."""
    untraded: list[str] = field(default_factory=list)
    """The indices for which those stand in."""
    is_spot: bool = False
    """Whether each instrument is its index, so that the units are the deltas."""
    may_be_weak: bool = True
    """Whether an instrument's Greek can be small beside its notional."""

    @cached_property
    def greeks(self) -> list[Greek]:
        return list(dict.fromkeys(self.names.values()))

    @cached_property
    def asked(self) -> list[str]:
        return [*self.names, *(f"delta.{index}" for index in self.untraded)]

    @cached_property
    def groups(self) -> list[tuple[Greek, slice]]:
        """The rows that share a band. Key rates share one, and each index has its own."""
        if "key_rates" in self.greeks:
            return [("key_rates", slice(None))]
        return [(greek, slice(row, row + 1)) for row, greek in enumerate(self.names.values())]

    def rows(self, figures: Array) -> Array:
        """Return figures that are by (…, name, path) by (…, row, path)."""
        return figures if self.buckets is None else self.buckets @ figures


def stages(match: Collection[Greek], instruments: Sequence[Instrument], view: View) -> list[Stage]:
    """Return the systems to solve, in order, or refuse instruments that cannot match the Greeks."""
    options, linear, rates = _sorted(instruments, view)
    found = []
    if "vega" in match or "gamma" in match:
        found.append(_options(match, options, linear, view))
    else:
        linear, options = linear | options, {}
    if "delta" in match and linear:
        found.append(_deltas(linear, list(options), instruments, view))
    elif linear:
        raise InputError(f"{next(iter(linear))} matches nothing: remove it, or add delta to match")
    if "rho" in match or "key_rates" in match:
        others = [i.label for i in instruments if i not in rates and not i.is_spot]
        found.append(_rates(match, rates, others, view))
    elif rates:
        raise InputError(
            f"{rates[0].label} has no delta to match with: remove it, or add rho or key_rates to"
            " match"
        )
    if "delta" in match:
        if not (with_delta := [stage for stage in found if stage.traded]):
            raise InputError("no instrument is left to match delta: add an index or a future")
        traded = [index for stage in with_delta for index in stage.traded]
        with_delta[-1].untraded = [index for index in view.indices if index not in traded]
    return found


def _sorted(
    instruments: Sequence[Instrument], view: View
) -> tuple[dict[str, str], dict[str, str], list[Instrument]]:
    """Return the index of each instrument with gamma, and of each with delta; and the rest."""
    options, linear, rates = {}, {}, []
    for item in instruments:
        index = item.underlying or view.indices[0]
        delta, gamma = view.instrument(item.label, f"delta.{index}", f"gamma.{index}").values()
        if (np.abs(gamma) * view.market.of(index).level > _NOISE * np.abs(delta)).any():
            options[item.label] = index
        elif item.needs or delta.any():
            linear[item.label] = index
        else:
            rates.append(item)
    return options, linear, rates


def _options(
    match: Collection[Greek], options: dict[str, str], linear: dict[str, str], view: View
) -> Stage:
    indices = list(dict.fromkeys(options.values()))
    if not indices:
        raise InputError("no instrument has vega or gamma: add an option or a variance_swap")
    names: dict[str, Greek] = {}
    if "vega" in match:
        names |= {f"vega.{index}" if len(indices) > 1 else "vega": "vega" for index in indices}
    if "gamma" in match:
        names |= {f"gamma.{index}": "gamma" for index in indices}
    traded = []
    if "delta" in match and len(options) > len(names):
        traded = [index for index in indices if index not in linear.values()]
        names |= {f"delta.{index}": "delta" for index in traded}
    _count(list(options), list(names))
    return Stage(list(options), names, [], traded=traded)


def _deltas(
    linear: dict[str, str], options: list[str], instruments: Sequence[Instrument], view: View
) -> Stage:
    traded: dict[str, str] = {}
    for label, index in linear.items():
        if index in traded:
            raise InputError(
                f"{traded[index]} and {label} are both on {index}, so delta alone does not say how"
                " much of each to hold: remove one"
            )
        traded[index] = label
    own = [item for item in instruments if item.label in linear]
    return Stage(
        list(linear),
        {f"delta.{index}": "delta" for index in traded},
        options,
        traded=list(traded),
        is_spot=all(item.is_spot for item in own),
        may_be_weak=not all(item.is_spot or item.rolls_itself for item in own),
    )


def _rates(
    match: Collection[Greek], rates: list[Instrument], others: list[str], view: View
) -> Stage:
    labels = [item.label for item in rates]
    if not rates:
        raise InputError("no instrument is left to match rates: add a swap or a bond")
    if "rho" in match:
        _count(labels, ["rho"], ", or match key_rates")
        return Stage(labels, {"rho": "rho"}, others)
    keys, terms = view.basis.key_rates, [item.maturity or view.years_left for item in rates]
    names: dict[str, Greek] = dict.fromkeys(keys.names, "key_rates")
    if len(rates) > len(names):
        _count(labels, list(names), ", or add to engine.key_rates")
    if sorted(terms) == keys.keys.tolist():
        return Stage(labels, names, others)
    if len(set(terms)) < len(terms):
        same = [label for label, t in zip(labels, terms, strict=True) if terms.count(t) > 1]
        raise InputError(f"{' and '.join(same)} have one maturity, so one is redundant: remove it")
    terms.sort()
    if not set(terms) <= set(keys.keys):
        notes.inform(
            f"hedge {view.name!r} shares each key rate between its instruments' nearest maturities"
        )
    buckets = np.array([np.interp(keys.keys, terms, unit) for unit in np.eye(len(terms))])
    return Stage(labels, names, others, buckets, [f"the key rates near {t:g}y" for t in terms])


def _count(labels: list[str], names: list[str], advice: str = "") -> None:
    if len(labels) < len(names):
        raise InputError(f"{', '.join(labels)} cannot match {', '.join(names)}: add an instrument")
    if len(labels) > len(names):
        raise InputError(
            f"{', '.join(names)} cannot say how much to hold of each of {', '.join(labels)}, as"
            f" the system is singular: remove an instrument{advice}"
        )


def proxies(view: View, stage: Stage, owed: Greeks) -> Greeks:
    """Return the deltas by traded indices that leave the least variance from the others.

    They are the regression of those others' returns on the traded ones, under the assumed
    covariance.
    """
    rows, rest = ([view.indices.index(n) for n in ns] for ns in (stage.traded, stage.untraded))
    covariance, market = view.covariance(), view.market
    if np.linalg.cond(own := covariance[np.ix_(rows, rows)]) > WORST_CONDITION:
        raise InputError(
            f"{' and '.join(stage.traded)} move as one, or not at all: trade fewer of them"
        )
    left = np.array([owed[f"delta.{index}"] * market.of(index).level for index in stage.untraded])
    money = np.linalg.solve(own, covariance[np.ix_(rows, rest)]) @ left
    return {f"delta.{i}": x / market.of(i).level for i, x in zip(stage.traded, money, strict=True)}


def blame(stage: Stage, columns: Array) -> str:
    """Return why a system, by (instrument, row), is singular."""
    if not (has := columns.any(axis=0)).all():
        return f"none has any of {(stage.row_names or list(stage.names))[int(has.argmin())]}"
    scaled = columns / np.abs(columns).max(axis=0)
    scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1e-300)
    direction = np.linalg.svd(scaled)[0][:, -1]
    alike = [label for label, x in zip(stage.labels, direction, strict=True) if abs(x) > 1e-3]
    return f"these are redundant: {', '.join(alike)}"
