"""The tutorials work as they are written. That for SLURM is in tests/campaign/test_slurm.py."""

import pytest

from tests.tutorials import pages
from tests.tutorials.answers import ANSWERS


@pytest.mark.parametrize("page", ANSWERS)
def test_a_tutorial_reaches_its_answer(page, tmp_path):
    ANSWERS[page](tmp_path, pages.follow(page, tmp_path))


@pytest.mark.parametrize(
    "block", ["sh\nfalse", "text\nP = 1 or 2", "toml\nseed = 2", "csv\na,b\n...\n1,2", "python\nprint(1)"]
)
def test_a_page_that_has_drifted_is_noticed(block, tmp_path, monkeypatch):
    monkeypatch.setattr(pages, "PAGES", tmp_path)
    start = "```sh\necho P = 1 to 2; echo seed = 1 > job.toml; printf 'a,b\\n1,3' > data.csv\n```\n"
    (tmp_path / "page.md").write_text(f"{start}```text\nP = 3 to 4\n```\n")
    pages.follow("page", tmp_path)
    (tmp_path / "page.md").write_text(f"{start}```{block}\n```\n")
    with pytest.raises(AssertionError):
        pages.follow("page", tmp_path)
