"""The report's identities, on scenarios drawn at random."""

import numpy as np

import hedgesim
from tests.properties.draws import Draw
from tests.properties.test_relations import pytestmark  # noqa: F401
from tests.support import run

PARTS = ["opening", "new_business", "income", "claims", "release", "hedge_gain", "costs", "funding"]


def test_the_roll_forward_closes_and_periods_add_up(seed):
    settings = {"simulation.ledger_paths": 1, "simulation.attribution": "all"}
    settings |= {"report.target_effectiveness": 0.9} if seed % 2 else {}
    result = run(Draw(900 + seed).table, settings)
    report = hedgesim.report(result)
    assert report.verdict.hedge in set(result.paths.hedge)
    assert "</html>" in report.html
    whole, judged = report.tables["roll_forward"], report.tables["verdict"]
    np.testing.assert_allclose(whole[PARTS].sum(axis=1), result.summary["mean"], atol=1e-8)
    if (months := report.tables.get("by_month")) is not None:
        sums = months.groupby("hedge", sort=False).sum(numeric_only=True)
        np.testing.assert_allclose(sums.breakage, judged.breakage, atol=1e-8)
        np.testing.assert_allclose(sums.filter(like="cause_").sum(axis=1), sums.breakage, atol=1e-8)
