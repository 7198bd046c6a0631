import json
import os
import re
import shutil
import subprocess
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
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(html)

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
        for text, line in zip(
            figure.legends[0].texts, figure.legends[0].legend_handles, strict=True
        ):
            assert colours.setdefault(text.get_text(), to_hex(line.get_color())) == to_hex(
                line.get_color()
            )
    assert len(set(colours.values())) == len(colours)
    with pytest.raises(hedgesim.InputError, match="did you mean 'surplus'"):
        report.figure("surplas")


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


_LOOK = """<script>
const all = selector => [...document.querySelectorAll(selector)];
const outside = text => {
  const a = text.getBoundingClientRect(), b = text.closest("svg").getBoundingClientRect();
  return Math.max(b.left - a.left, a.right - b.right, b.top - a.top, a.bottom - b.bottom) > 2;
};
document.title = JSON.stringify({
  cut: all("svg text").filter(outside).map(text => text.textContent),
  wide: all("html, .scroll").filter(x => x.scrollWidth > x.clientWidth).length,
  charts: all("svg").filter(x => x.clientHeight > 150).length,
});
</script>"""


def test_in_a_browser_nothing_is_cut_off_and_it_prints(stored, tmp_path):
    names = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium, Chrome or Edge is on the PATH")
    report, page = hedgesim.report(stored), tmp_path / "report.html"
    html = re.sub(r'<meta http-equiv="Content-Security-Policy"[^>]*>', "", report.html)
    page.write_text(html + _LOOK, encoding="utf-8")  # the report itself allows no script
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom window-size=1000,800"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    files = [f"--user-data-dir={tmp_path / 'profile'}", f"--print-to-pdf={tmp_path / 'report.pdf'}"]
    command = [browser, *(f"--{flag}" for flag in flags.split()), *files, page.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    seen = json.loads(re.search("<title>(.*?)</title>", done.stdout)[1])
    assert seen == {"cut": [], "wide": 0, "charts": len(report.charts)}
    assert 3 <= (tmp_path / "report.pdf").read_bytes().count(b"/Type /Page\n") <= 10
