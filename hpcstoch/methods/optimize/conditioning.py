"""A request for conditional statistics, checked and carried out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.core.context import FitContext
from hpcstoch.errors import InputError
from hpcstoch.io.tables.names import listed
from hpcstoch.methods.optimize.distribution import Conditional, Description, Wanted
from hpcstoch.methods.optimize.enrichment import run_chains, sets_of
from hpcstoch.methods.optimize.features import Features
from hpcstoch.methods.optimize.joint_rules import JointRules
from hpcstoch.methods.optimize.model import OptimizeModel
from hpcstoch.methods.optimize.named_values import named_columns, numbers_of, points_of
from hpcstoch.methods.optimize.options import MOST_VALUES, Smoothing, column_index, require_order, varying_columns
from hpcstoch.methods.optimize.scatter import Source
from hpcstoch.methods.plom.model import PlomModel
from hpcstoch.parallel.team import Team
from hpcstoch.parallel.threads import one_thread

_FARTHEST = 1e6  # standard deviations from the data: a query beyond is surely in other units
_FEWER_CONDITIONS = "Take what is to be described out of the conditions, or out of the table of points."


@dataclass(frozen=True)
class Request:
    """What a user asks for, not yet checked. ``hpcstoch.conditional`` describes the fields."""

    given: Any
    columns: Sequence[str] | None
    quantiles: ArrayLike
    exceed: Sequence[tuple[str, Any]]  # (column, one threshold or several)
    samples: int
    seed: int


def table_model(model: object) -> PlomModel:
    """The part of ``model`` that holds its table."""
    plom = model.plom if isinstance(model, OptimizeModel) else model
    if not isinstance(plom, PlomModel):
        kind = getattr(model, "method", type(model).__name__)
        raise InputError(f"conditional statistics need a model of method plom or optimize, not {kind}.")
    return plom


class _Context(FitContext):
    """Passes on word of the progress, and stores nothing."""

    def __init__(self, team: Team, seed: int, progress: Callable[[str], None] | None) -> None:
        super().__init__(team, seed)
        self._progress = progress

    def progress(self, text: str) -> None:
        if self._progress:
            self._progress(text)


def describe(
    model: object, request: Request, smoothing: Smoothing, team: Team, progress: Callable[[str], None] | None = None
) -> Conditional:
    """Check ``request`` against ``model``, and answer it, telling ``progress`` each step. Collective."""
    plom = table_model(model)
    given = named_columns(request.given, "given")
    if not given:
        raise InputError("given: name at least one column with its values, as in {'age': [7, 28]}.")
    table = plom.data
    names = list(plom.names)
    inputs = varying_columns(table, list(given), names, "given")
    points = points_of(given, [plom.columns[column].labels for column in inputs], "given")
    _require_plausible(points, table[:, inputs], list(given))
    wanted = _wanted(request, plom)
    outputs = _described_columns(request, names, inputs, wanted)
    values_per_column = wanted.samples + len(wanted.levels) + 3  # with the mean, its error and the deviation
    if len(points) * len(outputs) * values_per_column > MOST_VALUES:
        raise InputError(
            f"the answer would hold over {MOST_VALUES:,} numbers. Ask for fewer points or samples at once."
        )
    features = Features(table, inputs, plom.labels)
    smoothing.require_fit(table, features)
    context = _Context(team, request.seed, progress)
    with team.guard(), one_thread():
        known = model.coordinates if isinstance(model, OptimizeModel) and model.seed == request.seed else ()
        chain_ends = run_chains(plom, smoothing.sets, context, known)
        sets = sets_of(plom, chain_ends, request.seed)
        source = Source(table, sets, inputs, features, smoothing, team)
        law = Description(source, plom.columns, points, wanted, context.progress).of(outputs)
        if wanted.samples:
            rules = JointRules(plom, inputs, outputs)
            for point, samples, spreads in zip(points, law.samples, np.nan_to_num(law.std), strict=True):
                rules.apply(point, samples, spreads)
    return law


def _described_columns(request: Request, names: list[str], given: list[int], wanted: Wanted) -> list[int]:
    """The columns that were asked for and then those with a threshold, each once."""
    if request.columns is None:
        asked = [column for column in range(len(names)) if column not in given]
    else:
        named = [request.columns] if isinstance(request.columns, str) else request.columns
        asked = [column_index(name, names, "columns") for name in named]
    columns = list(dict.fromkeys(asked + [column for column, _ in wanted.thresholds]))
    if not columns:
        raise InputError(f"columns: no column is left to describe. {_FEWER_CONDITIONS}")
    if both := [names[column] for column in columns if column in given]:
        raise InputError(f"columns: {listed(both)} cannot be described and given too. {_FEWER_CONDITIONS}")
    return columns


def _require_plausible(points: np.ndarray, data: np.ndarray, names: list[str]) -> None:
    """``data`` are the given columns of the table."""
    plausible = np.abs(points - data.mean(axis=0)) <= _FARTHEST * data.std(axis=0)
    if not plausible.all():
        row, column = np.argwhere(~plausible)[0]
        raise InputError(
            f"given: '{names[column]}' is {points[row, column]:g} at point {row + 1}, but its data run from "
            f"{data[:, column].min():g} to {data[:, column].max():g}. Give finite values in the same units."
        )


def _wanted(request: Request, plom: PlomModel) -> Wanted:
    try:
        levels = np.asarray(request.quantiles, dtype=float).reshape(-1)
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    if not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"quantiles: give levels between 0 and 1, such as 0.95, not {request.quantiles!r}.")
    thresholds = []
    for name, values in request.exceed:
        column = column_index(name, list(plom.names), "exceed")
        require_order(plom.labels, [column], plom.names)
        if not (isinstance(values, list | tuple) and not values):
            thresholds += [(column, float(value)) for value in numbers_of(values, name, (), "exceed")]
    if not all(np.isfinite(value) for _, value in thresholds):
        raise InputError("exceed: give finite thresholds.")
    for name, count in {"samples": request.samples, "seed": request.seed}.items():
        if not isinstance(count, Integral) or count < 0:
            raise InputError(f"{name} must be a whole number, 0 or more, not {count!r}.")
    return Wanted(levels, thresholds, request.samples, request.seed)
