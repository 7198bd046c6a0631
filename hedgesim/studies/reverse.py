"""The reverse stress test: the size of a stress at which a named loss is reached.

Every trial is a whole run on the same random numbers, so the loss is a smooth function of the size.
The size's standard error is the loss's, path by path, over the slope of that function.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import ValidationError

from hedgesim.analytics.cases import is_replayed
from hedgesim.analytics.estimates import Estimate, Sample
from hedgesim.analytics.formatting import significant
from hedgesim.core import notes
from hedgesim.core.errors import InputError, PluginError, naming
from hedgesim.core.registry import suggest
from hedgesim.numerics.crossing import OutOfDomainError, crossing
from hedgesim.strategies.hedge import UNHEDGED
from hedgesim.studies.overrides import assign
from hedgesim.studies.result import Result
from hedgesim.studies.reverse_settings import ReverseSettings
from hedgesim.studies.study import Source, explain, find_scenario, load_study
from hedgesim.studies.toml_text import read_toml

_TOLERANCE = 1e-4
"""Of the fall in P&L that is sought."""
_DIGITS = 6
_SLOPE_OVER = 0.01
"""The least share of the stress over which the slope is taken."""
_TAILS = {"tail05": 0.05, "tail30": 0.3}
_ONLY_PNL: dict[str, Any] = {
    "sweep": {},
    "cascade": None,
    "stress.grid": None,
    "simulation.ledger_paths": 0,
    "simulation.attribution": "none",
}
"""None of these changes the P&L of a run without a sweep."""


class Trial(NamedTuple):
    value: float
    pnl: float
    loss: float


@dataclass(frozen=True)
class ReverseStress:
    """The answer of a reverse stress test. Amounts are present values at the start."""

    key: str
    value: float
    """The key's value at which the loss is reached."""
    standard_error: float | None
    """The sampling error of `value`. History has none."""
    loss: float
    """The loss of the run at `value`."""
    loss_standard_error: float | None
    target: float
    """The loss that was named."""
    hedge: str
    measure: str
    against: str
    unstressed_value: float
    unstressed_pnl: float
    stressed_pnl: float
    paths: int
    trials: list[Trial]
    """Every run, in order."""
    measured: str
    """Which loss that is, in words."""
    notes: list[notes.Note]


def solve_reverse(
    source: Source, settings: Mapping[str, Any], run: Callable[[dict[str, Any]], Result]
) -> ReverseStress:
    """Answer the scenario's `[reverse]`. `run` runs the scenario with some keys set."""
    with notes.collect() as noted:
        question = _question(source, settings)
        base = {**settings, **_ONLY_PNL, question.key: question.span.neutral}
        study = load_study(source, base)
        names = [*(hedge.name for hedge in study.variants[0].scenario.hedge), UNHEDGED]
        if (hedge := question.hedge or names[0]) not in names:
            raise InputError(f"{study.origin} has no hedge {hedge!r}; {suggest(hedge, names)}")
        search = _Search(question, hedge, lambda value: run(base | {question.key: value}))
        value = search.solve(study.origin)
    for note in noted:
        notes.add(note)
    return search.answer(value, noted)


def _question(source: Source, settings: Mapping[str, Any]) -> ReverseSettings:
    """Read `[reverse]` alone, as the stress that it sizes may be incomplete without it."""
    if isinstance(source, Mapping):
        origin, table = "the scenario", dict(source)
    else:
        path = find_scenario(source)
        origin, table = path.name, read_toml(path)
    with naming(origin):
        for key, value in settings.items():
            table = assign(table, key, value)
        if not table.get("reverse"):
            raise InputError("name a stress key and a loss, with --key and --loss or in [reverse]")
    if table.get("sweep"):
        notes.warn("a reverse stress test leaves the sweep out: rerun it with --set 'sweep={}'")
    try:
        question = ReverseSettings.model_validate(table["reverse"])
    except ValidationError as error:
        raise InputError(explain(error, f"{origin}: reverse")) from None
    if inner := [key for key in _keys(table) if key.startswith(f"{question.key}.")]:
        sizes = " or ".join(key for key in inner if not key.endswith(".at"))
        raise InputError(
            f"{origin}: {question.key} is a table, which one number would replace: name"
            f" {sizes or question.key + '.scale'}"
        )
    return question


def _keys(held: object, key: str = "") -> Iterator[str]:
    """Yield the dotted key of every value in a table."""
    if not isinstance(held, Mapping | list):
        yield key[:-1]
        return
    for name, value in held.items() if isinstance(held, Mapping) else enumerate(held):
        yield from _keys(value, f"{key}{name}.")


