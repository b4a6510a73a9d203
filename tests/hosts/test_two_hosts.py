"""Campaigns across two hosts, which the script beside this file makes of namespaces. Each has its own /tmp."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hpcstoch
from tests import support
from tests.campaign.toy_runs import PROGRAM, assert_same, cli, logged, wait_for, write_job
from tests.small_jobs import SMALL_JOBS, write_small_job

pytestmark = pytest.mark.hosts
TWO_HOSTS = Path(__file__).with_name("two-hosts")


@pytest.fixture(autouse=True)
def in_shared_folder(tmp_path, monkeypatch):
    has_tools = all(map(shutil.which, ("ip", "nsenter", "setpriv", "unshare")))
    if not has_tools or subprocess.run(["unshare", "--net", "--mount", "true"], capture_output=True).returncode:
        pytest.skip("needs root, iproute2 and util-linux")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TOY_LOG", str(tmp_path / "log"))
    monkeypatch.setenv("PATH", f"{support.BIN}{os.pathsep}{os.environ['PATH']}")


def start(*arguments, ranks=2, **settings):
    """``settings`` are the variables of the script, without their prefix."""
    variables = {f"TWO_HOSTS_{name.upper()}": str(value) for name, value in settings.items()}
    words = [TWO_HOSTS, str(ranks), sys.executable, *PROGRAM, *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(words, env=os.environ | variables, text=True, **pipes)


def across_hosts(*arguments, expect=(0,), **settings):
    process = start(*arguments, **settings)
    text, _ = process.communicate()
    assert process.returncode in expect and "Traceback" not in text, f"exit code {process.returncode}:\n{text}"
    return text


@pytest.mark.parametrize("method", SMALL_JOBS)
def test_every_method_has_the_bits_of_one_rank(method):
    job = write_small_job(method)
    support.cli("run", *job, "-o", "one.h5", expect=(0, 3))
    text = across_hosts("run", *job, "-o", "two.h5", expect=(0, 3))
    assert "on 2 ranks" in text and "processors differ" not in text
    assert_same("one.h5", "two.h5")


def test_an_output_folder_that_each_host_has_for_itself_is_refused_before_the_fit():
    text = across_hosts("run", write_job(), "-o", "/tmp/out.h5", setup_b="mkdir /tmp/out.h5.parts", expect=(2,))
    assert text.count("/tmp is not the same on host-b as on host-a") == 1
    assert not logged("iteration")


@pytest.mark.parametrize(
    ("on_b", "message"),
    [
        ("echo 2 >/tmp/table", "/tmp/table (toy.file) is not the same on host-b as on host-a"),
        ("true", "error: on host-b: "),
    ],
    ids=["changed", "missing"],
)
def test_inputs_that_differ_are_refused(on_b, message):
    job = write_job(file="/tmp/table")
    on_a = "echo 1 >/tmp/table"
    assert across_hosts("run", job, setup_a=on_a, setup_b=on_b, expect=(2,)).count(message) == 1
    assert not list(Path().glob("job.h5*"))


def test_the_quantity_of_a_stored_model_is_compared_too():
    cli("run", write_job(0))
    files = {"setup_a": "echo 'quantity = min' >/tmp/q.py", "setup_b": "echo 'quantity = max' >/tmp/q.py"}
    sample = ("sample", "job.h5", "--samples=20", "--set=quantity.file=/tmp/q.py", "-o", "out.h5")
    assert "(quantity.file) is not the same on host-b" in across_hosts(*sample, **files, expect=(2,))


def test_a_merge_names_the_part_that_a_host_lacks():
    cli("run", write_job())
    text = across_hosts("merge", "/tmp/part.h5", "-o", "all.h5", setup_a="cp job.h5 /tmp/part.h5", expect=(2,))
    assert text.count("there is no /tmp/part.h5 on host-b") == 1


@pytest.mark.parametrize("fault", ["cut", "crash", "kill-ranks", "kill"])
def test_a_lost_host_ends_the_run_and_it_resumes(fault, monkeypatch):
    monkeypatch.setenv("HPCSTOCH_HOST_TIMEOUT", "2")
    run = ("run", write_job(3000, pause=0.02), "--set=output.checkpoint_seconds=0.2")
    with start(*run, fault=fault, when="now", timeout=120) as process:
        wait_for(lambda: len(logged("block")) > 60 or process.poll() is not None, pause=0.05)
        Path("now").touch()
        text, _ = process.communicate()
    assert process.returncode not in (0, 124, 137), text
    if fault == "kill-ranks":  # the launcher may learn of it first
        assert "the host host-b is lost" in text or "RUNNING AT host-b" in text, text
    elif fault != "kill":  # without its helper on a host, the launcher ends at once and passes on no more output
        assert text.count("error: the host host-b is lost") == 1, text
    assert "Resuming with" in across_hosts(*run, "--resume", ranks=3)
    assert len(logged("block")) < 300 + 30
    cli("verify", "job.h5")
    cli("sample", "job.h5", "--samples=3000", "-o", "again.h5", ranks=2)
    assert_same("job.h5", "again.h5")


def test_a_run_that_hangs_past_its_wall_time_is_ended(monkeypatch):
    monkeypatch.setenv("HPCSTOCH_HOST_TIMEOUT", "1")
    job = write_job(iterations=1, pause=0.01)
    cli("run", job, "--set=samples=0")
    text = across_hosts("run", job, "--resume", "--walltime=1s", env_b="TOY_HANGS=1", timeout=120, expect=(1,))
    assert "the ranks on host-a, host-b have not stopped 1 s after the wall time" in text


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names a kind of x86 processor")
def test_processors_that_differ_are_recorded():
    text = across_hosts("run", write_job(), env_b="OPENBLAS_CORETYPE=Nehalem")
    assert "The processors differ" in text and "Nehalem) on host-b" in text
    assert len(hpcstoch.load("job.h5").provenance["processors"]) == 2
