"""Complete an in-force file's rows from their products and life tables."""

from functools import cache

import numpy as np
import pandas as pd

from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.mortality.base import Mortality
from hedgesim.state.calendar import add_years
from hedgesim.studies.book.in_force import SECOND_BASES, InForceFile
from hedgesim.studies.book.settings import BookSettings, Column
from hedgesim.studies.scenario import Scenario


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
    with InForceFile(book, as_of) as file:
        policies = file.policies(any(model.model != "none" for pair in lives for model in pair))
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
    return policies.sort_values(list(policies.columns), ignore_index=True)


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

    terms = policies.term.to_numpy(copy=True)
    usable = (policies["product"] >= 0) & (policies.sex >= 0) & policies.age.notna()
    keys = policies[["product", "sex", "age", "term"]].fillna({"term": -1.0})
    keys.loc[~usable | (policies.term <= 0) | (policies.term > 130), "product"] = -1
    faults: dict[tuple[Column, str], list[np.ndarray]] = {}
    for (product, sex, age, term), rows in keys.groupby(list(keys), dropna=False).indices.items():
        if product < 0:
            continue
        contract = products[product].model_copy(update={"term": None})
        column: Column = "term"
        try:
            if term < 0:
                column = "term" if contract.maturity_benefit else file.age_column
                terms[rows] = term = contract.for_life(lambda s=sex, a=age: lifespan(s, a)).years
            elif contract.withdrawal_benefit and contract.withdrawal_benefit.deferral >= term:
                raise InputError("it leaves no withdrawal after the deferral")
            column = file.age_column
            for model in lives[sex]:
                model.survival(age, term)
        except InputError as error:
            faults.setdefault((column, f"cannot be used: {error}"), []).append(rows)
    for (column, fault), found in faults.items():
        file.reject(np.isin(np.arange(terms.size), np.concatenate(found)), column, fault)
    policies["for_life"] = (
        policies.term.isna() & np.array([_is_for_life(p) for p in products])[policies["product"]]
    )
    policies["term"] = terms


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
