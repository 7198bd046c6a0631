"""Hold instruments so that the hedge's Greeks match the liability's.

Options have delta and rho, and futures have rho, but a swap has neither delta nor vega. So the
system is solved in three stages, each of which counts all that is held in the others: options for
vega and gamma, then an instrument on each index for delta, then bonds and swaps for rates.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.core.spec import NonNegative, Positive
from hedgesim.instruments.base import AnyInstrument, Index, Instrument
from hedgesim.numerics.arrays import Array, Flags
from hedgesim.numerics.square_systems import solve
from hedgesim.pricing.basis import Basis
from hedgesim.state.calendar import Frequency
from hedgesim.state.sensitivity import Greeks
from hedgesim.strategies.base import Positions, Strategy, expires_early
from hedgesim.strategies.greek_stages import Greek, Stage, blame, proxies, stages
from hedgesim.strategies.view import View


class MatchGreeks(Strategy):
    """Hold the instruments in the amounts that match the liability's Greeks."""

    match: list[Greek] = Field(default=["delta"], min_length=1)
    """What to match. `delta` is for every index, and `key_rates` for each bond's or swap's term."""
    instruments: list[AnyInstrument] = Field(default=[Index()], min_length=1)
    """What may be held: one for each Greek, index or key rate that is matched."""
    liability: Literal["net", "gross"] = "net"
    """Hedge claims less fee income, or claims alone."""
    ratios: dict[Greek, NonNegative] = Field(default_factory=dict)
    """The share of each Greek that is hedged, such as `{ vega = 0.5 }`. The default is all."""
    bands: dict[Greek, Positive] = Field(default_factory=dict)
    """Trade a Greek only where the hedge misses it by this share, such as `{ rho = 0.05 }`."""
    every: dict[Greek, Frequency] = Field(default_factory=dict)
    """Trade a Greek less often than `rebalance`, such as `{ key_rates = "monthly" }`."""
    max_notional: Annotated[float, Field(gt=0)] = 25.0
    """The most premiums of notional in one option, bond or swap. More counts as near-singular."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if twice := [name for name in self.match if self.match.count(name) > 1]:
            raise ValueError(f"match names {twice[0]!r} twice")
        if {"rho", "key_rates"} <= set(self.match):
            raise ValueError("key rates add up to rho, so match one or the other")
        for key in ("ratios", "bands", "every"):
            if unmatched := [name for name in getattr(self, key) if name not in self.match]:
                raise ValueError(f"{key} names {unmatched[0]!r}, which is not in match")
        return self

    def trades(self) -> Sequence[Instrument]:
        return self.instruments

    def key_rates(self) -> Collection[float]:
        if "key_rates" not in self.match:
            return ()
        terms = [item.maturity for item in self.instruments if not item.needs]
        return [term for term in terms if term] if all(terms) else ()

    def refusal(self, basis: Basis, greeks: Collection[str]) -> str | None:
        if missing := [n for n in self.match if n in ("rho", "vega") and n not in greeks]:
            return f"the engine gives no {missing[0]}, only {', '.join(greeks)}"
        return expires_early(self.instruments, basis)

    def target(self, view: View) -> Positions:
        if "stages" not in view.memory:
            view.memory["stages"] = stages(self.match, self.instruments, view)
        if not view.ratio:
            return {}
        started = self._started(view)
        due = [
            stage
            for stage in view.memory["stages"]
            if not (started.isdisjoint(stage.greeks) and view.rolled.isdisjoint(stage.labels))
        ]
        if not due:
            return {}
        names = [name for stage in due for name in stage.asked]
        owed = view.liability(*names, gross=self.liability == "gross")
        held = view.held
        units: dict[str, Array] = {}
        for stage in due:
            units |= self._solve(stage, view, owed, held, units, started)
        # The desk multiplies by the hedge's ratio, which the amounts here already allow for.
        return units if view.ratio == 1 else {label: x / view.ratio for label, x in units.items()}

    def _started(self, view: View) -> set[Greek]:
        """Return the Greeks for which a new period has begun."""
        started = set(self.match)
        for greek, frequency in self.every.items():
            period = view.period(frequency)
            if view.memory.get(greek) == period:
                started.remove(greek)
            view.memory[greek] = period
        return started

    def _solve(
        self,
        stage: Stage,
        view: View,
        owed: Greeks,
        held: Mapping[str, Array],
        chosen: Mapping[str, Array],
        started: Collection[Greek],
    ) -> dict[str, Array]:
        """Return the units of a stage's instruments, given those `chosen` in earlier stages."""
        wanted, names = self._wanted(stage, view, owed), stage.names
        if stage.is_spot and not stage.others and "delta" not in self.bands:
            return dict(zip(stage.labels, wanted.values(), strict=True))
        left = whole = np.array([*wanted.values()])
        if others := stage.others:
            left = left - np.add.reduce(view.table(others, *names, held=True))
            if traded := [label for label in others if label in chosen]:
                changes = np.array([chosen[label] - held[label] for label in traded])
                left -= np.add.reduce(changes[:, None] * view.table(traded, *names))
        if stage.is_spot and "delta" not in self.bands:
            return dict(zip(stage.labels, left, strict=True))
        gaps = stage.rows(left - np.add.reduce(view.table(stage.labels, *names, held=True)))
        if self.every or self.bands:
            gaps = self._due(stage, view, gaps, stage.rows(whole), started)
        matrices = stage.rows(view.table(stage.labels, *names))
        trades, is_singular = solve(matrices, gaps)
        old = np.array([held[label] for label in stage.labels])
        new = old + trades
        if (unsafe := self._unsafe(stage, view, matrices, old, new, is_singular)) is not None:
            new = np.where(unsafe, old, new)
        return {label: new[row] for row, label in enumerate(stage.labels)}

    def _wanted(self, stage: Stage, view: View, owed: Greeks) -> Greeks:
        """Return the liability's Greeks times their ratios, with proxies for untraded indices."""
        wanted = {name: owed[name] for name in stage.names}
        if stage.untraded:
            for name, delta in proxies(view, stage, owed).items():
                wanted[name] = wanted[name] + delta
        if self.ratios or view.ratio != 1:
            for name, greek in stage.names.items():
                wanted[name] = wanted[name] * (view.ratio * self.ratios.get(greek, 1.0))
        return wanted

    def _due(
        self, stage: Stage, view: View, gaps: Array, wanted: Array, started: Collection[Greek]
    ) -> Array:
        """Return the gaps that are to be closed. After a roll, all are."""
        if not view.time or not view.rolled.isdisjoint(stage.labels):
            return gaps
        for greek, rows in stage.groups:
            if greek not in started:
                gaps[rows] = 0.0
            elif band := self.bands.get(greek):
                miss, size = (np.abs(x[rows]).sum(axis=0) for x in (gaps, wanted))
                gaps[rows] *= miss > band * size
        return gaps

    def _unsafe(
        self,
        stage: Stage,
        view: View,
        matrices: Array,
        old: Array,
        new: Array,
        is_singular: Flags,
    ) -> Flags | None:
        """Return any paths that must not trade, and say why. On the first day, refuse."""
        unsafe, cause = is_singular, None
        if np.count_nonzero(is_singular):
            cause = blame(stage, matrices[:, :, int(is_singular.argmax())])
        if stage.may_be_weak:
            size, notionals = np.abs(new), np.empty(new.shape)
            for row, label in enumerate(stage.labels):
                notionals[row] = view.notional(label)
            huge = (size * notionals > self.max_notional * view.premium) & (size > np.abs(old))
            if np.count_nonzero(huge):
                unsafe, label = unsafe | huge.any(axis=0), stage.labels[huge.any(axis=1).argmax()]
                cause = cause or f"it needs over {self.max_notional:g} times the premium in {label}"
        if cause is None:
            return None
        text = (
            f"matching {' and '.join(stage.greeks)} with {', '.join(stage.labels)} is singular"
            f" or nearly so ({cause})"
        )
        advice = "Choose instruments that differ more, roll options sooner, or match less"
        if not view.time:
            raise InputError(f"{text}. {advice}")
        notes.warn(
            f"hedge {view.name!r}: on some paths and dates, {text}, and those instruments were"
            f" not traded. {advice}"
        )
        return unsafe
