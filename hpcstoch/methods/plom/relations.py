"""Exact linear relations between columns, such as shares that sum to 1, or a total beside its parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcstoch.methods.plom.marginals import ATOM_SHARE, has_atom
from hpcstoch.methods.plom.rounding import rounding_error

_SPARE_ROWS = 5  # beyond the free columns. With fewer, a column may follow from the others by chance
_PIVOT_SHARE = 0.1  # of the most independent column's residual, that a free one needs. It bounds the coefficients
_COARSEST_ROUNDING = 0.1  # of a column's spread: the largest residual that rounding excuses
_OWN_ROUNDINGS = 10  # the same, in rounding errors of the column itself. Its terms may be exact, however round
_ROUNDING_MARGIN = 1.5  # by which a residual may exceed the one that the rounding of all terms should leave
_SIGNIFICANT = 5  # standard errors, from which a small term counts
_ROUNDING = 1e-12  # relative, of the arithmetic here
_LEAST_SLACK = 1000 * _ROUNDING
_NEAT_DIGITS = 4  # a coefficient is cut to these if the relation then holds as well
_SHOWN_TERMS = 6


@dataclass(frozen=True)
class Relation:
    """``row[column] = constant + row[terms] @ coefficients``. No column among the ``terms`` is itself derived."""

    column: int
    terms: list[int]
    coefficients: np.ndarray
    constant: float
    slack: float  # the residual that the data's rounding explains, relative to the sum of the terms' sizes
    #: The least values of ``column`` and then of ``terms``, if ``column`` often has its own while they do not.
    floors: np.ndarray | None = None
    most_residual: float = math.inf  # in the column's units, however large the terms are

    def value(self, rows: np.ndarray) -> np.ndarray:
        return self.constant + rows[:, self.terms] @ self.coefficients

    def size(self, rows: np.ndarray) -> np.ndarray:
        return abs(self.constant) + np.abs(rows[:, self.terms]) @ np.abs(self.coefficients)

    def holds(self, rows: np.ndarray) -> np.ndarray:
        size = self.size(rows)
        allowed = np.minimum(self.slack * size, self.most_residual + _LEAST_SLACK * size)
        return np.abs(rows[:, self.column] - self.value(rows)) <= allowed

    def keep_floor(self, rows: np.ndarray) -> None:
        """Where ``column`` is at its floor, such as an absent ingredient, move the terms so that it stays there.

        Each moves in proportion to its height above its own floor. For shares of a whole, that is to normalize them.
        """
        if self.floors is None:
            return
        heights = (rows[:, self.terms] - self.floors[1:]).clip(0)
        leverage = heights @ self.coefficients**2
        chosen = np.flatnonzero((rows[:, self.column] == self.floors[0]) & (leverage > 0))
        steps = (self.value(rows[chosen]) - self.floors[0]) / leverage[chosen]
        rows[chosen[:, None], self.terms] -= steps[:, None] * heights[chosen] * self.coefficients

    def derive(self, rows: np.ndarray) -> None:
        values = self.value(rows)
        floor = 0.0 if self.floors is None else self.floors[0]
        rows[:, self.column] = np.where(np.abs(values - floor) <= _ROUNDING * self.size(rows), floor, values)

    def text(self, names: Sequence[str]) -> str:
        parts = [f"{self.constant:.6g}"] if self.constant else []
        for term, coefficient in zip(self.terms[:_SHOWN_TERMS], self.coefficients, strict=False):
            factor = "" if abs(coefficient) == 1 else f"{abs(coefficient):.6g} "
            parts.append(f"{'-' if coefficient < 0 else '+'} {factor}'{names[term]}'")
        more = " ..." if len(self.terms) > _SHOWN_TERMS else ""
        return f"'{names[self.column]}' = {' '.join(parts).removeprefix('+ ')}{more}"


def find_relations(data: np.ndarray, columns: Sequence[int], tolerance: float) -> tuple[Relation, ...]:
    """The relations among ``columns``, which vary, that hold to ``tolerance`` of their spread, or to rounding."""
    if len(columns) < 2:
        return ()
    values = data[:, columns]
    centre = np.median(values, axis=0)
    spread = np.array([np.median(offsets[offsets > 0]) for offsets in np.abs(values - centre).T])
    # Each row is scaled too, so that two columns do not seem related for sharing an outlier.
    table = np.column_stack([np.ones(len(data)), (values - centre) / spread])
    table /= np.abs(table).max(axis=1, keepdims=True)
    factor = np.asarray(np.linalg.qr(table, mode="r"))
    factor /= abs(factor[0, 0])  # so that the norm of a residual is its root mean square
    errors = np.array([rounding_error(column) for column in values.T]) / spread
    least = max(tolerance, _ROUNDING)
    most = np.maximum(np.minimum(_OWN_ROUNDINGS * errors, _COARSEST_ROUNDING), least)
    if len(factor) > len(columns) and _are_all_free(factor, most):
        return ()

    # Columns with atoms stay free if they can. Next do whole numbers, which fractions would not add up to, and then
    # the parts of a total, which vary less than it.
    has_fractions = (values != values.round()).any(axis=0)
    preference = np.lexsort([spread, has_fractions, np.array([not has_atom(column) for column in values.T])])
    free = _free_columns(factor[1:, 1:], errors, least, most, preference)
    if not free or len(free) + _SPARE_ROWS >= len(np.unique(values, axis=0)):
        return ()
    derived = np.setdiff1d(np.arange(len(columns)), free)
    basis = factor[:, [0, *np.add(free, 1)]]
    solutions = np.linalg.lstsq(basis, factor[:, derived + 1])[0]
    noises = np.linalg.norm(basis @ solutions - factor[:, derived + 1], axis=0)
    standard_errors = np.linalg.norm(np.linalg.pinv(basis), axis=1)[1:] / math.sqrt(len(data) - len(free))
    smallest_terms = np.minimum(_SIGNIFICANT * standard_errors, 2)  # for a residual of 1
    relations = []
    for index, solution, noise in zip(derived.tolist(), solutions.T, noises, strict=True):
        terms = np.array(free)[np.abs(solution[1:]) > smallest_terms * noise + _ROUNDING]
        refitted = np.linalg.lstsq(factor[:, [0, *terms + 1]], factor[:, index + 1])[0]
        coefficients = refitted[1:] * spread[index] / spread[terms]
        if len(terms) and np.isfinite(coefficients).all() and coefficients.all():
            relations.append(_relation(data, columns[index], [columns[term] for term in terms], coefficients))
    return tuple(relations)


def _are_all_free(factor: np.ndarray, tolerances: np.ndarray) -> bool:
    """Whether each column but the first of the triangular ``factor`` misses the span of all others by its tolerance."""
    if not (np.abs(factor.diagonal()[1:]) > tolerances).all():
        return False
    with np.errstate(over="ignore"):
        return bool((np.linalg.norm(np.linalg.inv(factor)[1:], axis=1) * tolerances < 1).all())


def _free_columns(
    vectors: np.ndarray, errors: np.ndarray, least: float, most: np.ndarray, preference: np.ndarray
) -> list[int]:
    """Columns of ``vectors`` that span all others: Gram-Schmidt with threshold pivoting.

    A column may keep the residual that the rounding ``errors`` of its terms leave, between ``least`` and ``most``.
    """
    residuals = vectors.copy()
    roundings = np.diag(errors)  # what each column's rounding adds to each residual
    free: list[int] = []
    while True:
        norms = np.linalg.norm(residuals, axis=0)
        norms[norms <= np.clip(_ROUNDING_MARGIN * np.linalg.norm(roundings, axis=0), least, most)] = 0
        if not norms.any():
            return sorted(free)
        chosen = int(preference[np.argmax(norms[preference] >= _PIVOT_SHARE * norms.max())])
        multiples = residuals[:, chosen] @ residuals / norms[chosen] ** 2
        residuals -= np.outer(residuals[:, chosen], multiples)
        roundings -= np.outer(roundings[:, chosen], multiples)
        free.append(chosen)


def _relation(data: np.ndarray, column: int, terms: list[int], coefficients: np.ndarray) -> Relation:
    """With the neatest numbers that fit about as well as ``coefficients`` do."""
    target = data[:, column]
    parts = data[:, terms]
    sizes = np.abs(parts) @ np.abs(coefficients) + np.abs(target)

    def miss(factors: np.ndarray, offset: float) -> float:
        return float(np.max(np.abs(target - offset - parts @ factors) / (sizes + abs(offset)).clip(1e-300)))

    constant = float(np.median(target - parts @ coefficients))
    allowed = 2 * miss(coefficients, constant) + _ROUNDING
    candidates = []
    for digits in range(1, _NEAT_DIGITS + 1):
        neat = np.array([float(f"{coefficient:.{digits}g}") for coefficient in coefficients])
        offset = float(np.median(target - parts @ neat))
        candidates += [(neat, 0.0), (neat, float(f"{offset:.{_NEAT_DIGITS}g}")), (neat, offset)]
    coefficients, constant = next((each for each in candidates if miss(*each) <= allowed), (coefficients, constant))

    floors = data[:, [column, *terms]].min(axis=0)
    at_floor_alone = (target == floors[0]) & (parts > floors[1:]).any(axis=1)
    has_floor = at_floor_alone.sum() > max(1, ATOM_SHARE * len(data))
    # ``sizes`` count both sides of the relation, and a slack only one.
    slack = 4 * miss(coefficients, constant) + _LEAST_SLACK
    most_residual = 2 * float(np.abs(target - constant - parts @ coefficients).max())
    return Relation(column, terms, coefficients, constant, slack, floors if has_floor else None, most_residual)
