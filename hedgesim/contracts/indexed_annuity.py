"""An annuity whose yearly payments follow a consumer price index."""

from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeInt, model_validator

from hedgesim.contracts.base import Agenda, Contract, Policies, Stage, Survival
from hedgesim.contracts.indexation import Indexation, index_benefit
from hedgesim.core.errors import InputError
from hedgesim.core.spec import Positive
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.calendar import INSTANT, union
from hedgesim.state.inflation import Fixings
from hedgesim.state.market import CPI, MarketState
from hedgesim.state.sensitivity import Greeks


class IndexedAnnuity(Contract):
    """Payments at the end of each year while the annuitant lives: certain, if nobody dies."""

    kind: Literal["indexed_annuity"] = "indexed_annuity"
    benefit: Positive = 1000.0
    """The yearly payment at issue. The first payment has already had a year's indexation."""
    term: int | None = Field(default=None, gt=0, le=130)
    """Whole years from issue to the last payment, deferral included. Without it, for life."""
    deferral: NonNegativeInt = 0
    """Whole years with no payments, during which the benefit is still indexed."""
    indexation: Indexation = Indexation()
    """How the benefit follows prices."""
    premium: Positive | Literal["fair"] = "fair"
    """The single premium, or `"fair"` for the annuity's value at issue."""

    needs: ClassVar = frozenset({CPI})
    engines: ClassVar = ("inflation", "inflation_closed_form")

    @model_validator(mode="after")
    def _pays_something(self) -> Self:
        if self.term is not None and self.deferral >= self.term:
            raise ValueError(
                "term counts from issue, so this deferral leaves no payment:"
                f" for {self.term} payments, set term = {self.term + self.deferral}"
            )
        return self

    @property
    def looks_back(self) -> bool:
        return self.indexation.lag_months > 0

    @property
    def years(self) -> float:
        assert self.term is not None
        return float(self.term)

    @property
    def size(self) -> float:
        assert self.premium != "fair"
        return self.premium

    @property
    def is_priced(self) -> bool:
        return self.premium != "fair"

    def for_life(self, lifespan: Callable[[], float]) -> Self:
        if self.term is not None:
            return self
        if (term := round(lifespan())) <= self.deferral + 1:
            raise InputError(f"nobody aged {self.age:g} outlives the deferral: shorten it")
        return self.model_copy(update={"term": term})

    def agenda(self, deaths: bool, surrenders: bool) -> Agenda:
        anniversaries = np.arange(1, self.years + 1)
        readings = anniversaries - self.indexation.lag_months / 12
        years = {
            Stage.FEE: np.zeros(1),
            Stage.SETTLEMENT: union(anniversaries, readings[readings > 0]),
        }
        return Agenda(years, frozenset({Stage.DEATH} if deaths else ()))

    def open(self, market: MarketState, survival: Survival) -> Policies:
        return _Annuities(self, market)


class Benefits(NamedTuple):
    """The state of one annuity in force."""

    time: float
    """Years since issue."""
    year: int
    """The anniversaries that have passed."""
    fixed: tuple[Array, ...]
    """The benefits of the coming anniversaries whose readings are already known."""
    benefit: Array
    """The benefit as of the latest reading."""
    reading: Array
    """That reading of the index."""
    credit: Array
    """Inflation above the cap that is carried forward."""
    reading_times: Array
    """When the market's `cpi` will equal each of the readings to come."""


class _Annuities(Policies):
    def __init__(self, contract: IndexedAnnuity, market: MarketState) -> None:
        super().__init__(market.paths)
        self._contract = contract
        self._fixings: Fixings = market.factors["cpi_fixings"]
        times = self._fixings.times(np.arange(contract.years + 1), contract.indexation.lag_months)
        self._state = Benefits(
            time=0.0,
            year=0,
            fixed=(),
            benefit=np.full(market.paths, contract.benefit),
            reading=np.full(market.paths, self._fixings.level(times[0], market)),
            credit=np.zeros(market.paths),
            reading_times=times[1:],
        )
        self._read(market)

    def accrue(self, market: MarketState, step: float) -> None:
        self._read(market)

    def _read(self, market: MarketState) -> None:
        """Index the benefit by every reading that has become known."""
        while (state := self._state).reading_times.size:
            if (level := self._fixings.level(state.reading_times[0], market)) is None:
                return
            benefit, credit = state.benefit.copy(), state.credit.copy()
            index_benefit(level / state.reading, self._contract.indexation.limits, benefit, credit)
            self._state = state._replace(
                fixed=(*state.fixed, benefit),
                benefit=benefit,
                reading=np.full(market.paths, level),
                credit=credit,
                reading_times=state.reading_times[1:],
            )
            if self.log:
                self.log("indexation", self.in_force * (benefit - state.benefit))

    def settle(self, market: MarketState) -> None:
        """Pay the annuity. It follows the day's deaths, as those died before the anniversary."""
        while (
            self.time > self._state.year + 1 - INSTANT and self._state.year < self._contract.years
        ):
            benefit, *later = self._state.fixed
            self._state = self._state._replace(year=self._state.year + 1, fixed=tuple(later))
            if self._state.year > self._contract.deferral:
                payment = self.in_force * benefit
                self.claims += payment * market.discount
                self.payouts += payment * market.discount
                if self.log:
                    self.log("annuity_payment", payment)
        if self._state.year == self._contract.years:
            self.in_force[:] = 0.0

    def collect(self, market: MarketState) -> None:
        if self._contract.is_priced:  # otherwise it is only being valued
            self.fees += self._contract.size * self.in_force * market.discount
            if self.log:
                self.log("premium", self._contract.size * self.in_force)

    def exposure(self, growth: Values | None = None) -> Benefits:
        return self._state._replace(time=float(self.time))  # there is no fund to scale

    def quote(self, greeks: Greeks) -> Greeks:
        quoted = super().quote(greeks)
        if not self._contract.is_priced:
            quoted["net_liability"] = 0.0 * quoted["contract_value"]
        return quoted

    def describe(self) -> dict[str, Array]:
        shown = {"benefit": self._state.benefit}
        if self._contract.indexation.design == "cap_carry":
            shown["credit"] = self._state.credit
        return shown
