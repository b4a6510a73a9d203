"""The batch scripts, through a real SLURM on this machine's loopback."""

import csv
import getpass
import os
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import hpcstoch
from tests.campaign.toy_runs import PROGRAM, assert_same, cli, logged, wait_for, write_job
from tests.support import MPIEXEC, info, samples_of
from tests.tutorials.answers import FAILURE
from tests.tutorials.pages import figures, follow, text_of

pytestmark = pytest.mark.slurm
SCRIPTS = Path(__file__).parents[2] / "slurm"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def configuration(folder):
    host, user = socket.gethostname().split(".")[0], getpass.getuser()
    settings = {
        "ClusterName": "hpcstoch-test",
        "SlurmctldHost": f"{host}(127.0.0.1)",
        "SlurmctldPort": free_port(),
        "SlurmdPort": free_port(),
        "SlurmUser": user,
        "AuthInfo": f"socket={folder}/munge.socket,cred_expire=5",  # a requeued job waits this long
        "StateSaveLocation": folder,
        "SlurmdSpoolDir": folder,
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "node.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "sched_interval=1,batch_sched_delay=0",
        "MaxArraySize": 2,
        # MPICH 5 names its shared memory after the job, and trips over what a killed job of that number has left.
        "FirstJobId": 1 + secrets.randbelow(10**7),
        "SlurmdParameters": "config_overrides",
        "NodeName": f"{host} NodeAddr=127.0.0.1 CPUs=4",
        "PartitionName": "test Nodes=ALL Default=YES State=UP",
    }
    return "".join(f"{key}={value}\n" for key, value in settings.items())


def ask(*words):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True).stdout.strip()


@pytest.fixture(scope="module", autouse=True)
def cluster():
    if os.geteuid() != 0 or not all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch"))):
        pytest.skip("needs root, and SLURM and MUNGE installed")
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        folder, daemons = Path(name), []
        (folder / "slurm.conf").write_text(configuration(folder))
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "toy").write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, *PROGRAM])} "$@"\n')
        (folder / "toy").chmod(0o755)
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        patch.setenv("HPCSTOCH", str(folder / "toy"))
        patch.setenv("HPCSTOCH_LAUNCHER", "srun --mpi=pmi2")
        munge = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        try:
            daemons.append(subprocess.Popen(["munged", "-F", "--force", f"--socket={folder}/munge.socket", *munge]))
            wait_for((folder / "munge.socket").exists)
            daemons += [subprocess.Popen([daemon, "-D"]) for daemon in ("slurmctld", "slurmd")]
            wait_for(lambda: ask("sinfo", "--noheader", "--format=%t") == "idle", 60, pause=0.5)
            yield
            ask("scancel", "--partition=test")
        finally:
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait(60)


def submit(*words):
    return (
        subprocess.run(["sbatch", "--parsable", *map(str, words)], capture_output=True, check=True)
        .stdout.decode()
        .strip()
    )


def logs_at_the_end():
    wait_for(lambda: not ask("squeue", "--noheader"), 300, pause=0.5)
    return "".join(path.read_text() for path in sorted(Path().glob("hpcstoch-*.log")))


def test_one_job():
    submit(SCRIPTS / "job.sbatch", write_job(), "out.h5")
    assert "on 2 ranks" in logs_at_the_end()
    cli("run", "job.toml")
    assert_same("job.h5", "out.h5")


@pytest.mark.parametrize("launcher", ["srun --mpi=pmi2", MPIEXEC], ids=["srun", "mpiexec"])
def test_a_signal_makes_the_job_requeue_and_resume(monkeypatch, launcher):
    monkeypatch.setenv("HPCSTOCH_LAUNCHER", launcher)
    job = submit(SCRIPTS / "requeue.sbatch", "run", write_job(2000, pause=0.05), "-o", "out.h5")
    wait_for(lambda: len(logged("block")) > 20)
    ask("scancel", "--batch", "--signal=USR1", job)
    text = logs_at_the_end()
    assert text.index("stopped by signal SIGUSR1") < text.index("Resuming with") < text.index("All checks hold")
    assert sorted(block for block, _ in logged("block")) == list(range(200))
    cli("run", write_job(2000))
    assert samples_of("job.h5").tobytes() == samples_of("out.h5").tobytes()


def test_more_tasks_than_an_array_holds_with_their_merge():
    submit(SCRIPTS / "array.sbatch", write_job(), "out.h5", 95, 3)
    assert logs_at_the_end().count("on 2 ranks") >= 4
    cli("run", "job.toml")
    assert_same("job.h5", "out.h5")


