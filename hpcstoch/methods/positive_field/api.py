"""Positive fields from Python, without a job file."""

from __future__ import annotations  # keeps ArrayLike one word in help()

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.problem import fit_in_memory
from hpcstoch.core.validation import validate_arguments
from hpcstoch.inputs.arguments import Arguments
from hpcstoch.methods.positive_field.model import PositiveFieldModel
from hpcstoch.methods.positive_field.spec import PositiveFieldJob

#: A matrix, a formula, a function of two arrays, or a dict with the keys of the job file's table.
Moments = ArrayLike | Callable[[np.ndarray, np.ndarray], ArrayLike] | Mapping[str, Any]


def fit_positive_field(
    points: ArrayLike | Mapping[str, Any] | None = None,
    mean: ArrayLike | Mapping[str, Any] = 1.0,
    covariance: Moments | None = None,
    *,
    mesh: Any = None,
    correlation: Moments | None = None,
    spectrum: Mapping[str, Any] | None = None,
    std: ArrayLike | Mapping[str, Any] | None = None,
    value_units: str = "",
    terms: int | None = None,
    barrier: float | None = None,
    solver: Mapping[str, Any] | None = None,
    seed: int = 0,
    comm: Any = None,
) -> PositiveFieldModel:
    """Fit a field that stays above zero, has a given mean and covariance, and otherwise has the most entropy.

    Give one of ``covariance``, ``correlation`` and ``spectrum``. A dict has the keys of the job file's table of the
    same name.

    Parameters
    ----------
    points : array_like or dict
        The coordinates, (n,) or (n, 1 to 3). A dict is a ``grid``, or names a ``file``.
    mean : array_like, str or dict
        One number above zero, one for each point, a formula of the coordinates, or a ``file``.
    covariance, correlation : dict, str, callable or array_like, optional
        A named kernel, a formula, a function of two arrays of points that broadcast, or an (n, n) matrix.
    mesh : path, meshio.Mesh or dict, optional
        In place of ``points``: the nodes of a mesh. A dict has either of those as ``file``, with ``at`` and ``region``.
    spectrum : dict, optional
        The spectrum of a process.
    std : array_like, str or dict, optional
        The standard deviation, in the forms of ``mean``. A correlation or a named spectrum needs it. Of any other
        target it leaves only the correlation.
    value_units : str, optional
        The unit of the values, for plots and exports. That of the coordinates is the key ``units`` of a dict for
        ``points`` or ``mesh``.
    terms : int, optional
        The number of Karhunen-Loeve terms, up to 80. By default 30 at most: enough for 95% of the variance and, if
        possible, for the variogram between neighbours.
    barrier : float, optional
        The weight of the term that keeps the field away from zero. By default 1 / n, or less for a large variance.
    solver : dict, optional
        The keys of a job's ``[solver]`` table.
    seed : int
        The seed of the fit. ``sample`` takes its own.
    comm : mpi4py communicator, optional
        The ranks that share the fit, all of which must make the call. By default this process works alone.

    Returns
    -------
    PositiveFieldModel
        Its ``sample(count)`` has the shape (count, n).

    Examples
    --------
    >>> import hpcstoch
    >>> kernel = {"name": "gaussian", "length": 1, "variance": 0.1}
    >>> model = hpcstoch.fit_positive_field({"stop": 1, "points": 20}, 1.0, kernel, solver={"tolerance": 0.05})
    >>> fields = model.sample(10)
    >>> fields.shape, bool(fields.min() > 0)
    ((10, 20), True)
    """
    arguments = Arguments(
        {
            "method": "positive-field",
            "mean": _as_key(mean),
            "std": _as_key(std),
            "value_units": value_units,
            "field": {"terms": terms, "barrier": barrier},
            "solver": solver,
        }
    )
    arguments.add_points(points, mesh)
    arguments.add_moments(covariance=covariance, correlation=correlation, spectrum=spectrum)
    job = validate_arguments(PositiveFieldJob, arguments.tables, "fit_positive_field")
    return fit_in_memory(job.problem(arguments.objects), seed, comm)


def _as_key(value: Any) -> Any:
    """Whatever acts as an array, such as a column of a data frame, as a NumPy array."""
    return np.asarray(value) if hasattr(value, "__array__") else value
