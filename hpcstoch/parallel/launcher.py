"""Which launcher started this process, and whether the MPI library agrees with it."""

import os
import sys
from dataclasses import dataclass
from typing import Any

from hpcstoch.errors import InputError

OPEN_MPI = "Open MPI's mpirun"
HYDRA = "an MPICH-style (PMI) launcher"
SRUN = "srun"

# The variables in which each launcher gives the number of processes and the rank.
# An mpiexec inside a SLURM job has SLURM's variables too, so SLURM comes last.
_VARIABLES = (
    (OPEN_MPI, "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    (HYDRA, "PMI_SIZE", "PMI_RANK"),
    (SRUN, "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
# Others give the rank alone: PMIx, PMI, MPICH's `mpiexec -pmi-port`, and Cray's PALS and ALPS.
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE")
_LOCAL_SIZE_VARIABLES = ("MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")  # the processes on this host
_MISMATCH_REMEDY = (
    "Use the mpiexec that belongs to the library, or srun with --mpi=pmi2 for MPICH, --mpi=cray_shasta for Cray MPICH "
    "or --mpi=pmix for Open MPI. `hpcstoch doctor` shows what is installed."
)


@dataclass(frozen=True)
class Launch:
    """What the environment says about the start of this process."""

    launcher: str | None
    size: int | None  # None if only MPI can tell
    rank: int


def launch() -> Launch:
    """How this process was started. This needs no MPI library."""
    for launcher, size_variable, rank_variable in _VARIABLES:
        size = _number_in(size_variable)
        # The helpers of an mpiexec inside a SLURM job are a step of their own, whose size is not ours.
        is_under_mpiexec = launcher == SRUN and "PMI_ID" in os.environ
        if size is not None and not is_under_mpiexec:
            return Launch(launcher, size=size, rank=_number_in(rank_variable) or 0)
    rank = _number_in(*_RANK_VARIABLES)
    return Launch(launcher=None, size=1 if rank is None else None, rank=rank or 0)


def _number_in(*variables: str) -> int | None:
    """The value of the first of these environment variables that holds a number."""
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdecimal()), None)


def srun_plugin(mpi: Any) -> str:
    """The value of srun's ``--mpi`` that suits the library behind mpi4py's ``MPI`` module."""
    if "CRAY MPICH" in mpi.Get_library_version().upper():
        return "cray_shasta"
    return "pmix" if mpi.get_vendor()[0] == "Open MPI" else "pmi2"


def load_mpi() -> Any:
    """mpi4py's ``MPI`` module, which this call does not initialize, or None if there is no MPI library."""
    import mpi4py

    before = mpi4py.rc.initialize
    mpi4py.rc.initialize = False
    mpi4py.rc.finalize = True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    finally:
        mpi4py.rc.initialize = before
    return MPI


def world() -> Any:
    """The communicator of all launched processes, or None for a process alone, which needs no MPI library."""
    started = launch()
    if started.size == 1:
        return None
    mpi = load_mpi()
    how = f"{started.launcher} started {started.size} processes" if started.launcher else "a launcher started this run"
    if mpi is None:
        raise InputError(f"{how}, but mpi4py finds no MPI library. Load the site's MPI module, or `pip install mpich`.")
    vendor = mpi.get_vendor()[0]
    if started.launcher == OPEN_MPI and vendor != "Open MPI":
        raise InputError(f"{how}, but mpi4py uses {vendor}. {_MISMATCH_REMEDY}")
    if not mpi.Is_initialized():
        from hpcstoch.parallel.start_limit import limited_start

        with limited_start(started.rank):
            mpi.Init()
    size = mpi.COMM_WORLD.Get_size()
    local_size = _number_in(*_LOCAL_SIZE_VARIABLES)
    least_size = max(started.rank + 1, local_size or 1)
    is_split = size < least_size if started.size is None else size != started.size
    if is_split:
        fault = f"{how}, but {vendor} sees a world of {size}, so they would overwrite each other. {_MISMATCH_REMEDY}"
        if started.rank == 1 and started.size is None and local_size is None:
            print(f"error: {fault}", file=sys.stderr)  # rank 0, which speaks for all, has no way to notice
        raise InputError(fault)
    return mpi.COMM_WORLD
