"""Full disks, read-only folders, damaged checkpoints, rival runs and wrong launchers."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

from hpcstoch.campaign import ownership
from hpcstoch.io.store import durable
from tests.campaign.toy_runs import SHARDS, assert_same, cli, command, logged, started, wait_for, write_job
from tests.support import info

OFTEN = ("--set", "output.checkpoint_seconds=0")


@pytest.fixture
def small_disk(tmp_path):
    """Mount a real file system of the given options at disk/, or change them."""
    folder = tmp_path / "disk"
    folder.mkdir()

    def mount(options):
        options = f"remount,{options}" if folder.is_mount() else options
        if subprocess.run(["mount", "-t", "tmpfs", "-o", options, "tmpfs", folder], capture_output=True).returncode:
            pytest.skip("mounting a small file system needs root")

    yield mount
    if folder.is_mount():
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.parametrize("writer", [(), SHARDS], ids=["one file", "shards"])
def test_a_disk_that_fills_up_ends_the_run_and_resume_goes_on(small_disk, writer):
    small_disk("size=40m")
    run = ("run", write_job(2000, width=1000, pause=0.02), "-o", "disk/job.h5", *writer, *OFTEN)
    with started(command(*run, ranks=2)) as process:
        wait_for(lambda: len(logged("block")) > 20)
        subprocess.run(["dd", "if=/dev/zero", "of=disk/filler", "bs=1M", "count=40"], capture_output=True)
        assert process.wait(60) == 1
        text = process.stdout.read()
    assert text.count("error:") == 1 and "disk" in text and "full" in text and "Traceback" not in text
    assert not info("disk/job.h5")["complete"]
    Path("disk/filler").unlink()
    cli(*run, "--resume", ranks=3)
    assert len(logged("block")) <= 200 + 4
    cli("run", "job.toml", ranks=3)
    assert_same("disk/job.h5", "job.h5")


def test_a_read_only_folder_is_refused_before_the_fit(small_disk):
    small_disk("size=1m,ro")
    assert "read-only" in cli("run", write_job(), "-o", "disk/job.h5", ranks=2, expect=1)
    assert not logged("iteration")


@pytest.mark.parametrize("fails_at", range(1, 16))
def test_no_space_for_any_one_file_loses_nothing(monkeypatch, fails_at):
    opened, original = [], durable._ErrorKeepingFile.__init__

    def open_on_full_device(self, path, mode):
        original(self, path, mode)
        opened.append(path)
        if len(opened) == fails_at:
            self.error = OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(durable._ErrorKeepingFile, "__init__", open_on_full_device)
        assert "the disk is full" in cli("run", write_job(), *OFTEN, expect=1)
    assert not Path("job.h5").exists() or not info("job.h5")["complete"]
    cli("run", "job.toml", "--resume")
    assert len(logged("block")) <= 11 and len(logged("iteration")) <= 3
    cli("run", "job.toml", "-o", "whole.h5")
    assert_same("job.h5", "whole.h5")


@pytest.mark.parametrize(("stops", "pattern"), [(2, "*fit-walk.h5"), (6, "*rows-0-10.h5")])
def test_a_truncated_checkpoint_is_named_and_the_rest_stays_usable(stops, pattern):
    for _ in range(stops):
        cli("run", write_job(), "--resume", "--walltime", "0.001s", expect=75)
    (victim,) = Path("job.h5.parts").glob(pattern)
    os.truncate(victim, victim.stat().st_size // 2)
    text = cli("run", "job.toml", "--resume", expect=2)
    assert victim.name in text and "truncated" in text and "Delete" in text
    victim.unlink()
    cli("run", "job.toml", "--resume")
    cli("run", "job.toml", "-o", "whole.h5")
    assert_same("job.h5", "whole.h5")


def test_a_second_run_on_the_same_output_is_refused():
    with started(command("run", write_job(10**6, pause=0.05))) as process:
        wait_for(lambda: logged("block"))
        for flag in ("--resume", "--overwrite"):
            assert f"another run is writing job.h5 (process {process.pid}" in cli("run", "job.toml", flag, expect=2)
        assert process.poll() is None


def test_where_locks_hold_on_one_host_only_the_owner_file_keeps_a_second_run_out(monkeypatch):
    monkeypatch.setattr(ownership, "_TOUCH_SECONDS", 0.05)
    with monkeypatch.context() as patch:
        patch.setattr(ownership.socket, "gethostname", lambda: "elsewhere")
        patch.setattr(ownership.fcntl, "lockf", lambda *_: None)
        other_run = ownership.owning(Path("job.h5.parts"), Path("job.h5"), print)
        other_run.__enter__()
    monkeypatch.setattr(ownership, "_owned_folders", set())
    assert "on elsewhere). Wait for it" in cli("run", write_job(), "--resume", expect=2)
    left_by_a_kill = Path("job.h5.parts/owner").read_text()
    ownership._owned_folders.add(Path("job.h5.parts").resolve())
    other_run.__exit__(None, None, None)

    monkeypatch.setattr(ownership, "_SILENCE_SECONDS", 1)
    Path("job.h5.parts/owner").write_text(left_by_a_kill)
    assert "Waiting up to" in cli("run", "job.toml", "--resume")
    assert not Path("job.h5.parts").exists()


def test_more_blocks_than_a_sum_holds_are_refused():
    text = cli("run", write_job(10 * 2**31 + 1), "--set=output.store_samples=false", expect=2)
    assert "21,474,836,480 samples at most" in text


@pytest.mark.skipif(h5py.get_config().mpi, reason="an option of MPICH's launcher")
def test_a_launcher_that_gives_no_size_makes_one_world():
    launcher, *words = command("run", write_job(), ranks=2)
    done = subprocess.run([launcher, "-pmi-port", *words], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count("on 2 ranks") == 1


def test_a_start_that_never_ends_is_ended(monkeypatch):
    monkeypatch.setenv("HPCSTOCH_START_TIMEOUT", "1")
    hangs = "from hpcstoch.parallel.start_limit import *\nimport time\nwith limited_start(0): time.sleep(120)"
    done = subprocess.run([sys.executable, "-c", hangs], capture_output=True, text=True)
    assert done.returncode == -signal.SIGKILL and "MPI has not started after 1 s" in done.stderr


@pytest.mark.parametrize(
    "variables", [{"SLURM_STEP_NUM_TASKS": "2"}, {"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}, {"ALPS_APP_PE": "1"}]
)
def test_separate_worlds_are_refused_before_any_write(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    done = subprocess.run(command("run", write_job()), capture_output=True, text=True)
    assert done.returncode == 2 and "sees a world of 1" in done.stderr and "--mpi=pmi2" in done.stderr
    assert not list(Path().glob("job.h5*"))


def test_another_librarys_launcher_is_refused(monkeypatch):
    launcher = shutil.which("mpirun.openmpi")
    if launcher is None or h5py.get_config().mpi:
        pytest.skip("needs Open MPI's launcher beside the MPICH wheel")
    words = [launcher, "--allow-run-as-root", "--oversubscribe", "-n", "2", *command("run", write_job())]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.count("but mpi4py uses MPICH") == 1
    assert not list(Path().glob("job.h5*"))


def test_without_an_mpi_library_one_process_runs_and_several_are_refused(monkeypatch):
    monkeypatch.setenv("MPI4PY_LIBMPI", "no-such-library.so")
    subprocess.run(command("run", write_job()), check=True)
    assert "none found" in subprocess.run(command("doctor"), check=True, capture_output=True, text=True).stdout
    assert "finds no MPI library" in cli("run", "job.toml", "-o", "two.h5", ranks=2, expect=2)


def test_a_result_of_a_later_format_is_refused():
    cli("run", write_job())
    with h5py.File("job.h5", "r+") as file:
        file.attrs["format_version"] = 99
    assert "Upgrade hpcstoch" in cli("info", "job.h5", expect=2)
