"""Warn of keys that are given, and can do nothing in the scenario around them.

Each table knows when its own keys are idle: see `Spec.idle_keys`. A key that matters in any variant
of a sweep draws no warning.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from pydantic import BaseModel

from hedgesim.core import notes
from hedgesim.core.facts import Facts
from hedgesim.core.spec import Spec
from hedgesim.pricing.base import Engine
from hedgesim.state.market import EQUITY
from hedgesim.state.terms import Term
from hedgesim.studies.scenario import Scenario

_ONLY_IN_A_RUN = ("hedge", "stress", "simulation", "cascade", "report", "sweep", "fund")
_ALSO_IN_A_PRICE = ("simulation.step", "fund.beta")
_NOT_PRICED = "price values the first day under the hedger's assumptions; use run"


def warn_of_idle_keys(variants: Iterable[tuple[Scenario, Sequence[Engine]]]) -> None:
    idle: dict[str, str] = {}
    used: set[str] = set()
    for scenario, engines in variants:
        for key, reason in _given(scenario, _facts(scenario, engines), ""):
            if reason is None:
                used.add(key)
            else:
                idle.setdefault(key, reason)
    for key, reason in idle.items():
        if key not in used:
            notes.warn(f"{key} does nothing: {reason}")


def warn_of_unpriced_keys(
    scenario: Scenario, engines: Sequence[Engine], changed: Collection[str]
) -> None:
    """A file serves `run` too, so only its stresses and the `changed` keys are held to `price`."""
    warn_of_idle_keys([(scenario, engines)])
    facts = replace(_facts(scenario, engines), is_price=True)
    given = dict(_given(scenario, facts, ""))
    keys = {key: _NOT_PRICED for key in given if key.startswith("stress.") and key.count(".") == 1}
    for key in changed:
        if key.partition(".")[0] in _ONLY_IN_A_RUN and key not in _ALSO_IN_A_PRICE:
            if not key.startswith(("stress", *keys)):
                keys[key] = _NOT_PRICED
        elif _is_overridden(scenario, key):
            keys[key] = f"price uses assumed.{key.partition('.')[0]}"
        elif given.get(key):
            keys[key] = given[key] or ""
    for key, reason in keys.items():
        notes.warn(f"{key} does nothing: {reason}")


def _is_overridden(scenario: Scenario, key: str) -> bool:
    """Return whether a key of the world is one that the hedger states otherwise."""
    table, _, rest = key.partition(".")
    if table not in type(scenario.assumed).model_fields:
        return False
    world, assumed = getattr(scenario, table), getattr(scenario.assumed, table)
    own = rest.partition(".")[0]
    if table != "market":
        return type(world) is not type(assumed) or getattr(world, own, world) != getattr(
            assumed, own, assumed
        )
    own = (
        "rate"
        if own == "rates" and not assumed.follows_curve and not hasattr(assumed, own)
        else own
    )
    theirs = getattr(assumed, own, None) if own in assumed.model_fields_set else None
    return theirs is not None and theirs != getattr(world, own, None)


def _facts(scenario: Scenario, engines: Sequence[Engine]) -> Facts:
    contracts = [scenario.contract] if scenario.contract else []
    lives = [scenario.mortality, scenario.assumed.mortality]
    if book := scenario.book:
        contracts += book.products.values()
        lives += [
            m for t in (book.mortality, book.assumed_mortality) if t for m in (t.male, t.female)
        ]
    behaviours = [scenario.behaviour, scenario.assumed.behaviour]
    behaviours += [*book.behaviour.values(), *book.assumed_behaviour.values()] if book else []
    parts = [p for whole in behaviours for _, p in whole.parts()]
    funds = [*scenario.funds.values(), *([scenario.fund] if scenario.fund else [])]
    is_drawn = any(fund.tracking_error and not fund.history for fund in funds)
    is_drawn |= scenario.simulation.lives != "pooled" or scenario.mortality.stochastic
    return Facts(
        can_surrender=any(contract.allows_surrender for contract in contracts),
        can_surrender_at_any_time=any(c.surrenders_at_any_time for c in contracts),
        can_withdraw=any(contract.has_withdrawals for contract in contracts),
        anybody_surrenders=bool(scenario.stress.mass_lapse) or any(p.surrenders for p in parts),
        anybody_skips=not all(part.always_withdraws for part in parts),
        anybody_dies=any(model.has_deaths for model in lives),
        can_annuitise=any(Term.INCOME in contract.terms for contract in contracts),
        reads_age=any(Term.FIRST_WITHDRAWAL_AGE in part.terms for part in parts),
        is_book=book is not None,
        is_history=scenario.market.replay is not None,
        is_random=is_drawn or scenario.market.is_random,
        trades_options=any(
            EQUITY in item.needs and not (item.is_spot or item.rolls_itself)
            for hedge in scenario.hedge
            for item in hedge.instruments
        ),
        fee_at_sale=any(contract.has_fee_at_sale for contract in contracts),
        looks_back=any(contract.looks_back for contract in contracts),
        engine_simulates=any(engine.simulates for engine in engines),
        engine_has_grid=any(engine.has_grid for engine in engines),
    )


def _given(
    spec: Spec, facts: Facts, path: str, world: object = None, outer: Mapping[str, str] = {}
) -> Iterator[tuple[str, str | None]]:
    """Yield each key that is set away from its default, with why it is idle if it is.

    `world` is the table from which an assumed one inherits, whose keys are not the user's here.
    `outer` has the keys that an enclosing table knows to be idle.
    """
    idle = {**outer, **spec.idle_keys(facts)}
    if "" in idle:
        yield path.rstrip("."), idle[""]
        return
    if path:
        yield path.rstrip("."), None
    for name, field in type(spec).model_fields.items():
        key, value = field.alias or name, getattr(spec, name)
        inherited = getattr(world, name, None)
        if value is None or value is inherited or (name not in spec.model_fields_set and path):
            continue
        inner = _tables(value)
        if key in idle or not inner:
            if not _is_same(value, field.get_default(call_default_factory=True), inherited):
                yield path + key, idle.get(key)
            continue
        is_assumed = not path and name == "assumed"
        own = replace(facts, is_assumed=True) if is_assumed else facts
        for label, table in inner.items():
            prefix = path if name == "rule" else f"{path}{key}.{label}"
            start = f"{key}.{label}"
            handed = {k.removeprefix(start): why for k, why in idle.items() if k.startswith(start)}
            handed |= {"": idle[start[:-1]]} if start[:-1] in idle else {}
            yield from _given(table, own, prefix, spec if is_assumed else inherited, handed)


def _tables(value: object) -> dict[str, Spec]:
    """Return the tables that a value is or holds, by the rest of their dotted key."""
    if isinstance(value, Spec):
        return {"": value}
    if isinstance(value, list):
        value = dict(enumerate(value))
    items = value.items() if isinstance(value, Mapping) else ()
    return {f"{key}.": item for key, item in items if isinstance(item, Spec)}


def _is_same(value: object, *others: object) -> bool:
    is_plain = isinstance(value, str | int | float | list | dict | BaseModel)
    return is_plain and any(type(other) is not type(None) and value == other for other in others)
