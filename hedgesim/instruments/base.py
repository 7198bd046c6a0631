"""What an instrument must provide."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from hedgesim.core.spec import Positive, Spec
from hedgesim.instruments import INSTRUMENTS
from hedgesim.numerics.arrays import Array, Values
from hedgesim.state.market import MarketState


@dataclass(frozen=True, eq=False)
class Security:
    """One issue of an instrument. Its terms, such as a strike, may differ from path to path."""

    instrument: "Instrument"
    expiry: float
    coupon_times: Array

    def coupon(self, market: MarketState) -> Values:
        """Return what one unit pays on a coupon date."""
        raise NotImplementedError

    def notional(self, market: MarketState) -> Values:
        """Return the amount per unit that costs and limits apply to, or None for its price."""
        return None

    def payoff(self, market: MarketState) -> Values:
        """Return what one unit pays at expiry, apart from any coupon."""
        raise NotImplementedError


class Instrument(Spec):
    """Something to trade, which is issued afresh each time it is rolled."""

    kind: str
    """The kind of instrument."""
    name: str | None = None
    """Its name in results. The default is the kind and maturity, such as `put_10y`."""
    maturity: Positive | None = None
    """Years from purchase to expiry. The default is the contract's term."""
    roll: bool | Positive = False
    """Replace it at expiry (`true`), or sell and replace it after this many years."""

    @property
    def label(self) -> str:
        return self.name or (f"{self.kind}_{self.maturity:g}y" if self.maturity else self.kind)

    def coupon_years(self, maturity: float) -> Array:
        """Return the coupon dates, in years from purchase."""
        return np.empty(0)

    def issue(self, market: MarketState, expiry: float, coupon_times: Array) -> Security:
        """Fix the terms of a new issue from today's market."""
        return Security(self, expiry, coupon_times)


class Index(Instrument):
    """The equity index. It pays dividends, and a short position owes them."""

    kind: Literal["index"] = "index"
    maturity: None = None
    """The index does not expire."""
    roll: Literal[False] = False
    """The index is never rolled."""


def parse(given: Any) -> Any:
    """Return the instrument that a table, or the bare name of a kind, describes."""
    if isinstance(given, str):
        given = {"kind": given}
    if isinstance(given, dict):
        return INSTRUMENTS.choose(given.get("kind")).model_validate(given)
    return given


AnyInstrument = Annotated[SerializeAsAny[Instrument], BeforeValidator(parse)]
