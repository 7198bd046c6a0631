"""Sort policies into products, and give each product its timetable and engines."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np
import pandas as pd

from hedgesim.contracts.parameters import BALANCE, PREMIUM
from hedgesim.contracts.rules import PolicyState, Rules
from hedgesim.contracts.variable_annuity import VariableAnnuity
from hedgesim.core import notes
from hedgesim.core.errors import InputError, naming
from hedgesim.markets.base import Market, World
from hedgesim.markets.funds import Lineup
from hedgesim.mortality.base import Mortality
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.base import Engine
from hedgesim.pricing.basis import Basis
from hedgesim.pricing.portfolio import Lives, Portfolio
from hedgesim.pricing.seriatim.engine import SeriatimEngine, Shared
from hedgesim.pricing.seriatim.timeline import steps_a_year
from hedgesim.simulation.book.book import Book
from hedgesim.simulation.book.product import Product
from hedgesim.simulation.book.timetable import Dating, Timetable
from hedgesim.state.calendar import PER_YEAR, add_years, union, years_between
from hedgesim.studies.book.behaviours import for_product
from hedgesim.studies.book.in_force import FUND, FUND_FEE, RIDER_TERM, named
from hedgesim.studies.book.policies import mortalities
from hedgesim.studies.book.settings import BookSettings
from hedgesim.studies.book.surfaces import surface_engine
from hedgesim.studies.pricing import Setting, alike
from hedgesim.studies.scenario import Scenario
from hedgesim.studies.selling import groups_of

_MOST_CELLS, _MOST_CELLS_WITH_LAPSES = 2e6, 2e5
"""Policies × steps that are traced at once. VM-21's table looks ahead from each cell."""


def last_payment(policies: pd.DataFrame) -> np.datetime64:
    dates = add_years(policies.issued.to_numpy("datetime64[D]"), policies.term.to_numpy())
    return np.datetime64(dates.max(), "D")


