"""Figures that the maximum-entropy methods share: the solver's convergence, and histograms."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcstoch.core.plotting import FITTED, SAMPLED, TARGET, legend_below, panels, whole_numbers
from hpcstoch.entropy.law import History, Law
from hpcstoch.entropy.tables import TableSampler


def convergence(law: Law, mean: np.ndarray, error: np.ndarray) -> Figure:
    """``mean`` and its standard ``error`` are those of the features in the samples."""
    if isinstance(law.generator, TableSampler):
        figure, (scores,) = panels(1, "The constraints in the samples")
    else:
        title = "Convergence of the fit and of the chains"
        figure, (misfit, decrement, norms, scores) = panels(4, title, columns=2)
        _draw_history(misfit, decrement, History.from_table(law.history))
        trajectories = np.arange(1, len(law.norms) + 1)
        norms.plot(trajectories * law.generator.tuning.steps, np.cumsum(law.norms) / trajectories, color=SAMPLED)
        norms.set(xlabel="steps of fresh chains, after the burn-in", ylabel="running mean of the squared norm")
        norms.set_title("chains: should be level")
        norms.update_datalim([(0, 0)])  # so that noise is not magnified

    scores.axhspan(-2, 2, color="0.9", label="2 standard errors")
    scores.plot((mean - law.targets) / np.maximum(error, 1e-300), "o", color=SAMPLED, markersize=4)
    scores.set(xlabel="constraint", ylabel="miss, in standard errors", title="samples: mostly within the band")
    whole_numbers(scores)
    legend_below(figure)
    return figure


def _draw_history(misfit: Axes, decrement: Axes, history: History) -> None:
    iterations = np.arange(1, len(history) + 1)
    scale = "log" if history.decrement.any() else "linear"  # all are zero if no constraint has a target
    for axes in (misfit, decrement):
        axes.set(xlabel="iteration", yscale=scale)
        whole_numbers(axes)

    misfit.plot(iterations, history.misfit, ".-", color=FITTED)
    misfit.set(title="fit: should fall", ylabel="sum of the squared misses")

    decrement.plot(iterations, history.decrement, ".-", color=FITTED)
    decrement.plot(iterations, history.noise, "--", color=TARGET, label="sampling noise")
    decrement.set(title="fit: should reach the noise", ylabel="joint miss, in standard deviations")


def histograms(title: str, columns: dict[str, np.ndarray]) -> Figure:
    """One panel for each named set of values."""
    figure, panes = panels(len(columns), title)
    for axes, (name, values) in zip(panes, columns.items(), strict=True):
        bins = int(np.clip(np.sqrt(len(values)), 5, 80))
        axes.hist(values, bins=bins, density=True, color=SAMPLED)
        axes.set(xlabel=name, ylabel="probability density")
    return figure
