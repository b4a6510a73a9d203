"""hpcstoch doctor"""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from hpcstoch.parallel.launcher import load_mpi


class Finding(NamedTuple):
    subject: str
    state: str
    mend: str = ""
    broken: bool = False


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def execute(arguments: argparse.Namespace) -> int:
    mpi = load_mpi()
    findings = [*_versions(), *_mpi(mpi), _hdf5(), _threads(), _cache()]
    for finding in findings:
        print(
            f"{'FAIL' if finding.broken else 'note' if finding.mend else 'ok':4}  {finding.subject:11}  {finding.state}"
        )
        if finding.mend:
            print(f"{'':19}{finding.mend}")
    return int(any(finding.broken for finding in findings))


def _versions() -> Iterator[Finding]:
    from hpcstoch.campaign.record import library_versions

    yield Finding("versions", ", ".join(f"{name} {version}" for name, version in library_versions().items()))


def _mpi(mpi: Any) -> Iterator[Finding]:
    if mpi is None:
        mend = "For several ranks, load the site's MPI module, or on a workstation `pip install mpich`."
        yield Finding("MPI library", "none found, so jobs run in one process", mend)
        return
    vendor, version = mpi.get_vendor()
    yield Finding("MPI library", f"{vendor} {'.'.join(map(str, version))}")
    if shutil.which("srun"):
        plugin = "pmix" if vendor == "Open MPI" else "pmi2"
        yield Finding("SLURM", f"srun is here; with {vendor} use `srun --mpi={plugin}`")
    own = shutil.which("mpiexec", path=Path(sys.executable).parent)
    launcher = shutil.which("mpiexec") or own
    if launcher is None:
        yield Finding("launcher", "no mpiexec on PATH", "Use srun, or add the MPI library's bin folder to PATH.")
        return
    if (fault := _launch_fault(launcher, vendor)) is None:
        yield Finding("launcher", f"{launcher} starts 2 ranks in one world")
    elif own and own != launcher and _launch_fault(own, vendor) is None:
        yield Finding("launcher", f"{launcher} {fault}", f"Use {own}, which works: activate the environment.")
    else:
        yield Finding("launcher", f"{launcher} {fault}", f"Put the mpiexec of this {vendor} first on PATH.", True)


def _launch_fault(launcher: str, vendor: str) -> str | None:
    """What goes wrong when ``launcher`` starts two ranks, if anything."""
    probe = "from hpcstoch.parallel.launcher import world; assert world().allreduce(1) == 2"
    try:
        banner = subprocess.run([launcher, "--version"], capture_output=True, text=True, timeout=20).stdout
        if any(name in banner for name in ("Open MPI", "OpenRTE")) != (vendor == "Open MPI"):
            return f"does not belong to {vendor}"
        done = subprocess.run(
            [launcher, "-n", "2", sys.executable, "-c", probe],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=30,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"does not run ({type(error).__name__})"
    said = [
        line.strip() for line in done.stderr.splitlines() if line.strip(" -") and not line.startswith((" ", "Trace"))
    ]
    return f"cannot start 2 ranks: {said[0] if said else done.returncode}" if done.returncode else None


def _hdf5() -> Finding:
    import h5py

    if h5py.get_config().mpi:
        return Finding("HDF5", "parallel: the ranks write one shared file")
    return Finding("HDF5", "serial: each rank writes its own shards, behind one virtual dataset")


def _threads() -> Finding:
    import scipy.linalg  # noqa: F401  (loads its BLAS)
    from threadpoolctl import threadpool_info

    pools = {f"{pool['internal_api']} {pool['version']}": pool["num_threads"] for pool in threadpool_info()}
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    state = (
        f"{max(pools.values(), default=1)} a rank ({', '.join(pools)}); {cores} cores here, so start one rank a core"
    )
    return Finding("threads", state)


def _cache() -> Finding:
    from hpcstoch.jit import cache_folder, kernel

    compiled, generated = kernel(_cache).stats.cache_path, cache_folder()
    if compiled and generated:
        return Finding("cache", f"compiled code in {Path(compiled).parents[1]}, formulas in {generated}")
    return Finding(
        "cache", "no writable folder, so every run compiles", "Set NUMBA_CACHE_DIR to a folder you can write."
    )
