"""One contract, sold at the start to a population of policyholders."""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from operator import attrgetter, itemgetter

import numpy as np
import pandas as pd

from hedgesim.behaviour.mass_lapse import MassLapse, Wave
from hedgesim.contracts.base import CASH_FLOWS, Agenda, Contract, Stage
from hedgesim.core.errors import InputError
from hedgesim.markets.base import Market
from hedgesim.mortality.base import Mortality
from hedgesim.mortality.joint import with_joint_life
from hedgesim.numerics.arrays import Array, Values
from hedgesim.pricing.base import Engine
from hedgesim.simulation.business import EXPERIENCE, Business, Liabilities, Log
from hedgesim.simulation.clock import Clock, Duty
from hedgesim.simulation.cohort import Cohort, Group
from hedgesim.simulation.decrements import Decrements, chance_of_death
from hedgesim.simulation.lives import WorldLives
from hedgesim.state.block import Block
from hedgesim.state.calendar import Calendar, Frequency, union
from hedgesim.state.market import MarketState
from hedgesim.state.scale import Steps
from hedgesim.state.sensitivity import Greeks

_cash_flows, _experience = attrgetter(*CASH_FLOWS), itemgetter(*EXPERIENCE)


@dataclass
class Sale(Business):
    contract: Contract
    groups: list[Group]
    mortality: Mortality
    mortality_scale: Steps
    """The multiplier on the world's force of mortality."""
    lives: int | None
    """How many lives are drawn, or None if they are pooled."""
    step: Frequency
    mass_lapse: MassLapse | None

    def __post_init__(self) -> None:
        self.years, self.premium = self.contract.years, self.contract.size
        self.world_lives = with_joint_life(self.mortality, *self.contract.joint_life)
        self.greeks = tuple(
            name
            for name in self.groups[0].engine.greeks
            if all(name in group.engine.greeks for group in self.groups)
        )

    @property
    def engines(self) -> list[Engine]:
        return [group.engine for group in self.groups]

    @property
    def assumed_mortality(self) -> Mortality:
        return self.groups[0].engine.basis.mortality

    @property
    def has_deaths(self) -> bool:
        return self.mortality.has_deaths or self.assumed_mortality.has_deaths

    @property
    def agenda(self) -> Agenda:
        surrenders = any(g.behaviour.surrenders or g.assumed.surrenders for g in self.groups)
        return self.contract.agenda(self.has_deaths, surrenders)

    def times(self, calendar: Calendar, horizon: float) -> Array:
        agenda = self.agenda
        schedules = [calendar.times(years) for years in agenda.years.values()]
        if Stage.DEATH in agenda.continuous:  # deaths are spread over steps, so keep those short
            schedules.append(calendar.every("monthly", horizon))
        if Stage.ACTION in agenda.continuous:
            schedules.append(calendar.every(self.step, horizon))
        if self.mass_lapse:
            schedules.append(self.mass_lapse.times(calendar, horizon, self.step))
        return union(0.0, *schedules)

    def open(self, block: Block, market: MarketState, clock: Clock, log: Log | None) -> Liabilities:
        return _Sold(self, block, market, clock, log)


