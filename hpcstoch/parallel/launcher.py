"""Which launcher started this process, and whether the MPI library agrees with it."""

import os
from dataclasses import dataclass
from typing import Any

from hpcstoch.errors import InputError

OPEN_MPI, HYDRA, SRUN = "Open MPI's mpirun", "an MPICH-style (PMI) launcher", "srun"

# An mpiexec inside a SLURM job has SLURM's variables too, so SLURM comes last.
_VARIABLES = (
    (OPEN_MPI, "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    (HYDRA, "PMI_SIZE", "PMI_RANK"),
    (SRUN, "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_MEND = (
    "Use the mpiexec that belongs to the library, or srun with --mpi=pmi2 for MPICH or --mpi=pmix for Open MPI. "
    "`hpcstoch doctor` shows what is installed."
)


@dataclass(frozen=True)
class Launch:
    launcher: str | None
    size: int
    rank: int


def launch() -> Launch:
    for launcher, size, rank in _VARIABLES:
        if os.environ.get(size, "").isdigit():
            return Launch(launcher, int(os.environ[size]), int(os.environ.get(rank, 0)))
    return Launch(None, 1, 0)


def load_mpi() -> Any:
    """mpi4py's ``MPI`` module, which this call does not initialize, or None if there is no MPI library."""
    import mpi4py

    before = mpi4py.rc.initialize
    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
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
    if started.size == 1 and not (started.launcher is None and {"PMIX_RANK", "PMI_RANK"} & set(os.environ)):
        return None
    mpi = load_mpi()
    how = f"{started.launcher} started {started.size} processes" if started.launcher else "a launcher started this run"
    if mpi is None:
        raise InputError(f"{how}, but mpi4py finds no MPI library. Load the site's MPI module, or `pip install mpich`.")
    vendor = mpi.get_vendor()[0]
    if started.launcher == OPEN_MPI and vendor != "Open MPI":
        raise InputError(f"{how}, but mpi4py uses {vendor}. {_MEND}")
    if not mpi.Is_initialized():
        mpi.Init()
    size = mpi.COMM_WORLD.Get_size()
    if started.launcher and size != started.size:
        raise InputError(f"{how}, but {vendor} sees a world of {size}, so they would overwrite each other. {_MEND}")
    return mpi.COMM_WORLD
