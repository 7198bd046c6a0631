"""The survival curve that mortality models are fitted to, from a life table or a history."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.data.mortality.history_files import has_years, load_mortality_history
from hedgesim.data.mortality.life_files import load_life_table
from hedgesim.data.sources import LifeTableSource, MortalityHistorySource, Source
from hedgesim.numerics.arrays import Array, Integers

_USUAL_END = 100
_FEWEST_AGES = 10


@dataclass(frozen=True, eq=False)
class Sample:
    age: int
    forces: Array
    """The mean force of mortality in each year of age."""
    table: dict[str, Any] | None
    """The keys that read the same curve as a life table, if any do."""
    rates: Array | None = None
    """From a history: death rates with a row for each of those ages, and a column for each year."""
    first_year: int = 0
    columns: Integers | None = None
    """The column from which each age's force comes."""

    @property
    def alive(self) -> Array:
        return np.exp(-np.cumsum(self.forces))

    @property
    def is_history(self) -> bool:
        return self.rates is not None

    def history(self) -> Array:
        """Return the rates, all of which have a logarithm."""
        if self.rates is None:
            raise InputError("ar_arch needs rates by age and year, not one life table")
        if (bad := np.argwhere(~(self.rates > 0))).size:
            raise InputError(
                f"the rate at age {self.age + bad[0, 0]} in {self.first_year + bad[0, 1]} is zero"
                " or missing: fit fewer ages, or later years"
            )
        return self.rates


def read_sample(
    given: Any, age: int, to_age: int | None, year: int | None, since: int | None, cohort: bool
) -> Sample:
    keys = given if isinstance(given, dict) else _keys(Source.model_validate(given))
    common = {key: value for key, value in keys.items() if key in Source.model_fields}
    if "embedded" not in keys and has_years(Source(**common)):
        return _from_history(MortalityHistorySource(**keys), age, to_age, year, since, cohort)
    if cohort or since is not None:
        raise InputError("cohort and since need rates by age and year, not one life table")
    table = LifeTableSource.model_validate(keys if year is None else keys | {"year": year})
    deaths = (loaded := load_life_table(table)).rates(age)
    usable = int(np.argmax(np.append(deaths, 1.0) >= 1))
    forces = -np.log1p(-deaths[: _count(loaded.name, age, to_age, age + usable)])
    _check(loaded.name, age, forces)
    return Sample(age, forces, _keys(table))


def _from_history(
    source: MortalityHistorySource,
    age: int,
    to_age: int | None,
    year: int | None,
    since: int | None,
    cohort: bool,
) -> Sample:
    history = load_mortality_history(source)
    name, first, last = history.name, int(history.years[0]), int(history.years[-1])
    year, since = last if year is None else year, first if since is None else since
    if not first <= since <= year <= last:
        raise InputError(f"{name} covers {first} to {last}, so it cannot give {since} to {year}")
    if not history.ages[0] <= age <= history.ages[-1]:
        raise InputError(f"{name} covers ages {history.ages[0]} to {history.ages[-1]}, not {age}")
    count, row = _count(name, age, to_age, int(history.ages[-1]) + 1), age - history.ages[0]
    rates = history.rates[row : row + count, since - first : year - first + 1]
    columns = year - since - np.arange(count)[::-1] * cohort
    if columns[0] < 0:
        raise InputError(
            f"lives who reach {age + count} at the end of {year} were {age} in {year - count + 1},"
            f" before the years used begin in {since}: fit fewer ages, or a later cohort"
        )
    forces = rates[np.arange(count), columns]
    _check(name, age, forces)
    whose = f"lives aged {age} in {since + columns[0]}" if cohort else f"the rates of {year}"
    notes.inform(f"{name}: the survival curve is that of {whose}")
    table = None if cohort or source.exposures else _keys(source) | {"year": year}
    return Sample(age, forces, table, rates, since, columns)


def _keys(source: Source) -> dict[str, Any]:
    return {key: getattr(source, key) for key in source.model_fields_set}


def _count(name: str, age: int, to_age: int | None, end: int) -> int:
    """Return the years of age in the curve, given the age at which the data ends."""
    if to_age is not None and to_age > end:
        raise InputError(f"{name} gives survival only to age {end}, not {to_age}")
    count = (min(_USUAL_END, end) if to_age is None else to_age) - age
    if count < _FEWEST_AGES:
        raise InputError(
            f"a curve from age {age} to {age + count} is too short: it needs {_FEWEST_AGES} years"
        )
    return count


def _check(name: str, age: int, forces: Array) -> None:
    if (bad := np.flatnonzero(~(forces > 0))).size:
        raise InputError(f"{name} has a zero or missing rate at age {age + bad[0]}: fit other ages")
