"""The page in headless Chromium, from local files only."""

import json
import os
import re
import shutil
import subprocess
from html import escape, unescape

import pytest

import hedgesim
from tests.support import GMMB, delta, history, prices, run, scenario

HEDGES = [delta(period, name=period, cost=0.002) for period in ("weekly", "monthly")]
SIMULATION = {"attribution": "all"}
STUDIES = {
    "history": scenario(GMMB | {"term": 4}, history(prices()), HEDGES, simulation=SIMULATION),
    "paths": scenario(GMMB | {"term": 2}, hedge=HEDGES, simulation=SIMULATION),
}
WIDTHS = (360, 1100)
# Chromium has no window as narrow as a phone, so each width is a frame.
_LOOK = """<script>
const look = page => {
  const all = selector => [...page.querySelectorAll(selector)];
  const box = element => element.getBoundingClientRect();
  const firstChart = box(all(".panels")[0]).bottom;
  all("details").forEach(fold => fold.open = true);
  const outside = text => {
    const a = box(text), b = box(text.closest(".panel"));
    return Math.max(b.left - a.left, a.right - b.right, b.top - a.top, a.bottom - b.bottom) > 2;
  };
  const overlaps = text => {
    const a = box(text), next = text.nextElementSibling, b = next && box(next);
    return b && a.top === b.top && a.left < b.right && b.left < a.right;
  };
  return {
    firstChart,
    spills: page.documentElement.scrollWidth > page.documentElement.clientWidth,
    scrolling: all(".scroll").filter(x => x.scrollWidth > x.clientWidth).length,
    cut: all("svg text").filter(x => outside(x) || overlaps(x)).map(x => x.textContent),
    smallest: Math.min(...all("svg text").map(x => box(x).height)),
    drawn: all(".marks").map(x => box(x).width > 120 && box(x).height > 40),
  };
};
onload = () => document.title = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(frame => look(frame.contentDocument)));
</script>"""


def browse(page, *options):
    names = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("no Chromium, Chrome or Edge is on the PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1200,900"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    options = (*flags.split(), f"user-data-dir={page.parent / 'profile'}", *options)
    command = [browser, *(f"--{option}" for option in options), page.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_it_reads_on_a_phone_on_a_desk_and_in_print(study, tmp_path):
    report, frames = hedgesim.report(run(STUDIES[study])), tmp_path / "frames.html"
    source = escape(report.html)
    tags = [f'<iframe width="{width}" height="900" srcdoc="{source}"></iframe>' for width in WIDTHS]
    frames.write_text(f'<meta charset="utf-8">{"".join(tags)}{_LOOK}', encoding="utf-8")
    title = re.search("<title>(.*?)</title>", browse(frames, "dump-dom").stdout)[1]
    phone, desk = json.loads(unescape(title))
    for seen in (phone, desk):
        assert (seen["spills"], seen["cut"]) == (False, [])
        assert seen["smallest"] > 10
        assert len(seen["drawn"]) > 3 and all(seen["drawn"])
    assert not desk["scrolling"]
    assert desk["firstChart"] < 900  # the verdict, its table and its chart fill one screen
    browse(report.save(tmp_path / "report.html"), f"print-to-pdf={tmp_path / 'report.pdf'}")
    assert 3 <= (tmp_path / "report.pdf").read_bytes().count(b"/Type /Page\n") <= 8
