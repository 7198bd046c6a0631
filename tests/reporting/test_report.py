import html
import json
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import hedgesim
from hedgesim.cli import main
from tests.support import DAV, GLWB, GMMB, delta, history, of, prices, run, scenario

SHORT = GMMB | {"term": 2}
HEDGES = [delta(period, name=period, cost=0.002) for period in ("weekly", "monthly")]
ATTRIBUTED = {"simulation.attribution": "ledger", "simulation.ledger_paths": 30}


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


def shown(report):
    """Return the page, having checked that it stands alone and shows no missing value."""
    page = Page(report.html)
    assert not page.tags & {"script", "link", "iframe"}
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert not re.search(r"\b(nan|NaN|NaT|None|inf)\b", " ".join(page.texts))
    return page


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "first"
    return run(scenario(SHORT, hedge=HEDGES, paths=2000), ATTRIBUTED, out=folder)


def test_the_sentences_and_tables_give_the_results_own_figures(stored):
    report, bare, best = (
        hedgesim.report(stored, set={"risk_aversion": 2}),
        *(of(stored.paths, h).pnl for h in ("unhedged", "weekly")),
    )
    assert f"“weekly”: it removes {1 - best.var() / bare.var():.1%}" in report.findings[0]
    assert f"from {bare.std():.2f} to {best.std():.2f}" in report.findings[0]
    row = of(report.tables["measures"], "weekly").iloc[0]
    assert row.var99 == pytest.approx(-best.quantile(0.01))
    gain = best - of(stored.paths, "monthly").pnl
    row = of(report.tables["differences"], "weekly").iloc[0]
    assert (row["mean"], row.mean_error) == pytest.approx((gain.mean(), gain.sem()))


def test_the_best_hedge_follows_the_stated_aversion(stored):
    for aversion, best in ((0.1, "monthly"), (5, "weekly")):
        findings = hedgesim.report(stored, set={"risk_aversion": aversion}).findings
        assert f"The recommended hedge is “{best}”" in findings[0]


def test_every_chart_is_a_labelled_figure_with_one_colour_for_each_hedge(stored):
    report, colours = hedgesim.report(stored), {}
    assert {"distribution", "surplus", "tracking", "attribution", "cost_and_risk"} <= {
        *report.charts
    }
    for name in report.charts:
        figure = report.figure(name)
        assert isinstance(figure, Figure)
        assert figure.axes[-1].get_xlabel()
        for key in figure.legends:
            for text, line in zip(key.texts, key.legend_handles, strict=True):
                colour = to_hex(line.get_color())
                assert colours.setdefault(text.get_text(), colour) == colour
    assert len(set(colours.values())) == len(colours)
    with pytest.raises(hedgesim.InputError, match="did you mean 'surplus'"):
        report.figure("surplas")


def test_the_released_tables_are_all_still_there(stored):
    names = "measures trading percentiles attribution attribution_by_side ranking differences cte70"
    assert {*names.split(), "coverage", "price", "scenario"} <= {*hedgesim.report(stored).tables}


@pytest.mark.slow
def test_the_page_needs_no_plotting_library(stored):
    script = f"import hedgesim, sys; hedgesim.report({str(stored.folder)!r}).html"
    script += "; sys.exit('matplotlib' in sys.modules or 'openpyxl' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_tail_has_one_sign_on_the_page(stored):
    report = hedgesim.report(stored)
    loss = of(report.tables["measures"], "unhedged").tvar95[0]
    assert loss > 0
    assert f">−{loss:.2f} <small>" in report.html
    assert f">{loss:.2f} <small>" not in report.html


