"""Random matrices: their eigenvalues against those of the mean, histograms of some entries, and the first few."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from hpcstoch.core.plotting import SAMPLED, TARGET, legend_below, panels, whole_numbers
from hpcstoch.entropy.plots import histograms
from hpcstoch.methods.random_matrix.eigenvalues import ExtremeEigenvalues
from hpcstoch.methods.random_matrix.target import MatrixTarget

# Eigenvalues are costly, so the plots take about this many numbers, but enough matrices to show a scatter.
_SHOWN_VALUES = 200_000
_FEWEST_MATRICES = 20
_SHOWN_MODES = 12
_DRAWN_MATRICES = 3
_DRAWN_ROWS = 40  # the entries of more would be too small to see


def plots(target: MatrixTarget, zeros: int, matrices: np.ndarray) -> Iterator[tuple[str, Figure]]:
    """``matrices`` are the first samples, and ``zeros`` the number of the mean's eigenvalues that are zero."""
    count = max(_FEWEST_MATRICES, _SHOWN_VALUES // target.size**2)
    entries = target.scaled_entries(matrices[:count])
    yield "eigenvalues", _eigenvalues(ExtremeEigenvalues(target, zeros, _SHOWN_MODES), zeros, entries)

    rows, columns = target.entries.T
    shown = [0, *np.flatnonzero(rows != columns)[:1]]
    of_all = target.scaled_entries(matrices, np.array(shown))
    values = {f"entry [{rows[index]},{columns[index]}]": each for index, each in zip(shown, of_all.T, strict=True)}
    yield "entries", histograms("The matrices, scaled to a mean with unit diagonal", values)
    yield "matrices", _matrices(target, entries[:_DRAWN_MATRICES])


def _matrices(target: MatrixTarget, entries: np.ndarray) -> Figure:
    """How the first matrices differ from the mean. Entries outside the pattern stay grey."""
    size = min(target.size, _DRAWN_ROWS)
    is_drawn = target.entries[:, 1] < size
    rows, columns = target.entries[is_drawn].T
    deviations = entries[:, is_drawn] - target.mean[rows, columns - rows]
    largest = np.abs(deviations).max()
    part = f", in their first {size} of {target.size:,} rows" if size < target.size else ""
    figure, panes = panels(len(entries), f"The first matrices minus their mean{part}", size=(3.8, 3.4))
    for index, axes in enumerate(panes):
        matrix = np.full((size, size), np.nan)
        matrix[rows, columns] = matrix[columns, rows] = deviations[index]
        image = axes.imshow(matrix, cmap="RdBu_r", vmin=-largest, vmax=largest)
        axes.set(title=f"realization {index}", xlabel="column", ylabel="row", facecolor="0.85")
        whole_numbers(axes, "both")
    figure.colorbar(image, ax=panes, label="for a mean with unit diagonal")
    return figure


def _eigenvalues(eigenvalues: ExtremeEigenvalues, zeros: int, entries: np.ndarray) -> Figure:
    nominal = eigenvalues.of_mean
    sampled = eigenvalues.of(entries)
    low, median, high = np.quantile(sampled, [0.05, 0.5, 0.95], axis=0)
    places = np.arange(len(nominal))
    names = [*(str(zeros + 1 + place) for place in places[:-1]), "last"]

    scaled = ", scaled to a unit diagonal" if eigenvalues.is_scaled else ""
    figure, (absolute, relative) = panels(2, f"Eigenvalues of {len(entries):,} matrices{scaled}", size=(5.5, 4))
    for axes, unit in ((absolute, 1.0), (relative, nominal)):
        spread = np.abs([median - low, high - median] / np.asarray(unit))
        axes.errorbar(places, median / unit, spread, fmt="o", color=SAMPLED, label="samples: 5, 50 and 95%")
        axes.plot(places, nominal / unit, "_", color=TARGET, markersize=16, label="mean matrix")
        axes.set(xlabel="mode", xticks=places, xticklabels=names)
    absolute.set(ylabel="eigenvalue", yscale="log")
    relative.set(ylabel="ratio to the eigenvalue of the mean matrix")
    legend_below(figure)
    return figure
