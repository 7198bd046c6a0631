"""Complete an in-force file's rows from their products and life tables."""

from functools import cache

import numpy as np
import pandas as pd
from pandas.util import hash_pandas_object

from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.mortality.base import Mortality
from hedgesim.numerics.arrays import Integers
from hedgesim.state.calendar import add_years
from hedgesim.state.terms import Term
from hedgesim.studies.book.gan_valdez_file import GanValdezFile
from hedgesim.studies.book.in_force import FUND, SECOND_BASES, InForceFile, named
from hedgesim.studies.book.settings import BookSettings, Column
from hedgesim.studies.scenario import Scenario

_LAYOUTS = {"general": InForceFile, "gan_valdez": GanValdezFile}
_IDENTITY = ["product", "issued", "sex"]
"""What tells policies without an id apart, and does not change from one file to the next."""


def mortalities(scenario: Scenario, book: BookSettings) -> list[tuple[Mortality, Mortality]]:
    """Return the world's mortality and the hedger's, for men and then for women."""
    pairs = []
    for sex in ("male", "female"):
        world, assumed = scenario.mortality, scenario.assumed.mortality
        if book.mortality is not None:
            if world.model != "none":
                raise InputError("give [mortality] or book.mortality, not both")
            world, follows = getattr(book.mortality, sex), assumed is world
            assumed = world if follows else assumed
        if book.assumed_mortality is not None:
            assumed = getattr(book.assumed_mortality, sex)
        if world.stochastic or assumed.stochastic:
            raise InputError('a book needs mortality model = "table": it has no stochastic lives')
        pairs.append((world, assumed))
    return pairs


def read_policies(scenario: Scenario, book: BookSettings, as_of: np.datetime64) -> pd.DataFrame:
    """Return every policy with its term and bases filled in, in an order that is not the file's."""
    lives = mortalities(scenario, book)
    behaviours = [scenario.behaviour, scenario.assumed.behaviour]
    behaviours += [*book.behaviour.values(), *book.assumed_behaviour.values()]
    terms = {term for each in book.products.values() for term in each.terms}
    terms.update(term for each in behaviours for _, part in each.parts() for term in part.terms)
    needs_age = bool(terms & {Term.UNTIL_AGE, Term.RATE_BY_AGE, Term.FIRST_WITHDRAWAL_AGE})
    with _LAYOUTS[book.layout](book, as_of) as file:
        policies = file.policies(
            needs_age or any(m.model != "none" for pair in lives for m in pair)
        )
        _close_terms(policies, file, list(book.products.values()), lives)
        dated = policies.issued.notna() & (policies.term > 0) & (policies.term <= 130)
        issued = policies.issued.to_numpy("datetime64[D]")[dated]
        ended = np.zeros(len(policies), bool)
        ended[dated] = add_years(issued, policies.term.to_numpy()[dated]) <= as_of
        file.reject(ended, "issue_date", f"is too early: the policy has ended by {as_of}")
        if scenario.simulation.lives != "pooled":
            drawn = policies["count"] * scenario.simulation.lives
            file.reject(drawn % 1 > 0, "count", "is no whole number of lives, so cannot be drawn")
        _fill_bases(policies, file, book, as_of)
    if unknown := [name for name in named(policies, FUND) if name not in scenario.funds]:
        raise InputError(
            f"{file.table.name} has balances in the fund {unknown[0]!r}: describe it in"
            f" [funds.{unknown[0]}]"
        )
    return _keyed(policies)


def _keyed(policies: pd.DataFrame) -> pd.DataFrame:
    """Give each policy the key of its random numbers. Policies that look alike are counted off."""
    ids = policies.policy.fillna("").str.removesuffix(".0")  # as a whole number may be re-saved
    has_id, by_id = (ids != "").to_numpy(), hash_pandas_object(ids, index=False)
    keys = np.where(has_id, by_id, hash_pandas_object(policies[_IDENTITY], index=False))
    cells = hash_pandas_object(policies.drop(columns="row"), index=False).to_numpy()
    order = np.lexsort((cells, policies.account.to_numpy(), policies.age.to_numpy(), keys))
    policies, keys = policies.iloc[order].reset_index(drop=True), keys[order]
    return policies.assign(
        key=keys + (np.arange(keys.size) - keys.searchsorted(keys)).astype(np.uint64)
    )


