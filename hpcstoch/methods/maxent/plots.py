"""The figures of the method ``maxent``."""

import itertools
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from hpcstoch.core.plotting import SAMPLED, panels
from hpcstoch.entropy.checks import FeatureMeans
from hpcstoch.entropy.law import Law
from hpcstoch.entropy.plots import convergence, histograms

_SHOWN_COMPONENTS = 9
_PAIRED_COMPONENTS = 4
_MOST_DOTS = 5000


def plots(law: Law, sampled: FeatureMeans, samples: np.ndarray) -> Iterator[tuple[str, Figure]]:
    """``samples`` is (realizations, dimension)."""
    yield "convergence", convergence(law, sampled.mean, sampled.error)
    components = {f"x[{index}]": values for index, values in enumerate(samples.T[:_SHOWN_COMPONENTS])}
    yield "marginals", histograms("Marginals of the samples", components)
    if samples.shape[1] > 1:
        yield "pairs", _pairs(samples[:_MOST_DOTS, :_PAIRED_COMPONENTS])


def _pairs(samples: np.ndarray) -> Figure:
    pairs = list(itertools.combinations(range(samples.shape[1]), 2))
    figure, panes = panels(len(pairs), f"The first {len(samples):,} samples", size=(4.0, 4.0))
    for axes, (i, j) in zip(panes, pairs, strict=True):
        axes.plot(samples[:, i], samples[:, j], ".", color=SAMPLED, markersize=2, alpha=0.5)
        axes.set(xlabel=f"x[{i}]", ylabel=f"x[{j}]", box_aspect=1)
    return figure
