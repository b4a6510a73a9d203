"""How closely each column follows from the others: quadratic regressions on the data, and the scatter about them.

A regression need not be the true formula. New rows from the law of the data miss it by as much as held-out rows do.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcstoch.methods.plom.neighbours import spread_over

_FEWEST_ROWS = 50  # with fewer, the scatter of held-out rows is often far too small by chance
_ROWS_A_TERM = 6  # counting the linear terms. The penalty holds the others
_MOST_ROWS = 512  # which give the scatter to a few per cent
_MOST_PRODUCT_COLUMNS = 12  # more columns get their squares alone
_MOST_LABELS = 16  # of a category, the commonest
_PENALTIES = (1e-3, 0.3, 10.0, 1e4)  # on the coefficients of the quadratic terms
_LINEAR_PENALTY = 1e-6  # for terms that depend on each other, as the labels of a category do
_WIDEST_SCATTER = 0.5  # of the column's own. With more, it does not follow from the others
_LEAST_SCATTER = 0.01  # of the column's own. Less counts as this, since no generator keeps a curve exactly
_CAP = 4  # times the upper decile of the data's residuals. No residual counts for more, so that no outlier decides
_REACH = 0.5  # of a column's range. A value farther outside counts as this far


class Regression(NamedTuple):
    column: int
    weights: np.ndarray  # (terms,): they give the residual
    cap: float
    scatter: float  # the mean size of the capped residuals of held-out rows
    variation: float  # their standard deviation, as a multiple of that


class Regressions:
    """Of each of the columns ``numbers`` that follows closely from the others and from the ``categories``.

    With ``logarithms``, positive columns enter as such, which makes a power law linear.
    """

    def __init__(self, data: np.ndarray, numbers: Sequence[int], categories: Sequence[int], logarithms: bool) -> None:
        self._numbers = list(numbers)
        self._labels = [(column, label) for column in categories for label in _commonest(data[:, column])]
        self._least = data[:, numbers].min(axis=0)
        self._logged = (self._least > 0) & logarithms
        values = self._values(data)
        self._low = values.min(axis=0)
        self._span = np.ptp(values, axis=0)
        self.fitted: list[Regression] = []
        self.rows = min(len(data), _MOST_ROWS)
        count = len(numbers)
        self._linear = count + len(self._labels) + 1
        is_short = self.rows < max(_FEWEST_ROWS, _ROWS_A_TERM * self._linear)
        if is_short or not self._span.all() or (logarithms and not self._logged.any()):
            return
        scaled = (values - self._low) / self._span
        self._mean = scaled.mean(axis=0)
        self._deviation = scaled.std(axis=0)
        self._pairs = np.triu_indices(count) if count <= _MOST_PRODUCT_COLUMNS else np.diag_indices(count)
        terms = self._terms(data[spread_over(len(data), _MOST_ROWS)])
        self.fitted = [each for place in range(count) if (each := self._fit(terms, place))]

    def residual_sums(self, rows: np.ndarray) -> list[float]:
        """For each of ``fitted``, the sum of the sizes of the capped residuals of ``rows``."""
        if not self.fitted:
            return []
        terms = self._terms(rows)
        return [float(np.abs(terms @ each.weights).clip(0, each.cap).sum()) for each in self.fitted]

    def _values(self, rows: np.ndarray) -> np.ndarray:
        values = rows[:, self._numbers].astype(float)
        least = np.maximum(self._least[self._logged] * _REACH, np.finfo(float).smallest_subnormal)
        values[:, self._logged] = np.log(np.maximum(values[:, self._logged], least))
        return values

    def _terms(self, rows: np.ndarray) -> np.ndarray:
        """(rows, terms): the standardized numbers, the labels, a constant, and the products of numbers."""
        scaled = ((self._values(rows) - self._low) / self._span).clip(-_REACH, 1 + _REACH)
        values = (scaled - self._mean) / self._deviation
        marks = [rows[:, column] == label for column, label in self._labels]
        first, second = self._pairs
        return np.column_stack([values, *marks, np.ones(len(rows)), values[:, first] * values[:, second]])

    def _fit(self, terms: np.ndarray, place: int) -> Regression | None:
        """Ridge regression, with the penalty that best predicts each row when it is left out."""
        target = terms[:, place]
        first, second = self._pairs
        used = np.flatnonzero(np.append(np.arange(self._linear) != place, (first != place) & (second != place)))
        inputs = terms[:, used]
        products = inputs.T @ inputs
        fits = []
        for penalty in _PENALTIES:
            penalties = np.where(used < self._linear, _LINEAR_PENALTY, penalty)
            to_coefficients = np.linalg.inv(products + np.diag(penalties)) @ inputs.T
            coefficients = to_coefficients @ target
            leverages = np.einsum("ij,ji->i", inputs, to_coefficients)
            sizes = np.abs(target - inputs @ coefficients) / np.maximum(1 - leverages, np.finfo(float).eps)
            fits.append((sizes, coefficients))
        own = float(np.abs(target - np.median(target)).mean())
        least = _LEAST_SCATTER * own

        def cap_of(sizes: np.ndarray) -> float:
            return _CAP * max(float(np.quantile(sizes, 0.9)), 2 * least)

        sizes, coefficients = min(fits, key=lambda fit: fit[0].clip(0, cap_of(fit[0])).mean())
        cap = cap_of(sizes)
        sizes = sizes.clip(0, cap)
        scatter = max(float(sizes.mean()), least)
        if not 0 < scatter <= _WIDEST_SCATTER * own:
            return None
        weights = np.zeros(terms.shape[1])
        weights[used] = -coefficients
        weights[place] = 1
        return Regression(self._numbers[place], weights, cap, scatter, float(sizes.std()) / scatter)


def _commonest(column: np.ndarray) -> np.ndarray:
    labels, counts = np.unique(column, return_counts=True)
    return labels[np.argsort(-counts, kind="stable")[:_MOST_LABELS]]
