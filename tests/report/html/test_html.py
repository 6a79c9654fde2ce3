import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
import sympy as sp

import symdyn as sd
from symdyn.report.html import page as html_page

ATTACK = r'</title><script>alert("1")</script> $x_{$ &lt; \href{javascript:1}{y}'


class Parsed(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def fit():
    model = sd.Model.parse("N' = r*N*(1 - N/K)", name=ATTACK)
    return model.fit(sd.datasets.load("yeast_carlson").rename(columns={"amount": ATTACK}))


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    return fit.report(tmp_path_factory.mktemp("report") / "fit.html", derive=["log(2)/r"])


def test_the_report_holds_the_results_and_how_to_repeat_them(report):
    page = Parsed(report.read_text(encoding="utf-8"))
    for expected in (
        "663.02",
        "0.54699",
        "194.33",
        "1.2672",
        "Closed form:",
        "seed",
        sp.__version__,
    ):
        assert expected in page.text
    assert {"math", "mfrac", "table"} <= page.tags
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 3


def test_a_users_text_stays_text(fit, report):
    named = sp.Function(ATTACK)(sp.Symbol(ATTACK)) / 2
    for markup in (
        report.read_text(encoding="utf-8"),
        fit._repr_html_(),
        html_page.mathematics(named),
    ):
        page = Parsed(markup)
        assert ATTACK in page.text
        assert "script" not in page.tags
        assert all(link.startswith("data:") for link in page.links)


def test_every_block_escapes_what_it_is_given():
    blocks = [html_page.table([ATTACK], [[ATTACK]]), html_page.bullets([ATTACK]), ATTACK]
    blocks += [html_page.preformatted(ATTACK), html_page.mathematics((ATTACK,))]
    assert Parsed(html_page.page(ATTACK, blocks)).text.count(ATTACK) == 8


def test_an_open_interval_and_its_warning_are_reported(tmp_path):
    fit = sd.Model.parse("y(x) = a*x/(1 + x/K)").fit({"x": [1, 2, 3, 4], "y": [2.1, 4, 6.2, 7.8]})
    with pytest.warns(sd.SymdynWarning, match="open above"):
        text = Parsed(fit.report(tmp_path / "a.html").read_text(encoding="utf-8")).text
    assert "∞" in text and "open above" in text


def test_a_peak_is_reported_in_the_datas_time(tmp_path):
    days = ["2020-03-01", "2020-03-02", "2020-03-03", "2020-03-04", "2020-03-05"]
    model = sd.Model.parse("y' = a - b*t\ny(0) = 0")
    fit = model.fit({"day": days, "y": [0, 3, 4, 3, 0]}, sigma=0.1)
    text = Parsed(fit.report(tmp_path / "a.html").read_text(encoding="utf-8")).text
    assert re.search(r"[Pp]eak[^\d]*2020-03-03", text)


def test_slow_profiles_give_way_to_walds_intervals(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("symdyn.report.html.time_allowance._IN_ALL", 0)
    text = Parsed(fit.report(tmp_path / "a.html").read_text(encoding="utf-8")).text
    assert "took too long" in text and "except Wald's for" in text
    assert f"{663.022 + 2.1199 * 1.7027:.2f}" in text  # Student's t with 16 degrees of freedom


MEASURE = """<iframe src="fit.html" width="900" onload="
const page = this.contentDocument, top = x => x.getBoundingClientRect().top;
document.body.textContent = JSON.stringify({
  images: [...page.images].map(x => x.naturalWidth > 0),
  stacked: [...page.querySelectorAll('mfrac')].map(x => top(x.children[0]) < top(x.children[1])),
  overflow: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  scripts: page.scripts.length, title: page.title})"></iframe>"""


def test_a_browser_typesets_it_offline(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("needs chromium on PATH")
    frame = report.with_name("frame.html")
    frame.write_text(MEASURE)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --allow-file-access-from-files"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path}", frame.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown, re.S)[1]))
    assert seen["images"] == [True] * 3
    assert seen["stacked"] and all(seen["stacked"])
    assert not seen["overflow"] and not seen["scripts"]
    assert seen["title"].startswith(ATTACK)
