"""Feng and Jin's Tables 1 to 18: the cascade of a GMMB, a GMDB and a GMWB.

cascade.csv has the figures. A tail has four levels, and a sweep five volatilities.
"""

import csv
import tomllib
from functools import cache
from pathlib import Path

import hedgesim
from hedgesim.analytics.cascade import cascades
from hedgesim.analytics.cases import split
from hedgesim.analytics.estimates import Sample
from hedgesim.core import bundled
from validation.harness import Row, Section

PATHS, SWEEP_PATHS = 1_000_000, 250_000
SHARES = (0.025, 0.05, 0.1, 0.2)
VOLATILITIES = (0.10, 0.15, 0.20, 0.25, 0.30)
_POSITIONS = {
    "X0": "policyholder, no guarantee",
    "X1": "policyholder",
    "X2": "insurer, one life",
    "pooled": "insurer, pooled",
}
_TEXT = """
Feng and Jin, *Managing Investment Risks of Insurance Contractual Designs*, section 5: a premium and
guarantee of 1,000, a fee of 5% in advance, a rate of 3%, 30% volatility, ten years, age 60 and
withdrawals of 100. Amounts are present values, and the tails are those of the amount, not of a
loss. The independent figures come from closed forms, quadrature or 2²⁰ Sobol points. Ours come from
the loop on a million paths (250,000 for Tables 17 and 18), and a tolerance is about five standard
errors. The paper's own figures are simulated too, and err by about twice the tolerance, so only
the other reasons are noted. `make validate` also checks the 2.5%, 10% and 20% tails, and the
volatilities in between.
"""


def _scenario(product, paths):
    tables = tomllib.loads(bundled.scenarios()["cascade"].read_text(encoding="utf-8"))
    contract = next(terms for terms in tables["sweep"]["contract"] if terms.pop("label") == product)
    simulation = {"paths": paths, "seed": 1, "step": "annual", "ledger_paths": 0}
    given = {name: tables[name] for name in ("market", "mortality")}
    return given | {"contract": contract, "simulation": simulation}


def _positions(product):
    scenario = _scenario(product, PATHS)
    result = hedgesim.run(scenario | {"cascade": {"pools": []}}, workers=1)
    labels = {item["name"]: item["labels"] for item in result.manifest["variants"]}
    (cascade,) = cascades(labels, split(result.paths))
    found = dict(zip(_POSITIONS, (sample for _, sample in cascade.steps()), strict=True))
    if product == "GMDB":  # the same lives die, and under a vast guarantee every death is a claim
        changes = {"contract.death_benefit.guarantee": 1e7, "simulation.lives": 1}
        died = hedgesim.run(scenario, changes, workers=1).paths["claims"].to_numpy() < 0
        found |= {f"{name} given death": Sample(found[name].values[died]) for name in ("X0", "X1")}
    return found


def _swept(product, age):
    changes = {"contract.age": age, "sweep.market.volatility": VOLATILITIES}
    return hedgesim.run(_scenario(product, SWEEP_PATHS), changes, workers=1).summary["tail05"]


def _ours(product, words, positions):
    """Return what a quantity is called at each of its levels, and our figures."""
    position, _, measure = words.partition(" ")
    name = _POSITIONS[position]
    if measure.startswith("given death"):
        position, name = f"{position} given death", f"{name}, given death"
        measure = measure.removeprefix("given death ")
    sample = positions[position]
    if "at age" in measure:
        age = int(measure[-2:])
        names = [f"{name}, lowest 5%, age {age}, volatility {x:.0%}" for x in VOLATILITIES]
        return names, _swept(product, age)
    if measure in ("mean", "variance"):
        return [f"{name}, {measure}"], [getattr(sample, measure)().value]
    if measure == "VaR 95%":
        return [f"{name}, 95% quantile"], [sample.percentile(0.95)]
    low = measure.endswith("low")
    if measure.startswith("VaR"):
        levels = [share if low else 1 - share for share in SHARES]
        return [f"{name}, {100 * x:g}% quantile" for x in levels], map(sample.percentile, levels)
    tail, end = (sample.lower_tail, "lowest") if low else (sample.upper_tail, "highest")
    return [f"{name}, {end} {100 * x:g}%" for x in SHARES], [tail(x).value for x in SHARES]


def _reason(product, words):
    if words.startswith("pooled"):
        return "The paper pools with mortality one year older"
    if words.startswith("X0 given death"):
        return "The published figure does not reproduce"
    if product != "GMWB":
        return ""
    if words == "X2 mean":
        return "The published figure is 1,000 less the policyholder's"
    return {
        "X0": "The paper leaves out mortality here",
        "X1": "The paper pays the withdrawal in the year of death to nobody",
    }.get(words[:2], "")


@cache
def every_row():
    """Return each row, and whether the page shows it."""
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        targets, rows = list(csv.DictReader(file)), []
    for product in ("GMMB", "GMDB", "GMWB"):
        positions = _positions(product)
        for target in (target for target in targets if target["quantity"].startswith(product)):
            words = target["quantity"].removeprefix(f"{product} ")
            figures = [
                map(float, target[k].split()) for k in ("published", "independent", "tolerance")
            ]
            lines = list(zip(*_ours(product, words, positions), *figures, strict=True))
            scale = (PATHS / SWEEP_PATHS) ** 0.5 if "at age" in words else 1
            shown = {1: [0], len(SHARES): [1], len(VOLATILITIES): [0, 4]}[len(lines)]
            for k, (name, ours, published, independent, tolerance) in enumerate(lines):
                case, why = f"Table {target['table']}: {product} {name}", _reason(product, words)
                row = Row(case, published, independent, ours, scale * tolerance, why, places=1)
                rows.append((row, k in shown))
    return rows


def section():
    return Section("The cascade", _TEXT, [row for row, shown in every_row() if shown])
