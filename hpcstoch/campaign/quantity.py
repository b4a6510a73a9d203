"""A user's function of each realization, and its statistics: E[q(A)] of Soize 2008, (36)."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcstoch.errors import HpcstochError
from hpcstoch.io.functions import describe_failure
from hpcstoch.parallel.partition import tiles

_VALUES_AT_ONCE = 1 << 21
_QUANTILE_ROWS = 1 << 23
_BLOCKS_FOR_BATCH_MEANS = 30


@dataclass
class Quantity:
    function: Callable[[np.ndarray], Any]
    file: Path
    shape: tuple[int, ...] | None = None

    def values(self, rows: np.ndarray, start: int, tick: Callable[[], None]) -> np.ndarray:
        """The function of each of ``rows``, which are the realizations from ``start`` on. It gets copies."""
        values = []
        for index, row in enumerate(rows, start):
            tick()
            try:
                returned = self.function(row.copy())
            except (Exception, SystemExit) as error:
                raise self._failure(index, describe_failure(error, self.file)) from error
            try:
                value = np.asarray(returned).astype(np.float64, casting="same_kind")
            except (TypeError, ValueError):
                raise self._failure(index, f"it returned {returned!r:.60}, not real numbers") from None
            self.shape = value.shape if self.shape is None else self.shape
            if value.shape != self.shape or not value.size:
                raise self._failure(index, f"it returned shape {value.shape}; all need one shape that is not empty")
            values.append(value)
        return np.array(values)

    def _failure(self, index: int, cause: str) -> HpcstochError:
        return HpcstochError(f"the quantity of {self.file} failed on realization {index}: {cause}.")


def summarize(values: h5py.Dataset, first: int, block_size: int, levels: list[float]) -> dict[str, Any]:
    """Statistics of stored values, in bounded memory. Quantiles come from the first 2**23 realizations.

    Realizations of one block may be dependent, so the standard error comes from the blocks' means where there are many.
    """
    count, shape = len(values), values.shape[1:]
    width = max(1, int(np.prod(shape)))
    spans = tiles(first, first + count, block_size * max(1, _VALUES_AT_ONCE // (width * block_size)))
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean = sum(values[low - first : high - first].sum(axis=0) for low, high in spans) / count
        squares, block_squares = np.zeros(shape), np.zeros(shape)
        blocks = not_finite = 0
        for low, high in spans:
            chunk = values[low - first : high - first]
            starts = [start - low for start, _ in tiles(low, high, block_size)]
            squares += ((chunk - mean) ** 2).sum(axis=0)
            block_squares += (np.add.reduceat(chunk - mean, starts, axis=0) ** 2).sum(axis=0)
            blocks += len(starts)
            not_finite += int(np.count_nonzero(~np.isfinite(chunk)))
        deviation = np.sqrt(squares / np.float64(count - 1))
        error = deviation / np.sqrt(count)
        if blocks >= _BLOCKS_FOR_BATCH_MEANS:
            error = np.sqrt(block_squares * blocks / (blocks - 1)) / count
        rows = min(count, _QUANTILE_ROWS)
        if shape:
            slabs = tiles(0, shape[0], max(1, shape[0] * _QUANTILE_ROWS // (rows * width)))
            quantiles = np.concatenate([np.quantile(values[:rows, a:b], levels, axis=0) for a, b in slabs], axis=1)
        else:
            quantiles = np.quantile(values[:rows], levels)
    return {
        "mean": np.asarray(mean),
        "standard_error": np.asarray(error),
        "standard_deviation": np.asarray(deviation),
        "levels": np.array(levels),
        "quantiles": quantiles,
        "not_finite": not_finite,
    }
