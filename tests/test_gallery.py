"""The gallery shows the examples as they are. `make gallery ONLY=NAME` renews it for one."""

from pathlib import Path

from tools.gallery.page import PAGE, PICTURES, page

JOBS = sorted((Path(__file__).parents[1] / "jobs").glob("*.toml"))


def test_the_page_has_every_example_with_its_present_job():
    written = PAGE.read_text(encoding="utf-8")
    stale = [job.stem for job in JOBS if job.read_text(encoding="utf-8").partition("\n")[2] not in written]
    assert not stale, f'run: make gallery ONLY="{" ".join(stale)}"'
    assert written == page(), "run: make gallery"


def test_every_example_has_a_small_picture():
    assert {path.stem for path in PICTURES.glob("*.webp")} == {job.stem for job in JOBS}
    assert max(path.stat().st_size for path in PICTURES.iterdir()) < 60_000
