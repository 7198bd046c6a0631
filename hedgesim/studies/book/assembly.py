"""Sort policies into products and kinds, and give each product its engines."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.core.errors import InputError
from hedgesim.markets.base import Market, World
from hedgesim.mortality.base import Mortality
from hedgesim.numerics.arrays import Array
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.pde.book import BookEngine, Kind, Lattice
from hedgesim.pricing.pde.grid import free_riders
from hedgesim.simulation.book.book import Book
from hedgesim.simulation.book.product import Product
from hedgesim.simulation.book.timetable import Dating, Timetable
from hedgesim.state.block import Block
from hedgesim.state.calendar import PER_YEAR, add_years, union, years_between
from hedgesim.studies.book.policies import mortalities
from hedgesim.studies.book.settings import BookSettings
from hedgesim.studies.pricing import Setting, alike
from hedgesim.studies.selling import groups_of

MOST_KINDS = 5_000
_FINE_BYTES = 40e6
"""A product whose surfaces would be larger is solved one refinement coarser."""


def last_payment(policies: pd.DataFrame) -> np.datetime64:
    dates = add_years(policies.issued.to_numpy("datetime64[D]"), policies.term.to_numpy())
    return np.datetime64(dates.max(), "D")


@dataclass
class Assembler:
    setting: Setting
    settings: BookSettings
    as_of: np.datetime64
    world: World
    assumed: Market

    def __post_init__(self) -> None:
        self.scenario = self.setting.scenario
        step = self.scenario.step
        per_year = max(PER_YEAR["daily" if isinstance(step, int) else step], PER_YEAR["monthly"])
        self._dating = Dating(self.world.calendar, self.as_of, per_year)
        self._lives = mortalities(self.scenario, self.settings)

    def book(self, policies: pd.DataFrame) -> Book:
        scenario, calendar = self.scenario, self.world.calendar
        issued = policies.issued.to_numpy("datetime64[D]")
        if calendar.start is None:
            years = float(self._dating.times(issued, policies.term.to_numpy())[0].max())
            if (years_between(self.as_of, issued) * self._dating.per_year % 1 > 1e-6).any():
                notes.inform("in a simulated world each policy's dates move up to the next step")
        else:
            years = float(years_between(calendar.start, last_payment(policies)))
        span = min(years, scenario.simulation.horizon or math.inf)
        horizon = min(float(calendar.times(span)), calendar.end)
        cohort = issued.astype("datetime64[Y]").astype(np.int64) + 1970
        by_segment = policies.groupby([policies["product"], cohort])
        counts, names = by_segment["count"].sum(), np.array(list(self.settings.products))
        segments = {
            "product": names[counts.index.get_level_values(0)],
            "cohort": counts.index.get_level_values(1).to_numpy(),
            "policies": counts.to_numpy(),
        }
        policies = policies.assign(segment=by_segment.ngroup())
        products = [
            self._product(str(names[number]), rows, horizon)
            for number, rows in policies.groupby("product")
        ]
        lives = None if scenario.simulation.lives == "pooled" else scenario.simulation.lives
        if lives and len(products[0].groups) > 1:
            raise InputError("a book cannot draw lives for a mixture: split its rows by behaviour")
        stress = scenario.stress
        return Book(
            products,
            segments,
            years,
            stress.steps("mortality_scale", calendar),
            lives,
            scenario.step,
            stress.mass_lapse,
        )

    def _product(self, name: str, rows: pd.DataFrame, horizon: float) -> Product:
        template = self.settings.products[name]
        if self.setting.lineup:
            template = template.with_fund_fee(self.setting.lineup.fee)
        behaviours = (self.scenario.behaviour, self.scenario.assumed.behaviour)
        surrenders = any(part.surrenders for whole in behaviours for _, part in whole.parts())
        deaths = any(model.has_deaths for pair in self._lives for model in pair)

        def dates_of(term: float) -> Array:
            agenda = template.model_copy(update={"term": term}).agenda(deaths, surrenders)
            return union(0.0, term, *agenda.years.values())

        # Neighbours then read neighbouring parts of one surface.
        keys = ["sex", "age", "term", "rider_fee", "management_fee"]
        rows = rows.sort_values([*keys, "issued"], kind="stable")
        issued, terms = rows.issued.to_numpy("datetime64[D]"), rows.term.to_numpy()
        timetable = Timetable(issued, terms, dates_of, self._dating, horizon)
        years = np.maximum(timetable.opening_years, 0.0)
        bases, ratios = _bases(template, rows, years)
        by_kind = rows.assign(years=years, **ratios).groupby([*keys, *ratios])
        if by_kind.ngroups > MOST_KINDS:
            raise InputError(
                f"{name} has {by_kind.ngroups:,} kinds of policy (by sex, issue age, term, fees and"
                f" the ratio of bases), and the limit is {MOST_KINDS:,}: round or group them"
            )
        spans = by_kind.years.agg(["min", "max"]).reset_index().to_dict("records")
        contracts = [_contract(template, span, list(ratios)) for span in spans]
        world, assumed = zip(*(self._lives[span["sex"]] for span in spans), strict=True)
        survival = _survival(contracts, world)
        as_assumed = all(alike(*pair) for pair in self._lives)

        def engine(basis: Basis) -> Engine:
            """Return an engine for every kind, on a basis that is stated for the first."""
            gross, own = basis.contract is not contracts[0], basis.mortality is assumed[0]
            kinds = [
                Kind(
                    contract.gross() if gross else contract,
                    life,
                    span["min"],
                    min(span["max"] + 1.01 * horizon, contract.years),
                )
                for contract, life, span in zip(
                    contracts, assumed if own else world, spans, strict=True
                )
            ]
            return self._engine(name, basis, kinds)

        static = self.scenario.assumed.behaviour.parts()[0][1]
        basis = self.setting.basis(contracts[0], self.assumed, static, 1)
        basis = basis.but(mortality=assumed[0])
        groups = groups_of(
            self.scenario, self.world, basis, assumed[0] if as_assumed else world[0], engine
        )
        return Product(
            contracts,
            survival,
            survival if as_assumed else _survival(contracts, assumed),
            groups,
            timetable,
            by_kind.ngroup().to_numpy(copy=True),
            rows.segment.to_numpy(copy=True),
            rows["count"].to_numpy(float),
            rows.account.to_numpy(float),
            bases,
        )

    def _engine(self, name: str, basis: Basis, kinds: list[Kind]) -> Engine:
        if reason := BookEngine.objection(basis):
            raise InputError(f"cannot value the product {name}: {reason}")
        replay, model, lattice = self.scenario.market.replay, basis.market, Lattice()
        if replay and basis.follows_history:
            is_fixed = replay.has_steady_volatility or not (
                model.reads_volatility_flat or basis.funds
            )
            lattice = Lattice(model.follows_curve and not replay.has_steady_curve, not is_fixed)
        if lattice.volatility and self.world.start(Block(0, 0, 1)).state.of().smile:
            notes.warn(
                "each policy in a book is valued at the ten-year volatility, whatever its term"
            )
        contract = kinds[0].contract
        if lattice.rates and (list(contract.riders) != ["maturity"] or contract.allows_surrender):
            notes.warn(
                "each policy in a book is valued at one flat rate that stands for the day's curve."
                " On a steep curve that can misstate a withdrawal benefit's delta by a fifth"
            )
        build: Callable[[int], BookEngine] = partial(BookEngine, basis, kinds, lattice)
        fine = build(basis.settings.refinement + (not free_riders(contract.rules())))
        return fine if fine.size() < _FINE_BYTES else build(basis.settings.refinement)


def _bases(
    template: VariableAnnuity, rows: pd.DataFrame, years: Array
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return each rider's base before roll-up, and the ratios that surfaces are solved for."""
    (first, leader), *others = template.riders.items()
    bases = {first: rows.benefit_base.to_numpy(float) / leader.growth(years)}
    free = free_riders(template.model_copy(update={"term": 1.0}).with_fee(0.0).rules())
    ratios: dict[str, Array] = {}
    for name, rider in others:
        at_issue = (rider.guarantee or template.premium) / (leader.guarantee or template.premium)
        ratio = rows[f"{name}_base"].to_numpy(float) / rider.growth(years) / bases[first]
        ratio = np.where(np.isnan(ratio), at_issue, ratio)
        if name not in free:
            # Amounts are rounded in a file, which must not give every policy a surface of its own.
            ratios[name] = np.maximum(np.round(ratio / at_issue, 3), 1e-9) * at_issue
        else:  # the surface must reach the highest, and starts from the ratio that it is given
            ratios[name] = np.full(ratio.size, max(ratio.max(), at_issue))
        bases[name] = bases[first] * ratio
    return bases, ratios


def _contract(
    template: VariableAnnuity, kind: dict[str, Any], others: list[str]
) -> VariableAnnuity:
    changes = {key: kind[key] for key in ("age", "term", "rider_fee", "management_fee")}
    leading = next(iter(template.riders.values())).guarantee or template.premium
    for name in others:
        rider = template.riders[name].model_copy(update={"guarantee": kind[name] * leading})
        changes[f"{name}_benefit"] = rider
    return template.model_copy(update=changes)


def _survival(contracts: list[VariableAnnuity], lives: tuple[Mortality, ...]) -> Array:
    years = np.arange(math.ceil(max(contract.years for contract in contracts)) + 1.0)
    pairs = zip(contracts, lives, strict=True)
    return np.array(
        [life.survival(c.age, np.minimum(years, math.ceil(c.years))) for c, life in pairs]
    )
