"""Translation processes from Python, without a job file."""

from __future__ import annotations  # keeps ArrayLike one word in help()

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.problem import fit_in_memory
from hpcstoch.core.validation import validate_arguments
from hpcstoch.gaussian.sobol import Noise
from hpcstoch.inputs.arguments import Arguments
from hpcstoch.inputs.measurements.spec import add_measurements
from hpcstoch.methods.itam.model import ItamModel
from hpcstoch.methods.itam.options import SamplerKind, Solver
from hpcstoch.methods.itam.spec import ItamJob

#: A matrix, a formula, a function of two arrays, or a dict with the keys of the job file's table.
Moments = ArrayLike | Callable[[np.ndarray, np.ndarray], ArrayLike] | Mapping[str, Any]


def fit_itam(
    points: ArrayLike | Mapping[str, Any] | None = None,
    *,
    mesh: Any = None,
    marginal: Any = None,
    marginals: Sequence[Any] | None = None,
    cross: ArrayLike | None = None,
    components: int | Sequence[str] | None = None,
    covariance: Moments | None = None,
    correlation: Moments | None = None,
    spectrum: Moments | None = None,
    frequencies: ArrayLike | None = None,
    records: ArrayLike | Mapping[str, Any] | None = None,
    mean: ArrayLike | None = None,
    std: ArrayLike | None = None,
    value_units: str | Sequence[str] | None = None,
    sampler: SamplerKind = "auto",
    solver: Solver = "direct",
    tolerance: float = 1e-3,
    max_iterations: int = 1000,
    modes: int | None = None,
    variance_kept: float | None = None,
    measurements: Any = None,
    noise: Noise = "random",
    seed: int = 0,
    comm: Any = None,
) -> ItamModel:
    """Fit a process with exact marginals, and a correlation as near to the target as they allow.

    Give one of ``covariance``, ``correlation``, ``spectrum`` and ``records``. A dict has the keys of the job file's
    table of the same name.

    Parameters
    ----------
    points : array_like or dict
        The times, (n,), or the coordinates, (n, 1 to 3). A dict is a ``grid``, or names a ``file``.
    mesh : path, meshio.Mesh or dict, optional
        In place of ``points``: the nodes of a mesh. A dict has either of those as ``file``, with ``at`` and ``region``.
    marginal : scipy distribution, dict, list of those, or array_like
        The law at each point. A distribution's parameters may be arrays of length n, a list has n laws, and an array
        holds observations.
    marginals : list, optional
        In place of ``marginal``: one such for each of several components.
    cross : float or array_like, optional
        The correlation between components at one point: a matrix, or one number for all pairs. By default 0.
    components : int or list of str, optional
        The names of the components, or the number of those that share ``marginal``.
    covariance, correlation : dict, str, callable or array_like, optional
        A named kernel, a formula, a function of two arrays of points that broadcast, or an (n, n) matrix. A covariance
        sets the variances unless ``std`` does. A correlation leaves those of the marginal.
    spectrum : dict, str, callable or array_like, optional
        A named or stationary spectrum as a dict. Otherwise the one-sided S(w, t), as a formula, a function or an
        (n, frequencies) matrix.
    frequencies : array_like, optional
        The rising angular frequencies of a ``spectrum`` that is not a dict.
    records : array_like or dict, optional
        Measurements, (records, n). They also give the marginals, unless ``marginal`` does.
    mean, std : array_like or str, optional
        One number, one for each point, or a formula. They choose the shape of a lognormal, gamma, Weibull or beta
        that has none, and shift and stretch any other marginal.
    value_units : str or list of str, optional
        The unit of the values, or of each component, for plots and exports. That of the coordinates is the key
        ``units`` of a dict for ``points`` or ``mesh``.
    sampler : {"auto", "dense", "sparse", "low-rank"}
        By default dense up to 5,000 points, and beyond that low-rank for a smooth target and sparse for any other.
    solver : {"direct", "paper", "paper-once"}
        Direct minimization of the error, the iteration of Kim and Shields (2015), or that with one projection.
    tolerance : float
        Stop when ten iterations gain less than this, in percentage points of error.
    max_iterations : int
        The most iterations of the solver.
    modes : int, optional
        Keep this many Karhunen-Loeve modes. By default all are kept.
    variance_kept : float, optional
        In place of ``modes``: keep enough for this share of the Gaussian variance.
    measurements : path, array_like, data frame or dict, optional
        Rows of coordinates and then a value for each component, or NaN, which all realizations honour. A dict has the
        keys of the job file's table, with ``data`` in place of ``file`` for a table in memory. A marginal or a
        correlation that is not given is fitted to them.
    noise : {"random", "sobol"}
        With "sobol", means over the realizations converge faster, and the realizations depend on each other.
    seed : int
        The seed of the fit. ``sample`` takes its own.
    comm : mpi4py communicator, optional
        The ranks that share the fit, all of which must make the call. By default this process works alone.

    Returns
    -------
    ItamModel
        Its ``sample(count)`` has the shape (count, n), with a last axis for several components. Its ``error_percent``
        says how far the target is missed.

    Examples
    --------
    >>> import hpcstoch
    >>> model = hpcstoch.fit_itam(
    ...     {"stop": 2, "points": 21},
    ...     marginal={"name": "lognorm", "params": {"s": 0.5}},
    ...     correlation={"name": "exponential", "length": 1},
    ... )
    >>> model.sample(3, seed=1).shape
    (3, 21)
    """
    options = {
        "sampler": sampler,
        "solver": solver,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
        "modes": modes,
        "variance_kept": variance_kept,
    }
    arguments = Arguments({"method": "itam", "noise": noise, "value_units": value_units, "itam": options})
    if components is not None:
        arguments.tables["components"] = list(components) if isinstance(components, tuple) else components
    arguments.add_points(points, mesh)
    arguments.add(marginals=marginals, cross=cross)
    arguments.add_moments(covariance=covariance, correlation=correlation)
    arguments.add(marginal=marginal, mean=mean, std=std, spectrum=spectrum, frequencies=frequencies, records=records)
    add_measurements(arguments, measurements)
    job = validate_arguments(ItamJob, arguments.tables, "fit_itam")
    return fit_in_memory(job.problem(arguments.objects), seed, comm)
