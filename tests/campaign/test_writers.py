"""One suite for both writers."""

import os
import signal
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcstoch
from hpcstoch.io.store import writers
from tests import support
from tests.campaign.toy_runs import (
    PROGRAM,
    SHARDS,
    WATCHED,
    assert_same,
    cli,
    command,
    logged,
    ranks_of,
    started,
    wait_for,
    write_job,
)
from tests.support import samples_of


@pytest.fixture(params=["shards", "mpio"])
def writer(request):
    return (*SHARDS, "--set", f"output.writer={request.param}")


def reference():
    cli("run", "job.toml", "-o", "reference.h5")
    return "reference.h5"


@pytest.mark.parametrize(("ranks", "samples"), [(1, 95), (2, 95), (3, 95), (16, 25)])
def test_any_rank_count_stores_the_same(writer, ranks, samples):
    text = cli("run", write_job(samples), *writer, ranks=ranks)
    assert text.count("All checks hold") == 1
    cli("verify", "job.h5")
    assert_same("job.h5", reference())
    assert Path("job.h5.parts").exists() == (writer[-1] == "output.writer=shards")


def test_single_precision_and_extension_by_the_other_writer(writer):
    single = ("--set", "output.precision=single")
    cli("run", write_job(45), *writer, *single, ranks=2)
    cli("run", write_job(95), *SHARDS, *single, "--resume")
    cli("run", write_job(135), *writer, *single, "--resume", ranks=3)
    cli("verify", "job.h5")
    stored = hpcstoch.load("job.h5").samples
    assert stored.dtype == np.float32
    np.testing.assert_array_equal(stored, samples_of(reference()).astype(np.float32))
    np.testing.assert_array_equal(stored, samples_of("job.h5"))


def test_compression_changes_no_value():
    cli("run", write_job(), "--set", "output.compression=gzip", ranks=2)
    with h5py.File("job.h5") as file:
        assert file["samples"].compression == "gzip"
    assert_same("job.h5", reference())


@pytest.mark.parametrize(("first", "chunk_bytes"), [(0, 2**24), (7, 2**24), (20, 24 * 4), (7, 16)])
def test_a_compressed_file_is_put_together_from_chunks_cut_anywhere(first, chunk_bytes, monkeypatch):
    cli("run", write_job())
    monkeypatch.setattr(writers, "_CHUNK_BYTES", chunk_bytes)
    cli("sample", "job.h5", "--first", first, "--samples", 95 - first, "--set=output.compression=gzip", "-o", "gzip.h5")
    assert samples_of("gzip.h5").tobytes() == samples_of("job.h5")[first:].tobytes()


def test_ranks_share_the_compression_of_a_merge_and_notice_damage():
    cli("run", write_job(700, width=4000, block=100))  # 22 MB, more than one rank takes
    gzip = "--set=output.compression=gzip"
    cli("sample", "job.h5", "--first=30", "--samples=5", gzip, "-o", "a.h5")
    cli("sample", "job.h5", "--first=35", "--samples=600", "-o", "b.h5")
    cli("merge", "a.h5", "b.h5", "-o", "all.h5", ranks=2)
    assert samples_of("all.h5").tobytes() == samples_of("job.h5")[30:635].tobytes()
    with h5py.File("b.h5", "r+") as file:
        file["samples"][100, 1] += 1
    assert "b.h5 is damaged: realizations 100 to 199" in cli("merge", "a.h5", "b.h5", "-o", "bad.h5", expect=2)


@pytest.mark.parametrize("name", ["USR1", "INT"])
def test_a_signal_to_the_launcher_stops_at_a_checkpoint(writer, name):
    with started(command("run", write_job(1500, pause=0.02), *writer, ranks=2)) as process:
        wait_for(lambda: len(logged("block")) > 10)
        if name == "INT":  # Open MPI's launcher turns Ctrl-C into a kill, so send it as a terminal would to its ranks
            for rank in ranks_of(process):
                rank.send_signal(signal.SIGINT)
        else:
            process.send_signal(signal.SIGUSR1)
        assert process.wait(60) == 75
        assert process.stdout.read().count("--resume to go on") == 1
    cli("run", "job.toml", *writer, "--resume", ranks=3)
    assert sorted(block for block, _ in logged("block")) == list(range(150))
    write_job(1500)
    np.testing.assert_array_equal(samples_of("job.h5"), samples_of(reference()))


def test_an_exception_on_one_rank_ends_the_job_with_one_message(writer):
    Path("q.py").write_text("quantity = lambda x, number: 1 / (number - 333_345)")  # in the first block of rank 1
    text = cli("run", write_job(10**6, pause=0.01, extra='quantity.file = "q.py"'), *writer, ranks=3, expect=1)
    assert text.count("ZeroDivisionError") == 1
    assert len(logged("block")) < 2000
    assert not hpcstoch.load("job.h5").complete


def test_a_kill_while_the_shared_file_becomes_the_result_loses_nothing(monkeypatch):
    monkeypatch.setenv("FREEZE_AT", "final 3")
    with started(support.command("run", write_job(), ranks=2, program=WATCHED)):
        wait_for(Path("frozen").exists)
    (shared,) = Path("job.h5.parts").glob("*-shared-*.h5")
    with shared.open("r+b") as raw:  # the worst that half-written metadata could be
        raw.write(b"\xff" * 600)
    Path("log").unlink()
    cli("run", "job.toml", "--resume", ranks=2)
    assert not logged("block")
    assert_same("job.h5", reference())


@pytest.mark.skipif("HPCSTOCH_OTHER_STACK" not in os.environ, reason="needs a second MPI stack: `make test-openmpi`")
def test_the_other_stack_stores_the_same_samples():
    other = Path(os.environ["HPCSTOCH_OTHER_STACK"])
    cli("example", "circles")
    cli("run", "circles.toml", "-o", "here.h5", ranks=2)
    subprocess.run([other / "mpiexec", "-n", "3", other / "python", *PROGRAM, "run", "circles.toml"], check=True)
    assert_same("here.h5", "circles.h5")
    wrong = [other / "mpiexec", "-n", "2", *command("run", "circles.toml", "-o", "no.h5")]
    done = subprocess.run(wrong, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.count("hpcstoch doctor") == 1
    assert not list(Path().glob("no.h5*"))