class _Sold(Liabilities):
    def __init__(
        self, sale: Sale, block: Block, market: MarketState, clock: Clock, log: Log | None
    ) -> None:
        self._sale, self._market, self._clock = sale, market, clock
        self._agenda = sale.agenda
        self._years = self._policy_years()
        self.greeks, self.end = sale.greeks, float(clock.calendar.times(sale.years))
        self.by_account = sale.contract.has_account
        self._lives = WorldLives(sale.world_lives, sale.contract.age, block, sale.mortality_scale)
        self._follow_lives()
        self._settled = self._snapshot()
        self._as_assumed = sale.mortality is sale.assumed_mortality and not (
            sale.mortality.stochastic or not sale.mortality_scale.changes_nothing or sale.lives
        )
        shares = np.array([group.share for group in sale.groups])
        if sale.lives is not None:
            draw = block.stream("groups").generator.multinomial
            shares = draw(sale.lives, shares / shares.sum(), block.paths).T / sale.lives
        self._cohorts = []
        for number, (group, share) in enumerate(zip(sale.groups, shares, strict=True)):
            survival = partial(sale.world_lives.survival, sale.contract.age)
            policies = sale.contract.open(market, survival)
            policies.in_force *= share
            decrements = Decrements(block, number, sale.lives)
            self._cohorts.append(Cohort(group, policies, decrements, market, log))

    def _policy_years(self) -> list[float]:
        """Return the contract's own time at each tick: exact on its dates, and even in between."""
        years = union(0.0, self._sale.years, *self._agenda.years.values())
        times = self._clock.calendar.times(years)
        if (same := np.flatnonzero(np.diff(times) <= 0)).size:
            raise InputError(
                f"the contract's dates at years {years[same[0]]:g} and {years[same[0] + 1]:g} fall"
                " on one date of the world: it needs data at least as frequent as its events"
            )
        return [float(year) for year in np.interp(self._clock.times, times, years)]

    def duties(self) -> Iterator[Duty]:
        clock, agenda, sale = self._clock, self._agenda, self._sale
        ticks = {stage: clock.ticks(clock.calendar.times(y)) for stage, y in agenda.years.items()}
        if Stage.DEATH in agenda.continuous:
            ticks[Stage.DEATH] = list(clock.all[1:])
            yield Duty(Stage.MARK, clock.all, partial(self._each, "close_day"))
        if Stage.ACTION in agenda.continuous:
            steps = clock.ticks(clock.calendar.every(sale.step, clock.times[-1]))[1:]
            ticks[Stage.ACTION] = sorted({*steps, *ticks.get(Stage.ACTION, ())})
        yield Duty(Stage.MARKET, clock.all[1:], self._accrue, rank=1)
        for stage, due in ticks.items():
            yield Duty(
                stage, due, self._die if stage is Stage.DEATH else partial(self._play, stage)
            )
        eventful = {*ticks.get(Stage.DEATH, ()), *ticks.get(Stage.ACTION, ())}
        if sale.mass_lapse and clock.last:
            wave = Wave(sale.mass_lapse, self._market)
            watched = clock.ticks(sale.mass_lapse.times(clock.calendar, clock.times[-1], sale.step))
            open_ticks = [tick for tick in watched if self._years[tick] < sale.years]
            eventful.update(open_ticks)
            yield Duty(Stage.ACTION, open_ticks, partial(self._mass_lapse, wave), rank=1)
        yield Duty(Stage.MARK, sorted(eventful), self._review)

    def _accrue(self) -> None:
        clock = self._clock
        step = clock.time - clock.times[clock.tick - 1]
        for cohort in self._cohorts:
            cohort.policies.time = self._years[clock.tick]
            cohort.policies.accrue(self._market, step)
        if self._sale.has_deaths:
            self._follow_lives()

    def _follow_lives(self) -> None:
        factors = self._lives.advance(self._years[self._clock.tick], self._clock.time)
        self._market.factors.update(factors)

    def _snapshot(self) -> tuple[float, dict[str, Values]]:
        """Return the contract's time, and the state of mortality, when deaths were last settled."""
        factors = self._market.factors
        names = [name for name in factors if name.startswith(("survival", "mortality"))]
        return self._years[self._clock.tick], {name: factors[name] for name in names}

    def _die(self) -> None:
        sale, (since, before) = self._sale, self._settled
        now, after = self._settled = self._snapshot()
        chance, assumed = chance_of_death(before["survival"], after["survival"]), None
        if sale.lives and np.any(chance < 0):
            raise InputError(
                f"the force of mortality turned negative {self._clock.when()}, so deaths cannot"
                ' be drawn: use simulation.lives = "pooled", or a model that stays positive'
            )
        if not self._as_assumed:
            assumed = 1 - sale.groups[0].engine.basis.lives.survival_from(
                sale.contract.age, since, now, before
            )
        for cohort in self._cohorts:
            cohort.play(Stage.DEATH, (chance, assumed))

    def _play(self, stage: Stage) -> None:
        for cohort in self._cohorts:
            cohort.play(stage)

    def _mass_lapse(self, wave: Wave) -> None:
        if (leaving := wave.leaving(self._market)).any():
            for cohort in self._cohorts:
                cohort.surrender(leaving)

    def _each(self, method: str) -> None:
        for cohort in self._cohorts:
            cohort.each(method)

    def _review(self) -> None:
        for cohort in self._cohorts:
            cohort.review()

    def exhibits(self) -> dict[str, pd.DataFrame]:
        cohort = max(self._cohorts, key=lambda cohort: cohort.group.holder is not None)
        engine = cohort.group.holder or cohort.group.engine
        engine.value(cohort.policies.exposure(), self._market, ("value",))  # solves it
        return engine.exhibits()

    def under(self, model: Market, coarser: bool = False) -> Liabilities:
        twin = copy.copy(self)
        twin._cohorts = [copy.copy(cohort) for cohort in self._cohorts]
        for cohort in twin._cohorts:
            cohort.group = cohort.group.assuming(model, coarser)
        return twin

    def show_holders(self, old: Market, new: Market) -> None:
        for cohort in self._cohorts:
            cohort.group = cohort.group.with_holders_under(old, new)

    def assume(self, model: Market) -> None:
        for cohort in self._cohorts:
            cohort.group = cohort.group.assuming(model)

    def value(
        self,
        greeks: Collection[str],
        market: MarketState,
        gross: bool,
        growth: Values | None = None,
    ) -> Greeks:
        first, *others = (cohort.value(greeks, market, gross, growth) for cohort in self._cohorts)
        return {name: sum((other[name] for other in others), first[name]) for name in greeks}

    def flows(self) -> dict[str, Array]:
        each = (
            np.array([*_cash_flows(cohort.policies), *_experience(cohort.experience)])
            for cohort in self._cohorts
        )
        totals = reduce(np.add, each)
        return {name: totals[row] for row, name in enumerate((*CASH_FLOWS, *EXPERIENCE))}

    def describe(self) -> dict[str, Array]:
        everyone = [cohort.policies for cohort in self._cohorts]
        if len(everyone) == 1:
            return {"in_force": everyone[0].in_force, **everyone[0].describe()}
        in_force = np.array([policies.in_force for policies in everyone])
        weights = np.where(in_force.any(axis=0), in_force, 1.0)
        states = [policies.describe() for policies in everyone]
        means = {n: np.average([s[n] for s in states], axis=0, weights=weights) for n in states[0]}
        return {"in_force": in_force.sum(axis=0), **means}
