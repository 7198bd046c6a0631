"""A day of Gan and Valdez's book, beside one plain valuation of it; own terms; size; two cores."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from multiprocessing import get_context

import numpy as np

import hedgesim
from benchmarks.harness import Ratio
from hedgesim.simulation.attribution import Attribution
from hedgesim.simulation.ledger import Ledger
from hedgesim.simulation.run import Run
from hedgesim.state.block import Block
from hedgesim.studies.planning import plan_study
from hedgesim.studies.study import load_study
from validation import gan_valdez
from validation.gan_valdez import LIFE, backtest
from validation.synthetic import PRODUCTS, synthetic_book

POLICIES, SCENARIOS, DAYS = 190_000, 1_000, 21
"""The days timed are one month, so they include its events."""


def a_day(table, attributed=False):
    """Return the CPU seconds of a day of the run, and its quote."""
    (item,) = plan_study(load_study(table, {"simulation.attribution": "ledger"}))
    run = Run(item.plans[0], Block(0, 0, 1))
    watchers = [Ledger(run), *[Attribution(run)] * attributed]
    run.clock.run(chain(run.duties(), *(each.duties() for each in watchers)), until=1)
    start = time.process_time()
    run.clock.run((), until=1 + DAYS)
    return (time.process_time() - start) / DAYS, item.quotes[0]


def _whole_book():
    day, quote = a_day(backtest(POLICIES), attributed=False)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    error = quote.standard_error / (quote.contract_value - quote.net_liability)
    return day, error, peak / (2**20 if sys.platform == "darwin" else 2**10)


def plain_valuation(sample=380):
    """Return the CPU seconds to value the whole book once, from a sample of it."""
    book, returns = gan_valdez.like_book(sample), gan_valdez.fund_returns(SCENARIOS)
    alive = np.linspace(1, 0, 121)
    gan_valdez.plain_values(book[:1], alive, returns)
    start = time.process_time()
    gan_valdez.plain_values(book, alive, returns)
    return (time.process_time() - start) * POLICIES / sample


def _own_terms(policies=20_000):
    """Return a whole run's CPU seconds for a book of a few kinds, and one with no two alike."""
    tidy = synthetic_book(policies, "2007-01-03", terms=(20,), ages=(65, 70, 75), new_for=0)
    random = np.random.default_rng(2)
    own = tidy.assign(
        issue_age=random.uniform(65, 75, policies),
        rider_fee=random.uniform(0.005, 0.02, policies),
        term=tidy.term + random.integers(-60, 61, policies) / 12,
    )
    equity, rates = {"embedded": "sp500", "dividend_yield": 0.02}, {"embedded": "treasury"}
    market = {"model": "history", "start": "2007-01-03", "equity": equity, "rates": rates}
    table = {"market": market | {"volatility": 0.2}, "mortality": LIFE}
    table |= {
        "hedge": [{"strategy": "delta", "rebalance": "daily"}],
        "simulation": {"horizon": 0.5},
    }
    seconds = []
    for rows in (tidy[:50], tidy, own):
        start = time.process_time()
        hedgesim.run(table | {"book": {"frame": rows, "products": PRODUCTS}}, workers=1)
        seconds.append(time.process_time() - start)
    return seconds[1:]


def _two_cores():
    """Return the seconds from the first date to the last, on one core and on two."""
    table, seconds = backtest(POLICIES, years=0.35), []
    for workers in (1, 2):
        marks = []
        told = {"progress": lambda *_, marks=marks: marks.append(time.perf_counter())}
        hedgesim.run(table, workers=workers, **told)
        seconds.append(marks[-1] - marks[0])
    return seconds


def measure():
    small, _ = a_day(backtest(POLICIES // 10))
    attributed, _ = a_day(backtest(POLICIES // 10), attributed=True)
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        day, error, megabytes = fresh.submit(_whole_book).result()
    plain = plain_valuation()
    yield Ratio(
        "one plain valuation over one day of the backtest",
        plain / day,
        at_least=1000,
        detail=f"{plain:.0f} s, {day:.3f} s",
    )
    yield Ratio("standard error, % of the accounts", 100 * error, at_most=0.1)
    yield Ratio("MB", megabytes, at_most=2000)
    yield Ratio("time at ten times the policies", day / small, at_most=11)
    yield Ratio("time with attribution", attributed / small)
    tidy, own = _own_terms()
    yield Ratio(
        "own terms over a tidy book", own / tidy, at_most=2, detail=f"{own:.1f} s, {tidy:.1f} s"
    )
    one, two = _two_cores()
    yield Ratio("two cores over one", one / two, at_least=1.7, detail=f"{one:.0f} s, {two:.0f} s")
