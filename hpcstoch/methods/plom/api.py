"""PLoM from Python."""

from __future__ import annotations  # keeps ArrayLike one word in help()

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from hpcstoch.core.problem import fit_in_memory
from hpcstoch.core.validation import validate_arguments
from hpcstoch.io.tables.in_memory import table_in_memory
from hpcstoch.methods.plom.model import PlomModel
from hpcstoch.methods.plom.options import PlomOptions
from hpcstoch.methods.plom.problem import PlomProblem
from hpcstoch.numerics.precision import Precision


def fit_plom(
    data: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    kernel: Literal["diffusion", "adaptive"] = "diffusion",
    epsilon: float | None = None,
    modes: int | None = None,
    preserve_moments: bool = True,
    reduced: bool = True,
    pca_error: float = 1e-9,
    friction: float = 1.5,
    step: float | None = None,
    steps: int | None = None,
    precision: Precision = "double",
    positive: Sequence[str] | bool = False,
    levels: Sequence[str] | bool = False,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    counts: Sequence[str] | bool | None = None,
    transform: Sequence[str] | bool | None = None,
    inequalities: Sequence[str] = (),
    seed: int = 0,
    comm: Any = None,
) -> PlomModel:
    """Learn a generator of rows like those of a table: probabilistic learning on manifolds (Soize and Ghanem, 2016).

    Parameters
    ----------
    data
        The table, (rows, columns), with one observation in each row: an array, a data frame, or a dict of columns.
        Columns of text or of true and false are categories. Rows with a masked value are left out.
    names
        The names of the columns. By default those of a data frame, or else "column 1", "column 2" and so on.
        If a data frame has columns of these names, they are taken, in this order.
    kernel
        "diffusion" is the paper's generator, whose rows stay close to the data's. "adaptive" tunes itself on held-out
        rows, and makes new, independent ones. It takes none of the options from ``epsilon`` to ``precision``.
    epsilon
        The scale of the diffusion kernel, exp(-distance^2 / (4 epsilon)). By default it is chosen from the data.
    modes
        The number of diffusion-map vectors that are kept. With more, the samples scatter further from the data.
        By default the fewest that carry the data's covariance.
    preserve_moments
        Give each set of samples the mean and covariance of the data. False is the published equation.
    reduced
        Keep the samples near the manifold of the data. False samples the plain kernel density estimate.
    pca_error
        The share of the scaled table's variance that the principal components may leave out.
    friction
        The damping of the chains.
    step, steps
        The length and the number of a chain's steps. By default they follow from the bandwidth and the friction.
    precision
        That of the kernel sums in the chains. "single" is faster.
    positive
        The columns that must not turn negative, or True for all.
    levels
        The columns that take only values seen in the data, or True for all.
    bounds
        The lower and the upper bound of some columns, by name.
    counts
        The columns that stay whole numbers, True for all or False for none. By default those that are so in the data.
    transform
        The columns that the diffusion kernel takes as normal scores, True for all or False for none. By default those
        with long tails, outliers or repeated values, unless an option refers to the paper's equations.
    inequalities
        Conditions that every row keeps, such as "inner < outer". A name that is not one word stands in backticks.
    seed
        Of the random numbers in the fit. ``sample`` takes a seed of its own.
    comm
        An MPI communicator, whose ranks all make this call. None is this process alone.

    Returns
    -------
    PlomModel
        Its ``sample(n)`` is an array (n, columns). A category holds the numbers of its ``columns[k].labels``.

    Examples
    --------
    >>> import numpy as np
    >>> import hpcstoch
    >>> load = np.linspace(1, 3, 60)
    >>> model = hpcstoch.fit_plom(np.column_stack([load, load**-2]), names=["load", "life"], positive=["life"])
    >>> model.sample(120, seed=1).shape
    (120, 2)
    """
    arguments = {
        "kernel": kernel,
        "epsilon": epsilon,
        "modes": modes,
        "preserve_moments": preserve_moments,
        "reduced": reduced,
        "pca_error": pca_error,
        "friction": friction,
        "step": step,
        "steps": steps,
        "precision": precision,
        "positive": positive,
        "levels": levels,
        "bounds": bounds,
        "counts": counts,
        "transform": transform,
        "inequalities": inequalities,
    }
    options = validate_arguments(PlomOptions, arguments, "fit_plom")
    return fit_in_memory(problem_from_array(data, names, options), seed, comm)


def problem_from_array(data: ArrayLike, names: Sequence[str] | None, options: PlomOptions) -> PlomProblem:
    """The problem for an array or a data frame. A vector is one column."""
    table = table_in_memory(data, names)
    return PlomProblem(table.values, table.names, options, notes=table.notes, labels=table.labels)
