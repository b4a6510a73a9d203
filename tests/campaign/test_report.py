import base64
import math
import tomllib
from html.parser import HTMLParser
from pathlib import Path

from scipy.stats import binomtest

import hpcstoch
from hpcstoch.campaign.job_text import job_text
from hpcstoch.campaign.report import report_page
from hpcstoch.core.checks import Check
from tests.campaign.toy_runs import cli, write_job


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_is_whole_and_needs_no_other_file():
    cli("run", write_job(), "-o", "out.h5")
    cli("report", "out.h5")
    page, result = Page(Path("out.html").read_text()), hpcstoch.load("out.h5")
    for expected in (result.verdict, result.checks[0].message, "seed = 7", result.provenance["model_checksum"]):
        assert expected in page.text
    (address,) = page.addresses
    assert base64.b64decode(address.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert "--overwrite" in cli("report", "out.h5", expect=2)
    assert ".html" in cli("report", "out.h5", "-o", "out.h5", "--overwrite", expect=2)


def test_a_failure_heads_the_page():
    cli("run", write_job(bias=5.0), "-o", "out.h5", expect=3)
    result = hpcstoch.load("out.h5")
    header = report_page(result).partition("</header>")[0]
    assert '"verdict fail">Do not trust' in header
    assert next(check.message for check in result.checks if check.status == "fail") in Page(header).text


def test_the_first_screen_has_the_probability_and_its_picture():
    job = {
        "method": "itam",
        "samples": 50,
        "grid": {"shape": [3]},
        "marginal": {"name": "norm"},
        "correlation": {"formula": "exp(-r)"},
        "quantity": {"file": "top.py", "thresholds": {"top": [1.0, 0.0]}},
    }
    Path("top.py").write_text("def quantity(x):\n    return {'top': x.max()}\n")
    result = hpcstoch.run(job, "out.h5")
    header = report_page(result).partition("</header>")[0]
    tops = result.samples.max(axis=1)
    assert f"P(top > 1){(tops > 1).mean():.3g}95% interval" in Page(header).text
    low, high = binomtest(int((tops <= 0).sum()), 50).proportion_ci()
    share, interval = f"{(tops <= 0).mean():.3g}", f"95% interval {low:.3g} to {high:.3g}"
    assert f"P(top <= 0){share}{interval}" in Page(header).text and "P(top <= 1)" not in Page(header).text
    assert f"P(top <= 0) = {share}, {interval}" in cli("info", "out.h5")
    assert f"mean of top{tops.mean():.5g}" in Page(header).text
    assert 'alt="Distribution of the quantity"' in header


def test_users_text_stays_text():
    markup = '"><script>alert(1)</script>'
    cli("run", write_job(), "-o", "<i>.h5")
    result = hpcstoch.load("<i>.h5")
    result.checks.append(Check(markup, "warn", markup))
    result.summary.append(markup)
    result.record.notes.append(markup)
    result.figures[markup] = [markup]
    result.job["toy"]["file"] = markup
    page = Page(report_page(result))
    assert not {"script", "i"} & page.tags
    assert page.text.count(markup) == 9


def test_the_job_is_shown_as_toml():
    job = {"method": "m", "a": {"bounds": [[0, "inf"]], "rules": [{"f": 'x"'}, {"f": "y"}], "b c": True, "d": None}}
    expected = {"bounds": [[0, math.inf]], "rules": job["a"]["rules"], "b c": True}
    assert tomllib.loads(job_text(job)) == {"method": "m", "a": expected}
