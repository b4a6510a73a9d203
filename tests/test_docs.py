"""The manual's examples run, its links lead somewhere, and it names the whole interface."""

import re
import runpy
import tomllib
from pathlib import Path
from typing import Annotated, Literal

import pytest
from pydantic import Field

import hpcstoch
from hpcstoch.campaign.job_files import load_job
from hpcstoch.core.spec import Positive, Spec
from hpcstoch.methods.registry import METHODS
from tools import reference
from tools.reference.markdown import Undescribed, anchor
from tools.reference.values import Describer

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted(ROOT.glob("docs/**/*.md"))]
NAMED_BY_USERS = ("params", "bounds", "levels", "fixed", "outputs", "thresholds", "missing")


class Bare(Spec):
    """A table whose key has no docstring."""

    depth: float = 1.0


def blocks(language, containing=""):
    """Those of the tutorials are left out: they need the files of the steps before them."""
    for page in (page for page in PAGES if page.parent.name != "tutorials"):
        for number, text in enumerate(re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)):
            if re.search(containing, text, re.M):
                yield pytest.param(text, id=f"{page.stem}-{number}")


@pytest.mark.parametrize("code", list(blocks("python")))
def test_python_examples_run(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("example.py").write_text(code)
    defined = runpy.run_path("example.py")
    assert any(not name.startswith("__") for name in defined)


@pytest.mark.parametrize("text", list(blocks("toml", "^method =")))
def test_job_examples_are_valid(text, tmp_path):
    for name in re.findall(r'"([\w./ -]+\.[A-Za-z]\w{1,3})"', text):  # the reader's own files
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).touch()
    (tmp_path / "job.toml").write_text(text)
    assert load_job(tmp_path / "job.toml").method == tomllib.loads(text)["method"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for target in re.findall(r"\]\(([^):]+)\)", prose):
        name, _, fragment = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if fragment:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert fragment in map(anchor, headings), target


@pytest.fixture(scope="module", autouse=True)
def shipped_methods_only():
    """The tests of campaigns register a method of their own as they are collected."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delitem(METHODS, "toy", raising=False)
        yield


@pytest.fixture(scope="module")
def reference_pages():
    return reference.pages()


def test_the_reference_is_that_of_the_code(reference_pages):
    committed = {page.name: page.read_text(encoding="utf-8") for page in reference.FOLDER.iterdir()}
    stale = [name for name in committed | reference_pages if committed.get(name) != reference_pages.get(name)]
    assert not stale, f"Renew {', '.join(stale)} in docs/reference with `{reference.RENEW}`."


def test_no_two_headings_of_a_reference_page_share_an_anchor(reference_pages):
    for name, text in reference_pages.items():
        anchors = [anchor(heading) for heading in re.findall(r"^#+ (.*)", text, re.M)]
        assert len(set(anchors)) == len(anchors), name


def test_the_reference_has_every_key_that_the_example_jobs_use(reference_pages):
    def keys_in(table):
        for key, value in table.items():
            yield key
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, dict) and key not in NAMED_BY_USERS:
                    yield from keys_in(item)

    for path in ROOT.glob("jobs/*.toml"):
        job = tomllib.loads(path.read_text())
        text = "".join(reference_pages[f"{page}.md"] for page in (job["method"], "job", "tables", "plom"))
        assert [key for key in keys_in(job) if f"\n| `{key}` |" not in text] == [], path.name


def test_a_key_without_a_description_is_refused(monkeypatch):
    monkeypatch.setitem(reference.keys._SHARED, "bare", Bare)
    with pytest.raises(Undescribed, match="`depth`"):
        reference.keys.pages()


def test_an_option_without_help_is_refused(monkeypatch):
    monkeypatch.setattr("hpcstoch.cli.verify.add_arguments", lambda parser: parser.add_argument("--depth"))
    with pytest.raises(Undescribed, match="`depth` of `hpcstoch verify`"):
        reference.commands.page()


def test_a_parameter_without_a_description_is_refused(monkeypatch):
    monkeypatch.setattr(hpcstoch.load, "__doc__", "Open a result file.")
    with pytest.raises(Undescribed, match="path under Parameters"):
        reference.functions.page()


@pytest.mark.parametrize(
    ("annotation", "words"),
    [
        (Positive | None, "number > 0"),
        (Annotated[int, Field(ge=1, le=2000)], "whole number from 1 to 2,000"),
        (Annotated[float, Field(ge=1e-6, lt=1)], "number ≥ 1e-6 and < 1"),
        (Positive | list[Positive], "one or a list of numbers > 0"),
        (Literal["a", "b", 3], '`"a"`, `"b"` or `3`'),
        (list[tuple[float, float]], "rows of 2 numbers"),
        (dict[str, Annotated[list[str], Field(max_length=4)]], "lists of up to 4 texts by name"),
    ],
)
def test_values_are_put_into_words(annotation, words):
    assert Describer(link_to=str).words(annotation) == words