def test_a_rank_that_crashes_leaves_none_waiting(monkeypatch):
    monkeypatch.setenv("SLURM_WAIT", "2")
    submit(SCRIPTS / "job.sbatch", write_job(10**6, pause=0.05, held=1), "out.h5")
    wait_for(lambda: logged("drawer"))
    os.kill(logged("drawer")[0][0], signal.SIGKILL)
    assert "Killed" in logs_at_the_end()


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_calculix_through_a_requeue_repeats_only_the_calls_in_hand():
    cli("example", "calculix")
    calls = Path("calls").absolute()
    calls.touch()
    # From the fifth realization on, calls wait until the job has been stopped.
    gate = f'[ "$1" -lt 4 ] || while [ ! -e {calls}.open ]; do sleep 0.1; done'
    Path("gated").write_text(f'#!/bin/sh\necho "$1" >> {calls}\n{gate}\nexec ccx -i column\n')
    Path("gated").chmod(0o755)
    text = Path("calculix.toml").read_text().replace("samples = 200", "samples = 8")
    Path("direct.toml").write_text(text)
    Path("calculix.toml").write_text(text.replace('"ccx", "-i", "column"', '"./gated", "{{ number }}"'))
    cli("slurm", "calculix.toml", "--requeue", "--time", "10m", "--ranks", 2, "-o", "calculix.sbatch")
    job = submit("calculix.sbatch")

    def called():
        return sorted(map(int, calls.read_text().split()))

    wait_for(lambda: sum(number >= 4 for number in called()) == 2, 300, pause=0.2)
    in_hand = called()[-2:]
    ask("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: "Requeuing" in Path(f"hpcstoch-{job}.log").read_text(), pause=0.2)
    Path("calls.open").touch()
    log = logs_at_the_end()
    assert log.index("stopped by signal SIGUSR1") < log.index("P(deflection > 0.009)")
    assert called() == sorted([*range(8), *in_hand])
    cli("run", "direct.toml")
    assert info("calculix.h5")["quantity"] == info("direct.h5")["quantity"]


def test_the_tutorial_gives_the_numbers_of_one_core_and_then_extends_them():
    assert "on 2 ranks" in follow("slurm", Path.cwd())
    cli("example", "slope", "-o", "alone")
    alone = figures(FAILURE, cli("run", "alone/slope.toml", "-o", "alone.h5"))
    extended = hpcstoch.load("slope.h5")
    assert extended.count == 40000
    assert (
        extended.outputs(0, 10000)["utilization"].tobytes()
        == hpcstoch.load("alone.h5").outputs()["utilization"].tobytes()
    )
    assert "10,000 of the 40,000 calls of the quantity are done already" in logs_at_the_end()
    probability, _, low, high = figures(FAILURE, cli("info", "slope.h5"))
    assert high - low == pytest.approx((alone[3] - alone[2]) / 2, rel=0.25)
    assert figures(FAILURE, text_of("slurm"))[0] == pytest.approx(probability, abs=1.5 * (high - low))


def test_a_sweep_as_an_array():
    submit("--array=0-1", SCRIPTS / "requeue.sbatch", "sweep", write_job(), "--vary", "seed=4,5", "--task", "{task}")
    logs_at_the_end()
    assert [info(f"job-sweep/case-000{case}.h5")["seed"] for case in (0, 1)] == [4, 5]


def test_srun_without_its_mpi_plugin_is_refused(monkeypatch):
    monkeypatch.setenv("HPCSTOCH_LAUNCHER", "srun --mpi=none")
    submit(SCRIPTS / "job.sbatch", write_job(), "out.h5")
    assert logs_at_the_end().count("sees a world of 1") == 1
    assert not list(Path().glob("out.h5*"))


def test_the_scaling_table():
    job = submit(SCRIPTS / "scaling.sbatch", write_job(), 50)
    logs_at_the_end()
    rows = list(csv.DictReader(Path(f"scaling-{job}.csv").read_text().splitlines()))
    assert [(row["ranks"], row["samples"]) for row in rows] == [("1", "50"), ("1", "50"), ("2", "50"), ("2", "100")]
    assert all(float(row["sampling_seconds"]) > 0 for row in rows)


@pytest.mark.parametrize("kind", [("--requeue",), ("--array", 2)], ids=["requeue", "array"])
def test_a_written_script_keeps_odd_names_as_text(kind, monkeypatch):
    name = "it's $(touch hit) `touch hit`;\n#SBATCH --hold"
    cli("example", "circles")
    Path("q x.py").write_text("def quantity(row):\n    return row[0]\n")
    Path(f"{name}.toml").write_text('quantity.file = "q x.py"\n' + Path("circles.toml").read_text())
    cli("slurm", f"{name}.toml", *kind, "--time", "5m", "-o", "written.sbatch")
    monkeypatch.setenv("SBATCH_EXPORT", "PATH,PYTHONPATH,SLURM_CONF")  # as on sites that pass on few variables
    submit("written.sbatch")
    text = logs_at_the_end()
    assert Path(f"{name}.h5").exists(), text
    assert info(f"{name}.h5")["quantity"]["standard_deviation"] > 0
    assert not Path("hit").exists()
