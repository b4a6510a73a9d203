"""Installed outside the checkout, the tutorials run, and every other method from its example."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.small_jobs import SMALL_JOBS
from tests.support import samples_of
from tests.tutorials.answers import ANSWERS
from tests.tutorials.pages import follow

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[1]
IN_TUTORIALS = ("itam", "plom", "optimize", "accelerogram")
WITHOUT_MPI = {"MPI4PY_LIBMPI": "no-such-library.so"}  # hides one that the system may have


def call(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def environment(folder, requirement):
    call(sys.executable, "-m", "venv", folder)
    call(folder / "bin/pip", "install", "--no-compile", requirement)
    return folder / "bin"


@pytest.fixture(scope="module", autouse=True)
def without_the_checkout():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("PYTHONPATH", raising=False)
        yield


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    return environment(folder / "env", f"{next(folder.glob('*.whl'))}[mpich]")


@pytest.fixture(scope="module")
def from_git(tmp_path_factory):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    return environment(tmp_path_factory.mktemp("git") / "env", f"git+{ROOT.as_uri()}")


@pytest.mark.parametrize("page", ANSWERS)
def test_a_tutorial_runs_on_two_ranks_and_with_no_mpi_library(page, from_wheel, from_git, tmp_path):
    shared = tmp_path / "shared"
    alone = tmp_path / "alone"
    shared.mkdir()
    alone.mkdir()
    assert "on 2 ranks" in follow(page, shared, from_wheel, launcher="mpiexec -n 2")
    ANSWERS[page](alone, follow(page, alone, from_git, variables=WITHOUT_MPI))
    for name in [f"{job.stem}.h5" for job in alone.glob("*.toml")]:
        assert samples_of(shared / name).tobytes() == samples_of(alone / name).tobytes()


@pytest.mark.parametrize("method", [method for method in SMALL_JOBS if method not in IN_TUTORIALS])
def test_an_example_runs_on_two_ranks_and_with_no_mpi_library(method, from_wheel, from_git, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = SMALL_JOBS[method].example
    call(from_wheel / "hpcstoch", "example", name)
    assert "on 2 ranks" in call(from_wheel / "mpiexec", "-n", 2, from_wheel / "hpcstoch", "run", f"{name}.toml")

    without_mpi = os.environ | WITHOUT_MPI
    call(from_git / "hpcstoch", "example", name, "-o", "alone", env=without_mpi)
    call(from_git / "hpcstoch", "run", f"alone/{name}.toml", "-o", "alone.h5", env=without_mpi)
    assert samples_of("alone.h5").tobytes() == samples_of(f"{name}.h5").tobytes()


def test_the_batch_scripts_are_installed(from_wheel, tmp_path):
    call(from_wheel / "hpcstoch", "example", "circles", cwd=tmp_path)
    assert "scontrol requeue" in call(from_wheel / "hpcstoch", "slurm", "circles.toml", "--requeue", cwd=tmp_path)


USERS_SCRIPT = """\
import hpcstoch

model = hpcstoch.fit_itam([0.0, 1.0], marginal={"name": "expon"}, correlation="exp(-r)")
reveal_type(model.sample(3))
reveal_type(model.check(3)[0].status)
reveal_type(hpcstoch.load("out.h5").ok)
hpcstoch.fit_itan([0.0, 1.0])
hpcstoch.fit_random_matrix(dispersoin=0.1)
print(model.error_precent)
"""


def test_mypy_knows_the_installed_interface(from_wheel, tmp_path):
    (tmp_path / "script.py").write_text(USERS_SCRIPT)
    mypy = [sys.executable, "-m", "mypy", "--python-executable", from_wheel / "python", "script.py"]
    printed = subprocess.run(mypy, capture_output=True, text=True, cwd=tmp_path).stdout
    by_line = dict(re.findall(r"^script.py:(\d+): (.*)", printed, re.M)[::-1])  # the first message of each line
    assert sorted(by_line) == list("456789"), printed
    assert re.search(r"Revealed type.*ndarray.*float64", by_line["4"])
    assert "Literal['pass']" in by_line["5"]
    assert re.search(r"Revealed type.*bool", by_line["6"])
    assert 'no attribute "fit_itan"' in by_line["7"]
    assert 'Unexpected keyword argument "dispersoin"' in by_line["8"]
    assert 'no attribute "error_precent"' in by_line["9"]