@dataclass
class Assembler:
    """It serves every date on which a book starts, so that they share the engines' traces."""

    setting: Setting
    settings: BookSettings
    as_of: np.datetime64
    policies: pd.DataFrame
    is_by_fund: bool
    """Whether the policies have their own mixes of funds."""
    paths: int | None = None
    """The scenarios for each policy, in place of the engine's default."""
    _engines: dict[tuple[int, int], Engine] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.scenario, policies = self.setting.scenario, self.policies
        self._lives = mortalities(self.scenario, self.settings)
        issued = policies.issued.to_numpy("datetime64[D]")
        ahead = years_between(self.as_of, issued) + np.fmax(policies.term, policies.lifespan)
        self._shared = Shared(len(policies), float(ahead.max()) + 1)
        by_segment = policies.groupby([policies["product"], policies.issued.dt.year])
        counts, names = by_segment["count"].sum(), np.array(list(self.settings.products))
        self._segments = {
            "product": names[counts.index.get_level_values(0)],
            "cohort": counts.index.get_level_values(1).to_numpy(np.int64),
            "policies": counts.to_numpy(),
        }
        self._segment = by_segment.ngroup().to_numpy()

    def book(self, world: World, assumed: Market) -> Book:
        scenario, calendar, policies = self.scenario, world.calendar, self.policies
        step, issued = scenario.step, policies.issued.to_numpy("datetime64[D]")
        per_year = max(PER_YEAR["daily" if isinstance(step, int) else step], PER_YEAR["monthly"])
        origin = (
            self.as_of
            if self.settings.replay or not calendar.start
            else np.datetime64(calendar.start)
        )
        dating = Dating(calendar, self.as_of, per_year, origin)
        if calendar.start is None:
            years = float(dating.times(issued, policies.term.to_numpy())[0].max())
            if (years_between(self.as_of, issued) * per_year % 1 > 1e-6).any():
                notes.inform("in a simulated world each policy's dates move up to the next step")
        else:
            last = last_payment(policies) + (np.datetime64(calendar.start) - dating.origin)
            years = float(years_between(calendar.start, last))
        span = min(years, scenario.simulation.horizon or math.inf)
        horizon = min(float(calendar.times(span)), calendar.end)
        products = []
        for number, (name, own, basis, rows) in enumerate(self._parts(assumed)):
            with naming(f"book.products.{name}"):
                products.append(self._product(number, own, basis, rows, world, dating, horizon))
        lives = None if scenario.simulation.lives == "pooled" else scenario.simulation.lives
        if lives and any(len(product.groups) > 1 for product in products):
            raise InputError("a book cannot draw lives for a mixture: split its rows by behaviour")
        scale, mass_lapse = (
            scenario.stress.steps("mortality_scale", calendar),
            scenario.stress.mass_lapse,
        )
        return Book(products, self._segments, years, scale, lives, step, mass_lapse)

    def _parts(self, assumed: Market) -> Iterator[tuple[str, Scenario, Basis, pd.DataFrame]]:
        """Yield each product's scenario, basis and policies, in parts that are not too large.

        The policies that end last come first, so that neighbours have as many steps left.
        """
        for number, (name, template) in enumerate(self.settings.products.items()):
            if (rows := self.policies[self.policies["product"] == number]).empty:
                continue
            own = for_product(self.scenario, name)
            ends = add_years(rows.issued.to_numpy("datetime64[D]"), rows.term.to_numpy())
            rows = rows.iloc[np.argsort(-ends.astype(np.int64), kind="stable")]
            behaviours = [part for _, part in own.assumed.behaviour.parts()]
            behaviour = max(behaviours, key=lambda part: part.surrenders)
            basis = self.setting.basis(self._contract(template, rows), assumed, behaviour, 1)
            basis = basis.but(mortality=self._lives[0][1])
            if self.paths and not basis.settings.paths:
                basis = basis.but(settings=basis.settings.model_copy(update={"paths": self.paths}))
            cells = len(rows) * basis.contract.years * steps_a_year(basis)
            parts = math.ceil(
                cells / (_MOST_CELLS_WITH_LAPSES if behaviour.surrenders else _MOST_CELLS)
            )
            if SeriatimEngine.objection(basis) or basis.settings.name == "pde":
                parts = 1  # its policies share surfaces
            for places in np.array_split(np.arange(len(rows)), parts):
                yield name, own, basis, rows.iloc[places]

    def _contract(self, template: VariableAnnuity, rows: pd.DataFrame) -> VariableAnnuity:
        """Return a contract that has every date that any of the policies has."""
        longest = rows.iloc[np.argmax(rows.term.to_numpy())]
        own = {key: float(longest[key]) for key in ("term", "age", "rider_fee", "management_fee")}
        contract = template.model_copy(update=own).for_life(lambda: float(longest.lifespan))
        lineup = self.setting.lineup
        return contract.with_fund_fee(lineup.fee) if lineup else contract

    def _product(
        self,
        part: int,
        scenario: Scenario,
        basis: Basis,
        rows: pd.DataFrame,
        world: World,
        dating: Dating,
        horizon: float,
    ) -> Product:
        contract = basis.contract
        assert isinstance(contract, VariableAnnuity)
        behaviours = (scenario.behaviour, scenario.assumed.behaviour)
        surrenders = any(each.surrenders for whole in behaviours for _, each in whole.parts())
        deaths = any(model.has_deaths for pair in self._lives for model in pair)

        def dates_of(term: float) -> Array:
            agenda = contract.model_copy(update={"term": term}).agenda(deaths, surrenders)
            return union(0.0, term, *agenda.years.values())

        issued, terms = rows.issued.to_numpy("datetime64[D]"), rows.term.to_numpy()
        timetable = Timetable(issued, terms, dates_of, dating, horizon)
        real, believed = zip(*self._lives, strict=True)
        as_assumed = all(alike(*pair) for pair in self._lives)
        portfolio = _portfolio(contract, rows, _lives(rows, real), self.settings.curve_years)
        hedgers = portfolio if as_assumed else replace(portfolio, lives=_lives(rows, believed))
        rules = portfolio.rules(contract.rules(), slice(None))
        opening = _opening(contract, rules, rows, np.maximum(timetable.opening_years, 0.0))
        if self.is_by_fund:
            opening = opening._replace(funds=self._shares(contract, rows))
        numbers = count()

        def engine(own: Basis) -> Engine:
            name, key = own.settings.name, (part, next(numbers))
            if name not in (None, "seriatim", "pde"):
                raise InputError(f'a book is valued by engine "seriatim" or "pde", not {name!r}')
            if name == "pde" or (reason := SeriatimEngine.objection(own)):
                why = None if name == "pde" else reason
                if name == "seriatim":
                    raise InputError(f"engine 'seriatim' cannot value it: {why}")
                lives = believed if own.mortality is believed[0] else real
                return surface_engine(scenario, own, rows, opening, lives, horizon, why)
            if key not in self._engines:
                self._engines[key] = SeriatimEngine(
                    own, hedgers, self._shared, list(opening.funds or ())
                )
            first = self._engines[key]
            return first if first.basis is own else first.under(own)

        return Product(
            contract,
            contract.agenda(deaths, surrenders),
            portfolio,
            hedgers.lives,
            groups_of(scenario, world, basis, believed[0] if as_assumed else real[0], engine),
            timetable,
            rows.index.to_numpy(),
            self._segment[rows.index],
            rows["count"].to_numpy(float),
            opening,
        )

    def _shares(self, contract: VariableAnnuity, rows: pd.DataFrame) -> dict[str, Values]:
        if balances := named(rows, FUND):
            total = sum(balances.values())
            even = 1 / len(balances)  # of an empty account, which only a renewal can fill again
            return {
                n: np.where(total > 0, x / np.maximum(total, 1e-300), even)
                for n, x in balances.items()
            }
        shares = Lineup.of(self.scenario.funds, *contract.fund_choice).allocation
        return {name: np.full(len(rows), share) for name, share in shares.items()}


