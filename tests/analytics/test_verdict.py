import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hedgesim
from hedgesim.analytics.drivers import risk_gaps
from hedgesim.analytics.estimates import Estimate
from hedgesim.analytics.outcome import Outcome
from hedgesim.cli import main
from tests.support import BLACK_SCHOLES, GMMB, delta, history, of, prices, run, scenario

SHORT = GMMB | {"term": 2}
HEDGES = [delta(period, name=period, cost=0.002) for period in ("weekly", "monthly", "annual")]
ALL = {"simulation.attribution": "all"}
NUMBER = r"\d[\d,]*\.\d+%?"


@pytest.fixture(scope="module")
def simulated():
    return run(scenario(SHORT, hedge=HEDGES, paths=400), ALL)


@pytest.fixture(scope="module")
def past():
    return run(scenario(GMMB | {"term": 4}, history(prices()), HEDGES), ALL)


def invented(like, **pnl):
    """Return `like` with these amounts as its P&L, and with no costs or attribution."""
    paths = [of(like.paths, "unhedged").assign(hedge=n, pnl=x, day_one=0.0) for n, x in pnl.items()]
    return replace(like, paths=pd.concat(paths), ledger=like.ledger[:0], tables={})


@pytest.mark.slow
def test_the_terminal_the_json_and_the_report_give_one_verdict(tmp_path, capsys):
    command = ["run", "peak-2000", "--set=contract.term=1", "--workers=1", f"--out={tmp_path}/a"]
    printed = []
    for flags in (["--json"], []):
        with pytest.raises(SystemExit, match="0"):
            main(command + flags)
        printed.append(capsys.readouterr().out)
    document, page = json.loads(printed[0]), (tmp_path / "a/report.html").read_text("utf-8")
    verdict = document["verdict"]
    assert f"“{verdict['hedge']}”" in verdict["reason"]
    assert all(text in printed[1] for text in [verdict["reason"], *verdict["remarks"]])
    assert verdict["reason"].replace("&", "&amp;") in page
    for entry in document["results"]:
        assert entry["day_one"] == pytest.approx(-entry["net_liability"], abs=1e-9)


@pytest.mark.parametrize("kind", ["simulated", "past"])
@pytest.mark.parametrize("settings", [{}, {"risk_aversion": 0.01}, {"target_effectiveness": 0.9}])
def test_every_number_in_the_verdict_is_in_a_table(kind, settings, request):
    report = hedgesim.report(request.getfixturevalue(kind), set=settings)
    cells = " ".join(re.findall("<td.*?</td>", report.html))
    said = re.findall(NUMBER, " ".join(report.verdict.sentences))
    assert said and set(said) <= set(re.findall(NUMBER, cells))
    assert len({driver.cause for driver in report.verdict.drivers}) <= 3


def test_on_one_history_effectiveness_is_by_calendar_month_with_or_without_a_ledger(past):
    def variance(hedge):
        rows = of(past.ledger, hedge).set_index("date")
        so_far = rows.surplus * rows.discount
        return np.diff([so_far.iloc[0], *so_far.resample("ME").last()]).var()

    table = scenario(GMMB | {"term": 4}, history(prices()), HEDGES[1:2])
    for result in (past, run(table, {"simulation.ledger_paths": 0})):
        found = of(hedgesim.report(result).tables["verdict"], "monthly").effectiveness[0]
        assert found == pytest.approx(1 - variance("monthly") / variance("unhedged"))


def test_a_sales_margin_is_no_hedge_error():
    rolling = {"until": pd.Timestamp("2011-01-10").date(), "every": "quarterly"}
    market = history(prices(), rolling=rolling, volatility={"trailing": 20})
    result = run(scenario(GMMB | {"term": 0.5}, market, [delta()]))
    margins = -result.tables["sales"].net_liability
    bare, hedged = (of(result.paths, hedge).pnl - margins for hedge in ("unhedged", "hedged"))
    found = of(hedgesim.report(result).tables["verdict"]).iloc[0]
    assert margins.std() > 0.1
    assert found.day_one == pytest.approx(margins.mean())
    assert found.effectiveness == pytest.approx(1 - hedged.var() / bare.var())


def test_a_risk_premium_wins_nothing():
    result = run(scenario(SHORT, BLACK_SCHOLES | {"drift": 0.2}, HEDGES[1:]))
    assert result.summary.set_index("hedge")["mean"].idxmax() == "unhedged"
    assert result.verdict.hedge == "monthly"


def test_a_hedge_that_adds_variance_is_not_recommended_however_it_ends(simulated):
    noise = np.random.default_rng(1).normal(size=400)
    verdict = invented(simulated, unhedged=noise, lucky=2 * noise + 50).verdict
    assert verdict.hedge == "unhedged"
    assert "none lowers the risk" in verdict.reason


