"""A hedge program: a strategy, when it trades, and what trading costs."""

import copy
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeInt,
    SerializeAsAny,
    field_validator,
    model_serializer,
    model_validator,
)

from hedgesim.core import plugins
from hedgesim.core.errors import InputError
from hedgesim.core.facts import Facts, idle_if
from hedgesim.core.registry import suggest
from hedgesim.core.spec import NonNegative, Positive, Share, Spec, check_keys
from hedgesim.instruments.base import Index, Instrument, parse
from hedgesim.state.calendar import PER_YEAR, Frequency
from hedgesim.strategies import STRATEGIES
from hedgesim.strategies.base import Positions, Strategy, Trials
from hedgesim.strategies.costs import Cost, check_costs, cost_of, parse_costs
from hedgesim.strategies.view import View

UNHEDGED = "unhedged"


class _Plain(Strategy):
    """A user's object that has a `target` method, but is no `Strategy`."""

    rule: Any

    def trades(self) -> Sequence[Instrument]:
        return self.rule.trades() if hasattr(self.rule, "trades") else [Index()]

    def target(self, view: View) -> Positions:
        # Each block has its own copy, so that state kept on the object cannot leak between them.
        if "rule" not in view.memory:
            view.memory["rule"] = copy.deepcopy(self.rule)
        positions: Positions = view.memory["rule"].target(view)
        return positions


class Hedge(Spec):
    """A hedge program. Its other keys are those of its strategy."""

    name: str = Field(min_length=1)
    """Its name in results. The default is that of its strategy."""
    strategy: str
    """A built-in strategy, or `file.py:Class`. From Python, also a class or an object."""
    rule: SerializeAsAny[Strategy]
    rebalance: Frequency | Literal["never", "band"]
    """A period, a number of trading days, `never` (once, at issue) or `band` (at every step)."""
    band: Positive | None = None
    """Trade only where a holding is off target by this share of the premium, in value."""
    lag: NonNegativeInt = 0
    """Trading days from a decision to its trade."""
    ratio: NonNegative = 1.0
    """The share of the strategy's positions that is held."""
    cost: Share | Cost | dict[str, Share | Cost] = 0.0
    """The share of the value traded that a trade costs, or a quote such as `{ bp = 1 }`, or a
    table of either by an instrument's name or kind, with `default` for the rest."""
    calm_volatility: Annotated[float, Field(gt=0, le=3)] | None = None
    """The volatility up to which `cost` holds. Above it, costs widen in proportion."""
    fixed_cost: NonNegative = 0.0
    """A further amount that each trade costs."""
    minimum_trade: NonNegative = 0.0
    """Skip trades of less than this value, except to close or to keep within the limit."""
    position_limit: Positive | None = None
    """The most that a rebalance may leave in one instrument, long or short, in value."""
    funding_spread: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The yearly spread over the cash rate that the desk pays on cash that it has drawn."""
    liquidity_limit: NonNegative | None = None
    """The most cash that the desk may draw. A breach is a margin call, which cuts positions."""
    liquidity_buffer: Share = 0.1
    """The share of `liquidity_limit` that a margin call frees, and that trades leave unused."""

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        shared = [key for key in cls.model_fields if key != "rule"]
        own = {key: value for key, value in given.items() if key in shared}
        keys = {key: value for key, value in given.items() if key not in shared}
        if (chosen := own.get("strategy")) is None:
            check_keys(keys, shared)
            raise ValueError(f"strategy is missing; {suggest('', STRATEGIES)}, or file.py:Class")
        if isinstance(chosen, str):
            load = plugins.load_class if plugins.is_reference(chosen) else STRATEGIES.choose
            chosen = load(chosen)
        else:
            own["strategy"] = (chosen if isinstance(chosen, type) else type(chosen)).__name__
        if isinstance(chosen, type) and issubclass(chosen, Strategy):
            check_keys(keys, [*shared, *chosen.model_fields])
            if chosen.__abstractmethods__:
                raise ValueError(f"the plug-in {chosen.__name__} needs a method called 'target'")
            rule = chosen.model_validate(keys)
        else:
            rule = plugins.construct(chosen, keys, "target")
        rule = rule if isinstance(rule, Strategy) else _Plain(rule=rule)
        return {"name": own["strategy"].rpartition(":")[2], "rule": rule} | own

    @field_validator("rebalance", mode="before")
    @classmethod
    def _known_schedule(cls, given: Any) -> Any:
        words = [*PER_YEAR, "never", "band"]
        if isinstance(given, str) and given not in words:
            raise ValueError(f"{given!r} is no schedule; {suggest(given, words)}")
        if not isinstance(given, str) and (type(given) is not int or given < 1):
            raise ValueError("should be a period such as 'weekly', or a whole number of days")
        return given

    @field_validator("cost", mode="before")
    @classmethod
    def _share_or_quote(cls, given: Any) -> Any:
        return parse_costs(given)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name == UNHEDGED:
            raise ValueError(f"every run already has a result named {UNHEDGED!r}: choose another")
        if self.rebalance == "band" and self.band is None:
            raise ValueError('rebalance = "band" needs the key band')
        if reason := self.rule.schedule_refusal(self.rebalance):
            raise ValueError(reason)
        return self

    def idle_keys(self, facts: Facts) -> dict[str, str]:
        idle = idle_if(self.rebalance == "never", "the hedge trades only at the start", "band")
        idle |= idle_if(not self.cost, "there is no cost to widen", "calm_volatility")
        idle |= idle_if(
            self.liquidity_limit is None, "there is no liquidity_limit", "liquidity_buffer"
        )
        held = [key for key in type(self).model_fields if key not in ("name", "strategy", "ratio")]
        return idle | idle_if(not self.ratio, "its ratio is 0", *set(held) - {"rule", "rebalance"})

    def for_term(self, years: float) -> Self:
        """Return the hedge with its instruments settled, for business that lasts `years`."""
        hedge = self.model_copy(update={"rule": self.rule.for_term(years)})
        labels = [instrument.label for instrument in hedge.instruments]
        if not labels:
            raise InputError("its strategy names no instrument to trade")
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise InputError(f"two instruments are called {twice[0]!r}: give each a name")
        check_costs(self.cost, hedge.instruments)
        return hedge

    def fitted(self, trials: Trials) -> Self:
        return self.model_copy(update={"rule": self.rule.fitted(trials)})

    @model_serializer(mode="wrap")
    def _flatten(self, dump: Any) -> Any:
        table = dump(self)
        keys = table.pop("rule")
        return table if isinstance(self.rule, _Plain) else table | keys

    @property
    def instruments(self) -> list[Instrument]:
        with plugins.blame(f"the strategy {self.strategy}", "when it named its instruments"):
            return [parse(instrument) for instrument in self.rule.trades()]

    def cost_of(self, label: str) -> float | Cost:
        return cost_of(self.cost, next(item for item in self.instruments if item.label == label))