def _portfolio(
    contract: VariableAnnuity, rows: pd.DataFrame, lives: Lives, curve_years: float | None
) -> Portfolio:
    own = {key: rows[key].to_numpy(float) for key in ("term", "age", "rider_fee")}
    own["total_fee"] = own["rider_fee"] + rows.management_fee.to_numpy(float)
    if contract.total_fee is not None:
        own["total_fee"] = np.full(len(rows), contract.total_fee)
    if contract.income_benefit:
        own["lifespan"] = rows.lifespan.to_numpy(float)
    own |= {key: x for key, x in named(rows, RIDER_TERM).items() if not np.isnan(x).any()}
    fees = {name: x if np.ptp(x) else x[:1] for name, x in named(rows, FUND_FEE).items()}
    return Portfolio(own, lives, rows.key.to_numpy(np.uint64), fees, curve_years)


def _lives(rows: pd.DataFrame, models: tuple[Mortality, ...]) -> Lives:
    whole = np.floor(rows.age.to_numpy() + 1e-9)
    fraction = np.maximum(rows.age.to_numpy() - whole, 0.0)
    spans = pd.Series(np.ceil(fraction + np.fmax(rows.term, rows.lifespan).to_numpy() - 1e-9))
    by_life = spans.groupby([rows.sex.to_numpy(), whole])
    years = np.arange(spans.max() + 1.0)
    table = [
        models[sex].survival(age, np.minimum(years, span))
        for (sex, age), span in by_life.max().items()
    ]
    return Lives(np.array(table), by_life.ngroup().to_numpy(), fraction)


def _opening(
    contract: VariableAnnuity, rules: Rules, rows: pd.DataFrame, years: Array
) -> PolicyState:
    """Return each policy's state. A second base that is left out keeps its ratio at issue."""
    at_issue = contract.rules().at_issue(1).bases
    first, leading = next(iter(rules.riders)), rows.benefit_base.to_numpy(float)
    bases = {first: leading / rules.growth(first, years)}
    columns = {BALANCE: "withdrawal_balance", PREMIUM: "premium"}
    for name in list(at_issue)[1:]:
        given = rows[columns.get(name, f"{name}_base")].to_numpy(float)
        given = given / (rules.growth(name, years) if name in rules.riders else 1.0)
        bases[name] = np.where(
            np.isnan(given), bases[first] * at_issue[name] / at_issue[first], given
        )
    is_banded = rules.withdrawals is not None and rules.withdrawals.has_bands
    locked = rows.withdrawal_rate.fillna(0.0).to_numpy(float) if is_banded else 0.0
    return PolicyState(years, rows.account.to_numpy(float), bases, np.arange(len(rows)), locked)