def test_it_says_when_two_hedges_cannot_be_told_apart(simulated):
    a, b, c = np.random.default_rng(2).normal(size=(3, 400))
    verdict = invented(simulated, unhedged=10 * a, one=b, two=c, poor=3 * c).verdict
    assert {verdict.hedge, *verdict.tied_with} == {"one", "two"}
    assert "cannot be told apart" in verdict.remarks[0]


def test_it_says_when_the_tail_and_the_variance_disagree(simulated):
    steady = np.where(np.arange(400) < 20, -8.0, 0.0)
    rough = np.resize([-3.0, 3.0], 400)
    verdict = invented(simulated, unhedged=5 * rough, steady=steady, rough=rough).verdict
    assert verdict.hedge == "steady"
    assert "“rough” has more risk but a milder tail" in verdict.remarks[0]
    assert "−3.00 against −8.00" in verdict.remarks[0]


def test_a_tail_worse_than_with_no_hedge_is_mentioned_even_within_noise(simulated):
    hedged = np.where(np.arange(400) < 2, -31.0, 0.0)
    verdict = invented(simulated, unhedged=np.resize([-3.0, 9.0], 400), hedged=hedged).verdict
    assert verdict.hedge == "hedged"
    assert "−3.00 against −3.10, though that gap is within noise" in verdict.remarks[0]


def test_it_points_out_a_steady_loss_that_variance_does_not_see(simulated):
    noise = np.random.default_rng(4).normal(size=400)
    verdict = invented(simulated, unhedged=10 * noise, dear=noise - noise.mean() - 3).verdict
    assert verdict.hedge == "dear"
    assert any("is −3.00: a steady loss" in remark for remark in verdict.remarks)


def test_a_target_picks_the_cheapest_hedge_that_meets_it(simulated):
    spreads = simulated.summary.set_index("hedge")["std"]
    removed = 1 - (spreads / spreads["unhedged"]) ** 2
    for hedge, target in (
        ("monthly", removed["monthly"] - 1e-4),
        ("weekly", removed["monthly"] + 1e-4),
    ):
        verdict = hedgesim.report(simulated, set={"target_effectiveness": target}).verdict
        assert verdict.hedge == hedge
        assert "cheapest hedge that meets" in verdict.remarks[0]
    verdict = hedgesim.report(simulated, set={"target_effectiveness": 0.9999}).verdict
    assert verdict.hedge == "weekly"
    assert verdict.remarks[0].startswith("No hedge meets")


def test_the_choice_is_made_again_in_each_part_of_a_history(past):
    table = hedgesim.report(past, set={"target_effectiveness": 0.9}).tables["sub_periods"]
    assert table.period.nunique() == 3
    for _, rows in table.groupby("period"):
        cheapest = rows[rows.effectiveness >= 0.9].costs.idxmax()
        assert list(rows.chosen.dropna().index) == [cheapest]


@pytest.mark.slow
def test_the_drivers_are_the_factors_that_the_hedges_treat_differently():
    hedges = [delta("weekly", name="delta"), delta("weekly", name="both", strategy="delta_rho")]
    verdict = hedgesim.run("peak-2000", {"hedge": hedges, "simulation.horizon": 3}).verdict
    assert verdict.hedge == "both"
    assert [d.cause for d in verdict.drivers if d.of == "risk"][:1] == ["rates"]


def test_the_gaps_in_risk_add_up_and_leave_out_what_two_hedges_share(past):
    outcome = Outcome(past)
    for case, other in itertools.combinations(outcome.measures.performances, 2):
        gaps = risk_gaps(outcome, case, other)["gap"]
        mine, theirs = (outcome.measures.performances[each].risk.value for each in (case, other))
        assert gaps.sum() == pytest.approx(mine - theirs)
        assert gaps["convexity"] == gaps["rates"] == 0


def test_yearly_steps_are_not_called_months():
    table = scenario(GMMB | {"term": 4}, hedge=HEDGES[2:], paths=1)
    report = hedgesim.report(run(table, {"simulation.step": "annual"}))
    assert "month" not in " ".join(report.findings)
    assert "few steps" in report.verdict.remarks[-1]
    assert list(report.tables["effectiveness"].length) == ["year"]


def test_with_nothing_to_judge_it_says_so():
    assert run(scenario(SHORT)).verdict.hedge is None
    brief = run(scenario(SHORT, history(prices()), HEDGES[:1]), {"simulation.horizon": 0.02})
    assert brief.verdict.hedge is None
    assert "two months" in brief.verdict.reason
    still = run(scenario(SHORT, BLACK_SCHOLES | {"volatility": 0}, HEDGES[:1], paths=5))
    assert "nothing to hedge" in still.verdict.reason


def test_a_serial_error_matches_that_of_overlapping_sums():
    sums = np.convolve(np.random.default_rng(3).normal(size=40_003), np.ones(4), "valid")
    assert Estimate(0, sums).serial_error(60) == pytest.approx(4 / 200, rel=0.08)
    assert Estimate(0, sums).serial_error(0) == pytest.approx(Estimate(0, sums).error)