def _close_terms(
    policies: pd.DataFrame,
    file: InForceFile,
    products: list[VariableAnnuity],
    lives: list[tuple[Mortality, Mortality]],
) -> None:
    """Give lifelong policies their terms, and reject ages that the tables do not cover."""

    @cache
    def lifespan(sex: int, age: float) -> float:
        return max(model.lifespan(age) for model in lives[sex])

    terms, spans = policies.term.to_numpy(copy=True), np.full(len(policies), np.nan)
    ages, given = policies.age.to_numpy(), policies.term.to_numpy()

    def close(product: int, sex: int, rows: Integers) -> tuple[Column, str] | None:
        """Return any fault of the rows, which a life table treats alike."""
        contract, age = products[product].model_copy(update={"term": None}), float(ages[rows].max())
        benefit, is_dated = (
            contract.withdrawal_benefit,
            contract.maturity_benefit or contract.income_benefit,
        )
        column: Column = "term"
        try:
            if np.isnan(given[rows[0]]):
                column = "term" if is_dated else file.age_column
                terms[rows] = contract.for_life(lambda: lifespan(sex, age)).years
            elif benefit and benefit.deferral >= terms[rows].min():
                raise InputError("it leaves no withdrawal after the deferral")
            column = file.age_column
            if contract.income_benefit:
                spans[rows] = lifespan(sex, age)
            if benefit and benefit.has_bands:
                benefit.rate_at(ages[rows] + benefit.deferral + 1 / contract.events_per_year)
            for model in lives[sex]:
                model.survival(age, terms[rows].max())
        except InputError as error:
            return column, f"cannot be used: {error}"
        return None

    usable = (policies["product"] >= 0) & (policies.sex >= 0) & ~np.isnan(ages)
    usable &= ~((given <= 0) | (given > 130))
    keys = [policies["product"].where(usable, -1), policies.sex, np.isnan(given)]
    keys += [np.floor(np.nan_to_num(ages) + 1e-9), ages % 1 > 1e-9]
    faults: dict[tuple[Column, str], list[Integers]] = {}
    for (product, sex, *_), rows in policies.groupby(keys).indices.items():
        if product >= 0 and close(product, sex, rows):
            for row in rows[:, None]:
                if fault := close(product, sex, row):
                    faults.setdefault(fault, []).append(row)
    for (column, words), found in faults.items():
        file.reject(np.isin(np.arange(terms.size), np.concatenate(found)), column, words)
    policies["for_life"] = (
        policies.term.isna() & np.array([_is_for_life(p) for p in products])[policies["product"]]
    )
    policies["term"], policies["lifespan"] = terms, spans


def _is_for_life(product: VariableAnnuity) -> bool:
    return product.withdrawal_benefit is None or product.withdrawal_benefit.lifelong


def _fill_bases(
    policies: pd.DataFrame, file: InForceFile, book: BookSettings, as_of: np.datetime64
) -> None:
    """Start new business on its product's guarantee. A second base that is left out stays NaN."""
    for number, (name, product) in enumerate(book.products.items()):
        if not product.riders:
            raise InputError(f"book.products.{name} has no guarantee to hedge")
        own, (first, leader) = policies["product"] == number, next(iter(product.riders.items()))
        share = (leader.guarantee or product.premium) / product.premium
        policies.loc[own & policies.benefit_base.isna(), "benefit_base"] = policies.account * share
        for key in SECOND_BASES:
            rider = key.removesuffix("_base")
            if rider not in product.riders:
                file.reject(
                    own & (policies[key] > 0), key, f"is given, but {name} has no such benefit"
                )
            elif rider == first:
                differs = own & policies[key].notna() & (policies[key] != policies.benefit_base)
                file.reject(differs, key, f"is not the benefit_base, which for {name} it must be")
            elif (own & policies[key].isna() & (policies.issued < as_of)).any():
                notes.warn(
                    f"{name} policies with no {key} are taken to have it in the proportion to"
                    " their benefit_base that it had at issue"
                )
            if rider == first or rider not in product.riders:
                policies.loc[own, key] = np.nan
