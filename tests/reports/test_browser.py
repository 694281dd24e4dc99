"""The pages in headless Chromium, wide and narrow."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from tests.reports.conftest import NAMES

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
# Frames give each page an exact width, which a window does not.
VISITOR = """
onload = () => {
  const frames = [...document.querySelectorAll("iframe")];
  document.body.textContent = JSON.stringify(frames.map((frame) => {
    const page = frame.contentDocument, root = page.documentElement;
    const all = (selector) => [...page.querySelectorAll(selector)];
    const texts = (selector) => all(selector).map((node) => node.textContent);
    const set = (id, value) => {
      page.getElementById(id).value = value;
      page.getElementById(id).dispatchEvent(new Event("input", {bubbles: true}));
    };
    const seen = {
      overflow: root.scrollWidth - root.clientWidth,
      names: texts("#systems bdi"),
      plots: all("figure svg").filter((plot) => plot.clientWidth > 250).length,
      count: texts("#count")[0],
      first: all("article").length,
    };
    page.getElementById("more").click();
    Object.assign(seen, {
      more: all("article").length,
      words: texts(".words span"),
      scores: all("article table").length,
      injected: all("img, article b, main script").length,
    });
    set("search", "TEST<b>3");
    seen.searched = all("article h3").map((title) => title.firstChild.textContent);
    set("search", "");
    set("show", "1");
    seen.worse = texts("article h3 span");
    return seen;
  }));
};
"""


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
def test_both_pages_wide_and_narrow(cli, made, tmp_path):
    systems = [made.out / f"report-systems/{number}.best.txt" for number in (1, 2, 3)]
    names = ["first pass", *NAMES]
    flags = [f"--name={name}" for name in names]
    cli("compare", made.inputs["test_ref"], *systems, *flags, "--html", tmp_path / "compare.html")
    visits = [
        (page, plots, width)
        for page, plots in [(made.out / "report.html", 4), (tmp_path / "compare.html", 0)]
        for width in (1280, 360)
    ]
    frames = "".join(
        f'<iframe width={width} height=800 srcdoc="{html.escape(page.read_text())}"></iframe>'
        for page, _, width in visits
    )
    visitor = tmp_path / "visitor.html"
    visitor.write_text(f"<!doctype html><meta charset=utf-8><script>{VISITOR}</script>{frames}")
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    done = subprocess.run(
        [*command, visitor.as_uri()], capture_output=True, timeout=180, check=True
    )
    results = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout.decode())[1]))

    before, _, after = (rate.by_utterance() for rate in made.report.comparison.systems.values())
    changes = {key: after[key].errors - before[key].errors for key in before}
    better, worse = (sum(sign * change > 0 for change in changes.values()) for sign in (-1, 1))
    for (_, plots, _), seen in zip(visits, results, strict=True):
        assert (seen["overflow"], seen["injected"], seen["plots"]) == (0, 0, plots)
        assert seen["names"] == names
        assert seen["count"] == f"{better} better, {worse} worse."
        assert (seen["first"], seen["more"]) == (20, better + worse)
        assert seen["scores"] == (seen["more"] if plots else 0)
        assert {"<script>", "=1+1", "50%_&", "</script><img/src=x>"} <= set(seen["words"])
        assert set(seen["searched"]) == {k for k in changes if changes[k] and "test<b>3" in k}
        assert [badge[:5] for badge in seen["worse"]] == ["worse"] * worse
