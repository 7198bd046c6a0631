"""The usual range of each number in a scenario. Outside it, a run goes on with a warning.

A key's own type refuses what is impossible. These ranges catch what is possible but more likely a
slip, such as a fee of 0.9 for 0.9%. To give a key a range, add its pattern to `RANGES`.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from fnmatch import fnmatchcase
from typing import NamedTuple

from pydantic import BaseModel

from hedgesim.core import notes
from hedgesim.studies.scenario import Scenario


class Slip(NamedTuple):
    """A way to mistype a quantity."""

    meant: Callable[[float], float]
    advice: str
    """With the number typed as {0}, and the one meant as {1}."""


PERCENT = Slip(lambda x: x / 100, "Rates and shares are decimals: for {0:g}%, write {1:g}")
BASIS_POINTS = Slip(lambda x: x / 10_000, "It is a decimal: for {0:g} basis points, write {1:g}")
DIVIDED_TWICE = Slip(lambda x: x * 100, "If it was divided by 100 twice, write {1:g}")
IN_BASIS_POINTS = Slip(lambda x: x * 10_000, "It is in basis points: for {0:g}, write {1:g}")
FACTOR = Slip(lambda x: x - 1, "It is a change, not a factor: for {0:g} times, write {1:g}")
MONTHS = Slip(lambda x: x / 12, "It is in years: for {0:g} months, write {1:g}")
DAYS = Slip(lambda x: x / 365, "It is in years: for {0:g} days, write {1:.3g}")
SQUARED = Slip(lambda x: math.sqrt(abs(x)), "If that is a variance, write its root, {1:.3g}")
UNSQUARED = Slip(lambda x: x * x, "It is a variance: for a volatility of {0:g}, write {1:.3g}")
COMPLEMENT = Slip(lambda x: 1 - x, "It is a level of confidence: for a tail of {0:g}, write {1:g}")
CHANGE = Slip(lambda x: 1 + x, "It is a multiplier: for a change of {0:g}, write {1:g}")


class Range(NamedTuple):
    """What is usual, besides 0, and the slips to try on a value outside it."""

    low: float
    high: float
    slips: tuple[Slip, ...] = (PERCENT, BASIS_POINTS)


FEE = Range(0.0002, 0.1, (PERCENT, BASIS_POINTS, DIVIDED_TWICE))
INTEREST = Range(-0.05, 0.2)
RETURN = Range(-0.3, 0.3, (FACTOR, PERCENT))
YIELD = Range(-0.02, 0.12)
SPREAD = Range(-0.05, 0.05)
GROWTH = Range(-0.05, 0.15, (FACTOR, PERCENT))
COST = Range(0, 0.1)
VOLATILITY = Range(0.004, 1, (PERCENT, DIVIDED_TWICE))
EQUITY_VOLATILITY = Range(0.045, 1, (PERCENT, SQUARED, DIVIDED_TWICE))
RATE_VOLATILITY = Range(0, 0.06)
VARIANCE = Range(0, 0.15, (UNSQUARED, PERCENT))
SPEED = Range(0, 25, (PERCENT,))
YEARS = Range(0, 70, (MONTHS, DAYS))
MULTIPLIER = Range(0, 10, (PERCENT,))
MONEYNESS = Range(0.2, 5, (PERCENT, CHANGE))
FORCE_OF_MORTALITY = Range(-0.5, 0.5)

RANGES: dict[str, Range] = {
    "contract.*_fee funds.*.fee": FEE,
    "contract.age contract.joint_age": Range(0, 100, (MONTHS,)),
    "contract.term": Range(0, 100, (MONTHS, DAYS)),
    "contract.*deferral contract.*_years": Range(0, 50, (MONTHS,)),
    "contract.*.rollup contract.*.bonus contract.indexation.rate": GROWTH,
    "contract.withdrawal_benefit.rate contract.withdrawal_benefit.rate.*": Range(0.005, 0.34),
    "contract.*.until_age behaviour*.first_withdrawal_age": Range(40, 110, (MONTHS,)),
    "contract.*.cap": Range(1, 10, (PERCENT,)),
    "contract.*.renews": Range(1, 50, (MONTHS,)),
    "contract.*.payout_rate": Range(0.02, 0.25),
    "contract.*.annuity_interest behaviour*.rate_sensitivity.reference": Range(-0.02, 0.12),
    "behaviour*.rate_sensitivity.slope": Range(1, 200, (DIVIDED_TWICE,)),
    "behaviour*.rate_sensitivity.tenor": Range(0, 30, (MONTHS,)),
    "behaviour*.rate_sensitivity.lower behaviour*.rate_sensitivity.upper": MULTIPLIER,
    "behaviour*.excess_withdrawal": Range(0, 5, (PERCENT,)),
    "stress.*_scale.scale": MULTIPLIER,
    "contract.surrender.charges": Range(0, 0.3),
    "contract.surrender.charge_rate": Range(0, 0.1),
    "market.rate market.rates market.real_rates market.*.forwards market.curve.zero*": INTEREST,
    "market.curve.par* market.short_rate.initial market.short_rate.mean market.*.rates": INTEREST,
    "market.breakeven market.past_inflation": GROWTH,
    "market.drift market.equity_premium market.indices.*.drift": RETURN,
    "*.dividend_yield *.coupon *.nominal_coupon behaviour*.discount_rate": YIELD,
    "market.spread market.short_rate.real_drift hedge*.spread": SPREAD,
    "market.volatility market.volatilities market.surface.long_run": EQUITY_VOLATILITY,
    "market.indices.*.volatility": VOLATILITY,
    "market.*_rate.volatility market.nominal.volatility market.real.volatility": RATE_VOLATILITY,
    "market.cpi_volatility": Range(0, 0.1),
    "market.variance.initial market.variance.mean market.variance.real_mean": VARIANCE,
    "market.variance.volatility market.surface.eta": Range(0, 3, (PERCENT,)),
    "*.reversion *.real_reversion": SPEED,
    "market.intensities market.real_intensities market.jumps.intensity": Range(0, 100, ()),
    "market.jumps": Range(0.3, 3, (CHANGE, PERCENT)),
    "market.jumps.mean": Range(-0.5, 0.5, (FACTOR, PERCENT)),
    "market.jumps.volatility": Range(0, 0.5),
    "market.surface.at_the_money market*.volatility.scale": Range(0.3, 3, (CHANGE, PERCENT)),
    "market.surface.half_life market.block_years": Range(0, 10, (MONTHS, DAYS)),
    "market.maturity market.knots market.*.tenors simulation.horizon": Range(0, 150, (MONTHS,)),
    "fund.beta funds.*.weights.*": Range(-3, 3, (PERCENT,)),
    "fund*.tracking_error": Range(0, 0.25),
    "fund*.alpha": Range(-0.1, 0.1),
    "mortality*.multiplier stress.*_scale behaviour*.scale stress.volatility.scale": MULTIPLIER,
    "mortality.initial mortality.long_run mortality.growth": FORCE_OF_MORTALITY,
    "mortality.volatility": Range(0, 0.2),
    "behaviour*.rates behaviour*.partial_surrender": Range(0, 0.6),
    "behaviour*.barrier behaviour*.trigger hedge*.moneyness": MONEYNESS,
    "stress.equity.change stress.grid.equity": Range(-0.95, 0.6, (FACTOR, PERCENT)),
    "stress.rates.shift* stress.grid.rates": Range(-0.1, 0.1),
    "stress.grid.volatility": Range(-0.9, 2, (FACTOR, PERCENT)),
    "stress.*.at hedge*.maturity hedge*.maturities hedge*.roll engine.key_rates": YEARS,
    "hedge.cost.*rate_bp": Range(0.01, 10, (IN_BASIS_POINTS,)),
    "hedge.cost.*bp": Range(0.01, 200, (IN_BASIS_POINTS,)),
    "hedge.cost.*vol_points": Range(0.02, 10, (DIVIDED_TWICE,)),
    "hedge.cost hedge.cost.*": COST,
    "hedge.calm_volatility": EQUITY_VOLATILITY,
    "hedge.funding_spread": SPREAD,
    "hedge.bands.* hedge.liquidity_buffer": Range(0, 1, (PERCENT,)),
    "hedge.lag": Range(0, 63, ()),
    "report.levels": Range(0.5, 1, (COMPLEMENT,)),
    "report.target_effectiveness": Range(0.1, 1, (DIVIDED_TWICE,)),
    "hedge.ratio hedge.ratios.*": Range(0, 3, (PERCENT,)),
    "hedge.band": Range(0, 1, (PERCENT,)),
    "hedge*.margin": Range(0, 0.4, (PERCENT,)),
}
"""Ranges by patterns of dotted keys. A list's entries go by the list's own key."""

_GUARANTEE = Range(0.2, 5)
# These tables hold the same keys as another.
_LIKE = {"assumed.": "", "book.mortality.": "mortality.", "book.assumed_mortality.": "mortality."}
_BY_PRODUCT = {"book.products.": "contract."}
_BY_PRODUCT |= dict.fromkeys(("book.behaviour.", "book.assumed_behaviour."), "behaviour.")


def check_plausible(scenario: Scenario) -> None:
    """Warn of each number that was given and is outside its usual range."""
    seen = set()
    for key, general, value in _numbers(scenario, "", ""):
        # The hedger's beliefs repeat the world's numbers unless they are set.
        if (key.removeprefix("assumed."), value) in seen or value == 0:
            continue
        seen.add((key, value))
        usual = range_of(general)
        if usual and not usual.low <= value <= usual.high:
            notes.warn(f"{key} = {value:g} is {_describe(value, usual)}")
    if scenario.contract is not None:
        _check_guarantees("contract", scenario.contract)
    for name, product in scenario.book.products.items() if scenario.book else ():
        _check_guarantees(f"book.products.{name}", product)


def range_of(key: str) -> Range | None:
    """Return the usual range of a dotted key, if it has one."""
    for start, general in _LIKE.items():
        key = general + key.removeprefix(start) if key.startswith(start) else key
    for patterns, usual in RANGES.items():
        if any(fnmatchcase(key, pattern) for pattern in patterns.split()):
            return usual
    return None


def _describe(value: float, usual: Range) -> str:
    text = f"outside the usual {usual.low:g} to {usual.high:g}"
    for slip in usual.slips:
        if usual.low <= (meant := slip.meant(value)) <= usual.high:
            return f"{text}. {slip.advice.format(value, meant)}"
    return text


def _check_guarantees(key: str, contract: BaseModel) -> None:
    """Warn of a guarantee written as a share of the premium, or left in other money."""
    terms = dict(contract)
    premium = terms.get("premium")
    for name, rider in terms.items():
        amount = getattr(rider, "guarantee", None)
        if not amount or not isinstance(premium, float):
            continue
        if not _GUARANTEE.low <= amount / premium <= _GUARANTEE.high:
            notes.warn(
                f"{key}.{name}.guarantee = {amount:g} is {amount / premium:.3g} times the premium"
                f" of {premium:g}. It is an amount of money, not a share of the premium"
            )


def _numbers(held: object, key: str, general: str) -> Iterator[tuple[str, str, float]]:
    """Yield each number that was given, with its key as typed and its key in `RANGES`."""
    if isinstance(held, BaseModel):
        for name, value in held:
            if name in held.model_fields_set:
                # A strategy's keys are typed beside those of its hedge.
                step = "" if (general, name) == ("hedge.", "rule") else f"{name}."
                yield from _numbers(value, key + step, general + step)
    elif isinstance(held, Mapping):
        for name, value in held.items():
            inner = _BY_PRODUCT.get(general, f"{general}{name}.")
            yield from _numbers(value, f"{key}{name}.", inner)
    elif isinstance(held, list | tuple):
        for value in held:
            label = getattr(value, "name", None)
            yield from _numbers(value, f"{key}{label}." if label else key, general)
    elif isinstance(held, int | float) and not isinstance(held, bool):
        yield key[:-1], general[:-1], held