class _Search:
    def __init__(
        self, question: ReverseSettings, hedge: str, run: Callable[[float], Result]
    ) -> None:
        self._question, self._hedge, self._run = question, hedge, run
        self._pnls: dict[float, Estimate] = {}
        self._notes: dict[float, list[notes.Note]] = {}
        self._refusals: dict[float, InputError] = {}
        self._is_sampled = True
        self._neutral = question.span.neutral
        self._unstressed = self._pnl(self._neutral)
        self._sought = question.loss - self._loss(self._neutral).value

    def _pnl(self, value: float) -> Estimate:
        if value not in self._pnls:
            with notes.collect():
                result = self._run(value)
            rows = result.paths[result.paths["hedge"] == self._hedge]
            sample, tail = (
                Sample(rows["pnl"].to_numpy(copy=True)),
                _TAILS.get(self._question.measure),
            )
            self._pnls[value] = sample.lower_tail(tail) if tail else sample.mean()
            self._notes[value] = result.notes
            self._is_sampled = len(rows) > 1 and not is_replayed(rows)
        return self._pnls[value]

    def _loss(self, value: float) -> Estimate:
        pnl = self._pnl(value)
        return self._unstressed - pnl if self._question.against == "unstressed" else pnl * -1

    def _excess(self, value: float) -> float:
        """Return the loss beyond the one named, which is 0 if it is near enough."""
        if (value := _rounded(value)) in self._refusals:
            raise OutOfDomainError
        try:
            excess = self._loss(value).value - self._question.loss
        except PluginError:
            raise
        except InputError as error:  # such as lapse rates scaled beyond 100%
            self._refusals[value] = error
            raise OutOfDomainError from error
        return 0.0 if abs(excess) <= _TOLERANCE * self._sought else excess

    def solve(self, origin: str) -> float:
        question, (neutral, low, high) = self._question, self._question.span
        start = min(max(neutral, low), high)
        if self._loss(start).value >= question.loss:
            state = "with no stress" if start == neutral else f"at {question.key} = {start:g}"
            raise InputError(
                f"{origin}: the loss is already {significant(self._loss(start).value)} {state},"
                f" so no stress is needed to reach {significant(question.loss)}. {self._measured()}"
            )
        if (value := crossing(self._excess, start, low, high)) is None:
            if len(self._pnls) == 1:  # the stress itself is refused
                raise next(iter(self._refusals.values()))
            raise InputError(f"{origin}: {self._unreached()}")
        for note in self._notes[value := _rounded(value)]:
            notes.add(note)
        if self._excess(value):
            notes.warn(
                f"the loss jumps past {significant(question.loss)} at this value, so no value"
                " gives it exactly: more paths make the jumps smaller"
            )
        return value

    def _unreached(self) -> str:
        question, worst = self._question, max(self._pnls, key=lambda v: self._loss(v).value)
        text = (
            f"no value of {question.key} from {min(self._pnls):g} to {max(self._pnls):g} reaches a"
            f" loss of {significant(question.loss)}. The largest in {len(self._pnls)} runs is"
            f" {significant(self._loss(worst).value)}, at {worst:g}. {self._measured()}"
        )
        if not self._refusals:
            return f"{text} Name a smaller loss, or other limits with between"
        nearest = min(self._refusals, key=lambda value: abs(value - self._neutral))
        return f"{text} At {nearest:g} the run is refused: {self._refusals[nearest]}"

    def _measured(self) -> str:
        question, tail = self._question, _TAILS.get(self._question.measure)
        whose = "with no hedge" if self._hedge == UNHEDGED else f"with the hedge {self._hedge!r}"
        what = "mean P&L" if self._unstressed.influence.size > 1 else "P&L"
        what += f" on the worst {tail:.0%} of paths" if tail else ""
        mark = "0"
        if question.against == "unstressed":
            mark = (
                f"its {significant(self._unstressed.value)} at {question.key} = {self._neutral:g}"
            )
        return f"The loss is how far the {what} {whose} falls below {mark}, in present value."

    def _slope(self, value: float) -> float:
        least = _SLOPE_OVER * abs(value - self._neutral)
        others = (other for other in self._pnls if abs(other - value) >= least and other != value)
        near = min(others, key=lambda other: abs(other - value))
        return (self._loss(value).value - self._loss(near).value) / (value - near)

    def answer(self, value: float, noted: list[notes.Note]) -> ReverseStress:
        question, loss, slope = self._question, self._loss(value), abs(self._slope(value))
        has_error = self._is_sampled and math.isfinite(loss.error)
        return ReverseStress(
            key=question.key,
            value=value,
            standard_error=loss.error / slope if has_error and slope else None,
            loss=loss.value,
            loss_standard_error=loss.error if has_error else None,
            target=question.loss,
            hedge=self._hedge,
            measure=question.measure,
            against=question.against,
            unstressed_value=self._neutral,
            unstressed_pnl=self._unstressed.value,
            stressed_pnl=self._pnls[value].value,
            paths=loss.influence.size,
            trials=[Trial(v, pnl.value, self._loss(v).value) for v, pnl in self._pnls.items()],
            measured=self._measured(),
            notes=noted,
        )


def _rounded(value: float) -> float:
    """Keep only the digits that are printed, so that the answer can be typed in again."""
    return float(f"{round(value, 12):.{_DIGITS}g}")
