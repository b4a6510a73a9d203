"""Stationary fields from Python, without a job file."""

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
from hpcstoch.methods.field.model import FieldModel
from hpcstoch.methods.field.spec import FieldJob
from hpcstoch.numerics.precision import Precision

#: A function of one array for each axis, a formula, rows of formulas, or a dict with the keys of the job file's table.
Moments = Callable[..., ArrayLike] | str | Sequence[Sequence[str | float]] | Mapping[str, Any]


def fit_field(
    shape: int | Sequence[int] | Mapping[str, Any] | None = None,
    *,
    spacing: float | Sequence[float] | None = None,
    components: int | Sequence[str] | None = None,
    marginal: Any = None,
    mean: ArrayLike | str | None = None,
    std: ArrayLike | str | None = None,
    copula: Mapping[str, Any] | None = None,
    uniform: Mapping[str, Any] | None = None,
    map: Callable[[np.ndarray], ArrayLike] | Mapping[str, Any] | None = None,
    uniforms: int | None = None,
    correlation: Moments | None = None,
    covariance: Moments | None = None,
    spectrum: Moments | None = None,
    convention: str | None = None,
    coherence: Mapping[str, Any] | None = None,
    records: ArrayLike | Mapping[str, Any] | None = None,
    max_lag: int | None = None,
    seasons: bool | str | float | Sequence[str | float] | None = None,
    harmonics: int | None = None,
    trend: bool | int | None = None,
    value_units: str | Sequence[str] | None = None,
    solver: str = "gradient",
    max_iterations: int = 1000,
    order: int | None = None,
    sampling: str = "exact",
    periodic: bool | Sequence[bool] = False,
    measurements: Any = None,
    precision: Precision = "double",
    noise: Noise = "random",
    seed: int = 0,
    comm: Any = None,
) -> FieldModel:
    """Fit a stationary field, scalar or with several components, on a regular grid in one to three dimensions.

    Give the law at a point as one of ``marginal``, ``uniform`` and ``map``, and the target as one of ``correlation``,
    ``covariance``, ``spectrum`` and ``records``. A dict has the keys of the job file's table of the same name.

    Parameters
    ----------
    shape : int, sequence of int or dict, optional
        The number of points along each axis, or the whole ``grid`` as a dict. By default the length of ``records``.
    spacing : float or sequence of float, optional
        The distance between neighbours, for all axes or for each. By default 1.
    components : int or sequence of str, optional
        Their number or their names, where nothing else gives the number.
    marginal : scipy distribution, dict, list of those, or array_like, optional
        The law of all components, a list with the law of each, or observations.
    mean, std : array_like or str, optional
        One number, one for each component, or a formula of the coordinates, which makes a trend. They choose the shape
        of a lognormal, gamma, Weibull or beta that has none, and shift and stretch any other marginal.
    copula : dict, optional
        Joins the marginals.
    uniform : dict, optional
        A uniform law on a disk, ball or simplex.
    map : callable or dict, optional
        A function from independent uniforms, (uniforms, points), to the values, (components, points), or its formulas.
        No file can hold a function, so such a model draws only in the process that fitted it.
    uniforms : int, optional
        How many uniforms the function ``map`` takes.
    correlation, covariance, spectrum : dict, str or callable, optional
        A named model, a formula of the lag or frequency, or a function of one array for each axis. That returns their
        shape, with two more axes for a matrix. The law sets the variances, whichever is given.
    convention : {"two-sided-angular", "one-sided-angular", "one-sided-hz"}, optional
        That of a ``spectrum`` which is not named.
    coherence : dict, optional
        Points in space that share a scalar ``spectrum``, and their coherence. Each point is a component.
    records : array_like or dict, optional
        A measured series, (steps, components), with NaN in the gaps. Without a law it also gives the marginals.
    max_lag : int, optional
        The number of steps up to which the correlation of ``records`` is kept. By default until it sinks into noise.
    seasons : bool, str, float or list of those, optional
        The cycles of ``records`` to fit and put back: periods in steps, ``"year"``, ``"week"`` or ``"day"`` for a file
        with dates, or True for those that stand out.
    harmonics : int, optional
        How many sinusoids shape each cycle. By default 2 to 12, by how often it recurs in the records.
    trend : bool or int, optional
        Fit a trend to ``records`` and put it back. A number is its degree, and True is 1.
    value_units : str or list of str, optional
        The unit of the values, or of each component, for plots and exports. That of the coordinates is the key
        ``units`` of a dict for ``shape``.
    solver : {"gradient", "rational", "itam"}
        How the spectra of the underlying Gaussian fields are found.
    max_iterations : int
        The most iterations of the solver.
    order : int, optional
        The total degree of the law's Hermite series. The default falls with the number of Gaussian fields.
    sampling : {"exact", "series"}
        Draw through the law's own map, or through its truncated series.
    periodic : bool or sequence of bool
        Whether the field continues across opposite edges, along all axes or along each.
    measurements : path, array_like, data frame or dict, optional
        Rows of coordinates and then a value for each component, or NaN, which all realizations honour. A dict has the
        keys of the job file's table, with ``data`` in place of ``file`` for a table in memory. A marginal or a
        correlation that is not given is fitted to them.
    precision : {"double", "single"}
        That of the FFT. "single" is faster, and gives the same realizations to about six digits.
    noise : {"random", "sobol"}
        With "sobol", means over the realizations converge faster, and the realizations depend on each other.
    seed : int
        It has no effect, since this fit is deterministic. ``sample`` takes its own.
    comm : mpi4py communicator, optional
        The ranks that share the fit, all of which must make the call. By default this process works alone.

    Returns
    -------
    FieldModel
        Its ``sample(count)`` has the shape (count, *shape), with a last axis for several components.

    Examples
    --------
    >>> import hpcstoch
    >>> model = hpcstoch.fit_field(
    ...     (32, 16),
    ...     marginal={"name": "lognorm", "params": {"s": 0.3}},
    ...     correlation={"name": "exponential", "length": [4, 2], "angles": [30]},
    ... )
    >>> model.sample(3, seed=1).shape
    (3, 32, 16)
    """
    options: dict[str, Any] = {"solver": solver, "max_iterations": max_iterations, "order": order, "sampling": sampling}
    options["precision"] = precision
    options["periodic"] = list(periodic) if isinstance(periodic, Sequence) else periodic
    arguments = Arguments(
        {
            "method": "field",
            "noise": noise,
            "components": components,
            "value_units": value_units,
            "copula": copula,
            "uniform": uniform,
            "coherence": coherence,
            "field": options,
        }
    )
    arguments.add(marginal=marginal, mean=mean, std=std, map=map, uniforms=uniforms, records=records)
    for key, moments in {"correlation": correlation, "covariance": covariance, "spectrum": spectrum}.items():
        is_formula = moments is not None and not callable(moments) and not isinstance(moments, Mapping)
        arguments.add(**{key: {"formula": moments} if is_formula else moments})
    arguments.add_key("spectrum", convention=convention)
    arguments.add_key("records", max_lag=max_lag, seasons=seasons, harmonics=harmonics, trend=trend)
    if shape is None:
        arguments.add(spacing=spacing)  # of a grid that is as long as the records
    else:
        arguments.add(grid=shape if isinstance(shape, Mapping) else {"shape": shape})
        arguments.add_key("grid", spacing=spacing)
    add_measurements(arguments, measurements)
    job = validate_arguments(FieldJob, arguments.tables, "fit_field")
    return fit_in_memory(job.problem(arguments.objects), seed, comm)