def test_the_command_rebuilds_the_same_report(stored, tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(stored.folder), "--out", str(tmp_path / "again.html"), "--json"])
    assert json.loads(capsys.readouterr().out)["findings"] == hedgesim.report(stored).findings
    assert (tmp_path / "again.html").read_bytes() == (stored.folder / "report.html").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "levels=[95]"], "levels.0 should be less than 1"),
        (["--set", "actual_pnl=x.csv"], "read when the study is run"),
        (["--variant", "bass"], "did you mean 'base'"),
        (["nowhere"], "no finished result"),
    ],
)
def test_the_command_refuses_bad_input(stored, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        main(["report", str(stored.folder), *arguments])
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_runs_of_any_kind_are_compared(stored):
    dearer = run(scenario(SHORT, hedge=HEDGES, paths=2000, title="dearer"), {"hedge.cost": 0.01})
    past = run(scenario(SHORT, history(prices()), HEDGES[1:], title="past"), ATTRIBUTED)
    report = hedgesim.report(stored.folder, dearer, past)
    shown(report)
    means = pd.concat([result.summary["mean"] for result in (stored, dearer, past)])
    np.testing.assert_allclose(report.tables["measures"]["mean"], means)
    differs = report.tables["variants"].set_index("key")
    assert list(differs.loc["hedge.weekly.cost"]) == ["0.002", "0.01", ""]
    shown(hedgesim.report(past, stored))


def test_users_text_stays_text():
    name = "_<script>$\\oops$</svg> & 株"
    table = scenario(SHORT, hedge=[delta(name=name), *HEDGES], title="<b>Q3</b> {{ 7 * 7 }}")
    page = shown(hedgesim.report(run(table)))
    assert "b" not in page.tags
    assert "<b>Q3</b> {{ 7 * 7 }}" in page.texts
    assert page.texts.count(name) > 6  # in tables and in the charts' keys


ROLLING = history(prices(), rolling={"until": pd.Timestamp("2010-06-01").date()})
BEHAVIOURS = [{"model": "static"}, {"model": "optimal"}]
KINDS = {
    "no hedge or ledger": (scenario(SHORT), {"simulation.ledger_paths": 0}, "distribution"),
    "one simulated path": (scenario(SHORT, hedge=HEDGES, paths=1), ATTRIBUTED, "coverage"),
    "one path, no ledger": (
        scenario(SHORT, history(prices()), HEDGES),
        {"simulation.ledger_paths": 0},
        "surplus",
    ),
    "no risk": (
        scenario(SHORT, hedge=HEDGES, paths=2),
        ATTRIBUTED | {"market.volatility": 0},
        "surplus",
    ),
    "rolling": (
        scenario(GMMB | {"term": 1}, ROLLING, HEDGES),
        {"contract.rider_fee": 0.1},
        "sales",
    ),
    "behaviours": (
        scenario(GLWB | {"term": 6}, hedge=[delta()], mortality=DAV),
        {"sweep": {"behaviour": BEHAVIOURS, "assumed.behaviour": BEHAVIOURS}},
        "optimal_actions",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_sections_follow_the_kind_of_study(kind):
    table, settings, chart = KINDS[kind]
    report = hedgesim.report(run(table, settings))
    assert chart in report.charts
    assert report.findings[0] in shown(report).texts


@pytest.mark.slow
def test_a_sweep_of_a_hundred_variants_stays_short():
    sweep = {
        "market.volatility": np.linspace(0.1, 0.28, 10),
        "contract.rider_fee": np.arange(10) / 400,
    }
    report = hedgesim.report(
        run(scenario(SHORT, hedge=[delta()], paths=10, sweep=sweep), ATTRIBUTED)
    )
    shown(report)
    assert len(report.tables["measures"]) == 200
    assert len(report.charts) < 10
    assert len(report.html) < 500_000


def test_a_matrix_has_the_assumption_down_the_side():
    sweep = {"market.volatility": [0.1, 0.3], "assumed.market.volatility": [0.1, 0.2, 0.3]}
    result = run(scenario(SHORT, hedge=[delta()], sweep=sweep))
    axes = hedgesim.report(result).figure("matrix_hedged").axes[0]
    written = [float(text.get_text().replace("−", "-")) for text in axes.texts]
    wanted = of(result.summary)["mean"].to_numpy().reshape(2, 3).T
    np.testing.assert_allclose(written, wanted.ravel(), atol=0.005)


def test_a_sweep_over_the_schedule_is_ranked_but_one_over_costs_is_not():
    sweep = {"hedge.cost": [0.002, 0.0], "hedge.rebalance": ["weekly", "monthly", "annual"]}
    ranking = hedgesim.report(run(scenario(SHORT, hedge=[delta()], sweep=sweep))).tables["ranking"]
    assert len(ranking) == 4
    assert ranking.variant.str.startswith("hedge.cost=0.002").all()


def test_an_unknown_table_is_shown_in_part(stored):
    table = pd.DataFrame({"variant": "base", "odd_figure": np.arange(500) / 7})
    report = hedgesim.report(replace(stored, tables={"my_own": table}))
    assert len(report.tables["my_own"]) == 500
    assert "first 30 of 500 rows" in report.html


def test_a_stress_grid_is_shown():
    result = run(scenario(SHORT, hedge=[delta()], stress={"grid": {"at": [0, 1]}}, paths=20))
    report, grid = hedgesim.report(result), of(result.tables["stress_grid"])
    shown(report)
    assert any(f"by −{-grid.surplus.min():.2f}." in text for text in report.findings)
    cells = grid[(grid.time == 0) & (grid.volatility == 0)].sort_values(["equity", "rates"])
    texts = report.figure("stress_grid").axes[0].texts
    written = [float(text.get_text().replace("−", "-")) for text in texts]
    np.testing.assert_allclose(written, cells.surplus, atol=0.005)


def test_assumptions_name_a_built_surface_funds_and_keys_from_a_later_release():
    second = {"frame": prices(2), "total_return": True, "volatility": 0.25}
    market = history(prices(), surface={}, indices={"small": second})
    market["correlations"] = [[1, 0.5], [0.5, 1]]
    contract = GMMB | {"term": 1, "allocation": {"mixed": 1}}
    funds = {"mixed": {"weights": {"index": 0.5, "small": 0.3}}}
    result = run(scenario(contract, market, [delta()], funds=funds), ATTRIBUTED)
    stated = result.manifest["variants"][0]["scenario"]
    stated |= {"tariffs": [{"kind": "flat", "by_year": {"1": 0, "2": None}}, 3], "flag": True}
    stated["contract"] = {"kind": "mine.py:Deposit", "share": 0.4}
    report = hedgesim.report(result)
    text = " ".join(shown(report).texts)
    for words in ("SSVI smile", "Fund “mixed”", "Index “small”", "flat, by year (1 0)", "Deposit"):
        assert words in text
    split = of(report.tables["attribution_factors"]).iloc[0]
    whole = of(report.tables["attribution"]).equity[0]
    assert split["equity.index"] + split["equity.small"] == pytest.approx(whole)


def test_a_notebook_shows_results_reports_and_quotes():
    table = scenario(SHORT, hedge=[delta(name="<b>")], title="<i>")
    result = run(table)
    page = Page(result._repr_html_())
    assert not page.tags & {"b", "i"}
    assert {result.verdict.reason, "<b>", "<i>"} <= set(page.texts)
    report = hedgesim.report(result)
    assert html.unescape(re.search('srcdoc="(.*)"', report._repr_html_(), re.S)[1]) == report.html
    quote = hedgesim.price(table)
    assert f"{quote.net_liability:.4f}" in Page(quote._repr_html_()).texts
    assert report.figure(report.charts[0])._repr_png_().startswith(b"\x89PNG")
    assert {"Warnings", "Net liability"} <= set(Page(hedgesim.check(table)._repr_html_()).texts)
